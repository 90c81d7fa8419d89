"""The validation's whole runs, with showers and faults, and its observed images."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ctapipe.containers import ArrayEventContainer
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import read_table
from traitlets.config import Config

from ctapipe_dualmirror_muons import DualMirrorMuonProcessor, fit_images
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("DUALMIRROR_REFERENCE_DATA", ROOT / "../shared/data")).resolve()
RUN = ROOT / "ctapipe_dualmirror_muons/resources/whole_run.muonsim.yaml"
VALID, EFFICIENCY = "muonefficiency_is_valid", "muonefficiency_optical_efficiency"

Rows = Iterator[dict[str, str]]


def simulated(**changes: object) -> tuple:
    settings = SimulationSettings.from_file(RUN).model_copy(update=changes)
    return simulate(settings)


def bias(efficiencies: np.ndarray, truth: float) -> str:
    ratios = np.asarray(efficiencies) / truth
    return f"{100 * (ratios.mean() - 1):+.1f} ± {100 * ratios.std() / np.sqrt(len(ratios)):.1f}%"


def whole_runs(scale: float, figures: Path) -> Rows:
    """The demo's run, but longer."""
    for telescope, efficiency, n_showers in [
        ("SST", 0.2, 3e5),
        ("SST", 0.08, 3e5),
        ("SCT", 0.2, 4e4),
    ]:
        kept, n_images, n_false = [], 0, 0
        # In parts, as the images of one are held in memory.
        for seed in range(10):
            counts = {
                "n_muons": round(scale * n_showers / 500),
                "n_showers": round(scale * n_showers / 10),
            }
            subarray, images, truth = simulated(
                telescope=telescope, efficiency=efficiency, seed=seed, **counts
            )
            rows = fit_images(DualMirrorMuonProcessor(subarray), 1, images)
            kept += list(rows[EFFICIENCY][rows[VALID]])
            n_images += np.count_nonzero(~truth["is_muon"])
            n_false += np.count_nonzero(rows[VALID] & ~truth["is_muon"])
        yield {
            "Telescope": telescope,
            "Efficiency": str(efficiency),
            "Valid rows": str(len(kept)),
            "Valid showers": f"{n_false} of {n_images}",
            "Bias": bias(kept, efficiency),
        }


def event_loop(subarray: SubarrayDescription, images: np.ndarray) -> tuple[np.ndarray, int]:
    processor, efficiencies = DualMirrorMuonProcessor(subarray), []
    for image in images:
        event = ArrayEventContainer()
        event.dl1.tel[1].image = image
        processor(event)
        fit = event.muon.tel[1].efficiency
        efficiencies.append(fit.optical_efficiency if fit.is_valid else np.nan)
    return np.array(efficiencies), fit.n_faulty_pixels


def faults(scale: float, figures: Path) -> Rows:
    """One set of images, spoilt in several ways."""
    logging.disable(logging.WARNING)
    subarray, images, _ = simulated(n_muons=round(2500 * scale), n_showers=round(10_000 * scale))
    dark = simulated(n_muons=len(images), n_showers=0, efficiency=0, trigger=None)[1]
    module, everywhere = np.arange(12 * 64, 13 * 64), slice(None)
    scattered = np.random.default_rng(1).choice(images.shape[1], 60, replace=False)
    sound = event_loop(subarray, images)[0]
    for name, pixels, values in [
        ("A baseline of −0.15 p.e.", everywhere, lambda: images - 0.15),
        ("A baseline of 2 p.e.", everywhere, lambda: images + 2),
        ("16 adjacent pixels 6 p.e. too high", module[:16], lambda: images + 6),
        ("60 single pixels 8 p.e. too high", scattered, lambda: images + 8),
        ("A module with three times the noise", module, lambda: images + np.sqrt(8) * dark),
        ("A blind module", module, lambda: dark),
        ("60 single blind pixels", scattered, lambda: dark),
    ]:
        spoilt = images.copy()
        spoilt[:, pixels] = values()[:, pixels]
        looped, n_found = event_loop(subarray, spoilt)
        rows = fit_images(DualMirrorMuonProcessor(subarray), 1, spoilt)
        yield {
            "Fault": name,
            "Pixels found": str(n_found),
            "Event loop": f"{np.nanmean(looped) / np.nanmean(sound) - 1:+.1%}",
            "Whole run": f"{rows[EFFICIENCY][rows[VALID]].mean() / np.nanmean(sound) - 1:+.1%}",
        }


def observed(scale: float, figures: Path) -> Rows:
    if not DATA.is_dir():
        print("No reference samples: set DUALMIRROR_REFERENCE_DATA to remake their table.")
        return
    for telescope, name in [("FACT", "fact_observed"), ("SST-1M", "sst1m_observed_cleaned")]:
        path = DATA / f"observed/{name}.dl1.h5"
        subarray = SubarrayDescription.from_hdf(path, "EQUIVALENT")
        tel_id = int(subarray.tel_ids[0])
        images = read_table(path, f"/dl1/event/telescope/images/tel_{tel_id:03d}")["image"]
        geometry = str(path.with_name(f"{name.split('_')[0]}_geometry.yaml"))
        config = Config(DualMirrorMuonIntensityFitter={"geometry_file": geometry})
        processor = DualMirrorMuonProcessor(subarray, config=config, include_single_mirror=True)
        rows = fit_images(processor, tel_id, images)
        found = rows[EFFICIENCY][rows[VALID]]
        yield {
            "Telescope": telescope,
            "Images": str(len(rows)),
            "Valid": str(len(found)),
            "Efficiency": f"{found.mean():.3f}, scatter {found.std(ddof=1):.3f}"
            if len(found) > 1
            else "",
            "Faulty pixels": str(rows["muonefficiency_n_faulty_pixels"].max()),
        }
