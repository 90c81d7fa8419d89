"""The paper's figures, drawn from the package's functions."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..light import published
from ..light.coma import coma_bias
from ..light.symbols import mirror_symbols
from ..light.vacanti import chord_length
from ..optics.geometry import TelescopeGeometry
from .paper_maps import CHERENKOV_ANGLE, plot_model_errors, plot_shadow_maps, style_polar

__all__ = [
    "plot_baffle_crossings",
    "plot_coma_bias",
    "plot_curvature_correction",
    "plot_shadow_conditions",
    "plot_shadow_conditions_by_psi",
]

_RHO_R = np.linspace(0, 1, 400)[:, None]
_AZIMUTH = np.linspace(0, 360, 721) * u.deg
_ZERO = 0 * u.deg
#: The (ν, ψ) of each curve in a panel, in degrees.
Muons = Sequence[tuple[float, float]]
_BY_PSI: Muons = [(4, psi) for psi in (0, 45, 90, 135, 180)]


def plot_curvature_correction(geometry: TelescopeGeometry) -> Figure:
    """``fig:Lmaxfirstorder``: the correction to L_max over Vacanti's value, at ν = 4°."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    radius, rho_R = geometry.primary.radius * u.m, np.linspace(0, 0.999, 300)
    for ax, psi in zip(figure.subplots(1, 2, sharey=True), (0, 90), strict=True):
        for phi in np.arange(0, 360, 45) * u.deg:
            ray = (rho_R * radius, _ZERO, 4 * u.deg, psi * u.deg, CHERENKOV_ANGLE, phi)
            flat = chord_length(radius, ray[0], _ZERO, phi) / CHERENKOV_ANGLE.to_value(u.rad)
            share = published.curvature_correction(geometry, *ray) / flat
            style = "--" if phi > 180 * u.deg else "-"
            ax.plot(rho_R, share.to_value(u.percent), style, label=f"{phi.value:g}°")
        ax.set(xlabel=r"$\rho_R$", title=f"{geometry.name}, ν = 4°, ψ − φ₀ = {psi}°")
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel(r"$\Delta L_\mathrm{max}^{(1)} / L_\mathrm{max}^{(0)}$ (%)")
    figure.axes[1].legend(title="φ − φ₀", loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def plot_coma_bias(focal_ratio: float = 1.2) -> Figure:
    """``fig:coma``: the bias between the ring's outer and inner edge, at ν = θ_c = 1°."""
    dish = {"radius": 1, "sag": {"unit": 2 * focal_ratio, "coefficients": [0.25]}}
    geometry = TelescopeGeometry.from_dict({"focal_length": 2 * focal_ratio, "primary": dish})
    figure = Figure(figsize=(10, 4), layout="constrained")
    for ax, corrected in zip(figure.subplots(1, 2), (False, True), strict=True):
        for rho_R in (0.2, 0.4, 0.6, 0.8, 1.0):
            bias = coma_bias(geometry, rho_R * u.m, _AZIMUTH, 1 * u.deg, 1 * u.deg, corrected)
            ax.plot(_AZIMUTH.value, 100 * bias, label=rf"$\rho_R$ = {rho_R}")
        parallel = 0 if corrected else 100 / (8 * focal_ratio**2)
        ax.axhline(parallel, color="black", linestyle=":", label="parallel light")
        title = f"f/{focal_ratio:g}, {'with' if corrected else 'without'} plate-scale correction"
        ax.set(xlabel="φ₀ (deg)", xticks=range(0, 361, 90), ylabel="Coma bias (%)", title=title)
        ax.grid(alpha=0.3)
    figure.axes[0].legend()
    return figure


def plot_shadow_conditions(geometry: TelescopeGeometry) -> Figure:
    """``fig:Shadowcondition``: where a shadow falls, for several inclinations."""
    by_nu = [[(nu, psi) for nu in range(5)] for psi in (0, 180)]
    return _plot_shadows(geometry, by_nu, height=9)


def plot_shadow_conditions_by_psi(geometry: TelescopeGeometry) -> Figure:
    """``fig:Shadowconditionpsi``: where a shadow falls at ν = 4°, for several ψ."""
    return _plot_shadows(geometry, [_BY_PSI], height=4.8)


def plot_baffle_crossings(geometry: TelescopeGeometry) -> Figure:
    """``fig:bafflecondition``: the impacts of the muons that pass through the baffle."""
    figure = Figure(figsize=(13, 5), layout="constrained")
    R_1, R_h, _ = mirror_symbols(geometry)
    panels = [*([(nu, psi) for nu in range(1, 5)] for psi in (0, 180)), _BY_PSI]
    for ax, muons in zip(figure.subplots(1, 3, subplot_kw={"polar": True}), panels, strict=True):
        crossing = partial(published.crosses_baffle, geometry, _RHO_R * R_1 * u.m, _AZIMUTH)
        _draw_regions(ax, crossing, muons, filled=True)
        style_polar(ax, R_h / R_1)
        ax.set(ylim=(0, 0.8), yticks=[0.4, 0.6])
    figure.suptitle(f"{geometry.name}: baffle crossings in $\\rho_R$ (radius) and φ₀ (azimuth)")
    return figure


def _plot_shadows(geometry: TelescopeGeometry, panels: Sequence[Muons], height: float) -> Figure:
    """These panels without baffles, and then with them."""
    figure = Figure(figsize=(10, height), layout="constrained")
    axes = figure.subplots(len(panels), 2, subplot_kw={"polar": True}).flat
    impact = _RHO_R * geometry.primary.radius * u.m
    light = {"cherenkov_angle": CHERENKOV_ANGLE, "phi": _AZIMUTH}
    for ax, (baffles, muons) in zip(axes, product((False, True), panels), strict=True):
        condition = published.global_shadow_condition if baffles else published.shadow_condition
        shadowed = partial(condition, geometry, impact, _ZERO, **light)
        _draw_regions(ax, shadowed, muons, filled=False)
        style_polar(ax)
        ax.set(title="With baffles" if baffles else "Without baffles", yticks=[0.5, 0.75])
    figure.suptitle(f"{geometry.name}: shadowed region in $\\rho_R$ (radius) and φ − φ₀ (azimuth)")
    return figure


def _draw_regions(ax: Axes, region: Callable[..., np.ndarray], muons: Muons, filled: bool) -> None:
    grid = _AZIMUTH.to_value(u.rad), _RHO_R[:, 0]
    handles = []
    for index, (nu, psi) in enumerate(muons):
        colour, inside = f"C{index}", region(nu * u.deg, psi * u.deg).astype(float)
        if filled:
            ax.contourf(*grid, inside, [0.5, 1.5], colors=colour, alpha=0.7)
        else:
            ax.contour(*grid, inside, [0.5], colors=colour, linewidths=1.2)
        handles.append(Line2D([], [], color=colour, label=f"ν = {nu}°, ψ = {psi}°"))
    ax.legend(handles=handles, fontsize=8, loc="center", framealpha=1)


def _of_presets(plot: Callable[..., Figure], *names: str) -> Callable[[], Figure]:
    return lambda: plot(*map(TelescopeGeometry.from_name, names))


#: Each figure's file name, and the function that draws it for the paper's telescope.
FIGURES: dict[str, Callable[[], Figure]] = {
    "curvature_correction": _of_presets(plot_curvature_correction, "SST_paper"),
    "coma_bias": plot_coma_bias,
    "shadow_conditions": _of_presets(plot_shadow_conditions, "SCT_paper"),
    "shadow_conditions_by_psi": _of_presets(plot_shadow_conditions_by_psi, "SCT_paper"),
    "baffle_crossings": _of_presets(plot_baffle_crossings, "SCT_paper"),
    "maps_sct": _of_presets(plot_shadow_maps, "SCT_paper"),
    "maps_sst": _of_presets(plot_shadow_maps, "SST_paper"),
    "model_errors": _of_presets(plot_model_errors, "SCT_paper", "SST_paper"),
}
