"""Muon ring calibration of dual-mirror Cherenkov telescopes, as a ctapipe plugin."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from typing import Any

from .version import __version__

# ctapipe imports every installed plugin at start-up, so names load on first use.
_MODULES = {
    "ConfigurationError": "errors",
    "DualMirrorMuonIntensityFitter": "components.intensity_fitter",
    "DualMirrorMuonProcessor": "components.processor",
    "DualMirrorMuonReconstructor": "components.reconstructor",
    "MuonSimulationSource": "simulation.source",
    "MuonStatus": "status",
    "MuonWindowSum": "components.extractor",
    "TelescopeGeometry": "optics.geometry",
    "collecting_area": "light.area",
    "fit_images": "runs.batch",
    "track_length": "light.track",
}

__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


class _MovedModuleFinder:
    """It comes last, so it is asked only for modules that no file provides."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(f"{__name__}."):
            return None
        return import_module("._moved", __name__).spec_of(name)


sys.meta_path.append(_MovedModuleFinder())
