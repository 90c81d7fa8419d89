"""The names, arguments and import paths of each release keep working."""

import json
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest
from release.record import PACKAGE, describe, find

from ctapipe_dualmirror_muons import TelescopeGeometry
from ctapipe_dualmirror_muons.components.selection import DualMirrorMuonQuery

INTERFACES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*/interface.json"))
}
#: What was never documented and is gone on purpose, with the reason.
DROPPED = {
    "compile_once": "It only hooked into one version of numba, to shorten the first run.",
}


def each(section):
    entries = [
        pytest.param(name, entry, id=f"{release}-{name.removeprefix(PACKAGE)}")
        for release, interface in INTERFACES.items()
        for name, entry in interface[section].items()
    ]
    return pytest.mark.parametrize("name, before", entries)


def assert_callable_as_before(now, before):
    by_name = {name: (kind, optional) for name, kind, optional in now}
    for place, (name, kind, optional) in enumerate(before):
        assert name in by_name
        assert by_name[name][1] or not optional, f"{name} has lost its default"
        if kind != "KEYWORD_ONLY":
            assert now[place][:2] == [name, kind]
    old = {name for name, *_ in before}
    assert all(optional for name, (_, optional) in by_name.items() if name not in old)


def can_import(path):
    """As ``import module`` or ``from module import name`` would, for "module" or "module:name"."""
    module, _, name = path.partition(":")
    with suppress(ImportError):
        return (
            hasattr(__import__(module, fromlist=[name]), name)
            if name
            else bool(import_module(module))
        )
    return False


@each("api")
def test_names_arguments_traits_flags_and_status_values(name, before):
    now = describe(find(name))
    assert set(before["names"]) <= set(now["names"])
    for method, arguments in before["calls"].items():
        assert_callable_as_before(now["calls"][method], arguments)


def test_every_import_path_works_unless_it_is_dropped_on_purpose():
    paths = {
        path
        for interface in INTERFACES.values()
        for module, names in interface["imports"].items()
        for path in (module, *(f"{module}:{name}" for name in names))
    }
    lost = {path.removeprefix(f"{PACKAGE}.") for path in paths if not can_import(path)}
    assert lost == set(DROPPED), "Enter a module that has moved in _moved.py."


@pytest.mark.parametrize("release", INTERFACES)
def test_cut_bits_and_presets(release):
    names, before = DualMirrorMuonQuery().criteria_names, INTERFACES[release]
    assert {bit: names[int(bit)] for bit in before["cut_bits"]} == before["cut_bits"]
    assert set(before["presets"]) <= set(TelescopeGeometry.preset_names())
