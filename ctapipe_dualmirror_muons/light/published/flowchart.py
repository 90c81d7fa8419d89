"""The paper's flowchart, ``fig:flow``, which joins its equations into a track length."""

import astropy.units as u
import numpy as np
from numpy import cos, sin

from ...optics.geometry import TelescopeGeometry
from ..intervals import length_without, only_where
from ..symbols import equation, has_round_shadow, mirror_symbols, plain, shadow_symbols, square_body
from .primary import emission_heights, hole_heights
from .secondary import (
    baffle_crossing_height,
    baffle_only_condition,
    crosses_baffle,
    crosses_secondary,
    global_shadow_condition,
    shadow_max_height,
    shadow_min_height,
)
from .square_camera import square_camera_shadow

_PAPER_UNITS = (u.m, u.rad, u.rad, u.rad, u.rad, u.rad)


@equation
def shadow_heights(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
) -> tuple[u.Quantity, u.Quantity]:
    """L_2,min and L_2,max through every branch of ``fig:flow``.

    Returns
    -------
    L_2min, L_2max : astropy.units.Quantity[length]
        Both zero without a shadow.
    """
    values = plain(impact, phi0, inclination, psi, cherenkov_angle, phi)
    shadowed = global_shadow_condition(geometry, *_with_units(values))
    ray = _with_units([value[shadowed] for value in values])
    heights = np.where(np.isfinite(values).all(axis=0), np.zeros((2, *shadowed.shape)), np.nan)
    heights[:, shadowed] = _lowest(geometry, ray), _highest(geometry, ray)
    return heights[0] * u.m, heights[1] * u.m


def imaged_length(geometry: TelescopeGeometry, *paper_parameters: np.ndarray) -> np.ndarray:
    """The track length for arrays of (ρ, φ₀, ν, ψ, θ_c, φ), in metres and radians."""
    values = list(np.broadcast_arrays(*paper_parameters))
    L_min, L_max = plain(*emission_heights(geometry, *_with_units(values)))
    lit = L_max > L_min
    L_min, L_max, ray = L_min[lit], L_max[lit], _with_units([value[lit] for value in values])
    length = np.zeros(lit.shape)
    if has_round_shadow(geometry):
        L_2min, L_2max = plain(*shadow_heights(geometry, *ray))
        # The flowchart leaves out L_min, which is zero for an impact on the mirror.
        length[lit] = np.maximum(L_max - L_min - L_2max + L_2min, 0)
    else:
        lost = [only_where(_meets_hole(geometry, ray), *plain(*hole_heights(geometry, *ray)))]
        if square_body(geometry):
            L_2min, L_2max = plain(*square_camera_shadow(geometry, *ray))
            lost.append((L_2min, L_2max))
        length[lit] = length_without([(L_min, L_max)], lost)
    return length


def _highest(geometry: TelescopeGeometry, ray: list[u.Quantity]) -> np.ndarray:
    return np.where(
        baffle_only_condition(geometry, *ray),
        shadow_max_height(geometry, *ray, baffle_only=True).value,
        shadow_max_height(geometry, *ray).value,
    )


def _lowest(geometry: TelescopeGeometry, ray: list[u.Quantity]) -> np.ndarray:
    R_h = mirror_symbols(geometry).R_h
    _, _, D_ps, D_es = shadow_symbols(geometry)
    muon = ray[:4]
    rho, phi0, *_, phi = plain(*ray)
    L_min_hole, L_max_hole = plain(*hole_heights(geometry, *ray))
    hole_losses = _meets_hole(geometry, ray) & (cos(phi - phi0) > 0) & (L_min_hole < D_es)
    # The first that holds decides.
    conditions, heights = zip(
        (crosses_baffle(geometry, *muon), baffle_crossing_height(geometry, *muon).value),
        (~crosses_secondary(geometry, *muon), shadow_min_height(geometry, *ray).value),
        # eq:Lminhole. Such a muon's light "is imaged only if" eq:conditionhole holds.
        (rho < R_h, np.maximum(D_es - L_max_hole, 0)),
        (hole_losses, L_min_hole),  # eq:conditionhole2, eq:Lminhole2
        strict=True,
    )
    return np.select(conditions, heights, default=D_ps)


def _meets_hole(geometry: TelescopeGeometry, ray: list[u.Quantity]) -> np.ndarray:
    rho, phi0, *_, phi = plain(*ray)
    return mirror_symbols(geometry).R_h > abs(rho * sin(phi - phi0))


def _with_units(values: list[np.ndarray]) -> list[u.Quantity]:
    return [value << unit for value, unit in zip(values, _PAPER_UNITS, strict=True)]
