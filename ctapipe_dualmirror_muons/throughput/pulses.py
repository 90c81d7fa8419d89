"""What the rings' pulses mean for a throughput that comes from waveforms."""

import math

import numpy as np

from ..waveforms.pulse import SHAPE_ERROR
from .averages import believed, finite_mean, mean_and_error
from .rings import RingSample

#: The rings' charges agree with sim_telarray's true images to this.
_TRUE_IMAGES = 0.003
#: The part of a pulse that lies outside the readout is taken from the stretched reference pulse.
#: It is unsure by this share, or by as much as the reference's width is wrong.
_EXTRAPOLATION = 0.05


def pulse_correction(rings: np.ndarray) -> tuple[float, float]:
    """The share of the charge that the fitted pulses miss, and the extraction's term of the budget.

    One ring is too faint to show a small error of the pulse's shape, but a run's plain sums of
    samples do. Both are 0 for rings that were fitted to ctapipe's images.
    """
    rings = rings[np.isfinite(rings["pulse_excess"])]
    if len(rings) < 2:
        return 0.0, 0.0
    excess, error = mean_and_error(rings["pulse_excess"].astype(float))
    unsure = max(_EXTRAPOLATION, abs(finite_mean(rings["pulse_width"]) - 1))
    outside = unsure * finite_mean(rings["pulse_outside"])
    return believed(excess, error), math.hypot(_TRUE_IMAGES, min(error, SHAPE_ERROR), outside)


def cut_share(sample: RingSample, tel_id: int, rings: np.ndarray) -> float:
    """The share of cut pulses in the observations of these rings. Without rings, in all."""
    shares = {obs_id: share for (i, obs_id), share in sample.cut_pulses.items() if i == tel_id}
    obs_ids = rings["obs_id"].tolist() or list(shares)
    return float(np.mean([shares.get(obs_id, 0.0) for obs_id in obs_ids] or 0.0))
