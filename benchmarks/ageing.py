"""Measure the throughput's corrections and budget, for the table and figure of docs/validation.md.

Usage: python benchmarks/ageing.py [--scale S] [--docs FOLDER] [--cache FOLDER]
"""

import argparse
import logging
import pickle
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.table import Table, vstack
from matplotlib.figure import Figure
from validation import ROOT, write_table

from ctapipe_dualmirror_muons import DualMirrorMuonProcessor, fit_images
from ctapipe_dualmirror_muons.simulation.effects import Trigger
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate
from ctapipe_dualmirror_muons.simulation.trigger import CameraTrigger
from ctapipe_dualmirror_muons.throughput import RingSample, throughput_table
from ctapipe_dualmirror_muons.throughput.rings import as_rings

CAMERA = {"cosmic_muons": True, "night_sky": 0.25, "cross_talk": 0.08, "spe_width": 0.1}
#: Muons that fall further out than 1.25 mirror radii give next to no valid rings.
SST = CAMERA | {"telescope": "SST", "noise": 0.5, "impact": [0, 2.7], "n_muons": 7000}
SCT = CAMERA | {"telescope": "SCT", "noise": 0.4, "impact": [0, 6.0], "n_muons": 2500}
CONDITIONS = {
    "SST": SST,
    "SST, efficiency 0.1": SST | {"efficiency": 0.1},
    "SST, night sky 7.5 p.e.": SST | {"night_sky": 7.5},
    "SST, PSF tail 20%": SST | {"psf_tail": 0.2},
    "SCT": SCT,
    "SCT, efficiency 0.1, PSF tail 20%": SCT | {"efficiency": 0.1, "psf_tail": 0.2},
}
PATTERNS = {"two_patches": "o", "cluster_sum": "s", "three_pixels": "^"}
LOSSES = (0.1, 0.3, 0.5, 0.7)
SHORT_ROW = 100


class Run(NamedTuple):
    rings: np.ndarray
    #: By pattern and share lost, true for the rings that trigger.
    triggered: dict[tuple[str, float], np.ndarray]


def triggered(images: np.ndarray, layout, pattern: str, loss: float) -> np.ndarray:
    """Which images pass the threshold that loses about this share of them."""

    def passing(threshold: float, some: np.ndarray) -> np.ndarray:
        trigger = CameraTrigger(Trigger(threshold=threshold, pattern=pattern), layout)
        rng = np.random.default_rng(0)
        return np.array([trigger.fires(image, rng) for image in some])

    low, high = 1.0, 200.0
    for _ in range(9):
        middle = np.sqrt(low * high)
        loses_less = 1 - passing(middle, images[:300]).mean() < loss
        low, high = (middle, high) if loses_less else (low, middle)
    return passing(np.sqrt(low * high), images)


def fit_run(settings: SimulationSettings) -> Run:
    """The triggers come after the fit, so that they all share it."""
    subarray, images, _ = simulate(settings)
    fits = fit_images(DualMirrorMuonProcessor(subarray), 1, images, n_jobs=1)
    fits["tel_id"], fits["obs_id"], fits["event_id"] = 1, 1, np.arange(len(fits))
    valid = np.asarray(fits["muonefficiency_is_valid"])
    rings, images = as_rings(fits[valid].as_array()), images[valid]
    rings["time"], rings["missed_pixels"] = 1.7e9 + rings["event_id"], 0
    rings["true_efficiency"] = settings.efficiency
    layout = settings.layout(settings.geometry())
    masks = {(p, loss): triggered(images, layout, p, loss) for p in PATTERNS for loss in LOSSES}
    return Run(rings, {("none", 0.0): np.ones(len(rings), bool)} | masks)


def runs(scale: float, cache: Path | None) -> Iterator[tuple[str, Run]]:
    for seed, (name, settings) in enumerate(CONDITIONS.items()):
        n_muons = max(round(scale * settings["n_muons"]), 300)
        path = cache / f"{seed}_{n_muons}.pickle" if cache else None
        if path and path.exists():
            yield name, Run(*pickle.loads(path.read_bytes()))
            continue
        run = fit_run(SimulationSettings.from_dict(settings | {"n_muons": n_muons, "seed": seed}))
        if path:
            path.write_bytes(pickle.dumps(tuple(run)))
        yield name, run


def measure(rings: np.ndarray, rings_per_row: int | None = None) -> Table:
    """The throughput table, with biases and errors in percent."""
    flow = Table({"step": ["all"], "tel_001": [len(rings)]})
    sample = RingSample({1: rings}, (1.7e9, 1.8e9), flow, [], {1: 1}, {}, True)
    table = throughput_table(sample, rings_per_row=rings_per_row)
    table = table[np.isfinite(table["throughput"])]
    percent = 100 / table["true_throughput"]
    table["raw"] = table["throughput_raw"] * percent - 100
    table["bias"] = table["throughput"] * percent - 100
    table["err"], table["sys"] = (
        table["throughput_err"] * percent,
        table["throughput_sys"] * percent,
    )
    table["covered"] = abs(table["bias"]) < 2 * np.hypot(table["err"], table["sys"])
    table.meta = {}
    return table


def grid(run: Run) -> Table:
    """A row for each trigger."""
    tables = []
    for (pattern, _), kept in run.triggered.items():
        tables.append(table := measure(run.rings[kept]))
        table["pattern"], table["loss"] = pattern, 1 - kept.mean()
    return vstack(tables)


def scores(run: Run, rows: Table) -> dict[str, str]:
    plain, half = rows[0], rows[abs(rows["loss"] - 0.5) < 0.1]
    short = vstack([measure(run.rings[kept], SHORT_ROW) for kept in run.triggered.values()])
    pulls = (short["bias"] - short["bias"].mean()) / short["err"]
    return {
        "Rings": str(plain["n_rings"]),
        "Raw": f"{plain['raw']:+.1f}%",
        "Corrected": f"{plain['bias']:+.1f} ± {plain['err']:.1f}%",
        "Systematic": f"{plain['sys']:.1f}%",
        "Half lost: raw": f"{half['raw'].min():+.1f} to {half['raw'].max():+.1f}%",
        "Half lost: corrected": f"{half['bias'].min():+.1f} to {half['bias'].max():+.1f}%",
        "Covered": f"{rows['covered'].sum()} of {len(rows)}",
        "Short rows: covered": f"{short['covered'].mean():.0%}",
        "Short rows: pull": f"{pulls.std():.2f}",
    }


def plot_bias(results: dict[str, Table]) -> Figure:
    figure = Figure(figsize=(13, 7), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey=True)
    for ax, (name, rows) in zip(axes.flat, results.items(), strict=True):
        ax.axhspan(-1, 1, color="0.9")
        for pattern, marker in PATTERNS.items():
            own = rows[np.isin(rows["pattern"], [pattern, "none"])]
            loss, total = 100 * own["loss"], np.hypot(own["err"], own["sys"])
            ax.plot(loss, own["raw"], f"{marker}--", color="C3", label=f"raw, {pattern}")
            style = {"fmt": f"{marker}-", "color": "C0", "elinewidth": 0.6}
            ax.errorbar(loss, own["bias"], total, label=f"corrected, {pattern}", **style)
        ax.set_title(name)
        ax.grid(alpha=0.3)
    figure.supxlabel("rings lost to the trigger (%)")
    figure.supylabel("bias of the throughput (%)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of muons")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="the page's folder")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the fitted rings")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)

    results, lines = {}, []
    for name, run in runs(arguments.scale, arguments.cache):
        start = time.process_time()
        results[name] = rows = grid(run)
        seconds = (time.process_time() - start) / len(rows)
        lines.append({"Condition": name} | scores(run, rows))
        text = ", ".join(f"{key} {value}" for key, value in lines[-1].items())
        print(f"{text}, {seconds:.3f} s a row", flush=True)
    write_table(arguments.docs / "validation.md", "ageing", lines)
    figures = arguments.docs / "figures" / "validation"
    figures.mkdir(parents=True, exist_ok=True)
    plot_bias(results).savefig(figures / "trigger_loss.png", dpi=80)


if __name__ == "__main__":
    main()
