"""From a user's settings and the subarray's optics to a telescope's geometry."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import astropy.units as u
from ctapipe.instrument import OpticsDescription

from ..errors import ConfigurationError
from ..light.aberration import is_traced
from ..optics.geometry import TelescopeGeometry
from ..optics.lookup import check_against_optics, matching_preset, read_simtel
from ..optics.simtel.keys import is_simtel

_FITTER = "DualMirrorMuonIntensityFitter"


def choose_geometry(
    optics: OpticsDescription,
    preset: str | None,
    file: Path | None,
    overrides: Sequence[Mapping[str, Any]],
    hole_radius: float | None,
    *,
    tel_id: int,
    warn: Callable[[str], None],
) -> tuple[TelescopeGeometry, str]:
    """The geometry, and a sentence for the log that says why. ``warn`` hears what it misses."""
    geometry: TelescopeGeometry | None
    if preset is not None and file is not None:
        raise ConfigurationError(f"{_FITTER} has a geometry_preset and a geometry_file. Set one.")
    if file is not None and is_simtel(file):
        geometry = read_simtel(file, tel_id, optics, warn)
        reason = f"read from sim_telarray's {file}"
    elif file is not None:
        geometry, reason = TelescopeGeometry.from_file(file), f"read from {file}"
    elif preset is not None:
        geometry, reason = TelescopeGeometry.from_name(preset), "as configured"
    else:
        geometry = matching_preset(optics)
        size = (
            f"a focal length of {optics.equivalent_focal_length:.4g} "
            f"and a mirror area of {optics.mirror_area:.4g}"
        )
        if geometry is None:
            raise ConfigurationError(
                f"No geometry preset has {size}. Set {_FITTER}.geometry_file, or geometry_preset "
                f"({', '.join(TelescopeGeometry.preset_names())}), "
                "or leave the telescope out with EventSource.allowed_tels."
            )
        reason = f"the preset for {size}"

    own_hole = geometry.primary.hole_radius
    for changes in overrides:
        geometry = geometry.with_overrides(changes, origin=f"{_FITTER}.geometry_overrides")
        reason += f", with {changes}"
    if hole_radius is not None:
        if geometry.primary.hole_radius not in (own_hole, hole_radius):
            raise ConfigurationError(
                f"{_FITTER} has a hole_radius_m and another hole in geometry_overrides. Set one."
            )
        changes = {"primary.hole_radius": hole_radius}
        geometry = geometry.with_overrides(changes, origin=f"{_FITTER}.hole_radius_m")
        reason += f", with {changes}"
    check_against_optics(geometry, optics)

    effective = float(optics.effective_focal_length.to_value(u.m))
    if geometry.effective_focal_length is None and not is_traced(geometry) and effective > 0:
        # Rounded, because files store it in single or double precision.
        geometry = geometry.with_overrides({"effective_focal_length": round(effective, 4)})
    return geometry, f"geometry '{geometry.name}', {reason}"
