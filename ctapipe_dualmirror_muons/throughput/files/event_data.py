"""Add to one file's rings what its other tables say of their events."""

import logging
from pathlib import Path

import numpy as np
from astropy.table import Table
from ctapipe.io import read_table

from ...errors import ConfigurationError
from ...io.hdf5 import chunks, open_hdf5, pieces
from ...io.paths import ARRAY_TRIGGERS, TRUE_IMAGES, tel_path
from ...simulation.truth import true_efficiency, true_muons

_TRUE_EFFICIENCY = "true_optical_efficiency"
#: Unix times of 1971 and 2106. ctapipe's marker for "no time" lies outside, and so do a clock that
#: was never set and a 32-bit counter at its limit.
_EARLIEST, _LATEST = 3.2e7, 4.29e9

log = logging.getLogger(__name__)


def add_times(path: Path, rings: np.ndarray) -> list[float]:
    """Fill ``time`` where it is set. Return the file's first and last time, if it has any."""
    ends = []
    with open_hdf5(path) as file:
        if ARRAY_TRIGGERS not in file and len(rings):
            raise ConfigurationError(
                f"{len(rings)} rings in {path} have no time in {ARRAY_TRIGGERS}, so the file is "
                "incomplete. Make it again, or leave it out."
            )
        for start, stop in pieces(file.get_node(ARRAY_TRIGGERS)) if ARRAY_TRIGGERS in file else []:
            triggers = read_table(file, ARRAY_TRIGGERS, start=start, stop=stop)
            # In TAI, because the conversion to UTC warns of the years of unset times.
            rough = np.asarray(triggers["time"].unix_tai)
            triggers = triggers[(rough > _EARLIEST) & (rough < _LATEST)]
            if len(triggers):
                times = np.asarray(triggers["time"].unix)
                ends += [float(times.min()), float(times.max())]
                ours, theirs = _matches(rings, triggers)
                rings["time"][ours] = times[theirs]
    return [min(ends), max(ends)] if ends else []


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
