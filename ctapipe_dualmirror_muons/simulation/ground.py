"""Directions in ctapipe's ``GroundFrame``: x to the north, y to the west, and z up."""

import numpy as np
from numpy.typing import ArrayLike


def telescope_axes(altitude: ArrayLike, azimuth: ArrayLike) -> np.ndarray:
    """The unit vectors along +fov_lon, +fov_lat and the optical axis, for a pointing in radians.

    The shape is (3 vectors, 3 components, ...).
    """
    sin_alt, cos_alt = np.sin(altitude), np.cos(altitude)
    sin_az, cos_az = np.sin(azimuth), np.cos(azimuth)
    return np.array(
        [
            [-sin_az, -cos_az, np.zeros_like(sin_az)],
            [-sin_alt * cos_az, sin_alt * sin_az, cos_alt],
            [cos_alt * cos_az, -cos_alt * sin_az, sin_alt],
        ]
    )
