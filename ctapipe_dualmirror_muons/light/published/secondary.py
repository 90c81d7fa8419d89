"""The paper's solution for two mirrors: the shadow of the secondary and its baffle."""

import astropy.units as u
import numpy as np
from numpy import cos, sin

from ...optics.geometry import TelescopeGeometry
from ..symbols import equation, plain, root, shadow_symbols


@equation
def shadow_max_height(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
    baffle_only: bool = False,
) -> u.Quantity:
    """L_2,max of ``eq:L2max``: the highest point of the track whose light is shadowed.

    Parameters
    ----------
    baffle_only : bool
        Give ``eq:L2maxpb``, which has D_pb in place of D_es.

    Returns
    -------
    astropy.units.Quantity[length]
    """
    rho, phi0, nu, psi, theta_c, phi = plain(impact, phi0, inclination, psi, cherenkov_angle, phi)
    R_sb, D_pb, _, D_es = shadow_symbols(geometry)
    D = D_pb if baffle_only else D_es
    R_proj = D * (nu * cos(phi - psi) + theta_c)  # eq:Desproj
    across = rho * sin(phi - phi0)
    radicand = R_sb**2 - across**2 - 2 * D * nu * sin(phi - psi) * across + R_proj**2
    return (R_proj + rho * cos(phi - phi0) + root(radicand)) / theta_c * u.m


@equation
def shadow_condition(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
) -> np.ndarray:
    """Whether the disc at D_es casts a shadow, ``eq:shadowcondition``: the case without baffles.

    Returns
    -------
    numpy.ndarray of bool
    """
    rho, phi0, nu, psi, theta_c, phi = plain(impact, phi0, inclination, psi, cherenkov_angle, phi)
    R_sb, _, _, D_es = shadow_symbols(geometry)
    R_shadow = np.hypot(R_sb, D_es * (nu * cos(phi - psi) + theta_c))  # eq:Rshadow
    shift, across = D_es * nu * sin(phi - psi), rho * sin(phi - phi0)
    facing = (rho < R_shadow) | (cos(phi - phi0) > 0)
    return facing & (-R_shadow - shift < across) & (across < R_shadow - shift)


@equation
def global_shadow_condition(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
) -> np.ndarray:
    """Whether the secondary or its baffle casts a shadow, ``eq:shadowcondition2``.

    Returns
    -------
    numpy.ndarray of bool
    """
    rho, phi0, nu, psi, theta_c, phi = plain(impact, phi0, inclination, psi, cherenkov_angle, phi)
    R_sb, _, _, D_es = shadow_symbols(geometry)
    R_shadow = np.hypot(R_sb, D_es * (nu * cos(phi - psi) + theta_c))
    R_l, shift_l, R_r, shift_r = _left_and_right(geometry, nu, theta_c, phi - psi)
    across = rho * sin(phi - phi0)
    facing = (rho < R_shadow) | (cos(phi - phi0) > 0)
    return facing & (-R_l - shift_l < across) & (across < R_r - shift_r)


@equation
def baffle_only_condition(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
) -> np.ndarray:
    """Whether only the baffle casts a shadow, ``eq:condbaffle``.

    As printed, it never holds together with `global_shadow_condition`.

    Returns
    -------
    numpy.ndarray of bool
    """
    rho, phi0, nu, psi, theta_c, phi = plain(impact, phi0, inclination, psi, cherenkov_angle, phi)
    R_l, shift_l, R_r, shift_r = _left_and_right(geometry, nu, theta_c, phi - psi)
    across = rho * sin(phi - phi0)
    left = (-R_r - shift_r < across) & (across < -R_l - shift_l)
    right = (R_r - shift_r < across) & (across < R_l - shift_l)
    return left | right


@equation
def shadow_min_height(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
) -> u.Quantity:
    """L_2,min of ``eq:L2min``, for a muon that meets neither the secondary nor the baffle.

    Returns
    -------
    astropy.units.Quantity[length]
    """
    rho, phi0, nu, psi, theta_c, phi = plain(impact, phi0, inclination, psi, cherenkov_angle, phi)
    R_sb, D_pb, _, D_es = shadow_symbols(geometry)
    R_pb_proj = D_pb * (nu * cos(phi - psi) + theta_c)
    across = rho * sin(phi - phi0)
    radicand = R_sb**2 - across**2 - 2 * D_es * nu * sin(phi - psi) * across + R_pb_proj**2
    return (R_pb_proj + rho * cos(phi - phi0) - root(radicand)) / theta_c * u.m


@equation
def crosses_secondary(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
) -> np.ndarray:
    """Whether the muon passes through the disc at D_es, ``eq:murhoes``.

    Returns
    -------
    numpy.ndarray of bool
    """
    rho, phi0, nu, psi = plain(impact, phi0, inclination, psi)
    R_sb, _, _, D_es = shadow_symbols(geometry)
    return rho < R_sb - D_es * nu * cos(phi0 - psi)


@equation
def crosses_baffle(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
) -> np.ndarray:
    """Whether the muon passes through the baffle's wall.

    It does so inwards by ``eq:condpassbafflefromoutside``, and outwards by
    ``eq:condpassbafflefrominside``.

    Returns
    -------
    numpy.ndarray of bool
    """
    rho, phi0, nu, psi = plain(impact, phi0, inclination, psi)
    R_sb, D_pb, _, D_es = shadow_symbols(geometry)
    inwards = cos(phi0 - psi)
    rho_es = R_sb - D_es * nu * inwards  # eq:murhoes
    rho_pb = R_sb - D_pb * nu * inwards  # eq:murhopb
    from_outside = (rho_es < rho) & (rho < rho_pb) & (inwards > 0)
    from_inside = (rho_pb < rho) & (rho < rho_es) & (inwards < 0)
    return from_outside | from_inside


@equation
def baffle_crossing_height(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
) -> u.Quantity:
    """D_c of ``eq:Dc``: the height at which the muon passes through the baffle's wall.

    Returns
    -------
    astropy.units.Quantity[length]
        It means something only where `crosses_baffle` holds, and is not finite for ν = 0.
    """
    rho, phi0, nu, psi = plain(impact, phi0, inclination, psi)
    R_sb = shadow_symbols(geometry).R_sb
    half_chord = root(R_sb**2 - (rho * sin(phi0 - psi)) ** 2)
    run = -rho * cos(phi0 - psi) + np.where(rho <= R_sb, half_chord, -half_chord)
    with np.errstate(all="ignore"):
        return run / nu * u.m


def _left_and_right(
    geometry: TelescopeGeometry, nu: np.ndarray, theta_c: np.ndarray, turn: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """√(R_sb² + R_proj²) and D ν sin(φ − ψ), for D_l and then D_r of ``eq:definitionDlDr``."""
    R_sb, D_pb, _, D_es = shadow_symbols(geometry)
    sideways, slope = sin(turn), nu * cos(turn) + theta_c
    D_l, D_r = np.where(sideways <= 0, D_pb, D_es), np.where(sideways <= 0, D_es, D_pb)
    R_l, R_r = root(R_sb**2 + (D_l * slope) ** 2), root(R_sb**2 + (D_r * slope) ** 2)
    return R_l, D_l * nu * sideways, R_r, D_r * nu * sideways
