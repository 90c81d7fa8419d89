"""ctapipe's writer, for results that arrive a stack at a time."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import tables
from ctapipe.containers import (
    ArrayEventContainer,
    MuonTelescopeContainer,
    TelEventIndexContainer,
)
from ctapipe.io import DataWriter, EventSource
from ctapipe.io.datawriter import write_reference_metadata_headers
from traitlets import default

from .event import pixel_state
from .paths import MUONS, TEL_TRIGGERS

_IDS = ["obs_id", "event_id", "tel_id"]


class RunWriter(DataWriter):
    """Writes a source's header at once. Calling it adds an event's triggers and truth.

    Of ``DataWriter``'s settings, those of metadata, compression and image types apply.
    """

    def __init__(self, source: EventSource, path: Path, images: bool, **kwargs: Any) -> None:
        levels = ["r0_waveforms", "r1_waveforms", "dl1_parameters", "dl2"]
        kwargs |= {f"write_{level}": False for level in levels}
        super().__init__(
            source, output_path=path, write_dl1_images=images, write_muon_parameters=True, **kwargs
        )
        self.file: tables.File = self._writer.h5file

    @default("compression_level")
    def _default_compression_level(self) -> int:
        # Most rows are nearly empty. ctapipe's level would add a tenth to the time of their run.
        return 5 if self.write_dl1_images else 1

    def __call__(self, event: ArrayEventContainer) -> None:
        # Those that the input brought along.
        event.muon.tel.clear()
        super().__call__(event)

    def write_images(self, tel_ids: Collection[int], event: ArrayEventContainer) -> None:
        """Write the events of these telescopes, each with a row in every table."""
        tel_ids = sorted(event.dl1.tel.keys() & set(tel_ids))
        parts = [event.trigger, event.dl1, *([event.simulation] if event.simulation else [])]
        for part in parts:
            own = {tel_id: part.tel[tel_id] for tel_id in tel_ids}
            part.tel.clear()
            part.tel.update(own)
        event.trigger.tels_with_trigger = np.array(tel_ids, int)
        for tel_id in tel_ids:
            dl1 = event.dl1.tel[tel_id]
            n_pixels = self._subarray.tel[tel_id].camera.geometry.n_pixels
            for name in ("image", "peak_time"):
                given = dl1[name] if np.size(dl1[name]) == n_pixels else np.full(n_pixels, np.nan)
                dl1[name] = np.ma.filled(np.ma.array(given, np.float32, copy=True), np.nan).ravel()
            # A DL1 file has no place for the pixels' flags.
            state = pixel_state(event, tel_id, n_pixels)
            for unusable in (state.broken, state.dropped):
                if unusable is not None:
                    dl1.image[unusable] = np.nan
            if event.simulation and event.simulation.tel[tel_id].true_image is None:
                # ctapipe cannot read a simulation's images without it.
                event.simulation.tel[tel_id].true_image = np.full(n_pixels, -1, np.int32)
        if tel_ids:
            self(event)

    def finish(self) -> None:
        """Unlike ``DataWriter``'s, it leaves the provenance to whoever gives the file its name."""
        source = self.event_source
        self.write_simulated_shower_distributions(source.simulated_shower_distributions)
        write_reference_metadata_headers(
            *(source.obs_ids, source.subarray, self._writer, source.is_simulation),
            *(self.datalevels, self.contact_info, self.instrument_info),
        )
        self._write_context_metadata_headers()
        self._writer.close()

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.finish()
        else:
            self._writer.close()

    def muon_table(self, tel_id: int, blank: MuonTelescopeContainer) -> "MuonTable":
        """An empty table, as ctapipe would make it. The triggers must have been written."""
        # ctapipe gives the ids whatever type the source has.
        types = self.file.get_node(TEL_TRIGGERS).coldtypes
        index = TelEventIndexContainer(**{name: types[name].type(tel_id) for name in _IDS})
        path = f"{MUONS}/{self.table_name(tel_id)}"
        self._writer.write(
            path.lstrip("/"), [index, blank.ring, blank.parameters, blank.efficiency]
        )
        return MuonTable(self.file.get_node(path))


class MuonTable:
    """Takes over a table whose only row holds the defaults."""

    def __init__(self, table: tables.Table) -> None:
        table.flush()
        self._table, self._default = table, table.read()
        table.truncate(0)

    def append(self, events: np.ndarray, rows: np.ndarray | None = None) -> None:
        """Add the events' ids, with their muon rows or else the defaults."""
        added = np.repeat(self._default, len(events))
        for name in ("obs_id", "event_id"):
            added[name] = events[name]
        if rows is not None:
            added[list(rows.dtype.names or ())] = rows
        self._table.append(added)
