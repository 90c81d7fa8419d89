"""What the pixels away from a ring say: the exact baseline, and whether the image was reduced."""

import numpy as np

from ..compilation import compiled
from .band import half_width
from .camera import Camera
from .image import MIN_NOISE, Image
from .ring_fit import OUTLIER_SIGMA, residual
from .search import Ring

#: A ring's light, with the tails of the PSF, lies within this angle of it.
LIGHT_REACH = np.deg2rad(0.5)
_MIN_PIXELS = 50
#: With fewer unusable pixels, a ring can miss them all by chance.
_MIN_BLANK_SHARE = 0.25
#: In p.e. Every ring has fainter pixels, and no cleaning keeps them.
_FAINT = 1.5


@compiled
def subtract_baseline(camera: Camera, image: Image, ring: Ring, fano: float) -> float:
    """Bring the mean of the pixels beyond the ring's light to zero. Return the whole baseline.

    The clipped mean of step 1 holds faint light of the ring, and lacks the noise's upper tail. This
    one drops only what the fit would drop as an outlier, so noise of any shape cancels in the band.
    """
    half = half_width(camera, ring)
    offset = _mean_beyond(camera, image, ring, max(LIGHT_REACH, half), fano)
    # A mask may leave only pixels near the ring, or none without its light.
    if np.isnan(offset):
        offset = _mean_beyond(camera, image, ring, half, fano)
    if np.isnan(offset):
        offset = -image.baseline
    for i in range(len(image.charge)):
        image.charge[i] -= np.float32(offset if image.noise[i] > 0 else 0.0)
    return image.baseline + offset


@compiled
def _mean_beyond(camera: Camera, image: Image, ring: Ring, reach: float, fano: float) -> float:
    """The mean charge further than ``reach`` from the ring. NaN if too few pixels lie there."""
    inner2 = np.float32(max(ring.radius - reach, 0.0) ** 2)
    outer2 = np.float32((ring.radius + reach) ** 2)
    cx, cy = np.float32(ring.centre.real), np.float32(ring.centre.imag)
    x, y, charge, noise, total, count = camera.x, camera.y, image.charge, image.noise, 0.0, 0.0
    for i in range(len(charge)):
        r2 = (x[i] - cx) * (x[i] - cx) + (y[i] - cy) * (y[i] - cy)
        ordinary = abs(residual(charge[i], 0.0, noise[i] * noise[i], fano)) < OUTLIER_SIGMA
        counts = ((r2 < inner2) | (r2 > outer2)) & (noise[i] > 0) & ordinary
        total += counts * charge[i]
        count += counts
    return total / count if count >= _MIN_PIXELS else np.nan


@compiled
def is_reduced(camera: Camera, image: Image) -> bool:
    """Whether the pixels round the light were kept, and the others filled in.

    `blanks` finds a fill of one value in most pixels. These tests find a smaller share of blanks,
    and a fill that a later calibration has made uneven.
    """
    if image.suppressed:
        return True
    around = _around_light(camera, image)
    return (
        _blanks_shun_light(camera, image, around)
        or _is_noisier(image, around)
        or _lacks_faint_pixels(image, around)
    )


@compiled
def _around_light(camera: Camera, image: Image) -> np.ndarray:
    """The indices of the bright pixels' neighbours, which a dilated cleaning keeps."""
    listed = np.zeros(len(image.charge), np.bool_)
    around, n = np.empty(len(image.charge), np.int32), 0
    for i in image.lit:
        if image.charge[i] > max(_FAINT, 5 * image.noise[i]):
            for m in range(camera.neighbours.shape[1]):
                j = camera.neighbours[i, m]
                if j >= 0 and not listed[j]:
                    listed[j], around[n] = True, j
                    n += 1
    return around[:n]


@compiled
def _blanks_shun_light(camera: Camera, image: Image, around: np.ndarray) -> bool:
    """Many pixels are unusable and lie scattered, but none beside the light: it chose them."""
    noise, n_blank = image.noise, 0
    for i in range(len(noise)):
        n_blank += noise[i] == 0
    if n_blank < _MIN_BLANK_SHARE * len(noise) or len(around) < _MIN_PIXELS:
        return False
    for i in around:
        if noise[i] == 0:
            return False
    n_at_border = 0
    for i in range(len(noise)):
        at_border = False
        for j in camera.neighbours[i]:
            at_border |= j >= 0 and noise[j] == 0
        n_at_border += at_border and noise[i] > 0
    # Dead modules have a short border, and a ring can well avoid them.
    return n_at_border > 0.5 * (len(noise) - n_blank)


@compiled
def _is_noisier(image: Image, around: np.ndarray) -> bool:
    """The pixels beside the light dip further below zero than most do, which light cannot cause."""
    charge, noise = image.charge, image.noise
    n_dips = sum_dips = zero = np.float32(0)
    for i in range(len(charge)):
        n_dips += np.float32(charge[i] < zero)
        sum_dips += (abs(charge[i]) - charge[i]) / (noise[i] + noise[i] + np.float32(1e-9))
    usual = max(float(sum_dips) / max(float(n_dips), 1.0), 0.1)
    inverse, everywhere = np.float32(1 / usual), zero
    for i in range(len(charge)):
        everywhere += _too_deep(charge[i], noise[i], inverse)
    n_near = near = 0.0
    for i in around:
        n_near += charge[i] < 0
        near += _too_deep(charge[i], noise[i], inverse)
    # Gaussian dips add 0.007 each, and pass this limit in under one ring in 100,000. Coarse
    # rounding makes deep ones all over the camera.
    return near > 6 + n_near * (0.02 + 2 * float(everywhere) / max(float(n_dips), 1.0))


@compiled
def _too_deep(charge: np.float32, noise: np.float32, inverse: np.float32) -> np.float32:
    """By how many usual dips this one passes three. Capped, so that no one pixel decides."""
    depth = -charge * inverse / (noise + np.float32(1e-9)) - np.float32(3)
    return min(max(depth, np.float32(0)), np.float32(4))


@compiled
def _lacks_faint_pixels(image: Image, around: np.ndarray) -> bool:
    """The image is quieter than any camera, and yet has no single photoelectrons."""
    n_faint = n_bright = 0
    for i in around:
        n_faint += max(5 * image.own_noise, 0.1) < image.charge[i] < _FAINT
        n_bright += image.charge[i] >= _FAINT
    return 0 < image.own_noise < MIN_NOISE and n_faint < 2 and n_bright >= 10
