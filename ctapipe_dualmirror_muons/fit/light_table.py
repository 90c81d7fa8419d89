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

from ..compilation import compiled, compiled_in_place
from ..light.rays import paper_angles
from ..optics.parts import Primary
from .pupil import FAR, HIGH, LOW, N, Pupil, Struts
from .strut_shadows import draw_struts, take_covered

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
    #: As in `Pupil`.
    level: float
    cell: float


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
    lost, response = np.empty((N, N), np.float32), np.empty((N, N), np.float32)
    # The parts of a cell that struts cover, and the share that they leave.
    covered, clear = np.empty((N, N), np.uint8), np.empty((N, N), np.float32)
    _uncover(covered, clear)
    admitted, blocked = np.empty((2, N), np.float32), np.empty((2, N), np.float32)
    hull, core = np.empty((2, N), np.float32), np.empty((2, N), np.float32)
    scratch = np.empty((2, N), np.float32)

    has_struts, is_uneven = len(pupil.struts[-1].ends) > 0, len(pupil.reflectivity) > 0
    has_response = len(pupil.response) > 0
    per_cell = pupil.cell * np.sin(angle) ** 2 / (angle * np.cos(abs(centre)))
    # The steps get arrays and not the pupil, all of whose arrays numba would count at each call.
    for j in range(len(pupil.along)):
        beam = _beam(centre, angle, pupil.along[j], pupil.dither[j], pupil.level, pupil.cell)
        _reflected_spans(pupil.edges, pupil.slope_step, beam, admitted, blocked, scratch)
        _open_cells(pupil.mirror[j], admitted, blocked, lit)
        _start_sums(lit, pupil.depth, beam.drift, gain, table[j])
        if is_uneven:
            _reflect(pupil.reflectivity[j], (0, N), gain)
            _reflect(pupil.reflectivity[j], (0, N), table[j])
        if has_response:
            _respond(pupil.response, pupil.slope_step, beam, response, gain)
        if has_struts:
            at_stake = gain.copy() if is_uneven or has_response else lit
            _shade_by_struts(pupil.struts, beam, pupil.dither[j], at_stake, covered, clear, gain)
        for obstacle in pupil.obstacles:
            _obstacle_spans(obstacle, beam, hull, core, scratch)
            rows = _cast_shadow(hull, core, obstacle.bore > 0, clear, lit, lost)
            if is_uneven:
                _reflect(pupil.reflectivity[j], rows, lost)
            if has_response:
                _reflect(response, rows, lost)
            _take_upstream(lost, rows, _reach(beam, obstacle.lost_above), gain)
        transmission = _interpolate(pupil.transmission, abs(beam.slope) / pupil.slope_step)
        scale = per_cell * transmission / beam.drift
        _sum_from_end(gain, np.float32(scale), table[j])
    return table


@compiled
def _beam(
    centre: complex, angle: float, along: complex, dither: float, level: float, cell: float
) -> Beam:
    """A sector's place on the Cherenkov cone, tipped over with the muon (``eq:Gamma``)."""
    inclination = abs(centre)
    heading = centre / inclination if inclination > 0 else 1 + 0j
    sin, cos = np.sin(inclination), np.cos(inclination)
    cone = -np.tan(angle) * along * heading.conjugate()
    muon = heading * (sin / cos)
    photon = heading * complex(sin + cos * cone.real, cone.imag) / (cos - sin * cone.real)
    step = cell * along
    corner = step * complex(-N / 2, dither - (N - 1) / 2)
    return Beam(photon, abs(muon - photon), corner, step, level, cell)


@compiled
def _shade_by_struts(
    groups: tuple[Struts, Struts],
    beam: Beam,
    dither: float,
    lit: np.ndarray,
    covered: np.ndarray,
    clear: np.ndarray,
    gain: np.ndarray,
) -> None:
    """Fill ``covered`` and ``clear`` anew, and take the struts' shadows from ``gain``."""
    _uncover(covered, clear)
    ground = beam.corner - beam.level * beam.slope
    for struts in groups:
        # Whole cells are quicker, and the dither keeps their mean over the sectors right.
        shift = int(_reach(beam, struts.lost_above) + dither + 0.5)
        draw_struts(struts.ends, beam.slope, ground, beam.step, covered)
        take_covered(covered, lit, shift, clear, gain)


@compiled
def _uncover(covered: np.ndarray, clear: np.ndarray) -> None:
    for s in range(N):
        for b in range(N):
            covered[s, b], clear[s, b] = 0, 1


@compiled
def _reach(beam: Beam, height: float) -> float:
    """How many cells from the impact the light lands that is emitted at this height."""
    return max(beam.drift * (height - beam.level) / beam.cell, 0.0)


@compiled
def _interpolate(nodes: np.ndarray, place: float) -> float:
    place = min(place, len(nodes) - 1.001)
    below, above = nodes[int(place)], nodes[int(place) + 1]
    return below + place % 1 * (above - below)


@compiled_in_place
def _obstacle_spans(
    obstacle: Any, beam: Beam, hull: np.ndarray, core: np.ndarray, top: np.ndarray
) -> None:
    """The hull of the shadows of an obstacle's two faces, and the overlap of a tube's openings."""
    _face_span(beam, obstacle.bottom, obstacle.radius, obstacle.square, hull)
    _face_span(beam, obstacle.top, obstacle.radius, obstacle.square, top)
    _widen(hull, top)
    if obstacle.bore > 0:
        _face_span(beam, obstacle.bottom, obstacle.bore, obstacle.square, core)
        _face_span(beam, obstacle.top, obstacle.bore, obstacle.square, top)
        _narrow(core, top)


@compiled
def _fill(span: np.ndarray, low: float, high: float) -> None:
    for b in range(N):
        span[LOW, b], span[HIGH, b] = low, high


@compiled
def _widen(span: np.ndarray, other: np.ndarray) -> None:
    """To the hull of the two."""
    for b in range(N):
        span[LOW, b] = min(span[LOW, b], other[LOW, b])
        span[HIGH, b] = max(span[HIGH, b], other[HIGH, b])


@compiled
def _narrow(span: np.ndarray, other: np.ndarray) -> None:
    """To the overlap of the two."""
    for b in range(N):
        span[LOW, b] = max(span[LOW, b], other[LOW, b])
        span[HIGH, b] = min(span[HIGH, b], other[HIGH, b])


@compiled_in_place
def _face_span(beam: Beam, height: float, radius: float, square: bool, out: np.ndarray) -> None:
    """The shadow of a flat circle or square on the axis at this height."""
    start = beam.corner + (height - beam.level) * beam.slope
    _unit_span(start / radius, beam.step / radius, 1j * beam.step / radius, square, out)


@compiled_in_place
def _unit_span(
    start: complex, along: complex, across: complex, square: bool, out: np.ndarray
) -> None:
    """The span of the unit circle or square, for cells at start + row along + line across."""
    one, far = np.float32(1), np.float32(FAR)
    if square:
        over_x, over_y = 1 / (along.real + 1e-20), 1 / (along.imag + 1e-20)
        for b in range(N):
            point = start + b * across
            mid_x, mid_y = -point.real * over_x, -point.imag * over_y
            low = max(mid_x - abs(over_x), mid_y - abs(over_y))
            high = min(mid_x + abs(over_x), mid_y + abs(over_y))
            out[LOW, b], out[HIGH, b] = (low, high) if low < high else (FAR, -FAR)
        return
    first, change = start / along, across / along
    radius2 = one / np.float32(along.real**2 + along.imag**2)
    x0, y0 = np.float32(first.real), np.float32(first.imag)
    dx, dy = np.float32(change.real), np.float32(change.imag)
    for b in range(N):
        middle, off = -(x0 + np.float32(b) * dx), y0 + np.float32(b) * dy
        half2 = radius2 - off * off
        half = np.sqrt(abs(half2))
        out[LOW, b] = middle - half if half2 > 0 else far
        out[HIGH, b] = middle + half if half2 > 0 else -far


@compiled_in_place
def _reflected_spans(
    edges: np.ndarray,
    slope_step: float,
    beam: Beam,
    admitted: np.ndarray,
    blocked: np.ndarray,
    span: np.ndarray,
) -> None:
    """The span whose reflection reaches the secondary, and that which the camera body stops.

    The first is the overlap of the edges that admit, and the second the hull of the others.
    """
    _fill(admitted, -FAR, FAR)
    _fill(blocked, FAR, -FAR)
    place = min(abs(beam.slope) / slope_step, edges.shape[1] - 1.001)
    node = int(place)
    for e in range(len(edges)):
        _edge_span(edges[e, node], edges[e, node + 1], place - node, beam, span)
        if edges[e, node].admits:
            _narrow(admitted, span)
        else:
            _widen(blocked, span)


@compiled_in_place
def _edge_span(below: Any, above: Any, share: float, beam: Beam, out: np.ndarray) -> None:
    """The span of a reflected beam's edge, ``share`` of the way between two `EDGE` records."""
    slope = abs(beam.slope)
    shift = below.shift + share * (above.shift - below.shift)
    long = below.along + share * (above.along - below.along)
    short = below.across + share * (above.across - below.across)
    # The outline lies in the plane z = 0, with its first axis in the field direction.
    field = beam.slope / slope if slope > 0 else 1 + 0j
    start = (beam.corner - beam.level * beam.slope) * field.conjugate()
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
            passes = _share(admitted[LOW, b], admitted[HIGH, b], cell)
            clear = np.float32(1) - _share(blocked[LOW, b], blocked[HIGH, b], cell)
            lit[s, b] = min(mirror[s, b], min(passes, clear))


@compiled_in_place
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
def _reflect(reflectivity: np.ndarray, rows: tuple[int, int], light: np.ndarray) -> None:
    """Scale these rows of a raster by the sector's `Pupil.reflectivity`, or by its response."""
    for s in range(*rows):
        for b in range(N):
            light[np.uint64(s), b] *= reflectivity[np.uint64(s), b]


@compiled
def _respond(
    rasters: np.ndarray, slope_step: float, beam: Beam, response: np.ndarray, gain: np.ndarray
) -> None:
    """Fill in the sector's ``response`` from `Pupil.response`, and scale the gains by it."""
    slope = abs(beam.slope)
    terms = rasters[min(int(slope / slope_step + 0.5), len(rasters) - 1)]
    field = beam.slope * beam.step.conjugate() / (slope * beam.cell + 1e-20)
    along, across, middle = np.float32(field.real), np.float32(field.imag), np.float32((N - 1) / 2)
    for s in range(N):
        ahead = along * (np.float32(s) - middle) - across * middle
        for b in range(N):
            response[s, b] = terms[0, s, b] + terms[1, s, b] * (ahead + across * np.float32(b))
        for b in range(N):
            gain[s, b] *= response[s, b]


@compiled
def _cast_shadow(
    hull: np.ndarray,
    core: np.ndarray,
    tube: bool,
    clear: np.ndarray,
    lit: np.ndarray,
    lost: np.ndarray,
) -> tuple[int, int]:
    """Take the span ``hull``, less a tube's ``core``, from ``lit``.

    ``lost`` gets what the struts had left of that light, in the range of rows that is returned.
    """
    zero, one = np.float32(0), np.float32(1)
    first, last = N, 0
    for b in range(N):
        first, last = min(first, int(hull[LOW, b])), max(last, int(hull[HIGH, b]))
    first, last = max(first, 0), min(last + 1, N)
    for s in range(first, last):
        cell, row = np.float32(s), np.uint64(s)
        if tube:
            for b in range(N):
                before = lit[row, b]
                beside = min(before, one - _share(hull[LOW, b], hull[HIGH, b], cell))
                through = max(_share(core[LOW, b], core[HIGH, b], cell) + before - one, zero)
                lit[row, b] = beside + through
                lost[row, b] = (before - lit[row, b]) * clear[row, b]
        else:
            # The same without a core, which is quicker.
            for b in range(N):
                before = lit[row, b]
                lit[row, b] = min(before, one - _share(hull[LOW, b], hull[HIGH, b], cell))
                lost[row, b] = (before - lit[row, b]) * clear[row, b]
    return first, last


@compiled_in_place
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


@compiled_in_place
def _sum_from_end(gain: np.ndarray, scale: float, table: np.ndarray) -> None:
    """Add to each entry the gains from its cell to the line's end, and scale it to metres."""
    sums, entries = gain.reshape(N * N), table.reshape(N * N)
    for s in range(N - 2, -1, -1):
        for b in range(N):
            sums[np.uint64(s * N + b)] += sums[np.uint64(s * N + b + N)]
    for k in range(N * N):
        entries[k] = max(entries[k] + sums[k], np.float32(0)) * scale


@compiled_in_place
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
