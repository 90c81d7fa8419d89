"""Which telescope of a sim_telarray file is meant, and the parts of its geometry."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ...errors import ConfigurationError
from .keys import Telescopes, read_telescopes
from .translation import FindPreset, Parts, Translation, has_two_mirrors
from .values import Keys

#: Files round a focal length, or give the effective one of a dual-mirror telescope in its place.
FOCAL_LENGTH_TOLERANCE = 0.01

_log = logging.getLogger(__name__)


class Wanted(NamedTuple):
    """What the subarray says of a telescope, in m and m²."""

    focal_length: float
    mirror_area: float
    two_mirrors: bool

    def fits(self, keys: Keys) -> bool:
        mismatch = abs(keys.metres("focal_length") / self.focal_length - 1)
        return mismatch < FOCAL_LENGTH_TOLERANCE and (has_two_mirrors(keys) or not self.two_mirrors)


def read_parts(
    path: Path,
    tel_id: int | None,
    wanted: Wanted | None,
    find_preset: FindPreset,
    warn: Callable[[str], None] = _log.warning,
) -> Parts:
    """`parts_among` a file's telescopes. Keys that they miss are named through ``warn``."""
    try:
        telescopes = read_telescopes(path, tel_id, wanted.fits if wanted else lambda _: True)
        parts, left_out = parts_among(telescopes, path.name, tel_id, wanted, find_preset)
    except ConfigurationError:
        raise
    except (ValueError, OSError) as error:
        raise ConfigurationError(
            f"{path}: {error}. Correct that, or name another of sim_telarray's event files or "
            ".cfg files, a preset or a YAML file."
        ) from None
    if left_out:
        warn(
            f"{path}: these keys are left out, approximated or assumed, and any light that this "
            f"gains or loses counts as efficiency: {'; '.join(left_out)}."
        )
    return parts


def parts_among(
    telescopes: Telescopes,
    name: str,
    tel_id: int | None,
    wanted: Wanted | None,
    find_preset: FindPreset,
) -> tuple[Parts, list[str]]:
    """The parts of a geometry, and the keys that they miss. Raises ValueError.

    They are those of ``tel_id`` if that is as ``wanted``. Observed telescopes have other ids than
    simulated ones, so else they are the ones that all such telescopes share.
    """
    candidates = [keys for keys in telescopes.all if wanted is None or wanted.fits(keys)]
    if not candidates:
        raise ValueError(_why_none(telescopes))
    own = None if tel_id is None else telescopes.by_id.get(tel_id)
    if own in candidates:
        candidates = [own]
    elif wanted is None and tel_id is not None and telescopes.by_id:
        raise ValueError(f"it has no telescope {tel_id}, only 1 to {len(telescopes.by_id)}")

    area = None if wanted is None else wanted.mirror_area
    translations = (Translation(keys, area, find_preset) for keys in candidates)
    first = next(translations)
    # The focal lengths come first, as they tell apart even telescopes that cannot be modelled.
    if len({keys.number("focal_length") for keys in candidates}) > 1 or any(
        other.parts != first.parts for other in translations
    ):
        raise ValueError("its telescopes differ in their geometry, and no tel_id picks one of them")
    labels = {"name": name[:100], "source": f"sim_telarray's configuration in {name}"}
    return first.parts | labels, first.left_out


def _why_none(telescopes: Telescopes) -> str:
    if not telescopes.all:
        nothing = "it holds no telescope's configuration, as there is no focal_length"
        return next(iter(telescopes.problems), nothing)
    kinds = {(keys.metres("focal_length"), has_two_mirrors(keys)) for keys in telescopes.all}
    others = "they have " + ", ".join(
        f"{f:g} m and {'two mirrors' if two else 'one mirror'}" for f, two in sorted(kinds)
    )
    if telescopes.problems:
        return f"{telescopes.problems[0]}, and the others are not of this one's kind ({others})"
    return f"no telescope in it has this one's focal length and number of mirrors ({others})"
