"""This version against an earlier commit, in two processes that take turns on one core."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
N_TURNS = 15
#: It uses only what every release has. It names its jobs, and times each one that it is asked for.
WORKER = """
import gc, logging, sys, time
from ctapipe.containers import ArrayEventContainer
from ctapipe_dualmirror_muons import DualMirrorMuonProcessor, fit_images
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate

logging.disable(logging.WARNING)
jobs = {}
for telescope, impact in [("SST", 1.9), ("SCT", 4.3)]:
    for kind, n in [("n_muons", 200), ("n_showers", 1080)]:
        settings = {"telescope": telescope, "n_muons": 0, "impact": [0, impact], kind: n}
        subarray, images, _ = simulate(SimulationSettings.from_dict(settings))
        processor = DualMirrorMuonProcessor(subarray)
        events = [ArrayEventContainer() for _ in images]
        for event, image in zip(events, images):
            event.dl1.tel[1].image = image
        name = f"{telescope} {kind[2:-1]}"
        jobs[f"{name}, event loop"] = n, lambda p=processor, e=events: list(map(p, e))
        jobs[f"{name}, batch"] = n, lambda p=processor, i=images: fit_images(p, 1, i, n_jobs=1)
for _, job in jobs.values():
    job()
gc.freeze()
print(*jobs, sep=";", flush=True)
for line in sys.stdin:
    (n, job), start = jobs[line.strip()], time.process_time()
    job()
    print((time.process_time() - start) / n, flush=True)
"""


def checkout(commit: str, folder: Path) -> Path:
    if not (tree := folder / "against").exists():
        tree.mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
    return tree


def calls_against(n_rings: int, folder: Path, against: str | None = None) -> None:
    if against is None:
        return
    with ExitStack() as stack:
        workers = [stack.enter_context(worker(tree)) for tree in (ROOT, checkout(against, folder))]
        names, _ = (one.stdout.readline().strip() for one in workers)
        for name in names.split(";"):
            times = np.array([[seconds(one, name) for one in workers] for _ in range(N_TURNS)])
            ours, ratio = np.median(times[:, 0]), np.median(times[:, 0] / times[:, 1])
            print(f"{name}: {1e3 * ours:.3f} ms, {ratio:.2f} of the time of {against}")


def worker(tree: Path) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=tree, env=environment, **pipes)


def seconds(worker: subprocess.Popen, name: str) -> float:
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())
