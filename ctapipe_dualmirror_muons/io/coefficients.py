"""ctapipe's camera coefficients: those that the images of an input were made with.

A monitoring file replaces all that came before it, so a new one must hold these too. Times are
MJDs in the events' own scale, as ctapipe looks them up.
"""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import tables
from astropy.table import Table
from astropy.time import Time
from ctapipe.instrument import SubarrayDescription, TelescopeDescription
from ctapipe.io import EventSource, HDF5EventSource, HDF5MonitoringSource, read_table, write_table

from ..errors import ConfigurationError
from .event import Event, camera_monitoring, disabled_pixels, readout, recorded_telescopes
from .paths import CAMERA_COEFFICIENTS, tel_path

log = logging.getLogger(__name__)

#: One row of the coefficients, by column. What is absent changes nothing.
Row = dict[str, Any]
#: By the time from which on each holds.
Rows = dict[float, Row]

MASK = "outlier_mask"
#: What changes nothing.
_NEUTRAL = {
    "factor": np.float32(1),
    "pedestal_offset": np.float32(0),
    "time_shift": np.float32(0),
    MASK: np.False_,
}
#: The MJD of ctapipe's unset times. A row holds from its time on, so one of this date always does.
_ALWAYS = 0.0
#: In days: some times the precision of an MJD, and less than the time between two triggers.
_MOMENT = 3e-11
#: Stars switch pixels off a few times a minute. A mask that changes more often than this in a run
#: follows single events, and a row for each would take gigabytes.
_MAX_CHANGES = 200


class Masks(NamedTuple):
    """A camera's masked pixels, from each of these rising times on."""

    times: np.ndarray
    masks: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        return self.masks[np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)]


class InputCoefficients:
    """Those of one input: the tables of its monitoring, or else its own, or else its events'."""

    def __init__(self, source: EventSource, monitoring: Sequence[Any], has_images: bool) -> None:
        self.path, self.subarray = source.input_url, source.subarray
        self._tables = _of_monitoring(monitoring[-1]) if monitoring else {}
        if not self._tables and isinstance(source, HDF5EventSource):
            if has_images:
                self._tables = read_coefficients(source.file_, self.subarray)
            elif CAMERA_COEFFICIENTS in source.file_:
                log.warning(
                    "%s holds coefficients, which are neither applied to its waveforms nor carried "
                    "on. For both, name it with --HDF5MonitoringSource.input_files too.",
                    self.path,
                )
        #: False for images that do not say what they were calibrated with.
        self.is_known = bool(self._tables) or not has_images
        self._has_images = has_images
        self._changes: dict[int, _Changes] = {}
        #: The times of the first and the last event.
        self.start, self.end = np.inf, -np.inf

    @property
    def needs_events(self) -> bool:
        return not self._tables

    def note_times(self, times: np.ndarray) -> None:
        self.start = float(np.fmin.reduce(times, initial=self.start))
        self.end = float(np.fmax.reduce(times, initial=self.end))

    def note(self, tel_id: int, time: float, row: Row, n_events: int = 1) -> None:
        """Take what held for the next events of a telescope."""
        self._changes.setdefault(tel_id, _Changes()).add(time, row, n_events)

    def note_event(self, event: Event) -> None:
        self.note_times(np.array([time := _mjd(event.trigger.time)]))
        for tel_id in recorded_telescopes(event) if self.needs_events else []:
            if row := _of_event(event, tel_id, self.subarray.tel[tel_id].camera.readout.n_channels):
                self.note(tel_id, time, row)

    def rows(self, tel_id: int) -> Rows:
        """Empty if the input has no data of this telescope."""
        if tel_id in self._changes:
            return self._changes[tel_id].rows(self.end)
        has_images = self._has_images and tel_id in self.subarray.tel
        rows = self._tables.get(tel_id) or ({_ALWAYS: {}} if has_images else {})
        if self.start < np.inf and _at(rows, self.start) is rows.get(_ALWAYS):
            # Among merged runs, only a row of this run's time is its own.
            return rows | {self.start - _MOMENT: rows[_ALWAYS]}
        return rows

    def span(self, tel_id: int) -> tuple[float, float]:
        """The times of its events. A file of rings may have none, but still has its run's rows."""
        if self.start < np.inf:
            return self.start, self.end
        times = self.rows(tel_id).keys() - {_ALWAYS}
        return min(times, default=np.inf), max(times, default=-np.inf)

    def relative_factor(self, tel_id: int) -> np.ndarray:
        """The high gain's factors at the end of the input, over their median."""
        factor = np.atleast_2d(_at(self.rows(tel_id), self.end).get("factor", 1.0))[0]
        ones = np.ones(self.subarray.tel[tel_id].camera.geometry.n_pixels)
        factor = np.nan_to_num(abs(_plain(factor) * ones), posinf=0)
        return factor / (np.median(factor) or np.inf)

    def tables(self) -> dict[int, Table]:
        """By tel_id, for a file that holds images of this input. Empty if nothing is known."""
        if not (self.is_known or self._changes):
            return {}
        return {i: _table(self.rows(i), tel, self.path) for i, tel in self.subarray.tel.items()}


class _Changes:
    """The coefficients in one telescope's events, wherever they differ from those before."""

    def __init__(self) -> None:
        self._rows: list[tuple[float, Row]] = []
        self._n_events, self._n_masked = 0, np.zeros((), int)

    def add(self, time: float, row: Row, n_events: int) -> None:
        self._n_events += n_events
        self._n_masked = self._n_masked + n_events * row.get(MASK, False)
        if len(self._rows) > _MAX_CHANGES:
            row = row | {MASK: self._rows[-1][1].get(MASK, False)}
        if not (self._rows and _is_same(row, self._rows[-1][1])):
            self._rows.append((time - _MOMENT, {name: np.copy(v) for name, v in row.items()}))

    def rows(self, end: float) -> Rows:
        """Outside the run, only the pixels that were off in most of it are masked."""
        usual, rows = {MASK: 2 * self._n_masked > self._n_events}, dict(self._rows)
        if len(self._rows) > _MAX_CHANGES:
            rows = {time: row | usual for time, row in rows.items()}
        first, last = self._rows[0][1], self._rows[-1][1]
        return {**rows, _ALWAYS: first | usual, end + _MOMENT: last | usual}


def joined_table(
    inputs: Sequence[InputCoefficients], tel_id: int, telescope: TelescopeDescription
) -> Table:
    """One telescope's coefficients, such that each input's events get their own."""
    joined: Rows = {}
    end = -np.inf
    for one in sorted(inputs, key=lambda one: one.span(tel_id)):
        own, (start, own_end) = one.rows(tel_id), one.span(tel_id)
        if not own or (joined and start == np.inf):
            continue
        if joined:
            if start <= end and not _is_same(_at(joined, start), _at(own, start)):
                log.warning(
                    "Telescope %d has other coefficients in %s than in an input of the same time. "
                    "The calibration carries on this file's, so calibrate the other by itself.",
                    *(tel_id, one.path),
                )
            since = min([start - _MOMENT, *(time for time in own if time > end)])
            own = {since: _at(own, since)} | {t: row for t, row in own.items() if t > since}
            joined = {time: row for time, row in joined.items() if time < since}
        joined, end = joined | own, max(end, own_end)
    times = sorted(joined)
    repeats = {b for a, b in zip(times, times[1:], strict=False) if _is_same(joined[a], joined[b])}
    return _table({t: joined[t] for t in times if t not in repeats}, telescope, "The monitoring")


def read_coefficients(file: tables.File, subarray: SubarrayDescription) -> dict[int, Rows]:
    """By tel_id, for the telescopes that have some in this file."""
    paths = {tel_id: tel_path(CAMERA_COEFFICIENTS, tel_id) for tel_id in subarray.tel}
    return {i: _rows(read_table(file, path)) for i, path in paths.items() if path in file}


def read_masks(file: tables.File, subarray: SubarrayDescription) -> dict[int, Masks]:
    """By tel_id, the pixels that a file's own coefficients had ctapipe interpolate, if any."""
    found = {}
    for tel_id, rows in read_coefficients(file, subarray).items():
        times, n_pixels = sorted(rows), subarray.tel[tel_id].camera.geometry.n_pixels
        # It takes the first gain channel's mask for an image whose gains are selected.
        masks = np.array([np.atleast_2d(rows[time].get(MASK, False))[0] for time in times], bool)
        if masks.shape[1:] == (n_pixels,) and masks.any():
            found[tel_id] = Masks(np.array(times), masks)
    return found


def write_coefficients(file: tables.File, by_id: Mapping[int, Table]) -> None:
    for tel_id, table in by_id.items():
        write_table(table, file, tel_path(CAMERA_COEFFICIENTS, tel_id), time_format="mjd")


def make_finite(table: Table) -> None:
    """Replace the NaN that CalibPipe writes for outliers, and that ctapipe lets spread.

    It shifts each waveform by the difference from the camera's mean time shift.
    """
    shifts = np.ma.masked_invalid(table["time_shift"].data)
    means = shifts.mean(axis=-1, keepdims=True).filled(0)
    table["time_shift"][:] = np.where(shifts.mask, means, shifts.data)
    for name in ("factor", "pedestal_offset"):
        table[name][table[MASK] & ~np.isfinite(table[name])] = _NEUTRAL[name]


def _of_monitoring(source: Any) -> dict[int, Rows]:
    if not isinstance(source, HDF5MonitoringSource):
        return {}
    found = {i: _rows(t) for i, t in source.camera_coefficients.items() if i in source.subarray.tel}
    if source.is_simulation:
        # ctapipe then takes the first row, whatever the time.
        return {tel_id: {_ALWAYS: next(iter(rows.values()))} for tel_id, rows in found.items()}
    return found


def _of_event(event: Event, tel_id: int, n_channels: int) -> Row:
    camera, raw = camera_monitoring(event, tel_id), readout(event, tel_id)
    given = {} if camera is None else {name: camera.coefficients[name] for name in _NEUTRAL}
    row = {name: values for name, values in given.items() if values is not None}
    if raw is not None and (status := raw.pixel_status) is not None:
        by_status = disabled_pixels(status, None, n_channels)
        if np.array_equal(row.get(MASK, by_status), by_status):
            row[MASK] = disabled_pixels(status, raw.selected_gain_channel, n_channels)
    return row


def _rows(table: Table) -> Rows:
    names = [name for name in (*_NEUTRAL, "is_valid") if name in table.colnames]
    return {_mjd(row.get("time", _ALWAYS)): {name: row[name] for name in names} for row in table}


def _at(rows: Rows, time: float) -> Row:
    """The row that holds then. Before all of them, the first."""
    return rows[max((t for t in rows if t <= time), default=min(rows))] if rows else {}


def _is_same(a: Row, b: Row) -> bool:
    pairs = (
        (_plain(a.get(name, neutral)), _plain(b.get(name, neutral)))
        for name, neutral in (_NEUTRAL | {"is_valid": np.True_}).items()
    )
    return all(((x == y) | ((x != x) & (y != y))).all() for x, y in pairs)


def _plain(values: Any) -> np.ndarray:
    return np.asarray(values.value if isinstance(values, u.Quantity) else values)


def _table(by_time: Rows, telescope: TelescopeDescription, origin: Path | str) -> Table:
    """With all columns, and for all gain channels."""
    camera = telescope.camera
    shape = (camera.readout.n_channels, camera.geometry.n_pixels)
    times, rows = zip(*sorted((by_time or {_ALWAYS: {}}).items()), strict=True)
    table = Table({"time": Time(times, format="mjd", scale="tai")})
    for name, neutral in _NEUTRAL.items():
        try:
            given = [np.broadcast_to(_plain(row.get(name, neutral)), shape) for row in rows]
        except ValueError:
            raise ConfigurationError(
                f"{origin} has a column {name} that does not suit the {shape[0]} gain channels "
                f"and {shape[1]} pixels of {telescope}. Pass the coefficients of this camera."
            ) from None
        table[name] = np.array(given, neutral.dtype)
    table["is_valid"] = [bool(row.get("is_valid", True)) for row in rows]
    return table


def _mjd(time: Time | float) -> float:
    """`HDF5MonitoringSource` has turned its times into numbers."""
    return float(time.mjd if isinstance(time, Time) else time)
