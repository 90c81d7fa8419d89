"""Step 7: is the image better explained by the ring, or by a shower's clumps?

Both models are scored on the same pixels, by F ln L = Σ (q + floor) ln(μ + floor) − μ, with
floor = noise² / F. That is a shifted Poisson distribution, whose upper tail suits SiPM noise.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .arithmetic import fast_log
from .camera import Camera
from .image import Image
from .result import MuonFit

#: A muon needs this ln(likelihood ratio), odds of 150 to 1: a run has that many showers a ring.
MIN_EVIDENCE = 5.0
#: Round ones. More, or long ones, could follow a true arc as well as the ring does.
_N_CLUMPS = 4
_N_ROUNDS = 6
#: What each pixel costs that the ring has to set aside: −ln of a generous chance of a fault.
_OUTLIER_COST = 3.0
#: The least variance of a clump, in pixel areas: the pixel's own, and a blur of half a pixel.
_MIN_VARIANCE = 1 / 12 + 1 / 4
#: A clump starts where the most charge lies within the first angle, with the second as its σ.
_PEAK_RADIUS, _FIRST_WIDTH = np.deg2rad(0.3), np.deg2rad(0.25)


class _Pixels(NamedTuple):
    """The ring's band, and the lit pixels outside it. Charges are in p.e."""

    #: From the ring's centre, in pixel sizes.
    x: np.ndarray
    y: np.ndarray
    floor: np.ndarray
    #: q + floor, and at least zero.
    counts: np.ndarray
    #: What the charge has above twice the noise.
    surplus: np.ndarray
    #: The p.e. that the ring expects.
    ring: np.ndarray


@compiled
def ring_evidence(camera: Camera, image: Image, fit: MuonFit, fano: float) -> float:
    """ln L of the fitted ring, less that of Gaussian clumps fitted to the same pixels."""
    pixels = _gather(camera, image, fit, fano)
    clumps = _refine(pixels, _brightest_places(pixels, camera.pixel_size))
    gain = (_log_likelihood(pixels, pixels.ring) - _log_likelihood(pixels, clumps)) / fano
    return gain - _OUTLIER_COST * fit.goodness.n_outliers


@compiled
def _gather(camera: Camera, image: Image, fit: MuonFit, fano: float) -> _Pixels:
    centre, is_fitted = fit.ring.centre, np.zeros(len(camera.x), np.bool_)
    for i in fit.pixels:
        is_fitted[i] = True
    most = len(fit.pixels) + len(image.lit)
    x, y, floor = np.empty(most, np.float32), np.empty(most, np.float32), np.empty(most, np.float32)
    counts, surplus, ring = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    n = 0
    for k in range(most):
        in_band = k < len(fit.pixels)
        i = fit.pixels[k] if in_band else image.lit[k - len(fit.pixels)]
        dx, dy = camera.x[i] - centre.real, camera.y[i] - centre.imag
        if fit.kept[k] if in_band else not is_fitted[i]:
            x[n], y[n] = dx / camera.pixel_size, dy / camera.pixel_size
            floor[n] = image.noise[i] ** 2 / fano
            counts[n] = max(image.charge[i] + floor[n], 0.0)
            surplus[n] = max(image.charge[i] - 2 * image.noise[i], 0.0)
            ring[n] = fit.prediction[k] if in_band else 0.0
            n += 1
    return _Pixels(x[:n], y[:n], floor[:n], counts[:n], surplus[:n], ring[:n])


@compiled
def _log_likelihood(pixels: _Pixels, mean: np.ndarray) -> np.float32:
    total = np.float32(0)
    for k in range(len(mean)):
        total += pixels.counts[k] * fast_log(mean[k] + pixels.floor[k]) - mean[k]
    return total


@compiled
def _refine(pixels: _Pixels, shares: np.ndarray) -> np.ndarray:
    """The p.e. that the best clumps expect in each pixel, by expectation maximisation.

    ``shares`` is [clump, pixel]: by turns the charge put down to a clump, and what it predicts.
    """
    n = len(pixels.x)
    mean = np.empty(n, np.float32)
    for _ in range(_N_ROUNDS):
        for k in range(n):
            mean[k] = 0
        for clump in range(_N_CLUMPS):
            _fit_clump(pixels, shares[clump], mean)
        for clump in range(_N_CLUMPS):
            for k in range(n):
                shares[clump, k] *= pixels.counts[k] / (mean[k] + pixels.floor[k])
    return mean


@compiled
def _brightest_places(pixels: _Pixels, pixel_size: float) -> np.ndarray:
    """[clump, pixel]: each clump takes the surplus round the brightest place that is left."""
    index, n = np.empty(len(pixels.x), np.int32), 0
    x, y, left = np.empty_like(pixels.x), np.empty_like(pixels.x), np.empty_like(pixels.x)
    for k, surplus in enumerate(pixels.surplus):
        if surplus > 0:
            index[n], x[n], y[n], left[n] = k, pixels.x[k], pixels.y[k], surplus
            n += 1
    reach = np.float32((pixel_size / _PEAK_RADIUS) ** 2)
    rate = np.float32(0.5 * (pixel_size / _FIRST_WIDTH) ** 2)
    shares = np.zeros((_N_CLUMPS, len(pixels.x)), np.float32)
    for clump in range(_N_CLUMPS):
        peak, most = 0, np.float32(0)
        for m in range(n):
            around = np.float32(0)
            for k in range(n):
                apart2 = (x[k] - x[m]) * (x[k] - x[m]) + (y[k] - y[m]) * (y[k] - y[m])
                around += left[k] * max(np.float32(1) - reach * apart2, np.float32(0))
            peak, most = (m, around) if around > most else (peak, most)
        for k in range(n):
            apart2 = (x[k] - x[peak]) * (x[k] - x[peak]) + (y[k] - y[peak]) * (y[k] - y[peak])
            shares[clump, index[k]] = taken = left[k] * _decay(rate * apart2)
            left[k] -= taken
    return shares


@compiled
def _fit_clump(pixels: _Pixels, share: np.ndarray, mean: np.ndarray) -> None:
    """Replace ``share`` with the Gaussian of its moments, and add that to ``mean``."""
    x, y = pixels.x, pixels.y
    charge, sum_x, sum_y, sum_r2 = np.float32(1e-9), np.float32(0), np.float32(0), np.float32(0)
    for k in range(len(x)):
        charge += share[k]
        sum_x += share[k] * x[k]
        sum_y += share[k] * y[k]
        sum_r2 += share[k] * (x[k] * x[k] + y[k] * y[k])
    cx, cy = sum_x / charge, sum_y / charge
    variance = max(float(sum_r2 / charge - cx * cx - cy * cy) / 2, _MIN_VARIANCE)
    rate, total = np.float32(0.5 / variance), np.float32(1e-9)
    for k in range(len(x)):
        share[k] = _decay(rate * ((x[k] - cx) * (x[k] - cx) + (y[k] - cy) * (y[k] - cy)))
        total += share[k]
    for k in range(len(x)):
        share[k] *= charge / total
        mean[k] += share[k]


@compiled
def _decay(x: np.float32) -> np.float32:
    """exp(−x), as the 16th power of a short series: good to 0.5% up to 4, and it vectorises."""
    t = min(x, np.float32(20)) * np.float32(1 / 16)
    value = np.float32(1) + t * (np.float32(1) + t * (np.float32(1 / 2) + t * np.float32(1 / 6)))
    for _ in range(4):
        value *= value
    return np.float32(1) / value
