"""Fit ring, impact and light together, by turns."""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .band import Band, at_pixels, select_band
from .camera import Camera
from .distortion import bend_light, cell_offsets, mean_offsets, shape_evidence
from .image import Image, nth_largest
from .impact import densest_point, mean_light, posterior, search_impact, sum_sectors, weigh
from .pupil import Pupil
from .ring_fit import MAX_WIDTH, factor_bias, invert, model_fit, residual, rough_fit
from .search import Ring

_MIN_PIXELS = 15
#: The configured Fano factor counts as much as this many bright pixels.
_PRIOR_PIXELS = 10.0
#: The posterior is smoothed over this many mirror radii before its peak is taken as the impact.
_PEAK_WIDTH = 0.08


class MuonFit(NamedTuple):
    converged: bool
    ring: Ring
    #: In the plane of the pupil's rasters.
    impact: complex
    #: p.e. per radian of ring and metre of the light table.
    scale: float
    #: Of the centre's x and y, the radius, the width, the impact's x and y, and the scale.
    errors: np.ndarray
    reduced_chi2: float
    #: Of the ring against the noise alone, in standard deviations.
    significance: float
    #: -ln L, with a Gaussian for each pixel.
    cost: float
    n_outliers: int
    width_at_limit: bool
    #: The pixels of the band, and the charge that the model expects in them.
    pixels: np.ndarray
    prediction: np.ndarray


@compiled
def fit_muon(
    camera: Camera,
    image: Image,
    ring: Ring,
    pupil: Pupil,
    table: np.ndarray,
    fano: float,
    move: bool,
    shape_weight: float,
) -> MuonFit:
    """Start from ``ring``, whose centre and radius stay as they are unless ``move`` is set.

    ``shape_weight`` is the power with which the ring's distortion enters the impact's likelihood.
    """
    n_sectors = len(table)
    band = select_band(camera, image, ring, n_sectors)
    if len(band.x) < _MIN_PIXELS:
        return failure(ring)
    ring, seen, light = rough_fit(band, ring, n_sectors, fano, move)
    # A photon's azimuth is blurred by its pixel, the ring's width and the sector.
    sector = 2 * np.pi * ring.radius / n_sectors
    blur = (camera.pixel_size**2 / 12 + ring.width**2) / sector**2 + 1 / 12

    for attempt in range(2):
        sectors = sum_sectors(band, seen[0], light, n_sectors, fano)
        cloud = search_impact(table, pupil, sectors, blur)
        if len(cloud.x) == 0:
            return failure(ring)
        distortions = np.zeros(cloud.light.shape, np.float32)
        if move:
            both = cell_offsets(table, pupil, ring, cloud)
            bend_light(cloud.light, both, ring.radius)
            weigh(cloud, sectors)
            distortions = both[0]
        weights = posterior(cloud)
        offsets = mean_offsets(distortions, cloud, weights)
        before = ring
        band = select_band(camera, image, ring, n_sectors)
        if len(band.x) < _MIN_PIXELS:
            return failure(ring)
        profile = mean_light(cloud, weights)
        _set_aside_glare(band, profile, fano)
        ring, seen, light, information, converged = model_fit(
            band, ring, profile, offsets, fano, move
        )
        moved = abs(ring.centre - before.centre) + abs(ring.radius - before.radius)
        if not np.isfinite(moved):
            return failure(before)
        n_outliers = 0
        for kept in band.kept:
            n_outliers += not kept
        # The search is repeated if it saw an outlier, or a ring that lay elsewhere.
        if attempt == 1 or (n_outliers == 0 and moved < 0.1 * ring.radius and converged):
            break

    measured = _measured_fano(band, seen[0], light, fano)
    weigh(cloud, sum_sectors(band, seen[0], light, n_sectors, measured))
    shape = shape_evidence(band, seen, light, measured, distortions, offsets)
    for k in range(len(cloud.x)):
        cloud.density[k] += shape_weight * shape[3, k] if move else 0.0
    weights = posterior(cloud)
    prediction = at_pixels(band, mean_light(cloud, weights))
    for k in range(len(prediction)):
        prediction[k] *= seen[0, k]
    reduced_chi2, significance, cost = _goodness(band, seen[0], prediction, fano)

    # The ring's errors at a known impact, and then what the impact's uncertainty adds.
    covariance, errors, shift = invert(information), np.empty(7), np.zeros(3)
    for a in range(4):
        errors[a] = covariance[a, a] * measured / fano
        if a < 3 and move:
            shift[a] = _mean(shape[a], weights)
            errors[a] += _spread(shape[a], weights, shift[a])
    errors[3] *= ring.width**2
    bias = factor_bias(band, ring, offsets, seen, light, covariance, fano) * measured / fano
    ring = Ring(ring.centre + complex(shift[0], shift[1]), ring.radius + shift[2], ring.width)

    impact = densest_point(cloud, weights, _PEAK_WIDTH * pupil.radius)
    errors[4] = _spread(cloud.x, weights, impact.real) + _spread(cloud.size, weights, 0.0) / 12
    errors[5] = _spread(cloud.y, weights, impact.imag) + _spread(cloud.size, weights, 0.0) / 12
    scale = _mean(cloud.scale, weights)
    from_ring = max(covariance[4, 4] - 1 / information[4, 4], 0.0) * measured / fano
    relative = _mean(cloud.variance, weights) + from_ring
    errors[6] = (_spread(cloud.scale, weights, scale) + relative * scale**2) / (1 + bias) ** 2
    for a in range(7):
        errors[a] = np.sqrt(errors[a])
    return MuonFit(
        converged and np.isfinite(errors.sum() + reduced_chi2),
        ring,
        impact,
        scale / (1 + bias),
        errors,
        reduced_chi2,
        significance,
        cost,
        n_outliers,
        ring.width > 0.99 * MAX_WIDTH * ring.radius,
        band.pixels,
        prediction,
    )


@compiled
def failure(ring: Ring) -> MuonFit:
    nan = np.nan
    errors, pixels = np.full(7, nan), np.empty(0, np.int32)
    impact = complex(nan, nan)
    return MuonFit(False, ring, impact, nan, errors, nan, nan, nan, 0, False, pixels, np.empty(0))


@compiled
def _set_aside_glare(band: Band, profile: np.ndarray, fano: float) -> None:
    """Keep pixels brighter than any part of the ring out of the first step."""
    brightest = nth_largest(profile, 1)
    for k in range(len(band.x)):
        ceiling = brightest * np.sqrt(2 * band.area[k])
        band.kept[k] = residual(band.charge[k], ceiling, band.noise2[k], fano) < 4


@compiled
def _measured_fano(band: Band, length: np.ndarray, light: np.ndarray, fano: float) -> float:
    """The scatter of the bright pixels about the model, so that errors follow the data."""
    excess = n_bright = 0.0
    for k in range(len(length)):
        if band.kept[k]:
            mean = light[k] * length[k]
            variance = band.noise2[k] + fano * mean
            share = fano * mean / variance
            excess += share * ((band.charge[k] - mean) ** 2 / variance - 1)
            n_bright += share * share
    # The seven parameters each absorb one pixel's worth of scatter.
    return fano * min(max(1 + (excess + 7) / (n_bright + _PRIOR_PIXELS), 0.5), 10.0)


@compiled
def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    for k in range(len(weights)):
        total += weights[k] * values[k]
    return total


@compiled
def _spread(values: np.ndarray, weights: np.ndarray, centre: float) -> float:
    total = 0.0
    for k in range(len(weights)):
        total += weights[k] * (values[k] - centre) ** 2
    return total


@compiled
def _goodness(
    band: Band, length: np.ndarray, prediction: np.ndarray, fano: float
) -> tuple[float, float, float]:
    """The reduced χ² of the pixels that the ring touches, the significance, and -ln L."""
    chi2 = cost = signal = spread = 0.0
    n = 0
    for k in range(len(length)):
        if band.kept[k]:
            variance = band.noise2[k] + fano * prediction[k]
            square = (band.charge[k] - prediction[k]) ** 2 / variance
            cost += 0.5 * (square + np.log(2 * np.pi * variance))
            signal += prediction[k] * band.charge[k] / band.noise2[k]
            spread += prediction[k] ** 2 / band.noise2[k]
            if length[k] ** 2 > 0.01**2 * band.area[k]:
                chi2 += square
                n += 1
    return (chi2 / (n - 7) if n > 7 else np.nan), signal / np.sqrt(spread), cost
