"""ctapipe-dualmirror-fit on a run's waveforms, against their decompression and ctapipe-process."""

from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import yaml
from ctapipe.io import DataWriter, EventSource
from ctapipe.tools.process import ProcessorTool
from direct_route import clocks, compare_rows, decompress, each_event
from timing import PLUGIN, process

from ctapipe_dualmirror_muons import resources
from ctapipe_dualmirror_muons.io.paths import R1_WAVEFORMS
from ctapipe_dualmirror_muons.tools.fit import FitTool

#: In p.e., of a sample. The simulator has none, and without it the file would compress too well.
ELECTRONIC_NOISE = 0.06
N_FOR_PROCESS = 300


def waveform_file(n_muons: int, folder: Path) -> tuple[Path, int]:
    """The quickstart's whole run, as ctapipe writes R1 waveforms, and its number of events."""
    settings = yaml.safe_load((files(resources) / "whole_run.muonsim.yaml").read_text())
    settings["n_showers"] = settings["n_showers"] * n_muons // settings["n_muons"]
    (run := folder / "r1.muonsim.yaml").write_text(yaml.safe_dump(settings | {"n_muons": n_muons}))
    path, rng, n = folder / "run.r1.h5", np.random.default_rng(0), 0
    levels = {"write_r1_waveforms": True, "write_dl1_parameters": False}
    with EventSource(run) as source, DataWriter(source, output_path=path, **levels) as write:
        for event in source:
            samples = event.r1.tel[1].waveform
            samples += ELECTRONIC_NOISE * rng.standard_normal(samples.shape, np.float32)
            write(event)
            n += 1
    return path, n


def waveform_route(n_rings: int, folder: Path) -> None:
    source, n = waveform_file(n_rings // 3, folder)
    (folder / "plugin.yaml").write_text(yaml.safe_dump(PLUGIN))
    fit = partial(each_event, FitTool, source, "direct.h5", n, "--jobs=1")
    read = partial(clocks, partial(decompress, source, R1_WAVEFORMS, 4))
    # In turns, and the best of each, as other work on the machine only ever adds time.
    fits, reads = zip(*((fit(), read()) for _ in range(4)), strict=True)
    ours, least = np.diff(np.min(fits, axis=0)[:, 0])[0] / (n - 1), np.min(reads, axis=0)[0] / n
    n_few = min(n, N_FOR_PROCESS)
    stock = each_event(ProcessorTool, source, "stock.h5", n_few, "--config=plugin.yaml")
    theirs = np.diff(stock[:, 0])[0] / (n_few - 1)
    print(f"{n} SST events with waveforms, {source.stat().st_size / 1e6:.0f} MB")
    print(
        f"the direct fit, one core: {1e3 * ours:.2f} ms an event, {ours / least:.1f} times their "
        f"decompression, and {theirs / ours:.0f} times faster than ctapipe-process"
    )
    compare_rows(folder / "direct.h5", folder / "stock.h5")
    print(f"peak memory: {process(source, {}, folder, tool=FitTool.__module__)[1]:.0f} MB")
