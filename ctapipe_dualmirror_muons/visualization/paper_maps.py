"""The paper's maps of the shadow over the impact and the photon's azimuth."""

from typing import NamedTuple

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..light import published
from ..light.symbols import mirror_symbols
from ..light.track import track_length
from ..light.vacanti import chord_length
from ..optics.geometry import TelescopeGeometry

__all__ = ["ShadowMaps", "plot_model_errors", "plot_shadow_maps", "shadow_maps"]

CHERENKOV_ANGLE = 1.3 * u.deg
#: The (ν, ψ) of the three columns, in degrees.
COLUMNS = ((0, 0), (3, 0), (3, 180))
_RHO_R_EDGES = np.linspace(0, 1, 201)
_PHI_EDGES = np.linspace(0, 2 * np.pi, 361)


class ShadowMaps(NamedTuple):
    """The five rows of ``fig:L2SCT``, over (column, ρ_R, φ − φ₀). Lengths are in metres."""

    L_2max: np.ndarray
    L_2min: np.ndarray
    imaged: np.ndarray
    #: The shadowed length over L_max.
    shadow_fraction: np.ndarray
    #: The shadowed length less that of a flat hole, over L_max.
    excess_over_flat_hole: np.ndarray


def shadow_maps(geometry: TelescopeGeometry, model: str = "published") -> ShadowMaps:
    """The numbers behind `plot_shadow_maps`. ``model`` gives the last three rows."""
    radius = geometry.primary.radius * u.m
    impact = (_RHO_R_EDGES[1:, None] + _RHO_R_EDGES[:-1, None]) / 2 * radius
    phi, phi0 = (_PHI_EDGES[1:] + _PHI_EDGES[:-1]) / 2 * u.rad, 0 * u.rad
    nu, psi = np.transpose(COLUMNS)[..., None, None] * u.deg
    ray = (impact, phi0, nu, psi, CHERENKOV_ANGLE, phi)

    L_2min, L_2max = published.shadow_heights(geometry, *ray)
    L_max = published.emission_heights(geometry, *ray)[1]
    imaged = track_length(geometry, *ray, model=model)
    flat_mirror = chord_length(radius, impact, phi0, phi) / CHERENKOV_ANGLE.to_value(u.rad)
    flat_hole = flat_mirror - track_length(geometry, *ray, model="vacanti")
    shadow = L_max - imaged
    rows = (L_2max, L_2min, imaged, shadow / L_max, (shadow - flat_hole) / L_max)
    return ShadowMaps(*(row.value for row in rows))


def plot_shadow_maps(geometry: TelescopeGeometry) -> Figure:
    """``fig:L2SCT`` and ``fig:L2SST``: five quantities for three inclinations."""
    maps = shadow_maps(geometry)
    rows = [
        (maps.L_2max, r"$L_{2,\mathrm{max}}$ (m)", "viridis", (0, maps.L_2max.max())),
        (maps.L_2min, r"$L_{2,\mathrm{min}}$ (m)", "viridis", (0, maps.L_2min.max())),
        (maps.imaged, "Imaged track length (m)", "viridis", (0, maps.imaged.max())),
        (100 * maps.shadow_fraction, r"Shadow / $L_\mathrm{max}$ (%)", "magma", (0, 100)),
        (
            100 * maps.excess_over_flat_hole,
            r"(Shadow − flat hole) / $L_\mathrm{max}$ (%)",
            "RdBu_r",
            (-50, 50),
        ),
    ]
    figure = Figure(figsize=(10, 14.5), layout="constrained")
    for axes, row in zip(figure.subplots(5, 3, subplot_kw={"polar": True}), rows, strict=True):
        _draw_row(figure, list(axes), geometry, *row)
    _title(figure, geometry.name)
    return figure


def plot_model_errors(*geometries: TelescopeGeometry) -> Figure:
    """The published less the exact track length, on the grid of `plot_shadow_maps`."""
    figure = Figure(figsize=(10, 0.4 + 2.9 * len(geometries)), layout="constrained")
    rows = figure.subplots(len(geometries), 3, subplot_kw={"polar": True}, squeeze=False)
    for axes, geometry in zip(rows, geometries, strict=True):
        exact = shadow_maps(geometry, "exact").imaged
        error = 100 * (shadow_maps(geometry).imaged - exact) / exact.mean()
        label = f"{geometry.name} (% of the mean length)"
        _draw_row(figure, list(axes), geometry, error, label, "RdBu_r", (-10, 10))
    _title(figure, "Published − exact")
    return figure


def style_polar(ax: Axes, hole: float = 0.0) -> None:
    """Label a polar panel whose radius is ρ_R, and shade the primary's hole."""
    ax.fill_between(_PHI_EDGES, 0, hole, color="grey", alpha=0.5, linewidth=0)
    ax.set(ylim=(0, 1), yticks=[0.25, 0.5, 0.75], xticks=np.deg2rad([0, 90, 180, 270]))
    ax.tick_params(labelsize=8)
    ax.grid(alpha=0.3)


def _draw_row(
    figure: Figure,
    axes: list[Axes],
    geometry: TelescopeGeometry,
    values: np.ndarray,
    label: str,
    colours: str,
    limits: tuple[float, float],
) -> None:
    R_1, R_h, _ = mirror_symbols(geometry)
    low, high = limits
    for ax, panel in zip(axes, values, strict=True):
        mesh = ax.pcolormesh(_PHI_EDGES, _RHO_R_EDGES, panel, cmap=colours, vmin=low, vmax=high)
        # Keeps vector formats small.
        mesh.set_rasterized(True)
        style_polar(ax, R_h / R_1)
    extend = [["neither", "max"], ["min", "both"]][int(values.min() < low)][
        int(values.max() > high)
    ]
    figure.colorbar(mesh, ax=axes, label=label, extend=extend, shrink=0.9)


def _title(figure: Figure, subject: str) -> None:
    for ax, (nu, psi) in zip(figure.axes, COLUMNS, strict=False):
        ax.set_title(f"ν = {nu}°, ψ = {psi}°" if nu else "ν = 0°")
    figure.suptitle(f"{subject}, over $\\rho_R$ (radius) and φ − φ₀ (azimuth)")
