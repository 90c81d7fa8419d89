"""Events that appear twice, and different events that share an id."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import repack_fields

from ..errors import ConfigurationError
from ..io.containers import STATUS
from .rings import EFFICIENCY


class Piece(NamedTuple):
    """Some rows of one telescope's muon table, all of one observation."""

    #: What messages call their source, such as a file's name.
    origin: str
    rows: np.ndarray
    #: The name and the expression of each cut that they were fitted with.
    fit_cuts: Sequence[Sequence[str]]


def find_repeats(tel_id: int, pieces: Iterable[Piece]) -> tuple[np.ndarray, np.ndarray]:
    """For each row, whether it repeats an earlier one, and whether its id is ambiguous.

    An id is ambiguous if its rows have different results. Going by telescope and observation bounds
    the number of ids that are held at once.

    Raises
    ------
    ConfigurationError
        If most of a file's fits are ambiguous, which no odd event explains.
    """
    paths, parts = [], []
    for path, rows, _ in pieces:
        paths.append(path)
        parts.append(repack_fields(rows[["obs_id", "event_id", STATUS, EFFICIENCY]]))
    keys = np.concatenate(parts)
    _, first, inverse = np.unique(keys["event_id"], return_index=True, return_inverse=True)
    original = first[inverse]

    same = np.isclose(keys[EFFICIENCY], keys[EFFICIENCY][original], 0, 0, equal_nan=True)
    clashes = np.flatnonzero(~same | (keys[STATUS] != keys[STATUS][original]))
    ambiguous = np.isin(original, original[clashes])
    if len(clashes) > 1:
        files = list(dict.fromkeys(paths))
        source = np.repeat([files.index(path) for path in paths], [len(part) for part in parts])
        fitted = np.isfinite(keys[EFFICIENCY])
        n_fitted, n_lost = (
            np.bincount(source[rows], minlength=len(files)) for rows in (fitted, fitted & ambiguous)
        )
        if np.any(2 * n_lost > n_fitted):
            row = clashes[len(clashes) // 2]
            event = f"Event {keys['event_id'][row]} of observation {keys['obs_id'][row]}"
            raise _refusal(event, tel_id, files[source[original[row]]], files[source[row]])
    return (original != np.arange(len(keys))) & ~ambiguous, ambiguous


def _refusal(event: str, tel_id: int, first: str, second: str) -> ConfigurationError:
    clash = f"{event}, like many others, has different results for telescope {tel_id}"
    if first == second:
        return ConfigurationError(
            f"{clash} within {first}. If that is merged, pass its parts, each run once and with "
            "its own obs_id. Otherwise give each event its own event_id."
        )
    return ConfigurationError(
        f"{clash} in {first} and {second}. If one run was processed twice, leave one out. "
        "If they are different runs, give each its own obs_id."
    )
