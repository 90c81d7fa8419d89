"""Record what a release writes and offers, for the tests beside this file.

PYTHONPATH=CHECKOUT python tests/release/record.py CHECKOUT tests/release/NAME

Run it on the oldest ctapipe that is supported, so that every version can read the files.
"""

import ast
import inspect
import json
import re
import shutil
import sys
from enum import Enum
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tables
from ctapipe.core import Tool, run_tool
from ctapipe.io import EventSource
from ctapipe.tools.process import ProcessorTool
from pydantic import BaseModel
from traitlets.config import Configurable

PACKAGE = "ctapipe_dualmirror_muons"
FITTER = "--DualMirrorMuonIntensityFitter"
TOOLS = {
    "calibrate": "CalibrateTool",
    "display": "DisplayTool",
    "fit": "FitTool",
    "paper_figures": "PaperFiguresTool",
    "quickstart": "QuickstartTool",
    "throughput": "ThroughputTool",
}
SIMULATIONS = {
    "run": "n_muons: 40\nn_showers: 4\nimpact: [0.8, 2]\nseed: 7\n",
    "own": (
        "geometry_file: geometry.yaml\ngeometry_overrides: {baffle.radius: 110 cm}\n"
        "n_telescopes: 2\nn_muons: 6\nn_showers: 2\ndead_pixel_fraction: 0.02\nspe_width: 0.4\n"
        "efficiency_steps:\n  - {tel_id: 2, after: 10 min, factor: 0.9}\n"
    ),
    "sct": "telescope: SCT\nn_muons: 2\nn_showers: 1\npsf: 1 arcmin\nwavelength: [320, 550]\n",
    "worn": (
        "n_muons: 300\nefficiency: 0.6\ninclination: [0, 1.5]\nspe_width: 0.2\npulses: true\n"
        "spread: {facets: 0.06, modules: 0.05, pixels: 0.08, times: 0.7}\nn_showers: 100\n"
        "faults:\n  - {facets: [8], efficiency: 0.3}\n  - {modules: [12], efficiency: 0.05}\n"
    ),
}
#: The events of "worn" that are fitted for the file of rings.
N_WORN = 20


def find(name):
    """The object with a name such as "package.module:attribute"."""
    module, attribute = name.split(":")
    return getattr(import_module(module), attribute)


def arguments(function):
    """Each as its name, its kind and whether it can be left out."""
    return [
        [p.name, p.kind.name, p.default is not p.empty]
        for p in inspect.signature(function).parameters.values()
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def _ours(thing):
    return str(getattr(thing, "__module__", "")).startswith(PACKAGE)


def _options(table):
    return {
        name: str(target if isinstance(target, str) else target[0])
        for key, target in table.items()
        for name in (key if isinstance(key, tuple) else [key])
    }


def describe(thing):
    """What programs and configs can rely on: ``calls`` by method, and a list of ``names``."""
    if not inspect.isclass(thing):
        return {"calls": {"": arguments(thing)} if callable(thing) else {}, "names": []}
    calls, names = {}, []
    for name in dir(thing):
        if name.startswith("_") and name not in ("__init__", "__call__"):
            continue
        member = inspect.getattr_static(thing, name, None)
        if isinstance(member, property) and _ours(member.fget):
            names.append(name)
        elif inspect.isroutine(member) and _ours(getattr(thing, name)):
            calls[name] = arguments(getattr(thing, name))
    if issubclass(thing, Enum):
        names += [f"{member.name} = {member.value}" for member in thing]
    if issubclass(thing, BaseModel):
        names += thing.model_fields
    names += getattr(thing, "_fields", ())
    names += getattr(thing, "__dataclass_fields__", ())
    if issubclass(thing, Configurable):
        names += [n for n, t in thing.class_traits(config=True).items() if _ours(t.this_class)]
    if issubclass(thing, Tool):
        options = _options(thing.aliases) | _options(thing.flags)
        names += [f"--{name}: {target}" for name, target in options.items()]
    return {"calls": calls, "names": sorted(names)}


def _documented(checkout):
    page = (checkout / "docs/api.rst").read_text()
    for kind, name in re.findall(r"\.\. auto(\w+):: (\S+)", page):
        if kind == "module":
            yield from (f"{name}:{member}" for member in import_module(name).__all__)
        else:
            yield f"{PACKAGE}:{name}"
    yield from (f"{PACKAGE}.tools.{module}:{tool}" for module, tool in TOOLS.items())
    yield f"{PACKAGE}.components.selection:DualMirrorMuonQuery"
    yield f"{PACKAGE}.simulation.settings:EfficiencyStep"
    parts = import_module(f"{PACKAGE}.optics.parts")
    yield from (f"{parts.__name__}:{name}" for name in parts.__all__)


def _import_paths(checkout):
    """By module: the names in its ``__all__``, and those that the tests and benchmarks import."""
    names = {}
    for path in (checkout / PACKAGE).rglob("*.py"):
        module = ".".join(path.relative_to(checkout).with_suffix("").parts).removesuffix(
            ".__init__"
        )
        names[module] = set(getattr(import_module(module), "__all__", ()))
    for folder in ("tests", "benchmarks"):
        for path in (checkout / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.module.startswith(PACKAGE):
                    names[node.module] |= {alias.name for alias in node.names}
    return {module: sorted(names[module]) for module in sorted(names)}


def fingerprints(path, n_events=8):
    """Of each image: its sum, and a sum that changes if any charge moves to another pixel."""
    with EventSource(path, max_events=n_events) as source:
        images = [tel.image.astype(float) for event in source for tel in event.dl1.tel.values()]
    return [[image.sum(), image @ np.cos(np.arange(len(image)))] for image in images]


def _shrink(path):
    """Drop the unused space, and the contact that ctapipe takes from the user's account."""
    full = path.rename(path.with_suffix(".full"))
    with tables.open_file(full) as file:
        file.copy_file(str(path), chunkshape=(64,))
    full.unlink()
    with tables.open_file(path, "a") as file:
        for name in file.root._v_attrs._f_list():
            if name.startswith("CTA CONTACT"):
                file.root._v_attrs[name] = "unknown"


def _write_files(folder):
    def run(tool, *options):
        tool = find(f"{PACKAGE}.tools.{tool}:{TOOLS[tool]}") if tool in TOOLS else tool
        assert run_tool(tool(), [*options, "--quiet"], cwd=folder) == 0

    run("quickstart", "--workdir=.")
    for name, text in SIMULATIONS.items():
        (folder / f"{name}.muonsim.yaml").write_text(text)
    run(ProcessorTool, "-i", "run.muonsim.yaml", "-c", "simulations.yaml", "-o", "muons.h5")
    run("calibrate", "worn.muonsim.yaml", "-o", "calibration.h5")
    options = [
        "--keep-rings",
        f"--max-events={N_WORN}",
        f"{FITTER}.calibration_file=calibration.h5",
    ]
    run("fit", "worn.muonsim.yaml", *options, "-o", "rings.h5")
    for name in ("muons.h5", "calibration.h5", "rings.h5"):
        _shrink(folder / name)
    for suffix in ("ecsv", "fits", "h5"):
        options = ["--rings-per-row=15", "--min-rings=12", "--reference=muons.h5"]
        run("throughput", "muons.h5", *options, f"--output=throughput.{suffix}")


def main(checkout, target):
    with TemporaryDirectory() as scratch:
        _write_files(Path(scratch))
        shutil.copytree(scratch, target, ignore=shutil.ignore_patterns("*.log"), dirs_exist_ok=True)
    query = find(f"{PACKAGE}.components.selection:DualMirrorMuonQuery")()
    record = {
        "api": {name: describe(find(name)) for name in _documented(checkout)},
        "imports": _import_paths(checkout),
        "cut_bits": dict(enumerate(query.criteria_names)),
        "presets": dict.fromkeys(find(f"{PACKAGE}:TelescopeGeometry").preset_names()),
        "images": {path.name: fingerprints(path) for path in sorted(target.glob("*.muonsim.yaml"))},
    }
    # An entry on each line, to keep the file short.
    sections = [
        f'"{name}": {{\n'
        + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in entries.items())
        + "\n}"
        for name, entries in record.items()
    ]
    (target / "interface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
