"""Find the camera coefficients of an input, whether its events or its tables are read."""

import numpy as np

from ..io.coefficients import MASK, InputCoefficients
from ..io.event import disabled_pixels
from ..io.hdf5 import chunks, pieces
from ..io.paths import ARRAY_TRIGGERS, R1_WAVEFORMS
from ..io.rows import EventIndex
from ..io.source import reading
from .chunks import ChunkReader
from .events import EventReader
from .triggers import Triggers


def coefficients_of(reader: EventReader, triggers: Triggers | None) -> InputCoefficients:
    """``triggers`` are those of the `StackReader`. Without them, ``note_event`` each event."""
    source = reader.source
    with reading(source.input_url):
        found = InputCoefficients(source, reader.monitoring_sources, reader.calibrator is None)
        if triggers is not None and ARRAY_TRIGGERS in triggers.file:
            for rows in chunks(triggers.file.get_node(ARRAY_TRIGGERS)):
                found.note_times(triggers.times(rows).mjd)
            if found.needs_events and reader.reads_waveforms and found.start < np.inf:
                _note_masks(found, triggers, source.max_events)
    return found


def _note_masks(found: InputCoefficients, triggers: Triggers, max_events: int | None) -> None:
    """Note the first of all events in a row that have the same disabled pixels."""
    events = triggers.file.get_node(ARRAY_TRIGGERS).read()
    index, mjd = EventIndex(events), triggers.times(events).mjd
    for tel_id, telescope in found.subarray.tel.items():
        if (table := triggers.table(R1_WAVEFORMS, tel_id)) is None:
            continue
        reader, columns = ChunkReader(table), table.colnames
        for start, stop in pieces(table, 0, min(max_events or table.nrows, table.nrows)):
            rows, masks = reader.read(start, stop), np.zeros((stop - start, 1), bool)
            if "pixel_status" in columns:
                gain = rows["selected_gain_channel"] if "selected_gain_channel" in columns else None
                n_channels = telescope.camera.readout.n_channels
                masks = disabled_pixels(rows["pixel_status"], gain, n_channels)
            differs = (masks[1:] != masks[:-1]).any(axis=tuple(range(1, masks.ndim)))
            firsts, places = np.flatnonzero(np.r_[True, differs]), index.find(rows)
            for k, n_events in zip(firsts, np.diff(firsts, append=len(rows)).tolist(), strict=True):
                # Waveforms without a trigger are no event.
                if places[k] >= 0:
                    found.note(tel_id, float(mjd[places[k]]), {MASK: masks[k]}, n_events)
