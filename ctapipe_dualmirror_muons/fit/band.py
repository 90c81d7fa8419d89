"""The pixels round a ring, and how much of a blurred circle each of them sees."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..compilation import compiled
from .arithmetic import turns
from .camera import Camera
from .image import Image, pixels_between
from .search import Ring

#: The ring's parameters, as they index vectors and matrices. WIDTH is the width's logarithm, and
#: SCALE that of a factor on all the light.
X, Y, RADIUS, WIDTH, SCALE = range(5)
N_PARAMETERS = 5

_Z_MAX, _Z_STEPS = 5.0, 32
_Z = np.linspace(-_Z_MAX, _Z_MAX, int(2 * _Z_MAX * _Z_STEPS) + 1)
_PDF = np.exp(-(_Z**2) / 2) / np.sqrt(2 * np.pi)
#: [node, n]: the Gaussian, integrated n times.
_GAUSS = np.column_stack([_PDF, ndtr(_Z), _Z * ndtr(_Z) + _PDF])


class Band(NamedTuple):
    """Every usable pixel near the ring, lit or not. Each array has an entry for each of them."""

    #: Their indices in the camera.
    pixels: np.ndarray
    x: np.ndarray
    y: np.ndarray
    charge: np.ndarray
    #: The variance without light.
    noise2: np.ndarray
    #: The place round the ring, from 0 to the number of sectors. Sector j is centred on j + 1/2.
    sector: np.ndarray
    #: Across the ring a pixel is a trapezoid: the convolution of two boxes of these half-widths.
    wide: np.ndarray
    narrow: np.ndarray
    area: np.ndarray
    #: False for pixels that the fit has set aside.
    kept: np.ndarray


@compiled
def half_width(camera: Camera, ring: Ring) -> float:
    """How far the band reaches to either side of the ring."""
    return min(0.75 * camera.pixel_size + 4 * ring.width, 0.6 * ring.radius)


@compiled
def select_band(camera: Camera, image: Image, ring: Ring, n_sectors: int) -> Band:
    """Pixels are chosen by their place alone: choosing them by their charge would bias the sum."""
    half = half_width(camera, ring)
    pixels = pixels_between(camera, image, ring.centre, ring.radius - half, ring.radius + half)
    n = len(pixels)
    x, y, charge, noise2 = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    sector, wide, narrow, area = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    kept = np.empty(n, np.bool_)
    for k in range(n):
        i = pixels[k]
        x[k], y[k], area[k] = camera.x[i], camera.y[i], camera.area[i]
        charge[k], noise2[k], kept[k] = image.charge[i], image.noise[i] ** 2, True
    cx, cy = np.float32(ring.centre.real), np.float32(ring.centre.imag)
    for k in range(n):
        dx, dy = x[k] - cx, y[k] - cy
        sector[k] = n_sectors * turns(dx, dy)
        size = np.sqrt(area[k])
        if camera.square:
            scale = size / (2 * np.sqrt(dx * dx + dy * dy))
            a = abs(dx * camera.facing.real + dy * camera.facing.imag) * scale
            b = abs(dy * camera.facing.real - dx * camera.facing.imag) * scale
            wide[k], narrow[k] = max(a, b), max(min(a, b), 0.01 * size)
        else:
            # A hexagon seen from a corner. It has this area and variance from every side.
            side = size * np.sqrt(2 / (3 * np.sqrt(3)))
            wide[k], narrow[k] = 0.75 * side, 0.25 * side
    return Band(pixels, x, y, charge, noise2, sector, wide, narrow, area, kept)


@compiled
def at_pixels(band: Band, per_sector: np.ndarray) -> np.ndarray:
    """Interpolate a quantity that is known at the sectors' centres."""
    n = len(per_sector)
    values = np.empty(len(band.sector))
    for k in range(len(values)):
        place = band.sector[k] + 0.5
        j = int(place)
        before, after = per_sector[j - 1], per_sector[j if j < n else 0]
        values[k] = before + (place - j) * (after - before)
    return values


@compiled
def _gauss(z: float) -> tuple[float, float, float]:
    """The unit Gaussian at ``z``: integrated twice, once, and not at all."""
    if z >= _Z_MAX:
        return z, 1.0, 0.0
    if not z > -_Z_MAX:
        return 0.0, 0.0, 0.0
    node = np.uint32((z + _Z_MAX) * _Z_STEPS + 0.5)
    z0 = node * (1 / _Z_STEPS) - _Z_MAX
    h = z - z0
    pdf, once, twice = _GAUSS[node, 0], _GAUSS[node, 1], _GAUSS[node, 2]
    return twice + h * (once + 0.5 * h * pdf), once + h * pdf, pdf * (1 - z0 * h)


@compiled
def coverage(band: Band, ring: Ring, offset: np.ndarray) -> np.ndarray:
    """[parameter, pixel]: how the length of ring that a pixel sees changes with each parameter.

    The row `SCALE` is thus that length itself: the ring's Gaussian, integrated over the pixel's
    trapezoid. ``offset`` moves the ring outward at each pixel. Over a plane of pixels the lengths
    add up to the circumference, so light that falls into a gap is lost and no more.
    """
    n, width = len(band.x), ring.width
    seen, inverse = np.empty((N_PARAMETERS, n)), 1 / width
    # The pixel's distance from the ring in widths, and its trapezoid's curvature at a corner.
    off, corner = np.empty(n), np.empty(n)
    for k in range(n):
        dx, dy = band.x[k] - ring.centre.real, band.y[k] - ring.centre.imag
        distance = np.sqrt(dx * dx + dy * dy)
        # Blurring a circle, here by the pixel and the width, pulls its crest inward.
        bend = (band.area[k] / 12 + width * width) / (2 * ring.radius)
        off[k] = (distance + bend - ring.radius - offset[k]) * inverse
        corner[k] = band.area[k] / (4 * band.wide[k] * band.narrow[k] * (1 - bend / ring.radius))
        seen[X, k], seen[Y, k] = dx / distance, dy / distance
    for k in range(n):
        foot = (band.wide[k] + band.narrow[k]) * inverse
        shoulder = (band.wide[k] - band.narrow[k]) * inverse
        # The trapezoid's four corners, a to d, count with the signs + − − +.
        a_twice, a_once, a_pdf = _gauss(foot - abs(off[k]))
        b_twice, b_once, b_pdf = _gauss(shoulder - abs(off[k]))
        c_twice, c_once, c_pdf = _gauss(-shoulder - abs(off[k]))
        d_twice, d_once, d_pdf = _gauss(-foot - abs(off[k]))
        outward = (a_once - b_once - c_once + d_once) * (corner[k] if off[k] > 0 else -corner[k])
        seen[X, k] *= outward
        seen[Y, k] *= outward
        seen[RADIUS, k] = outward
        seen[WIDTH, k] = (a_pdf - b_pdf - c_pdf + d_pdf) * width * corner[k]
        seen[SCALE, k] = max(a_twice - b_twice - c_twice + d_twice, 0.0) * width * corner[k]
    return seen
