"""What rings say of a trial response: the slope and the curvature of their likelihood.

A pixel expects efficiency × scale × Σ reflectivity × light of that facet. Each ring's impact and
scale are summed over, because the best impact would absorb a dark facet, and the best scale a dim
module. The slope is then the posterior mean of the slope at a known impact and scale. The curvature
is that at known ones, less the posterior variance of the slope.

Rings must not be chosen by their fitted impact, which moves with the facets: that reads the inner
ones 5% low. Instead each impact of the posterior counts by a weight that ends at the mirror's rim,
within which nearly every ring is found. As the weight goes by the true impact, it brings no bias.

This is compiled when the first calibration runs, and not with the fit.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from ..fit.arithmetic import invert, spread_about, weighted_mean
from ..fit.band import SCALE, Band, at_pixels, coverage, select_band
from ..fit.camera import Camera
from ..fit.distortion import bend_light, cell_offsets
from ..fit.faults import MIN_TRUSTED
from ..fit.image import Image
from ..fit.impact import Cloud, cells_at, posterior, sum_sectors, weigh
from ..fit.light_table import exact_table
from ..fit.muon_fit import FitOptions, settle
from ..fit.pipeline import Frames, prepare_frame
from ..fit.pupil import Pupil
from ..fit.ring_fit import OUTLIER_SIGMA, RingModel, residual
from ..fit.search import Ring
from ..fit.surround import subtract_baseline
from .chords import Chords, split_by_facet
from .weights import even_noise

#: A ring whose scale lies more standard deviations from the others' is hardly tied to them.
_ODD_SCALE = 3.0
#: In mirror radii, where an impact's weight begins to fall, and where it is zero.
_FULL, _NONE = 0.8, 1.05
#: In sectors². A cloud's light is blurred over a sector, which a pixel's is not, and interpolation
#: blurs it again. Left in, that would deepen a dark facet.
_EXCESS_BLUR = 1 / 12 + 1 / 6
#: What is shared out among the facets.
_LIGHT, _SCORE = range(2)


class Trial(NamedTuple):
    """A response, and what else the rings share."""

    efficiency: np.ndarray
    reflectivity: np.ndarray
    #: The rings' `MuonFit.scale`, and by which share it truly differs between them.
    scale: float
    scatter: float


class Layout(NamedTuple):
    """A telescope as the trial has it. Its blocks are its modules, and then its facets."""

    camera: Camera
    pupil: Pupil
    chords: Chords
    #: Each pixel's.
    module: np.ndarray
    n_modules: int


class Sums(NamedTuple):
    """Over rings. A score is a slope of ln L, and an information its negative curvature."""

    pixel_score: np.ndarray
    pixel_information: np.ndarray
    #: Of each ring's score. They equal the information if the charges scatter as assumed.
    pixel_squares: np.ndarray
    block_score: np.ndarray
    block_information: np.ndarray
    block_squares: np.ndarray
    #: The p.e. that each facet would have given at a reflectivity of 1.
    facet_light: np.ndarray


class _Light(NamedTuple):
    """One ring's light, in p.e. per length, over the posterior of its impact and scale."""

    #: [sector, cell], each cell's probability, and the mean over the cells.
    cells: np.ndarray
    weights: np.ndarray
    mean: np.ndarray
    #: Each cell's probability times its impact's weight, and the sum of these.
    counted: np.ndarray
    total: float
    #: [cell, sector]: the relative difference from that mean.
    change: np.ndarray
    #: The scale's squared relative error within a cell.
    variance: float


class _Pixels(NamedTuple):
    """For each pixel of the band."""

    #: The p.e. that it expects at an efficiency of 1, and at the trial's.
    unit: np.ndarray
    mean: np.ndarray
    #: Its inverse variance, or zero for an outlier.
    weight: np.ndarray
    score: np.ndarray


def empty_sums(n_pixels: int, n_modules: int, n_facets: int) -> Sums:
    n = n_modules + n_facets
    shapes = [(n_pixels,)] * 3 + [(n,), (n, n), (n,), (n_facets,)]
    return Sums(*(np.zeros(shape) for shape in shapes))


@compiled
def add_rings(
    layout: Layout,
    trial: Trial,
    options: FitOptions,
    frames: Frames,
    starts: np.ndarray,
    sums: Sums,
) -> np.ndarray:
    """Fit the images from ``starts`` [image, (x, y, radius, width)], and add them to ``sums``.

    Returns [image, 2]: ln(its own scale / the trial's) and the variance of that, or NaN.
    """
    camera, pupil, scales = layout.camera, layout.pupil, np.full((len(starts), 2), np.nan)
    for k in range(len(starts)):
        start = Ring(complex(starts[k, 0], starts[k, 1]), starts[k, 2], starts[k, 3])
        image = prepare_frame(camera, frames, k)
        subtract_baseline(camera, image, start, options.fano)
        table = exact_table(pupil, start.centre, start.radius)
        settled = settle(camera, _flattened(image, trial.efficiency), start, pupil, table, options)
        if settled is None:
            continue
        model, cloud, _, blur = settled
        if not model.converged:
            continue
        _weigh_evenly(cloud, model, options.fano)
        cloud = _sharpened(cloud, table, pupil, model.ring, blur, options.move)
        light, scales[k, 0], scales[k, 1] = _tie_scale(cloud, trial, pupil.radius)
        band = select_band(camera, image, model.ring, len(table))
        seen = coverage(band, model.ring, at_pixels(band, model.offsets))
        pixels, by_cell = _score_pixels(band, seen[SCALE], light, trial.efficiency, options.fano)
        _add_pixels(band, seen, invert(model.information), light, pixels, trial, sums)
        n_facets = len(trial.reflectivity)
        by_facet = split_by_facet(table, pupil, layout.chords, cloud, by_cell, n_facets)
        _add_blocks(band, light, pixels, by_facet, layout, trial, sums)
    return scales


@compiled
def _flattened(image: Image, efficiency: np.ndarray) -> Image:
    """What a camera of equal pixels would have seen."""
    charge, noise = np.empty_like(image.charge), np.empty_like(image.noise)
    for i in range(len(charge)):
        factor = 1 / efficiency[i] if efficiency[i] > MIN_TRUSTED else 0.0
        charge[i], noise[i] = factor * image.charge[i], factor * image.noise[i]
    return Image(charge, noise, *image[2:])


@compiled
def _weigh_evenly(cloud: Cloud, model: RingModel, fano: float) -> None:
    """Weigh the impacts as `_score_pixels` weighs the pixels. This spoils the model's band.

    The ring's shape is no evidence here: its model is too rough for facets.
    """
    for k, noise2 in enumerate(even_noise(model.band, model.seen[SCALE], model.light, fano)):
        model.band.noise2[k] = noise2
    weigh(cloud, sum_sectors(model, fano))


@compiled
def _sharpened(
    cloud: Cloud, table: np.ndarray, pupil: Pupil, ring: Ring, blur: float, bend: bool
) -> Cloud:
    """The same cells, with their light less blurred by `_EXCESS_BLUR`."""
    sharp = cells_at(table, pupil, max(blur - _EXCESS_BLUR, 0.0), cloud.x, cloud.y, 0.0)
    if bend:
        bend_light(sharp.light, cell_offsets(table, pupil, ring, sharp), ring.radius)
    return Cloud(
        cloud.x, cloud.y, cloud.size, sharp.light, cloud.density, cloud.scale, cloud.variance
    )


@compiled
def _tie_scale(cloud: Cloud, trial: Trial, radius: float) -> tuple[_Light, float, float]:
    """The light, given that all rings have nearly one scale. And the ring's own, with its variance.

    Without that tie, a slope across the camera would be known only through the impacts' prior.
    """
    free, n = posterior(cloud), len(cloud.x)
    off, scale = np.empty(n), np.empty(n)
    for m in range(n):
        off[m] = np.log(cloud.scale[m] / trial.scale)
    own = weighted_mean(off, free)
    own_variance = spread_about(off, free, own) + weighted_mean(cloud.variance, free)
    usual = trial.scatter**2
    scatter2 = max(usual, own**2 - _ODD_SCALE**2 * (own_variance + usual))

    variance = np.empty(n)
    for m in range(n):
        total = cloud.variance[m] + scatter2
        cloud.density[m] -= 0.5 * (off[m] ** 2 / total + np.log(total))
        scale[m] = trial.scale + scatter2 / total * (cloud.scale[m] - trial.scale)
        variance[m] = scatter2 / total * cloud.variance[m]
    return _light(cloud, scale, variance, radius), own, own_variance


@compiled
def _light(cloud: Cloud, scale: np.ndarray, variance: np.ndarray, radius: float) -> _Light:
    table, weights, (n_sectors, n) = cloud.light, posterior(cloud), cloud.light.shape
    counted, total = np.empty(n), 0.0
    for m in range(n):
        inward = (_NONE - np.hypot(cloud.x[m], cloud.y[m]) / radius) / (_NONE - _FULL)
        counted[m] = weights[m] * min(max(inward, 0.0), 1.0)
        total += counted[m]
    cells, mean, change = np.empty((n_sectors, n)), np.empty(n_sectors), np.empty((n, n_sectors))
    for j in range(n_sectors):
        for m in range(n):
            cells[j, m] = scale[m] * table[j, m]
        mean[j] = weighted_mean(cells[j], weights) + 1e-30
        for m in range(n):
            change[m, j] = cells[j, m] / mean[j] - 1
    return _Light(cells, weights, mean, counted, total, change, weighted_mean(variance, weights))


@compiled
def _score_pixels(
    band: Band, length: np.ndarray, light: _Light, efficiency: np.ndarray, fano: float
) -> tuple[_Pixels, np.ndarray]:
    """The pixels, and [`_LIGHT` or `_SCORE`, sector, cell] times the cell's probability."""
    cells, counted, (n_sectors, n) = light.cells, light.counted, light.cells.shape
    unit, by_cell = at_pixels(band, light.mean), np.zeros((2, n_sectors, n))
    shared_noise2 = even_noise(band, length, unit, fano)
    mean, weight, score = np.empty(len(unit)), np.zeros(len(unit)), np.zeros(len(unit))
    for j in range(n_sectors):
        for m in range(n):
            by_cell[_LIGHT, j, m] = light.weights[m] * cells[j, m] / light.mean[j]
    for k, pixel in enumerate(band.pixels):
        gain, charge, noise2 = efficiency[pixel], band.charge[k], shared_noise2[k]
        unit[k] *= length[k]
        mean[k] = gain * unit[k]
        # Only an excess is an outlier. A lack of light is what a dim pixel shows.
        if residual(charge, mean[k], band.noise2[k], fano) < OUTLIER_SIGMA:
            weight[k] = 1 / (noise2 + fano * mean[k])
            place, total = band.sector[k] + 0.5, 0.0
            before, after = cells[int(place) - 1], cells[int(place) % n_sectors]
            sector, share, seen = by_cell[_SCORE, int(band.sector[k])], place % 1, length[k]
            for m in range(n):
                one = seen * (before[m] + share * (after[m] - before[m]))
                term = counted[m] * one * (charge - gain * one) / (noise2 + fano * gain * one)
                total += term
                sector[m] += gain * term
            score[k] = total
    return _Pixels(unit, mean, weight, score), by_cell


@compiled
def _add_pixels(
    band: Band,
    seen: np.ndarray,
    covariance: np.ndarray,
    light: _Light,
    pixels: _Pixels,
    trial: Trial,
    sums: Sums,
) -> None:
    """A pixel's information is less by what the impact, the scale and the ring's place absorb."""
    unsure = np.full(len(light.mean), light.variance)
    for m, probability in enumerate(light.weights):
        for j in range(len(unsure)):
            unsure[j] += probability * light.change[m, j] ** 2
    for k, pixel in enumerate(band.pixels):
        variance = unsure[int(band.sector[k])]
        for a in range(SCALE):
            for b in range(SCALE):
                variance += (
                    covariance[a, b] * seen[a, k] * seen[b, k] / (seen[SCALE, k] + 1e-12) ** 2
                )
        absorbed = min(pixels.weight[k] * pixels.mean[k] ** 2 * variance, 0.9)
        left = 1 - absorbed if trial.efficiency[pixel] > MIN_TRUSTED else 1.0
        sums.pixel_score[pixel] += pixels.score[k]
        sums.pixel_squares[pixel] += pixels.score[k] ** 2
        sums.pixel_information[pixel] += light.total * left * pixels.weight[k] * pixels.unit[k] ** 2


@compiled
def _add_blocks(
    band: Band,
    light: _Light,
    pixels: _Pixels,
    by_facet: np.ndarray,
    layout: Layout,
    trial: Trial,
    sums: Sums,
) -> None:
    """A module's unknown adds to the efficiency of all its pixels."""
    n_facets = len(trial.reflectivity)
    blocks, column = _touched_blocks(band, layout, n_facets)
    # [pixel, block]: how its expected charge changes with each unknown.
    slopes, score = np.zeros((len(column), len(blocks))), np.zeros(len(blocks))
    for k in range(len(column)):
        slopes[k, column[k]] = pixels.unit[k]
        score[column[k]] += pixels.score[k]
        for f in range(n_facets):
            share = by_facet[_LIGHT, int(band.sector[k]), f]
            slopes[k, f] = pixels.mean[k] * share / trial.reflectivity[f]
            sums.facet_light[f] += light.total * slopes[k, f]
    for j in range(len(light.mean)):
        for f in range(n_facets):
            score[f] += by_facet[_SCORE, j, f] / trial.reflectivity[f]

    information = _block_information(band, light, pixels, slopes)
    for a, block in enumerate(blocks):
        sums.block_score[block] += score[a]
        sums.block_squares[block] += score[a] ** 2
        for b in range(len(blocks)):
            sums.block_information[block, blocks[b]] += light.total * information[a, b]


@compiled
def _touched_blocks(band: Band, layout: Layout, n_facets: int) -> tuple[np.ndarray, np.ndarray]:
    """The facets' blocks and then those of the band's modules, and each pixel's place in these."""
    blocks = np.empty(n_facets + layout.n_modules, np.int64)
    for f in range(n_facets):
        blocks[f] = layout.n_modules + f
    n, place = n_facets, np.zeros(layout.n_modules, np.int64)
    column = np.empty(len(band.pixels), np.int64)
    for k, pixel in enumerate(band.pixels):
        module = layout.module[pixel]
        if place[module] == 0:
            place[module], blocks[n] = n, module
            n += 1
        column[k] = place[module]
    return blocks[:n], column


@compiled
def _block_information(
    band: Band, light: _Light, pixels: _Pixels, slopes: np.ndarray
) -> np.ndarray:
    """Σ slope slope / variance, less the score's variance from the impact and from the scale."""
    n = slopes.shape[1]
    information, by_sector = np.zeros((n, n)), np.zeros((len(light.mean), n))
    for k in range(len(slopes)):
        _add_outer(information, slopes[k], pixels.weight[k])
        for a in range(n):
            by_sector[int(band.sector[k]), a] += pixels.weight[k] * pixels.mean[k] * slopes[k, a]
    lost = np.zeros((n, n))
    for m, probability in enumerate(light.weights):
        _add_outer(lost, _combined(by_sector, light.change[m]), probability)
    _add_outer(lost, _combined(by_sector, np.ones(len(by_sector))), light.variance)
    # An image that no impact explains could take away more than many rings bring.
    share = min(np.trace(information) / (np.trace(lost) + 1e-30), 1.0)
    for a in range(n):
        for b in range(n):
            information[a, b] -= share * lost[a, b]
    return information


@compiled
def _combined(rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
    total = np.zeros(rows.shape[1])
    for j in range(len(rows)):
        for a in range(len(total)):
            total[a] += factors[j] * rows[j, a]
    return total


@compiled
def _add_outer(matrix: np.ndarray, vector: np.ndarray, weight: float) -> None:
    for a in range(len(vector)):
        factor = weight * vector[a]
        for b in range(len(vector) if factor != 0 else 0):
            matrix[a, b] += factor * vector[b]
