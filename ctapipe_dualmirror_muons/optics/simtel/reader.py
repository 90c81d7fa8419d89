"""The geometry of one telescope of a sim_telarray file."""

import logging
from collections.abc import Callable
from pathlib import Path

from ctapipe.instrument import OpticsDescription

from ...errors import ConfigurationError
from ..geometry import TelescopeGeometry
from ..lookup import FOCAL_LENGTH_TOLERANCE, is_dual_mirror, size_of
from .keys import Keys, Telescopes, read_telescopes
from .translation import Translation, has_two_mirrors

_log = logging.getLogger(__name__)


def read_simtel(
    path: Path,
    tel_id: int | None = None,
    optics: OpticsDescription | None = None,
    warn: Callable[[str], None] = _log.warning,
) -> TelescopeGeometry:
    """`geometry_among` a file's telescopes. Keys that it misses are named through ``warn``."""
    try:
        geometry, left_out = geometry_among(
            read_telescopes(path, tel_id), path.name, tel_id, optics
        )
    except ConfigurationError:
        raise
    except (ValueError, OSError) as error:
        raise ConfigurationError(
            f"{path}: {error}. Correct that, or name another of sim_telarray's event files or "
            ".cfg files, a preset or a YAML file."
        ) from None
    if left_out:
        warn(
            f"{path}: these keys are not modelled as they stand, so what they change counts as "
            f"efficiency: {'; '.join(left_out)}."
        )
    return geometry


def geometry_among(
    telescopes: Telescopes, name: str, tel_id: int | None, optics: OpticsDescription | None
) -> tuple[TelescopeGeometry, list[str]]:
    """A geometry, and the keys that it misses. Raises ValueError.

    It is that of ``tel_id`` if that fits the ``optics``. Observed telescopes have other ids than
    simulated ones, so else it is the one that all telescopes with those optics share.
    """
    if not telescopes.all:
        raise ValueError("it holds no telescope's configuration, as there is no focal_length")
    candidates = [keys for keys in telescopes.all if optics is None or _fits(keys, optics)]
    if not candidates:
        raise ValueError("no telescope in it has this one's focal length and number of mirrors")
    own = None if tel_id is None else telescopes.by_id.get(tel_id)
    if own in candidates:
        candidates = [own]
    elif optics is None and tel_id is not None and telescopes.by_id:
        raise ValueError(f"it has no telescope {tel_id}, only 1 to {len(telescopes.by_id)}")

    area = None if optics is None else size_of(optics)[1]
    first, *others = (Translation(keys, area) for keys in candidates)
    if any(other.parts != first.parts for other in others):
        raise ValueError("its telescopes differ in their geometry, and no tel_id picks one of them")
    labels = {"name": name[:100], "source": f"sim_telarray's configuration in {name}"}
    return TelescopeGeometry.from_dict(first.parts | labels, origin=name), first.left_out


def _fits(keys: Keys, optics: OpticsDescription) -> bool:
    focal_length, _ = size_of(optics)
    same_focus = abs(keys.metres("focal_length") / focal_length - 1) < FOCAL_LENGTH_TOLERANCE
    return same_focus and (has_two_mirrors(keys) or not is_dual_mirror(optics))
