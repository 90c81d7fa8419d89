"""Which rows of a ctapipe file's tables belong to which event, from its trigger tables."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tables
from astropy.time import Time
from ctapipe.instrument import SubarrayDescription

from ..io.hdf5 import transforms
from ..io.paths import ARRAY_TRIGGERS, IMAGES, TEL_TRIGGERS, tel_name
from ..io.rows import as_type
from .chunks import ChunkReader
from .event_rows import EventRows

_BLOCK = 2**14


class Block(NamedTuple):
    """Consecutive array events, and their telescope events."""

    #: The row of the first array event.
    start: int
    #: The rows of the two trigger tables.
    events: np.ndarray
    tel_events: np.ndarray
    #: For each telescope event: its index in ``events``, its place among its telescope's events,
    #: and whether it passes the filters.
    event_index: np.ndarray
    row: np.ndarray
    wanted: np.ndarray

    def of(self, tel_id: int) -> np.ndarray:
        """The indices of a telescope's wanted events."""
        return np.flatnonzero(self.wanted & (self.tel_events["tel_id"] == tel_id))

    def only(self, rows: Mapping[int, np.ndarray]) -> "Block":
        """With only these of each telescope's events wanted, by their places."""
        wanted = np.zeros_like(self.wanted)
        for tel_id, own_rows in rows.items():
            own = self.of(tel_id)
            wanted[own] = np.isin(self.row[own], own_rows)
        return self._replace(wanted=wanted)


class Triggers:
    """Goes through a file's array events, and the telescopes that each of them lists.

    The filters are those of ``EventSource`` and ``EventTypeFilter``. `EventRows` has ``by_id``.
    """

    def __init__(
        self,
        file: tables.File,
        tel_ids: Collection[int],
        max_events: int | None = None,
        allowed_types: Collection[Enum] | None = None,
        by_id: bool = False,
    ) -> None:
        self.file, self.path, self.by_id = file, Path(file.filename), by_id
        #: With all the file's telescopes.
        self.subarray = SubarrayDescription.from_hdf(file, "EQUIVALENT")
        self._tel_ids, self._max_events = list(tel_ids), max_events
        self._types = None if allowed_types is None else [kind.value for kind in allowed_types]
        #: By the name of a telescope's tables, its events in the latest pass.
        self.n_seen: Counter[str] = Counter()
        #: By tel_id, the name of its tables. Old files have one for all telescopes of a type.
        self.names = {
            int(tel_id): str(tel) if f"{IMAGES}/{tel}" in file else tel_name(tel_id)
            for tel_id, tel in self.subarray.tel.items()
        }

    def table(self, group: str, tel_id: int) -> tables.Table | None:
        path = f"{group}/{self.names[tel_id]}"
        return self.file.get_node(path) if path in self.file else None

    def times(self, events: np.ndarray) -> Time:
        """Those of some rows of `Block.events`."""
        return transforms(self.file.get_node(ARRAY_TRIGGERS))["time"].inverse(events["time"])

    def __iter__(self) -> Iterator[Block]:
        if ARRAY_TRIGGERS not in self.file:
            return
        if TEL_TRIGGERS not in self.file:
            raise OSError(f"it has no {TEL_TRIGGERS}")
        array = ChunkReader(self.file.get_node(ARRAY_TRIGGERS))
        tels = EventRows(self.file.get_node(TEL_TRIGGERS), self.by_id)
        n_rows, tel_start, n_counted = int(array.table.nrows), 0, 0
        next_rows: Counter[str] = Counter()
        self.n_seen = next_rows
        for start in range(0, n_rows, _BLOCK):
            events = array.read(start, min(start + _BLOCK, n_rows))
            index, tel_events = self._tel_events(events, tels, tel_start)
            tel_start += len(index)

            wanted = np.isin(tel_events["tel_id"], self._tel_ids)
            # An event without an allowed telescope does not count towards max_events.
            counts = n_counted + np.cumsum(np.bincount(index[wanted], minlength=len(events)) > 0)
            n_counted = int(counts[-1])
            if self._max_events:
                wanted &= counts[index] <= self._max_events
            if self._types is not None:
                wanted &= np.isin(events["event_type"], self._types)[index]
            rows = self._rows(tel_events["tel_id"], next_rows)
            yield Block(start, events, tel_events, index, rows, wanted)
            if self._max_events and n_counted >= self._max_events:
                return

    def _tel_events(
        self, events: np.ndarray, tels: EventRows, start: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each one's index in ``events``, and its row. The array event stands in for a lost row."""
        index, column = np.nonzero(events["tels_with_trigger"])
        listed, places = events[index], start + np.arange(len(index))
        # By their places an event's telescopes come in any order, and so need no ids.
        if self.by_id:
            listed = as_type(listed, tels.table.dtype)
            listed["tel_id"] = self.subarray.tel_ids[column]
        return index, tels.fetch(listed, tels.find(listed, places))()

    def _rows(self, tel_ids: np.ndarray, next_rows: Counter[str]) -> np.ndarray:
        rows = np.empty(len(tel_ids), int)
        for name in set(self.names.values()):
            own = np.isin(tel_ids, [i for i, other in self.names.items() if other == name])
            n_own = int(np.count_nonzero(own))
            rows[own] = next_rows[name] + np.arange(n_own)
            next_rows[name] += n_own
        return rows
