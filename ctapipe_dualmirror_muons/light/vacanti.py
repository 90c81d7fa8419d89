"""The earlier method: a flat mirror, with whatever shadows it as a flat hole."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np

from ..optics.geometry import TelescopeGeometry
from ..optics.parts import Primary
from .intervals import (
    Interval,
    in_circle,
    in_outline,
    in_square,
    length_without,
    overlap,
)
from .symbols import equation, has_round_shadow, plain, root, shadow_symbols, square_body

__all__ = ["chord_length"]


@equation
def chord_length(
    radius: u.Quantity, impact: u.Quantity, phi0: u.Quantity, phi: u.Quantity
) -> u.Quantity:
    """The chord D of ``eq:vacanti``: how far the light of one azimuth runs on a flat disc.

    For an impact outside the disc it is the difference of the two solutions, or zero.

    Returns
    -------
    astropy.units.Quantity[length]
    """
    return chord(*plain(radius, impact, phi0, phi)) * u.m


def chord(radius: float, rho: np.ndarray, phi0: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """`chord_length` in metres and radians."""
    middle, half = rho * np.cos(phi - phi0), root(radius**2 - (rho * np.sin(phi - phi0)) ** 2)
    return np.maximum(middle + half, 0) - np.maximum(middle - half, 0)


def imaged_length(geometry: TelescopeGeometry, *paper_parameters: np.ndarray) -> np.ndarray:
    """The track length for arrays of (ρ, φ₀, ν, ψ, θ_c, φ), in metres and radians."""
    rho, phi0, _, _, theta_c, phi = np.broadcast_arrays(*paper_parameters)
    primary, body = geometry.primary, square_body(geometry)
    hole = primary.hole_radius
    if has_round_shadow(geometry):
        hole = max(hole, shadow_symbols(geometry).R_sb)
    if not primary.facets and body is None:
        lit = chord(primary.radius, rho, phi0, phi) - chord(hole, rho, phi0, phi)
        return np.maximum(lit, 0) / theta_c

    start, step = -rho * np.exp(1j * phi0), np.exp(1j * phi)
    holes = [in_circle(start / hole, step / hole)] if hole > 0 else []
    if body:
        holes.append(in_square(start / body.radius, step / body.radius))
    return lit_chord(primary, start, step, holes)[1] / theta_c


def lit_chord(
    primary: Primary, start: np.ndarray, step: np.ndarray, holes: Sequence[Interval]
) -> tuple[np.ndarray, np.ndarray]:
    """Where the lines ``start + t * step`` first meet the flat mirror, and their length on it.

    The length counts t > 0 only, and leaves out ``holes`` and the gaps between facets. The first t
    is negative for a line that has met the mirror behind its start, and infinite for a miss.
    """
    disc = in_circle(start / primary.radius, step / primary.radius)
    window = overlap(disc, (0, np.inf))
    if not primary.facets:
        return disc[0], length_without([window], holes)

    first, length = np.full(np.shape(start), np.inf), np.zeros(np.shape(start))
    for polygon in primary.polygons():
        corners = polygon @ [1, 1j]
        centre = corners.mean()
        # Most lines pass a facet by, and the polygon test is the slow part.
        near = np.abs(((centre - start) * step.conj()).imag) <= np.abs(corners - centre).max()
        facet = in_outline(start[near], step[near], corners)
        pieces = [overlap(part, (window[0][near], window[1][near])) for part in facet]
        length[near] += length_without(pieces, [(low[near], high[near]) for low, high in holes])
        first[near] = np.minimum(first[near], facet[0][0])
    return np.maximum(first, disc[0]), length
