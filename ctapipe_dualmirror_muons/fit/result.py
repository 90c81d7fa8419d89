"""Step 6: from the fitted ring and the impact's posterior to numbers with errors."""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .arithmetic import invert, spread_about, weighted_mean
from .band import N_PARAMETERS, RADIUS, SCALE, WIDTH, X, Y, at_pixels, coverage
from .distortion import shape_evidence
from .impact import Cloud, densest_point, mean_light, posterior, sum_sectors, weigh
from .levels import Levels, ring_levels
from .pupil import Pupil
from .ring_fit import MAX_WIDTH, RingModel, n_outliers
from .search import Ring

#: The ring's, and the impact's x and y.
_N_FITTED = N_PARAMETERS + 2
#: The configured Fano factor counts as much as this many bright pixels.
_PRIOR_PIXELS = 10.0
#: The posterior is smoothed over this many mirror radii before its peak is taken as the impact.
_PEAK_WIDTH = 0.08
#: Beyond this share, a correction of second order means nothing.
_MAX_WIDTH_BIAS = 0.5


class Goodness(NamedTuple):
    #: Of the pixels that the ring touches.
    reduced_chi2: float
    #: Of the ring against the noise alone, in standard deviations.
    significance: float
    #: -ln L, with a Gaussian for each pixel.
    cost: float
    n_outliers: int


class MuonFit(NamedTuple):
    """Each ``_err`` is one standard deviation. That of a point holds x's and y's."""

    converged: bool
    ring: Ring
    ring_err: Ring
    width_at_limit: bool
    #: In the plane of the pupil's rasters.
    impact: complex
    impact_err: complex
    #: p.e. per radian of ring and metre of the light table: the efficiency, up to a constant.
    scale: float
    scale_err: float
    #: The share that fitting the width adds to the light: to ``prediction``, but not to ``scale``.
    width_bias: float
    levels: Levels
    goodness: Goodness
    #: The camera's indices of the band's pixels, and the charge that the model expects in each.
    pixels: np.ndarray
    prediction: np.ndarray
    #: False for those that were set aside as outliers.
    kept: np.ndarray


@compiled
def failure(ring: Ring) -> MuonFit:
    nan, nowhere = np.nan, complex(np.nan, np.nan)
    return MuonFit(
        converged=False,
        ring=ring,
        ring_err=Ring(nowhere, nan, nan),
        width_at_limit=False,
        impact=nowhere,
        impact_err=nowhere,
        scale=nan,
        scale_err=nan,
        width_bias=nan,
        levels=Levels(nan, nan, nan, nan, nan, nan),
        goodness=Goodness(nan, nan, nan, 0),
        pixels=np.empty(0, np.int32),
        prediction=np.empty(0),
        kept=np.empty(0, np.bool_),
    )


@compiled
def summarise(
    model: RingModel,
    cloud: Cloud,
    outward: np.ndarray,
    pupil: Pupil,
    table: np.ndarray,
    blur: float,
    fano: float,
    move: bool,
    shape_weight: float,
) -> MuonFit:
    """Weigh the impacts once more, with the pixels' real scatter and the ring's shape, and average.

    ``outward`` is each cell's `Distortion.outward`. ``table`` and ``blur`` are the search's.
    """
    measured_fano = _measured_fano(model, fano)
    weigh(cloud, sum_sectors(model, measured_fano))
    shape = shape_evidence(model, measured_fano, outward)
    for k in range(len(cloud.x) if move else 0):
        cloud.density[k] += shape_weight * shape.log_likelihood[k]
    weights = posterior(cloud)

    prediction = at_pixels(model.band, mean_light(cloud, weights))
    for k in range(len(prediction)):
        prediction[k] *= model.seen[SCALE, k]
    goodness = _goodness(model, prediction, fano)

    covariance, fano_ratio = invert(model.information), measured_fano / fano
    ring, ring_err = _mean_ring(model.ring, covariance, fano_ratio, shape.shifts, weights, move)
    impact, impact_err = _peak_impact(cloud, weights, _PEAK_WIDTH * pupil.radius)
    # The cells' errors hold for a known ring. Its being fitted adds this.
    from_ring = max(covariance[SCALE, SCALE] - 1 / model.information[SCALE, SCALE], 0.0)
    scale, scale_err = _mean_scale(cloud, weights, from_ring * fano_ratio)
    bias = _width_bias(model, covariance, fano) * fano_ratio

    errors = abs(ring_err.centre) + ring_err.radius + ring_err.width + abs(impact_err) + scale_err
    is_sane = np.isfinite(errors + goodness.reduced_chi2) and abs(bias) < _MAX_WIDTH_BIAS
    return MuonFit(
        converged=model.converged and is_sane,
        ring=ring,
        ring_err=ring_err,
        width_at_limit=ring.width > 0.99 * MAX_WIDTH * ring.radius,
        impact=impact,
        impact_err=impact_err,
        scale=scale / (1 + bias),
        scale_err=scale_err / (1 + bias),
        width_bias=bias,
        levels=ring_levels(model, cloud, weights, table, pupil, blur),
        goodness=goodness,
        pixels=model.band.pixels,
        prediction=prediction,
        kept=model.band.kept,
    )


@compiled
def _measured_fano(model: RingModel, fano: float) -> float:
    """The scatter of the bright pixels about the model, so that errors follow the data."""
    band, extra_chi2, n_bright = model.band, 0.0, 0.0
    for k, light in enumerate(model.light):
        if band.kept[k]:
            mean = light * model.seen[SCALE, k]
            variance = band.noise2[k] + fano * mean
            share = fano * mean / variance
            extra_chi2 += share * ((band.charge[k] - mean) ** 2 / variance - 1)
            n_bright += share * share
    # Each fitted parameter absorbs one pixel's worth of scatter.
    return fano * min(max(1 + (extra_chi2 + _N_FITTED) / (n_bright + _PRIOR_PIXELS), 0.5), 10.0)


@compiled
def _mean_ring(
    ring: Ring,
    covariance: np.ndarray,
    fano_ratio: float,
    shifts: np.ndarray,
    weights: np.ndarray,
    move: bool,
) -> tuple[Ring, Ring]:
    """The ring's posterior mean, and its errors: those at a known impact, and the cells' spread."""
    shift, error = np.zeros(N_PARAMETERS), np.empty(N_PARAMETERS)
    for a in range(N_PARAMETERS):
        variance = covariance[a, a] * fano_ratio
        if move and a < len(shifts):
            shift[a] = weighted_mean(shifts[a], weights)
            variance += spread_about(shifts[a], weights, shift[a])
        error[a] = np.sqrt(variance)
    return (
        Ring(ring.centre + complex(shift[X], shift[Y]), ring.radius + shift[RADIUS], ring.width),
        Ring(complex(error[X], error[Y]), error[RADIUS], error[WIDTH] * ring.width),
    )


@compiled
def _peak_impact(cloud: Cloud, weights: np.ndarray, smoothing: float) -> tuple[complex, complex]:
    """The posterior's peak, and the rms distance of all its weight from there."""
    impact = densest_point(cloud, weights, smoothing)
    within_cells = spread_about(cloud.size, weights, 0.0) / 12
    x_err = np.sqrt(spread_about(cloud.x, weights, impact.real) + within_cells)
    y_err = np.sqrt(spread_about(cloud.y, weights, impact.imag) + within_cells)
    return impact, complex(x_err, y_err)


@compiled
def _mean_scale(cloud: Cloud, weights: np.ndarray, from_ring: float) -> tuple[float, float]:
    """The scale's harmonic mean, and its error: that within each cell, and the cells' spread.

    That is the light over the mean track length. The plain mean would be high by the relative
    variance of the track length, which grows as the rings get fainter.
    """
    inverse = 0.0
    for k, weight in enumerate(weights):
        inverse += weight / cloud.scale[k]
    scale = 1 / inverse
    relative = weighted_mean(cloud.variance, weights) + from_ring
    return scale, np.sqrt(spread_about(cloud.scale, weights, scale) + relative * scale**2)


@compiled
def _width_bias(model: RingModel, covariance: np.ndarray, fano: float) -> float:
    """The relative bias of the fitted light that comes from fitting the width too.

    It is the second-order bias of a nonlinear fit, -C Σ ∂μ tr(C ∂²μ) / (2 variance), and the pull
    of the width's prior. Of the second derivatives only the width's counts: those by the position
    look like a wider ring, and so bias the width alone.
    """
    band, ring, seen, nudge = model.band, model.ring, model.seen, 0.01
    nudged = Ring(ring.centre, ring.radius, ring.width * np.exp(nudge))
    wider = coverage(band, nudged, at_pixels(band, model.offsets))
    total = 0.0
    for k, light in enumerate(model.light):
        slope = 0.0
        for a in range(N_PARAMETERS):
            slope += covariance[SCALE, a] * seen[a, k]
        curvature = (wider[WIDTH, k] - seen[WIDTH, k]) / nudge
        variance = band.noise2[k] + fano * light * seen[SCALE, k]
        total += band.kept[k] * light**2 * slope * curvature / variance
    return covariance[SCALE, WIDTH] - 0.5 * covariance[WIDTH, WIDTH] * total


@compiled
def _goodness(model: RingModel, prediction: np.ndarray, fano: float) -> Goodness:
    """The significance is a matched filter's: Σ μ q / noise², over the root of Σ μ² / noise²."""
    band = model.band
    chi2 = cost = signal = spread = 0.0
    n_touched = 0
    for k, mean in enumerate(prediction):
        if band.kept[k]:
            variance = band.noise2[k] + fano * mean
            square = (band.charge[k] - mean) ** 2 / variance
            cost += 0.5 * (square + np.log(2 * np.pi * variance))
            signal += mean * band.charge[k] / band.noise2[k]
            spread += mean**2 / band.noise2[k]
            if model.seen[SCALE, k] ** 2 > 0.01**2 * band.area[k]:
                chi2 += square
                n_touched += 1
    reduced_chi2 = chi2 / (n_touched - _N_FITTED) if n_touched > _N_FITTED else np.nan
    return Goodness(reduced_chi2, signal / np.sqrt(spread), cost, n_outliers(band))
