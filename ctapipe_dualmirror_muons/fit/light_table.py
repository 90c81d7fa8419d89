"""The light in each sector of one ring, for every impact at once.

An entry [sector, along, across] is L sin²θ / θ, the track length L scaled to the light in a unit
length of ring: nearly the lit chord of the mirror, in metres. It belongs to the impact at the start
of that cell of the sector's raster.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compilation import compiled
from ..light.rays import paper_angles
from ..optics.parts import Primary
from .pupil import SQUARE, TUBE, N, Pupil

_FAR = 1e4


def model_table(
    length: Callable[..., np.ndarray], primary: Primary, pupil: Pupil, centre: complex, angle: float
) -> np.ndarray:
    """The table of any light model, from its function of the paper's parameters."""
    across = np.arange(N) - (N - 1) / 2 + pupil.dither[:, None, None]
    along = pupil.along[:, None, None]
    point = pupil.cell * along * (np.arange(N)[:, None] - N / 2 + 1j * across)
    impact = on_mirror(primary, pupil, point, centre)
    rho, phi0, nu, psi, phi = paper_angles(impact, centre, np.angle(-along))
    lengths = length(*np.broadcast_arrays(rho, phi0, nu, psi, angle, phi))
    return (lengths * np.sin(angle) ** 2 / angle).astype(np.float32)


def on_mirror(primary: Primary, pupil: Pupil, point: np.ndarray, centre: complex) -> np.ndarray:
    """Follow muons from the plane of the rasters to the primary's surface."""
    return point + (primary.height(np.abs(point)) - pupil.level) * centre


@compiled
def exact_table(pupil: Pupil, centre: complex, angle: float) -> np.ndarray:
    """The table of the exact model: each shape is an interval on each line, summed from the end."""
    table = np.empty((len(pupil.along), N, N), np.float32)
    lit, gain = np.empty((N, N), np.float32), np.empty((N, N), np.float32)
    inner, outer = np.empty((2, N), np.float32), np.empty((2, N), np.float32)
    span, lost = np.empty((2, N), np.float32), np.empty((N, N), np.float32)

    inclination = abs(centre)
    heading = centre / inclination if inclination > 0 else 1 + 0j
    sin, cos, opening = np.sin(inclination), np.cos(inclination), np.tan(angle)
    muon = heading * (sin / cos)
    for j in range(len(pupil.along)):
        cone = -opening * pupil.along[j] * heading.conjugate()
        photon = heading * complex(sin + cos * cone.real, cone.imag) / (cos - sin * cone.real)
        drift = abs(muon - photon)
        step = pupil.cell * pupil.along[j]
        corner = step * complex(-N / 2, pupil.dither[j] - (N - 1) / 2)

        _reflected(pupil, corner - pupil.level * photon, step, photon, inner, outer, span)
        _open_cells(pupil.mirror[j], inner, outer, pupil.depth, drift, lit, gain, table[j])
        for k in range(len(pupil.obstacles)):
            kind, radius = pupil.obstacles[k, 0], pupil.obstacles[k, 1]
            for end, ends in ((2, inner), (3, outer)):
                start = corner + (pupil.obstacles[k, end] - pupil.level) * photon
                _spans(start / radius, step / radius, 1j * step / radius, kind == SQUARE, ends)
            shift = max(drift * (pupil.obstacles[k, 4] - pupil.level) / pupil.cell, 0.0)
            _cast_shadow(inner, outer, kind == TUBE, shift, lit, gain, lost)

        scale = np.float32(pupil.cell * np.sin(angle) ** 2 / (angle * drift * cos))
        _sum_from_end(gain, scale, table[j])
    return table


@compiled
def _spans(start: complex, along: complex, across: complex, square: bool, out: np.ndarray) -> None:
    """The first and last place, in cells, of each line inside the unit circle or square."""
    one, far = np.float32(1), np.float32(_FAR)
    if square:
        over_x, over_y = 1 / (along.real + 1e-20), 1 / (along.imag + 1e-20)
        for b in range(N):
            point = start + b * across
            mid_x, mid_y = -point.real * over_x, -point.imag * over_y
            low = max(mid_x - abs(over_x), mid_y - abs(over_y))
            high = min(mid_x + abs(over_x), mid_y + abs(over_y))
            out[0, b], out[1, b] = (low, high) if low < high else (_FAR, -_FAR)
        return
    first, change = start / along, across / along
    radius2 = one / np.float32(along.real**2 + along.imag**2)
    x0, y0 = np.float32(first.real), np.float32(first.imag)
    dx, dy = np.float32(change.real), np.float32(change.imag)
    for b in range(N):
        middle, off = -(x0 + np.float32(b) * dx), y0 + np.float32(b) * dy
        half2 = radius2 - off * off
        half = np.sqrt(abs(half2))
        out[0, b] = middle - half if half2 > 0 else far
        out[1, b] = middle + half if half2 > 0 else -far


@compiled
def _reflected(
    pupil: Pupil,
    corner: complex,
    step: complex,
    photon: complex,
    admitted: np.ndarray,
    blocked: np.ndarray,
    span: np.ndarray,
) -> None:
    for b in range(N):
        admitted[0, b], admitted[1, b], blocked[0, b], blocked[1, b] = -_FAR, _FAR, _FAR, -_FAR
    slope = abs(photon)
    field = photon / slope if slope > 0 else 1 + 0j
    place = min(slope / pupil.slope_step, pupil.edge_outlines.shape[1] - 1.001)
    node, share = int(place), place % 1
    start, along = corner * field.conjugate(), step * field.conjugate()
    for e in range(len(pupil.edge_kinds)):
        below, above = pupil.edge_outlines[e, node], pupil.edge_outlines[e, node + 1]
        shift = below[0] + share * (above[0] - below[0])
        long = below[1] + share * (above[1] - below[1])
        short = below[2] + share * (above[2] - below[2])
        _spans(
            field * complex((start.real - shift) / long, start.imag / short),
            field * complex(along.real / long, along.imag / short),
            field * complex(-along.imag / long, along.real / short),
            pupil.edge_kinds[e, 1],
            span,
        )
        if pupil.edge_kinds[e, 0]:
            for b in range(N):
                admitted[0, b] = max(admitted[0, b], span[0, b])
                admitted[1, b] = min(admitted[1, b], span[1, b])
        else:
            for b in range(N):
                blocked[0, b] = min(blocked[0, b], span[0, b])
                blocked[1, b] = max(blocked[1, b], span[1, b])


@compiled
def _share(low: Any, high: Any, cell: Any) -> Any:
    """How much of the cell that starts at ``cell`` lies between ``low`` and ``high``."""
    return max(min(high, cell + np.float32(1)) - max(low, cell), np.float32(0))


@compiled
def _open_cells(
    mirror: np.ndarray,
    admitted: np.ndarray,
    blocked: np.ndarray,
    depth: np.ndarray,
    drift: float,
    lit: np.ndarray,
    gain: np.ndarray,
    table: np.ndarray,
) -> None:
    # Edges that share a cell nearly always face the same way, so the least share is the lit one.
    one, rate = np.float32(1), np.float32(drift)
    for s in range(N):
        cell = np.float32(s)
        for b in range(N):
            passes = _share(admitted[0, b], admitted[1, b], cell)
            clear = one - _share(blocked[0, b], blocked[1, b], cell)
            lit[s, b] = min(mirror[s, b], min(passes, clear))
    shares, below = lit.reshape(N * N), depth.reshape(N * N)
    gains, entries = gain.reshape(N * N), table.reshape(N * N)
    for k in range(N * N):
        gains[k] = shares[k]
        # The track goes on below the rasters' plane, down to the mirror.
        entries[k] = shares[k] * below[k] * rate


@compiled
def _cast_shadow(
    bottom: np.ndarray,
    top: np.ndarray,
    tube: bool,
    shift: float,
    lit: np.ndarray,
    gain: np.ndarray,
    lost: np.ndarray,
) -> None:
    """Take an obstacle's light away from the impacts at least ``shift`` cells upstream of it.

    Nearer muons emit that light below the obstacle.
    """
    zero, one = np.float32(0), np.float32(1)
    first, last = N, 0
    for b in range(N):
        first = min(first, int(min(bottom[0, b], top[0, b])))
        last = max(last, int(max(bottom[1, b], top[1, b])))
    first, last = max(first, 0), min(last + 1, N)
    through = np.float32(tube)
    for s in range(first, last):
        cell, row = np.float32(s), np.uint64(s)
        for b in range(N):
            hull = _share(min(bottom[0, b], top[0, b]), max(bottom[1, b], top[1, b]), cell)
            core = _share(max(bottom[0, b], top[0, b]), min(bottom[1, b], top[1, b]), cell)
            before = lit[row, b]
            lit[row, b] = min(before, one - hull) + through * max(core + before - one, zero)
            lost[row, b] = before - lit[row, b]

    # One long loop over whole rows is much faster than many short ones.
    source, target = lost.reshape(N * N), gain.reshape(N * N)
    for rows, share in (
        (int(shift), np.float32(1 - shift % 1)),
        (int(shift) + 1, np.float32(shift % 1)),
    ):
        for k in range(max(first, rows) * N, last * N):
            target[np.uint64(k - rows * N)] -= share * source[np.uint64(k)]
        for k in range(first * N, min(rows, last) * N):
            target[k % N] -= share * source[k]


@compiled
def _sum_from_end(gain: np.ndarray, scale: float, table: np.ndarray) -> None:
    sums, entries = gain.reshape(N * N), table.reshape(N * N)
    for s in range(N - 2, -1, -1):
        for b in range(N):
            sums[np.uint64(s * N + b)] += sums[np.uint64(s * N + b + N)]
    for k in range(N * N):
        entries[k] = max(entries[k] + sums[k], np.float32(0)) * scale


@compiled
def look_up(
    sector: np.ndarray,
    along: complex,
    dither: float,
    x: np.ndarray,
    y: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Interpolate one sector's table at the impacts (x, y). ``along`` is in cells per metre."""
    ux, uy, middle = (
        np.float32(along.real),
        np.float32(along.imag),
        np.float32((N - 1) / 2 - dither),
    )
    zero, last = np.float32(0), np.float32(N - 1.001)
    # Two loops, of which the first vectorises.
    for k in range(len(x)):
        s = min(max(x[k] * ux + y[k] * uy + np.float32(N / 2), zero), last)
        b = min(max(y[k] * ux - x[k] * uy + middle, zero), last)
        row, line = np.floor(s), np.floor(b)
        work[0, k], work[1, k], work[2, k] = row * np.float32(N) + line, s - row, b - line
    flat, one = sector.reshape(N * N), np.uint64(1)
    for k in range(len(x)):
        at = np.uint64(np.int32(work[0, k]))
        next_at = at + np.uint64(N)
        here = flat[at] + work[2, k] * (flat[at + one] - flat[at])
        there = flat[next_at] + work[2, k] * (flat[next_at + one] - flat[next_at])
        out[k] = here + work[1, k] * (there - here)
