"""From an input to a ctapipe file with its muon rows."""

from collections.abc import Callable, Collection
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import tables
from ctapipe.io import HDF5EventSource, write_table

from ..components.reconstructor import DualMirrorMuonReconstructor
from ..engine.run_fit import Fitted, RunFit
from ..io.coefficients import InputCoefficients, write_coefficients
from ..io.containers import STATUS
from ..io.event import Event
from ..io.paths import STATISTICS, TEL_TRIGGERS
from ..io.run_record import faults_table, left_out_table
from ..io.writer import RunWriter
from ..status import MuonStatus
from .chunks import ChunkReader
from .coefficients import coefficients_of
from .copying import copy_pointings, copying_events
from .events import EventReader
from .stacks import StackReader
from .triggers import Triggers

#: The rows that ``keep_rings`` keeps. With another geometry a ring may pass the cuts.
_RINGS = [MuonStatus.VALID, MuonStatus.FAILED_CUTS]

#: Gets the number of images in each finished stack.
Progress = Callable[[int], Any]


class MuonFile:
    """Fits a run, and writes a row for each telescope event, or the rings with their images."""

    def __init__(self, reader: EventReader, keep_rings: bool) -> None:
        self._reader, self._processor, self._keep_rings = reader, reader.processor(), keep_rings
        self.stacks = StackReader(reader, self._processor)
        #: Whether the rings' images are copied from the input's table, and not taken from the fit.
        self._copies_images = self.stacks.triggers is not None and not reader.reads_waveforms
        self.stacks.peak_times = keep_rings and not self._copies_images
        #: By tel_id, the number of events of each `MuonStatus`.
        self.counts: dict[int, np.ndarray] = {}

    def write(self, path: Path, n_jobs: int, progress: Progress) -> None:
        """Temporary files go beside ``path``, so give it a folder of its own."""
        self.stacks.minding_gaps(partial(self._write, path, n_jobs, progress))

    def _write(self, path: Path, n_jobs: int, progress: Progress) -> None:
        source = self._reader.source
        path.unlink(missing_ok=True)
        with (
            RunFit(self._processor.image_fitters(), n_jobs, path.parent) as run,
            RunWriter(source, path, self._keep_rings, parent=self._reader) as writer,
        ):
            if self._keep_rings:
                applied = coefficients_of(self._reader, self.stacks.triggers)
                self._fit_and_copy_rings(run, writer, applied, progress)
                write_coefficients(writer.file, applied.tables())
            else:
                self._fit_and_copy_all(run, writer, progress)
            if isinstance(source, HDF5EventSource):
                copy_pointings(source.file_, writer.file, source.subarray)
            self._write_muons(run, writer)
            self._write_records(run, writer.file)

    def _fit_and_copy_all(self, run: RunFit, writer: RunWriter, progress: Progress) -> None:
        if (triggers := self.stacks.triggers) is None:
            self.stacks.on_event = writer
            run.fit(self.stacks, progress)
            return
        # In turns with the reading, so that no core is idle during the copy.
        steps = zip_longest(
            self.stacks, copying_events(triggers, writer.file, self._reader.subarray)
        )
        run.fit((load for load, _ in steps if load is not None), progress)

    def _fit_and_copy_rings(
        self, run: RunFit, writer: RunWriter, applied: InputCoefficients, progress: Progress
    ) -> None:
        if (triggers := self.stacks.triggers) is not None:
            run.fit(self.stacks, progress)
            self._copy_rings(run, triggers, writer)
            return
        # All events, as which of them hold a ring is known only at the end.
        path = writer.output_path.with_suffix(".all-events")
        options = {"parent": self._reader, "compression_level": 1}
        with RunWriter(self._reader.source, path, images=True, **options) as scratch:

            def on_event(event: Event) -> None:
                applied.note_event(event)
                scratch.write_only(self._processor.tel_ids, event)

            self.stacks.on_event = on_event
            run.fit(self.stacks, progress)
        with tables.open_file(path) as file:
            self._copy_rings(run, Triggers(file, run.watches, by_id=True), writer)

    def _copy_rings(self, run: RunFit, triggers: Triggers, writer: RunWriter) -> None:
        subarray, rows = self._reader.subarray, run.ring_rows()
        for _ in copying_events(triggers, writer.file, subarray, rows, self._copies_images):
            pass
        copy_pointings(triggers.file, writer.file, subarray)

    def _write_muons(self, run: RunFit, writer: RunWriter) -> None:
        for fitted in run:
            tel_id, statuses = fitted.tel_id, fitted.rows[STATUS]
            counts = self.counts.setdefault(tel_id, np.zeros(len(MuonStatus), np.int64))
            kept = np.isin(statuses, _RINGS) if self._keep_rings else slice(None)
            if self._keep_rings and self._copies_images and run.watches[tel_id].n_passing():
                flagged = self._flagged(fitted)[sorted(fitted.fits.rings)]
                writer.blank_pixels(tel_id, int(counts[_RINGS].sum()), flagged)
            meta = self._processor.image_fitter(tel_id).model.meta
            writer.write_muons(tel_id, fitted.events[kept], fitted.rows[kept], meta)
            if self.stacks.peak_times:
                self._write_images(fitted, writer)
            counts += np.bincount(statuses, minlength=len(MuonStatus))
        _write_empty_muons(writer, self._reader.subarray.tel.keys() - run.watches.keys())

    def _write_images(self, fitted: Fitted, writer: RunWriter) -> None:
        stack, chosen = fitted.fits.stack, list(fitted.fits.rings)
        assert stack.peak_times is not None
        images = np.where(self._flagged(fitted), np.nan, stack.frames.images)
        for k in chosen:
            arrays = images[k], stack.peak_times[k]
            writer.write_image(stack.tel_id, stack.events[k], *arrays, stack.pulses is not None)

    def _flagged(self, fitted: Fitted) -> np.ndarray:
        """A DL1 file has no place for these flags. The user's own list is no part of the data."""
        frames = fitted.fits.stack.frames
        listed = self._processor.image_fitter(fitted.tel_id).broken
        flagged = frames.broken if listed is None else frames.broken & ~listed
        return np.broadcast_to(flagged, frames.images.shape)

    def _write_records(self, run: RunFit, file: tables.File) -> None:
        cuts = self._processor.quality_query.to_table(functions=True)
        records = [(f"{STATISTICS}/{DualMirrorMuonReconstructor.__name__}", cuts)]
        records += self._processor.finish_pulses()
        for tel_id, watch in run.watches.items():
            if watch.by_fault():
                pixel_ids = self._processor.image_fitter(tel_id).pixel_ids
                records.append(faults_table(tel_id, pixel_ids, watch.by_fault(complete=True)))
            if (counts := self._left_out(tel_id)).any():
                records.append(left_out_table(tel_id, counts))
        for path, table in records:
            write_table(table, file, path)

    def _left_out(self, tel_id: int) -> np.ndarray:
        counts = np.zeros(len(MuonStatus), np.int64)
        if self._keep_rings and tel_id in self.counts:
            counts += self.counts[tel_id]
            counts[_RINGS] = 0
        # The input's counts are those of its whole run.
        if not self._reader.source.max_events:
            counts += self._reader.record.left_out.get(tel_id, 0)
        return counts


def _write_empty_muons(writer: RunWriter, tel_ids: Collection[int]) -> None:
    """Give these telescopes' events ctapipe's empty result, as its readers expect a row."""
    if not tel_ids or TEL_TRIGGERS not in writer.file:
        return
    writer.file.flush()
    for rows in ChunkReader(writer.file.get_node(TEL_TRIGGERS)).whole():
        for tel_id in np.intersect1d(rows["tel_id"], list(tel_ids)).tolist():
            writer.write_muons(tel_id, rows[rows["tel_id"] == tel_id])
