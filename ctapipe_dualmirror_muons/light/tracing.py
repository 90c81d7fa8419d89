"""Follow parallel light from the primary onwards, once, to describe the reflected beam.

Points and slopes are complex numbers, as in `rays`.
"""

from typing import NamedTuple

import numpy as np

from ..optics.parts import FocalSurface, Primary, Sag, Secondary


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


def to_focus(ray: Ray, secondary: Secondary, focal_surface: FocalSurface) -> np.ndarray:
    """Where a ray that has left the primary meets the focal surface."""
    assert secondary.sag is not None
    point, height = _meet(ray, secondary.height, secondary.sag, secondary.radius)
    gradient = -secondary.sag.slope_over_r(np.abs(point), secondary.radius) * point
    down = Ray(point, height, mirrored(ray.slope, gradient))
    return _meet(down, focal_surface.height, focal_surface.sag, secondary.radius)[0]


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
