"""The imaged track length by interval geometry.

All photons of one azimuth are parallel, so each convex part of the telescope admits or blocks one
interval of emission heights. What is imaged is the primary's intervals less the obstacles'.
"""

import numpy as np

from ..optics.geometry import TelescopeGeometry
from ..optics.parts import Baffle, CameraBody, Cylinder, Primary, Secondary
from .intervals import (
    EMPTY,
    Interval,
    cross,
    hull,
    in_circle,
    in_outline,
    in_square,
    length_without,
    only_where,
    overlap,
)
from .rays import Fan, fan_from_paper
from .reflected_beam import reflected_edges
from .struts import strut_intervals

_CHUNK = 20_000


def imaged_length(geometry: TelescopeGeometry, *paper_parameters: np.ndarray) -> np.ndarray:
    """The track length for arrays of (ρ, φ₀, ν, ψ, θ_c, φ), in metres and radians."""
    values = np.array(np.broadcast_arrays(*paper_parameters), dtype=float)
    flat = values.reshape(6, -1)
    length = np.empty(flat.shape[1])
    for first in range(0, len(length), _CHUNK):
        fan = fan_from_paper(geometry.primary, *flat[:, first : first + _CHUNK])
        length[first : first + _CHUNK] = imaged_height(geometry, fan) * np.hypot(1, abs(fan.muon))
    return length.reshape(values.shape[1:])


def imaged_height(geometry: TelescopeGeometry, fan: Fan) -> np.ndarray:
    """The total span of the emission heights from which a fan's photons reach the camera."""
    return length_without(*lit_intervals(geometry, fan))


def lit_intervals(geometry: TelescopeGeometry, fan: Fan) -> tuple[list[Interval], list[Interval]]:
    """The emission heights whose photons the primary sends on, and those that are stopped."""
    primary = geometry.primary
    admitted = [(fan.floor, np.inf), _through_circle(fan, primary, primary.radius)]
    blocked = shadows(geometry, fan)
    if primary.hole_radius > 0:
        blocked.append(_through_circle(fan, primary, primary.hole_radius))

    body = [EMPTY]
    for edge in reflected_edges(geometry):
        inside = in_square if edge.square else in_circle
        interval = inside(*edge.unit_line(fan.origin, fan.drift, fan.photon))
        (admitted if edge.admits else body).append(interval)

    window = overlap(*admitted)
    pieces = [overlap(window, facet) for facet in facet_intervals(primary, fan)] or [window]
    return pieces, [*blocked, hull(*body)]


def facet_intervals(primary: Primary, fan: Fan) -> list[Interval]:
    """The heights whose photons land on each facet, its edges straight from corner to corner."""
    intervals = []
    for polygon in primary.polygons():
        corners = polygon @ [1, 1j]
        heights = primary.height(np.abs(corners))
        seen = [corner - z * fan.photon for corner, z in zip(corners, heights, strict=True)]
        intervals += in_outline(fan.origin, fan.drift, seen)
    return intervals


def _through_circle(fan: Fan, primary: Primary, radius: float) -> Interval:
    start = fan.origin + primary.height(radius) * fan.photon
    return in_circle(start / radius, fan.drift / radius)


def shadows(geometry: TelescopeGeometry, fan: Fan) -> list[Interval]:
    """The heights whose photons are stopped on their way to the primary, or by a strut after it."""
    stopped = [_solid(fan, part) for part in geometry.solids()] + strut_intervals(geometry, fan)
    if geometry.baffle:
        stopped += _wall(fan, geometry.baffle)
    if geometry.secondary and geometry.secondary.sag:
        stopped.append(_dome(fan, geometry.secondary))
    return stopped


def _is_square(part: Cylinder) -> bool:
    return isinstance(part, CameraBody) and part.shape == "square"


def _faces(fan: Fan, part: Cylinder) -> tuple[Interval, Interval, Interval]:
    """The heights whose photons cross the bottom, cross the top, and start inside."""
    inside = in_square if _is_square(part) else in_circle
    bottom, top = (
        overlap(
            inside((fan.origin + z * fan.photon) / part.radius, fan.drift / part.radius),
            (z, np.inf),
        )
        for z in (part.bottom, part.top)
    )
    muon = inside(fan.origin / part.radius, fan.muon / part.radius)
    return bottom, top, overlap(muon, (part.bottom, part.top))


def _solid(fan: Fan, part: Cylinder) -> Interval:
    """The heights whose photons touch a closed cylinder or box.

    The first and last of them cross the edge of a face, start on the wall, or graze the wall.
    """
    grazed: list[np.ndarray | complex]
    if _is_square(part):
        grazed = [1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]
    else:
        sideways = 1j * np.exp(1j * np.angle(fan.photon))
        grazed = [sideways, -sideways]

    intervals = list(_faces(fan, part))
    determinant = cross(fan.drift, fan.photon)
    solvable = np.abs(determinant) > 1e-15
    determinant = np.where(solvable, determinant, 1)
    for point in grazed:
        offset = part.radius * point - fan.origin
        emitted = cross(offset, fan.photon) / determinant
        z = cross(fan.drift, offset) / determinant
        on_wall = solvable & (z >= part.bottom) & (z <= np.minimum(part.top, emitted))
        intervals.append(only_where(on_wall, emitted, emitted))
    return hull(*intervals)


def _wall(fan: Fan, tube: Baffle) -> list[Interval]:
    """The heights whose photons hit an open tube: those that touch it but do not stay inside."""
    bottom, top, starts_inside = _faces(fan, tube)
    # Those that start inside come before those that enter through the top.
    early, late = overlap(bottom, starts_inside), overlap(bottom, top)
    first, last = hull(early, late)
    between = only_where(np.isfinite(early[0]) & np.isfinite(late[0]), early[1], late[0])
    solid = _solid(fan, tube.outside())
    return [overlap(solid, part) for part in ((-np.inf, first), between, (last, np.inf))]


def _dome(fan: Fan, secondary: Secondary) -> Interval:
    """The heights whose photons start above the secondary's surface and cross its rim's plane."""
    rim = secondary.surface(secondary.radius)
    pierced = rim
    for _ in range(4):
        r = np.abs(fan.origin + pierced * fan.muon)
        pierced = secondary.surface(np.minimum(r, secondary.radius))
    start = fan.origin + rim * fan.photon
    inside = in_circle(start / secondary.radius, fan.drift / secondary.radius)
    return overlap(inside, (pierced, np.inf))
