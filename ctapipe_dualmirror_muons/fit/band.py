"""The pixels round a ring, and how much of a blurred circle each of them sees."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..compilation import compiled
from .camera import Camera
from .image import Image
from .search import Ring

_Z_MAX, _Z_STEPS = 5.0, 32
_Z = np.linspace(-_Z_MAX, _Z_MAX, int(2 * _Z_MAX * _Z_STEPS) + 1)
_PDF = np.exp(-(_Z**2) / 2) / np.sqrt(2 * np.pi)
#: The Gaussian integrated twice, once, and not at all.
_GAUSS = np.column_stack([_Z * ndtr(_Z) + _PDF, ndtr(_Z), _PDF])


class Band(NamedTuple):
    """Every usable pixel near the ring, lit or not."""

    pixels: np.ndarray
    x: np.ndarray
    y: np.ndarray
    charge: np.ndarray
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
    return min(0.75 * camera.pixel_size + 4 * ring.width, 0.6 * ring.radius)


@compiled
def select_band(camera: Camera, image: Image, ring: Ring, n_sectors: int) -> Band:
    half = half_width(camera, ring)
    inner, outer = np.float32((ring.radius - half) ** 2), np.float32((ring.radius + half) ** 2)
    cx, cy = np.float32(ring.centre.real), np.float32(ring.centre.imag)
    inside = np.empty(len(camera.x), np.bool_)
    for i in range(len(inside)):
        r2 = (camera.x[i] - cx) * (camera.x[i] - cx) + (camera.y[i] - cy) * (camera.y[i] - cy)
        inside[i] = (r2 > inner) & (r2 < outer) & (image.noise[i] > 0)
    index = np.empty(len(inside), np.int32)
    n = 0
    for i in range(len(inside)):
        if inside[i]:
            index[n] = i
            n += 1

    x, y, charge, noise2 = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    sector, wide, narrow, area = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for k in range(n):
        i = index[k]
        x[k], y[k], area[k] = camera.x[i], camera.y[i], camera.area[i]
        charge[k], noise2[k] = image.charge[i], image.noise[i] ** 2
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
    return Band(index[:n], x, y, charge, noise2, sector, wide, narrow, area, np.ones(n, np.bool_))


@compiled
def turns(x: float, y: float) -> float:
    """The azimuth in turns, within [0, 1), to 1e-5, in a form that vectorises."""
    t = min(abs(x), abs(y)) / max(abs(x), abs(y))
    t2 = t * t
    angle = t * (0.999866 + t2 * (-0.3302995 + t2 * (0.180141 + t2 * (-0.085133 + t2 * 0.0208351))))
    angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = np.pi - angle if x < 0 else angle
    angle = 2 * np.pi - angle if y < 0 else angle
    return min(angle / (2 * np.pi), 1 - 1e-9)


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
    if z >= _Z_MAX:
        return z, 1.0, 0.0
    if not z > -_Z_MAX:
        return 0.0, 0.0, 0.0
    node = np.uint32((z + _Z_MAX) * _Z_STEPS + 0.5)
    z0 = node * (1 / _Z_STEPS) - _Z_MAX
    h = z - z0
    twice, once, pdf = _GAUSS[node, 0], _GAUSS[node, 1], _GAUSS[node, 2]
    return twice + h * (once + 0.5 * h * pdf), once + h * pdf, pdf * (1 - z0 * h)


@compiled
def coverage(band: Band, ring: Ring, offset: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out`` with the length of ring that each pixel sees, and its four derivatives.

    The rows are the length, and its change with the centre's x and y, the radius and ln(width).
    ``offset`` moves the ring outward at each pixel. Over a plane of pixels the lengths add up to
    the circumference, so light that falls into a gap is lost and no more.
    """
    width = ring.width
    inverse = 1 / width
    for k in range(len(band.x)):
        dx, dy = band.x[k] - ring.centre.real, band.y[k] - ring.centre.imag
        distance = np.sqrt(dx * dx + dy * dy)
        # Blurring a circle, here by the pixel and the width, pulls its crest inward.
        bend = (band.area[k] / 12 + width * width) / (2 * ring.radius)
        out[0, k] = (distance + bend - ring.radius - offset[k]) * inverse
        out[1, k], out[2, k] = dx / distance, dy / distance
        out[3, k] = band.area[k] / (4 * band.wide[k] * band.narrow[k] * (1 - bend / ring.radius))
    for k in range(len(band.x)):
        z, scale = out[0, k], out[3, k]
        foot = (band.wide[k] + band.narrow[k]) * inverse
        shoulder = (band.wide[k] - band.narrow[k]) * inverse
        a0, a1, a2 = _gauss(foot - abs(z))
        b0, b1, b2 = _gauss(shoulder - abs(z))
        c0, c1, c2 = _gauss(-shoulder - abs(z))
        d0, d1, d2 = _gauss(-foot - abs(z))
        outward = (a1 - b1 - c1 + d1) * (scale if z > 0 else -scale)
        out[0, k] = max(a0 - b0 - c0 + d0, 0.0) * width * scale
        out[1, k] *= outward
        out[2, k] *= outward
        out[3, k] = outward
        out[4, k] = (a2 - b2 - c2 + d2) * width * scale
