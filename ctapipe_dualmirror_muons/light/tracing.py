"""Follow parallel light from the primary onwards, once, to describe the reflected beam.

Points and slopes are complex numbers, as in `rays`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..optics.geometry import TelescopeGeometry
from ..optics.masts import NEAR_FOCUS
from ..optics.parts import FocalSurface, Primary, Sag, Secondary
from .intervals import cross


class Ray(NamedTuple):
    point: np.ndarray
    height: np.ndarray
    slope: np.ndarray

    def at(self, height: np.ndarray | float) -> np.ndarray:
        return self.point + (height - self.height) * self.slope


def off_primary(primary: Primary, point: np.ndarray, slope: np.ndarray) -> Ray:
    """The reflection of light of this slope at a point of the primary."""
    r = np.abs(point)
    gradient = primary.sag.slope_over_r(r, primary.radius) * point
    return Ray(point, primary.height(r), mirrored(slope, gradient))


def off_dish(geometry: TelescopeGeometry, point: np.ndarray, slope: np.ndarray) -> Ray:
    """The reflection at a single dish whose every point sends axial light to the focus.

    That is a paraboloid, or a Davies-Cotton dish with small facets.
    """
    height = geometry.primary.height(np.abs(point))
    below_focus = geometry.focal_length - height
    gradient = point / (below_focus + np.hypot(np.abs(point), below_focus))
    return Ray(point, height, mirrored(slope, gradient))


def off_secondary(ray: Ray, secondary: Secondary) -> Ray:
    """The reflection of a ray that has left the primary."""
    assert secondary.sag is not None
    point, height = _meet(ray, secondary.height, secondary.sag, secondary.radius)
    gradient = -secondary.sag.slope_over_r(np.abs(point), secondary.radius) * point
    return Ray(point, height, mirrored(ray.slope, gradient))


def to_focus(ray: Ray, secondary: Secondary, focal_surface: FocalSurface) -> np.ndarray:
    """Where a ray that has left the primary meets the focal surface."""
    down = off_secondary(ray, secondary)
    return _meet(down, focal_surface.height, focal_surface.sag, secondary.radius)[0]


def incidence_angle(
    geometry: TelescopeGeometry, point: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """In degrees from `IncidenceResponse.normal`, for light from a point of the primary."""
    surface, response = geometry.focal_surface, geometry.incidence_response
    assert surface is not None and response is not None
    point, slope = np.broadcast_arrays(point, slope)
    rim = (geometry.secondary or geometry.primary).radius
    with np.errstate(all="ignore"):
        ray, gradient = reflected_legs(geometry)[-1].ray(point, slope), np.zeros_like(point)
        if response.normal == "focal_surface":
            image, _ = _meet(ray, surface.height, surface.sag, rim)
            gradient = -surface.sag.slope_over_r(np.abs(image), rim) * image
        along_normal = np.abs(1 - (ray.slope * gradient.conj()).real)
        cosine = along_normal / np.hypot(1, np.abs(ray.slope)) / np.hypot(1, np.abs(gradient))
    return np.rad2deg(np.arccos(np.minimum(cosine, 1)))


class Leg(NamedTuple):
    """A stretch of the reflected light's way, from one surface to the next."""

    #: From a point of the primary and the slope of the incoming light to the ray.
    ray: Callable[[np.ndarray, np.ndarray], Ray]
    bottom: float
    #: The height at which it ends, at a distance from the axis.
    top: Callable[[np.ndarray], np.ndarray | float]
    #: No ray is further from the axis.
    reach: float = np.inf

    def may_pass(self, r: np.ndarray, z: np.ndarray, margin: float) -> np.ndarray:
        return (z >= self.bottom) & (z <= self.top(r)) & (r < self.reach + margin)


def reflected_legs(geometry: TelescopeGeometry) -> list[Leg]:
    """The legs from the primary onwards, as far as the geometry has the shapes to follow them."""
    secondary, focus = geometry.secondary, geometry.focal_surface
    if secondary is None:
        return [
            Leg(partial(off_dish, geometry), 0, lambda _: (1 - NEAR_FOCUS) * geometry.focal_length)
        ]
    if secondary.sag is None:
        return []
    up = partial(off_primary, geometry.primary)

    def down(point: np.ndarray, slope: np.ndarray) -> Ray:
        return off_secondary(up(point, slope), secondary)

    def top(r: np.ndarray) -> np.ndarray:
        return secondary.surface(np.minimum(r, secondary.radius))

    if focus is None:
        return [Leg(up, 0, top)]
    bottom = focus.height + NEAR_FOCUS * (secondary.height - focus.height)
    return [Leg(up, 0, top), Leg(down, bottom, top, secondary.radius)]


class Landing(NamedTuple):
    """Where on the primary a ray starts that is to pass through a target."""

    point: np.ndarray
    #: By how much the last step but one missed the target.
    miss: np.ndarray
    #: How far the ray moves at the target, for each metre that it moves on the primary in x and y.
    right: np.ndarray
    up: np.ndarray

    def step_for(self, move: np.ndarray) -> np.ndarray:
        """The step on the primary that moves the ray so at the target."""
        return (cross(move, self.up) + 1j * cross(self.right, move)) / cross(self.right, self.up)


def landing_points(
    primary: Primary,
    ray: Callable[[np.ndarray, np.ndarray], Ray],
    slope: np.ndarray,
    target: np.ndarray,
    height: np.ndarray | float,
    steps: int = 12,
) -> Landing:
    """Newton's method for the rays that pass through ``target`` at ``height``."""
    nudge = 1e-6 * primary.radius

    def arrival(point: np.ndarray) -> np.ndarray:
        # Off the mirror a shadow only has to close, so the mapping goes on linearly.
        beyond = np.maximum(np.abs(point) / primary.radius, 1)
        at_rim, inside = (ray(point / beyond * scale, slope).at(height) for scale in (1, 0.99))
        return at_rim + (at_rim - inside) * (beyond - 1) / 0.01

    point = np.zeros(np.broadcast(slope, target).shape, dtype=complex)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            here, right, up = (arrival(point + step) for step in (0, nudge, 1j * nudge))
            found = Landing(point, target - here, (right - here) / nudge, (up - here) / nudge)
            point = point + found.step_for(found.miss)
            if np.all(np.abs(found.miss) < 1e-5 * nudge):
                break
    return found._replace(point=point)


def mirrored(slope: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The slope after reflection from a surface with this gradient."""
    along_normal = 2 * (1 - (slope * gradient.conj()).real) / (1 + np.abs(gradient) ** 2)
    return (slope + along_normal * gradient) / (1 - along_normal)


def _meet(ray: Ray, vertex: float, sag: Sag, rim: float) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method for the point on a surface that bends down from its vertex."""
    height = np.full(ray.point.shape, vertex)
    for _ in range(8):
        point = ray.at(height)
        r = np.abs(point)
        rate = 1 + sag.slope_over_r(r, rim) * (point * ray.slope.conj()).real
        height = height - (height - vertex + sag.depth(r, rim)) / rate
    return ray.at(height), height
