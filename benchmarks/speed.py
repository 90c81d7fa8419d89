"""Time the plugin against ctapipe's muon analysis, in one run on the same simulated images.

Usage, on Linux: python benchmarks/speed.py [--rings N] [--only SECTION ...] [--against COMMIT]
"""

import argparse
import gc
import logging
import platform
import shutil
import tempfile
import tracemalloc
import warnings
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import mean, median

import ctapipe
import numpy as np
import tables
from against import calls_against
from ctapipe.containers import ArrayEventContainer
from direct_route import direct_route, first_run
from stock import StockAnalysis, stock_config
from timing import PLUGIN, child, image_file, process, seconds, use_cores
from waveform_route import waveform_route

from ctapipe_dualmirror_muons import DualMirrorMuonProcessor, TelescopeGeometry, fit_images
from ctapipe_dualmirror_muons.simulation.run import simulate
from ctapipe_dualmirror_muons.simulation.settings import SimulationSettings

NOISE = {"SST": 0.7, "SCT": 0.4}


def sample(telescope: str, rings: int = 0, showers: int = 0) -> tuple:
    """Muons that hit the mirror, so that each is a ring for both programs to fit."""
    radius = TelescopeGeometry.from_name(telescope).primary.radius
    settings = {"n_muons": rings, "n_showers": showers, "impact": [0, 0.9 * radius]}
    settings |= {"telescope": telescope, "noise": NOISE[telescope]}
    return simulate(SimulationSettings.from_dict(settings))[:2]


def processor_calls(n_rings: int, folder: Path) -> None:
    for telescope in NOISE:
        subarray, images = sample(telescope, rings=n_rings)
        analysis = StockAnalysis(subarray, telescope, NOISE[telescope])
        rings = analysis.cleaned(images)
        showers = analysis.cleaned(sample(telescope, showers=5 * n_rings)[1])
        ours, stock = DualMirrorMuonProcessor(subarray), analysis.processor
        ours(rings[0])
        stock(rings[0])
        # One full collection of all these events would take as long as all the showers.
        gc.freeze()

        # In turns, so that a change in the machine's speed hits all three alike.
        theirs, ring, shower, fitted = [], [], [], np.zeros(2, int)
        for first in range(0, n_rings, 20):
            block = rings[first : first + 20]
            for i, (processor, times) in enumerate([(stock, theirs), (ours, ring)]):
                times += [seconds(processor, event) for event in block]
                fitted[i] += sum(event.muon.tel[1].efficiency.is_valid for event in block)
            shower += [seconds(ours, event) for event in showers[5 * first : 5 * first + 100]]
        print(
            f"{telescope} ring: {1e3 * mean(ring):.2f} ms, ctapipe {1e3 * mean(theirs):.1f} ms: "
            f"{mean(theirs) / mean(ring):.0f} times faster "
            f"(valid: {fitted[1]}, ctapipe {fitted[0]}, of {n_rings})"
        )
        print(
            f"{telescope} shower: {1e3 * mean(shower):.3f} ms, "
            f"{mean(shower) / mean(ring):.2f} of a ring"
        )


def batch(n_rings: int, folder: Path) -> None:
    for telescope in NOISE:
        subarray, images = sample(telescope, rings=10 * n_rings)
        processor = DualMirrorMuonProcessor(subarray)
        fit_images(processor, 1, images[:10])
        times = {2: [], 1: []}
        for n_cores in 9 * list(times):
            use_cores(n_cores)
            times[n_cores].append(seconds(fit_images, processor, 1, images, n_jobs=n_cores))
        # The best of each, as other work on the machine only ever adds time.
        gain = min(times[1]) / min(times[2])
        print(f"{telescope} batch: {gain:.2f} times faster on two cores than on one")


def import_time(folder: Path) -> float:
    """All that an unused plugin costs: ctapipe loads its entry points, and what they import."""
    script = """
import importlib.metadata, time
load, total, depth = importlib.metadata.EntryPoint.load, 0.0, 0
def timed_load(entry):
    global total, depth
    ours = entry.value.startswith("ctapipe_dualmirror_muons")
    depth, start = depth + ours, time.perf_counter()
    try:
        return load(entry)
    finally:
        depth -= ours
        total += (time.perf_counter() - start) * (ours and depth == 0)
importlib.metadata.EntryPoint.load = timed_load
import ctapipe.tools.process
print(total)
"""
    return child(script, [], folder)[1]


def start_up(n_rings: int, folder: Path) -> None:
    print(f"start-up, installed and unused: +{min(import_time(folder) for _ in range(3)):.3f} s")
    stock = {"DataWriter": {"write_muon_parameters": True}}
    for n_telescopes in (1, 70):
        source = image_file(folder, "array", n_muons=3, n_telescopes=n_telescopes, impact=1.0)
        process(source, PLUGIN, folder)
        pairs = [[process(source, c, folder) for c in (stock, PLUGIN)] for _ in range(5)]
        without, used = np.min(pairs, axis=0)
        print(
            f"start-up, used for {n_telescopes} SSTs: +{used[0] - without[0]:.2f} s on "
            f"{without[0]:.2f} s, +{used[1] - without[1]:.0f} MB on {without[1]:.0f} MB"
        )


def whole_run(n_rings: int, folder: Path) -> None:
    n = 2 * n_rings
    source = image_file(folder, "rings", n_muons=10 * n, impact=[0, 1.9])
    one_mirror = Path(shutil.copy(source, folder / "one_mirror.h5"))
    with tables.open_file(one_mirror, "a") as file:
        file.root.configuration.instrument.telescope.optics.cols.n_mirrors[0] = 1
    stock = stock_config("SST", NOISE["SST"]) | {"DataWriter": {"write_muon_parameters": True}}
    runs = {
        "no muon fit": (source, {"DataWriter": {"write_dl1_parameters": True}}, (1, n, 10 * n)),
        "the plugin": (source, PLUGIN, (1, n, 10 * n)),
        "ctapipe's fit": (one_mirror, stock, (1, n)),
    }
    repeats = [
        {
            name: [process(path, config, folder, f"--max-events={m}") for m in sizes]
            for name, (path, config, sizes) in runs.items()
        }
        for _ in range(3)
    ]
    bare = None
    for name, (_, _, sizes) in runs.items():
        times, memory = np.min([repeat[name] for repeat in repeats], axis=0).T
        each = (times[-1] - times[0]) / (sizes[-1] - 1)
        bare = bare or each
        line = f"ctapipe-process with {name}: {1e3 * each:.1f} ms a ring, {each / bare:.2f} times"
        if len(sizes) == 3:
            line += f"; {memory[2] / memory[1]:.3f} times the memory for ten times the events"
        print(line)


def event_loop(n_rings: int, folder: Path) -> None:
    subarray, images = sample("SST", rings=n_rings)
    processor = DualMirrorMuonProcessor(subarray)

    def loop(n_passes: int) -> None:
        for image in chain.from_iterable([images] * n_passes):
            event = ArrayEventContainer()
            event.dl1.tel[1].image = image
            processor(event)

    def peak(n_passes: int) -> int:
        tracemalloc.start()
        loop(n_passes)
        largest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return largest

    loop(1)
    # Equally long stretches, so that a busy machine slows both alike.
    pairs = [(seconds(loop, 20), mean(seconds(loop, 2) for _ in range(10))) for _ in range(5)]
    gain = median(long / short for long, short in pairs)
    print(
        f"event loop, ten times the events: {gain:.1f} times the time, "
        f"{peak(20) / peak(2):.2f} times the peak of allocated memory"
    )


SECTIONS = {
    "calls": processor_calls,
    "batch": batch,
    "loop": event_loop,
    "start": start_up,
    "run": whole_run,
    "direct": direct_route,
    "waveforms": waveform_route,
    "against": calls_against,
    "compile": first_run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rings", type=int, default=200, help="rings for ctapipe to fit")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--against", metavar="COMMIT", help="time and compile this version too")
    arguments = parser.parse_args()
    sections = SECTIONS | {
        name: partial(SECTIONS[name], against=arguments.against) for name in ("against", "compile")
    }

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    use_cores(1)
    print(
        f"ctapipe {ctapipe.__version__}, Python {platform.python_version()}, {platform.machine()}"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only:
            sections[name](arguments.rings, Path(folder))


if __name__ == "__main__":
    main()
