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
    sums, places = np.zeros((_M + 1, _M, 3)), np.empty((2, n))
    xs, ys = cloud.x, cloud.y
    for j in range(n_sectors):
        along = pupil.along[j]
        # The sectors sample different lines of their blocks, so that the errors average out.
        first_line = j % _BLOCK
        middle = (N - 1) / 2 - pupil.dither[j]
        ux, uy = along.real / (pupil.cell * _BLOCK), along.imag / (pupil.cell * _BLOCK)
        upstream, left, right = float(_M), float(_M), 0.0
        for m in range(n):
            a = min(max(xs[m] * ux + ys[m] * uy + _M / 2, 0.0), _M - 1e-3)
            b = min(max(ys[m] * ux - xs[m] * uy + (middle - first_line) / _BLOCK, 0.0), _M - 1.001)
            places[0, m], places[1, m] = a, b
            upstream, left, right = min(upstream, a), min(left, b), max(right, b)

        direction = ring.centre - ring.radius * along
        angle = abs(direction) + 1e-12
        # Turns the raster's cells into mirror radii along and across the field direction.
        turn = along * direction.conjugate() * (pupil.cell / (angle * pupil.radius))
        lines = (int(left) * _BLOCK + first_line, int(right + 1) * _BLOCK + first_line)
        _sum_lines(table[j], pupil.aberration, angle, turn, middle, lines, int(upstream), sums)
        _interpolate(sums, places, offsets[0, j], offsets[1, j])
    return offsets


@compiled
def _sum_lines(
    sector: np.ndarray,
    errors: np.ndarray,
    angle: float,
    turn: complex,
    middle: float,
    lines: tuple[int, int],
    first_row: int,
    sums: np.ndarray,
) -> None:
    """From each line's far end, sum the light times its two errors, and the light."""
    field = min(angle / MAX_FIELD, 0.9999) * (len(errors) - 1)
    f, later = int(field), field % 1
    along = turn / abs(turn)
    for line in range(lines[0], lines[1] + 1, _BLOCK):
        sum_x = sum_y = light = 0.0
        for row in range(_M - 1, first_row - 1, -1):
            s = row * _BLOCK
            end = sector[min(s + _BLOCK, N - 1), line]
            weight = sector[s, line] - end
            if weight > 0:
                rest = sector[s + 1, line] + sector[s + 2, line] + sector[s + 3, line]
                centroid = s + 0.5 + min(max((rest - 3 * end) / weight, 0.0), 3.0)
                point = turn * complex(centroid - N / 2, line - middle)
                r = np.sqrt(point.real**2 + point.imag**2) + 1e-9
                k = np.uint32(min(r, 1.0) * (errors.shape[1] - 1) + 0.5)
                c = np.uint32((1 + point.real / r) / 2 * (errors.shape[2] - 1) + 0.5)
                error_x = errors[f, k, c, 0] * (1 - later) + errors[f + 1, k, c, 0] * later
                error_y = errors[f, k, c, 1] * (1 - later) + errors[f + 1, k, c, 1] * later
                sum_x += weight * error_x
                sum_y += weight * error_y * point.imag / r
                light += weight
            sums[row, line // _BLOCK, 0] = -sum_x * along.real - sum_y * along.imag
            sums[row, line // _BLOCK, 1] = sum_x * along.imag - sum_y * along.real
            sums[row, line // _BLOCK, 2] = light


@compiled
def _interpolate(
    sums: np.ndarray, places: np.ndarray, outward: np.ndarray, round_ring: np.ndarray
) -> None:
    one = np.uint64(1)
    for m in range(len(outward)):
        i, k = np.uint64(np.int64(places[0, m])), np.uint64(np.int64(places[1, m]))
        a, b = places[0, m] - np.int64(i), places[1, m] - np.int64(k)
        first, second, light = 0.0, 0.0, 1e-9
        for row, column, share in (
            (i, k, (1 - a) * (1 - b)),
            (i, k + one, (1 - a) * b),
            (i + one, k, a * (1 - b)),
            (i + one, k + one, a * b),
        ):
            first += share * sums[row, column, 0]
            second += share * sums[row, column, 1]
            light += share * sums[row, column, 2]
        outward[m], round_ring[m] = first / light, second / light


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
