"""The charge that an early or late pixel loses, as all pixels are read at the ring's time."""

import numpy as np

from ..throughput.averages import believed
from .shrinkage import Estimate, PixelEstimate

#: In ns. Up to this offset the loss grows as its square, and beyond it the pulse's shape decides.
MAX_OFFSET = 2.0


def without_timing_loss(
    efficiency: PixelEstimate, offsets: np.ndarray, module: np.ndarray, usable: np.ndarray
) -> PixelEstimate:
    """The efficiencies that the pixels have once they are aligned in time, with the same mean.

    The loss is the slope of the efficiency against the squared offset, among the ``usable`` pixels.
    """
    square = np.minimum(offsets**2, MAX_OFFSET**2)
    usable = usable & (abs(offsets) < MAX_OFFSET)
    if not usable.any() or not (x := square[usable] - square[usable].mean()).any():
        return efficiency
    y = np.log(efficiency.pixels.value[usable])
    slope = float(x @ y / (x @ x))
    # A module's pixels share much of their efficiency and delay, so the error is cluster-robust.
    by_module = np.bincount(module[usable], x * (y - y.mean() - slope * x))
    loss = max(-believed(slope, float(np.linalg.norm(by_module) / (x @ x))), 0)
    factor = np.exp(loss * square)
    factor /= np.average(factor[usable], weights=efficiency.pixels.value[usable])
    of_modules = np.bincount(module, factor) / np.bincount(module)
    pairs = zip(efficiency, (factor, of_modules), strict=True)
    return PixelEstimate(*(Estimate(value * own, error * own) for (value, error), own in pairs))
