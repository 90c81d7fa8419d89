"""Time functions and whole programs."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import yaml

CORES = sorted(os.sched_getaffinity(0))
PLUGIN = {
    "DataWriter": {"write_muon_parameters": True, "write_dl2": True},
    "ShowerProcessor": {"reconstructor_types": ["DualMirrorMuonReconstructor"]},
}


def use_cores(n: int) -> None:
    os.sched_setaffinity(0, CORES[:n])


def seconds(function: Callable, *arguments: object, **options: object) -> float:
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def child(
    script: str, arguments: Sequence[object], folder: Path, **environment: str
) -> tuple[float, float]:
    """The seconds that a fresh Python takes, and the last number that it prints."""
    start = time.perf_counter()
    command = [sys.executable, "-c", script, *map(str, arguments)]
    result = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    if result.returncode:
        raise SystemExit(result.stderr)
    return time.perf_counter() - start, float(result.stdout.split()[-1])


def process(
    source: Path, config: dict, folder: Path, *options: str, tool: str = "ctapipe.tools.process"
) -> tuple[float, float]:
    """The seconds and the peak memory in MB of ctapipe-process, or of another tool."""
    # Not ru_maxrss, which a child inherits from this large process.
    script = f"""
import atexit, pathlib, re
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(int(re.search(r"VmHWM:\\s+(\\d+)", status.read_text())[1]) / 1024))
from {tool} import main
main()
"""
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    arguments = ["-c", "config.yaml", "-i", source, "-o", "out.h5", "--overwrite", *options]
    return child(script, arguments, folder)


def image_file(folder: Path, name: str, **settings: object) -> Path:
    source = folder / f"{name}.muonsim.yaml"
    source.write_text(yaml.safe_dump(settings))
    process(source, {"DataWriter": {"write_dl1_parameters": False}}, folder, "--write-images")
    return (folder / "out.h5").rename(folder / f"{name}.h5")
