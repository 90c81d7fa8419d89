"""The geometry that a sim_telarray file has for a telescope of ctapipe's subarray."""

from collections.abc import Callable
from pathlib import Path

from ctapipe.instrument import OpticsDescription

from ..geometry import TelescopeGeometry, preset_of_size
from ..lookup import is_dual_mirror, size_of
from .choice import Wanted, parts_among, read_parts
from .keys import Telescopes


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
