"""The pictures that show whether to trust a throughput."""

import json
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from ..log import progress_bar
from ..optics.geometry import TelescopeGeometry
from ..throughput.averages import binned_means, finite_mean
from ..throughput.budget import TERMS, Budget, has_budget
from ..throughput.checks import OK, ring_variables
from ..throughput.rings import RingSample
from ..throughput.steps import Trend, trends
from ..throughput.summary import explain_doubts
from .mirror import draw_mirror
from .text import literal

__all__ = ["plot_overview", "plot_telescope", "write_report"]

_PAGE = (11.7, 8.3)
#: With fewer rows, the rings are also drawn in finer bins.
_FEW_ROWS = 5
#: From so many rows on, their marks are small.
_MANY_ROWS = 50
_MAX_POINTS = 3000
_MAX_LEGEND = 10
_LINE_LENGTH = 150
_OUTLINE = [withStroke(linewidth=3.5, foreground="black")]


def write_report(
    sample: RingSample, table: Table, path: str | Path, *, progress: bool = False
) -> None:
    """Write a PDF: `plot_overview`, and `plot_telescope` for each telescope that has rings.

    The table's ``meta`` is stored as JSON in the PDF's subject.
    """
    metadata = {"Title": "Muon throughput", "Subject": json.dumps(table.meta)}
    tel_ids = [tel_id for tel_id, rings in sample.rings.items() if len(rings)]
    with PdfPages(path, metadata=metadata) as pdf:
        pdf.savefig(plot_overview(sample, table))
        for tel_id in progress_bar(tel_ids, "Drawing", "page", progress):
            pdf.savefig(plot_telescope(sample, table, tel_id), dpi=150)


def plot_overview(sample: RingSample, table: Table) -> Figure:
    """All telescopes: the throughputs with their steps and ageing, the rates, and the cuts."""
    figure = Figure(figsize=_PAGE, layout="constrained")
    measured = table[np.isfinite(table["throughput"])]
    found = list(trends(measured))
    ageing = [trend for trend in found if trend.shows_ageing]
    # Earlier tables can be the only input.
    has_cuts = bool(sample.rings) or not len(table)
    bottom = ["telescopes", *["ageing"] * bool(ageing), *["cuts"] * has_cuts]
    layout: list[Any] = [["time"] * len(bottom), ["rate"] * len(bottom), bottom]
    axes = figure.subplot_mosaic(layout, height_ratios=[3, 1.3, 2.2])
    axes["rate"].sharex(axes["time"])
    tel_ids = np.unique(measured["tel_id"]).tolist()
    title = f"Muon throughput: {table['n_rings'].sum()} rings"
    if (n_telescopes := len(set(table["tel_id"]))) > len(tel_ids):
        title += f". Too few rings in {n_telescopes - len(tel_ids)} of {n_telescopes} telescopes"
    figure.suptitle(f"{title}\nctapipe_dualmirror_muons {table.meta['version']}")

    name = "ratio" if "ratio" in table.colnames else "throughput"
    for i, tel_id in enumerate(tel_ids):
        rows, colour = measured[measured["tel_id"] == tel_id], f"C{i}"
        # Each at another place in its interval, so that the error bars do not hide each other.
        place = 0.3 + 0.4 * (i + 0.5) / len(tel_ids)
        _draw_rows(axes["time"], rows, name, colour, f"telescope {tel_id}", place)
        own = table[table["tel_id"] == tel_id]
        if "ring_rate" in own.colnames:
            axes["rate"].plot(_middles(own, place), own["ring_rate"], ".", color=colour)
        across = tel_id + 0.6 * ((np.arange(len(rows)) + 0.5) / len(rows) - 0.5)
        axes["telescopes"].errorbar(
            across, rows[name], rows[f"{name}_err"], fmt="o", color=colour, markersize=3
        )
    for trend in found:
        colour = f"C{tel_ids.index(trend.tel_id)}"
        _draw_trend(axes["time"], measured, trend, name, colour)
        if trend.shows_ageing:
            percent = 100 * trend.ageing, 100 * trend.ageing_err
            axes["ageing"].errorbar(trend.tel_id, *percent, fmt="o", color=colour)
    if ageing:
        axes["ageing"].sharex(axes["telescopes"])
        axes["ageing"].axhline(0, color="0.7")
        axes["ageing"].set(title="Ageing, apart from steps", xlabel="tel_id", ylabel="% per year")
    axes["time"].set(title="Against time", ylabel=name)
    axes["rate"].set(ylabel="ring rate (Hz)", ylim=(0, 1.1 * axes["rate"].get_ylim()[1]))
    axes["telescopes"].set(
        title="By telescope, rows in order of time", xlabel="tel_id", ylabel=name
    )
    axes["telescopes"].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if tel_ids:
        _time_axis(axes["rate"])
        axes["time"].tick_params(labelbottom=False)
        axes["time"].xaxis.offsetText.set_visible(False)
        axes["time"].grid(alpha=0.3)
    else:
        _note(axes["time"], "No telescope has enough rings")
        _note(axes["telescopes"], "")
        _note(axes["rate"], "")
    if 0 < len(tel_ids) <= _MAX_LEGEND:
        axes["time"].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    if has_cuts:
        _draw_cut_flow(axes["cuts"], sample, sample.counts())
    _write_doubts(figure, table)
    return figure


def plot_telescope(sample: RingSample, table: Table, tel_id: int) -> Figure:
    """One telescope with at least one ring: its throughput, the checks on it, and any truth."""
    rings = sample.rings[tel_id]
    rows = table[(table["tel_id"] == tel_id) & np.isfinite(table["throughput"])]
    # The table may carry on earlier rows, which these rings say nothing of.
    first, last = rings["time"][[0, -1]]
    rows = rows[(rows["time_end"].unix > first - 1) & (rows["time_start"].unix < last + 1)]
    layout: list[Any] = [
        ["time", "time", "distribution", "map"],
        ["impact", "inclination", "radius", "width"],
        ["cuts", "budget", "impact_miss", "center_miss"],
    ]
    has_tracks = bool(np.isfinite(rings["impact_miss"]).any())
    if not has_tracks:
        layout[2] = ["cuts", "cuts", "budget", "budget"]
    if tel_id in sample.mean_pulses:
        layout[2] = ["cuts", "budget", "impact_miss" if has_tracks else "budget", "pulse"]
    figure = Figure(figsize=_PAGE, layout="constrained")
    axes = figure.subplot_mosaic(layout)
    figure.suptitle(_title(sample, tel_id, rows))

    efficiency = rings["efficiency"]
    _draw_history(axes["time"], rings, rows)
    _draw_distribution(axes["distribution"], rings)
    variables = ring_variables(rings)
    for label in ("impact parameter (m)", "inclination (deg)", "radius (deg)"):
        name = label.split()[0]
        _draw_flatness(axes[name], variables[name], efficiency)
        axes[name].set_xlabel(label)
    radius, width, error = binned_means(rings["radius"], rings["width"])
    axes["width"].errorbar(radius, width, error, fmt="o", markersize=3)
    axes["width"].set(title="Ring width", xlabel="radius (deg)", ylabel="sigma (deg)")
    _draw_impacts(axes["map"], sample, tel_id)
    _draw_cut_flow(axes["cuts"], sample, sample.counts([tel_id]))
    _draw_budget(axes["budget"], rows)
    if "pulse" in axes:
        _draw_pulse(axes["pulse"], sample.mean_pulses[tel_id], finite_mean(rings["pulse_width"]))
    for name, title, unit in [("impact_miss", "Impact", "m"), ("center_miss", "Centre", "deg")]:
        if name in axes:
            _draw_miss(axes[name], rings[name], title, unit)
    for ax in axes.values():
        ax.title.set_fontsize("medium")
    _write_doubts(figure, rows)
    return figure


def _write_doubts(figure: Figure, rows: Table) -> None:
    if doubts := explain_doubts(rows):
        text = "\n".join(textwrap.fill(doubt, _LINE_LENGTH) for doubt in doubts)
        figure.supxlabel(text, x=0.01, ha="left", color="C3", fontsize="medium")


def _title(sample: RingSample, tel_id: int, rows: Table) -> str:
    rings, model_id = sample.rings[tel_id], sample.model_ids[tel_id]
    title = f"Telescope {tel_id}: {len(rings)} rings, "
    if len(rows):
        weights = rows["n_rings"] / rows["n_rings"].sum()
        error = np.linalg.norm(weights * rows["throughput_err"])
        title += f"throughput {weights @ rows['throughput']:.4f} ± {error:.4f}"
        if has_budget(rows):
            title += f" ± {weights @ rows['throughput_sys']:.4f} (sys)"
            title += f", raw {weights @ rows['throughput_raw']:.4f}"
        if np.isfinite(truth := rings["true_efficiency"].mean()):
            title += f", true {truth:.4f}"
    else:
        title += "too few for a result"
    title += f"\nmodel {model_id}"
    if (record := sample.models.get(model_id)) is not None:
        title += (
            f": geometry {literal(record['geometry_name'])}, {record['light_model']} light, "
            f"version {record['version']}"
        )
    return title


def _dates(unix: np.ndarray) -> np.ndarray:
    return (1e3 * unix).astype("datetime64[ms]")


def _time_axis(ax: Axes) -> None:
    locator = AutoDateLocator(minticks=3)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    # Simulated events can all have the same time, and dates have no ticks for so short an axis.
    low, high = ax.get_xlim()
    margin = max(0, 10 / 86400 - (high - low)) / 2
    ax.set(xlabel="time (UTC)", xlim=(low - margin, high + margin))
    ax.grid(alpha=0.3)


def _middles(rows: Table, place: float = 0.5) -> np.ndarray:
    start, end = rows["time_start"].unix, rows["time_end"].unix
    return _dates(start + place * (end - start))


def _draw_trend(ax: Axes, rows: Table, trend: Trend, name: str, colour: str) -> None:
    if trend.steps or trend.shows_ageing:
        own = rows[trend.rows]
        line = trend.line * own[name] / own["throughput"]
        ax.plot(_middles(own), line, color=colour, zorder=3, path_effects=_OUTLINE)
    for row, (size, _) in trend.steps.items():
        (start,) = _middles(rows[[row]], 0)
        ax.axvline(start, color=colour, linestyle=":")
        ax.annotate(
            f"step {size:+.1%}",
            (start, rows[name][row]),
            xytext=(4, -28 if size > 0 else 22),
            textcoords="offset points",
            bbox={"facecolor": "white", "edgecolor": colour, "pad": 2},
            fontsize="small",
        )


def _draw_rows(
    ax: Axes, rows: Table, name: str, colour: str, label: str, place: float = 0.5
) -> None:
    start, end = rows["time_start"].unix, rows["time_end"].unix
    middle = _middles(rows, place)
    size = 6 if len(rows) < _MANY_ROWS else 2
    style: dict[str, Any] = {"color": colour, "markersize": size, "linewidth": size / 4}
    ax.errorbar(middle, rows[name], rows[f"{name}_err"], fmt="o", label=label, **style)
    if f"{name}_sys" in rows.colnames:
        low, high = (rows[name] + sign * rows[f"{name}_sys"] for sign in (-1, 1))
        ax.vlines(middle, low, high, color=colour, alpha=0.25, linewidth=size + 1)
    ax.hlines(rows[name], _dates(start), _dates(end), color=colour, linewidth=1)
    if (in_doubt := rows["status"] != OK).any():
        ax.plot(middle[in_doubt], rows[name][in_doubt], "x", color="C3", markersize=12)


def _draw_history(ax: Axes, rings: np.ndarray, rows: Table) -> None:
    if len(rows) < _FEW_ROWS:
        time, mean, error = binned_means(rings["time"], rings["efficiency"])
        ax.errorbar(_dates(time), mean, error, fmt=".", color="0.65", label="raw, finer bins")
    if len(rows):
        _draw_rows(ax, rows, "throughput", "C0", "table")
    if np.isfinite(rings["true_efficiency"]).any():
        shown = rings[:: len(rings) // _MAX_POINTS + 1]
        ax.plot(_dates(shown["time"]), shown["true_efficiency"], "--", color="C3", label="true")
    ax.set(title="Against time", ylabel="throughput")
    ax.legend(ncols=3, fontsize="small")
    _time_axis(ax)


def _draw_distribution(ax: Axes, rings: np.ndarray) -> None:
    ax.hist(rings["efficiency"], bins=40, color="C0", alpha=0.6)
    ax.axvline(rings["efficiency"].mean(), color="C0", label="mean")
    if np.isfinite(truth := rings["true_efficiency"].mean()):
        ax.axvline(truth, color="C3", linestyle="--", label="true")
    ax.set(title="Single rings", xlabel="efficiency", ylabel="rings")
    ax.legend(fontsize="small")


def _draw_pulse(ax: Axes, pulse: Table, width: float) -> None:
    seen = pulse[pulse["counts"] > pulse["counts"].max() / 2]
    ax.plot(seen["time"], seen["cumulative_counts"] / seen["counts"], ".-", label="rings")
    ax.plot(pulse["time"], pulse["reference"], "--", color="C3", label="reference")
    title = f"Pulse: {width:.2f} times as wide"
    ax.set(title=title, xlabel="time from the peak (ns)", ylabel="share of the charge per ns")
    ax.legend(fontsize="small")


def _draw_flatness(ax: Axes, values: np.ndarray, efficiency: np.ndarray) -> None:
    x, mean, error = binned_means(values, efficiency / efficiency.mean())
    ax.axhspan(0.99, 1.01, color="0.88")
    ax.errorbar(x, mean, error, fmt="o", markersize=3)
    title = "Flatness"
    if len(x) > 1 and np.all(error > 0):
        title += f": χ² = {np.sum(((mean - 1) / error) ** 2):.0f} for {len(x) - 1} d.o.f."
    reach = max(0.06, float(np.nanmax(1.1 * (abs(mean - 1) + error), initial=0)))
    ax.set(title=title, ylabel="efficiency / mean", ylim=(1 - reach, 1 + reach))


def _draw_impacts(ax: Axes, sample: RingSample, tel_id: int) -> None:
    if (record := sample.models.get(sample.model_ids[tel_id])) is not None:
        draw_mirror(ax, TelescopeGeometry.from_dict(record["geometry"], origin="model record"))
    rings = sample.rings[tel_id]
    shown = rings[:: len(rings) // _MAX_POINTS + 1]
    ax.scatter(shown["impact_x"], shown["impact_y"], s=2, color="C3", linewidths=0, rasterized=True)
    ax.set(title="Impact points", xlabel="x (m)", ylabel="y (m)", aspect="equal")


def _draw_cut_flow(ax: Axes, sample: RingSample, counts: np.ndarray) -> None:
    places = np.arange(len(counts))
    bars = ax.barh(places, counts, color="C0", alpha=0.6)
    ax.bar_label(bars, [str(count) for count in counts], padding=3)
    ax.set_yticks(places, [literal(step) for step in sample.cut_flow["step"]])
    ax.set(title="Cut flow", xlabel="left after each step", xlim=(0, 1.2 * max(counts[0], 1)))
    ax.invert_yaxis()


def _draw_budget(ax: Axes, rows: Table) -> None:
    """The rows' mean of each term as a bar, and their range as a line."""
    if not has_budget(rows):
        _note(ax, "No error budget")
        return
    columns = [*TERMS, "throughput_sys", "throughput_err"]
    percent = np.array([100 * rows[name] / rows["throughput"] for name in columns])
    places, means = np.arange(len(columns)), np.nanmean(percent, axis=1)
    ax.barh(places, means, color=["C0"] * len(TERMS) + ["C1", "0.5"], alpha=0.6)
    ax.hlines(places, np.nanmin(percent, axis=1), np.nanmax(percent, axis=1), color="k")
    ax.set_yticks(places, [*Budget._fields, "all systematic", "statistical"])
    corrections = [
        f"{name.removesuffix('_correction')} {finite_mean(rows[name]):+.1%}"
        for name in rows.colnames
        if name.endswith("_correction")
    ]
    ax.set(
        title=textwrap.fill(f"Corrected: {', '.join(corrections)}", 38),
        xlabel="error of a row (%)",
    )
    ax.invert_yaxis()


def _draw_miss(ax: Axes, distance: np.ndarray, name: str, unit: str) -> None:
    distance = distance[np.isfinite(distance)]
    most, nearly_all = np.percentile(distance, [68, 99])
    ax.hist(distance, bins=30, range=(0, nearly_all), color="C3", alpha=0.6)
    ax.set(title=f"{name}: 68% < {most:.2g} {unit}", xlabel=f"distance from truth ({unit})")


def _note(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", transform=ax.transAxes)
    ax.set_axis_off()
