"""The coma of a parabolic mirror and its effect on a ring, in the paper's equations as printed."""

import astropy.units as u
import numpy as np
from numpy import cos, sin

from ..optics.geometry import TelescopeGeometry
from .photon import expanded_photon_direction, seidel_coma
from .symbols import equation, mirror_symbols, plain, root

__all__ = ["coma_bias", "coma_displacement", "mean_radius_bias", "radius_bias", "tangential_coma"]


@equation
def coma_displacement(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
    distance: u.Quantity,
) -> u.Quantity:
    """How far coma moves a photon from its Gaussian image, ``eq:muonring:coma``.

    The photon lands at the leading terms of ``eq:x`` and ``eq:y``. Divided by the Gaussian image,
    this is ``eq:coma_full`` with its factor 4c² on all three terms.

    Returns
    -------
    astropy.units.Quantity[length]
        x and y, along the first axis.
    """
    gamma_x, gamma_y, _ = expanded_photon_direction(inclination, psi, cherenkov_angle, phi)
    rho, phi0, _, _, theta_c, phi, ell = plain(
        impact, phi0, inclination, psi, cherenkov_angle, phi, distance
    )
    x = ell * theta_c * cos(phi) - rho * cos(phi0)
    y = ell * theta_c * sin(phi) - rho * sin(phi0)
    return seidel_coma(mirror_symbols(geometry).c, x, y, gamma_x, gamma_y) * u.m


@equation
def tangential_coma(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    cherenkov_angle: u.Quantity,
    distance: u.Quantity,
    inner: bool = False,
) -> u.Quantity:
    """The displacement for ψ = 0 and φ = 0, ``eq:coma_inserted``.

    Parameters
    ----------
    inner : bool
        Give ``eq:coma_inserted_pi``, for φ = π: the ring's side towards the camera's centre.

    Returns
    -------
    astropy.units.Quantity[length]
        x and y, along the first axis.
    """
    rho, phi0, nu, theta_c, ell = plain(impact, phi0, inclination, cherenkov_angle, distance)
    c, run, sign = mirror_symbols(geometry).c, ell * theta_c, -1 if inner else 1
    x = rho**2 * sin(phi0) ** 2 + 3 * (run**2 + rho**2 - sign * 2 * run * rho * cos(phi0))
    y = rho**2 * sin(2 * phi0) - sign * 2 * run * rho * sin(phi0)
    return sign * c * np.array([x, y]) * (theta_c + sign * nu) * u.m


@equation
def coma_bias(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    cherenkov_angle: u.Quantity,
    plate_scale_corrected: bool = False,
) -> np.ndarray:
    """The mean coma at φ = 0 less that at φ = π, over F θ_c: ``eq:deltaxcam_relative``, for ψ = 0.

    Parameters
    ----------
    plate_scale_corrected : bool
        Subtract ν / (8 f² θ_c), the paper's bias for parallel light.

    Returns
    -------
    numpy.ndarray
    """
    rho, phi0, nu, theta_c = plain(impact, phi0, inclination, cherenkov_angle)
    rho_R, ratio = rho / mirror_symbols(geometry).R_1, nu / theta_c
    along, half_chord = rho_R * cos(phi0), root(1 - rho_R**2 * sin(phi0) ** 2)
    bias = 4 * along**2 + 1 + 2 * along * half_chord - 3 * ratio * (along**2 + along * half_chord)
    if plate_scale_corrected:
        bias = bias - ratio
    return _strength(geometry) * bias


@equation
def radius_bias(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    cherenkov_angle: u.Quantity,
    plate_scale_corrected: bool = False,
) -> np.ndarray:
    """The relative error of the ring's radius: half of `coma_bias`, as the centre moves too.

    Parameters
    ----------
    plate_scale_corrected : bool
        As in `coma_bias`.

    Returns
    -------
    numpy.ndarray
    """
    return (
        coma_bias(geometry, impact, phi0, inclination, cherenkov_angle, plate_scale_corrected) / 2
    )


@equation
def mean_radius_bias(
    geometry: TelescopeGeometry,
    inclination: u.Quantity,
    cherenkov_angle: u.Quantity,
    min_relative_impact: float = 0.0,
) -> np.ndarray:
    """The plate-scale corrected `radius_bias`, averaged over the impacts on the mirror.

    It is the closed form that follows ``eq:deltaxcam_relative``.

    Parameters
    ----------
    min_relative_impact : float
        ρ_R,min, the least impact that the analysis keeps, over the mirror's radius.

    Returns
    -------
    numpy.ndarray
    """
    nu, theta_c = plain(inclination, cherenkov_angle)
    if not 0 <= min_relative_impact < 1:
        raise ValueError("min_relative_impact must be at least 0, and below 1.")
    cut = min_relative_impact**2
    return _strength(geometry) * (1 - cut + nu / theta_c * (cut - 7 / 8))


def _strength(geometry: TelescopeGeometry) -> float:
    """1 / (8 f²), with the focal ratio f = 1 / (8 c R_1)."""
    R_1, _, c = mirror_symbols(geometry)
    return 8 * (c * R_1) ** 2
