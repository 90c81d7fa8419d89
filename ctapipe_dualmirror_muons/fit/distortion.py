"""How the optics' aberrations bend one muon's ring, and what that says of its impact.

Each sector of the ring is imaged by one chord of the mirror, and is moved by that chord's mean
aberration. Uncorrected, the outward part biases the radius, and the part along the ring the impact.
"""

import numpy as np

from ..compilation import compiled
from ..light.aberration import MAX_FIELD
from .band import Band
from .impact import Cloud
from .pupil import N, Pupil
from .ring_fit import invert
from .search import Ring

#: Aberrations are smooth enough for blocks of this many cells a side.
_BLOCK = 4
_M = N // _BLOCK


@compiled
def cell_offsets(table: np.ndarray, pupil: Pupil, ring: Ring, cloud: Cloud) -> np.ndarray:
    """[outward or anticlockwise, sector, cell]: how far the light is moved, in radians."""
    n_sectors, n = len(table), len(cloud.x)
    offsets = np.empty((2, n_sectors, n), np.float32)
    # Along each line from its far end: the light, and the light times its error.
    sums = np.zeros((_M + 1, _M, 3))
    errors, alongs, dither = pupil.aberration, pupil.along, pupil.dither
    xs, ys = cloud.x, cloud.y
    for j in range(n_sectors):
        along = alongs[j]
        direction = ring.centre - ring.radius * along
        angle = abs(direction) + 1e-12
        field = min(angle / MAX_FIELD, 0.9999) * (len(errors) - 1)
        f, later = int(field), field % 1
        # Turns the raster's axes into those along and across the field direction.
        turn = along * direction.conjugate() / angle
        first_line = j % _BLOCK
        for column in range(_M):
            line = column * _BLOCK + first_line
            across = line - (N - 1) / 2 + dither[j]
            for row in range(_M - 1, -1, -1):
                s = row * _BLOCK
                end = table[j, min(s + _BLOCK, N - 1), line]
                weight, outward, round_ring = max(table[j, s, line] - end, 0.0), 0.0, 0.0
                if weight > 0:
                    rest = table[j, s + 1, line] + table[j, s + 2, line] + table[j, s + 3, line]
                    centroid = s + 0.5 + min(max((rest - 3 * end) / weight, 0.0), 3.0)
                    point = turn * complex(centroid - N / 2, across) * (pupil.cell / pupil.radius)
                    r = np.sqrt(point.real**2 + point.imag**2) + 1e-9
                    k = np.uint32(min(r, 1.0) * (errors.shape[1] - 1) + 0.5)
                    c = np.uint32((1 + point.real / r) / 2 * (errors.shape[2] - 1) + 0.5)
                    error_x = errors[f, k, c, 0] * (1 - later) + errors[f + 1, k, c, 0] * later
                    error_y = errors[f, k, c, 1] * (1 - later) + errors[f + 1, k, c, 1] * later
                    error_y *= point.imag / r
                    outward = -error_x * turn.real - error_y * turn.imag
                    round_ring = error_x * turn.imag - error_y * turn.real
                sums[row, column, 0] = sums[row + 1, column, 0] + weight * outward
                sums[row, column, 1] = sums[row + 1, column, 1] + weight * round_ring
                sums[row, column, 2] = sums[row + 1, column, 2] + weight

        ux, uy = along.real / (pupil.cell * _BLOCK), along.imag / (pupil.cell * _BLOCK)
        middle = ((N - 1) / 2 - dither[j] - first_line) / _BLOCK
        for m in range(n):
            a = min(max(xs[m] * ux + ys[m] * uy + _M / 2, 0.0), _M - 1e-3)
            b = min(max(ys[m] * ux - xs[m] * uy + middle, 0.0), _M - 1.001)
            i, k, one = np.uint64(a), np.uint64(b), np.uint64(1)
            a, b = a - i, b - k
            outward = round_ring = 0.0
            light = 1e-9
            for di, dk, share in (
                (i, k, (1 - a) * (1 - b)),
                (i, k + one, (1 - a) * b),
                (i + one, k, a * (1 - b)),
                (i + one, k + one, a * b),
            ):
                outward += share * sums[di, dk, 0]
                round_ring += share * sums[di, dk, 1]
                light += share * sums[di, dk, 2]
            offsets[0, j, m], offsets[1, j, m] = outward / light, round_ring / light
    return offsets


@compiled
def bend_light(light: np.ndarray, offsets: np.ndarray, radius: float) -> None:
    """Move a cloud's light along the ring, and thin it where the ring is stretched."""
    n_sectors, n = light.shape
    flow = np.empty_like(light)
    to_sectors, inverse = np.float32(n_sectors / (4 * np.pi * radius)), np.float32(1 / radius)
    for j in range(n_sectors):
        for m in range(n):
            flow[j, m] = light[j, m] * offsets[1, j, m] * to_sectors
    for j in range(n_sectors):
        before, after = flow[j - 1], flow[(j + 1) % n_sectors]
        for m in range(n):
            stretch = max(np.float32(1) + offsets[0, j, m] * inverse, np.float32(0.5))
            light[j, m] = max(light[j, m] + before[m] - after[m], np.float32(0)) / stretch


@compiled
def mean_offsets(offsets: np.ndarray, cloud: Cloud, weights: np.ndarray) -> np.ndarray:
    """Each sector's offset, averaged over the light that the posterior expects in it."""
    result = np.empty(len(offsets))
    light = cloud.light
    for j in range(len(offsets)):
        moment, total = 0.0, 1e-30
        for m in range(len(weights)):
            moment += weights[m] * light[j, m] * offsets[j, m]
            total += weights[m] * light[j, m]
        result[j] = moment / total
    return result


@compiled
def shape_evidence(
    band: Band,
    seen: np.ndarray,
    light: np.ndarray,
    fano: float,
    offsets: np.ndarray,
    fitted: np.ndarray,
) -> np.ndarray:
    """Compare the ring, fitted with the offsets ``fitted``, to each cell's own ``offsets``.

    Returns four rows over the cells: how the centre's x and y and the radius change with that
    cell's offsets, and the change of ln L that no such circle can absorb.
    """
    n_sectors, n = offsets.shape
    score, information = np.zeros(n_sectors), np.zeros(n_sectors)
    for k in range(len(light)):
        if band.kept[k]:
            mean, slope = light[k] * seen[0, k], light[k] * seen[3, k]
            weight = slope / (band.noise2[k] + fano * mean)
            score[int(band.sector[k])] += weight * (band.charge[k] - mean)
            information[int(band.sector[k])] += weight * slope

    sums, matrix, circle = np.zeros((4, n)), np.zeros((3, 3)), np.ones(3)
    for j in range(n_sectors):
        azimuth = 2 * np.pi * (j + 0.5) / n_sectors
        circle[0], circle[1] = np.cos(azimuth), np.sin(azimuth)
        for a in range(3):
            for b in range(3):
                matrix[a, b] += information[j] * circle[a] * circle[b]
            for m in range(n):
                sums[a, m] += circle[a] * (score[j] - information[j] * (offsets[j, m] - fitted[j]))
        for m in range(n):
            change = offsets[j, m] - fitted[j]
            sums[3, m] += change * (score[j] - 0.5 * information[j] * change)

    inverse, result = invert(matrix), np.zeros((4, n))
    for m in range(n):
        result[3, m] = sums[3, m]
        for a in range(3):
            for b in range(3):
                result[a, m] += inverse[a, b] * sums[b, m]
            result[3, m] += 0.5 * result[a, m] * sums[a, m]
    return result
