"""Add to one file's rings what its other tables say of their events."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tables
from astropy.table import Table
from ctapipe.io import read_table

from ...errors import ConfigurationError
from ...io.hdf5 import chunks, open_hdf5, pieces
from ...io.paths import ARRAY_TRIGGERS, SUBARRAY_LAYOUT, TEL_TRIGGERS, TRUE_IMAGES, tel_path
from ...io.rows import EVENT_IDS, TEL_EVENT_IDS, EventIndex
from ...io.times import unix_times
from ...simulation.truth import true_efficiency, true_muons
from ..exposure import periods_of

_TRUE_EFFICIENCY = "true_optical_efficiency"
_MISSES = {
    "impact_miss": ("impact_x", "impact_y"),
    "center_miss": ("center_fov_lon", "center_fov_lat"),
}

log = logging.getLogger(__name__)


def add_times(path: Path, rings: np.ndarray) -> list[np.ndarray]:
    """Fill ``time`` where the file has it, and return the `periods_of` its telescopes."""
    periods = []
    with open_hdf5(path) as file:
        tel_ids = file.get_node(SUBARRAY_LAYOUT).col("tel_id").tolist()
        for name in (ARRAY_TRIGGERS, TEL_TRIGGERS):
            for triggers, times in _dated_triggers(file, name):
                _fill(rings["time"], _of_rings(rings, triggers, times, EVENT_IDS))
                for tel_id, own in _taking_part(triggers, tel_ids):
                    periods.append(periods_of(tel_id, triggers["obs_id"].data[own], times[own]))
            # The telescopes' own triggers only fill the gaps, as their table is far longer.
            if np.isfinite(rings["time"]).all():
                break
    return periods


def _dated_triggers(file: tables.File, name: str) -> Iterator[tuple[Table, np.ndarray]]:
    if name in file and "time" in file.get_node(name).colnames:
        for start, stop in pieces(file.get_node(name)):
            triggers = read_table(file, name, start=start, stop=stop)
            times = unix_times(triggers["time"])
            yield triggers[np.isfinite(times)], times[np.isfinite(times)]


def _taking_part(triggers: Table, tel_ids: list[int]) -> Iterator[tuple[int, np.ndarray]]:
    """Each telescope, and which of these triggers it has."""
    if "tel_id" in triggers.colnames:
        return ((tel_id, triggers["tel_id"].data == tel_id) for tel_id in tel_ids)
    return zip(tel_ids, np.atleast_2d(triggers["tels_with_trigger"].data.T), strict=False)


def add_true_efficiency(path: Path, rings: np.ndarray) -> None:
    """Fill ``true_efficiency``, if the file records it."""
    with open_hdf5(path) as file:
        for tel_id in np.unique(rings["tel_id"]).tolist():
            if (name := tel_path(TRUE_IMAGES, tel_id)) not in file:
                continue
            if _TRUE_EFFICIENCY in file.get_node(name).colnames:
                for rows in chunks(file.get_node(name)):
                    _fill(rings["true_efficiency"], _of_rings(rings, rows, rows[_TRUE_EFFICIENCY]))
            elif (constant := true_efficiency(path, tel_id)) is not None:
                rings["true_efficiency"][rings["tel_id"] == tel_id] = constant


def add_true_tracks(path: Path, rings: np.ndarray) -> None:
    """Fill ``impact_miss`` and ``center_miss``, if the file has simulated muons."""
    if not len(rings):
        return
    try:
        truth = true_muons(path)
    except Exception as error:
        # Only the report draws these tracks, and no flaw in them may cost the table. A file without
        # a fixed pointing has no flaw.
        if not isinstance(error, ConfigurationError):
            log.warning("Cannot read the true tracks in %s: %s", path, error)
        return
    for name, axes in _MISSES.items():
        rings[name] = np.hypot(*(rings[a] - _of_rings(rings, truth, truth[a].data) for a in axes))


def _of_rings(
    rings: np.ndarray, rows: Any, values: np.ndarray, ids: Sequence[str] = TEL_EVENT_IDS
) -> np.ndarray:
    """For each ring, the value of the row that has its ids. NaN if none has."""
    # Few events are rings, and only those need sorting.
    near = np.isin(np.asarray(rows["event_id"], np.int64), rings["event_id"])
    return np.append(values[near], np.nan)[EventIndex(rows[near], ids).find(rings)]


def _fill(column: np.ndarray, values: np.ndarray) -> None:
    np.copyto(column, values, where=np.isnan(column))
