"""The mechanism behind old import paths. tests/release holds which paths must work."""

import sys
from importlib import import_module

import pytest

import ctapipe_dualmirror_muons as plugin
from ctapipe_dualmirror_muons._moved import MOVED


def test_an_old_module_has_the_very_objects_of_all_its_new_ones(monkeypatch):
    monkeypatch.setitem(MOVED, "former", ["errors", "status"])
    names = {}
    try:
        exec(f"from {plugin.__name__}.former import *", names)
    finally:
        vars(plugin).pop("former", None)
        sys.modules.pop(f"{plugin.__name__}.former", None)
    assert names["MuonStatus"] is plugin.MuonStatus
    assert names["ConfigurationError"] is plugin.ConfigurationError


@pytest.mark.parametrize("name", ["interrupts", f"{plugin.__name__}.components.former"])
def test_no_other_name_is_served(name):
    with pytest.raises(ModuleNotFoundError):
        import_module(name)


def test_every_entry_is_needed_and_leads_to_files():
    for old, homes in MOVED.items():
        assert not hasattr(import_module(f"{plugin.__name__}.{old}"), "__file__"), old
        assert not set(homes) & set(MOVED), old
