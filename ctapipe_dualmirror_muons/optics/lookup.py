"""From ctapipe's description of the optics to a geometry: a preset, or one of sim_telarray's."""

from collections.abc import Callable
from pathlib import Path

import astropy.units as u
import numpy as np
from ctapipe.instrument import OpticsDescription, ReflectorShape

from ..errors import ConfigurationError
from .geometry import TelescopeGeometry, preset_of_size
from .simtel.choice import Wanted, parts_among, read_parts
from .simtel.keys import Telescopes

#: How far the size of a geometry that the user chose may differ from the optics.
SIZE_TOLERANCE = 0.25


def _declares_two_mirrors(optics: OpticsDescription) -> bool:
    # Without sim_telarray's metadata, ctapipe gives an SCT one mirror but the right shape.
    return optics.n_mirrors == 2 or optics.reflector_shape == ReflectorShape.SCHWARZSCHILD_COUDER


def size_of(optics: OpticsDescription) -> tuple[float, float]:
    """The nominal focal length in m, and the mirror area in m²."""
    return optics.equivalent_focal_length.to_value(u.m), optics.mirror_area.to_value(u.m**2)


def matching_preset(optics: OpticsDescription) -> TelescopeGeometry | None:
    """The preset with this focal length and mirror area, whatever the telescope is called."""
    two_mirrors = _declares_two_mirrors(optics)
    undeclared = optics.reflector_shape == ReflectorShape.UNKNOWN and not two_mirrors
    return preset_of_size(*size_of(optics), None if undeclared else two_mirrors)


def is_dual_mirror(optics: OpticsDescription) -> bool:
    """Whether the optics say that they have two mirrors, or are those of a preset that has."""
    if _declares_two_mirrors(optics):
        return True
    preset = matching_preset(optics)
    return preset is not None and preset.secondary is not None


def read_simtel(
    path: Path, tel_id: int, optics: OpticsDescription, warn: Callable[[str], None]
) -> TelescopeGeometry:
    """The geometry from `read_parts`. Keys that it misses are named through ``warn``."""
    parts = read_parts(path, tel_id, _wanted(optics), preset_of_size, warn)
    return TelescopeGeometry.from_dict(parts, origin=path.name)


def geometry_among(
    telescopes: Telescopes, name: str, tel_id: int, optics: OpticsDescription
) -> tuple[TelescopeGeometry, list[str]]:
    """The geometry from `parts_among`, and the keys that it misses. Raises ValueError."""
    parts, left_out = parts_among(telescopes, name, tel_id, _wanted(optics), preset_of_size)
    return TelescopeGeometry.from_dict(parts, origin=name), left_out


def _wanted(optics: OpticsDescription) -> Wanted:
    return Wanted(*size_of(optics), is_dual_mirror(optics))


def check_against_optics(geometry: TelescopeGeometry, optics: OpticsDescription) -> None:
    """Raise a `ConfigurationError` if the geometry cannot be that of these optics."""
    focal_length, area = size_of(optics)
    for key, ours, theirs in [
        ("primary.radius", geometry.primary.radius, np.sqrt(area / np.pi)),
        ("focal_length", geometry.focal_length, focal_length),
    ]:
        if abs(ours - theirs) > SIZE_TOLERANCE * theirs:
            raise ConfigurationError(
                f"Geometry '{geometry.name}' has {key} = {ours:g} m, but the subarray's optics "
                f"'{optics.name}' have {theirs:.3g} m. Check the units (a bare number is in "
                "metres), and that the geometry is set for the right telescopes."
            )
    if is_dual_mirror(optics) and geometry.secondary is None:
        raise ConfigurationError(
            f"Geometry '{geometry.name}' has no secondary, but the subarray's optics "
            f"'{optics.name}' have two mirrors. Add 'secondary', or choose another geometry."
        )
