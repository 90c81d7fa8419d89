"""The light in each sector of one ring, for every impact at once.

An entry [sector, along, across] is L sin²θ / θ, the track length L scaled to the light in a unit
length of ring: nearly the lit chord of the mirror, in metres. It belongs to the impact at the start
of that cell of the sector's raster.

A muon lights the line of the raster that runs from its impact to the far end: the higher a photon
is emitted, the further on it lands. So an entry is the sum of the lit shares of the cells ahead.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..compilation import compiled
from ..light.rays import paper_angles
from ..optics.parts import Primary
from .pupil import N, Pupil
from .strut_shadows import shade_by_struts

#: A span is an array [_LOW or _HIGH, line]: where each line enters and leaves a shape, in cells.
_LOW, _HIGH = 0, 1
#: A line that misses the shape has the span from _FAR to -_FAR.
_FAR = 1e4
#: The rows of `look_up`'s scratch array.
_INDEX, _ALONG, _ACROSS = 0, 1, 2


class Beam(NamedTuple):
    """The parallel photons of one sector, and the raster that they land on."""

    #: The photons' step in x + iy for each metre towards the sky.
    slope: complex
    #: How far the landing point moves for each metre of emission height.
    drift: float
    #: The start of the first line, in the rasters' plane.
    corner: complex
    #: From one cell to the next along a line. The next line lies i times this to the side.
    step: complex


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
    """The table of the exact model, for a ring's centre and radius θ in radians.

    A lit cell stands for the track length cell / (drift cos ν), at the inclination ν.
    """
    table = np.empty((len(pupil.along), N, N), np.float32)
    # [along, across]: the share of a cell that light reaches but for the struts, what the cell adds
    # to the entries upstream of it, and what one shadow takes.
    lit, gain = np.empty((N, N), np.float32), np.empty((N, N), np.float32)
    lost = np.empty((N, N), np.float32)
    # The parts of a cell that struts cover, and the share that they leave.
    covered, clear = np.empty((N, N), np.uint8), np.empty((N, N), np.float32)
    _uncover(covered, clear)
    admitted, blocked = np.empty((2, N), np.float32), np.empty((2, N), np.float32)
    hull, core = np.empty((2, N), np.float32), np.empty((2, N), np.float32)
    scratch = np.empty((2, N), np.float32)

    per_cell = pupil.cell * np.sin(angle) ** 2 / (angle * np.cos(abs(centre)))
    for j in range(len(pupil.along)):
        beam = _beam(pupil, j, centre, angle)
        _reflected_spans(pupil, beam, admitted, blocked, scratch)
        _open_cells(pupil.mirror[j], admitted, blocked, lit)
        _start_sums(lit, pupil.depth, beam.drift, gain, table[j])
        ground = beam.corner - pupil.level * beam.slope
        for struts in pupil.struts:
            if len(struts.ends):
                shade_by_struts(
                    struts.ends, beam.slope, ground, beam.step, lit, covered, clear, lost
                )
                _take_upstream(lost, (0, N), _reach(pupil, beam, struts.lost_above), gain)
        for obstacle in pupil.obstacles:
            _obstacle_spans(obstacle, pupil.level, beam, hull, core, scratch)
            rows = _cast_shadow(hull, core, clear, lit, lost)
            _take_upstream(lost, rows, _reach(pupil, beam, obstacle.lost_above), gain)
        scale = per_cell * _transmission(pupil, beam) / beam.drift
        _sum_from_end(gain, np.float32(scale), table[j])
        if len(pupil.struts[-1].ends):
            _uncover(covered, clear)
    return table


@compiled
def _beam(pupil: Pupil, sector: int, centre: complex, angle: float) -> Beam:
    """A sector's place on the Cherenkov cone, tipped over with the muon (``eq:Gamma``)."""
    inclination = abs(centre)
    heading = centre / inclination if inclination > 0 else 1 + 0j
    sin, cos = np.sin(inclination), np.cos(inclination)
    cone = -np.tan(angle) * pupil.along[sector] * heading.conjugate()
    muon = heading * (sin / cos)
    photon = heading * complex(sin + cos * cone.real, cone.imag) / (cos - sin * cone.real)
    step = pupil.cell * pupil.along[sector]
    corner = step * complex(-N / 2, pupil.dither[sector] - (N - 1) / 2)
    return Beam(photon, abs(muon - photon), corner, step)


@compiled
def _uncover(covered: np.ndarray, clear: np.ndarray) -> None:
    for s in range(N):
        for b in range(N):
            covered[s, b], clear[s, b] = 0, 1


@compiled
def _reach(pupil: Pupil, beam: Beam, height: float) -> float:
    """How many cells from the impact the light lands that is emitted at this height."""
    return max(beam.drift * (height - pupil.level) / pupil.cell, 0.0)


@compiled
def _transmission(pupil: Pupil, beam: Beam) -> float:
    place = min(abs(beam.slope) / pupil.slope_step, len(pupil.transmission) - 1.001)
    below, above = pupil.transmission[int(place)], pupil.transmission[int(place) + 1]
    return below + place % 1 * (above - below)


@compiled
def _obstacle_spans(
    obstacle: Any, level: float, beam: Beam, hull: np.ndarray, core: np.ndarray, top: np.ndarray
) -> None:
    """The hull of the shadows of an obstacle's two faces, and the overlap of its two openings."""
    _face_span(beam, obstacle.bottom - level, obstacle.radius, obstacle.square, hull)
    _face_span(beam, obstacle.top - level, obstacle.radius, obstacle.square, top)
    _widen(hull, top)
    _fill(core, _FAR, -_FAR)
    if obstacle.bore > 0:
        _face_span(beam, obstacle.bottom - level, obstacle.bore, obstacle.square, core)
        _face_span(beam, obstacle.top - level, obstacle.bore, obstacle.square, top)
        _narrow(core, top)


@compiled
def _fill(span: np.ndarray, low: float, high: float) -> None:
    for b in range(N):
        span[_LOW, b], span[_HIGH, b] = low, high


@compiled
def _widen(span: np.ndarray, other: np.ndarray) -> None:
    """To the hull of the two."""
    for b in range(N):
        span[_LOW, b] = min(span[_LOW, b], other[_LOW, b])
        span[_HIGH, b] = max(span[_HIGH, b], other[_HIGH, b])


@compiled
def _narrow(span: np.ndarray, other: np.ndarray) -> None:
    """To the overlap of the two."""
    for b in range(N):
        span[_LOW, b] = max(span[_LOW, b], other[_LOW, b])
        span[_HIGH, b] = min(span[_HIGH, b], other[_HIGH, b])


@compiled
def _face_span(beam: Beam, height: float, radius: float, square: bool, out: np.ndarray) -> None:
    """The shadow of a flat circle or square on the axis, ``height`` above the rasters' plane."""
    start = beam.corner + height * beam.slope
    _unit_span(start / radius, beam.step / radius, 1j * beam.step / radius, square, out)


@compiled
def _unit_span(
    start: complex, along: complex, across: complex, square: bool, out: np.ndarray
) -> None:
    """The span of the unit circle or square, for cells at start + row along + line across."""
    one, far = np.float32(1), np.float32(_FAR)
    if square:
        over_x, over_y = 1 / (along.real + 1e-20), 1 / (along.imag + 1e-20)
        for b in range(N):
            point = start + b * across
            mid_x, mid_y = -point.real * over_x, -point.imag * over_y
            low = max(mid_x - abs(over_x), mid_y - abs(over_y))
            high = min(mid_x + abs(over_x), mid_y + abs(over_y))
            out[_LOW, b], out[_HIGH, b] = (low, high) if low < high else (_FAR, -_FAR)
        return
    first, change = start / along, across / along
    radius2 = one / np.float32(along.real**2 + along.imag**2)
    x0, y0 = np.float32(first.real), np.float32(first.imag)
    dx, dy = np.float32(change.real), np.float32(change.imag)
    for b in range(N):
        middle, off = -(x0 + np.float32(b) * dx), y0 + np.float32(b) * dy
        half2 = radius2 - off * off
        half = np.sqrt(abs(half2))
        out[_LOW, b] = middle - half if half2 > 0 else far
        out[_HIGH, b] = middle + half if half2 > 0 else -far


@compiled
def _reflected_spans(
    pupil: Pupil, beam: Beam, admitted: np.ndarray, blocked: np.ndarray, span: np.ndarray
) -> None:
    """The span whose reflection reaches the secondary, and that which the camera body stops.

    The first is the overlap of the edges that admit, and the second the hull of the others.
    """
    _fill(admitted, -_FAR, _FAR)
    _fill(blocked, _FAR, -_FAR)
    for edge in pupil.edges:
        _edge_span(edge, pupil.slope_step, pupil.level, beam, span)
        if edge[0].admits:
            _narrow(admitted, span)
        else:
            _widen(blocked, span)


@compiled
def _edge_span(
    edge: np.ndarray, slope_step: float, level: float, beam: Beam, out: np.ndarray
) -> None:
    """The span of an edge of the reflected beam, interpolated between two slopes' outlines."""
    slope = abs(beam.slope)
    place = min(slope / slope_step, len(edge) - 1.001)
    below, above, share = edge[int(place)], edge[int(place) + 1], place % 1
    shift = below.shift + share * (above.shift - below.shift)
    long = below.along + share * (above.along - below.along)
    short = below.across + share * (above.across - below.across)
    # The outline lies in the plane z = 0, with its first axis in the field direction.
    field = beam.slope / slope if slope > 0 else 1 + 0j
    start = (beam.corner - level * beam.slope) * field.conjugate()
    step = beam.step * field.conjugate()
    _unit_span(
        field * complex((start.real - shift) / long, start.imag / short),
        field * complex(step.real / long, step.imag / short),
        field * complex(-step.imag / long, step.real / short),
        below.square,
        out,
    )


@compiled
def _share(low: Any, high: Any, cell: Any) -> Any:
    """How much of the cell that starts at ``cell`` lies between ``low`` and ``high``."""
    return max(min(high, cell + np.float32(1)) - max(low, cell), np.float32(0))


@compiled
def _open_cells(
    mirror: np.ndarray, admitted: np.ndarray, blocked: np.ndarray, lit: np.ndarray
) -> None:
    """The share of each cell that is mirror, and whose reflection gets through.

    Edges that share a cell nearly always face the same way, so the least share is the lit one.
    """
    for s in range(N):
        cell = np.float32(s)
        for b in range(N):
            passes = _share(admitted[_LOW, b], admitted[_HIGH, b], cell)
            clear = np.float32(1) - _share(blocked[_LOW, b], blocked[_HIGH, b], cell)
            lit[s, b] = min(mirror[s, b], min(passes, clear))


@compiled
def _start_sums(
    lit: np.ndarray, depth: np.ndarray, drift: float, gain: np.ndarray, table: np.ndarray
) -> None:
    """Each cell gains its lit share. An entry starts with the track below the rasters' plane.

    That part, down to the mirror, lights depth × drift cells at the impact itself.
    """
    shares, below = lit.reshape(N * N), depth.reshape(N * N)
    gains, entries = gain.reshape(N * N), table.reshape(N * N)
    for k in range(N * N):
        gains[k] = shares[k]
        entries[k] = shares[k] * below[k] * np.float32(drift)


@compiled
def _cast_shadow(
    hull: np.ndarray, core: np.ndarray, clear: np.ndarray, lit: np.ndarray, lost: np.ndarray
) -> tuple[int, int]:
    """Take the span ``hull`` less ``core`` from ``lit``. Returns the range of rows that it wrote.

    ``lost`` gets what the struts had left of that light.
    """
    zero, one = np.float32(0), np.float32(1)
    first, last = N, 0
    for b in range(N):
        first, last = min(first, int(hull[_LOW, b])), max(last, int(hull[_HIGH, b]))
    first, last = max(first, 0), min(last + 1, N)
    for s in range(first, last):
        cell, row = np.float32(s), np.uint64(s)
        for b in range(N):
            before = lit[row, b]
            beside = min(before, one - _share(hull[_LOW, b], hull[_HIGH, b], cell))
            through = max(_share(core[_LOW, b], core[_HIGH, b], cell) + before - one, zero)
            lit[row, b] = beside + through
            lost[row, b] = (before - lit[row, b]) * clear[row, b]
    return first, last


@compiled
def _take_upstream(lost: np.ndarray, rows: tuple[int, int], shift: float, gain: np.ndarray) -> None:
    """Take the light lost in these rows from the impacts at least ``shift`` cells upstream.

    Nearer muons emit that light below the obstacle.
    """
    first, last = rows
    # One long loop over whole rows is much faster than many short ones.
    source, target = lost.reshape(N * N), gain.reshape(N * N)
    for back, share in (
        (int(shift), np.float32(1 - shift % 1)),
        (int(shift) + 1, np.float32(shift % 1)),
    ):
        for k in range(max(first, back) * N, last * N):
            target[np.uint64(k - back * N)] -= share * source[np.uint64(k)]
        for k in range(first * N, min(back, last) * N):
            target[k % N] -= share * source[k]


@compiled
def _sum_from_end(gain: np.ndarray, scale: float, table: np.ndarray) -> None:
    """Add to each entry the gains from its cell to the line's end, and scale it to metres."""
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
    """Interpolate one sector's table at the impacts (x, y). ``along`` is in cells per metre.

    ``work`` is scratch space of three rows: each impact's cell, and its place along and across it.
    """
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
        work[_INDEX, k] = row * np.float32(N) + line
        work[_ALONG, k], work[_ACROSS, k] = s - row, b - line
    flat, one = sector.reshape(N * N), np.uint64(1)
    for k in range(len(x)):
        at = np.uint64(np.int32(work[_INDEX, k]))
        next_at = at + np.uint64(N)
        here = flat[at] + work[_ACROSS, k] * (flat[at + one] - flat[at])
        there = flat[next_at] + work[_ACROSS, k] * (flat[next_at + one] - flat[next_at])
        out[k] = here + work[_ALONG, k] * (there - here)
