"""Step 1: an image's baseline and noise, its unusable pixels and its lit ones."""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .arithmetic import nth_largest, true_indices
from .blanks import MAX_DEAD_SHARE, drop_blanks
from .camera import Camera
from .spots import MAX_UNDERSHOOT, drop_star, drop_undershoots

#: No pixel counts as quieter than this, in p.e., so that a noiseless image has a likelihood.
MIN_NOISE = 0.15
#: A larger charge is a read-out error.
MAX_CHARGE = 1e6

_MAX_STARS = 3
#: Two neighbours are lit if each has this many σ, and both together that many. Gaussian noise
#: lights about one pixel in 3000.
_LIT_EACH, _LIT_TOGETHER = 2.0, 5.5


class Image(NamedTuple):
    #: For each pixel, less the baseline. Zero where the pixel is unusable.
    charge: np.ndarray
    #: For each pixel. Zero where it is unusable.
    noise: np.ndarray
    #: The indices of the pixels that stand out of the noise together with a neighbour.
    lit: np.ndarray
    #: Their charges, with the few brightest cut down, so that a star cannot outvote a ring.
    vote: np.ndarray
    #: The p.e. that were taken from every pixel.
    baseline: float
    #: The image's own noise, whatever was given.
    own_noise: float
    #: Whether most pixels were filled in by a cleaning or a data volume reduction.
    suppressed: bool
    #: The mean noise that was given over the image's own. NaN if either is unknown.
    noise_ratio: float


@compiled
def prepare(camera: Camera, raw: np.ndarray, known_noise: np.ndarray, broken: np.ndarray) -> Image:
    """Where ``known_noise`` is not above zero, the image's own noise stands in."""
    charge, usable = _usable_pixels(raw, broken)
    suppressed = drop_blanks(camera.neighbours, charge, usable)
    for i in range(0 if suppressed else len(raw)):
        usable[i] *= np.float32(abs(raw[i]) < np.float32(MAX_CHARGE))
    baseline, own_noise = _clipped_moments(charge, usable)
    noise, mean_known = _pixel_noise(usable, known_noise, own_noise)

    n_sunken = np.float32(0)
    for i in range(len(charge)):
        charge[i] = (charge[i] - baseline) * usable[i]
        n_sunken += np.float32(charge[i] < np.float32(-MAX_UNDERSHOOT) * noise[i])
    if n_sunken > 0 and not suppressed:
        drop_undershoots(camera.neighbours, charge, noise)

    lit = _lit_pixels(camera.neighbours, charge, noise)
    for _ in range(_MAX_STARS):
        n_left = drop_star(camera, charge, noise, lit)
        if n_left == len(lit):
            break
        lit = lit[:n_left]
    ratio = np.float64(mean_known / own_noise) if own_noise > MIN_NOISE else np.nan
    return Image(charge, noise, lit, _votes(charge, lit), baseline, own_noise, suppressed, ratio)


@compiled
def pixels_between(
    camera: Camera, image: Image, centre: complex, inner: float, outer: float
) -> np.ndarray:
    """The indices of the usable pixels between two circles."""
    low, high = np.float32(max(inner, 0.0) ** 2), np.float32(outer**2)
    cx, cy = np.float32(centre.real), np.float32(centre.imag)
    inside = np.empty(len(camera.x), np.bool_)
    for i in range(len(inside)):
        r2 = (camera.x[i] - cx) * (camera.x[i] - cx) + (camera.y[i] - cy) * (camera.y[i] - cy)
        inside[i] = (r2 > low) & (r2 < high) & (image.noise[i] > 0)
    return true_indices(inside)


@compiled
def _usable_pixels(raw: np.ndarray, broken: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The charges, and 1 or 0 for each pixel. Broken pixels, and those without a number, get 0."""
    n, zero, one = len(raw), np.float32(0), np.float32(1)
    charge, usable = np.empty(n, np.float32), np.empty(n, np.float32)
    n_working = n_usable = zero
    for i in range(n):
        usable[i] = zero if broken[i] else one
    for i in range(n):
        n_working += usable[i]
        usable[i] = usable[i] if abs(raw[i]) < np.float32(MAX_CHARGE) else zero
        charge[i] = raw[i] if usable[i] > zero else zero
        n_usable += usable[i]
    # So many pixels without a number are a fill, which `drop_blanks` must see as one of zeros.
    if n_usable < (1 - MAX_DEAD_SHARE) * n_working:
        for i in range(n):
            usable[i] = zero if broken[i] else one
    return charge, usable


@compiled
def _clipped_moments(charge: np.ndarray, usable: np.ndarray) -> tuple[np.float32, np.float32]:
    """The mean and the rms of the pixels within four times that rms of that mean."""
    zero = np.float32(0)
    mean, rms = zero, np.float32(25)
    for _ in range(10):
        limit = np.float32(4) * rms
        count = first = second = zero
        for i in range(len(charge)):
            off = charge[i] - mean
            weight = usable[i] if abs(off) <= limit else zero
            count += weight
            first += weight * off
            second += weight * off * off
        if count < 1:
            break
        shift, before = first / count, rms
        mean, rms = mean + shift, np.sqrt(max(second / count - shift * shift, zero))
        if rms > 0.97 * before or rms < 0.1 * MIN_NOISE:
            break
    return mean, rms


@compiled
def _pixel_noise(
    usable: np.ndarray, known: np.ndarray, own: float
) -> tuple[np.ndarray, np.float32]:
    """Each pixel's noise, and the mean of those that are known."""
    noise, zero = np.empty(len(usable), np.float32), np.float32(0)
    count = total = zero
    for i in range(len(usable)):
        is_known = (known[i] > zero) & (known[i] < np.float32(MAX_CHARGE))
        noise[i] = usable[i] * max(known[i] if is_known else own, np.float32(MIN_NOISE))
        count += usable[i] if is_known else zero
        total += noise[i] if is_known else zero
    return noise, total / count


@compiled
def _lit_pixels(neighbours: np.ndarray, charge: np.ndarray, noise: np.ndarray) -> np.ndarray:
    each, together = np.float32(_LIT_EACH), np.float32(_LIT_TOGETHER)
    # Shifted by one, so that the padding of the neighbours, -1, finds a zero.
    sigmas = np.empty(len(charge) + 1, np.float32)
    sigmas[0] = 0
    for i in range(len(charge)):
        sigmas[i + 1] = charge[i] / (noise[i] + np.float32(1e-9))
    pixels, n_lit = true_indices(sigmas[1:] > each), 0
    for pixel in pixels:
        best = np.float32(0)
        for m in range(neighbours.shape[1]):
            best = max(best, sigmas[np.uint32(neighbours[pixel, m] + 1)])
        pixels[n_lit] = pixel
        n_lit += bool(best > max(each, together - sigmas[pixel + 1]))
    return pixels[:n_lit]


@compiled
def _votes(charge: np.ndarray, lit: np.ndarray) -> np.ndarray:
    vote = np.empty(len(lit), np.float32)
    for k in range(len(lit)):
        vote[k] = charge[lit[k]]
    cap = np.float32(nth_largest(vote, max(3, min(10, len(lit) // 4))))
    for k in range(len(lit)):
        vote[k] = min(vote[k], cap)
    return vote
