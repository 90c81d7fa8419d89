"""Find the camera coefficients of an input, whether its events or its tables are read."""

from collections.abc import Iterator

import numpy as np
import tables

from ..io.coefficients import MASK, InputCoefficients, disabled_pixels
from ..io.hdf5 import chunks, pieces
from ..io.paths import ARRAY_TRIGGERS, R1_WAVEFORMS
from .chunks import ChunkReader
from .events import EventReader, reading
from .triggers import Triggers


def coefficients_of(reader: EventReader, triggers: Triggers | None) -> InputCoefficients:
    """``triggers`` are those of the `StackReader`. Without them, ``note_event`` each event."""
    source = reader.source
    with reading(source.input_url):
        found = InputCoefficients(source, reader.monitoring_sources, reader.calibrator is None)
        if triggers is None or ARRAY_TRIGGERS not in triggers.file:
            return found
        ids, times = [np.empty(0, complex)], [np.empty(0)]
        for rows in chunks(triggers.file.get_node(ARRAY_TRIGGERS)):
            found.note_times(mjd := triggers.times(rows).mjd)
            if found.needs_events and reader.reads_waveforms:
                ids.append(_keys(rows))
                times.append(mjd)
        keys, first = np.unique(np.concatenate(ids), return_index=True)
        mjd = np.concatenate(times)[first]
        for tel_id, telescope in reader.subarray.tel.items() if len(keys) else []:
            table, n_channels = (
                triggers.table(R1_WAVEFORMS, tel_id),
                telescope.camera.readout.n_channels,
            )
            for key, mask, n_events in _masks(table, n_channels, source.max_events):
                # Waveforms without a trigger are no event.
                if keys[k := min(int(np.searchsorted(keys, key)), len(keys) - 1)] == key:
                    found.note(tel_id, float(mjd[k]), {MASK: mask}, n_events)
    return found


def _masks(
    table: tables.Table | None, n_channels: int, max_events: int | None
) -> Iterator[tuple[complex, np.ndarray, int]]:
    """For events in a row that have the same disabled pixels: the first, the mask, their number."""
    if table is None:
        return
    reader, columns = ChunkReader(table), table.colnames
    for start, stop in pieces(table, 0, min(max_events or table.nrows, table.nrows)):
        rows = reader.read(start, stop)
        masks = np.zeros((len(rows), 1), bool)
        if "pixel_status" in columns:
            selected = rows["selected_gain_channel"] if "selected_gain_channel" in columns else None
            masks = disabled_pixels(rows["pixel_status"], selected, n_channels)
        differs = (masks[1:] != masks[:-1]).any(axis=tuple(range(1, masks.ndim)))
        firsts = np.flatnonzero(np.r_[True, differs])
        counts = np.diff(firsts, append=len(rows))
        yield from zip(_keys(rows)[firsts], masks[firsts], counts.tolist(), strict=True)


def _keys(rows: np.ndarray) -> np.ndarray:
    """Both ids as one number, which numpy can sort and search."""
    return np.asarray(rows["obs_id"] + 1j * rows["event_id"], complex)
