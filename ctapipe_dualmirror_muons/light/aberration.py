"""How far from its true direction each part of the mirror images a photon.

A muon lights one chord of the mirror for each azimuth, so aberrations that only blur a star move
and resize its ring.
"""

import numpy as np

from ..errors import ConfigurationError
from ..optics.geometry import TelescopeGeometry
from .tracing import off_dish, off_primary, to_focus

#: The map's last field angle, in radians.
MAX_FIELD = 0.14
_SHAPE = (15, 41, 25)
#: Optics whose spot on the axis is larger than this, in radians rms, cannot have been meant.
_MAX_SPOT = np.deg2rad(0.3)


def is_traced(geometry: TelescopeGeometry) -> bool:
    """Whether the geometry says enough to follow light through two mirrors to the focus."""
    return bool(geometry.secondary and geometry.secondary.sag and geometry.focal_surface)


def aberration_map(geometry: TelescopeGeometry) -> np.ndarray:
    """The image's position over `TelescopeGeometry.plate_scale`, less the true direction.

    The axes are the field angle from 0 to `MAX_FIELD`, the distance on the primary from 0 to its
    radius, and the cosine of the azimuth α between the two from -1 to 1. The last axis holds the
    error along the field direction, and that across it divided by sin α, in radians.
    """
    field = np.linspace(0, MAX_FIELD, _SHAPE[0])[:, None, None]
    r = np.linspace(0, geometry.primary.radius, _SHAPE[1])[:, None]
    direction = np.exp(1j * np.arccos(np.linspace(-1, 1, _SHAPE[2]) * (1 - 1e-6)))
    field, point = np.broadcast_arrays(field, r * direction)
    if is_traced(geometry):
        error = _two_mirrors(geometry, field, point)
    elif geometry.secondary is None:
        error = _one_mirror(geometry, field, point)
    else:
        error = np.zeros_like(point)
    errors = np.stack([error.real, error.imag / direction.imag], axis=-1)
    # One memory layout, so that nothing is compiled a second time.
    return np.ascontiguousarray(errors, dtype=np.float32)


def _two_mirrors(geometry: TelescopeGeometry, field: np.ndarray, point: np.ndarray) -> np.ndarray:
    secondary, focal_surface = geometry.secondary, geometry.focal_surface
    assert secondary is not None and focal_surface is not None
    ray = off_primary(geometry.primary, point, np.tan(field) + 0j)
    with np.errstate(all="ignore"):
        error = -to_focus(ray, secondary, focal_surface) / geometry.plate_scale - field
    lands = np.abs(ray.at(secondary.surface(secondary.radius))) <= secondary.radius
    lands &= np.isfinite(error)

    lit = lands[0] & (np.abs(point[0]) > secondary.radius)
    spot = np.sqrt(np.mean(np.abs(error[0][lit]) ** 2)) if lit.any() else np.inf
    if spot > _MAX_SPOT:
        raise ConfigurationError(
            f"Geometry '{geometry.name}' is out of focus: a star's image has an rms radius of "
            f"{np.rad2deg(spot):.2g} deg. Check the mirrors' sags and the heights of secondary and "
            "focal_surface, or set 'focal_surface: null' to assume perfect imaging."
        )
    # Light that misses the secondary has no image. Its nodes repeat the last one that has.
    last = np.maximum.accumulate(np.where(lands, np.arange(_SHAPE[1])[:, None], 0), axis=1)
    return np.take_along_axis(np.where(lands, error, 0), last, axis=1)


def _one_mirror(geometry: TelescopeGeometry, field: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Coma, astigmatism and defocus of a single dish."""
    ray = off_dish(geometry, point, np.tan(field) + 0j)
    plane = geometry.focal_surface.height if geometry.focal_surface else geometry.focal_length
    if abs(plane / geometry.focal_length - 1) * geometry.primary.radius > _MAX_SPOT * plane:
        raise ConfigurationError(
            f"Geometry '{geometry.name}' is out of focus. Set focal_surface.height close to "
            f"focal_length ({geometry.focal_length:g} m)."
        )
    return -ray.at(plane) / geometry.plate_scale - field
