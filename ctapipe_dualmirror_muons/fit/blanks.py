"""Pixels that hold no measurement: dead ones, and those that a cleaning or reduction has filled.

DL1 files keep no flags for either, so they are known by their values. Dead pixels are left out.
A reduced image is refused: it has lost its faint pixels, which biases the efficiency.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .camera import drop_with_neighbours

#: With more blank pixels than this, an image is reduced, and not partly dead.
MAX_DEAD_SHARE = 0.5
#: A value other than zero is a fill if this share of the pixels has it.
_MIN_FILL_SHARE = 0.25
#: Of the pixels that are not zero. Noise makes half of them negative.
_MIN_NEGATIVE_SHARE = 0.05
#: If so many of the other pixels lie one step from the fill, the rounding is as coarse as noise.
_COARSE_SHARE = 0.3
#: Above this share of zeros, rounding alone makes patches of them.
_MAX_PATCHY_SHARE = 0.3
#: In p.e. A noiseless ring has fainter pixels or equal ones, unless it was cleaned.
CLEANING_LEVEL = 1.5
#: Noise that was cut off at a threshold fills more of a camera than a ring does.
_MIN_CLIPPED_SHARE = 0.12
#: The share of such noise in the first tenth of the way from the cut to its mean is at least 6%.
_MIN_EDGE_SHARE = 0.045


class _Others(NamedTuple):
    """The usable pixels that do not hold the fill."""

    count: float
    n_negative: float
    #: The least distance from the fill, and how many lie at it.
    step: float
    n_at_step: float
    mean: float


@compiled
def drop_blanks(neighbours: np.ndarray, charge: np.ndarray, usable: np.ndarray) -> bool:
    """Clear ``usable`` (1 or 0) for dead pixels. Return whether the image is reduced."""
    n_usable = np.float32(0)
    for value in usable:
        n_usable += value
    fill, n_filled = _commonest(charge, usable, n_usable)
    if n_filled == 0 or n_filled == n_usable:
        return False

    others = _describe_others(charge, usable, fill)
    fine = others.n_at_step < _COARSE_SHARE * others.count
    noisy = others.n_negative >= max(3, _MIN_NEGATIVE_SHARE * others.count)
    partly = n_filled > _MIN_FILL_SHARE * n_usable and others.count > _MIN_CLIPPED_SHARE * n_usable
    if fine and partly and not noisy and _has_sharp_edge(charge, usable, others):
        return True
    if n_filled > MAX_DEAD_SHARE * n_usable:
        if noisy or fill != 0:
            return fine
        # A noiseless image is mostly zeros too, but it keeps its single photoelectrons.
        return others.step > CLEANING_LEVEL and others.n_at_step == 1

    # Rounding gives half as many zeros as there are pixels one step to either side.
    if fine and n_filled >= others.n_at_step:
        for i in range(len(charge)):
            usable[i] *= charge[i] != fill
    elif fill == 0 and n_filled < _MAX_PATCHY_SHARE * n_usable:
        _drop_patches(neighbours, charge, usable)
    return False


@compiled
def _commonest(charge: np.ndarray, usable: np.ndarray, n_usable: float) -> tuple[float, float]:
    """The fill and its number of pixels: zero, unless a few probes meet a far commoner value."""
    fill, n_filled, n_probes = np.float32(0), np.float32(0), 8
    for probe in range(n_probes):
        value = charge[probe * len(charge) // n_probes] if probe else np.float32(0)
        count = np.float32(0)
        for i in range(len(charge)):
            count += usable[i] if charge[i] == value else np.float32(0)
        if probe == 0 or count > max(n_filled, _MIN_FILL_SHARE * n_usable):
            fill, n_filled = value, count
    return fill, n_filled


@compiled
def _describe_others(charge: np.ndarray, usable: np.ndarray, fill: float) -> _Others:
    zero, far = np.float32(0), np.float32(1e30)
    # Positive floats are ordered as their bits are, and a minimum of integers vectorises.
    least = far.view(np.int32)
    count = n_negative = total = n_at_step = zero
    for i in range(len(charge)):
        other = usable[i] if charge[i] != fill else zero
        count += other
        n_negative += other if charge[i] < fill else zero
        total += other * charge[i]
        distance = np.float32(abs(charge[i] - fill) if other > zero else far).view(np.int32)
        least = np.int32(distance if distance < least else least)
    step = np.int32(least).view(np.float32)
    for i in range(len(charge)):
        at_step = (charge[i] != fill) & (abs(charge[i] - fill) < np.float32(1.0001) * step)
        n_at_step += usable[i] if at_step else zero
    return _Others(count, n_negative, step, n_at_step, total / count - fill)


@compiled
def _has_sharp_edge(charge: np.ndarray, usable: np.ndarray, others: _Others) -> bool:
    """Whether the charges begin abruptly, as noise does that was clipped, and counts do not."""
    least = np.float32(1e30)
    for i in range(len(charge)):
        least = min(least, charge[i]) if usable[i] else least
    edge, n_at_edge = least + others.step + 0.1 * (others.mean - others.step), 0
    for i in range(len(charge)):
        n_at_edge += (usable[i] > 0) & (charge[i] > least) & (charge[i] < edge)
    return n_at_edge > _MIN_EDGE_SHARE * others.count


@compiled
def _drop_patches(neighbours: np.ndarray, charge: np.ndarray, usable: np.ndarray) -> None:
    """Drop each zero that has only zeros round it, and those."""
    for i in range(len(charge)):
        n_around = 0
        for m in range(neighbours.shape[1] if charge[i] == 0 else 0):
            j = neighbours[i, m]
            if j >= 0 and charge[j] != 0:
                n_around = 0
                break
            n_around += j >= 0
        if n_around >= 5:
            drop_with_neighbours(neighbours, i, usable)
