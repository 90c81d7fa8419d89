"""ctapipe-dualmirror-fit against ctapipe-process on a whole run, and the time to compile."""

import time
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from itertools import islice
from pathlib import Path

import numpy as np
import tables
import yaml
from against import checkout
from ctapipe.core import Tool, run_tool
from ctapipe.instrument import CameraGeometry, SubarrayDescription
from ctapipe.tools.process import ProcessorTool
from timing import CORES, PLUGIN, child, process, use_cores

from ctapipe_dualmirror_muons import resources
from ctapipe_dualmirror_muons.io.paths import ARRAY_TRIGGERS, IMAGES, MUONS, TEL_TRIGGERS
from ctapipe_dualmirror_muons.runs.chunks import ChunkReader
from ctapipe_dualmirror_muons.simulation.run import Simulation
from ctapipe_dualmirror_muons.simulation.settings import SimulationSettings
from ctapipe_dualmirror_muons.tools.fit import FitTool

SHOWERS_PER_RING = 100
#: Images are stored in tenths of a p.e.
SCALE = 10
#: ctapipe-process gets only the first events.
N_FOR_PROCESS = 2000


def triggered(settings: dict, n: int) -> np.ndarray:
    """[event, image or peak time, pixel]."""
    images = Simulation(SimulationSettings.from_dict(settings)).images()
    return np.array([(event.image, event.peak_time) for event in islice(images, n)], np.float32)


def symmetries(camera: CameraGeometry) -> list[np.ndarray]:
    """The orders of a square camera's pixels that turn or mirror its image."""
    places = camera.pix_x.value + 1j * camera.pix_y.value
    moved = [1j**k * start for k in range(4) for start in (places, places.conj())]
    return [abs(new[:, None] - places).argmin(axis=1) for new in moved]


def run_file(n_rings: int, folder: Path) -> Path:
    """The camera and showers of the quickstart's whole run, without truth, as if observed."""
    settings = yaml.safe_load((files(resources) / "whole_run.muonsim.yaml").read_text())
    settings["pulses"] = True
    (source := folder / "run.muonsim.yaml").write_text(yaml.safe_dump(settings))
    stored = {"transform_image": True, "image_dtype": "int16", "image_scale": SCALE}
    stored["compression_level"] = 1
    writer = stored | {"write_dl1_images": True, "write_dl1_parameters": False}
    process(source, {"DataWriter": writer}, folder, "--max-events=1")
    path = (folder / "out.h5").rename(folder / "run.h5")

    # Each shower serves eight times, turned and mirrored. A plain repeat would look like a fault.
    orders = symmetries(SubarrayDescription.from_hdf(path).tel[1].camera.geometry)
    pool = triggered(settings | {"n_muons": 0}, 1 + n_rings * SHOWERS_PER_RING // len(orders))
    showers = (shower[:, order] for order in orders for shower in pool)
    muons = {"n_showers": 0, "n_muons": 2 * n_rings, "impact": [0, 2.1]}
    rings = triggered(settings | muons, n_rings)
    with tables.open_file(path, "a") as file:
        for group in ("/simulation", "/configuration/simulation"):
            file.remove_node(group, recursive=True)
        nodes = [file.get_node(p) for p in (ARRAY_TRIGGERS, TEL_TRIGGERS, f"{IMAGES}/tel_001")]
        parts = [np.repeat(node.read(), SHOWERS_PER_RING + 1) for node in nodes]
        for node in nodes:
            node.truncate(0)
        for ring in rings:
            image, peak_time = np.stack([ring, *islice(showers, SHOWERS_PER_RING)], axis=1)
            parts[-1]["image"] = np.round(SCALE * image).clip(max=32000)
            parts[-1]["peak_time"] = peak_time
            for node, part in zip(nodes, parts, strict=True):
                part["event_id"] = node.nrows + np.arange(len(part))
                node.append(part)
    return path


def clocks(function: Callable[[], object]) -> np.ndarray:
    """The seconds on the wall, and those of CPU."""
    start = np.array([time.perf_counter(), time.process_time()])
    function()
    return np.array([time.perf_counter(), time.process_time()]) - start


def each_event(tool: type[Tool], source: Path, output: str, n: int, *options: str) -> np.ndarray:
    """The `clocks` of ``n`` events and of one, whose difference has no start-up."""
    arguments = [f"--input={source}", f"--output={output}", "--overwrite", "--quiet", *options]
    runs = [[*arguments, f"--max-events={m}"] for m in (1, n)]
    return np.array([clocks(partial(run_tool, tool(), run, source.parent, True)) for run in runs])


def decompress(source: Path, group: str = IMAGES, n_chunks: int = 16) -> None:
    with tables.open_file(source) as file:
        reader = ChunkReader(table := file.get_node(f"{group}/tel_001"))
        step = n_chunks * reader.chunk_rows
        for start in range(0, table.nrows, step):
            reader.read(start, min(start + step, table.nrows))


def direct_route(n_rings: int, folder: Path) -> None:
    source = run_file(2 * n_rings, folder)
    with tables.open_file(source) as file:
        n = int(file.get_node(ARRAY_TRIGGERS).nrows)
    n_few = min(n, N_FOR_PROCESS)
    (folder / "plugin.yaml").write_text(yaml.safe_dump(PLUGIN))
    stock = partial(each_event, ProcessorTool, source, "stock.h5", n_few, "--config=plugin.yaml")
    each_event(FitTool, source, "direct.h5", n_few)

    # In turns, and the best of each, as other work on the machine only ever adds time.
    times: dict[str, list[np.ndarray]] = {"process": [], "one": [], "two": [], "read": []}
    for turn in range(5):
        for name, n_cores in [("two", 2), ("one", 1)]:
            use_cores(n_cores)
            times[name].append(each_event(FitTool, source, "direct.h5", n, f"--jobs={n_cores}"))
        times["read"].append(np.array([np.zeros(2), clocks(partial(decompress, source))]))
        if turn % 3 == 0:
            times["process"].append(stock())
    counts = dict.fromkeys(times, n) | {"process": n_few}
    ms = {
        k: 1e3 * np.diff(np.min(t, axis=0), axis=0)[0] / (counts[k] - 1) for k, t in times.items()
    }

    def show(label: str, name: str, remark: str = "") -> None:
        print(f"{label}: {ms[name][0]:.3f} ms an event ({ms[name][1]:.3f} of CPU){remark}")

    gain, limit = ms["process"] / ms["one"], ms["one"] / ms["read"]
    print(
        f"{n} SST images, {SHOWERS_PER_RING} showers a ring, {source.stat().st_size / 1e6:.0f} MB"
    )
    show("ctapipe-process with the plugin", "process")
    show("the direct fit, one core", "one", f": {gain[0]:.0f} times faster ({gain[1]:.0f} by CPU)")
    show("decompression alone", "read", f": the direct fit takes {limit[0]:.1f} times that")
    speed_up = f": {ms['one'][0] / ms['two'][0]:.2f} times faster than on one"
    show(f"the direct fit, {len(CORES[:2])} cores", "two", speed_up)
    compare_rows(folder / "direct.h5", folder / "stock.h5")
    show_memory(source, n, folder)


def compare_rows(direct: Path, stock: Path) -> None:
    with tables.open_file(direct) as ours, tables.open_file(stock) as theirs:
        expected = theirs.get_node(f"{MUONS}/tel_001").read()
        found = ours.get_node(f"{MUONS}/tel_001").read(0, len(expected))
    n_same = sum(a.tobytes() == b.tobytes() for a, b in zip(found, expected, strict=True))
    print(f"rows that equal those of ctapipe-process, bit for bit: {n_same} of {len(expected)}")


def show_memory(source: Path, n: int, folder: Path) -> None:
    use_cores(2)
    run = partial(process, source, {}, folder, tool=FitTool.__module__)
    tenth, whole = run(f"--max-events={n // 10}")[1], run()[1]
    print(f"peak memory: {whole:.0f} MB, {whole / tenth:.2f} times that for a tenth of the events")
    run("--keep-rings")
    share = (folder / "out.h5").stat().st_size / source.stat().st_size
    print(f"--keep-rings: {share:.1%} of the input's size")
    use_cores(1)


def first_run(n_rings: int, folder: Path, against: str | None = None) -> None:
    """The first fit without a cache, of this version and of the commit ``against``."""
    script = """
import time
from ctapipe_dualmirror_muons import DualMirrorMuonProcessor, fit_images
from ctapipe_dualmirror_muons.simulation.run import simulate
from ctapipe_dualmirror_muons.simulation.settings import SimulationSettings
subarray, images, _ = simulate(SimulationSettings.from_dict({"n_muons": 5, "impact": 1.5}))
start = time.process_time()
fit_images(DualMirrorMuonProcessor(subarray), 1, images, n_jobs=1)
print(time.process_time() - start)
"""
    no_cache = {"CTAPIPE_DISABLE_NUMBA_CACHE": "1", "NUMBA_CACHE_DIR": str(folder / "empty")}
    cold = partial(child, script, [], folder, **no_cache)
    ours = cold()[1]
    print(f"compiling the fit: {ours:.1f} s of CPU")
    if against:
        theirs = cold(PYTHONPATH=str(checkout(against, folder)))[1]
        print(f"compiling {against}: {theirs:.1f} s of CPU, of which that is {ours / theirs:.2f}")
