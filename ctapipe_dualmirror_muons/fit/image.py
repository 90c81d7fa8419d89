"""Make an image ready for the fit: its noise, its unusable pixels and its lit ones."""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .arithmetic import nth_largest
from .camera import Camera
from .zeros import drop_dead_pixels

#: No pixel counts as quieter than this, in p.e., so that a noiseless image has a likelihood.
MIN_NOISE = 0.15
#: A larger charge is a read-out error.
MAX_CHARGE = 1e6

#: A pixel this many times its noise below zero is broken.
_MAX_UNDERSHOOT = 10
#: A star's light lies within this angle of its brightest pixel.
_STAR_RADIUS = np.deg2rad(0.26)
_MAX_STARS = 3


class Image(NamedTuple):
    #: Zero where the pixel is unusable.
    charge: np.ndarray
    #: Zero where the pixel is unusable.
    noise: np.ndarray
    #: The pixels that stand out of the noise together with a neighbour.
    lit: np.ndarray
    #: Their charges, with the few brightest cut down, so that a star cannot outvote a ring.
    vote: np.ndarray
    #: Whether most pixels were set to zero by a cleaning or a data volume reduction.
    suppressed: bool
    #: The mean noise that was given over the image's own. NaN if either is unknown.
    noise_ratio: float


@compiled
def prepare(camera: Camera, raw: np.ndarray, known_noise: np.ndarray, broken: np.ndarray) -> Image:
    """Where ``known_noise`` is not above zero, the image's own noise stands in."""
    n = len(raw)
    charge, noise = np.empty(n, np.float32), np.empty(n, np.float32)
    zero = np.float32(0)
    work = np.empty(n + 1, np.int32)
    for i in range(n):
        charge[i] = np.float32(MAX_CHARGE) if broken[i] else raw[i]
    for i in range(n):
        usable = abs(charge[i]) < np.float32(MAX_CHARGE)
        charge[i] = charge[i] if usable else zero
        noise[i] = np.float32(1) if usable else zero
    suppressed = drop_dead_pixels(camera.neighbours, charge, noise)
    n_usable = zero
    for i in range(n):
        n_usable += noise[i]
    estimate = np.float32(_clipped_rms(charge, n - int(n_usable)))
    n_sunken = n_given = sum_given = zero
    for i in range(n):
        given = known_noise[i]
        known = (given > zero) & (given < np.float32(MAX_CHARGE))
        level = max(given if known else estimate, np.float32(MIN_NOISE))
        n_given += noise[i] if known else zero
        sum_given += noise[i] * level if known else zero
        noise[i] *= level
        n_sunken += np.float32(charge[i] < np.float32(-_MAX_UNDERSHOOT) * level)
    if n_sunken > 0:
        _drop_undershoots(camera.neighbours, charge, noise)

    high, n_high = work, 0
    for i in range(n):
        high[np.uint64(n_high)] = i
        n_high += charge[i] > np.float32(2) * noise[i]
    n_lit, neighbours = 0, camera.neighbours
    for k in range(n_high):
        i = high[k]
        # Two sigma each, and 3.9 sigma together: noise lights about one pixel in 3000.
        needed = max(np.float32(2), np.float32(5.5) - charge[i] / noise[i])
        paired = False
        for m in range(neighbours.shape[1]):
            j = neighbours[i, m]
            paired |= (j >= 0) & (charge[j] > needed * noise[j])
        high[n_lit] = i
        n_lit += paired
    for _ in range(_MAX_STARS):
        before, n_lit = n_lit, _drop_star(camera, charge, noise, high[:n_lit])
        if n_lit == before:
            break
    lit, vote = high[:n_lit], np.empty(n_lit, np.float32)
    for k in range(n_lit):
        vote[k] = charge[lit[k]]
    cap = np.float32(nth_largest(vote, max(3, min(10, n_lit // 4))))
    for k in range(n_lit):
        vote[k] = min(vote[k], cap)
    ratio = np.float64(sum_given / (n_given * estimate)) if estimate > MIN_NOISE else np.nan
    return Image(charge, noise, lit, vote, suppressed, ratio)


@compiled
def _drop_undershoots(neighbours: np.ndarray, charge: np.ndarray, noise: np.ndarray) -> None:
    """Mark pixels far below zero unusable, with their neighbours, where light can hide the dip."""
    sunken = np.empty(len(charge), np.bool_)
    for i in range(len(charge)):
        sunken[i] = charge[i] < -_MAX_UNDERSHOOT * noise[i]
    for i in range(len(charge)):
        for m in range(-1, neighbours.shape[1] if sunken[i] else -1):
            j = i if m < 0 else neighbours[i, m]
            if j >= 0:
                charge[j] = noise[j] = 0


@compiled
def _drop_star(camera: Camera, charge: np.ndarray, noise: np.ndarray, lit: np.ndarray) -> int:
    """Mark the brightest spot unusable if nothing near it is as bright, as a ring would be.

    Returns how many lit pixels remain, at the start of ``lit``.
    """
    if len(lit) == 0:
        return 0
    x, y, peak = camera.x, camera.y, lit[0]
    for i in lit:
        peak = i if charge[i] > charge[peak] else peak
    near2 = max(_STAR_RADIUS, 1.5 * camera.pixel_size) ** 2
    # In a saturated spot the brightest pixel need not be the middle one.
    spot_x = spot_y = n_bright = np.float32(0)
    for i in lit:
        if 2 * charge[i] > charge[peak] and _apart2(x[i] - x[peak], y[i] - y[peak]) < 4 * near2:
            spot_x, spot_y, n_bright = spot_x + x[i], spot_y + y[i], n_bright + np.float32(1)
    spot_x, spot_y = spot_x / n_bright, spot_y / n_bright
    around = 3 * noise[peak]
    for i in lit:
        if near2 < _apart2(x[i] - spot_x, y[i] - spot_y) < 9 * near2:
            around = max(around, charge[i])
    if charge[peak] < 2 * around + 3 * np.sqrt(charge[peak]):
        return len(lit)

    for i in range(len(x)):
        if _apart2(x[i] - spot_x, y[i] - spot_y) <= near2:
            charge[i] = noise[i] = 0
    n_left = 0
    for i in lit:
        lit[n_left] = i
        n_left += noise[i] > 0
    return n_left


@compiled
def _apart2(dx: float, dy: float) -> float:
    return dx * dx + dy * dy


@compiled
def _clipped_rms(charge: np.ndarray, n_unusable: int) -> float:
    rms = 25.0
    for _ in range(10):
        limit = np.float32(16 * rms * rms)
        total, count = np.float32(0), np.float32(0)
        for i in range(len(charge)):
            square = charge[i] * charge[i]
            total += square if square < limit else np.float32(0)
            count += np.float32(square < limit)
        if count - n_unusable < 1:
            break
        before, rms = rms, np.sqrt(total / (count - n_unusable))
        if rms > 0.97 * before or rms < MIN_NOISE:
            break
    return rms
