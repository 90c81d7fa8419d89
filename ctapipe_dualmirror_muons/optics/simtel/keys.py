"""sim_telarray's keys for each telescope, from a ``.cfg`` or from an event file's history."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from eventio import EventIOFile
from eventio.file_types import is_eventio
from eventio.simtel.objects import History, HistoryMeta

from ...config.text import decode
from .preprocessor import MAX_BYTES, active_lines

_SETTING = re.compile(r"\s*([A-Za-z]\w*)\s*(?:=|\s)\s*(\S.*)")
_YAML_KEY = re.compile(r"""\b(base|focal_length)["']?\s*:""", re.IGNORECASE)
_CFG_KEY = re.compile(r"^\s*(focal_length|mirror_class)[\s=]+\d", re.IGNORECASE | re.MULTILINE)
#: sim_telarray takes any shortening of these keys that keeps the capitals.
_SHORTENED = (
    "FOCAL_Length",
    "EFFECTIVE_FOCAL_Length",
    "DISH_SHAPE_Length",
    "PRIMARY_MIRROR_PARAMeters",
    "SECONDARY_MIRROR_PARAMeters",
    "FOCAL_SURFACE_PARAMeters",
    "TELESCOPE_TRANSmission",
)
_FULL_NAMES = {
    name[:n].lower(): name.lower()
    for name in _SHORTENED
    for n in range(len(name))
    if name[n:].islower()
}


class Keys(dict[str, str]):
    """One telescope's settings as text, by their names in lower case."""

    def read(self, line: str) -> None:
        """Take up a line, if it sets something."""
        if match := _SETTING.match(line.partition("%")[0]):
            name = match[1].lower()
            self[_FULL_NAMES.get(name, name)] = match[2].strip()

    def numbers(self, name: str) -> list[float]:
        """Empty for a key that is absent."""
        try:
            values = [float(word) for word in self.get(name, "").replace(",", " ").split()]
            if all(map(math.isfinite, values)):
                return values
        except ValueError:
            pass
        raise ValueError(f"cannot read {name} = {self[name]:.60} as numbers")

    def number(self, name: str) -> float:
        """The first of `numbers`, or zero."""
        return next(iter(self.numbers(name)), 0.0)

    def metres(self, name: str) -> float:
        return self.number(name) / 100

    def is_set(self, name: str) -> bool:
        """Whether a key is there, and neither 'none' nor all zeros."""
        return not re.fullmatch(r"none|[-0.,\s]*", self.get(name, ""), re.IGNORECASE)


class Telescopes(NamedTuple):
    """The telescopes of a file, and which of them has an id."""

    all: list[Keys]
    by_id: dict[int, Keys]


def is_simtel(path: Path) -> bool:
    """Whether a file is sim_telarray's, by its content. False if it cannot be read."""
    try:
        # A pipe could not be read a second time.
        if not path.is_file():
            return False
        if _is_event_file(path):
            return True
        with path.open("rb") as file:
            text = decode(file.read(MAX_BYTES))
    except OSError:
        return False
    like_cfg = path.suffix.lower() == ".cfg" or _CFG_KEY.search(text) is not None
    return like_cfg and not _YAML_KEY.search(re.sub("[%#].*", "", text))


def _is_event_file(path: Path) -> bool:
    try:
        return bool(is_eventio(path))
    except Exception:  # Each decompressor has errors of its own.
        return False


def read_telescopes(path: Path, tel_id: int | None) -> Telescopes:
    """All in an event file. A ``.cfg`` is read for ``tel_id``, or else for telescope 1."""
    if _is_event_file(path):
        return _read_history(path, path.stat().st_mtime_ns)
    keys = Keys()
    # As in sim_telarray, telescope 0 has the defaults of all others.
    for line in active_lines(path, 0) + active_lines(path, 1 if tel_id is None else tel_id):
        keys.read(line)
    return Telescopes([keys] if "focal_length" in keys else [], {})


@lru_cache(maxsize=8)
def _read_history(path: Path, _modified: int) -> Telescopes:
    try:
        with EventIOFile(str(path), zcat=False) as file:
            head = takewhile(lambda block: isinstance(block, History | HistoryMeta), file)
            entries = [e.parse() for block in head if isinstance(block, History) for e in block]
    except Exception as error:  # As above.
        raise ValueError(f"its history is damaged ({error})") from None
    return parse_history(entries)


def parse_history(entries: Iterable[tuple[int, bytes]]) -> Telescopes:
    """From eventio's (time, line). A run has its defaults, then a section for each telescope."""
    sections: list[Keys] = []
    current = defaults = Keys()
    renumbered = False
    for _, raw in entries:
        line = raw.decode(errors="replace")
        if re.match(r"\S*sim_telarray\s", line):
            renumbered |= bool(sections)
            current = defaults = Keys()
        elif line.startswith("# Telescope-specific configuration"):
            sections.append(current := Keys(defaults))
        elif "mapped to telescope ID" in line:
            renumbered = True
        else:
            current.read(line)
    by_id = {} if renumbered else dict(enumerate(sections, start=1))
    return Telescopes([keys for keys in sections or [defaults] if "focal_length" in keys], by_id)
