"""ctapipe's camera coefficients: those that the images of an input were made with."""

from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np
import tables
from astropy.table import Table
from astropy.time import Time
from ctapipe.containers import ArrayEventContainer
from ctapipe.instrument import TelescopeDescription
from ctapipe.io import EventSource, HDF5EventSource, HDF5MonitoringSource, read_table, write_table

from .paths import CAMERA_COEFFICIENTS, tel_path

#: What changes nothing.
_NEUTRAL = {
    "factor": np.float32(1),
    "pedestal_offset": np.float32(0),
    "time_shift": np.float32(0),
    "outlier_mask": np.False_,
}
#: An event source's mask is that of one event's gain channels, and must not be applied to others.
_FROM_EVENTS = ("factor", "pedestal_offset", "time_shift")
#: The MJD of ctapipe's unset times. A row holds from its time on, so one of this date always does.
_ALWAYS = 0.0


class AppliedCoefficients:
    """The coefficients that the inputs were calibrated with.

    A monitoring file replaces all that came before it, so the new one must hold these too.
    """

    def __init__(self) -> None:
        # By tel_id, and by the MJD from which on they hold.
        self._rows: dict[int, dict[float, dict[str, Any]]] = {}
        self._latest: dict[int, dict[str, Any]] = {}

    def read(self, source: EventSource, monitoring: Sequence[Any], has_images: bool) -> bool:
        """Take the tables of an input's monitoring, or its own. Return whether there are any."""
        found: Mapping[int, Table] = {}
        if monitoring and isinstance(monitoring[-1], HDF5MonitoringSource):
            found = monitoring[-1].camera_coefficients
        if not found and has_images and isinstance(source, HDF5EventSource):
            paths = {i: tel_path(CAMERA_COEFFICIENTS, i) for i in source.subarray.tel}
            found = {i: read_table(source.file_, p) for i, p in paths.items() if p in source.file_}
        for tel_id, table in found.items():
            for row in table:
                values = {
                    name: row[name] for name in (*_NEUTRAL, "is_valid") if name in row.colnames
                }
                self._rows.setdefault(tel_id, {})[_mjd(row["time"])] = values
        return bool(found)

    def note(self, event: ArrayEventContainer) -> None:
        """Take an event's coefficients, where they differ from the last that its telescope had."""
        for tel_id in event.dl1.tel.keys() & event.monitoring.tel.keys():
            coefficients = event.monitoring.tel[tel_id].camera.coefficients
            values = {n: coefficients[n] for n in _FROM_EVENTS if coefficients[n] is not None}
            latest = self._latest.get(tel_id, {})
            if values.keys() != latest.keys() or not all(
                np.array_equal(values[name], latest[name], equal_nan=True) for name in values
            ):
                self._latest[tel_id] = values = {name: np.copy(v) for name, v in values.items()}
                since = _mjd(event.trigger.time) if tel_id in self._rows else _ALWAYS
                self._rows.setdefault(tel_id, {})[since] = values

    def relative_factor(self, tel_id: int, n_pixels: int) -> np.ndarray:
        """The high gain's latest factors, over their median."""
        rows = self._rows.get(tel_id, {_ALWAYS: {}})
        factor = np.atleast_2d(rows[max(rows)].get("factor", 1.0))[0] * np.ones(n_pixels)
        factor = np.nan_to_num(abs(factor), posinf=0)
        return factor / (np.median(factor) or np.inf)

    def table(self, tel_id: int, telescope: TelescopeDescription) -> Table:
        """One telescope's, with all columns and for all gain channels."""
        camera = telescope.camera
        shape = (camera.readout.n_channels, camera.geometry.n_pixels)
        times, rows = zip(*sorted(self._rows.get(tel_id, {_ALWAYS: {}}).items()), strict=True)
        table = Table({"time": Time(times, format="mjd", scale="tai")})
        for name, neutral in _NEUTRAL.items():
            given = [u.Quantity(row.get(name, neutral)).value for row in rows]
            table[name] = np.array([np.broadcast_to(one, shape) for one in given], neutral.dtype)
        table["is_valid"] = [bool(row.get("is_valid", True)) for row in rows]
        return table


def write_coefficients(file: tables.File, by_id: Mapping[int, Table]) -> None:
    for tel_id, table in by_id.items():
        write_table(table, file, tel_path(CAMERA_COEFFICIENTS, tel_id), time_format="mjd")


def _mjd(time: Time | float) -> float:
    """`HDF5MonitoringSource` has turned its times into numbers."""
    return float(time.tai.mjd if isinstance(time, Time) else time)
