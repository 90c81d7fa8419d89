"""The package's structure, as docs/architecture.md describes it."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ctapipe_dualmirror_muons as plugin
from ctapipe_dualmirror_muons._moved import MOVED

#: Each imports only those before it.
LAYERS = [
    *("version", "errors", "status", "log", "_moved", "resources"),
    *("compilation", "config", "optics", "light", "fit", "waveforms", "io", "engine"),
    *("components", "simulation", "runs", "throughput", "calibration", "response"),
    *("visualization", "tools"),
]
#: The simulator tests these, so it must share no code with them.
TESTED_BY_SIMULATION = {"light", "fit", "waveforms", "engine", "components"}

#: What ctapipe changes between its versions, as it would stand in the code.
CTAPIPES_LAYOUT = re.compile(
    r"""
    \.(r[01]|dl[012]|muon|monitoring|trigger|simulation|pointing|calibration)\.tel\b
    | event\.(index|trigger|simulation|dl[012]|r[01])\b
    | ^f?['"]/(r[01]|dl[012]|configuration|simulation)\b
    | ctapipe\.(containers|io\.hdf5dataformat|__version__|version)\b
    | ctapipe\.io\.datawriter\.DATA_MODEL_VERSION
    """,
    re.VERBOSE,
)

ROOT = Path(plugin.__file__).parent
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in FILES.items()}


def imported_names(module):
    """In full, wherever the import stands: in a function or under TYPE_CHECKING too."""
    package = ".".join(FILES[module].parent.relative_to(ROOT.parent).parts)
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def imported_modules(module):
    prefix = f"{plugin.__name__}."
    ours = [name.removeprefix(prefix) for name in imported_names(module) if name.startswith(prefix)]
    return {name if name in FILES or name in MOVED else name.rpartition(".")[0] for name in ours}


def layer(module):
    return module.partition(".")[0]


IMPORTS = {module: imported_modules(module) for module in FILES}
EDGES = [(module, other) for module, others in IMPORTS.items() for other in sorted(others)]


def test_every_package_has_its_place_and_none_imports_by_an_old_path():
    assert {layer(module) for module in FILES} == set(LAYERS)
    assert [edge for edge in EDGES if edge[1] not in FILES] == []


def test_a_package_imports_only_those_before_it():
    assert ("tools.fit", "runs.events") in EDGES
    upwards = [(a, b) for a, b in EDGES if LAYERS.index(layer(b)) > LAYERS.index(layer(a))]
    assert upwards == []


def test_the_simulator_shares_no_code_with_what_it_tests():
    used = {other for module, other in EDGES if layer(module) == "simulation"}
    assert {module for module in used if layer(module) in TESTED_BY_SIMULATION} == set()


def test_no_modules_import_each_other_in_a_circle():
    try:
        order = list(TopologicalSorter(IMPORTS).static_order())
    except CycleError as error:
        pytest.fail(f"These form a circle: {' <- '.join(error.args[1])}")
    assert set(order) == set(FILES)


def uses_of_ctapipes_layout(module):
    kinds = ast.Attribute | ast.JoinedStr | ast.Constant
    code = [
        ast.unparse(node)
        for node in ast.walk(TREES[module])
        if isinstance(node, kinds)
        # Docstrings and messages may speak of it.
        and not (isinstance(node, ast.Constant | ast.JoinedStr) and " " in ast.unparse(node))
    ]
    return [text for text in (*code, *imported_names(module)) if CTAPIPES_LAYOUT.search(text)]


def test_only_io_knows_ctapipes_event_layout_table_paths_and_versions():
    uses = {module: found for module in FILES if (found := uses_of_ctapipes_layout(module))}
    assert {"io.event", "io.paths"} <= set(uses)
    assert {module: found for module, found in uses.items() if layer(module) != "io"} == {}


def test_the_tests_mirror_the_packages():
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    packages = {module for module in FILES if (ROOT / module).is_dir()}
    assert folders - {"release"} == packages - {"calibration", "resources"}
