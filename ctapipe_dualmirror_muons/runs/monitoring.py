"""The cameras' monitoring for many events at once, from ctapipe's own monitoring sources."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np
import tables
from astropy.time import Time
from ctapipe.io import HDF5MonitoringSource

from ..io.event import monitored_camera
from ..io.monitoring_source import table_times
from ..io.paths import CAMERA_MONITORING

#: In days, and some times the precision of an MJD.
_ROUNDING = 1e-10


class MonitoringSteps:
    """Monitoring is constant between the times in its tables, so each span is looked up once."""

    def __init__(self, sources: Sequence[HDF5MonitoringSource]) -> None:
        # In ctapipe each source replaces all that those before it have said of a camera.
        self._sources = sources[-1:]
        changes = [_changes(source) for source in self._sources if not source.is_simulation]
        self._edges = np.unique(np.concatenate([np.empty(0), *changes]))
        self._examples: dict[float, Time] = {}
        n_telescopes = sum(len(source.subarray) for source in self._sources)
        self._camera = lru_cache(maxsize=4 * n_telescopes)(self._look_up)

    def at(self, tel_id: int, times: Time) -> tuple[list[Any], np.ndarray]:
        """Each `camera_monitoring` that holds at some of these times, and each time's index.

        The index is -1 where the monitoring has a gap.
        """
        if not self._sources:
            return [None], np.zeros(len(times), int)
        mjd = times.mjd
        span, later = (np.searchsorted(self._edges, mjd + d) for d in (-_ROUNDING, _ROUNDING))
        # An event on an edge is looked up by itself.
        keys, first, index = np.unique(
            np.where(span == later, -1 - span, mjd), return_index=True, return_inverse=True
        )
        self._examples = {key: times[k] for key, k in zip(keys.tolist(), first, strict=True)}
        cameras = [self._camera(tel_id, key) for key in self._examples]
        return cameras, np.where(np.array([one is None for one in cameras])[index], -1, index)

    def _look_up(self, tel_id: int, key: float) -> Any:
        return monitored_camera(self._sources[0], tel_id, self._examples[key])


def _changes(source: HDF5MonitoringSource) -> np.ndarray:
    """The MJDs at which a source's values may change."""
    times: list[float] = []
    for path in source.input_files:
        with tables.open_file(path) as file:
            times += table_times(file, CAMERA_MONITORING)
    # ctapipe 0.28 has none.
    tolerance = getattr(source, "timestamp_tolerance", 0 * u.s).to_value("day")
    return np.add.outer(times, [-tolerance, 0, tolerance]).ravel()
