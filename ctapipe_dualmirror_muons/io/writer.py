"""ctapipe's writer, for results that arrive a stack at a time."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import tables
from ctapipe.containers import (
    ArrayEventContainer,
    DL1CameraContainer,
    MuonTelescopeContainer,
    TelEventIndexContainer,
)
from ctapipe.io import DataWriter, EventSource
from ctapipe.io.datawriter import write_reference_metadata_headers
from traitlets import default

from .containers import telescope_container
from .event import recorded_telescopes
from .hdf5 import transforms
from .paths import IMAGES, MUONS, TEL_TRIGGERS, tel_path
from .run_record import OWN_CHARGES


class RunWriter(DataWriter):
    """Writes a source's header at once. Calling it adds an event's triggers and truth.

    Of ``DataWriter``'s settings, those of metadata, compression and image types apply.
    """

    write_dl1_images: Any

    def __init__(self, source: EventSource, path: Path, images: bool, **kwargs: Any) -> None:
        levels = ["r0_waveforms", "r1_waveforms", "dl1_parameters", "dl2"]
        kwargs |= {f"write_{level}": False for level in levels}
        super().__init__(
            source, output_path=path, write_dl1_images=images, write_muon_parameters=True, **kwargs
        )
        self.file: tables.File = self._writer.h5file
        #: By tel_id, the muon table and a row of its defaults.
        self._muons: dict[int, tuple[tables.Table, np.ndarray]] = {}

    @default("compression_level")
    def _default_compression_level(self) -> int:
        # Most rows are nearly empty. ctapipe's level would add a tenth to the time of their run.
        return 5 if self.write_dl1_images else 1

    def __call__(self, event: ArrayEventContainer) -> None:
        # Those that the input brought along.
        event.muon.tel.clear()
        for tel_id in recorded_telescopes(event):
            # ctapipe writes a telescope's truth only beside its entry for an image.
            event.dl1.tel.setdefault(tel_id, DL1CameraContainer())
        # The images follow once it is known which of them hold a ring.
        with_images, self.write_dl1_images = self.write_dl1_images, False
        super().__call__(event)
        self.write_dl1_images = with_images

    def write_only(self, tel_ids: Collection[int], event: ArrayEventContainer) -> None:
        """Write the events of these telescopes, with their true images."""
        tel_ids = sorted(set(recorded_telescopes(event)) & set(tel_ids))
        parts = [event.trigger, event.r1, event.dl0, event.dl1, event.simulation]
        for part in (part for part in parts if part is not None):
            own = {tel_id: part.tel[tel_id] for tel_id in tel_ids}
            part.tel.clear()
            part.tel.update(own)
        event.trigger.tels_with_trigger = np.array(tel_ids, int)
        if tel_ids:
            self(event)

    def write_image(
        self, tel_id: int, ids: np.void, image: np.ndarray, times: np.ndarray, is_own: bool
    ) -> None:
        """``is_own`` marks the fit's own charges. The triggers must have been written."""
        dl1 = DL1CameraContainer(image=image, peak_time=times, is_valid=True, prefix="")
        dl1.meta.update({OWN_CHARGES: True} if is_own else {})
        index = self._index(obs_id=ids["obs_id"], event_id=ids["event_id"], tel_id=tel_id)
        self._writer.write(tel_path(IMAGES, tel_id).lstrip("/"), [index, dl1])

    def blank_pixels(self, tel_id: int, first: int, pixels: np.ndarray) -> None:
        """Make these ``pixels`` [image, pixel] NaN, in the stored images from row ``first`` on."""
        if not pixels.any():
            return
        (table := self.file.get_node(tel_path(IMAGES, tel_id))).flush()
        transform = transforms(table).get("image", np.asarray)
        rows, blank = table.read(first, first + len(pixels)), transform(np.array([np.nan]))
        if blank.dtype.kind == rows["image"].dtype.kind:
            rows["image"][pixels.reshape(rows["image"].shape)] = blank
            table.modify_rows(first, first + len(rows), rows=rows)

    def _index(self, **ids: int) -> TelEventIndexContainer:
        """ctapipe gives the ids whatever type the source has."""
        types = self.file.get_node(TEL_TRIGGERS).coldtypes
        values = {name: np.array(value).astype(types[name])[()] for name, value in ids.items()}
        return TelEventIndexContainer(**values)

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

    def write_muons(
        self, tel_id: int, events: np.ndarray, rows: np.ndarray | None = None, meta: Any = None
    ) -> None:
        """Add the events' rows, or else ctapipe's empty ones. The triggers must be written."""
        if tel_id not in self._muons:
            # ctapipe makes the table with its first row.
            blank = MuonTelescopeContainer() if rows is None else telescope_container({}, meta)
            index, path = self._index(obs_id=0, event_id=0, tel_id=tel_id), tel_path(MUONS, tel_id)
            self._writer.write(
                path.lstrip("/"), [index, blank.ring, blank.parameters, blank.efficiency]
            )
            (table := self.file.get_node(path)).flush()
            self._muons[tel_id] = table, table.read()
            table.truncate(0)
        table, defaults = self._muons[tel_id]
        added = np.repeat(defaults, len(events))
        added["obs_id"], added["event_id"] = events["obs_id"], events["event_id"]
        if rows is not None:
            added[list(rows.dtype.names or ())] = rows
        table.append(added)
