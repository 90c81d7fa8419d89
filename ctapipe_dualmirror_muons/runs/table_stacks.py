"""Stacks straight from the image tables of a DL1 file."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import tables
from ctapipe.io import DataLevel, HDF5EventSource, HDF5MonitoringSource

from ..engine.image_fitter import ImageFitter
from ..engine.stack import Stack, new_events
from ..io.event import LAST_CALIBRATION_TYPE, MONITORS_IMAGES
from ..io.paths import IMAGES
from ..status import MuonStatus
from .chunks import ChunkReader, Floats
from .events import EventReader, damaged, reading
from .monitoring import MonitoringSteps
from .triggers import Block, Triggers, check_ids

#: Enough that Python's share is small, and few enough for the processor's cache.
_PIXELS_IN_A_STACK = 2**19


def usable_triggers(reader: EventReader) -> Triggers | None:
    """The input's trigger tables, if its image tables hold all that the events would give."""
    source, trigger = reader.source, reader.software_trigger
    if (
        type(source) is not HDF5EventSource
        # Waveforms come with the pixels' flags.
        or DataLevel.R1 in source.datalevels
        or any([reader.calibrator, reader.image_processor, reader.waveform_modifier])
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
    monitoring = MonitoringSteps(reader.monitoring_sources if MONITORS_IMAGES else [])
    images: dict[int, _Images] = {}
    with reading(reader.source.input_url):
        for block in triggers:
            times = triggers.times(block.events)
            mjd = times.tai.mjd
            for fitter in fitters:
                if not len(own := block.of(fitter.tel_id)):
                    continue
                if fitter.tel_id not in images:
                    images[fitter.tel_id] = _Images(triggers, fitter, peak_times)
                table, index = images[fitter.tel_id], block.event_index[own]
                events = _events(block, own, mjd[index])
                for part in table.parts(events["row"]):
                    state = monitoring.at(fitter.tel_id, fitter.model.n_pixels, times[index[part]])
                    yield table.fetch(events[part], *state)


def _events(block: Block, own: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    events, tel_events = new_events(block.row[own]), block.tel_events[own]
    events["obs_id"], events["event_id"] = tel_events["obs_id"], tel_events["event_id"]
    events["mjd"] = mjd
    for rows in (block.events[block.event_index[own]], tel_events):
        if "event_type" in rows.dtype.names:
            is_calibration = rows["event_type"] <= LAST_CALIBRATION_TYPE
            events["status"][is_calibration] = MuonStatus.CALIBRATION_EVENT
    return events


class _Images:
    """One telescope's image table."""

    def __init__(self, triggers: Triggers, fitter: ImageFitter, peak_times: bool) -> None:
        if (table := triggers.table(IMAGES, fitter.tel_id)) is None:
            raise OSError(f"telescope {fitter.tel_id} has triggers, but no table in {IMAGES}")
        self._path, self._name = triggers.file.filename, table._v_pathname
        self._fitter, self._peak_times = fitter, peak_times
        self._chunks = ChunkReader(table)
        self._columns = {
            name: Floats(table, name)
            for name in (["image", "peak_time"] if peak_times else ["image"])
            if self._has_pixels(table, name)
        }
        if "image" not in self._columns:
            fitter.warn(
                f"{self._name} has not one number for each pixel, as with two gain channels. "
                "Its muon rows are invalid, with the status NO_IMAGE."
            )

    def _has_pixels(self, table: tables.Table, name: str) -> bool:
        return name in table.colnames and self._fitter.model.is_image(
            np.empty(table.coldtypes[name].shape)
        )

    def parts(self, rows: np.ndarray) -> list[np.ndarray]:
        """The indices of ``rows`` in stacks that share no chunk."""
        chunk = self._chunks.chunk_rows
        size = chunk * max(1, _PIXELS_IN_A_STACK // (self._fitter.model.n_pixels * chunk))
        return np.split(np.arange(len(rows)), 1 + np.flatnonzero(np.diff(rows // size)))

    def fetch(
        self, events: np.ndarray, noise: np.ndarray | None, broken: np.ndarray | None
    ) -> Callable[[], Stack]:
        decode = self._chunks.fetch(int(events["row"][0]), int(events["row"][-1]) + 1)
        return partial(self._stack, events, decode, noise, broken)

    def _stack(
        self,
        events: np.ndarray,
        decode: Callable[[], np.ndarray],
        noise: np.ndarray | None,
        broken: np.ndarray | None,
    ) -> Stack:
        try:
            rows = decode()
            if len(rows) > len(events):
                rows = rows[events["row"] - events["row"][0]]
            check_ids(rows, events, self._name)
        except OSError as error:
            raise damaged(self._path, error) from None
        if "image" not in self._columns:
            events["status"][events["status"] == MuonStatus.VALID] = MuonStatus.NO_IMAGE
        images = self._pixels(rows, "image")
        images[events["status"] != MuonStatus.VALID] = 0
        frames = self._fitter.frames(images, noise, broken)
        assert frames is not None
        times = self._pixels(rows, "peak_time") if self._peak_times else None
        return Stack(self._fitter.tel_id, events, frames, times)

    def _pixels(self, rows: np.ndarray, name: str) -> np.ndarray:
        if name not in self._columns:
            return np.full((len(rows), self._fitter.model.n_pixels), np.nan, np.float32)
        return self._columns[name](rows[name]).reshape(len(rows), -1)
