"""Say when a simulated input had another geometry than the fit, which never takes it unasked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..config.text import leaves
from .geometry import TelescopeGeometry
from .lookup import geometry_among
from .simtel.keys import parse_history
from .simtel.translation import NOT_FOUND

_FITTER = "DualMirrorMuonIntensityFitter"
_PARTS = ("primary", "secondary", "baffle", "housing", "secondary_shadow", "camera_body", "struts")
#: In metres for a length, and as a share for the transmission.
_TOLERANCE = 1e-3


def geometry_mismatch(source: Any, fitted: Mapping[int, TelescopeGeometry]) -> str | None:
    """One warning for an event source and the fitted geometry of each telescope, if one is due."""
    if (simulated := getattr(source, "simulated_geometry", None)) is not None:
        return _against_simulator(simulated, fitted)
    if history := getattr(getattr(source, "file_", None), "history", None):
        return _against_history(source, history, fitted)
    return None


def _against_simulator(
    simulated: TelescopeGeometry, fitted: Mapping[int, TelescopeGeometry]
) -> str | None:
    for geometry in fitted.values():
        if parts := differing_parts(geometry, simulated):
            return (
                f"The simulated geometry '{simulated.name}' and the fitted one, '{geometry.name}', "
                f"differ in {', '.join(parts)}. For the true efficiency, give {_FITTER} the same "
                "geometry_preset, geometry_file or geometry_overrides."
            )
    return None


def _against_history(
    source: Any, history: list[tuple[int, bytes]], fitted: Mapping[int, TelescopeGeometry]
) -> str | None:
    telescopes = parse_history(history, source.input_url.parent)
    names: dict[str, None] = {}
    parts: dict[str, None] = {}
    for tel_id, geometry in fitted.items():
        optics = source.subarray.tel[tel_id].optics
        try:
            own, left_out = geometry_among(telescopes, "", tel_id, optics)
        except ValueError:
            # The history is no cure for this telescope.
            continue
        # Facets that the user has given are no worse than the stand-ins for a missing file.
        mirrors = {"primary": geometry.primary, "secondary": geometry.secondary}
        missing = {note.partition("_segmentation")[0] for note in left_out if NOT_FOUND in note}
        unknown = [
            name for name, mirror in mirrors.items() if mirror and mirror.facets and name in missing
        ]
        if different := [part for part in differing_parts(geometry, own) if part not in unknown]:
            names[f"'{geometry.name}'"] = None
            parts |= dict.fromkeys(different)
    if not parts:
        return None
    return (
        f"The input's sim_telarray history differs from the geometry in use ({', '.join(names)}) "
        f"in {', '.join(parts)}, and the difference counts as efficiency. To fit what was "
        f"simulated, set --{_FITTER}.geometry_file={source.input_url} in place of any other "
        "geometry setting, here and for the observed data."
    )


def differing_parts(a: TelescopeGeometry, b: TelescopeGeometry) -> list[str]:
    """The names of the parts that differ by more than rounding."""
    ours, theirs = _shapes(a), _shapes(b)
    return [name for name in ours if not _same(ours[name], theirs[name])]


def _shapes(geometry: TelescopeGeometry) -> dict[str, Any]:
    """The parts as plain data, with curves in place of their coefficients."""
    dimensions = geometry.dimensions()
    shapes = {name: dimensions.get(name) for name in _PARTS}
    for name in ("primary", "secondary"):
        if (mirror := getattr(geometry, name)) and mirror.sag:
            radii = np.linspace(0, mirror.radius, 10)
            dimensions[name]["sag"] = mirror.sag.depth(radii, mirror.radius).tolist()
    return shapes | {"transmission": geometry.transmitted(np.linspace(0, 0.1, 10)).tolist()}


def _same(a: Any, b: Any) -> bool:
    ours, theirs = dict(leaves(a)), dict(leaves(b))
    return ours.keys() == theirs.keys() and all(
        x == theirs[path] or (isinstance(x, float) and abs(x - theirs[path]) <= _TOLERANCE)
        for path, x in ours.items()
    )
