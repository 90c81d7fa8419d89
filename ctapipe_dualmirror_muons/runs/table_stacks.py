"""Stacks straight from the image or waveform tables of a ctapipe file."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from ctapipe.io import DataLevel, HDF5EventSource, HDF5MonitoringSource

from ..engine.image_fitter import ImageFitter
from ..engine.stack import Stack, joined, new_events
from ..io.event import LAST_CALIBRATION_TYPE, MONITORS_IMAGES, state_of, stored_readout
from ..io.paths import IMAGES, R1_WAVEFORMS
from ..io.source import damaged, reading
from ..status import MuonStatus
from .chunks import Floats
from .event_rows import EventRows, in_parts
from .events import EventReader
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
    is_monitored = MONITORS_IMAGES or reader.reads_waveforms
    monitoring = MonitoringSteps(reader.monitoring_sources if is_monitored else [])
    with reading(reader.source.input_url):
        own_tables = {fitter.tel_id: _Table(triggers, fitter, peak_times) for fitter in fitters}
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
            table.warn_of_extra_rows()


def _events(block: Block, own: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    events, tel_events = new_events(block.row[own]), block.tel_events[own]
    events["obs_id"], events["event_id"] = tel_events["obs_id"], tel_events["event_id"]
    events["mjd"] = mjd
    for rows in (block.events[block.event_index[own]], tel_events):
        if "event_type" in rows.dtype.names:
            is_calibration = rows["event_type"] <= LAST_CALIBRATION_TYPE
            events["status"][is_calibration] = MuonStatus.CALIBRATION_EVENT
    return events


class _Table:
    """One telescope's table of waveforms or images. Without a usable one, its events have none."""

    def __init__(self, triggers: Triggers, fitter: ImageFitter, timed: bool) -> None:
        self._triggers, self._fitter, self._timed, self._n_missing = triggers, fitter, timed, 0
        table = triggers.table(R1_WAVEFORMS if fitter.reads_waveforms else IMAGES, fitter.tel_id)
        columns = {} if table is None else table.coldtypes
        self._floats = {
            name: Floats(table, name)
            for name in columns.keys() & {"waveform", "image", "peak_time"}
            if name == "waveform" or fitter.model.is_image(np.empty(columns[name].shape))
        }
        is_usable = self._floats.keys() & {"waveform", "image"}
        self._rows = EventRows(table, triggers.by_id) if is_usable else None
        self._size = _PIXELS_IN_A_STACK // fitter.model.n_pixels
        if "waveform" in columns:
            self._size = _SAMPLES_IN_A_STACK // math.prod(columns["waveform"].shape)

    def parts(self, places: np.ndarray) -> list[np.ndarray]:
        """The indices of ``places`` in each stack."""
        return in_parts(places, self._size, self._rows.chunks.chunk_rows if self._rows else 1)

    def fetch(
        self, events: np.ndarray, triggers: np.ndarray, cameras: list, index: np.ndarray
    ) -> Callable[[], Stack]:
        """The last two are those of `MonitoringSteps.at`."""
        if self._rows is None:
            self._fitter.mark_as_empty(events)
            return partial(self._images, events, events, cameras, index)
        rows = self._rows.find(triggers, events["row"])
        if n_missing := int(np.count_nonzero(rows < 0)):
            self._n_missing += n_missing
            self._fitter.warn(
                "Some telescopes have triggered but sent no data, as when a camera is busy. Their "
                "muon rows have the status NO_IMAGE."
            )
        is_lost = (events["status"] == MuonStatus.VALID) & ((rows < 0) | (index < 0))
        events["status"][is_lost] = MuonStatus.NO_IMAGE
        return partial(self._stack, events, self._rows.fetch(triggers, rows), cameras, index)

    def warn_of_extra_rows(self) -> None:
        n_found = self._triggers.n_seen[self._triggers.names[self._fitter.tel_id]] - self._n_missing
        if self._rows is not None and self._rows.table.nrows > n_found:
            self._fitter.warn("Some images or waveforms have no trigger, and are left out.")

    def _stack(self, events: np.ndarray, decode: Callable, cameras: list, index: Any) -> Stack:
        try:
            rows = decode()
        except OSError as error:
            raise damaged(self._triggers.path, error) from None
        if "waveform" not in self._floats:
            return self._images(events, rows, cameras, index)
        fitter, singles = self._fitter, []
        n_channels = fitter.model.telescope.camera.readout.n_channels
        for k, row in enumerate(rows):
            raw = stored_readout(row, self._floats["waveform"](row["waveform"]), n_channels)
            ids, camera = events[k : k + 1], cameras[index[k]]
            singles.append(fitter.waveform_stack(ids, raw, camera, self._timed))
        return joined(singles)

    def _images(self, events: np.ndarray, rows: np.ndarray, cameras: list, index: Any) -> Stack:
        images = self._pixels(rows, "image")
        images[events["status"] != MuonStatus.VALID] = 0
        states = [state_of([], camera, images.shape[1]) for camera in cameras]
        noise, broken = states[0].noise, states[0].broken
        if len(states) > 1:
            none = np.zeros(images.shape[1], bool)
            noise = np.array([none if s.noise is None else s.noise for s in states])[index]
            broken = np.array([none if s.broken is None else s.broken for s in states])[index]
        frames = self._fitter.frames(images, noise, broken)
        times = self._pixels(rows, "peak_time") if self._timed else None
        return Stack(self._fitter.tel_id, events, frames, times)

    def _pixels(self, rows: np.ndarray, name: str) -> np.ndarray:
        if name not in self._floats or self._rows is None:
            return np.full((len(rows), self._fitter.model.n_pixels), np.nan, np.float32)
        return self._floats[name](rows[name]).reshape(len(rows), -1)
