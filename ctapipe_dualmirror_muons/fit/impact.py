"""Step 4: the posterior of the impact, from the light round the ring.

The likelihood has several maxima, and its highest one gives a biased efficiency. So the whole plane
of impacts is weighed, on a grid that is split where the weight lies. The prior is flat in the
impact, as muons are, and in the logarithm of the efficiency.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .arithmetic import fast_log, largest
from .band import SCALE
from .light_table import look_up
from .pupil import Pupil
from .ring_fit import RingModel

#: The grid reaches this many mirror radii from the axis.
REACH = 1.4
_CELLS_PER_RADIUS = 7
_MAX_LEVELS = 6
_MAX_POINTS = 1024
#: Cells this far below the best, in ln(weight), are dropped.
_NEGLIGIBLE = 10.0
#: A cell with more than this share of the weight is split.
_MAX_SHARE = 0.04
#: One with less than this is left out of the cloud: together they hold about a thousandth.
_MIN_SHARE = 1e-4


class Profile(NamedTuple):
    """The band's pixels, summed in each sector with the weights that lose least.

    ``charge`` has the mean ``exposure`` × light, and the variance ``fano`` × (mean + ``floor``).
    The arrays are [sector]: ``exposure`` in radians of ring, and the others in p.e.
    """

    charge: np.ndarray
    exposure: np.ndarray
    floor: np.ndarray
    fano: float


class Cloud(NamedTuple):
    """Square cells of the impact plane, and what the ring's light says of each."""

    #: Each cell's centre and side, in metres.
    x: np.ndarray
    y: np.ndarray
    size: np.ndarray
    #: [sector, cell]: the light table's value, blurred as the camera blurs it.
    light: np.ndarray
    #: [cell], as are those below: the logarithm of the posterior density.
    density: np.ndarray
    #: The factor from ``light`` to the data, in p.e. per radian and metre, and its
    #: squared relative error.
    scale: np.ndarray
    variance: np.ndarray


@compiled
def sum_sectors(model: RingModel, fano: float) -> Profile:
    """Weight each pixel by length / variance, and scale each sum to scatter as counts do."""
    band, length, n_sectors = model.band, model.seen[SCALE], len(model.offsets)
    charge, exposure = np.zeros(n_sectors), np.zeros(n_sectors)
    floor, second = np.zeros(n_sectors), np.zeros(n_sectors)
    for k in range(len(length)):
        if band.kept[k]:
            j, noise = int(band.sector[k]), band.noise2[k] / fano
            weight = length[k] / (model.light[k] * length[k] + noise)
            charge[j] += weight * band.charge[k]
            exposure[j] += weight * length[k]
            second[j] += weight * weight * length[k]
            floor[j] += weight * weight * noise
    for j in range(n_sectors):
        scale = exposure[j] / second[j] if second[j] > 1e-40 else 0.0
        # A sector that only grazes a pixel says nothing, and would cost single precision.
        floor[j] *= scale * scale
        if not 0 < floor[j] < 1e4:
            scale, floor[j] = 0.0, 1.0
        exposure[j] *= scale
        charge[j] *= scale
    return Profile(charge, exposure, floor, fano)


@compiled
def search_impact(table: np.ndarray, pupil: Pupil, profile: Profile, blur: float) -> Cloud:
    """Weigh a coarse grid, and split its heavy cells in four until none is left.

    ``blur`` is the variance of a photon's measured azimuth, in sectors².
    """
    # The centres of the cells that wait to be weighed.
    x, y = np.empty(_MAX_POINTS, np.float32), np.empty(_MAX_POINTS, np.float32)
    size = pupil.radius / _CELLS_PER_RADIUS
    n_waiting = _fill_disc(x, y, size)

    # Each level's cells, and the indices of those that are neither split nor dropped.
    levels, leaves = [], []
    best, leaf_weight = -1e20, 0.0
    for level in range(_MAX_LEVELS):
        new = cells_at(table, pupil, blur, x[:n_waiting], y[:n_waiting], size)
        weigh(new, profile)
        before, best = best, max(best, largest(new.density))
        leaf_weight *= np.exp(before - best)
        total, least = leaf_weight, best - _NEGLIGIBLE
        for density in new.density:
            if density > least:
                total += np.exp(density - best) * size**2
        # A coarse cell can hide a narrow peak, so the first split is generous.
        heavy = least if level == 0 else best + np.log(_MAX_SHARE * total / size**2)

        kept = np.empty(n_waiting, np.int64)
        n_kept = n_waiting = 0
        for k, density in enumerate(new.density):
            if density > max(heavy, least) and n_waiting + 4 <= len(x) and level < _MAX_LEVELS - 1:
                for corner in range(4):
                    x[n_waiting] = new.x[k] + (corner % 2 - 0.5) * size / 2
                    y[n_waiting] = new.y[k] + (corner // 2 - 0.5) * size / 2
                    n_waiting += 1
            elif density > least:
                leaf_weight += np.exp(density - best) * size**2
                kept[n_kept] = k
                n_kept += 1
        levels.append(new)
        leaves.append(kept[:n_kept])
        size /= 2
        if n_waiting == 0:
            break

    return _gather(levels, leaves, best + np.log(_MIN_SHARE * leaf_weight))


@compiled
def _gather(levels: list[Cloud], leaves: list[np.ndarray], least: float) -> Cloud:
    """One cloud of all levels' leaves whose ln(density × area) is above ``least``."""
    n_cells = 0
    for level in range(len(levels)):
        cells, kept, n_kept = levels[level], leaves[level], 0
        limit = least - 2 * np.log(cells.size[0])
        for k in kept:
            kept[n_kept] = k
            n_kept += cells.density[k] > limit
        leaves[level], n_cells = kept[:n_kept], n_cells + n_kept
    cloud, first = _empty_cloud(len(levels[0].light), n_cells), np.int64(0)
    for level in range(len(levels)):
        _copy_cells(levels[level], leaves[level], cloud, first)
        first += len(leaves[level])
    return cloud


@compiled
def _fill_disc(x: np.ndarray, y: np.ndarray, size: float) -> int:
    """Write the centres of the cells within `REACH`, and return their number."""
    half, n = int(REACH * _CELLS_PER_RADIUS) + 1, 0
    for i in range(-half, half):
        for j in range(-half, half):
            if (i + 0.5) ** 2 + (j + 0.5) ** 2 < (REACH * _CELLS_PER_RADIUS) ** 2:
                x[n], y[n] = (i + 0.5) * size, (j + 0.5) * size
                n += 1
    return n


@compiled
def _empty_cloud(n_sectors: int, n: int) -> Cloud:
    return Cloud(
        x=np.empty(n, np.float32),
        y=np.empty(n, np.float32),
        size=np.empty(n, np.float32),
        light=np.empty((n_sectors, n), np.float32),
        density=np.empty(n, np.float32),
        scale=np.empty(n, np.float32),
        variance=np.empty(n, np.float32),
    )


@compiled
def _copy_cells(source: Cloud, cells: np.ndarray, target: Cloud, first: int) -> None:
    for m, k in enumerate(cells, first):
        target.x[m], target.y[m], target.size[m] = source.x[k], source.y[k], source.size[k]
        target.density[m], target.scale[m] = source.density[k], source.scale[k]
        target.variance[m] = source.variance[k]
    for j in range(len(source.light)):
        for m in range(len(cells)):
            target.light[j, first + m] = source.light[j, cells[m]]


@compiled
def cells_at(
    table: np.ndarray, pupil: Pupil, blur: float, x: np.ndarray, y: np.ndarray, size: float
) -> Cloud:
    """Cells at these impacts, with their light, and not yet weighed."""
    n_sectors, n = len(table), len(x)
    cloud = _empty_cloud(n_sectors, n)
    for k in range(n):
        cloud.x[k], cloud.y[k], cloud.size[k] = x[k], y[k], size
    sharp, work = np.empty((n_sectors, n), np.float32), np.empty((3, n), np.float32)
    for j in range(n_sectors):
        look_up(table[j], pupil.along[j] / pupil.cell, pupil.dither[j], x, y, work, sharp[j])

    # An odd number of three-point averages, so that the last one lands in the cloud. Each adds
    # at most 0.6 to the variance, which keeps it smooth. The cap bounds the time for a wild ring.
    n_passes = 1 + 2 * int(min(blur, 10.0) / 0.6)
    side = np.float32(min(blur, 10.0) / (2 * n_passes))
    source, target = sharp, cloud.light
    for _ in range(n_passes):
        for j in range(n_sectors):
            before, here, after = source[j - 1], source[j], source[(j + 1) % n_sectors]
            out = target[j]
            for k in range(n):
                out[k] = here[k] + side * (before[k] + after[k] - here[k] - here[k])
        source, target = target, source
    return cloud


@compiled
def weigh(cloud: Cloud, profile: Profile) -> None:
    """Fill in each cell's density, with the scale solved for and integrated out.

    F ln L = Σ (q + floor) ln(μ + floor) − μ, over the sectors. The scale starts where Σ μ = Σ q and
    takes one Newton step. Its Gaussian integral then adds −½ ln(information).
    """
    n = len(cloud.x)
    scale, likelihood = np.zeros(n, np.float32), np.zeros(n, np.float32)
    score, information = np.zeros(n, np.float32), np.zeros(n, np.float32)
    total = 0.0
    for j in range(len(cloud.light)):
        light, exposure = cloud.light[j], np.float32(profile.exposure[j])
        total += profile.charge[j]
        for k in range(n):
            scale[k] += exposure * light[k]
    for k in range(n):
        scale[k] = max(total, 1.0) / (scale[k] + 1e-20)

    for j in range(len(cloud.light)):
        light, exposure = cloud.light[j], np.float32(profile.exposure[j])
        charge, floor = np.float32(profile.charge[j]), np.float32(profile.floor[j])
        for k in range(n):
            mean = scale[k] * exposure * light[k]
            likelihood[k] += (charge + floor) * fast_log(mean + floor) - mean
            share = mean / (mean + floor)
            score[k] += (charge - mean) * share
            information[k] += mean * share

    fano = np.float32(profile.fano)
    for k in range(n):
        known = information[k] + np.float32(1e-6)
        step = min(max(score[k] / known, np.float32(-0.5)), np.float32(0.5))
        gain = step * (score[k] - np.float32(0.5) * step * known)
        density = (likelihood[k] + gain) / fano - np.float32(0.5) * fast_log(known)
        cloud.density[k] = density if known > np.float32(1e-3) else np.float32(-1e30)
        cloud.scale[k] = scale[k] * (np.float32(1) + step)
        cloud.variance[k] = fano / known


@compiled
def posterior(cloud: Cloud) -> np.ndarray:
    """Each cell's probability."""
    weights = np.empty(len(cloud.x))
    best, total = largest(cloud.density), 0.0
    for k in range(len(weights)):
        weights[k] = np.exp(cloud.density[k] - best) * cloud.size[k] ** 2
        total += weights[k]
    for k in range(len(weights)):
        weights[k] /= total
    return weights


@compiled
def densest_point(cloud: Cloud, weights: np.ndarray, width: float) -> complex:
    """The peak of the posterior after smoothing over ``width``.

    With two peaks, the mean would lie between them, where the muon was not.
    """
    x, y = cloud.x, cloud.y
    reach = np.float32(1 / (2.5 * width) ** 2)
    best, peak = 0.0, complex(x[0], y[0])
    for m in range(len(weights)):
        total = sum_x = sum_y = 0.0
        for k in range(len(weights)):
            near = np.float32(1) - ((x[k] - x[m]) ** 2 + (y[k] - y[m]) ** 2) * reach
            weight = weights[k] * max(near, np.float32(0)) ** 2
            total += weight
            sum_x += weight * x[k]
            sum_y += weight * y[k]
        if total > best:
            best, peak = total, complex(sum_x / total, sum_y / total)
    return peak


@compiled
def mean_light(cloud: Cloud, weights: np.ndarray) -> np.ndarray:
    """The expected p.e. per length of ring in each sector."""
    result = np.empty(len(cloud.light))
    for j in range(len(result)):
        light, total = cloud.light[j], 0.0
        for k in range(len(weights)):
            total += weights[k] * cloud.scale[k] * light[k]
        result[j] = total
    return result
