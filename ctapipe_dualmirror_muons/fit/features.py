"""ctapipe's ring parameters, taken near the ring, where the noise does not drown them."""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .arithmetic import turns
from .band import half_width
from .camera import Camera, containment
from .image import Image, pixels_between
from .search import Ring

_N_SECTORS = 30


class Features(NamedTuple):
    """Charges in p.e., and distances from the ring in radians. Lit pixels are `Image.lit`."""

    #: The share of the circle inside the camera, and that of its sectors above the threshold.
    containment: float
    completeness: float
    #: The band's share of the lit pixels' `Image.vote`, and their mean squared distance. Both are
    #: NaN without a lit pixel.
    intensity_ratio: float
    mean_squared_error: float
    #: The charge in the band, and that of the lit pixels outside it.
    ring_intensity: float
    intensity_outside_ring: float
    #: The lit pixels in the band.
    n_pixels_in_ring: int
    #: Of the pixels just outside the band. NaN if there are none.
    mean_intensity_outside_ring: float
    #: The moments of the band's charge across the ring. NaN if noise makes its variance negative.
    radial_std_dev: float
    skewness: float
    excess_kurtosis: float


@compiled
def ring_features(
    camera: Camera, image: Image, ring: Ring, pixels: np.ndarray, threshold: float
) -> Features:
    """``pixels`` is the fit's band, and ``threshold`` the charge that makes a sector complete."""
    sectors = np.zeros(_N_SECTORS)
    total = m1 = m2 = m3 = m4 = 0.0
    for i in pixels:
        dx, dy = camera.x[i] - ring.centre.real, camera.y[i] - ring.centre.imag
        off, charge = np.sqrt(dx * dx + dy * dy) - ring.radius, image.charge[i]
        sectors[int(_N_SECTORS * turns(dx + 1e-12, dy))] += charge
        total += charge
        m1 += charge * off
        m2 += charge * off**2
        m3 += charge * off**3
        m4 += charge * off**4
    m1, m2, m3, m4 = m1 / total, m2 / total, m3 / total, m4 / total
    variance = m2 - m1**2
    n_complete = 0
    for in_sector in sectors:
        n_complete += int(in_sector > threshold)

    half = half_width(camera, ring)
    votes = votes_inside = lit_charge = outside = squares = 0.0
    n_inside = 0
    for k in range(len(image.lit)):
        i = image.lit[k]
        dx, dy = camera.x[i] - ring.centre.real, camera.y[i] - ring.centre.imag
        off = np.sqrt(dx * dx + dy * dy) - ring.radius
        n_neighbours = 0
        for j in camera.neighbours[i]:
            n_neighbours += j >= 0 and image.charge[j] > 2 * image.noise[j]
        # Away from the ring, a lone pair is the night sky's light.
        if n_neighbours < 2 and abs(off) >= half:
            continue
        votes += image.vote[k]
        lit_charge += image.charge[i]
        squares += image.charge[i] * off**2
        if abs(off) < half:
            votes_inside += image.vote[k]
            n_inside += 1
        else:
            outside += image.charge[i]

    return Features(
        containment(camera, ring.centre, ring.radius),
        n_complete / _N_SECTORS,
        votes_inside / votes,
        squares / lit_charge,
        total,
        outside,
        n_inside,
        _mean_between(camera, image, ring.centre, ring.radius + half, ring.radius + 2 * half),
        np.sqrt(variance),
        (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5,
        (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2 - 3,
    )


@compiled
def no_features() -> Features:
    nan = np.nan
    return Features(nan, nan, nan, nan, nan, nan, 0, nan, nan, nan, nan)


@compiled
def _mean_between(
    camera: Camera, image: Image, centre: complex, inner: float, outer: float
) -> float:
    pixels, total = pixels_between(camera, image, centre, inner, outer), 0.0
    for i in pixels:
        total += image.charge[i]
    return total / len(pixels)
