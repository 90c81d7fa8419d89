"""Tables against wavelength, as people save them: the air's optical depths, and an efficiency."""

import csv
import logging
import math
import re
import unicodedata
from itertools import zip_longest
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from ...config.text import decode
from ...errors import ConfigurationError
from ..air import GAMMA_HEIGHT, Atmosphere, Spectrum

__all__ = ["read_atmosphere", "read_spectrum"]

#: nm, µm, Å and m, in nm. They differ so much that the numbers tell which is meant.
_UNITS = (1.0, 1e3, 0.1, 1e9)
#: In nm. Every table must reach over this wavelength, and stay within these.
_BLUE, _SHORTEST, _LONGEST = 400.0, 100.0, 3000.0
_WAVELENGTH = re.compile(r"wave|lambda|λ|\bwl\b|(?<![a-z])[nuµμ]m\b", re.I)
_EFFICIENCY = re.compile(r"eff|qe|pde|response|reflect|transm|throughput", re.I)
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?(?:%|[nuµμ]m)?", re.I)
#: A spreadsheet's error, such as #REF!, is no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")
_HEIGHTS = re.compile(r"H2\s*=(.*)H1\s*=(.*)")

#: At `_BLUE` and from the sea up, Rayleigh scattering alone has this optical depth, and thins with
#: this scale height in m. A table with under two thirds of it is not in natural logarithms.
_RAYLEIGH, _PRESSURE_HEIGHT = 0.36, 8000.0
#: In nm. No band of ozone or water is deep between these wavelengths.
_WINDOW = 330.0, 700.0
#: There, nobody observes through more than this optical depth below the showers.
_DEEPEST = 3.0

log = logging.getLogger(__name__)


class _Numbers(NamedTuple):
    #: The last line of text above them, cell by cell.
    header: list[str]
    #: [row, column], and NaN for a cell that is no number.
    values: np.ndarray
    lines: list[int]


def read_atmosphere(path: str | Path) -> Atmosphere:
    """Read sim_telarray's table of vertical optical depths, its ``atmospheric_transmission``.

    A comment ``H2= 2.150, H1= 2.200 2.250 ...`` gives the ground and the heights in km. Each line
    has a wavelength in nm, and the optical depth from the ground up to each height.
    """
    lines = _lines(path)
    header = next(filter(None, map(_HEIGHTS.search, lines)), None)
    words = re.findall(r"\d+(?:[.,]\d+)?", " ".join(header.groups())) if header else []
    if len(words) < 3:
        raise ConfigurationError(
            f"{path} names no heights, in a line such as '# H2= 2.150, H1= 2.200 2.250 ...'. Pass "
            "a table of optical depths in sim_telarray's format."
        )
    heights = np.array([float(word.replace(",", ".")) for word in words])
    # The air ends at about 100 km, so that larger numbers are metres.
    heights *= 1000 if heights.max() <= 200 else 1
    numbers = _numbers(path, lines)
    if numbers.values.shape[1] != len(heights):
        raise ConfigurationError(
            f"{path} names {len(heights) - 1} heights, but its lines have "
            f"{numbers.values.shape[1] - 1} optical depths. Pass the table as it was made."
        )
    wavelengths, depths = _by_wavelength(path, numbers, 0, list(range(1, len(heights))))
    order = np.argsort(heights)
    atmosphere = Atmosphere(
        str(path), heights[order], wavelengths, np.vstack([0 * wavelengths, depths.T])[order]
    )
    if cause := _flaw(atmosphere, heights[0]):
        raise ConfigurationError(
            f"{path} {cause}. Pass a table of optical depths, with heights in km."
        )
    return atmosphere


def read_spectrum(path: str | Path) -> Spectrum:
    """Read a telescope's relative efficiency against wavelength, from ECSV, CSV or two columns.

    Wavelengths may be in nm, µm, Å or m, and the efficiency in any unit. Rows and columns may have
    any order. If there are more than two columns, a header must name the two.
    """
    numbers = _numbers(path, _lines(path))
    across, along = _spectrum_columns(path, numbers)
    wavelengths, values = _by_wavelength(path, numbers, across, [along])
    efficiency = values[:, 0]
    # A measurement's noise may lie a little below zero.
    if efficiency.min() < -0.02 * efficiency.max() or efficiency.max() <= 0:
        line = numbers.lines[np.argmin(numbers.values[:, along])]
        raise ConfigurationError(
            f"{path}, line {line}: the efficiency is not positive. Correct it."
        )
    if max(efficiency[[0, -1]]) > efficiency.max() / 2:
        log.warning(
            "%s ends at %.0f and %.0f nm while the efficiency is still high. It counts as zero "
            "beyond.",
            *(path, wavelengths[0], wavelengths[-1]),
        )
    return Spectrum(wavelengths, efficiency.clip(0) / efficiency.max())


def _flaw(atmosphere: Atmosphere, ground: float) -> str | None:
    _, heights, wavelengths, depths = atmosphere
    # A muon's light comes from the lowest few hundred metres, so the table must resolve them.
    if heights[0] != ground or np.any(np.diff(heights) <= 0) or heights[1] - ground > 1000:
        return f"has heights that do not rise, in steps of at most 1 km at first, from {ground:g} m"
    # MODTRAN's own rounding lets a depth fall by up to a percent.
    if np.any(depths < 0.98 * np.maximum.accumulate(depths, axis=0) - 1e-3):
        return "has values that fall with height, as transmissions do, or lie under wrong heights"
    depth = np.interp(_BLUE, wavelengths, depths[-1])
    rayleigh = -_RAYLEIGH * np.diff(np.exp(-heights[[0, -1]] / _PRESSURE_HEIGHT))[0]
    if depth < 2 / 3 * rayleigh:
        return (
            f"has an optical depth of {depth:.3g} at {_BLUE:.0f} nm, where clean air has "
            f"{rayleigh:.2f}, so it seems to be in other units than natural logarithms"
        )
    below = depths[np.argmin(abs(heights - GAMMA_HEIGHT))]
    is_odd = (wavelengths == wavelengths.clip(*_WINDOW)) & ((below <= 0) | (below > _DEEPEST))
    if is_odd.any():
        return (
            f"has an optical depth of {below[is_odd][0]:g} at {wavelengths[is_odd][0]:.0f} nm, "
            "which no night has, so it seems to be in other units, or to mark a gap in wavelength"
        )
    return None


def _spectrum_columns(path: str | Path, numbers: _Numbers) -> tuple[int, int]:
    """Those of the wavelength and of the efficiency."""
    values = numbers.values
    columns = [i for i in range(values.shape[1]) if np.isfinite(values[:, i]).any()]
    names = numbers.header if len(numbers.header) == values.shape[1] else [""] * values.shape[1]
    across = [i for i in columns if _WAVELENGTH.search(names[i])]
    if len(columns) == 2:
        # A share can pass for µm, but it repeats and turns where a wavelength does not.
        def doubt(i: int) -> tuple[bool, int]:
            turns = np.count_nonzero(np.diff(np.sign(np.diff(values[:, i]))))
            return _unit(values[:, i]) is None, int(turns) * (_unit(values[:, i]) != 1)

        first = min(across or columns, key=doubt)
        return first, sum(columns) - first
    along = [i for i in columns if _EFFICIENCY.search(names[i]) and not re.search("err", names[i])]
    if len(across) != 1 or len(along) != 1:
        raise ConfigurationError(
            f"{path} must have two columns of numbers, or name two of them 'wavelength' and "
            f"'efficiency'. It has {len(columns)}."
        )
    return across[0], along[0]


def _by_wavelength(
    path: str | Path, numbers: _Numbers, across: int, along: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The rising wavelengths in nm, and the values of the columns ``along`` at each."""
    rows = numbers.values[:, [across, *along]]
    if (lacking := np.isnan(rows).any(axis=1)).any():
        raise ConfigurationError(
            f"{path}, line {numbers.lines[lacking.argmax()]}: a value is missing or no number. "
            "Correct the line, or delete it."
        )
    if (unit := _unit(rows[:, 0])) is None:
        raise ConfigurationError(
            f"The wavelengths of {path} run from {rows[:, 0].min():g} to {rows[:, 0].max():g}. "
            f"Give them all in nm, from below to above {_BLUE:.0f}."
        )
    rows = np.unique(rows, axis=0)
    if len(twice := rows[1:, 0][np.diff(rows[:, 0]) == 0]):
        raise ConfigurationError(
            f"{path} has two values for the wavelength {twice[0]:g}. Keep one."
        )
    return unit * rows[:, 0], rows[:, 1:]


def _unit(wavelengths: np.ndarray) -> float | None:
    low, high = np.nanmin(wavelengths), np.nanmax(wavelengths)
    fitting = (f for f in _UNITS if _SHORTEST <= f * low < _BLUE < f * high <= _LONGEST)
    return next(fitting, None)


def _lines(path: str | Path) -> list[str]:
    try:
        return unicodedata.normalize("NFKC", decode(Path(path).read_bytes())).splitlines()
    except OSError as error:
        raise ConfigurationError(f"Cannot read {path}: {error.strerror}. Check its name.") from None


def _numbers(path: str | Path, lines: list[str]) -> _Numbers:
    """The rows of numbers. Titles, notes and comments are skipped."""
    cells = {i: _cells(_COMMENT.sub("", line)) for i, line in enumerate(lines, 1)}
    values = {i: [_value(cell) for cell in own] for i, own in cells.items() if any(own)}
    counts = {i: np.count_nonzero(np.isfinite(own)) for i, own in values.items()}
    rows = {i for i in values if 2 * counts[i] > len(values[i]) or math.isfinite(values[i][0])}
    if len(rows) < 2:
        raise ConfigurationError(f"{path} has no columns of numbers. Pass a table as plain text.")
    # A row with a bad cell must count too, so that it is named and not skipped.
    top, width = min(rows) - 1, mode(len(values[i]) for i in rows)
    used = sorted(rows | {i for i in values if i >= top and counts[i] and len(values[i]) == width})
    table = np.array(list(zip_longest(*(values[i] for i in used), fillvalue=math.nan))).T
    above = [cells[i] for i in values if i < used[0] and len(cells[i]) > 1]
    return _Numbers(above[-1] if above else [], table, used)


def _cells(line: str) -> list[str]:
    """A comma parts the cells only if nothing else does. Otherwise it is a decimal comma."""
    if "\0" in line:
        return []
    line = line.strip().rstrip(",; \t")
    delimiter = next((mark for mark in ";\t|" if mark in line), None)
    if delimiter is None:
        has_spaces = re.fullmatch(r"[\s\d.,e+%-]+", line, re.I) and re.search(r"\d\s+[-+\d]", line)
        delimiter = "," if "," in line and not has_spaces else " "
    (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in cells if cell or delimiter not in " \t"]


def _value(cell: str) -> float:
    match = _NUMBER.fullmatch(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    return float(match[1]) if match else math.nan
