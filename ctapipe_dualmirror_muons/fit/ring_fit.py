"""Fit the ring's centre, radius and width to the band's pixels.

A pixel with mean μ has the variance noise² + Fμ, where F is the Fano factor, 1 + spe_width². The
fit solves Σ (q − μ) ∂μ / variance = 0. That is linear in the charges, so a wrong F or noise costs
precision but brings no bias.
"""

import numpy as np

from ..compilation import compiled
from .band import Band, at_pixels, coverage
from .image import nth_largest
from .search import Ring

#: A pixel this many standard deviations from the model is hot, dead or lit by something else.
OUTLIER_SIGMA = 4.5
#: The widest ring, relative to its radius.
MAX_WIDTH = 0.25
_MAX_STEPS = 12


@compiled
def rough_fit(band: Band, ring: Ring, n_sectors: int, fano: float, move: bool) -> tuple:
    """Fit with the light round the ring taken from the data.

    Returns the ring, and each pixel's `coverage` and light per length of ring.
    """
    cap = 2 * nth_largest(band.charge, 10)
    for k in range(len(band.x)):
        band.kept[k] = band.charge[k] < cap + 5 * np.sqrt(band.noise2[k] + fano * cap)
    seen, offset = np.empty((5, len(band.x))), np.zeros(len(band.x))
    matrix, score = np.empty((5, 5)), np.empty(5)
    for n_steps in range(_MAX_STEPS):
        coverage(band, ring, offset, seen)
        light = at_pixels(band, _smooth_profile(band, seen[0], n_sectors))
        _normal_equations(band, seen, light, fano, move, matrix, score)
        step, change = _solve(matrix, score)
        if not change > 2.0 or n_steps == _MAX_STEPS - 1:
            break
        ring, _ = _moved(ring, step)
    return ring, seen, light


@compiled
def model_fit(
    band: Band, ring: Ring, profile: np.ndarray, offsets: np.ndarray, fano: float, move: bool
) -> tuple:
    """Fit with the light round the ring known up to a factor, and set outliers aside.

    Returns the ring, each pixel's `coverage` and light per length of ring, the information matrix
    of (x, y, radius, ln width, ln factor), and whether the fit converged.
    """
    seen = np.empty((5, len(band.x)))
    matrix, score = np.empty((5, 5)), np.empty(5)
    light, offset = at_pixels(band, profile), at_pixels(band, offsets)
    converged = False
    for n_steps in range(_MAX_STEPS):
        coverage(band, ring, offset, seen)
        # The first model may still be off, and later changes could go on for ever.
        changed = 0 < n_steps < 5 and _flag_outliers(band, seen[0], light, fano)
        _normal_equations(band, seen, light, fano, move, matrix, score)
        step, change = _solve(matrix, score)
        converged = n_steps > 0 and change < 0.03 and not changed
        if converged or not np.isfinite(change):
            break
        if n_steps > 3:
            step *= 0.6
        ring, factor = _moved(ring, step)
        light *= factor
    return ring, seen, light, matrix, converged


@compiled
def factor_bias(
    band: Band,
    ring: Ring,
    offsets: np.ndarray,
    seen: np.ndarray,
    light: np.ndarray,
    covariance: np.ndarray,
    fano: float,
) -> float:
    """The relative bias of the fitted light that comes from fitting the width too.

    It is the second-order bias of a nonlinear fit, -C Σ ∂μ tr(C ∂²μ) / (2 variance), and the pull
    of the width's prior. Of the second derivatives only the width's counts: those by the position
    look like a wider ring, and so bias the width alone.
    """
    nudge = 0.01
    wider = np.empty_like(seen)
    nudged = Ring(ring.centre, ring.radius, ring.width * np.exp(nudge))
    coverage(band, nudged, at_pixels(band, offsets), wider)
    total = 0.0
    for k in range(len(light)):
        slope = 0.0
        for a in range(5):
            slope += covariance[4, a] * seen[(a + 1) % 5, k]
        curvature = (wider[4, k] - seen[4, k]) / nudge
        variance = band.noise2[k] + fano * light[k] * seen[0, k]
        total += band.kept[k] * light[k] ** 2 * slope * curvature / variance
    return covariance[4, 3] - 0.5 * covariance[3, 3] * total


@compiled
def _smooth_profile(band: Band, length: np.ndarray, n_sectors: int) -> np.ndarray:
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
    """A residual in standard deviations that is nearly Gaussian at a few p.e. too."""
    return (charge - mean) / np.sqrt(noise2 + fano * (2 * mean + max(charge, 0.0)) / 3)


@compiled
def _flag_outliers(band: Band, length: np.ndarray, light: np.ndarray, fano: float) -> bool:
    changed = False
    for k in range(len(length)):
        off = residual(band.charge[k], light[k] * length[k], band.noise2[k], fano)
        keep = abs(off) < OUTLIER_SIGMA
        changed |= keep != band.kept[k]
        band.kept[k] = keep
    return changed


@compiled
def _normal_equations(
    band: Band,
    seen: np.ndarray,
    light: np.ndarray,
    fano: float,
    move: bool,
    matrix: np.ndarray,
    score: np.ndarray,
) -> None:
    n = len(light)
    weight, off = np.empty(n), np.empty(n)
    for k in range(n):
        mean = light[k] * seen[0, k]
        inverse = band.kept[k] * light[k] / (band.noise2[k] + fano * mean)
        weight[k], off[k] = inverse * light[k], inverse * (band.charge[k] - mean)
    for a in range(5):
        # The factor's derivative is the length itself, in row 0.
        first = seen[(a + 1) % 5]
        total = 0.0
        for k in range(n):
            total += first[k] * off[k]
        score[a] = total
        for b in range(a + 1):
            second = seen[(b + 1) % 5]
            total = 0.0
            for k in range(n):
                total += first[k] * second[k] * weight[k]
            matrix[a, b] = matrix[b, a] = total
    # A flat prior on the width, seen in ln(width): it keeps a ring that is much narrower than a
    # pixel from collapsing.
    score[3] += 1
    matrix[3, 3] += 2
    if not move:
        for a in range(3):
            score[a] = 0
            for b in range(5):
                matrix[a, b] = matrix[b, a] = 1e30 if a == b else 0.0


@compiled
def invert(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a small positive matrix. Not finite if it is singular."""
    result = matrix.copy()
    n = len(result)
    for p in range(n):
        pivot = 1 / result[p, p] if result[p, p] > 0 else np.nan
        result[p, p] = 1
        for b in range(n):
            result[p, b] *= pivot
        for a in range(n):
            if a != p:
                factor = result[a, p]
                result[a, p] = 0
                for b in range(n):
                    result[a, b] -= factor * result[p, b]
    return result


@compiled
def _solve(matrix: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, float]:
    """The Gauss-Newton step, and its squared length in standard deviations."""
    inverse, step, change = invert(matrix), np.zeros(5), 0.0
    for a in range(5):
        for b in range(5):
            step[a] += inverse[a, b] * score[b]
        change += step[a] * score[a]
    return step, change


@compiled
def _moved(ring: Ring, step: np.ndarray) -> tuple[Ring, float]:
    shift = max(abs(step[0]), abs(step[1]), abs(step[2])) / (0.1 * ring.radius)
    scale = 1 / max(1.0, shift, 2 * abs(step[3]), 2 * abs(step[4]))
    centre = ring.centre + scale * complex(step[0], step[1])
    radius = ring.radius + scale * step[2]
    width = min(ring.width * np.exp(scale * step[3]), MAX_WIDTH * radius)
    return Ring(centre, radius, width), 1 + scale * step[4]
