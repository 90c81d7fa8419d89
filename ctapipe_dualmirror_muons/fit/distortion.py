"""How the optics' aberrations bend one muon's ring, and what that says of its impact.

Each sector of the ring is imaged by one chord of the mirror, and is moved by that chord's mean
aberration. Uncorrected, the outward part biases the radius, and the part along the ring the impact.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled, compiled_in_place
from ..light.aberration import MAX_FIELD
from .arithmetic import invert
from .band import RADIUS, SCALE, X, Y
from .impact import Cloud
from .pupil import N, Pupil
from .ring_fit import RingModel
from .search import Ring

#: Aberrations are smooth enough for blocks of this many raster cells a side.
_BLOCK = 4
_N_BLOCKS = N // _BLOCK
#: What is summed along a chord: the light times its two offsets, and the light.
_OUTWARD, _ANTICLOCKWISE, _LIGHT = range(3)
#: The last axis of `aberration_map`, against the direction from the optical axis to the light.
_ALONG_FIELD, _ACROSS_FIELD = range(2)


class Distortion(NamedTuple):
    """[sector, cell of the cloud]: how far the light is moved, in radians."""

    outward: np.ndarray
    anticlockwise: np.ndarray


class ShapeEvidence(NamedTuple):
    """What the ring's fit would give with each cell's own distortion, less what it gave."""

    #: [X, Y or RADIUS, cell].
    shifts: np.ndarray
    #: For each cell, the change of ln L that no such shift can absorb.
    log_likelihood: np.ndarray


@compiled
def cell_offsets(table: np.ndarray, pupil: Pupil, ring: Ring, cloud: Cloud) -> Distortion:
    """The mean aberration of the chord that each impact lights in each sector.

    It changes slowly round the ring, so every other sector takes the mean of its neighbours'.
    """
    n_sectors, n = len(table), len(cloud.x)
    outward, anticlockwise = np.empty_like(cloud.light), np.empty_like(cloud.light)
    # [row of blocks, line of blocks, sum]: over the chord from there to the raster's end.
    sums = np.zeros((_N_BLOCKS + 1, _N_BLOCKS, 3))
    # Each impact's place in the sector's raster, in blocks.
    rows, lines = np.empty(n), np.empty(n)
    xs, ys = cloud.x, cloud.y
    for j in range(0, n_sectors, 2):
        along = pupil.along[j]
        # The sectors sample different lines of their blocks, so that the errors average out.
        first_line = j // 2 % _BLOCK
        middle = (N - 1) / 2 - pupil.dither[j]
        ux, uy = along.real / (pupil.cell * _BLOCK), along.imag / (pupil.cell * _BLOCK)
        upstream, left, right = float(_N_BLOCKS), float(_N_BLOCKS), 0.0
        for m in range(n):
            row = min(max(xs[m] * ux + ys[m] * uy + _N_BLOCKS / 2, 0.0), _N_BLOCKS - 1e-3)
            line = ys[m] * ux - xs[m] * uy + (middle - first_line) / _BLOCK
            line = min(max(line, 0.0), _N_BLOCKS - 1.001)
            rows[m], lines[m] = row, line
            upstream, left, right = min(upstream, row), min(left, line), max(right, line)

        direction = ring.centre - ring.radius * along
        angle = abs(direction) + 1e-12
        # Turns the raster's cells into mirror radii along and across the field direction.
        turn = along * direction.conjugate() * (pupil.cell / (angle * pupil.radius))
        for line in range(int(left) * _BLOCK + first_line, int(right + 2) * _BLOCK, _BLOCK):
            _sum_chord(table[j], pupil.aberration, angle, turn, middle, line, int(upstream), sums)
        _interpolate(sums, rows, lines, outward[j], anticlockwise[j])
    _fill_between(outward, cloud.light)
    _fill_between(anticlockwise, cloud.light)
    return Distortion(outward, anticlockwise)


@compiled
def _fill_between(offsets: np.ndarray, light: np.ndarray) -> None:
    """Give the odd sectors the mean of the even ones beside them, weighted with their light."""
    for j in range(1, len(offsets), 2):
        after = (j + 1) % len(offsets)
        for m in range(offsets.shape[1]):
            moment = light[j - 1, m] * offsets[j - 1, m] + light[after, m] * offsets[after, m]
            offsets[j, m] = moment / (light[j - 1, m] + light[after, m] + np.float32(1e-9))


@compiled_in_place
def _sum_chord(
    sector: np.ndarray,
    aberration: np.ndarray,
    angle: float,
    turn: complex,
    middle: float,
    line: int,
    first_row: int,
    sums: np.ndarray,
) -> None:
    """Fill one line of ``sums``, from its far end back to ``first_row``.

    The light of a block is the step of the light table across it. It is imaged from its centroid.
    """
    n_fields, n_radii, n_cosines, _ = aberration.shape
    place = min(angle / MAX_FIELD, 0.9999) * (n_fields - 1)
    below, above, share = aberration[int(place)], aberration[int(place) + 1], place % 1
    along = turn / abs(turn)
    sum_along = sum_across = light = 0.0
    for row in range(_N_BLOCKS - 1, first_row - 1, -1):
        s = row * _BLOCK
        end = sector[min(s + _BLOCK, N - 1), line]
        weight = sector[s, line] - end
        if weight > 0:
            rest = np.float32(0)
            for inside in range(1, _BLOCK):
                rest += sector[s + inside, line] - end
            centroid = s + 0.5 + min(max(rest / weight, 0.0), _BLOCK - 1.0)
            point = turn * complex(centroid - N / 2, line - middle)
            r = np.sqrt(point.real**2 + point.imag**2) + 1e-9
            at_r = np.uint32(min(r, 1.0) * (n_radii - 1) + 0.5)
            at_cos = np.uint32((1 + point.real / r) / 2 * (n_cosines - 1) + 0.5)
            low, high = below[at_r, at_cos, _ALONG_FIELD], above[at_r, at_cos, _ALONG_FIELD]
            sum_along += weight * (low * (1 - share) + high * share)
            low, high = below[at_r, at_cos, _ACROSS_FIELD], above[at_r, at_cos, _ACROSS_FIELD]
            sum_across += weight * (low * (1 - share) + high * share) * point.imag / r
            light += weight
        sums[row, line // _BLOCK, _OUTWARD] = -sum_along * along.real - sum_across * along.imag
        sums[row, line // _BLOCK, _ANTICLOCKWISE] = sum_along * along.imag - sum_across * along.real
        sums[row, line // _BLOCK, _LIGHT] = light


@compiled
def _interpolate(
    sums: np.ndarray,
    rows: np.ndarray,
    lines: np.ndarray,
    outward: np.ndarray,
    anticlockwise: np.ndarray,
) -> None:
    """The mean offsets at these places, from the four chords round each."""
    one = np.uint64(1)
    for m in range(len(outward)):
        i, k = np.uint64(np.int64(rows[m])), np.uint64(np.int64(lines[m]))
        a, b = rows[m] - np.int64(i), lines[m] - np.int64(k)
        sum_out, sum_round, light = 0.0, 0.0, 1e-9
        for row, line, share in (
            (i, k, (1 - a) * (1 - b)),
            (i, k + one, (1 - a) * b),
            (i + one, k, a * (1 - b)),
            (i + one, k + one, a * b),
        ):
            sum_out += share * sums[row, line, _OUTWARD]
            sum_round += share * sums[row, line, _ANTICLOCKWISE]
            light += share * sums[row, line, _LIGHT]
        outward[m], anticlockwise[m] = sum_out / light, sum_round / light


@compiled
def bend_light(light: np.ndarray, distortion: Distortion, radius: float) -> None:
    """Move a cloud's light along the ring, and thin it where the ring is stretched."""
    n_sectors, n = light.shape
    flow = np.empty_like(light)
    to_sectors, inverse = np.float32(n_sectors / (4 * np.pi * radius)), np.float32(1 / radius)
    for j in range(n_sectors):
        for m in range(n):
            flow[j, m] = light[j, m] * distortion.anticlockwise[j, m] * to_sectors
    for j in range(n_sectors):
        before, after = flow[j - 1], flow[(j + 1) % n_sectors]
        for m in range(n):
            stretch = max(np.float32(1) + distortion.outward[j, m] * inverse, np.float32(0.5))
            light[j, m] = max(light[j, m] + before[m] - after[m], np.float32(0)) / stretch


@compiled
def mean_offsets(outward: np.ndarray, cloud: Cloud, weights: np.ndarray) -> np.ndarray:
    """Each sector's offset, averaged over the light that the posterior expects in it."""
    result = np.empty(len(outward))
    light = cloud.light
    for j in range(len(outward)):
        moment, total = 0.0, 1e-30
        for m in range(len(weights)):
            moment += weights[m] * light[j, m] * outward[j, m]
            total += weights[m] * light[j, m]
        result[j] = moment / total
    return result


@compiled
def shape_evidence(model: RingModel, fano: float, outward: np.ndarray) -> ShapeEvidence:
    """Compare the fitted ring to each cell's own offsets ``outward``, to second order.

    Moving a sector outward by d changes ln L by d score − ½ d² information. A circle's shift moves
    it by x cos φ + y sin φ + radius, and the best shift takes back part of the loss.
    """
    band, (n_sectors, n) = model.band, outward.shape
    score, information = np.zeros(n_sectors), np.zeros(n_sectors)
    for k, light in enumerate(model.light):
        if band.kept[k]:
            mean, slope = light * model.seen[SCALE, k], light * model.seen[RADIUS, k]
            weight = slope / (band.noise2[k] + fano * mean)
            score[int(band.sector[k])] += weight * (band.charge[k] - mean)
            information[int(band.sector[k])] += weight * slope

    circle, circle_information = np.empty(3), np.zeros((3, 3))
    circle_scores, log_likelihood = np.zeros((3, n)), np.zeros(n)
    for j in range(n_sectors):
        azimuth = 2 * np.pi * (j + 0.5) / n_sectors
        circle[X], circle[Y], circle[RADIUS] = np.cos(azimuth), np.sin(azimuth), 1.0
        fitted = model.offsets[j]
        for a in range(3):
            for b in range(3):
                circle_information[a, b] += information[j] * circle[a] * circle[b]
            for m in range(n):
                left = score[j] - information[j] * (outward[j, m] - fitted)
                circle_scores[a, m] += circle[a] * left
        for m in range(n):
            change = outward[j, m] - fitted
            log_likelihood[m] += change * (score[j] - 0.5 * information[j] * change)

    covariance, shifts = invert(circle_information), np.zeros((3, n))
    for m in range(n):
        for a in range(3):
            for b in range(3):
                shifts[a, m] += covariance[a, b] * circle_scores[b, m]
            log_likelihood[m] += 0.5 * shifts[a, m] * circle_scores[a, m]
    return ShapeEvidence(shifts, log_likelihood)
