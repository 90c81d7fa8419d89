"""Pixels that hold no measurement: dead ones, and those that a cleaning or reduction has filled.

DL1 files keep no flags for either, so they are known by their values. Dead pixels are left out.
A reduced image is refused: it has lost its faint pixels, which biases the efficiency.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .arithmetic import true_indices
from .camera import drop_with_neighbours

#: With more blank pixels than this, an image is reduced, and not partly dead.
MAX_DEAD_SHARE = 0.5
#: A value other than zero is a fill if this share of the pixels has it.
_MIN_FILL_SHARE = 0.25
_N_PROBES = 32
#: Of the pixels that are not zero. Noise makes half of them negative.
_MIN_NEGATIVE_SHARE = 0.05
#: If so many of the other pixels lie one step from the fill, the rounding is as coarse as noise.
_COARSE_SHARE = 0.3
#: Above this share of zeros, rounding alone makes patches of them.
_MAX_PATCHY_SHARE = 0.3
#: A noiseless ring has many pixels below this many p.e., and a cleaned one next to none.
_SINGLE_LEVEL, _MIN_SINGLES = 1.25, 3
#: Noise that was clipped has at least so many pixels, and this share, in its first 0.1 p.e.
_MIN_AT_EDGE, _MIN_EDGE_SHARE, _EDGE = 15, 0.02, 0.1


class _Others(NamedTuple):
    """The usable pixels that do not hold the fill."""

    n: np.float32
    n_negative: np.float32
    n_faint: np.float32
    #: The least distance from the fill, and how many lie at it.
    step: np.float32
    n_at_step: np.float32


@compiled
def drop_blanks(neighbours: np.ndarray, charge: np.ndarray, usable: np.ndarray) -> bool:
    """Clear ``usable`` (1 or 0) for dead pixels. Return whether the image is reduced."""
    n_usable = np.float32(0)
    for i in range(len(usable)):
        n_usable += usable[i]
    fill, n_filled = _commonest(charge, usable, n_usable)
    if n_filled == 0 or n_filled == n_usable:
        return False

    others = _describe_others(charge, usable, fill)
    fine = others.n_at_step < _COARSE_SHARE * others.n
    noisy = others.n_negative >= 3 and others.n_negative >= _MIN_NEGATIVE_SHARE * others.n
    if fine and not noisy and n_filled > _MIN_FILL_SHARE * n_usable:
        is_cleaned = n_filled > MAX_DEAD_SHARE * n_usable and others.n_faint < _MIN_SINGLES
        if is_cleaned or _has_sharp_edge(charge, usable, fill + others.step, others.n):
            return True
    if n_filled > MAX_DEAD_SHARE * n_usable:
        # What is left of mostly zeros without noise is a noiseless image.
        return fine and (noisy or (fill != 0 and not _has_lone_pixels(neighbours, charge, fill)))

    # Rounding gives half as many zeros as there are pixels one step to either side.
    if fine and n_filled >= others.n_at_step:
        for i in range(len(charge)):
            usable[i] *= charge[i] != fill
    elif fill == 0 and n_filled < _MAX_PATCHY_SHARE * n_usable:
        _drop_patches(neighbours, charge, usable)
    return False


@compiled
def _commonest(
    charge: np.ndarray, usable: np.ndarray, n_usable: float
) -> tuple[np.float32, np.float32]:
    """The fill and its number of pixels: zero, unless a few probes meet a far commoner value."""
    zero, stride = np.float32(0), max(len(charge) // _N_PROBES, 1)
    fill, n_filled = zero, _count(charge, usable, zero)
    # The value that most probes share. A fill meets several, and noise hardly two.
    candidate, most = zero, _N_PROBES // 8
    for i in range(0, len(charge), stride):
        n_equal = 0
        for j in range(i, len(charge) if usable[i] else 0, stride):
            n_equal += charge[j] == charge[i]
        candidate, most = (charge[i], n_equal) if n_equal > most else (candidate, most)
    if candidate != zero:
        count = _count(charge, usable, candidate)
        if count > n_filled and count > _MIN_FILL_SHARE * n_usable:
            fill, n_filled = candidate, count
    return fill, n_filled


@compiled
def _count(charge: np.ndarray, usable: np.ndarray, value: np.float32) -> np.float32:
    count = np.float32(0)
    for i in range(len(charge)):
        count += usable[i] * np.float32(charge[i] == value)
    return count


@compiled
def _describe_others(charge: np.ndarray, usable: np.ndarray, fill: float) -> _Others:
    zero, far = np.float32(0), np.float32(1e30)
    distance = np.empty(len(charge), np.float32)
    count = n_negative = n_faint = n_at_step = zero
    for i in range(len(charge)):
        other = usable[i] * np.float32(charge[i] != fill)
        count += other
        n_negative += other * np.float32(charge[i] < fill)
        apart = abs(charge[i] - fill)
        distance[i] = apart if other > zero else far
    # Positive floats are ordered as their bits are, and a minimum of integers vectorises.
    bits, least = distance.view(np.int32), far.view(np.int32)
    for i in range(len(bits)):
        least = min(least, bits[i])
    step = np.int32(least).view(np.float32)
    for i in range(len(charge)):
        n_at_step += np.float32(distance[i] < np.float32(1.0001) * step)
        n_faint += np.float32(distance[i] < np.float32(_SINGLE_LEVEL))
    return _Others(count, n_negative, n_faint, step, n_at_step)


@compiled
def _has_sharp_edge(charge: np.ndarray, usable: np.ndarray, least: float, count: float) -> bool:
    """Whether the charges begin abruptly, as clipped noise does. A photoelectron's peak rises."""
    n_first = n_second = 0
    for i in range(len(charge)):
        # The margin keeps values that were rounded to 0.1 p.e. off the bins' borders.
        place = (charge[i] - least) / _EDGE + 1e-3 if usable[i] else -1.0
        n_first += 0 <= place < 1
        n_second += 1 <= place < 2
    # A tail falls or stays level, up to chance. A peak's flank more than doubles.
    return n_first >= max(_MIN_AT_EDGE, _MIN_EDGE_SHARE * count, 0.6 * n_second)


@compiled
def _has_lone_pixels(neighbours: np.ndarray, charge: np.ndarray, fill: float) -> bool:
    """Whether many pixels stand alone in the fill, as the night sky's photons do in a counter."""
    n_lone = 0
    for i in range(len(charge)):
        alone = charge[i] != fill
        for m in range(neighbours.shape[1]):
            alone &= neighbours[i, m] < 0 or charge[neighbours[i, m]] == fill
        n_lone += alone
    # A cleaning keeps none, and the darkest sky gives hundreds.
    return n_lone >= 10


@compiled
def _drop_patches(neighbours: np.ndarray, charge: np.ndarray, usable: np.ndarray) -> None:
    """Drop each zero that has only zeros round it, and those."""
    for i in true_indices(charge == 0):
        n_around = 0
        for m in range(neighbours.shape[1]):
            j = neighbours[i, m]
            if j >= 0 and charge[j] != 0:
                n_around = 0
                break
            n_around += j >= 0
        # Fewer, as in a corner, can all be zero by chance.
        if n_around >= 5:
            drop_with_neighbours(neighbours, i, usable)
