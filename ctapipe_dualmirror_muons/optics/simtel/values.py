"""One telescope's settings, with sim_telarray's defaults and its syntax for values."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

_SETTING = re.compile(r"\s*(?:set\s+)?([a-z]\w*)(?:\s*=|\s)\s*([^\s=].*)", re.IGNORECASE)
#: A number, as in "all: v", "i: v", "i-j: v", "n*v" or "v".
_VALUE = re.compile(
    r"""(?: (?: (?P<all>all) | \(?(?P<first>\d+) (?:\s*-\s*(?P<last>\d+))?\)? ) \s*:\s* )?
    (?: (?P<times>\d+) \s*\*\s* )? (?P<number>[^\s,]+)""",
    re.IGNORECASE | re.VERBOSE,
)
#: Lines that start with these words set nothing.
_REMARKS = ("echo", "warning", "error", "show", "metaparam")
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
#: From the parameters' schemas in gammasim/simtools. Any other key is one number, by default 0.
_DEFAULTS: dict[str, list[float]] = {
    "camera_body_diameter": [160],
    "camera_scale_factor": [1],
    "effective_focal_length": [0] * 5,
    "focal_surface_parameters": [0] * 20,
    "focal_surface_ref_radius": [1],
    "focus_offset": [2.8, 28, 0, 0],
    "primary_mirror_parameters": [0] * 20,
    "primary_ref_radius": [1],
    "secondary_baffle": [0] * 5,
    "secondary_mirror_parameters": [0] * 20,
    "secondary_ref_radius": [1],
    "secondary_shadow_diameter": [-1],
    "telescope_transmission": [0.89] + [0] * 5,
}


@dataclass
class Keys:
    """What was assigned to each key, by its name in lower case.

    Values stay text until they are asked for, as most keys are of no interest here.
    """

    #: Where the files that keys name are looked for.
    folders: list[Path] = field(default_factory=list)
    assigned: dict[str, tuple[str, ...]] = field(default_factory=dict)
    locked: frozenset[str] = frozenset()

    def __contains__(self, name: str) -> bool:
        return name in self.assigned

    def copy(self) -> "Keys":
        return replace(self, assigned=dict(self.assigned))

    def read(self, line: str) -> None:
        """Take up a line, if it sets something."""
        if not (match := _SETTING.match(line.partition("%")[0])):
            return
        name, value = _full_name(match[1]), match[2].strip()
        if name == "lock":
            self.locked |= {_full_name(value)}
        elif name == "unlock":
            self.locked -= {_full_name(value)}
        elif name not in _REMARKS and name not in self.locked:
            self.assigned[name] = (*self.assigned.get(name, ()), value)

    def numbers(self, name: str) -> list[float]:
        """All of a key's elements. An assignment changes only those that it lists."""
        values = [float(value) for value in _DEFAULTS.get(name, [0])]
        for text in self.assigned.get(name, ()):
            try:
                _assign(values, text)
            except ValueError as error:
                raise ValueError(f"cannot read {name} = {text:.60}, as {error}") from None
        return values

    def number(self, name: str) -> float:
        return self.numbers(name)[0]

    def metres(self, name: str) -> float:
        return self.number(name) / 100

    def file_name(self, name: str) -> str | None:
        """The name of the file that a key was last given, unless that is 'none'."""
        text = self.assigned.get(name, ("",))[-1].strip("\"' ")
        return None if text.lower() in ("", "none") else text

    def find(self, file_name: str) -> Path | None:
        """The file in one of the folders. A path of another computer counts by its last part."""
        names = (file_name, Path(file_name).name)
        places = (folder / name for name in names for folder in self.folders)
        return next((place for place in places if place.is_file()), None)

    def is_set(self, name: str) -> bool:
        """Whether a key names a file, or has other numbers than its default."""
        try:
            numbers = self.numbers(name)
        except ValueError:
            return self.file_name(name) is not None
        return numbers[0] != Keys().number(name) or any(numbers[1:])

    def quoted(self, name: str) -> str:
        """The key as it was last assigned, for a message."""
        if name in self:
            return f"{name} = {self.assigned[name][-1]}"
        return f"{name} = {self.number(name):g} by default"


def _full_name(word: str) -> str:
    return _FULL_NAMES.get(word.lower(), word.lower())


def _assign(values: list[float], text: str) -> None:
    """A value without an index goes to the element after the last one that was set."""
    size, start = len(values), 0
    for match in _VALUE.finditer(text.strip("\"'")):
        try:
            number = float(match["number"])
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(f"'{match['number']:.20}' is not a number")
        start = 0 if match["all"] else int(match["first"] or start)
        stop = size if match["all"] else int(match["last"] or start) + int(match["times"] or 1)
        # Later versions of sim_telarray have lengthened some lists, so a plain one may run on.
        if (match["first"] or match["times"]) and not start < stop <= size:
            raise ValueError(f"its elements run from 0 to {size - 1}")
        values[start:stop] = [number] * (stop - start)
        start = stop
