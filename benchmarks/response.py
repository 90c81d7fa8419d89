"""Calibrate simulated telescopes, and write the table of docs/response.md and the manual's picture.

Usage: python benchmarks/response.py [--muons N ...]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from ctapipe.core import run_tool
from validation import write_table

from ctapipe_dualmirror_muons.response.calibration import Calibration
from ctapipe_dualmirror_muons.response.findings import find_faults
from ctapipe_dualmirror_muons.response.shrinkage import Estimate
from ctapipe_dualmirror_muons.simulation.run import Simulation, SimulationSettings
from ctapipe_dualmirror_muons.tools.calibrate import CalibrateTool
from ctapipe_dualmirror_muons.visualization.response import plot_maps

DOCS = Path(__file__).resolve().parents[1] / "docs"
OUTER_FACETS = slice(6, None)
#: The run that gives the picture.
PICTURED = 24_000
WORN = {
    "cosmic_muons": True,
    "efficiency": 0.16,
    "noise": 0.5,
    "night_sky": 0.25,
    "cross_talk": 0.08,
    "spe_width": 0.1,
    "pulses": {"jitter": 1.5},
    "spread": {"pixels": 0.05, "modules": 0.05, "facets": 0.08, "times": 1},
    "faults": [
        {"facets": [8], "efficiency": 0.3},
        {"modules": [12], "efficiency": 0.1},
        {"modules": [25], "delay": 4},
    ],
}


def calibrate(settings: dict) -> Calibration:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.muonsim.yaml").write_text(yaml.safe_dump(settings))
        run_tool(tool := CalibrateTool(), ["run.muonsim.yaml", "--quiet"], cwd=folder)
    return tool.calibration


def score(estimate: Estimate, truth: np.ndarray, used: np.ndarray | slice, form: str) -> str:
    """The rms distance from the truth, and that in units of the errors."""
    missed = (estimate.value - truth)[used]
    rms, pull = (np.sqrt(np.mean(x**2)) for x in (missed, missed / estimate.error[used]))
    return f"{form.format(rms)} ({pull:.2f})"


def compare(calibration: Calibration, settings: dict) -> dict[str, str]:
    response = calibration.responses[1]
    truth = Simulation(SimulationSettings.from_dict(settings)).responses[1]
    ok, (pixels, modules) = response.status == "ok", response.light.efficiency
    flat = truth.pixels / truth.pixels[response.working].mean()
    by_module = np.bincount(response.module, flat) / np.bincount(response.module)
    facets, delays = truth.facets / truth.facets.mean(), truth.delays - truth.delays.mean()
    return {
        "Rings": str(calibration.throughput["n_rings"][0]),
        "Pixels `ok`": f"{ok.mean():.0%}",
        "Pixels": score(pixels, flat, ok, "{:.1%}"),
        "Modules": score(modules, by_module, np.unique(response.module[ok]), "{:.1%}"),
        "Times": score(response.time_offsets, delays, ok, "{:.2f} ns"),
        "Outer facets": score(response.light.reflectivity, facets, OUTER_FACETS, "{:.1%}"),
        "Inner facets": score(response.light.reflectivity, facets, slice(6), "{:.1%}"),
        "Faults named": str(sum(found.kind != "pixels" for found in find_faults(response))),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--muons", nargs="+", type=int, default=[1500, 6000, PICTURED])
    rows = []
    for n_muons in parser.parse_args().muons:
        settings, start = WORN | {"n_muons": n_muons}, time.process_time()
        calibration = calibrate(settings)
        rows.append(compare(calibration, settings))
        print(rows[-1], f"in {time.process_time() - start:.0f} s, with the simulation", flush=True)
        if n_muons == PICTURED:
            plot_maps(calibration.responses[1]).savefig(
                DOCS / "figures" / "calibration.png", dpi=90
            )
    write_table(DOCS / "response.md", "response", rows)


if __name__ == "__main__":
    main()
