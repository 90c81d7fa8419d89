"""The rows that belong to given events, in any table of a ctapipe file."""

from collections.abc import Callable, Iterator

import numpy as np
import tables

from ..io.hdf5 import CHUNK_BYTES
from .chunks import ChunkReader


class OutOfStepError(Exception):
    """A table's rows are not those of the triggers, one for one. Try again with ``by_id``."""


class EventRows:
    """Every row that it gives has the ids of its event.

    Rows are first looked for at their ``places`` in the order of the triggers, as ctapipe writes
    them. ``by_id`` finds them anywhere, which costs one more pass over the table.
    """

    def __init__(self, table: tables.Table, by_id: bool) -> None:
        self.table, self.chunks = table, ChunkReader(table)
        self._ids = [name for name in ("obs_id", "event_id", "tel_id") if name in table.colnames]
        self._name, self._index = table._v_pathname, None
        if by_id:
            parts = [rows[self._ids].astype(self._key_type()) for rows in self.chunks.whole()]
            ids = np.concatenate([np.empty(0, self._key_type()), *parts])
            self._index = np.sort(self._keys(ids, np.arange(len(ids))))

    def find(self, events: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Each event's row, or -1 if it has none. Of several, that nearest to its place."""
        if self._index is None:
            if (places >= self.table.nrows).any():
                raise OutOfStepError(self._name)
            return places
        if not len(self._index):
            return np.full(len(events), -1)
        keys = self._keys(events, places)
        sides = (np.searchsorted(self._index, keys) + np.c_[-1:1]).clip(0, len(self._index) - 1)
        found, wanted = (a.view(">i8").reshape(*a.shape, -1) for a in (self._index[sides], keys))
        is_same = (found[..., :-1] == wanted[:, :-1]).all(axis=-1)
        distance = np.where(is_same, abs(found[..., -1] - places), np.inf)
        nearest = found[distance.argmin(axis=0), np.arange(len(keys)), -1]
        return np.where(is_same.any(axis=0), nearest, -1)

    def fetch(self, events: np.ndarray, rows: np.ndarray) -> Callable[[], np.ndarray]:
        """As `ChunkReader.fetch`, for the rows that `find` gave. A missing one is blank."""
        decode, dtype = self.chunks.fetch(rows[rows >= 0]), self.table.dtype

        def complete() -> np.ndarray:
            found = decode()
            if len(found) < len(rows):
                stored, found = found, blank_rows(events, dtype)
                found[rows >= 0] = stored
            if any(
                (found[id_].astype("i8") != events[id_].astype("i8")).any() for id_ in self._ids
            ):
                raise OutOfStepError(self._name)
            return found

        return complete

    def take(self, events: np.ndarray, places: np.ndarray) -> Iterator[np.ndarray]:
        """The events' rows, a few megabytes at a time."""
        rows = self.find(events, places)
        for part in self.parts(places, CHUNK_BYTES // int(self.table.rowsize)):
            yield self.fetch(events[part], rows[part])()

    def parts(self, places: np.ndarray, size: int) -> list[np.ndarray]:
        """The indices of ``places``, in parts that span about ``size`` rows and share no chunk."""
        size = self.chunks.chunk_rows * max(1, size // self.chunks.chunk_rows)
        parts = np.split(np.arange(len(places)), 1 + np.flatnonzero(np.diff(places // size)))
        return parts if len(places) else []

    def _key_type(self) -> np.dtype:
        return np.dtype([(name, "i8") for name in self._ids])

    def _keys(self, events: np.ndarray, places: np.ndarray) -> np.ndarray:
        """As strings of big-endian numbers, which numpy sorts and searches quickly."""
        columns = np.stack([*(events[name].astype("i8") for name in self._ids), places], axis=1)
        return columns.astype(">i8").view(f"S{8 * columns.shape[1]}")[:, 0]


def blank_rows(events: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Rows with what the events have of their columns, and else NaN or 0."""
    rows = np.zeros(len(events), dtype)
    for name in dtype.names or ():
        if name in (events.dtype.names or ()) and events[name].shape == rows[name].shape:
            rows[name] = events[name]
        elif dtype[name].base.kind == "f":
            rows[name] = np.nan
    return rows
