"""Muon ring calibration of dual-mirror Cherenkov telescopes, as a ctapipe plugin."""

from importlib import import_module
from typing import Any

from ._moved import serve_moved_modules
from .version import __version__

serve_moved_modules()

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
    "fit_images": "components.batch",
    "track_length": "light.track",
}

__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
