"""The mechanism behind old import paths. tests/release holds which paths must work."""

import sys
from importlib import import_module

import pytest

import ctapipe_dualmirror_muons as plugin
from ctapipe_dualmirror_muons._moved import MOVED


@pytest.fixture
def former_package(monkeypatch):
    monkeypatch.setitem(MOVED, "former", ["status"])
    monkeypatch.setitem(MOVED, "former.split", ["errors", "status"])
    yield
    vars(plugin).pop("former", None)
    for name in ("former", "former.split"):
        sys.modules.pop(f"{plugin.__name__}.{name}", None)


def test_an_old_module_has_the_very_objects_of_all_its_new_ones(former_package):
    from ctapipe_dualmirror_muons.former import MuonStatus, split
    from ctapipe_dualmirror_muons.former.split import ConfigurationError

    assert MuonStatus is split.MuonStatus is plugin.MuonStatus
    assert ConfigurationError is plugin.ConfigurationError
    assert split.__all__ == ["ConfigurationError", "MuonStatus"]


@pytest.mark.parametrize("name", ["former", f"{plugin.__name__}.former.other"])
def test_no_other_name_is_served(former_package, name):
    with pytest.raises(ModuleNotFoundError):
        import_module(name)


def test_every_entry_is_needed_and_leads_to_files():
    for old, homes in MOVED.items():
        assert not hasattr(import_module(f"{plugin.__name__}.{old}"), "__file__"), old
        assert not set(homes) & set(MOVED), old
