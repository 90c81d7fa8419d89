"""sim_telarray's keys for each telescope, from a ``.cfg`` or from an event file's history."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from eventio import EventIOFile
from eventio.file_types import is_eventio
from eventio.simtel.objects import History, HistoryMeta

from ...config.text import decode
from .preprocessor import MAX_BYTES, Preprocessor, Stopped
from .values import Keys

_YAML_KEY = re.compile(r"""\b(base|focal_length)["']?\s*:""", re.IGNORECASE)
_CFG_KEY = re.compile(
    r"^\s*(set\s+)?(focal_length|mirror_class)[\s=]+\d", re.IGNORECASE | re.MULTILINE
)


class Telescopes(NamedTuple):
    """The telescopes of a file, and which of them has an id."""

    all: list[Keys]
    by_id: dict[int, Keys]
    #: Why the file may have telescopes that are not among these.
    problems: tuple[str, ...] = ()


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


def read_telescopes(path: Path, tel_id: int | None, fits: Callable[[Keys], bool]) -> Telescopes:
    """All in an event file. Of a ``.cfg``, ``tel_id`` or 1 if that ``fits``, and else all."""
    if _is_event_file(path):
        return _read_history(path, path.stat().st_mtime_ns)
    files = Preprocessor(path)
    # As in sim_telarray, telescope 0 has the defaults of all others.
    defaults = _configured(Keys(files.folders), files, 0)
    try:
        own = _configured(defaults, files, 1 if tel_id is None else tel_id)
    except Stopped:
        # An array's file stops at an id that it does not have.
        if tel_id is None:
            raise
    else:
        if "focal_length" in own and fits(own):
            return Telescopes([own], {})
    return _whole_array(defaults, files)


def _configured(defaults: Keys, files: Preprocessor, tel_id: int) -> Keys:
    keys = defaults.copy()
    for line in files.active_lines(tel_id):
        keys.read(line)
    return keys


def _whole_array(defaults: Keys, files: Preprocessor) -> Telescopes:
    """A telescope for each id that the file's conditions can tell from its neighbours."""
    found: dict[int, Keys] = {}
    problems: dict[int, str] = {}
    # An included file can bring further conditions.
    while untried := files.distinct_ids() - found.keys() - problems.keys():
        tel_id = min(untried)
        try:
            found[tel_id] = _configured(defaults, files, tel_id)
        except ValueError as error:
            problems[tel_id] = f"telescope {tel_id} cannot be read, as {error}"
    # Past the last id that is named, a telescope without settings of its own does not exist.
    past_last = max(files.distinct_ids())
    if past_last > 1 and found.get(past_last) == defaults:
        del found[past_last]
    telescopes = [keys for keys in found.values() if "focal_length" in keys]
    return Telescopes(telescopes, {}, tuple(problems.values()))


@lru_cache(maxsize=8)
def _read_history(path: Path, _modified: int) -> Telescopes:
    try:
        with EventIOFile(str(path), zcat=False) as file:
            head = takewhile(lambda block: isinstance(block, History | HistoryMeta), file)
            entries = [e.parse() for block in head if isinstance(block, History) for e in block]
    except Exception as error:  # As above.
        raise ValueError(f"its history is damaged ({error})") from None
    return parse_history(entries, path.parent)


def parse_history(entries: Iterable[tuple[int, bytes]], folder: Path | None = None) -> Telescopes:
    """From eventio's (time, line). A run has its defaults, then a section for each telescope.

    The files that keys name are looked for in ``folder``.
    """
    folders = [] if folder is None else [folder]
    sections: list[Keys] = []
    current = defaults = Keys(folders)
    renumbered = False
    for _, raw in entries:
        line = raw.decode(errors="replace")
        if re.match(r"\S*sim_telarray\s", line):
            renumbered |= bool(sections)
            current = defaults = Keys(folders)
        elif line.startswith("# Telescope-specific configuration"):
            sections.append(current := defaults.copy())
        elif "mapped to telescope ID" in line:
            renumbered = True
        else:
            current.read(line)
    by_id = {} if renumbered else dict(enumerate(sections, start=1))
    telescopes = [keys for keys in sections or [defaults] if "focal_length" in keys]
    cleaned = renumbered and not telescopes
    problems = ("merge_simtel has removed the configurations from its history",) if cleaned else ()
    return Telescopes(telescopes, by_id, problems)
