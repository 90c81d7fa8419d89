"""The paper's appendix: the shadow of a square camera."""

import astropy.units as u
import numpy as np
from numpy import cos, sin

from ...errors import ConfigurationError
from ...optics.geometry import TelescopeGeometry
from ..symbols import equation, plain, zero_unless


@equation
def square_camera_condition(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    phi: u.Quantity,
) -> np.ndarray:
    """Whether a square camera casts a shadow: ``eq:square_shadow_2``, and the test on R_sq,proj.

    Returns
    -------
    numpy.ndarray of bool
    """
    rho, phi0, nu, psi, phi = plain(impact, phi0, inclination, psi, phi)
    A, D_sq = _camera(geometry)
    R_x = rho * cos(phi0) - D_sq * nu * cos(psi)
    R_y = rho * sin(phi0) - D_sq * nu * sin(psi)
    facing = ((abs(R_x) <= A) & (abs(R_y) <= A)) | (cos(phi - phi0) > 0)
    across = rho * sin(phi - phi0) + D_sq * nu * sin(phi - psi)
    return facing & (abs(across) <= A * (abs(sin(phi)) + abs(cos(phi))))


@equation
def square_camera_shadow(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
) -> tuple[u.Quantity, u.Quantity]:
    """The ends of the track that a square camera shadows, from ``eq:xsq`` and ``eq:ysq``.

    The camera is a plate at the bottom of ``geometry.camera_body``, whose ``radius`` is A.

    Returns
    -------
    L_2min, L_2max : astropy.units.Quantity[length]
        Both zero without a shadow. As printed, they can lie below the camera and below zero.
    """
    shadowed = square_camera_condition(geometry, impact, phi0, inclination, psi, phi)
    rho, phi0, nu, psi, theta_c, phi = plain(impact, phi0, inclination, psi, cherenkov_angle, phi)
    A, D_sq = _camera(geometry)
    # Light along one axis meets the other axis's limits very far away.
    cos_phi, sin_phi = (
        np.where(abs(value) < 1e-30, 1e-30, value) for value in (cos(phi), sin(phi))
    )
    L_x0 = D_sq + (D_sq * nu * cos(psi) + rho * cos(phi0)) / (theta_c * cos_phi)
    L_y0 = D_sq + (D_sq * nu * sin(psi) + rho * sin(phi0)) / (theta_c * sin_phi)
    half_x, half_y = A / (theta_c * abs(cos_phi)), A / (theta_c * abs(sin_phi))
    L_2min = np.maximum(L_x0 - half_x, L_y0 - half_y)
    L_2max = np.minimum(L_x0 + half_x, L_y0 + half_y)
    return zero_unless(shadowed, L_2min) * u.m, zero_unless(shadowed, L_2max) * u.m


def _camera(geometry: TelescopeGeometry) -> tuple[float, float]:
    body = geometry.camera_body
    if body is None or body.shape != "square":
        raise ConfigurationError(
            f"Geometry '{geometry.name}' has no square camera. Set camera_body.shape to 'square'."
        )
    return body.radius, body.bottom
