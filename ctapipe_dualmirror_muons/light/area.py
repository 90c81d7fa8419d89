"""The telescope's collecting area for starlight."""

import astropy.units as u
import numpy as np

from ..optics.geometry import TelescopeGeometry
from .exact import imaged_height
from .rays import starlight
from .secondary_gaps import secondary_share

__all__ = ["collecting_area"]

_N_CHORDS = 2000


@u.quantity_input(field_angle=u.rad, azimuth=u.rad)
def collecting_area(
    geometry: TelescopeGeometry, field_angle: u.Quantity, azimuth: u.Quantity = 90 * u.deg
) -> u.Quantity:
    """The cross-section of the parallel light that reaches the focal surface.

    Parameters
    ----------
    geometry : TelescopeGeometry
        The telescope.
    field_angle : astropy.units.Quantity[angle]
        The angle between the source and the axis.
    azimuth : astropy.units.Quantity[angle]
        The direction of the source from the axis, counted from +fov_lon. By default +fov_lat.

    Returns
    -------
    astropy.units.Quantity[area]
        In m², measured across the beam, in the broadcast shape of the two angles.
    """
    angle, direction = np.broadcast_arrays(field_angle.to_value(u.rad), azimuth.to_value(u.rad))
    slopes = np.tan(angle) * np.exp(1j * direction)
    areas = [
        _ground_area(geometry, slope) if np.isfinite(slope) else np.nan for slope in slopes.flat
    ]
    return np.reshape(areas, angle.shape) * np.cos(angle) * u.m**2


def _ground_area(geometry: TelescopeGeometry, slope: complex) -> float:
    """Sum parallel chords."""
    fan, area_per_height = starlight(geometry.primary, np.full(_N_CHORDS, slope))
    area = imaged_height(geometry, fan).sum() * area_per_height
    return float(area * geometry.transmitted(slope) * secondary_share(geometry, slope))
