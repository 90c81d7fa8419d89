"""The paper's symbols for a telescope, and the plain numbers that its equations work in."""

from collections.abc import Callable
from functools import lru_cache
from inspect import getdoc, signature
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..errors import ConfigurationError
from ..optics.geometry import TelescopeGeometry
from ..optics.parts import CameraBody, Cylinder
from .intervals import hull, in_outline

__all__ = ["MirrorSymbols", "ShadowSymbols", "mirror_symbols", "shadow_symbols"]

#: The arguments that the paper's equations share, each with its unit and its meaning.
_ARGUMENTS = {
    "impact": (u.m, "ρ, the distance from the axis at which the muon meets the primary's surface."),
    "phi0": (u.rad, "φ₀, the direction from the impact to the axis. The impact lies at φ₀ + π."),
    "inclination": (u.rad, "ν, the angle between the muon and the axis."),
    "psi": (u.rad, "ψ, the azimuth that the muon travels towards."),
    "cherenkov_angle": (u.rad, "θ_c, above zero."),
    "phi": (u.rad, "φ, the azimuth about the muon that the photons travel towards."),
    "distance": (u.m, "l, the length of track from the photon's emission to the muon's impact."),
    "height": (u.m, "A plane's z: D_es for the secondary, or D_sq for a square camera."),
    "radius": (u.m, "The radius of a flat disc."),
}
_PARAMETERS = "Parameters\n----------\n"


def equation(function: Callable[..., Any]) -> Callable[..., Any]:
    """Check the units of the paper's symbols, and add them to the docstring's parameters."""
    names = signature(function).parameters
    shared = {name: _ARGUMENTS[name] for name in names if name in _ARGUMENTS}
    entries = ["geometry : TelescopeGeometry\n"] if "geometry" in names else []
    for name, (unit, meaning) in shared.items():
        entries.append(f"{name} : astropy.units.Quantity[{unit.physical_type}]\n    {meaning}\n")
    text = getdoc(function) or ""
    if _PARAMETERS not in text:
        text = text.replace("\nReturns\n", f"\n{_PARAMETERS}\nReturns\n")
    function.__doc__ = text.replace(_PARAMETERS, _PARAMETERS + "".join(entries))
    return u.quantity_input(**{name: unit for name, (unit, _) in shared.items()})(function)


class MirrorSymbols(NamedTuple):
    """The primary in the paper's symbols. R_1 and R_h are in metres, and c in 1/m."""

    R_1: float
    R_h: float
    c: float


class ShadowSymbols(NamedTuple):
    """The cylinder over the primary in the symbols of ``tab:tellist``, in metres."""

    R_sb: float
    D_pb: float
    D_ps: float
    D_es: float


@lru_cache(maxsize=32)
def mirror_symbols(geometry: TelescopeGeometry) -> MirrorSymbols:
    """R_1, R_h and c of a telescope.

    c is the first term of the sag. The hole of a faceted primary is the distance from the axis to
    the first facet, averaged over the azimuth as in ``tab:tellist``.
    """
    primary = geometry.primary
    hole = primary.hole_radius
    if primary.facets:
        outwards = np.exp(1j * np.deg2rad(np.arange(0.25, 360, 0.5)))
        facets = (in_outline(0 * outwards, outwards, p @ [1, 1j]) for p in primary.polygons())
        ahead = ((np.where(far > 0, near, np.inf), far) for parts in facets for near, far in parts)
        first = hull(*ahead)[0]
        hole = float(np.maximum(first[np.isfinite(first)], hole).mean())
    return MirrorSymbols(primary.radius, hole, primary.sag.coefficients[0] / primary.sag.unit)


def shadow_symbols(geometry: TelescopeGeometry) -> ShadowSymbols:
    """R_sb, D_pb, D_ps and D_es of a telescope.

    A secondary without a baffle reaches down to its rim, and one without a housing up to its
    vertex. A single mirror's round camera body takes the secondary's place.
    """
    secondary = geometry.secondary
    if secondary is None:
        body = _widest_body(geometry)
        if body is None or square_body(geometry):
            raise ConfigurationError(
                f"Geometry '{geometry.name}' has neither a secondary nor a round camera body. "
                "For a square one, use square_camera_shadow."
            )
        return ShadowSymbols(body.radius, body.bottom, body.bottom, body.top)
    baffle = geometry.baffle.outside() if geometry.baffle else None
    parts = [part for part in (baffle, geometry.secondary_shadow, geometry.housing) if part]
    rim = float(secondary.surface(secondary.radius))
    tops = [part.top for part in parts] + ([] if geometry.housing else [secondary.height])
    return ShadowSymbols(
        R_sb=max([secondary.radius, *(part.radius for part in parts)]),
        D_pb=geometry.baffle.bottom if geometry.baffle else min([rim, *(p.bottom for p in parts)]),
        D_ps=secondary.height,
        D_es=max(tops),
    )


def square_body(geometry: TelescopeGeometry) -> CameraBody | None:
    """The square camera body, if it is what shadows a single mirror."""
    body = None if geometry.secondary else _widest_body(geometry)
    return body if isinstance(body, CameraBody) and body.shape == "square" else None


def has_round_shadow(geometry: TelescopeGeometry) -> bool:
    """Whether the telescope has the cylinder that `shadow_symbols` describes."""
    return bool(geometry.secondary or (_widest_body(geometry) and not square_body(geometry)))


def _widest_body(geometry: TelescopeGeometry) -> Cylinder | None:
    return max(geometry.solids(), key=lambda part: part.radius, default=None)


def plain(*quantities: u.Quantity) -> list[Any]:
    """The values in metres and radians, as arrays of one shape."""
    values = (q.to_value(u.m if q.unit.is_equivalent(u.m) else u.rad) for q in quantities)
    return list(np.broadcast_arrays(*values))


def root(radicand: np.ndarray) -> np.ndarray:
    """The square root, with a negative radicand clamped at zero."""
    return np.sqrt(np.maximum(radicand, 0))


def zero_unless(condition: np.ndarray, value: np.ndarray) -> np.ndarray:
    """``value`` where the condition holds, and else zero. NaN stays NaN."""
    return np.where(condition | np.isnan(value), value, 0.0)
