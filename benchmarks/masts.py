"""Measure the figures of the manual on what struts cost, and what the right geometry gains.

Usage: python benchmarks/masts.py [--only SECTION ...] [--passes N]
"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from astropy.table import Table
from ctapipe.calib import CameraCalibrator
from ctapipe.containers import ArrayEventContainer
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import EventSource, read_table
from traitlets.config import Config

from ctapipe_dualmirror_muons import DualMirrorMuonProcessor, fit_images
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("DUALMIRROR_REFERENCE_DATA", ROOT / "../shared/data"))
EFFICIENCY = "muonefficiency_optical_efficiency"
#: The true efficiency with which sky.py records a bank.
TRUTH = 0.2
#: The rods of the reference samples.
MAST = [
    {"start": [0, 0, 0], "end": [0, 0, 2.07], "radius": 0.2},
    {"start": [0, -1.1, 2.9], "end": [0, -2.4, 0], "radius": 0.05, "copies": 3},
    {"start": [0, -1.1, 2.8], "end": [0, 0, 1.5], "radius": 0.05, "copies": 3},
    {"start": [0, -2.2, 0.4], "end": [0, 0, 1.6], "radius": 0.05, "copies": 3},
]
WITH_MAST = {"geometry_overrides": {"struts": MAST}}


def processor(subarray: SubarrayDescription, settings: dict) -> DualMirrorMuonProcessor:
    config = Config(DualMirrorMuonIntensityFitter=settings)
    return DualMirrorMuonProcessor(subarray, config=config, include_single_mirror=True)


def valid_rings(subarray: SubarrayDescription, images: np.ndarray, settings: dict) -> Table:
    rows = fit_images(processor(subarray, settings), 1, images, n_jobs=1)
    return rows[rows["muonefficiency_is_valid"]]


def speed(_: int) -> None:
    run = {"n_muons": 300, "impact": [0, 1.9], "noise": 0.7} | WITH_MAST
    subarray, images = simulate(SimulationSettings.from_dict(run))[:2]
    processors = [processor(subarray, settings) for settings in ({}, WITH_MAST)]
    times = np.empty((5, len(images), len(processors)))
    # In turns, and the best of five, as other work on the machine only ever adds time.
    for repeat, k, which in np.ndindex(times.shape):
        event = ArrayEventContainer()
        event.dl1.tel[1].image = images[k]
        start = time.perf_counter()
        processors[which](event)
        times[repeat, k, which] = time.perf_counter() - start
    bare, mast = 1e3 * times.min(axis=0).mean(axis=0)
    print(f"a ring: {bare:.2f} ms, with ten struts {mast:.2f} ms, {mast / bare:.2f} times as long")


def histories(_: int) -> None:
    extractors = {"gct_checs_muons": "NeighborPeakWindowSum", "lst_muons": "GlobalPeakWindowSum"}
    for name, extractor in extractors.items():
        path, images = DATA / f"{name}.simtel.zst", []
        with EventSource(path, focal_length_choice="EQUIVALENT") as source:
            calibrate = CameraCalibrator(source.subarray, image_extractor_type=extractor)
            for event in source:
                calibrate(event)
                images.append(event.dl1.tel[1].image)
        for label, settings in {"preset": {}, "history": {"geometry_file": path}}.items():
            values = valid_rings(source.subarray, np.array(images), settings)[EFFICIENCY]
            print(
                f"{name}, {label}: {len(values)} rings, efficiency {values.mean():.3f}, "
                f"scatter {values.std(ddof=1) / values.mean():.1%}"
            )


def banks(passes: int) -> None:
    cfg = DATA / "CTA-South-SSTS-01_6.0.2.cfg"
    cases = {
        "sst_sky": {"SST": {}},
        "sst_prod6_sky": {
            "SST": {},
            "SST_prod6": {"geometry_preset": "SST_prod6"},
            ".cfg": {"geometry_file": cfg},
        },
        "sst_masts_sky": {"SST": {}, "SST with the rods": WITH_MAST},
    }
    for bank, geometries in cases.items():
        subarray, images = recorded(bank, f"masts={int('prod6' in bank)}", f"passes={passes}")
        for label, settings in geometries.items():
            print(
                f"{bank}, {label}: {summary(valid_rings(subarray, images, settings))}", flush=True
            )


def recorded(bank: str, *settings: str) -> tuple[SubarrayDescription, np.ndarray]:
    """A photon bank's images, by the script that comes with the reference samples."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.dl1.h5")
        script = DATA.resolve().parent / "sky.py"
        subprocess.run([sys.executable, script, DATA / f"{bank}.npz", path, *settings], check=True)
        images = read_table(path, "/dl1/event/telescope/images/tel_001")["image"]
        return SubarrayDescription.from_hdf(path), np.array(images)


def summary(rings: Table) -> str:
    values, inclination = rings[EFFICIENCY].data, rings["muonring_center_distance"].data
    low, high = np.quantile(inclination, [1 / 3, 2 / 3])
    slope = values[inclination > high].mean() / values[inclination < low].mean() - 1
    pull = np.std((values - values.mean()) / rings[f"{EFFICIENCY}_err"].data)
    return (
        f"{len(values)} rings, bias {values.mean() / TRUTH - 1:+.2%}, slope {slope:+.2%}, "
        f"scatter {values.std() / values.mean():.1%}, pull {pull:.2f}"
    )


SECTIONS = {"speed": speed, "histories": histories, "banks": banks}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--passes", type=int, default=1, help="how often a bank is recorded")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    for name in arguments.only:
        SECTIONS[name](arguments.passes)


if __name__ == "__main__":
    main()
