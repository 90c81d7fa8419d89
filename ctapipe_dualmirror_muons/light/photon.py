"""The path of one photon, in the paper's equations as printed.

The mirror is the paraboloid z = c r², with c from the first term of the primary's sag.
"""

import astropy.units as u
import numpy as np
from numpy import cos, sin

from ..errors import ConfigurationError
from ..optics.geometry import TelescopeGeometry
from .symbols import equation, mirror_symbols, plain

__all__ = [
    "camera_position",
    "emission_point",
    "expanded_photon_direction",
    "photon_direction",
    "plane_position",
    "primary_position",
    "reflected_direction",
]


@equation
def photon_direction(
    inclination: u.Quantity, psi: u.Quantity, cherenkov_angle: u.Quantity, phi: u.Quantity
) -> np.ndarray:
    """The photon's unit vector γ, the unexpanded line before ``eq:Gamma``.

    Returns
    -------
    numpy.ndarray
        x, y and z, along the first axis.
    """
    nu, psi, theta_c, phi = plain(inclination, psi, cherenkov_angle, phi)
    less, more = cos(nu) - 1, cos(nu) + 1
    cone_x = less * cos(phi) * cos(2 * psi) + less * sin(phi) * sin(2 * psi) + more * cos(phi)
    cone_y = less * cos(2 * psi) * sin(phi) - less * cos(phi) * sin(2 * psi) - more * sin(phi)
    x = cos(psi) * cos(theta_c) * sin(nu) + cone_x / 2 * sin(theta_c)
    y = sin(psi) * cos(theta_c) * sin(nu) - cone_y / 2 * sin(theta_c)
    z = -cos(nu) * cos(theta_c) + cos(phi - psi) * sin(nu) * sin(theta_c)
    return np.array([x, y, z])


@equation
def expanded_photon_direction(
    inclination: u.Quantity, psi: u.Quantity, cherenkov_angle: u.Quantity, phi: u.Quantity
) -> np.ndarray:
    """γ to second order in ν and θ_c, ``eq:Gamma``.

    Returns
    -------
    numpy.ndarray
        x, y and z, along the first axis.
    """
    nu, psi, theta_c, phi = plain(inclination, psi, cherenkov_angle, phi)
    x = theta_c * cos(phi) + nu * cos(psi)
    y = theta_c * sin(phi) + nu * sin(psi)
    z = -1 + (nu**2 + theta_c**2 + 2 * nu * theta_c * cos(phi - psi)) / 2
    return np.array([x, y, z])


@equation
def emission_point(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    distance: u.Quantity,
) -> u.Quantity:
    """The point E of ``eq:O``. At l = 0 it is the muon's impact, ``eq:Imu``.

    Returns
    -------
    astropy.units.Quantity[length]
        x, y and z, along the first axis.
    """
    rho, phi0, nu, psi, ell = plain(impact, phi0, inclination, psi, distance)
    x = rho * cos(phi0 + np.pi) - ell * sin(nu) * cos(psi)
    y = rho * sin(phi0 + np.pi) - ell * sin(nu) * sin(psi)
    z = mirror_symbols(geometry).c * rho**2 + ell * cos(nu)
    return np.array([x, y, z]) * u.m


@equation
def primary_position(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
    distance: u.Quantity,
) -> u.Quantity:
    """Where the photon lands on the primary, ``eq:x`` and ``eq:y``.

    Returns
    -------
    astropy.units.Quantity[length]
        x and y, along the first axis.
    """
    rho, phi0, nu, psi, theta_c, phi, ell = plain(
        impact, phi0, inclination, psi, cherenkov_angle, phi, distance
    )
    c, run = mirror_symbols(geometry).c, ell * theta_c
    depth = c * run * (2 * rho * cos(phi - phi0) - run)
    position = []
    for f in (cos, sin):
        flat = 2 * nu * theta_c * f(psi) + theta_c**2 * f(phi) + nu * theta_c * f(2 * phi - psi)
        curved = depth * (nu * f(psi) + theta_c * f(phi))
        position.append(run * f(phi) - rho * f(phi0) + run / 2 * flat + curved)
    return np.array(position) * u.m


@equation
def plane_position(
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
    distance: u.Quantity,
    height: u.Quantity,
) -> u.Quantity:
    """Where the photon crosses a plane: ``eq:x2`` and ``eq:y2``, or ``eq:xsq`` and ``eq:ysq``.

    Returns
    -------
    astropy.units.Quantity[length]
        x and y, along the first axis.
    """
    rho, phi0, nu, psi, theta_c, phi, ell, D = plain(
        impact, phi0, inclination, psi, cherenkov_angle, phi, distance, height
    )
    x = (ell - D) * theta_c * cos(phi) - rho * cos(phi0) - D * nu * cos(psi)
    y = (ell - D) * theta_c * sin(phi) - rho * sin(phi0) - D * nu * sin(psi)
    return np.array([x, y]) * u.m


@equation
def reflected_direction(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
    distance: u.Quantity,
) -> np.ndarray:
    """γ_refl, the photon's direction after the primary, to second order in c.

    Returns
    -------
    numpy.ndarray
        x, y and z, along the first axis.
    """
    c = mirror_symbols(geometry).c
    x, y, gamma_x, gamma_y = _on_mirror(
        geometry, impact, phi0, inclination, psi, cherenkov_angle, phi, distance
    )
    return np.array(
        [
            gamma_x - 4 * c * x - 8 * c**2 * (x**2 * gamma_x + x * y * gamma_y),
            gamma_y - 4 * c * y - 8 * c**2 * (y**2 * gamma_y + x * y * gamma_x),
            1 + 4 * c * (x * gamma_x + y * gamma_y) - 8 * c**2 * (x**2 + y**2),
        ]
    )


@equation
def camera_position(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
    distance: u.Quantity,
) -> u.Quantity:
    """Where the photon meets the primary's focal plane, at z = 1 / 4c.

    It is the Gaussian image of ``eq:muonring`` plus the coma of ``eq:muonring:coma``.

    Returns
    -------
    astropy.units.Quantity[length]
        x and y, along the first axis.
    """
    c = mirror_symbols(geometry).c
    if c <= 0:
        raise ConfigurationError(
            f"Geometry '{geometry.name}' has no focus. Give primary.sag a first term above zero."
        )
    x, y, gamma_x, gamma_y = _on_mirror(
        geometry, impact, phi0, inclination, psi, cherenkov_angle, phi, distance
    )
    gaussian = np.array([gamma_x, gamma_y]) / (4 * c)
    return (gaussian + seidel_coma(c, x, y, gamma_x, gamma_y)) * u.m


def seidel_coma(
    c: float, x: np.ndarray, y: np.ndarray, gamma_x: np.ndarray, gamma_y: np.ndarray
) -> np.ndarray:
    """``eq:muonring:coma``, in metres."""
    r2 = x**2 + y**2
    delta_x = 2 * x**2 * gamma_x + 2 * x * y * gamma_y + r2 * gamma_x
    delta_y = 2 * y**2 * gamma_y + 2 * x * y * gamma_x + r2 * gamma_y
    return c * np.array([delta_x, delta_y])


def _on_mirror(geometry: TelescopeGeometry, *photon: u.Quantity) -> list[np.ndarray]:
    """x, y, γ_x and γ_y, as arrays of one shape."""
    x, y = primary_position(geometry, *photon).value
    gamma_x, gamma_y, _ = expanded_photon_direction(*photon[2:6])
    return list(np.broadcast_arrays(x, y, gamma_x, gamma_y))
