"""Measure the fit's accuracy, and write the tables and figures of docs/validation.md.

Usage: python benchmarks/validation.py [--only SECTION ...] [--scale S] [--docs FOLDER]
"""

import argparse
import logging
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.table import Table, vstack
from bound import pixel_information, relative_bounds
from ctapipe.core import run_tool
from ctapipe.io import read_table
from ctapipe.tools.process import ProcessorTool
from joblib import Parallel, delayed
from runs import DATA, faults, observed, whole_runs
from scores import compare, half_spread, scores
from stock import StockAnalysis
from traitlets.config import Config
from validation_figures import plot_by_fitted_impact, plot_dependences

from ctapipe_dualmirror_muons import DualMirrorMuonProcessor, fit_images
from ctapipe_dualmirror_muons.fit.search import Ring
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate

ROOT = Path(__file__).resolve().parents[1]
NOISE = {"SST": 0.7, "SCT": 0.4, "GCT": 0.7, "MST": 1.0, "LST": 1.0}
METHODS = ["exact", "published", "vacanti", "ctapipe"]
CHUNK = 250

Rows = Iterator[dict[str, str]]


def fit_chunk(method: str, settings: dict) -> Table:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    run = SimulationSettings.from_dict(settings)
    subarray, images, truth = simulate(run)
    if method == "ctapipe":
        fits = StockAnalysis(subarray, settings["telescope"], run.noise).fit(images)
    else:
        config = Config(DualMirrorMuonIntensityFitter={"light_model": method})
        processor = DualMirrorMuonProcessor(subarray, config=config, include_single_mirror=True)
        fits = fit_images(processor, 1, images, n_jobs=1)
    return compare(fits, truth, run.efficiency)


def measure(telescope: str, n_muons: float, method: str = "exact", **changes: float) -> Table:
    """Each chunk has its own seed, and so its own dead pixels."""
    settings = {"telescope": telescope, "noise": NOISE[telescope]} | changes
    n = max(round(n_muons), 20)
    jobs = (
        delayed(fit_chunk)(method, settings | {"seed": 1000 + i, "n_muons": min(CHUNK, n - i)})
        for i in range(0, n, CHUNK)
    )
    return vstack(Parallel(n_jobs=-1)(jobs))


def conditions(scale: float, figures: Path) -> Rows:
    defaults = {}
    for telescope, noise in NOISE.items():
        changes = {"default": {}}
        if telescope in ("SST", "SCT"):
            changes |= {
                "efficiency 0.12": {"efficiency": 0.12},
                "efficiency 0.30": {"efficiency": 0.30},
                "noise doubled": {"noise": 2 * noise},
                "PSF 0.06°": {"psf": 0.06},
                "8% dead pixels": {"dead_pixel_fraction": 0.08},
                "single-p.e. width 0.8": {"spe_width": 0.8},
            }
        for name, change in changes.items():
            muons = measure(telescope, 5000 * scale, **change)
            defaults.setdefault(telescope, muons)
            yield {"Telescope": telescope, "Change": name} | scores(muons)
    plot_by_fitted_impact({name: defaults[name] for name in ("SST", "SCT")}).savefig(
        figures / "impact.png", dpi=80
    )


def models(scale: float, figures: Path) -> Rows:
    for telescope in ("SST", "SCT"):
        results = {}
        for method in METHODS:
            # The others take a hundred times as long, and their biases are plain to see.
            results[method] = default = measure(
                telescope, scale * (5000 if method == "exact" else 500), method
            )
            yield {"Telescope": telescope, "Method": f"`{method}`"} | scores(default)
        plot_dependences(results).savefig(figures / f"{telescope.lower()}.png", dpi=80)


def bound_chunk(settings: dict) -> np.ndarray:
    """For each valid ring, its relative deviation and its two `relative_bounds`."""
    run = SimulationSettings.from_dict(settings)
    subarray, images, truth = simulate(run)
    processor = DualMirrorMuonProcessor(subarray)
    fits, model = fit_images(processor, 1, images, n_jobs=1), processor.image_fitter(1).model
    pixel, rows = pixel_information(run.noise, run.spe_width), []
    for fit, muon in zip(fits, truth, strict=True):
        if fit["muonefficiency_is_valid"]:
            centre = complex(*np.deg2rad([muon["center_fov_lon"], muon["center_fov_lat"]]))
            ring = Ring(centre, *np.deg2rad([muon["radius"], fit["muonefficiency_width"]]))
            impact = complex(muon["impact_x"], muon["impact_y"])
            deviation = fit["muonefficiency_optical_efficiency"] / run.efficiency - 1
            rows.append((deviation, *relative_bounds(model, run, pixel, ring, impact)))
    return np.array(rows)


def bound(scale: float, figures: Path) -> Rows:
    """A bound is the resolution that the same muons would have, each with its own least error."""
    for telescope in ("SST", "SCT"):
        settings = {"telescope": telescope, "noise": NOISE[telescope], "n_muons": CHUNK}
        seeds = range(max(round(20 * scale), 1))
        jobs = (delayed(bound_chunk)(settings | {"seed": seed}) for seed in seeds)
        deviation, known, fitted = np.concatenate(Parallel(n_jobs=-1)(jobs)).T
        draws = np.random.default_rng(0).normal(size=(100, len(deviation)))
        ours, least = half_spread(deviation), half_spread(draws * fitted)
        yield {
            "Telescope": telescope,
            "Rings": str(len(deviation)),
            "Resolution": f"{ours:.2%}",
            "Cramér-Rao bound": f"{least:.2%}",
            "Above the bound": f"{ours / least - 1:+.0%}",
            "Bound for a known muon": f"{half_spread(draws * known):.2%}",
        }


def samples(scale: float, figures: Path) -> Rows:
    if not DATA.is_dir():
        print("No reference samples: set DUALMIRROR_REFERENCE_DATA to remake their table.")
        return
    for name in ("sst_muons", "sct_muons", "sst_masts_muons"):
        with tempfile.TemporaryDirectory() as folder:
            options = [f"--input={DATA / name}.dl1.h5", "--output=muons.h5", "--quiet"]
            options += ["--write-muon-parameters", "--write-showers"]
            options += ["--reconstructor=DualMirrorMuonReconstructor"]
            run_tool(ProcessorTool(), options, cwd=folder, raises=True)
            fits = read_table(f"{folder}/muons.h5", "/dl1/event/telescope/muon/tel_001")
        truth = Table.read(DATA / f"{name}.truth.ecsv")
        is_muon = np.isin(fits["event_id"], truth["event_id"])
        showers = fits["muonefficiency_is_valid"][~is_muon]
        yield (
            {"Sample": f"`{name}`", "Muons": str(len(truth))}
            | scores(compare(fits[is_muon], truth, truth.meta["optical_efficiency"]))
            | {"Showers kept": f"{showers.sum()} of {len(showers)}"}
        )


def write_table(page: Path, name: str, rows: list[dict[str, str]]) -> None:
    """Replace what stands between the page's marks for this table."""
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    marks = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, n_found = marks.subn(rf"\1\n{table}\n\2", page.read_text(encoding="utf-8"))
    if n_found != 1:
        raise SystemExit(f"{page} needs one '<!-- table: {name} -->' and its '<!-- end -->'.")
    page.write_text(text, encoding="utf-8")


SECTIONS = {
    "samples": samples,
    "runs": whole_runs,
    "faults": faults,
    "observed": observed,
    "conditions": conditions,
    "bound": bound,
    "models": models,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of muons")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="the page's folder")
    arguments = parser.parse_args()

    figures = arguments.docs / "figures" / "validation"
    figures.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        rows = []
        for row in SECTIONS[name](arguments.scale, figures):
            print(", ".join(f"{key} {value}" for key, value in row.items()), flush=True)
            rows.append(row)
        if rows:
            write_table(arguments.docs / "validation.md", name, rows)


if __name__ == "__main__":
    main()
