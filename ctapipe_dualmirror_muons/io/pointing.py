"""The zenith angle of each ring, from whichever pointing a file has."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tables
from astropy.table import Table
from ctapipe.containers import CoordinateFrameType, ObservationBlockContainer
from ctapipe.io import read_table

from . import paths
from .hdf5 import open_hdf5
from .times import unix_times


def add_zeniths(path: Path, rings: np.ndarray) -> None:
    """Fill ``zenith`` where it is NaN, by ``tel_id``, ``obs_id`` and ``time`` (Unix, UTC)."""
    with open_hdf5(path) as file:
        for tel_id in np.unique(rings["tel_id"]).tolist():
            own = np.flatnonzero(rings["tel_id"] == tel_id)
            for altitudes in _altitudes(file, tel_id, rings[own]):
                zeniths = rings["zenith"][own]
                rings["zenith"][own] = np.where(np.isnan(zeniths), abs(90 - altitudes), zeniths)
                if np.isfinite(rings["zenith"][own]).all():
                    break


def block_zenith(block: ObservationBlockContainer | None) -> float:
    """In deg, for a run that is in no file of ctapipe's. NaN unless its pointing is fixed."""
    if block is None or block.subarray_pointing_frame != CoordinateFrameType.ALTAZ:
        return np.nan
    return 90 - float(block.subarray_pointing_lat.to_value("deg"))


def _altitudes(file: tables.File, tel_id: int, rings: np.ndarray) -> Iterator[np.ndarray]:
    """In deg, by each of ctapipe's tables of the pointing, the most exact first."""
    for name, column in [
        (paths.tel_path(paths.DL0_TEL_POINTING, tel_id), "altitude"),
        (paths.tel_path(paths.FIXED_POINTING, tel_id), "telescope_pointing_altitude"),
        (paths.tel_path(paths.DL1_TEL_POINTING, tel_id), "altitude"),
        (paths.ARRAY_POINTING, "array_altitude"),
        (paths.OBSERVATION_BLOCKS, "subarray_pointing_lat"),
    ]:
        if name not in file or column not in file.get_node(name).colnames:
            continue
        table = read_table(file, name)
        if table[column].unit is None:
            continue
        table["deg"] = table[column].quantity.to_value("deg")
        if "subarray_pointing_frame" in table.colnames:
            table = table[table["subarray_pointing_frame"] == CoordinateFrameType.ALTAZ.value]
        # Unset pointings are NaN or zero.
        if len(table := table[table["deg"] > 0]):
            yield _by_time(table, rings) if "time" in table.colnames else _by_run(table, rings)


def _by_time(table: Table, rings: np.ndarray) -> np.ndarray:
    """The last entry before each ring, as ctapipe once wrote one only when the pointing changed."""
    times = unix_times(table["time"])
    order = np.argsort(times)
    last = np.searchsorted(times[order], rings["time"], side="right") - 1
    return np.asarray(table["deg"])[order[last.clip(0)]]


def _by_run(table: Table, rings: np.ndarray) -> np.ndarray:
    known = dict(table.iterrows("obs_id", "deg"))
    obs_ids, index = np.unique(rings["obs_id"], return_inverse=True)
    return np.array([known.get(obs_id, np.nan) for obs_id in obs_ids])[index]
