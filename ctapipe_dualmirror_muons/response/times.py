"""Each pixel's time offset. A muon's light arrives at once, at a time that is fitted for each ring.

The fit is Huber's M-estimate (Huber 1964), by reweighted least squares, with a scatter that the
residuals give as a function of the charge. Tukey's median polish first takes out the wild times,
which would inflate that scatter.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from ..fit.result import MuonFit
from .shrinkage import Estimate, PixelEstimate, module_means, shrink_pixels

#: One pixel's pulse in one ring.
HIT = np.dtype([("ring", "i4"), ("pixel", "i4"), ("time", "f4"), ("charge", "f4")])
#: In ns, for `shrink_pixels`.
USUAL_SPREAD = 1.0

#: A pulse's time counts if the ring predicts so many p.e., and it has so many p.e. and σ.
_MIN_PREDICTION, _MIN_CHARGE, _MIN_SIGMA = 1.0, 2.0, 3.0
_MIN_HITS_IN_A_RING, _MIN_HITS = 4, 100
#: In ns. Times that scatter less are placeholders, and those that scatter more are random.
_SCATTER_RANGE = (0.01, 3.0)
#: Huber's constant, in standard deviations. It keeps 96% of the efficiency for Gaussian times.
_HUBER_SIGMA = 1.5
#: In ns, of a pixel without a pulse.
_UNLIT_ERROR = 1000.0
_N_CHARGE_BINS = 8
_MAX_STEPS, _CONVERGED = 20, 0.05
#: A pixel's or a module's times say nothing if so many are all equal, or mostly so many σ off.
_MIN_ERRATIC_HITS, _ERRATIC_SIGMA = 10, 3.0
#: In σ of all pulses. The faintest scatter twice as much, and so keep their own 4 σ.
_WILD_SIGMA = 8.0
#: In ns. Times that are rounded to a sample can agree exactly.
_MIN_POLISHED_SCATTER = 0.5
#: In ns. A pulse that is farther off lies outside any charge window, so it is not the ring's.
_MAX_OFFSET = 30.0
#: The fewest times whose median withstands a wild one.
_MIN_FOR_A_MEDIAN = 3


class Times(NamedTuple):
    """In ns, with the mean 0. Positive is late."""

    offsets: PixelEstimate
    #: Each pixel's error before the shrinking.
    own_error: np.ndarray
    #: True for the pixels whose times are stuck or random, and were left out.
    erratic: np.ndarray


def ring_hits(
    ring: int, fit: MuonFit, charges: np.ndarray, noise: np.ndarray, peak_times: np.ndarray
) -> np.ndarray:
    """The pulses of one ring that have a useful time."""
    pixels = fit.pixels[fit.kept & (fit.prediction > _MIN_PREDICTION)]
    bright = charges[pixels] > np.maximum(_MIN_CHARGE, _MIN_SIGMA * noise[pixels])
    pixels = pixels[bright & np.isfinite(peak_times[pixels])]
    hits = np.empty(len(pixels), HIT)
    hits["ring"], hits["pixel"] = ring, pixels
    hits["time"], hits["charge"] = peak_times[pixels], charges[pixels]
    return hits if len(hits) >= _MIN_HITS_IN_A_RING else hits[:0]


def solve_times(hits: np.ndarray, module: np.ndarray) -> Times | None:
    """The offsets of the pixels of these modules. None if the peak times say nothing."""
    groups = np.arange(len(module)), module
    erratic = np.any([_is_stuck(hits, group) for group in groups], axis=0)
    hits = hits[~erratic[hits["pixel"]]]
    if len(hits) < _MIN_HITS:
        return None
    off = _polished(hits, module)
    for group in groups:
        erratic |= _mostly(off > _ERRATIC_SIGMA, hits, group, _MIN_ERRATIC_HITS)
    # The one time that is a random pixel's median is no better than its others.
    unusable = erratic | _mostly(off > _WILD_SIGMA, hits, groups[0], 1)
    times = _solve(hits[(off <= _WILD_SIGMA) & ~unusable[hits["pixel"]]], module)
    return None if times is None else times._replace(erratic=erratic)


def _is_stuck(hits: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each pixel, whether the times of its ``group`` are all the same."""
    own, n_groups = group[hits["pixel"]], group.max() + 1
    n, example = np.bincount(own, minlength=n_groups), np.zeros(n_groups, hits["time"].dtype)
    example[own] = hits["time"]
    n_others = np.bincount(own, hits["time"] != example[own], n_groups)
    return ((n >= _MIN_ERRATIC_HITS) & (n_others == 0))[group]


def _mostly(holds: np.ndarray, hits: np.ndarray, group: np.ndarray, min_hits: int) -> np.ndarray:
    """For each pixel, whether something ``holds`` for most hits of its ``group``."""
    own, n_groups = group[hits["pixel"]], group.max() + 1
    n = np.bincount(own, minlength=n_groups)
    return ((n >= min_hits) & (2 * np.bincount(own, holds, n_groups) > n))[group]


def _polished(hits: np.ndarray, module: np.ndarray) -> np.ndarray:
    """How far each time is from the medians of its ring and its pixel, in standard deviations."""
    ring, pixel, offsets = hits["ring"], hits["pixel"], np.zeros(len(module))
    has_median = np.bincount(pixel, minlength=len(module)) >= _MIN_FOR_A_MEDIAN
    for _ in range(2):
        late = hits["time"] - _medians(hits["time"] - offsets[pixel], ring, ring.max() + 1)[ring]
        of_modules = _medians(late, module[pixel], module.max() + 1)[module]
        offsets = np.where(has_median, _medians(late, pixel, len(module)), of_modules)
        offsets[abs(offsets) > _MAX_OFFSET] = 0
    off = abs(late - offsets[pixel])
    # 68% of a Gaussian lie within 1 σ.
    return off / max(np.quantile(off, 0.68), _MIN_POLISHED_SCATTER)


def _medians(values: np.ndarray, group: np.ndarray, n_groups: int) -> np.ndarray:
    """0 for an empty group."""
    medians, present = np.zeros(n_groups), np.unique(group)
    medians[present] = ndimage.median(values.astype(float), group, present)
    return medians


def _solve(hits: np.ndarray, module: np.ndarray) -> Times | None:
    if len(hits) < _MIN_HITS:
        return None
    ring, pixel = np.unique(hits["ring"], return_inverse=True)[1], hits["pixel"].astype(int)
    edges = np.quantile(hits["charge"], np.linspace(0, 1, _N_CHARGE_BINS + 1)[1:-1])
    charge_bin = np.unique(np.digitize(hits["charge"], edges), return_inverse=True)[1]
    offsets, weights, n_fitted = np.zeros(len(module)), np.ones(len(hits)), 0.0
    for _ in range(_MAX_STEPS):
        residuals = _less_ring_times(hits["time"] - offsets[pixel], ring, weights)
        # From the mean distance, which also holds for times that are rounded.
        by_charge = module_means(abs(residuals), charge_bin, np.ones(len(hits))) * np.sqrt(
            np.pi / 2
        )
        if by_charge.min() < _SCATTER_RANGE[0]:
            return None
        sigma = by_charge[charge_bin]
        weights = 1 / (sigma * np.maximum(sigma, abs(residuals) / _HUBER_SIGMA))
        residuals = _less_ring_times(residuals, ring, weights)
        slope = np.average(abs(residuals) < _HUBER_SIGMA * sigma, weights=weights)
        times = _step(offsets, ring, pixel, module, residuals / slope, weights, n_fitted)
        value, error = times.offsets.pixels
        moved, offsets = np.max(abs(value - offsets) / times.own_error), value
        n_fitted = float(np.minimum(error / times.own_error, 1) @ (error / times.own_error))
        if moved < _CONVERGED:
            break
    return times if by_charge.min() < _SCATTER_RANGE[1] else None


def _less_ring_times(times: np.ndarray, ring: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return times - module_means(times, ring, weights)[ring]


def _step(
    offsets: np.ndarray,
    ring: np.ndarray,
    pixel: np.ndarray,
    module: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
    n_fitted: float,
) -> Times:
    """Newton's step, in which the rings' times follow. ``n_fitted`` offsets have taken scatter."""
    n_pixels, n_modules, in_ring = len(module), module.max() + 1, np.bincount(ring, weights)
    score = np.bincount(pixel, weights * residuals, n_pixels)
    curvature = np.bincount(pixel, weights * (1 - weights / in_ring[ring]), n_pixels)
    curvature += _UNLIT_ERROR**-2
    links = csr_array((weights, (ring, module[pixel])), shape=(len(in_ring), n_modules))
    joint = np.diag(links.sum(axis=0)) - (links.T @ (links / in_ring[:, None])).toarray()
    # The rings' times take up a common offset, which this pins.
    total = np.bincount(module, curvature)
    joint += np.outer(total, total) / total.sum() + np.diag(np.bincount(module)) / _UNLIT_ERROR**2
    covariance = np.linalg.inv(joint)

    dispersion = np.sum((weights * residuals) ** 2) / curvature.sum()
    dispersion /= max(1 - n_fitted / (len(ring) - len(in_ring)), 0.2)
    levels = module_means(offsets, module, curvature) + covariance @ np.bincount(module, score)
    information = curvature / dispersion
    shrunk = shrink_pixels(
        offsets + score / curvature,
        information,
        module,
        levels,
        covariance * dispersion,
        USUAL_SPREAD,
    )
    mean = shrunk.pixels.value.mean()
    centred = PixelEstimate(*(Estimate(value - mean, error) for value, error in shrunk))
    return Times(centred, information**-0.5, np.zeros(n_pixels, bool))
