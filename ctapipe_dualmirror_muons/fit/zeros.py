"""What an image's exact zeros mean. DL1 files keep no flags for dead or suppressed pixels."""

import numpy as np

from ..compilation import compiled

#: Of the pixels that are not zero. Noise makes half of them negative.
_MIN_NEGATIVE_SHARE = 0.05
#: With more zeros than this, a noisy image is zero-suppressed, and not partly dead.
_MAX_DEAD_SHARE = 0.5
#: If so many of the other pixels lie one step from zero, the rounding is as coarse as the noise.
_COARSE_SHARE = 0.3
#: Above this share of zeros, rounding alone makes patches of them.
_MAX_PATCHY_SHARE = 0.3
#: In p.e. A noiseless ring has fainter pixels or equal ones, unless it was cleaned.
_CLEANING_LEVEL = 1.5


@compiled
def drop_dead_pixels(neighbours: np.ndarray, charge: np.ndarray, usable: np.ndarray) -> bool:
    """Clear ``usable`` where a zero is no measurement. Return whether the image is suppressed."""
    zero = np.float32(0)
    n_usable = n_zeros = zero
    for i in range(len(charge)):
        n_usable += usable[i]
        n_zeros += usable[i] if charge[i] == zero else zero
    if n_zeros == 0 or n_zeros == n_usable:
        return False

    step, n_at_step, n_negative = np.float32(np.inf), 0, 0
    for value in charge:
        n_negative += value < 0
        if value != 0 and abs(value) < step:
            step = abs(value)
    for value in charge:
        n_at_step += abs(value) == step
    n_others, mostly_zero = n_usable - n_zeros, n_zeros > _MAX_DEAD_SHARE * n_usable
    noisy = n_negative >= 3 and n_negative >= _MIN_NEGATIVE_SHARE * n_others
    fine = n_at_step < _COARSE_SHARE * n_others
    if mostly_zero and (fine if noisy else step > _CLEANING_LEVEL and n_at_step == 1):
        return True
    # Rounding gives half as many zeros as there are pixels one step to either side.
    if noisy and fine and n_zeros >= n_at_step:
        for i in range(len(charge)):
            usable[i] = zero if charge[i] == zero else usable[i]
    elif n_zeros < _MAX_PATCHY_SHARE * n_usable:
        _drop_patches(neighbours, charge, usable)
    return False


@compiled
def _drop_patches(neighbours: np.ndarray, charge: np.ndarray, usable: np.ndarray) -> None:
    for i in range(len(charge)):
        n_around = 0
        for m in range(neighbours.shape[1] if charge[i] == 0 else 0):
            j = neighbours[i, m]
            if j >= 0 and charge[j] != 0:
                n_around = 0
                break
            n_around += j >= 0
        for m in range(-1, neighbours.shape[1] if n_around >= 5 else -1):
            j = i if m < 0 else neighbours[i, m]
            if j >= 0:
                usable[j] = 0
