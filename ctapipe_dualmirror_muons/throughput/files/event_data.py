"""Add to one file's rings what its other tables say of their events."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tables
from astropy.table import Table
from ctapipe.io import read_table

from ...errors import ConfigurationError
from ...io.hdf5 import chunks, open_hdf5, pieces
from ...io.paths import ARRAY_TRIGGERS, SUBARRAY_LAYOUT, TEL_TRIGGERS, TRUE_IMAGES, tel_path
from ...io.times import unix_times
from ...simulation.truth import true_efficiency, true_muons
from ..exposure import periods_of

_TRUE_EFFICIENCY = "true_optical_efficiency"

log = logging.getLogger(__name__)


def add_times(path: Path, rings: np.ndarray) -> list[np.ndarray]:
    """Fill ``time`` where the file has it, and return the `periods_of` its telescopes."""
    periods = []
    with open_hdf5(path) as file:
        tel_ids = file.get_node(SUBARRAY_LAYOUT).col("tel_id").tolist()
        for name in (ARRAY_TRIGGERS, TEL_TRIGGERS):
            for triggers, times in _dated_triggers(file, name):
                ours, theirs = _matches(rings, triggers)
                is_new = np.isnan(rings["time"][ours])
                rings["time"][ours[is_new]] = times[theirs[is_new]]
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
            own = np.flatnonzero(rings["tel_id"] == tel_id)
            if _TRUE_EFFICIENCY in file.get_node(name).colnames:
                for rows in chunks(file.get_node(name)):
                    ours, theirs = _matches(rings[own], rows)
                    rings["true_efficiency"][own[ours]] = rows[_TRUE_EFFICIENCY][theirs]
            elif (constant := true_efficiency(path, tel_id)) is not None:
                rings["true_efficiency"][own] = constant


def add_true_tracks(path: Path, rings: np.ndarray) -> None:
    """Fill ``impact_miss`` and ``center_miss``, if the file has simulated muons."""
    try:
        truth = true_muons(path) if len(rings) else None
    except ConfigurationError:
        # Without a fixed pointing there is no true track to draw, and the rest is still of use.
        truth = None
    except Exception as error:
        # Only the report draws these tracks, and no flaw in them may cost the table.
        log.warning("Cannot read the true tracks in %s: %s", path, error)
        truth = None
    if truth is None:
        return
    for tel_id in np.unique(rings["tel_id"]).tolist():
        own, tracks = np.flatnonzero(rings["tel_id"] == tel_id), truth[truth["tel_id"] == tel_id]
        ours, theirs = _matches(rings[own], tracks)
        for name, axes in [
            ("impact_miss", ("impact_x", "impact_y")),
            ("center_miss", ("center_fov_lon", "center_fov_lat")),
        ]:
            x, y = (rings[axis][own[ours]] - tracks[axis].data[theirs] for axis in axes)
            rings[name][own[ours]] = np.hypot(x, y)


def _matches(rings: np.ndarray, events: np.ndarray | Table) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the rings whose event is among ``events``, and those of these events."""
    ours, theirs = [np.empty(0, int)], [np.empty(0, int)]
    obs_ids, event_ids = (np.asarray(events[key], np.int64) for key in ("obs_id", "event_id"))
    for obs_id in np.unique(obs_ids):
        own, rows = np.flatnonzero(rings["obs_id"] == obs_id), np.flatnonzero(obs_ids == obs_id)
        rows = rows[np.argsort(event_ids[rows])]
        wanted = rings["event_id"][own]
        nearest = rows[np.searchsorted(event_ids[rows], wanted).clip(max=len(rows) - 1)]
        found = event_ids[nearest] == wanted
        ours.append(own[found])
        theirs.append(nearest[found])
    return np.concatenate(ours), np.concatenate(theirs)
