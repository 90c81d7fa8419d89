"""The cameras' monitoring for many events at once, from ctapipe's own monitoring sources."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import tables
from astropy.time import Time
from ctapipe.io import HDF5MonitoringSource
from ctapipe.io.hdf5tableio import get_column_attrs, get_column_transforms

from ..errors import ConfigurationError
from ..io.event import Event, camera_monitoring, monitored_event
from ..io.paths import CAMERA_MONITORING

#: In days, and some times the precision of an MJD.
_ROUNDING = 1e-10


class MonitoringSteps:
    """Monitoring is constant between the times in its tables, so each span is looked up once."""

    def __init__(self, sources: Sequence[HDF5MonitoringSource]) -> None:
        self._sources = sources
        changes = [_changes(source) for source in sources if not source.is_simulation]
        self._edges = np.unique(np.concatenate([np.empty(0), *changes]))
        self._examples: dict[float, Time] = {}
        self._event = lru_cache(maxsize=16)(self._fill)

    def at(self, tel_id: int, times: Time) -> tuple[list[Any], np.ndarray]:
        """Each `camera_monitoring` that holds at some of these times, and each time's index."""
        if not self._sources:
            return [None], np.zeros(len(times), int)
        mjd = times.mjd
        span, later = (np.searchsorted(self._edges, mjd + d) for d in (-_ROUNDING, _ROUNDING))
        # An event on an edge is looked up by itself.
        keys, first, index = np.unique(
            np.where(span == later, -1 - span, mjd), return_index=True, return_inverse=True
        )
        self._examples = {key: times[k] for key, k in zip(keys.tolist(), first, strict=True)}
        return [camera_monitoring(self._event(key), tel_id) for key in self._examples], index

    def _fill(self, key: float) -> Event:
        try:
            return monitored_event(self._sources, self._examples[key])
        except ValueError as error:
            raise ConfigurationError(f"The monitoring misses an event: {error}") from None


def _changes(source: HDF5MonitoringSource) -> np.ndarray:
    """The MJDs at which a source's values may change."""
    times = [np.empty(0)]
    for path in source.input_files:
        with tables.open_file(path) as file:
            for table in (
                file.walk_nodes(CAMERA_MONITORING, "Table") if CAMERA_MONITORING in file else []
            ):
                transforms = get_column_transforms(get_column_attrs(table))
                for name in transforms.keys() & {"time", "time_start", "time_end"}:
                    times.append(transforms[name].inverse(table.col(name)).mjd)
    tolerance = source.timestamp_tolerance.to_value("day")
    return np.add.outer(np.concatenate(times), [-tolerance, 0, tolerance]).ravel()
