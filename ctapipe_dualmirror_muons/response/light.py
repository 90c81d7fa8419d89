"""Solve for the pixels' efficiencies and the facets' reflectivities together, by Newton's method.

Modules and facets have their full covariance. Within a module the pixels count as independent. The
first steps take a few of the rings, so that the whole run is seldom gone through twice.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import median_abs_deviation

from ..engine.faulty_pixels import BLIND, NO_FAULT
from ..fit.faults import MIN_TRUSTED
from ..fit.muon_fit import FitOptions
from ..fit.pupil import with_reflectivities
from .chords import make_chords
from .evidence import Layout, Sums, Trial, add_rings, empty_sums
from .shrinkage import Estimate, PixelEstimate, module_means, shrink_parts, shrink_pixels
from .store import Batch, RingStore

#: Of efficiencies and reflectivities, for `shrink_parts`.
USUAL_SPREAD = 0.1

#: The first steps take at least so many rings, and each later stage so many times more.
_FIRST_RINGS, _GROWTH = 1000, 3
_MAX_STEPS_IN_A_STAGE = 6
#: In standard deviations, for blocks and for pixels. A step misses by about a tenth of its length.
_SHORT_STEP, _SHORT_PIXEL_STEP = 4.0, 6.0
#: The likelihood is expanded about at least this response, as its slopes divide by it.
_MIN_RESPONSE = 0.02
#: The rings' scales are never taken to agree better: that of a slow muon is 1% off.
_MIN_SCATTER = 0.04
#: Of a pixel that no ring has touched.
_UNLIT_ERROR = 100.0
#: The error of a facet's modelled light, as a share of the mean facet's. It is the size of what
#: remains against traced photons, most of all behind the secondary. More rings do not lessen it.
_MODEL_ERROR = 0.006
#: That holds for the SST's 18 facets. The raster is no finer for a mirror with more, so each of
#: those misses as much of the whole mirror's light: the built SCT's inner ones read 2% high.
_MOST_FACETS = 18
_FANO_RANGE = (0.5, 10.0)

log = logging.getLogger(__name__)


class Light(NamedTuple):
    """Responses with the mean 1, which for the pixels is that of the working ones."""

    efficiency: PixelEstimate
    reflectivity: Estimate
    #: The errors before the shrinking.
    own_pixel_error: np.ndarray
    own_facet_error: np.ndarray
    #: The variance of each pixel's light about its mean, over what a steady pixel has.
    dispersion: np.ndarray
    #: The facets' mean reflectivity, each weighted with the light that it gathers.
    lit_mean: float
    converged: bool


def solve_light(
    store: RingStore, module: np.ndarray, n_facets: int, progress: Callable[[int], Any]
) -> Light:
    """The response that explains the stored rings. ``progress`` gets numbers of fitted rings."""
    model, faults = store.fitter.model, store.faults()
    primary, options = model.geometry.primary, model.options
    layout = Layout(
        model.camera, model.pupil, make_chords(model.pupil, primary), module, int(module.max()) + 1
    )
    start = np.where(faults == BLIND, MIN_TRUSTED / 2, 1.0)
    trial = Trial(start, np.ones(n_facets), float(np.median(store.scales)), USUAL_SPREAD)
    n_stages = 1 + max(int(np.log(store.n_sound / _FIRST_RINGS) / np.log(_GROWTH)), 0)
    is_first = True
    for stride in _GROWTH ** np.arange(n_stages)[::-1]:
        for _ in range(_MAX_STEPS_IN_A_STAGE):
            layout = layout._replace(
                pupil=with_reflectivities(model.pupil, primary, trial.reflectivity)
            )
            sums, scales = _gather(store, partial(_score, layout, trial, options, stride), progress)
            light, level = _step(trial, sums, module, np.isin(faults, [NO_FAULT, BLIND]))
            trial, options = _next_trial(trial, light, level, scales), _with_scatter(options, sums)
            log.debug("Step with stride %d: %s, %s", stride, trial[2:], options)
            # The first step has only guesses of the scatters.
            if light.converged and not is_first:
                break
            is_first = False
    return light


def _score(
    layout: Layout, trial: Trial, options: FitOptions, stride: int, batch: Batch
) -> tuple[Sums, np.ndarray]:
    chosen = np.flatnonzero(batch.sound)[::stride]
    frames, starts = batch.stack.take(chosen).frames, batch.starts[chosen]
    sums = empty_sums(len(layout.module), layout.n_modules, len(trial.reflectivity))
    return sums, add_rings(layout, trial, options, frames, starts, sums)


def _gather(
    store: RingStore,
    score: Callable[[Batch], tuple[Sums, np.ndarray]],
    progress: Callable[[int], Any],
) -> tuple[Sums, np.ndarray]:
    total, scales = None, []
    for sums, own in store.map(score):
        total = sums if total is None else Sums(*map(np.add, total, sums))
        scales.append(own[np.isfinite(own).all(axis=1)])
        progress(len(own))
    assert total is not None
    return total, np.concatenate(scales)


def _step(trial: Trial, sums: Sums, module: np.ndarray, usable: np.ndarray) -> tuple[Light, float]:
    """The shrunk response after one step, and the factor that its means had."""
    modules, facets = slice(module.max() + 1), slice(module.max() + 1, None)
    curvature = sums.pixel_information + _UNLIT_ERROR**-2
    inverse = _block_inverse(sums.block_information, facets)
    change = inverse @ sums.block_score
    # Errors follow the scatter of the rings, if that is more than the model's.
    excess = _ratio(sums.block_squares, np.diag(sums.block_information))
    covariance = inverse * max(excess, 1.0)
    information = curvature / _ratio(sums.pixel_squares, curvature)

    efficiency = shrink_pixels(
        trial.efficiency + sums.pixel_score / curvature,
        information,
        module,
        module_means(trial.efficiency, module, curvature) + change[modules],
        covariance[modules, modules],
        USUAL_SPREAD,
    )
    reflectivity = shrink_parts(
        trial.reflectivity + change[facets], covariance[facets, facets], USUAL_SPREAD
    )
    value = efficiency.pixels.value
    working = usable & (value > MIN_TRUSTED * np.median(value))
    pixel_mean, facet_mean = value[working].mean(), reflectivity.value.mean()
    efficiency = PixelEstimate(*(_divided(part, pixel_mean) for part in efficiency))
    reflectivity = _with_model_error(_divided(reflectivity, facet_mean), sums.facet_light)

    errors, pixel_errors = np.sqrt(np.diag(covariance)), information**-0.5
    moved = np.maximum(efficiency.pixels.value, _MIN_RESPONSE) - trial.efficiency
    turned = np.maximum(reflectivity.value, _MIN_RESPONSE) - trial.reflectivity
    blocks_moved = np.concatenate([module_means(moved, module, curvature), turned])
    is_short = np.all(abs(blocks_moved) < _SHORT_STEP * errors) and np.all(
        abs(moved) < _SHORT_PIXEL_STEP * pixel_errors
    )
    lit_mean = float(np.average(reflectivity.value, weights=sums.facet_light + 1e-12))
    dispersion = sums.pixel_squares / curvature / _ratio(sums.pixel_squares, curvature)
    own_errors = pixel_errors, errors[facets]
    light = Light(efficiency, reflectivity, *own_errors, dispersion, lit_mean, bool(is_short))
    return light, pixel_mean * facet_mean


def _block_inverse(information: np.ndarray, facets: slice) -> np.ndarray:
    """Brighter facets look like better modules, so the facets' weighted mean is pinned."""
    scales, axes = np.linalg.eigh(information)
    # A few rings can curve the wrong way, and what none has lit is known to be about 1.
    information = axes * (abs(scales) + 1) @ axes.T
    pin = np.zeros(len(information))
    pin[facets] = np.diag(information)[facets]
    return np.linalg.inv(information + 100 * np.outer(pin, pin) / pin.sum())


def _ratio(squares: np.ndarray, information: np.ndarray) -> float:
    """The scores' variance over their information. 1 without any ring."""
    return float((squares.sum() + 1) / (abs(information).sum() + 1))


def _divided(estimate: Estimate, mean: float) -> Estimate:
    return Estimate(np.maximum(estimate.value, 0) / mean, estimate.error / mean)


def _with_model_error(reflectivity: Estimate, light: np.ndarray) -> Estimate:
    missed = _MODEL_ERROR * max(light.mean(), light.sum() / _MOST_FACETS)
    floor = np.minimum(missed / (light + 1e-12), USUAL_SPREAD)
    return Estimate(reflectivity.value, np.hypot(reflectivity.error, floor))


def _next_trial(trial: Trial, light: Light, level: float, scales: np.ndarray) -> Trial:
    off, variance = scales.T
    spread2 = (
        median_abs_deviation(off, scale="normal") ** 2 - np.median(variance) if len(off) else 0
    )
    return Trial(
        np.maximum(light.efficiency.pixels.value, _MIN_RESPONSE),
        np.maximum(light.reflectivity.value, _MIN_RESPONSE),
        float(trial.scale * level),
        float(np.sqrt(max(spread2, _MIN_SCATTER**2))),
    )


def _with_scatter(options: FitOptions, sums: Sums) -> FitOptions:
    """With the Fano factor that the charges show: a posterior that is too wide deepens faults."""
    fano = options.fano * _ratio(sums.pixel_squares, sums.pixel_information)
    return options._replace(fano=float(np.clip(fano, *_FANO_RANGE)))
