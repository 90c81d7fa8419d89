"""One photon's way through a telescope.

x points to +fov_lon, y to +fov_lat, and z from the primary's vertex to the sky.
"""

import math
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..compilation import compiled
from ..errors import ConfigurationError
from ..optics.geometry import TelescopeGeometry
from ..optics.parts import Baffle, Cylinder, Sag
from .shapes import (
    MAX_TERMS,
    ROD,
    Body,
    Surface,
    Vector,
    advance,
    dot,
    hits_any_rod,
    hits_solid,
    hits_wall,
    in_any_polygon,
    intersect,
    normalised,
    reflect,
)

__all__ = ["traced_collecting_area"]

# How an image is formed.
IDEAL, ONE_MIRROR, AIMED_FACETS, TWO_MIRRORS = range(4)
#: A dish whose own focus is further than this share from the focal length has aimed facets.
_FOCUS_TOLERANCE = 0.02
_LOST = (math.nan, math.nan, math.nan)
#: The tangents of the field angles at which the transmission is tabulated.
_SLOPE_STEP = 0.001
_SLOPES = _SLOPE_STEP * np.arange(300)
#: The angles of incidence at which the sensors' response is tabulated, in degrees.
_ANGLE_STEP = 0.1
_ANGLES = _ANGLE_STEP * np.arange(901)


class Scene(NamedTuple):
    """A `TelescopeGeometry` as numba takes it."""

    imaging: int
    focal_length: float
    plate_scale: float
    #: -1 where the optics turn the image by half a turn, else 1.
    parity: float
    primary: Surface
    hole_radius: float
    #: The primary's height at its rim.
    depth: float
    secondary: Surface
    secondary_hole: float
    #: As in `facet_outlines`.
    secondary_facets: np.ndarray
    #: The cylinder round the secondary's surface. Absent if that casts no shadow.
    secondary_bounds: Body
    focal_surface: Surface
    baffle: Body
    housing: Body
    secondary_shadow: Body
    camera_body: Body
    #: `ROD` records.
    rods: np.ndarray
    #: At `_SLOPES`. Empty for a geometry without one.
    transmission: np.ndarray
    #: At `_ANGLES`, over its highest value. Empty for a geometry without one.
    response: np.ndarray
    #: Whether those angles count from the focal surface's normal, and not from the axis.
    tilted_sensors: bool


def _surface(sag: Sag | None, vertex: float, rim: float, sign: int) -> Surface:
    terms = np.zeros(MAX_TERMS)
    if sag is None:
        return Surface(vertex, rim, 0, tuple(terms.tolist()))
    n_terms = len(sag.coefficients)
    powers = (rim / sag.unit) ** (2 * np.arange(1, n_terms + 1))
    terms[:n_terms] = sign * sag.unit * powers * sag.coefficients
    return Surface(vertex, rim, n_terms, tuple(terms.tolist()))


def _body(part: Cylinder | None) -> Body:
    if part is None:
        return Body()
    if isinstance(part, Baffle):
        return Body(part.outside().radius, part.bottom, part.top, bore=part.radius)
    return Body(part.radius, part.bottom, part.top, getattr(part, "shape", "") == "square")


def _rods(geometry: TelescopeGeometry) -> np.ndarray:
    rows = []
    for strut in geometry.struts or ():
        for start, end, radius in strut.rods():
            length = np.linalg.norm(end - start)
            rows.append((*start, *(end - start) / length, length, radius))
    return np.array(rows, dtype=ROD)


def _primary_power(geometry: TelescopeGeometry) -> float:
    """One over the focal length of the primary's surface near the axis."""
    return 4 * geometry.primary.sag.coefficients[0] / geometry.primary.sag.unit


def has_aimed_facets(geometry: TelescopeGeometry) -> bool:
    """Whether this is a single dish that focuses by the tilt of its facets, as Davies-Cotton's."""
    mismatch = abs(_primary_power(geometry) * geometry.focal_length - 1)
    return geometry.secondary is None and mismatch > _FOCUS_TOLERANCE


def build_scene(geometry: TelescopeGeometry, camera_radius: float) -> Scene:
    """The scene, with a focal surface whose polynomial holds out to ``camera_radius``."""
    primary, secondary, focal = geometry.primary, geometry.secondary, geometry.focal_surface
    absent, response = _surface(None, 0.0, 1.0, 1), geometry.incidence_response
    mirror, bounds, parity = absent, Body(), -1.0
    imaging = AIMED_FACETS if has_aimed_facets(geometry) else ONE_MIRROR
    if secondary is not None:
        imaging = IDEAL
        if secondary.sag is not None:
            imaging = TWO_MIRRORS
            mirror = _surface(secondary.sag, secondary.height, secondary.radius, -1)
            lowest = float(secondary.surface(np.linspace(0, secondary.radius, 100)).min())
            bounds = Body(secondary.radius, lowest, secondary.height)
            # A secondary behind the primary's focus turns the image back.
            parity = 1.0 if _primary_power(geometry) * secondary.height > 1 else -1.0
    return Scene(
        imaging=imaging if focal else IDEAL,
        focal_length=geometry.focal_length,
        plate_scale=geometry.plate_scale,
        parity=parity,
        primary=_surface(primary.sag, 0.0, primary.radius, 1),
        hole_radius=primary.hole_radius,
        depth=float(primary.height(np.linspace(0, primary.radius, 100)).max()),
        secondary=mirror,
        secondary_hole=(secondary.hole_radius or 0.0) if secondary else 0.0,
        secondary_facets=_padded(secondary.polygons() if secondary else []),
        secondary_bounds=bounds,
        focal_surface=_surface(focal.sag, focal.height, camera_radius, -1) if focal else absent,
        baffle=_body(geometry.baffle),
        housing=_body(geometry.housing),
        secondary_shadow=_body(geometry.secondary_shadow),
        camera_body=_body(geometry.camera_body),
        rods=_rods(geometry),
        transmission=geometry.transmitted(_SLOPES) if geometry.transmission else np.empty(0),
        response=response.at(_ANGLES) if response else np.empty(0),
        tilted_sensors=response is not None and response.normal == "focal_surface",
    )


def facet_outlines(geometry: TelescopeGeometry) -> np.ndarray:
    """The facets' corners, (n, corners, 2), each closed and padded with its first corner."""
    return _padded(geometry.primary.polygons())


def _padded(polygons: list[np.ndarray]) -> np.ndarray:
    outlines = np.empty((len(polygons), max(map(len, polygons), default=0) + 1, 2))
    for outline, polygon in zip(outlines, polygons, strict=True):
        outline[:] = polygon[0]
        outline[: len(polygon)] = polygon
    return outlines


@compiled
def _is_shadowed(scene: Scene, start: Vector, direction: Vector, end: Vector) -> bool:
    if (
        hits_solid(scene.housing, start, end)
        or hits_wall(scene.baffle, start, end)
        or hits_solid(scene.secondary_shadow, start, end)
        or hits_solid(scene.camera_body, start, end)
        or hits_any_rod(scene.rods, start, end)
    ):
        return True
    if not hits_solid(scene.secondary_bounds, start, end):
        return False
    distance, _ = intersect(scene.secondary, start, direction)
    x, y, _ = advance(start, direction, distance)
    return distance > 0 and x * x + y * y < scene.secondary.rim**2


@compiled
def is_detected(scene: Scene, direction: Vector, cosine: float, rng: np.random.Generator) -> bool:
    """Draw whether a photon survives the sensors' response and the geometry's transmission.

    `trace` leaves both out. ``cosine`` is that of the angle of incidence.
    """
    if len(scene.response):
        angle = math.degrees(math.acos(min(cosine, 1.0)))
        if rng.random() >= scene.response[int(angle / _ANGLE_STEP + 0.5)]:
            return False
    if len(scene.transmission) == 0:
        return True
    slope = math.hypot(direction[0], direction[1]) / abs(direction[2])
    node = int(min(slope / _SLOPE_STEP + 0.5, len(scene.transmission) - 1))
    return rng.random() < scene.transmission[node]


@compiled
def trace(
    scene: Scene, facets: np.ndarray, start: Vector, direction: Vector
) -> tuple[float, float, float]:
    """Where a falling photon meets the focal surface, and the cosine of its angle of incidence.

    The position is in metres, and signed so that it grows with the source's (fov_lon, fov_lat).
    All three are NaN if the photon is lost.
    """
    rim = scene.primary.rim
    x, y, _ = advance(start, direction, -start[2] / direction[2])
    if (
        x * x + y * y
        > (rim + scene.depth * (abs(direction[0]) + abs(direction[1])) / -direction[2]) ** 2
    ):
        return _LOST
    distance, normal = intersect(scene.primary, start, direction)
    point = advance(start, direction, distance)
    if not (distance > 0 and scene.hole_radius**2 <= point[0] ** 2 + point[1] ** 2 <= rim**2):
        return _LOST
    if _is_shadowed(scene, start, direction, point):
        return _LOST
    if len(facets) and not in_any_polygon(facets, point[0], point[1]):
        return _LOST

    if scene.imaging == IDEAL:
        lon, lat = math.atan2(-direction[0], -direction[2]), math.asin(-direction[1])
        return scene.plate_scale * lon, scene.plate_scale * lat, 1.0
    if scene.imaging == AIMED_FACETS:
        x, y, z = normalised((-point[0], -point[1], scene.focal_length - point[2]))
        normal = (x, y, z + 1)
    direction = reflect(direction, normal)

    if scene.imaging == TWO_MIRRORS:
        distance, normal = intersect(scene.secondary, point, direction)
        end = advance(point, direction, distance)
        r2 = end[0] ** 2 + end[1] ** 2
        if not (distance > 0 and scene.secondary_hole**2 <= r2 <= scene.secondary.rim**2):
            return _LOST
        if len(scene.secondary_facets) and not in_any_polygon(scene.secondary_facets, *end[:2]):
            return _LOST
        if hits_wall(scene.baffle, point, end) or hits_solid(scene.camera_body, point, end):
            return _LOST
        if hits_any_rod(scene.rods, point, end):
            return _LOST
        point, direction = end, reflect(direction, normal)

    distance, normal = intersect(scene.focal_surface, point, direction)
    end = advance(point, direction, distance)
    if not distance > 0 or hits_any_rod(scene.rods, point, end):
        return _LOST
    x, y, _ = end
    cosine = dot(direction, normalised(normal)) if scene.tilted_sensors else direction[2]
    return scene.parity * x, scene.parity * y, abs(cosine)


@compiled
def sky_direction(lon: float, lat: float) -> Vector:
    """The unit vector to (fov_lon, fov_lat), in radians."""
    return math.cos(lat) * math.sin(lon), math.sin(lat), math.cos(lat) * math.cos(lon)


@compiled
def parallel_light(
    scene: Scene, facets: np.ndarray, lon: float, lat: float, radius: float, n_rays: int
) -> np.ndarray:
    """`trace` for a star's rays, which fill a disc in the plane z = 0 evenly, as a sunflower."""
    sky = sky_direction(lon, lat)
    direction = (-sky[0], -sky[1], -sky[2])
    golden_angle = math.pi * (3 - math.sqrt(5))
    positions = np.empty((n_rays, 3))
    for i in range(n_rays):
        r, azimuth = radius * math.sqrt((i + 0.5) / n_rays), golden_angle * i
        target = (r * math.cos(azimuth), r * math.sin(azimuth), 0.0)
        # A geometry has no part higher than five focal lengths.
        start = advance(target, sky, 6 * scene.focal_length / sky[2])
        positions[i, 0], positions[i, 1], positions[i, 2] = trace(scene, facets, start, direction)
    return positions


def axial_response(scene: Scene, facets: np.ndarray) -> float:
    """The mean of `Scene.response` over parallel light on the axis."""
    if len(scene.response) == 0:
        return 1.0
    cosines = parallel_light(scene, facets, 0.0, 0.0, scene.primary.rim, 50_000)[:, 2]
    angles = np.rad2deg(np.arccos(cosines[np.isfinite(cosines)].clip(max=1)))
    mean = float(np.interp(angles, _ANGLES, scene.response).mean())
    if mean == 0:
        raise ConfigurationError(
            f"Light meets the sensors at {angles.min():.0f} to {angles.max():.0f} deg, but the "
            "geometry's incidence_response is zero there. Give the efficiency over that range."
        )
    return mean


@u.quantity_input(fov_lat=u.deg, fov_lon=u.deg)
def traced_collecting_area(
    geometry: TelescopeGeometry,
    fov_lat: u.Quantity = 0 * u.deg,
    fov_lon: u.Quantity = 0 * u.deg,
    n_rays: int = 200_000,
) -> u.Quantity:
    """The area across a beam of parallel light that reaches the focal surface.

    The camera's edge and the gaps between its pixels are not counted as losses.
    """
    lon, lat = float(fov_lon.to_value(u.rad)), float(fov_lat.to_value(u.rad))
    cosine = math.cos(lon) * math.cos(lat)
    tangent = math.tan(math.acos(cosine))
    scene = build_scene(geometry, camera_radius=geometry.plate_scale * (tangent + 0.01))
    radius = geometry.primary.radius + scene.depth * tangent
    positions = parallel_light(scene, facet_outlines(geometry), lon, lat, radius, n_rays)
    share = np.isfinite(positions[:, 0]).mean() * geometry.transmitted(tangent)
    return share * math.pi * radius**2 * cosine * u.m**2
