"""Rows of ctapipe's tables as structured arrays: find them by id, and fill in what they lack."""

from collections.abc import Sequence
from typing import Any

import numpy as np

EVENT_IDS = ("obs_id", "event_id")
TEL_EVENT_IDS = (*EVENT_IDS, "tel_id")


class EventIndex:
    """Of some rows, in any order. They and the events are structured arrays or tables."""

    def __init__(self, rows: Any, ids: Sequence[str] = EVENT_IDS) -> None:
        self._ids = ids
        self._sorted = np.sort(self._keys(rows, np.arange(len(rows))))

    def find(self, events: Any, places: np.ndarray | int = 0) -> np.ndarray:
        """Each event's row, or -1 if it has none. Of several, that nearest to its place."""
        if not (len(self._sorted) and len(events)):
            return np.full(len(events), -1)
        keys = self._keys(events, np.broadcast_to(places, len(events)))
        sides = (np.searchsorted(self._sorted, keys) + np.c_[-1:1]).clip(0, len(self._sorted) - 1)
        found, wanted = (a.view(">i8").reshape(*a.shape, -1) for a in (self._sorted[sides], keys))
        is_same = (found[..., :-1] == wanted[:, :-1]).all(axis=-1)
        distance = np.where(is_same, abs(found[..., -1] - places), np.inf)
        nearest = found[distance.argmin(axis=0), np.arange(len(keys)), -1]
        return np.where(is_same.any(axis=0), nearest, -1)

    def _keys(self, events: Any, places: np.ndarray) -> np.ndarray:
        """As strings of big-endian numbers, which numpy sorts and searches quickly."""
        columns = np.stack([*(np.asarray(events[id_], "i8") for id_ in self._ids), places], axis=1)
        return columns.astype(">i8").view(f"S{8 * columns.shape[1]}")[:, 0]


def column_or(rows: np.ndarray, name: str, default: float) -> np.ndarray:
    """A column that the files of earlier versions may lack."""
    return rows[name] if name in (rows.dtype.names or ()) else np.full(len(rows), default)


def as_type(rows: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Rows of this type, with what the given ones have of its columns, and else NaN or 0."""
    result = np.zeros(len(rows), dtype)
    for name in dtype.names or ():
        if name in (rows.dtype.names or ()) and rows[name].shape == result[name].shape:
            result[name] = rows[name]
        elif dtype[name].base.kind == "f":
            result[name] = np.nan
    return result
