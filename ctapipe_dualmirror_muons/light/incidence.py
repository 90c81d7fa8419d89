"""The sensors' response to the light from each part of the primary.

Light from the primary's rim meets a dual-mirror camera at 60° or more, and that from its inner edge
at 30°. A muon lights the mirror near its impact most, so it weighs these angles unlike a shower.
"""

import numpy as np

from ..errors import ConfigurationError
from ..optics.geometry import TelescopeGeometry
from .exact import imaged_height
from .rays import Fan
from .reflected_beam import SLOPES
from .tracing import incidence_angle

#: The distances from the axis at which the response is traced, in mirror radii.
RADII = np.linspace(0, 1, 65)
_AZIMUTHS = np.pi * (np.arange(12) + 0.5) / 12
_N_SPOKES = 101
#: A curve is held constant beyond its ends. It must have been measured for most of the light.
_MAX_UNCOVERED = 0.25


def response_map(geometry: TelescopeGeometry) -> np.ndarray:
    """[slope, a or b, radius]: the response a + b cos α, at `SLOPES` and `RADII`.

    α is the azimuth on the primary, counted from the field direction. The mean for parallel light
    on the axis is 1.
    """
    curve = geometry.incidence_response
    assert curve is not None
    points = geometry.primary.radius * RADII[:, None] * np.exp(1j * _AZIMUTHS)
    angles = incidence_angle(geometry, points, SLOPES[:, None, None] + 0j)
    # A ray that has no angle has missed the secondary, and so carries no light.
    response = np.nan_to_num(curve.at(angles))
    terms = np.stack([response, 2 * response * np.cos(_AZIMUTHS)], axis=1).mean(axis=-1)
    return terms / _axial_mean(geometry)


def _axial_mean(geometry: TelescopeGeometry) -> float:
    """The curve's mean over the parallel light on the axis that reaches the camera."""
    curve, edges = geometry.incidence_response, geometry.primary.radius * RADII
    assert curve is not None
    radii = (edges[1:] + edges[:-1]) / 2
    light = radii * -np.diff(_lit_beyond(geometry, edges))
    radii, light = radii[light > 1e-9], light[light > 1e-9]
    angles = incidence_angle(geometry, radii + 0j, np.zeros(1, complex))
    mean = float(np.average(curve.at(angles), weights=light))
    uncovered = np.average((angles < curve.angle[0]) | (angles > curve.angle[-1]), weights=light)
    if uncovered > _MAX_UNCOVERED or mean == 0:
        flaw = f"only covers {curve.angle[0]:g} to {curve.angle[-1]:g} deg" if mean else "is zero"
        raise ConfigurationError(
            f"Geometry '{geometry.name}': light meets the sensors at {angles.min():.0f} to "
            f"{angles.max():.0f} deg, but incidence_response {flaw} there. Give the efficiency "
            "over that range, with the angles counted from the sensors' normal."
        )
    return mean


def _lit_beyond(geometry: TelescopeGeometry, radii: np.ndarray) -> np.ndarray:
    """The length of the primary's spokes that axial light reaches beyond each radius.

    It is in arbitrary units. A spoke is the fan of a source that passes far above the telescope.
    """
    drift, run_up = 1e-4, geometry.primary.radius
    outward = np.exp(2j * np.pi * np.arange(_N_SPOKES) / _N_SPOKES) * np.ones((len(radii), 1))
    floor = (run_up + radii[:, None]) / drift * np.ones(_N_SPOKES)
    fan = Fan(-run_up * outward, drift * outward, 0 * outward, floor)
    return drift * imaged_height(geometry, fan).mean(axis=1)
