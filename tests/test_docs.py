"""The manual's commands work, and its tables name what the code has."""

import re
import runpy
import shlex
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

import pytest
import yaml
from ctapipe.core import run_tool
from inputs import call, chain_program, simulation_file
from pytest import approx

import ctapipe_dualmirror_muons as plugin
from ctapipe_dualmirror_muons.components.selection import DualMirrorMuonQuery
from ctapipe_dualmirror_muons.io.containers import FIELDS
from ctapipe_dualmirror_muons.throughput import read_throughput

ROOT = Path(__file__).parents[1]
PREFIX = re.compile(r"muon(ring|parameters|efficiency)_")


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name):
    return re.findall(r"^```(\w+)\n(.*?)^```", text(name), re.MULTILINE | re.DOTALL)


def run_command(line, where):
    program, *arguments = shlex.split(line)
    if not program.startswith("ctapipe-"):
        call(where, chain_program(program), *arguments)
        return
    (script,) = entry_points(group="console_scripts", name=program)
    module = import_module(script.module)
    (tool,) = [getattr(module, name) for name in module.__all__ if name.endswith("Tool")]
    assert run_tool(tool(), arguments, cwd=where, raises=True) == 0


def follow(name, where):
    """Do as a reader would. A YAML block is saved under the name in its first line."""
    for language, block in blocks(name):
        if language == "yaml":
            (where / re.match(r"# ([\w.]+)", block)[1]).write_text(block)
        elif language == "python":
            (where / "example.py").write_text(block, encoding="utf-8")
            runpy.run_path(where / "example.py")
        elif language == "console":
            for line in block.splitlines():
                run_command(line.removeprefix("$ "), where)


@pytest.fixture
def where(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_tutorial_gives_the_numbers_that_it_promises(where):
    follow("docs/tutorial.md", where)
    assert read_throughput("throughput.ecsv")["throughput"][0] == approx(0.2, rel=0.015)
    ratios = list(read_throughput("night.ecsv")["ratio"])
    assert ratios == approx([0.9, 0.9, 0.9, 0.855], rel=0.02)


@pytest.mark.parametrize(
    "page",
    [
        path.name
        for path in sorted(ROOT.glob("docs/*.md"))
        if path.stem != "tutorial" and re.search("```(console|python)", text(path))
    ],
)
def test_a_pages_examples_run(where, page):
    follow(f"docs/{page}", where)
    assert any(where.iterdir())


def test_the_readmes_config_and_commands(where):
    follow("README.md", where)
    source = simulation_file(where, "run", n_muons=30, impact=1.5)
    lines = [line for _, block in blocks("README.md") for line in block.splitlines()]
    for line in lines:
        if line.startswith("ctapipe-"):
            run_command(line.replace("run.simtel.zst", source.name), where)
    assert read_throughput("throughput.ecsv")["throughput"][0] == approx(0.2, rel=0.06)


def test_every_setting_column_status_and_preset_is_documented():
    for component in (plugin.DualMirrorMuonProcessor, plugin.DualMirrorMuonIntensityFitter):
        for name in component.class_own_traits(config=True):
            assert f"`{name}`" in text("docs/configuration.md")
    for column in FIELDS:
        assert f"`{PREFIX.sub('', column)}`" in text("docs/output.md")
    for status in plugin.MuonStatus:
        assert f"| {status.value} | `{status.name}` |" in text("docs/output.md")
    for preset in plugin.TelescopeGeometry.preset_names():
        assert f"`{preset}`" in text("docs/telescopes.md")
    for name in set(plugin.__all__) - {"__version__"}:
        assert f":: {name}\n" in text("docs/api.rst")


def test_the_documented_cuts_are_the_defaults():
    for bit, (name, expression) in enumerate(DualMirrorMuonQuery().quality_criteria):
        row = f"| {bit} | {name} | `{expression}` |"
        assert row in text("docs/configuration.md")


def test_the_citation_has_the_version_and_the_paper():
    citation = yaml.safe_load(text("CITATION.cff"))
    assert citation["version"] == plugin.__version__
    assert citation["references"][0]["authors"][0]["family-names"] == "Gaug"
