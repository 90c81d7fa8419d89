"""The paper's solution for a single mirror: the part of the track that lights the primary."""

import astropy.units as u
import numpy as np
from numpy import cos, sin

from ...optics.geometry import TelescopeGeometry
from ..intervals import in_circle
from ..symbols import (
    equation,
    has_round_shadow,
    mirror_symbols,
    plain,
    root,
    shadow_symbols,
    zero_unless,
)
from ..vacanti import chord, lit_chord


@equation
def curvature_correction(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
) -> u.Quantity:
    """The first-order correction to L_max, ``eq:Lmax2ndOrder``.

    Its last term divides by half the chord, and is left out where there is no chord.

    Returns
    -------
    astropy.units.Quantity[length]
    """
    rho, phi0, nu, psi, theta_c, phi = plain(impact, phi0, inclination, psi, cherenkov_angle, phi)
    R_1, _, c = mirror_symbols(geometry)
    across = rho * sin(phi - phi0)
    half_chord = root(R_1**2 - across**2)
    slant = across / (2 * np.where(half_chord > 0, half_chord, np.inf))
    tilt = cos(phi - psi) - slant * sin(phi - psi)
    return c * (R_1**2 - rho**2) * (1 + nu / theta_c * tilt) * u.m


@equation
def emission_heights(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
) -> tuple[u.Quantity, u.Quantity]:
    """L_min of ``eq:Lmin`` and L_max of ``eq:Lmax``: the ends of the track that lights the primary.

    A faceted primary takes the branch of ``fig:flow`` for one that is not round, D / θ_c plus
    `curvature_correction`. Gaps between facets do not count towards D, except in the central disc
    that the shadow or the hole takes away later.

    Returns
    -------
    L_min, L_max : astropy.units.Quantity[length]
        Both zero where the light misses the mirror.
    """
    correction = curvature_correction(
        geometry, impact, phi0, inclination, psi, cherenkov_angle, phi
    )
    rho, phi0, theta_c, phi = plain(impact, phi0, cherenkov_angle, phi)
    R_1, _, c = mirror_symbols(geometry)
    if geometry.primary.facets:
        near, far = _faceted_chord(geometry, rho, phi0, phi)
    else:
        along = rho * cos(phi - phi0)
        half_chord = root(R_1**2 - (rho * sin(phi - phi0)) ** 2)
        near, far = along - half_chord, along + half_chord

    L_max = far / theta_c + correction.to_value(u.m)
    # The near end lies ahead only for an impact outside the mirror, ρ > R_1.
    L_min = zero_unless(near > 0, near / theta_c + c * (R_1**2 - rho**2))
    lit = far > np.maximum(near, 0)
    return zero_unless(lit, L_min) * u.m, zero_unless(lit, L_max) * u.m


@equation
def hole_heights(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
) -> tuple[u.Quantity, u.Quantity]:
    """L_min,hole of ``eq:conditionhole2`` and L_max,hole of ``eq:conditionhole``.

    Returns
    -------
    L_min, L_max : astropy.units.Quantity[length]
        They mean something only where ``R_h > ρ |sin(φ − φ₀)|``.
    """
    rho, phi0, nu, psi, theta_c, phi = plain(impact, phi0, inclination, psi, cherenkov_angle, phi)
    _, R_h, c = mirror_symbols(geometry)
    along = rho * cos(phi - phi0)
    half_chord = root(R_h**2 - (rho * sin(phi - phi0)) ** 2)
    L_min = (along - half_chord) / theta_c
    L_max = (along + half_chord) / theta_c
    L_max = L_max + c * (R_h**2 - rho**2) * (1 + nu / theta_c * cos(phi - psi))
    return L_min * u.m, L_max * u.m


def _faceted_chord(
    geometry: TelescopeGeometry, rho: np.ndarray, phi0: np.ndarray, phi: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distance to the first facet, or zero from within the outline, and that plus the chord."""
    filled = mirror_symbols(geometry).R_h
    if has_round_shadow(geometry):
        filled = max(filled, shadow_symbols(geometry).R_sb)
    start, step = -rho * np.exp(1j * phi0), np.exp(1j * phi)
    with np.errstate(invalid="ignore"):  # NaN passes through quietly.
        centre = [in_circle(start / filled, step / filled)] if filled > 0 else []
        first, length = lit_chord(geometry.primary, start, step, centre)
    near = np.where(np.isfinite(first), np.maximum(first, 0), 0)
    return near, near + length + chord(filled, rho, phi0, phi)
