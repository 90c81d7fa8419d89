"""Steps 3 and 5: fit the ring's centre, radius and width to the band's pixels.

A pixel with mean μ has the variance noise² + Fμ, where F is the Fano factor, 1 + spe_width². The
fit solves Σ (q − μ) ∂μ / variance = 0. That is linear in the charges, so a wrong F or noise costs
precision but brings no bias, unless it is so low that sound pixels are set aside.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .arithmetic import invert, largest, nth_largest
from .band import N_PARAMETERS, RADIUS, SCALE, WIDTH, Band, X, Y, at_pixels, coverage
from .search import Ring

#: A pixel this many standard deviations from the model is hot, dead or lit by something else.
OUTLIER_SIGMA = 4.5
#: Less, as it is measured from the most that any pixel of the ring can expect.
_GLARE_SIGMA = 4.0
#: The widest ring, relative to its radius.
MAX_WIDTH = 0.25
_MAX_STEPS = 12
#: A fit ends once its step's squared length, in standard deviations, is below this.
_ROUGH_ENOUGH, _CONVERGED = 2.0, 0.03


class RingModel(NamedTuple):
    """A ring on its band. Pixel k expects ``light[k] * seen[SCALE, k]`` p.e."""

    band: Band
    ring: Ring
    #: The `coverage`.
    seen: np.ndarray
    #: For each pixel, the p.e. per length of ring at its azimuth.
    light: np.ndarray
    #: For each sector, how far the aberrations move the ring outward.
    offsets: np.ndarray
    #: [parameter, parameter]: Fisher's information.
    information: np.ndarray
    converged: bool


@compiled
def rough_fit(band: Band, ring: Ring, n_sectors: int, fano: float, move: bool) -> RingModel:
    """Step 3. The impact is not yet known, so the light round the ring is taken from the data."""
    # A ring has ten pixels near its brightest. Far above twice their charge, a pixel is hot.
    cap = 2 * nth_largest(band.charge, 10)
    for k in range(len(band.x)):
        band.kept[k] = band.charge[k] < cap + 5 * np.sqrt(band.noise2[k] + fano * cap)
    offset = np.zeros(len(band.x))
    for n_steps in range(_MAX_STEPS):
        seen = coverage(band, ring, offset)
        light = at_pixels(band, _smooth_profile(band, seen[SCALE], n_sectors))
        information, step, change = _newton_step(band, seen, light, fano, move)
        if not change > _ROUGH_ENOUGH or n_steps == _MAX_STEPS - 1:
            break
        ring, _ = _moved(ring, step)
    return RingModel(band, ring, seen, light, np.zeros(n_sectors), information, change < np.inf)


@compiled
def model_fit(
    band: Band, ring: Ring, profile: np.ndarray, offsets: np.ndarray, fano: float, move: bool
) -> RingModel:
    """Step 5. ``profile`` is each sector's light, up to a factor. Outliers are set aside."""
    _set_aside_glare(band, profile, fano)
    light, offset = at_pixels(band, profile), at_pixels(band, offsets)
    for n_steps in range(_MAX_STEPS):
        seen = coverage(band, ring, offset)
        # The first model may still be off, and later changes could go on for ever.
        changed = 0 < n_steps < 5 and _flag_outliers(band, seen[SCALE], light, fano)
        information, step, change = _newton_step(band, seen, light, fano, move)
        converged = n_steps > 0 and change < _CONVERGED and not changed
        if converged or not np.isfinite(change):
            break
        # A fit that takes long swings about its optimum.
        for a in range(N_PARAMETERS if n_steps > 3 else 0):
            step[a] *= 0.6
        ring, factor = _moved(ring, step)
        for k in range(len(light)):
            light[k] *= factor
    return RingModel(band, ring, seen, light, offsets, information, converged)


@compiled
def n_outliers(band: Band) -> int:
    count = 0
    for kept in band.kept:
        count += not kept
    return count


@compiled
def _smooth_profile(band: Band, length: np.ndarray, n_sectors: int) -> np.ndarray:
    """Each sector's p.e. per length, Σ length q / Σ length², under a triangular window."""
    found, expected = np.zeros(n_sectors), np.zeros(n_sectors)
    for k in range(len(length)):
        if band.kept[k]:
            j = int(band.sector[k])
            found[j] += length[k] * band.charge[k]
            expected[j] += length[k] * length[k]
    reach = 1 + n_sectors // 16
    profile = np.empty(n_sectors)
    for j in range(n_sectors):
        top, bottom = 0.0, 1e-30
        for m in range(1 - reach, reach):
            other = j + m - n_sectors if j + m >= n_sectors else j + m
            top += (reach - abs(m)) * found[other]
            bottom += (reach - abs(m)) * expected[other]
        profile[j] = max(top / bottom, 0.0)
    return profile


@compiled
def residual(charge: float, mean: float, noise2: float, fano: float) -> float:
    """A residual in standard deviations that is nearly Gaussian at a few p.e. too.

    A third of the charge in the variance takes the skewness out of counts.
    """
    return (charge - mean) / np.sqrt(noise2 + fano * (2 * mean + max(charge, 0.0)) / 3)


@compiled
def _set_aside_glare(band: Band, profile: np.ndarray, fano: float) -> None:
    """Keep pixels brighter than any part of the ring out of the first step."""
    brightest = max(largest(profile), 0.0)
    for k in range(len(band.x)):
        ceiling = brightest * np.sqrt(2 * band.area[k])
        band.kept[k] = residual(band.charge[k], ceiling, band.noise2[k], fano) < _GLARE_SIGMA


@compiled
def _flag_outliers(band: Band, length: np.ndarray, light: np.ndarray, fano: float) -> bool:
    """Update ``band.kept``. Return whether it changed."""
    changed = False
    for k in range(len(length)):
        off = residual(band.charge[k], light[k] * length[k], band.noise2[k], fano)
        keep = abs(off) < OUTLIER_SIGMA
        changed |= keep != band.kept[k]
        band.kept[k] = keep
    return changed


@compiled
def _newton_step(
    band: Band, seen: np.ndarray, light: np.ndarray, fano: float, move: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """The information, the Gauss-Newton step, and its squared length in standard deviations.

    The information is Σ ∂μ ∂μ / variance, and the score Σ (q − μ) ∂μ / variance.
    """
    n = len(light)
    weight, off = np.empty(n), np.empty(n)
    for k in range(n):
        mean = light[k] * seen[SCALE, k]
        inverse = band.kept[k] * light[k] / (band.noise2[k] + fano * mean)
        weight[k], off[k] = inverse * light[k], inverse * (band.charge[k] - mean)
    information, score = np.empty((N_PARAMETERS, N_PARAMETERS)), np.empty(N_PARAMETERS)
    for a in range(N_PARAMETERS):
        total = 0.0
        for k in range(n):
            total += seen[a, k] * off[k]
        score[a] = total
        for b in range(a + 1):
            total = 0.0
            for k in range(n):
                total += seen[a, k] * seen[b, k] * weight[k]
            information[a, b] = information[b, a] = total
    # A flat prior on the width, seen in ln(width): it keeps a ring that is much narrower than a
    # pixel from collapsing. The prior has no curvature: the added information only damps the steps
    # of such a ring, and bounds its error at a factor of two.
    score[WIDTH] += 1
    information[WIDTH, WIDTH] += 2
    if not move:
        for a in (X, Y, RADIUS):
            score[a] = 0
            for b in range(N_PARAMETERS):
                information[a, b] = information[b, a] = 1e30 if a == b else 0.0

    covariance, step, change = invert(information), np.zeros(N_PARAMETERS), 0.0
    for a in range(N_PARAMETERS):
        for b in range(N_PARAMETERS):
            step[a] += covariance[a, b] * score[b]
        change += step[a] * score[a]
    return information, step, change


@compiled
def _moved(ring: Ring, step: np.ndarray) -> tuple[Ring, float]:
    """The ring and the factor on its light, after as much of the step as a linear model holds."""
    shift = max(abs(step[X]), abs(step[Y]), abs(step[RADIUS])) / (0.1 * ring.radius)
    share = 1 / max(1.0, shift, 2 * abs(step[WIDTH]), 2 * abs(step[SCALE]))
    centre = ring.centre + share * complex(step[X], step[Y])
    radius = ring.radius + share * step[RADIUS]
    width = min(ring.width * np.exp(share * step[WIDTH]), MAX_WIDTH * radius)
    return Ring(centre, radius, width), 1 + share * step[SCALE]
