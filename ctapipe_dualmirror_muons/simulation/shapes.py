"""Straight rays against mirrors and obstacles. Points and directions are (x, y, z) tuples."""

import math
from typing import NamedTuple

import numpy as np

from ..compilation import compiled

Vector = tuple[float, float, float]

#: In metres.
_TOLERANCE = 1e-7
_MAX_STEPS = 30
MAX_TERMS = 20


class Surface(NamedTuple):
    """z = ``vertex`` + c₁s + c₂s² + … with s = (r / ``rim``)², and linear in s past the rim."""

    vertex: float
    rim: float
    n_terms: int
    #: Padded to `MAX_TERMS`. A tuple, as numba would count references to an array for each photon.
    coefficients: tuple[float, ...]


class Body(NamedTuple):
    """A round or square column on the axis. It is absent if its radius is zero."""

    radius: float = 0.0
    bottom: float = 0.0
    top: float = 0.0
    square: bool = False
    #: A tube's inner radius, if it is less than ``radius``.
    bore: float = math.inf


#: A solid cylinder from the point (x, y, z), for `length` along the unit vector (ux, uy, uz).
ROD = np.dtype([(name, float) for name in ("x", "y", "z", "ux", "uy", "uz", "length", "radius")])


@compiled
def advance(point: Vector, direction: Vector, distance: float) -> Vector:
    return (
        point[0] + distance * direction[0],
        point[1] + distance * direction[1],
        point[2] + distance * direction[2],
    )


@compiled
def normalised(vector: Vector) -> Vector:
    scale = 1 / math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
    return vector[0] * scale, vector[1] * scale, vector[2] * scale


@compiled
def reflect(direction: Vector, normal: Vector) -> Vector:
    """The mirrored direction. ``normal`` may have any length."""
    return advance(direction, normal, -2 * dot(direction, normal) / dot(normal, normal))


@compiled
def intersect(surface: Surface, point: Vector, direction: Vector) -> tuple[float, Vector]:
    """The signed distance to the surface and the normal there, by Newton's method. NaN if none."""
    distance = (surface.vertex - point[2]) / direction[2]
    per_area = 1 / surface.rim**2
    for _ in range(_MAX_STEPS):
        x, y, z = advance(point, direction, distance)
        s = (x * x + y * y) * per_area
        inside = min(s, 1.0)
        value, slope = 0.0, 0.0
        for term in range(surface.n_terms - 1, -1, -1):
            value += surface.coefficients[term]
            slope = slope * inside + value
            value *= inside
        gap = z - surface.vertex - value - slope * (s - inside)
        normal = (-2 * slope * per_area * x, -2 * slope * per_area * y, 1.0)
        if abs(gap) < _TOLERANCE:
            return distance, normal
        distance -= gap / (normal[0] * direction[0] + normal[1] * direction[1] + direction[2])
    return math.nan, (0.0, 0.0, 1.0)


@compiled
def _between_heights(body: Body, start: Vector, end: Vector) -> tuple[float, float, float, float]:
    """(x, y) of both ends of the segment's part that is level with the body. NaN if none is."""
    low, high = max(min(start[2], end[2]), body.bottom), min(max(start[2], end[2]), body.top)
    if body.radius == 0 or low > high:
        return math.nan, math.nan, math.nan, math.nan
    per_height = 1 / (end[2] - start[2])
    step = ((end[0] - start[0]) * per_height, (end[1] - start[1]) * per_height, 1.0)
    a, b = advance(start, step, low - start[2]), advance(start, step, high - start[2])
    return a[0], a[1], b[0], b[1]


@compiled
def _nearest_to_axis(ax: float, ay: float, bx: float, by: float) -> float:
    """The least r² on a segment."""
    dx, dy = bx - ax, by - ay
    length = dx * dx + dy * dy
    share = min(max(-(ax * dx + ay * dy) / length, 0.0), 1.0) if length > 0 else 0.0
    return (ax + share * dx) ** 2 + (ay + share * dy) ** 2


@compiled
def hits_solid(body: Body, start: Vector, end: Vector) -> bool:
    """Whether a segment touches the filled body."""
    ax, ay, bx, by = _between_heights(body, start, end)
    if math.isnan(ax):
        return False
    half = body.radius
    if not body.square:
        return _nearest_to_axis(ax, ay, bx, by) < half**2
    # They touch unless x, y or the segment's normal separates them.
    return (
        max(min(ax, bx), min(ay, by)) < half
        and min(max(ax, bx), max(ay, by)) > -half
        and abs(ax * by - ay * bx) <= half * (abs(bx - ax) + abs(by - ay)) + _TOLERANCE**2
    )


@compiled
def hits_wall(tube: Body, start: Vector, end: Vector) -> bool:
    """Whether a segment crosses the wall of a round, open tube."""
    ax, ay, bx, by = _between_heights(tube, start, end)
    if math.isnan(ax):
        return False
    farthest = max(ax * ax + ay * ay, bx * bx + by * by)
    return (
        _nearest_to_axis(ax, ay, bx, by) < tube.radius**2
        and min(tube.bore, tube.radius) ** 2 < farthest
    )


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def hits_any_rod(rods: np.ndarray, start: Vector, end: Vector) -> bool:
    """Whether a segment touches one of the `ROD` records."""
    step = advance(end, start, -1.0)
    for k in range(len(rods)):
        rod = rods[k]
        axis, offset = (rod.ux, rod.uy, rod.uz), advance(start, (rod.x, rod.y, rod.z), -1.0)
        # The shares of the segment between the planes of the rod's ends.
        place, rate = dot(offset, axis), dot(step, axis) + 1e-30
        enters, leaves = -place / rate, (rod.length - place) / rate
        low, high = max(min(enters, leaves), 0.0), min(max(enters, leaves), 1.0)
        if low <= high:
            aside, drift = advance(offset, axis, -place), advance(step, axis, -rate)
            nearest = min(max(-dot(aside, drift) / (dot(drift, drift) + 1e-30), low), high)
            gap = advance(aside, drift, nearest)
            if dot(gap, gap) < rod.radius**2:
                return True
    return False


@compiled
def in_any_polygon(corners: np.ndarray, x: float, y: float) -> bool:
    """Whether (x, y) is in one of the closed outlines (n, corners, 2), by the even-odd rule."""
    for i in range(corners.shape[0]):
        inside = False
        for j in range(corners.shape[1] - 1):
            ax, ay = corners[i, j, 0] - x, corners[i, j, 1] - y
            bx, by = corners[i, j + 1, 0] - x, corners[i, j + 1, 1] - y
            if (ay > 0) != (by > 0) and (ax * by > ay * bx) == (by > 0):
                inside = not inside
        if inside:
            return True
    return False
