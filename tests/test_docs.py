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
from ctapipe.io import HDF5Merger
from inputs import call, chain_program, simulation_file
from pytest import approx

import ctapipe_dualmirror_muons as plugin
from ctapipe_dualmirror_muons.throughput import read_throughput
from ctapipe_dualmirror_muons.throughput.budget import TERMS

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/*.md"))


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
    """Do as a reader would. A YAML or text block is saved under the name in its first line."""
    for language, block in blocks(name):
        if language in ("yaml", "text"):
            (where / re.match(r"# ([\w.]+)", block)[1]).write_text(block)
        elif language == "python":
            (where / "example.py").write_text(block, encoding="utf-8")
            runpy.run_path(where / "example.py")
        elif language == "console":
            for line in block.splitlines():
                if "--merge-strategy" not in line or hasattr(HDF5Merger, "merge_strategy"):
                    run_command(line.removeprefix("$ "), where)


@pytest.fixture
def where(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
def test_the_tutorial_gives_the_numbers_that_it_promises(where):
    follow("docs/tutorial.md", where)
    assert read_throughput("throughput.ecsv")["throughput"][0] == approx(0.2, rel=0.015)
    ratios = list(read_throughput("night.ecsv")["ratio"])
    assert ratios == approx([0.9, 0.9, 0.9, 0.855], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        path.name
        for path in PAGES
        if path.stem != "tutorial" and re.search("```(console|python)", text(path))
    ],
)
def test_a_pages_examples_run(where, page):
    follow(f"docs/{page}", where)
    assert any(where.iterdir())


def test_the_readmes_config_and_commands(where):
    follow("README.md", where)
    source = simulation_file(where, "run", n_muons=30, impact=1.5, pulses={"waveforms": True})
    lines = [line for _, block in blocks("README.md") for line in block.splitlines()]
    for line in lines:
        if line.startswith("ctapipe-"):
            run_command(line.replace("run.simtel.zst", source.name), where)
    assert read_throughput("throughput.ecsv")["throughput"][0] == approx(0.2, rel=0.06)


def test_no_command_of_the_manual_escapes_these_tests():
    untested = [block for page in PAGES for language, block in blocks(page) if language == "bash"]
    assert untested and not [block for block in untested if "ctapipe-" in block]


def test_the_tables_are_those_of_the_code():
    script = runpy.run_path(ROOT / "docs/make_tables.py")
    manual = "".join(map(text, PAGES))
    assert script["up_to_date"](manual) == manual, "run python docs/make_tables.py"
    assert all(f"<!-- table: {name} -->" in manual for name in script["tables"]())


def test_every_preset_term_of_the_budget_and_public_name_is_documented():
    for preset in plugin.TelescopeGeometry.preset_names():
        assert f"`{preset}`" in text("docs/geometry.md")
    for term in TERMS:
        assert f"| `{term}` |" in text("docs/systematics.md")
    for name in set(plugin.__all__) - {"__version__"}:
        assert f":: {name}\n" in text("docs/api.rst")


def test_the_citation_has_the_version_and_the_paper():
    citation = yaml.safe_load(text("CITATION.cff"))
    assert citation["version"] == plugin.__version__
    assert citation["references"][0]["authors"][0]["family-names"] == "Gaug"
