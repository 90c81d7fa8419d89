"""Stacks straight from the image or waveform tables of a ctapipe file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import tables
from ctapipe.io import DataLevel, HDF5EventSource, HDF5MonitoringSource

from ..engine.image_fitter import ImageFitter
from ..engine.stack import Stack, joined, new_events
from ..io.event import LAST_CALIBRATION_TYPE, MONITORS_IMAGES, state_of, stored_readout
from ..io.paths import IMAGES, R1_WAVEFORMS
from ..status import MuonStatus
from .chunks import Floats
from .event_rows import EventRows
from .events import EventReader, damaged, reading
from .monitoring import MonitoringSteps
from .triggers import Block, Triggers

#: Enough that Python's share is small, and few enough for the processor's cache.
_PIXELS_IN_A_STACK, _SAMPLES_IN_A_STACK = 2**19, 2**21


def usable_triggers(reader: EventReader) -> Triggers | None:
    """The input's trigger tables, if its tables hold all that the events would give."""
    source, trigger = reader.source, reader.software_trigger
    if (
        type(source) is not HDF5EventSource
        # ctapipe's image needs its calibrator, or the pixels' flags that come with the waveforms.
        or (DataLevel.R1 in source.datalevels and not reader.reads_waveforms)
        or any([reader.image_processor, reader.waveform_modifier])
        or any(type(other) is not HDF5MonitoringSource for other in reader.monitoring_sources)
        or trigger.min_telescopes > 1
        or any(trigger.min_telescopes_of_type.tel[i] > 1 for i in source.subarray.tel)
        or getattr(trigger, "allowed_telescope_event_types", None) is not None
    ):
        return None
    types = reader.event_type_filter.allowed_types
    return Triggers(source.file_, source.subarray.tel_ids.tolist(), source.max_events, types)


def table_stacks(
    reader: EventReader, triggers: Triggers, fitters: list[ImageFitter], peak_times: bool
) -> Iterator[Callable[[], Stack]]:
    """Fetch the stored chunks. The callables decompress them."""
    kind = _Waveforms if reader.reads_waveforms else _Images
    is_monitored = MONITORS_IMAGES or reader.reads_waveforms
    monitoring = MonitoringSteps(reader.monitoring_sources if is_monitored else [])
    with reading(reader.source.input_url):
        own_tables = {fitter.tel_id: kind(triggers, fitter, peak_times) for fitter in fitters}
        for block in triggers:
            times = triggers.times(block.events)
            mjd = times.tai.mjd
            for tel_id, table in own_tables.items():
                own = block.of(tel_id)
                index = block.event_index[own]
                events = _events(block, own, mjd[index])
                for part in table.parts(events["row"]):
                    cameras, which = monitoring.at(tel_id, times[index[part]])
                    reader.coverage.update((which >= 0).tolist())
                    yield table.fetch(events[part], block.tel_events[own[part]], cameras, which)
    if not reader.source.max_events:
        for table in own_tables.values():
            table.warn_of_extra_rows(triggers)


def _events(block: Block, own: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    events, tel_events = new_events(block.row[own]), block.tel_events[own]
    events["obs_id"], events["event_id"] = tel_events["obs_id"], tel_events["event_id"]
    events["mjd"] = mjd
    for rows in (block.events[block.event_index[own]], tel_events):
        if "event_type" in rows.dtype.names:
            is_calibration = rows["event_type"] <= LAST_CALIBRATION_TYPE
            events["status"][is_calibration] = MuonStatus.CALIBRATION_EVENT
    return events


class _Table(ABC):
    """One telescope's table in ``group``."""

    group: str
    rows_in_a_stack: int

    def __init__(self, triggers: Triggers, fitter: ImageFitter, peak_times: bool) -> None:
        self._path, self._fitter, self._peak_times = triggers.file.filename, fitter, peak_times
        self._rows, self._n_missing = None, 0
        if (table := triggers.table(self.group, fitter.tel_id)) is not None:
            self._rows = EventRows(table, triggers.by_id)
            self._set_up(table)

    def parts(self, places: np.ndarray) -> list[np.ndarray]:
        """The indices of ``places`` in each stack."""
        if self._rows is None:
            return list(np.arange(len(places))[:, None])
        return self._rows.parts(places, self.rows_in_a_stack)

    def fetch(
        self, events: np.ndarray, triggers: np.ndarray, cameras: list, index: np.ndarray
    ) -> Callable[[], Stack]:
        """The last two are those of `MonitoringSteps.at`."""
        if self._rows is None:
            return partial(self._fitter.without_data, events, self._peak_times)
        rows = self._rows.find(triggers, events["row"])
        if n_missing := int(np.count_nonzero(rows < 0)):
            self._n_missing += n_missing
            self._fitter.warn(
                "Some telescopes have triggered but sent no data, as when a camera is busy. Their "
                "muon rows have the status NO_IMAGE."
            )
        is_lost = (events["status"] == MuonStatus.VALID) & ((rows < 0) | (index < 0))
        events["status"][is_lost] = MuonStatus.NO_IMAGE
        decode = self._rows.fetch(triggers, rows)
        return lambda: self._stack(events, self._decoded(decode), cameras, index)

    def warn_of_extra_rows(self, triggers: Triggers) -> None:
        n_found = triggers.n_seen[triggers.names[self._fitter.tel_id]] - self._n_missing
        if self._rows is not None and self._rows.table.nrows > n_found:
            self._fitter.warn("Some images or waveforms have no trigger, and are left out.")

    def _decoded(self, decode: Callable[[], np.ndarray]) -> np.ndarray:
        try:
            return decode()
        except OSError as error:
            raise damaged(self._path, error) from None

    @abstractmethod
    def _set_up(self, table: tables.Table) -> None: ...

    @abstractmethod
    def _stack(self, events: np.ndarray, rows: np.ndarray, cameras: list, index: Any) -> Stack: ...


class _Waveforms(_Table):
    group = R1_WAVEFORMS

    def _set_up(self, table: tables.Table) -> None:
        is_plain = table.coldtypes["waveform"].base.kind == "f"
        self._floats: Any = np.asarray if is_plain else Floats(table, "waveform")
        self.rows_in_a_stack = _SAMPLES_IN_A_STACK // int(
            np.prod(table.coldtypes["waveform"].shape)
        )

    def _stack(self, events: np.ndarray, rows: np.ndarray, cameras: list, index: Any) -> Stack:
        fitter, singles = self._fitter, []
        n_channels = fitter.model.telescope.camera.readout.n_channels
        for k, row in enumerate(rows):
            raw = stored_readout(row, self._floats(row["waveform"]), n_channels)
            ids = events[k : k + 1]
            singles.append(fitter.waveform_stack(ids, raw, cameras[index[k]], self._peak_times))
        return joined(singles)


class _Images(_Table):
    group = IMAGES

    def _set_up(self, table: tables.Table) -> None:
        model = self._fitter.model
        self.rows_in_a_stack = _PIXELS_IN_A_STACK // model.n_pixels
        self._columns = {
            name: Floats(table, name)
            for name in (["image", "peak_time"] if self._peak_times else ["image"])
            if name in table.colnames and model.is_image(np.empty(table.coldtypes[name].shape))
        }
        if "image" not in self._columns:
            self._fitter.warn(
                f"{table._v_pathname} has not one number for each pixel, as with two gain "
                "channels. Its muon rows are invalid, with the status NO_IMAGE."
            )

    def _stack(self, events: np.ndarray, rows: np.ndarray, cameras: list, index: Any) -> Stack:
        if "image" not in self._columns:
            events["status"][events["status"] == MuonStatus.VALID] = MuonStatus.NO_IMAGE
        images = self._pixels(rows, "image")
        images[events["status"] != MuonStatus.VALID] = 0
        states = [state_of([], camera, images.shape[1]) for camera in cameras]
        noise, broken = states[0].noise, states[0].broken
        if len(states) > 1:
            none = np.zeros(images.shape[1], bool)
            noise = np.array([none if s.noise is None else s.noise for s in states])[index]
            broken = np.array([none if s.broken is None else s.broken for s in states])[index]
        frames = self._fitter.frames(images, noise, broken)
        assert frames is not None
        times = self._pixels(rows, "peak_time") if self._peak_times else None
        return Stack(self._fitter.tel_id, events, frames, times)

    def _pixels(self, rows: np.ndarray, name: str) -> np.ndarray:
        if name not in self._columns:
            return np.full((len(rows), self._fitter.model.n_pixels), np.nan, np.float32)
        return self._columns[name](rows[name]).reshape(len(rows), -1)
