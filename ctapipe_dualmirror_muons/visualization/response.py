"""Maps of the camera's efficiencies and times, and of the mirror's facets."""

import textwrap
from pathlib import Path

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Annulus

from ..optics.facets import facet_centres, facet_outlines
from ..response.calibration import Calibration
from ..response.findings import Finding, find_faults
from ..response.shrinkage import Estimate, module_means
from ..response.telescope import TelescopeResponse
from ..throughput.checks import OK, TOO_FEW
from .camera import DIVERGING, draw_camera, sky_pixels
from .text import literal

__all__ = ["plot_maps", "plot_response", "write_report"]

_PAGE = (11.7, 8.3)
_LINE_LENGTH, _MAX_LINES = 150, 12
#: The colours' centre, and their least reach so that noise shows no pattern. Times are in ns.
_SHARES, _TIMES = (1.0, 0.1), (0.0, 1.0)
_MAX_LABELS = 40


def write_report(calibration: Calibration, path: str | Path) -> None:
    """Write a PDF with `plot_response` for each telescope."""
    with PdfPages(path, metadata={"Title": "Muon calibration"}) as pdf:
        for tel_id in calibration.responses:
            pdf.savefig(plot_response(calibration, tel_id), dpi=150)


def plot_maps(response: TelescopeResponse) -> Figure:
    """The three maps, over a line for each fault."""
    findings = find_faults(response)
    figure = Figure(figsize=(_PAGE[0], 4.2), layout="constrained")
    _draw_maps(figure, response, findings)
    figure.supxlabel(_wrapped([" ".join(found.text for found in findings)]), fontsize="medium")
    return figure


def plot_response(calibration: Calibration, tel_id: int) -> Figure:
    """One telescope's maps, its modules and facets with their errors, and its faults by name."""
    response = calibration.responses[tel_id]
    findings, (title, *lines) = find_faults(response), calibration.describe(tel_id)
    figure = Figure(figsize=_PAGE, layout="constrained")
    figure.suptitle(literal(title))
    maps, points, notes = figure.subfigures(3, 1, height_ratios=[4, 2.6, 1.8], squeeze=False)[:, 0]
    _draw_maps(maps, response, findings)

    modules, times, facets = points.subplots(1, 3)
    _draw_points(modules, response.light.efficiency.modules, 1, "module", "efficiency")
    _draw_points(facets, response.light.reflectivity, 1, "facet", "reflectivity")
    if response.times is None:
        times.set_axis_off()
    else:
        _draw_points(times, response.times.offsets.modules, 0, "module", "time offset (ns)")

    verdicts = [found.text for found in findings] or ["No facet, module or pixel stands out."]
    text = _wrapped([" ".join(lines), *calibration.doubts_of(tel_id), *verdicts])
    notes.text(0.02, 0.95, text, va="top", fontsize="small", linespacing=1.3)
    return figure


def _wrapped(paragraphs: list[str]) -> str:
    lines = [line for text in paragraphs for line in textwrap.wrap(text, _LINE_LENGTH)]
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES - 1 :] = ["The tool prints more."]
    return literal("\n".join(lines))


def _draw_maps(figure: FigureBase, response: TelescopeResponse, findings: list[Finding]) -> None:
    pixels, (light, time, mirror) = sky_pixels(response.fitter.model), figure.subplots(1, 3)
    efficiency, measured = response.light.efficiency.pixels.value, response.status == OK
    # A blind pixel has a value. A hot or a broken one has none.
    shown = np.where(response.light.own_pixel_error < 1, efficiency, np.nan)
    shown = np.where(response.status == TOO_FEW, np.nan, shown)
    draw_camera(light, pixels, shown, "Pixel efficiency", _span(shown, *_SHARES), extend="both")
    offsets = np.where(measured & (response.times is not None), response.time_offsets.value, np.nan)
    draw_camera(time, pixels, offsets, "Time offset (ns)", _span(offsets, *_TIMES), extend="both")
    for ax in (light, time):
        # Keeps the report of a whole array small.
        ax.collections[0].set_rasterized(True)
    _draw_facets(mirror, response)

    alike = np.ones(len(response.module))
    x, y = (
        module_means(axis.to_value(u.deg), response.module, alike)
        for axis in (pixels.pix_x, pixels.pix_y)
    )
    box = {"boxstyle": "round", "facecolor": "white", "alpha": 0.85, "pad": 0.2}
    for k in sorted({found.number for found in findings if found.kind == "module"})[:_MAX_LABELS]:
        for ax in (light, time):
            ax.text(x[k], y[k], str(k), ha="center", va="center", fontsize="small", bbox=box)


def _span(values: np.ndarray, centre: float, least: float) -> Normalize:
    """Wide enough for the ordinary values, and not for the faults."""
    off = abs(values[np.isfinite(values)] - centre)
    reach = max(3 * np.quantile(off, 0.7), least) if len(off) else least
    return Normalize(centre - reach, centre + reach)


def _draw_facets(ax: Axes, response: TelescopeResponse) -> None:
    primary, table = response.fitter.model.geometry.primary, response.facet_table()
    values = np.where(table["status"] == OK, table["reflectivity"], np.nan)
    span = _span(values, *_SHARES)
    corners = [np.column_stack([line.real, line.imag]) for line in facet_outlines(primary)]
    facets = PolyCollection(corners, cmap=DIVERGING, norm=span, edgecolor="0.3", linewidth=0.6)
    facets.set_array(np.ma.masked_invalid(values))
    ax.add_collection(facets)
    width = (primary.radius - primary.hole_radius) * (1 - 1e-9)
    outline = Annulus((0, 0), primary.radius, width, fill=False, edgecolor="none")
    facets.set_clip_path(ax.add_patch(outline))
    for k, centre in enumerate(facet_centres(primary) if len(values) <= _MAX_LABELS else []):
        label = f"{k}\n{values[k]:.2f}" if np.isfinite(values[k]) else str(k)
        colour = "white" if abs(span(values[k]) - 0.5) > 0.3 else "black"
        ax.text(centre.real, centre.imag, label, ha="center", va="center", size=7, color=colour)
    ax.figure.colorbar(facets, ax=ax, shrink=0.7, extend="both")
    limit = 1.05 * primary.radius
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal", title="Facet reflectivity")
    ax.set(xlabel="x, along fov_lon (m)", ylabel="y, along fov_lat (m)")


def _draw_points(ax: Axes, estimate: Estimate, centre: float, part: str, quantity: str) -> None:
    ax.axhline(centre, color="0.6", linewidth=0.8)
    ax.errorbar(np.arange(len(estimate.value)), *estimate, fmt="o", color="0.15", markersize=3)
    ax.set(xlabel=part, ylabel=quantity)
    ax.locator_params("x", integer=True)
    ax.grid(alpha=0.3)
