"""The rows that belong to given events, in any table of a ctapipe file."""

from collections.abc import Callable, Iterator

import numpy as np
import tables
from numpy.lib.recfunctions import repack_fields

from ..io.hdf5 import CHUNK_BYTES
from ..io.rows import TEL_EVENT_IDS, EventIndex, as_type
from .chunks import ChunkReader


class OutOfStepError(Exception):
    """A table's rows are not those of the triggers, one for one. Try again with ``by_id``."""


class EventRows:
    """Every row that it gives agrees with all the ids that its event has.

    Rows are first looked for at their ``places`` in the order of the triggers, as ctapipe writes
    them. ``by_id`` finds them anywhere, which costs one more pass over the table.
    """

    def __init__(self, table: tables.Table, by_id: bool) -> None:
        self.table, self.chunks = table, ChunkReader(table)
        self._ids = [name for name in TEL_EVENT_IDS if name in table.colnames]
        self._name, self._index = table._v_pathname, None
        if by_id:
            parts = [repack_fields(rows[self._ids]) for rows in self.chunks.whole()]
            self._index = EventIndex(np.concatenate(parts or [table[:0]]), self._ids)

    def find(self, events: np.ndarray, places: np.ndarray) -> np.ndarray:
        """As `EventIndex.find`."""
        if self._index is not None:
            return self._index.find(events, places)
        if (places >= self.table.nrows).any():
            raise OutOfStepError(self._name)
        return places

    def fetch(self, events: np.ndarray, rows: np.ndarray) -> Callable[[], np.ndarray]:
        """As `ChunkReader.fetch`, for the rows that `find` gave. A missing one is blank."""
        decode, dtype = self.chunks.fetch(rows[rows >= 0]), self.table.dtype
        ids = set(self._ids).intersection(events.dtype.names or ())

        def complete() -> np.ndarray:
            found = decode()
            if len(found) < len(rows):
                stored, found = found, as_type(events, dtype)
                found[rows >= 0] = stored
            if any((found[id_].astype("i8") != events[id_].astype("i8")).any() for id_ in ids):
                raise OutOfStepError(self._name)
            return found

        return complete

    def take(self, events: np.ndarray, places: np.ndarray) -> Iterator[np.ndarray]:
        """The events' rows, a few megabytes at a time."""
        rows = self.find(events, places)
        for part in in_parts(
            places, CHUNK_BYTES // int(self.table.rowsize), self.chunks.chunk_rows
        ):
            yield self.fetch(events[part], rows[part])()


def in_parts(places: np.ndarray, size: int, chunk_rows: int) -> list[np.ndarray]:
    """The indices of ``places``, in parts that span about ``size`` rows and share no chunk."""
    size = chunk_rows * max(1, size // chunk_rows)
    parts = np.split(np.arange(len(places)), 1 + np.flatnonzero(np.diff(places // size)))
    return parts if len(places) else []
