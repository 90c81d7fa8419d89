"""The shadows of struts, in the incoming and in the reflected light.

In the plane z = 0 the shadow of a straight piece of rod is the hull of two ellipses, the images of
its ends. An array of *ends* holds them as [..., START or END, CENTRE or FIRST or SECOND]: each is
centre + first cos t + second sin t, in complex numbers as in `rays`. Reflected light is not
parallel, so there a rod is traced back to the sky once, for a grid of slopes, and is cut into
pieces whose shadows are straight.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..optics.geometry import TelescopeGeometry
from ..optics.masts import Rod
from .intervals import Interval, cross, hull, in_circle, in_polygon, overlap
from .rays import Fan
from .tracing import Landing, Leg, landing_points, reflected_legs

START, END = 0, 1
CENTRE, FIRST, SECOND = 0, 1, 2

#: The grid's slopes run from -MAX_SLOPE to MAX_SLOPE, in x and in y.
MAX_SLOPE, SLOPE_STEP = 0.2, 0.04
_STEPS = np.linspace(-MAX_SLOPE, MAX_SLOPE, round(2 * MAX_SLOPE / SLOPE_STEP) + 1)
GRID = _STEPS[:, None] + 1j * _STEPS
#: The slopes that decide how a rod is cut: those that cameras see.
_IN_VIEW = np.abs(GRID) < 0.125
_MAX_PIECES = 16
#: The share of the mirror's area by which a piece's shadow may be misplaced.
_TOLERANCE = 0.002


def strut_intervals(geometry: TelescopeGeometry, fan: Fan) -> list[Interval]:
    """The emission heights whose photons a strut stops, on their way in or after a reflection."""
    incoming = [_incoming_interval(rod, fan) for rod in geometry.rods()]
    reflected = (_interpolated(piece, fan.photon) for piece in reflected_ends(geometry))
    return incoming + [_in_shadow(ends, fan.origin, fan.drift) for ends in reflected]


def incoming_ends(rod: Rod, slope: np.ndarray) -> np.ndarray:
    """[slope's shape, end, vector]: a rod's shadow in parallel light."""
    x, y, z = np.array([[end, *rod.spokes()] for end in (rod.start, rod.end)]).transpose(2, 0, 1)
    return x + 1j * y - np.multiply.outer(slope, z)


@lru_cache(maxsize=32)
def reflected_ends(geometry: TelescopeGeometry) -> np.ndarray:
    """[piece, slope in x, slope in y, end, vector]: the reflected light's shadows, on `GRID`."""
    pieces: list[np.ndarray] = []
    for rod in geometry.rods():
        for leg in reflected_legs(geometry):
            if part := rod.part_where(leg.may_pass(*rod.profile(), rod.radius)):
                pieces += _straight_pieces(
                    _traced_back(geometry, leg, part), geometry.primary.radius
                )
    return np.array(pieces, dtype=np.complex128).reshape(-1, *GRID.shape, 2, 3)


def _traced_back(geometry: TelescopeGeometry, leg: Leg, rod: Rod) -> np.ndarray:
    """[slope in x, slope in y, section, vector]: the images of a rod's cross-sections."""
    primary, slope = geometry.primary, GRID[..., None]
    x, y, z = rod.at(np.linspace(0, 1, _MAX_PIECES + 1)).T
    found = landing_points(primary, leg.ray, slope, x + 1j * y, z, steps=8)
    # Where rays cross, near a focus or far off the mirror, the paraxial answer has to do.
    paraxial = landing_points(primary, leg.ray, slope, x + 1j * y, z, steps=1)
    good = np.abs(found.miss) < 1e-3 * primary.radius
    found = Landing(*(np.where(good, a, b) for a, b in zip(found, paraxial, strict=True)))

    r = np.abs(found.point)
    direction = leg.ray(found.point / np.maximum(r / primary.radius, 1), slope).slope
    spokes = [found.step_for(complex(dx, dy) - dz * direction) for dx, dy, dz in rod.spokes()]
    centre = found.point - primary.height(np.minimum(r, primary.radius)) * slope
    return np.stack([centre, *spokes], axis=-1)


def _straight_pieces(sections: np.ndarray, radius: float) -> Iterator[np.ndarray]:
    """Halve a run of sections until its shadow is straight wherever it falls on the mirror."""
    seen = sections[_IN_VIEW]
    centres = seen[..., CENTRE]
    near = (
        _distance_from_axis(centres[:, :-1], centres[:, 1:]) < radius + _size(seen).max(axis=0)[1:]
    )
    if not near.any():
        return
    ends = sections[:, :, [0, -1]]
    if (count := sections.shape[2]) == 2 or _misplaced(
        seen, radius
    ) < _TOLERANCE * np.pi * radius**2:
        yield ends
    else:
        yield from _straight_pieces(sections[:, :, : count // 2 + 1], radius)
        yield from _straight_pieces(sections[:, :, count // 2 :], radius)


def _size(ellipses: np.ndarray) -> np.ndarray:
    return np.maximum(abs(ellipses[..., FIRST]), abs(ellipses[..., SECOND]))


def _distance_from_axis(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of the segments from a to b."""
    share = np.clip(-(a * np.conj(b - a)).real / (np.abs(b - a) ** 2 + 1e-30), 0, 1)
    return np.abs(a + share * (b - a))


def _misplaced(sections: np.ndarray, radius: float) -> float:
    """The mean area between the shadow of [slope, section, vector] and a straight one."""
    centres = sections[..., CENTRE] - sections[:, :1, CENTRE]
    length = np.abs(centres[:, -1:]) + 1e-30
    heading = np.exp(1j * np.angle(centres[:, -1:]))
    place = centres / heading
    half_width = cross(heading, _side(sections, heading))
    first, last = half_width[:, :1], half_width[:, -1:]
    expected = first + (last - first) * np.clip(place.real / length, 0, 1)
    # An error of the width changes the light, where a bend only moves the shadow.
    error = np.abs(place.imag) + 10 * np.abs(half_width - expected)
    on_mirror = np.abs(sections[..., CENTRE]) < radius
    return float(np.sum(error * np.abs(np.gradient(centres, axis=1)) * on_mirror, axis=1).mean())


def _side(ellipses: np.ndarray, heading: np.ndarray) -> np.ndarray:
    """From an ellipse's centre to its point that lies furthest to the left of ``heading``."""
    first, second = ellipses[..., FIRST], ellipses[..., SECOND]
    a, b = cross(heading, first), cross(heading, second)
    return (a * first + b * second) / (np.hypot(a, b) + 1e-30)


def _interpolated(piece: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """A piece's ends at any slopes, linearly between the nodes of `GRID`."""
    x, y = ((part + MAX_SLOPE) / SLOPE_STEP for part in (np.real(slope), np.imag(slope)))
    i, k = (np.clip(np.nan_to_num(place), 0, len(GRID) - 2).astype(int) for place in (x, y))
    a, b = (x - i)[..., None, None], (y - k)[..., None, None]
    below, above = ((1 - b) * piece[row, k] + b * piece[row, k + 1] for row in (i, i + 1))
    return (1 - a) * below + a * above


def _in_shadow(ends: np.ndarray, origin: np.ndarray, step: np.ndarray) -> Interval:
    """Where the lines ``origin + t * step`` run in an end's ellipse, or between the two."""
    start, end = ends[..., START, :], ends[..., END, :]
    heading = np.exp(1j * np.angle(end[..., CENTRE] - start[..., CENTRE]))
    corners = [
        ellipse[..., CENTRE] + sign * _side(ellipse, heading)
        for ellipse, sign in ((start, 1), (start, -1), (end, -1), (end, 1))
    ]
    between = in_polygon(origin, step, corners)
    return hull(between, _in_ellipse(start, origin, step), _in_ellipse(end, origin, step))


def _in_ellipse(ellipse: np.ndarray, origin: np.ndarray, step: np.ndarray) -> Interval:
    first, second = ellipse[..., FIRST], ellipse[..., SECOND]
    area = cross(first, second)
    # An end that is seen edge-on is a line, which lies within the rest of the shadow.
    flat = np.abs(area) <= 1e-9 * _size(ellipse) ** 2

    def on_axes(vector: np.ndarray) -> np.ndarray:
        return (cross(vector, second) + 1j * cross(first, vector)) / np.where(flat, 1, area)

    low, high = in_circle(on_axes(origin - ellipse[..., CENTRE]), on_axes(step))
    return np.where(flat, np.inf, low), np.where(flat, -np.inf, high)


def _incoming_interval(rod: Rod, fan: Fan) -> Interval:
    """The shadow, less the photons that start below the place where the rod's axis cuts the fan."""
    ends = incoming_ends(rod, fan.photon)
    start, end = (cross(fan.drift, ends[..., k, CENTRE] - fan.origin) for k in (START, END))
    share = np.clip(start / np.where(start == end, np.inf, start - end), 0, 1)
    *_, height = np.moveaxis(rod.at(share), -1, 0)
    return overlap(_in_shadow(ends, fan.origin, fan.drift), (height, np.inf))
