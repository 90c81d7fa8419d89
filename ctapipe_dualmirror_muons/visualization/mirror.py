"""The primary mirror and the shadow on it, as seen from the sky."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Annulus, Circle

from ..light.exact import shadows
from ..light.intervals import in_any
from ..light.rays import Fan
from ..optics.geometry import TelescopeGeometry

_GRID = 301
#: A source's height in m, and the angle in rad at which its track leaves the line of sight.
_FAR, _DRIFT = 1e5, 1e-3


def in_shadow(geometry: TelescopeGeometry, points: np.ndarray, direction: complex) -> np.ndarray:
    """Whether light from ``direction`` is stopped on its way to these points of the primary.

    Struts count on its way on from there, too.
    ``points`` are x + iy in m, and ``direction`` is fov_lon + i fov_lat in deg.
    """
    slope = np.tan(np.deg2rad(abs(direction))) * np.exp(1j * np.angle(direction))
    floor = geometry.primary.height(np.abs(points))
    # The light model knows only tracks, so each ray comes from one that passes far overhead.
    origin = points - floor * slope - _FAR * _DRIFT
    fan = Fan(origin, slope + _DRIFT, slope, floor)
    return in_any(shadows(geometry, fan), np.full(points.shape, _FAR))


def draw_mirror(ax: Axes, geometry: TelescopeGeometry, direction: complex = 0j) -> None:
    """Draw the primary, and the shadow in light from ``direction``, fov_lon + i fov_lat in deg."""
    primary = geometry.primary
    face, edge = "#d6e6f2", "#6c8ea8"
    if primary.facets:
        facets = PolyCollection(primary.polygons(), facecolor=face, edgecolor=edge, linewidth=0.7)
        ax.add_collection(facets)
        facets.set_clip_path(Circle((0, 0), primary.radius, transform=ax.transData))
        ax.add_patch(Circle((0, 0), primary.hole_radius, facecolor="white"))
    else:
        width = primary.radius - primary.hole_radius
        ax.add_patch(Annulus((0, 0), primary.radius, width, facecolor=face, edgecolor=edge))

    limit = 1.15 * primary.radius
    axis = np.linspace(-limit, limit, _GRID)
    dark = in_shadow(geometry, axis + 1j * axis[:, None], direction)
    ax.contourf(axis, axis, dark.astype(float), levels=[0.5, 1.5], colors="0.2", alpha=0.35)
    if geometry.transmission:
        note = f"transmission {geometry.transmission.at(abs(direction)):.1%}"
        ax.text(0.02, 0.02, note, transform=ax.transAxes, fontsize="small", color="0.3")
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    ax.set(xlabel="x, along fov_lon (m)", ylabel="y, along fov_lat (m)")
