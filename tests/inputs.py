"""Input files that the tests of the tools share. Each is made once."""

import os
import shutil
import subprocess
import sysconfig
import tempfile
from functools import cache
from importlib.resources import files
from pathlib import Path

import pytest
import yaml
from ctapipe.core import run_tool
from ctapipe.tools.merge import MergeTool
from ctapipe.tools.process import ProcessorTool

from ctapipe_dualmirror_muons import resources
from ctapipe_dualmirror_muons.throughput import read_throughput
from ctapipe_dualmirror_muons.tools.throughput import ThroughputTool

SIMULATIONS = Path(files(resources) / "simulations.yaml")
# Bright rings scatter less, so that fewer of them show the step.
NIGHT = {
    "n_telescopes": 3,
    "n_muons": 600,
    "n_showers": 30,
    "efficiency": 0.6,
    "impact": [0, 2],
    "duration": "8 h",
    "efficiency_steps": [{"tel_id": 2, "after": "4 h", "factor": 0.95}],
    "seed": 10,
}
_RECIPES = {}


@cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="dualmirror-tests-")


def folder():
    return Path(_folder().name)


def minimal_config():
    """All that the plugin needs."""
    path = folder() / "minimal.yaml"
    path.write_text(
        "DataWriter: {write_muon_parameters: true, write_dl2: true}\n"
        "ShowerProcessor: {reconstructor_types: [DualMirrorMuonReconstructor]}\n"
    )
    return path


def simulation_file(where, name, **settings):
    path = where / f"{name}.muonsim.yaml"
    path.write_text(yaml.safe_dump(settings))
    return path


def process(source, output, *options, config=SIMULATIONS):
    arguments = [f"--input={source}", f"--output={output}", *options]
    arguments += [f"--config={config}"] if config else []
    assert run_tool(ProcessorTool(), arguments, cwd=output.parent, raises=True) == 0
    return output


def simulated(name, *options, config=SIMULATIONS, **settings):
    output, recipe = folder() / f"{name}.h5", (options, config, settings)
    assert _RECIPES.setdefault(name, recipe) == recipe, f"another test makes '{name}' otherwise"
    if not output.exists():
        process(simulation_file(folder(), name, **settings), output, *options, config=config)
    return output


def night():
    return simulated("night", **NIGHT)


def run_settings(number):
    """Two telescopes, in runs that start out of order."""
    start = f"2025-01-01T0{[2, 0, 3, 1][number]}:00:00"
    return {
        "n_telescopes": 2,
        "n_muons": 36,
        "n_showers": 4,
        "seed": number + 1,
        "start_time": start,
    }


def runs():
    return [simulated(f"run{number}", **run_settings(number)) for number in range(4)]


def merge(output, *inputs):
    assert run_tool(MergeTool(), [*map(str, inputs), f"--output={output}"], cwd=output.parent) == 0
    return output


@cache
def reference_sample(data, name):
    return process(data / f"{name}.dl1.h5", folder() / f"{name}.h5")


def throughput(where, *arguments, output="throughput.ecsv"):
    arguments = [*map(str, arguments), f"--output={output}"]
    assert run_tool(ThroughputTool(), arguments, cwd=where, raises=True) == 0
    return read_throughput(where / output)


def chain_program(name):
    """A program of CTAO's chain in this environment. CI must not skip the tests that need it."""
    if (path := shutil.which(name, path=sysconfig.get_path("scripts"))) is None:
        message = f"{name} is not installed. It comes with the extra 'chain', on Python 3.12."
        (pytest.fail if os.environ.get("DUALMIRROR_REQUIRE_CHAIN") else pytest.skip)(message)
    return path


def call(where, *command):
    """Run a program that can find only this environment's others, and so no node.js or docker."""
    environment = os.environ | {"PATH": sysconfig.get_path("scripts")}
    result = subprocess.run(command, cwd=where, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout
