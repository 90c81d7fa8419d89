"""Hand the rings that were fitted in memory to the throughput's estimators."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from astropy.time import Time
from numpy.lib.recfunctions import merge_arrays

from ..engine.image_fitter import ImageFitter
from ..engine.stack import EVENT
from ..io.containers import ROW_TYPE
from ..io.record import MODEL_ATTRIBUTE
from ..throughput import RingSample, ThroughputQuery
from ..throughput.sample import ring_sample

#: The MJD of rings without a time. Only their order matters.
_UNDATED = 60000.0
_EVENT = np.dtype([("obs_id", "i8"), ("event_id", "i8"), ("tel_id", "i8"), ("time", "f8")])


class FittedRows(NamedTuple):
    #: Of the type `EVENT`, and their rows of the muon table.
    events: np.ndarray
    rows: np.ndarray
    #: `TelescopeModel.meta`.
    meta: Mapping[str, str]

    @classmethod
    def empty(cls, fitter: ImageFitter) -> "FittedRows":
        return cls(np.empty(0, EVENT), np.empty(0, ROW_TYPE), fitter.model.meta)


def sample_of(
    fitted: Mapping[int, FittedRows], simulated: bool, query: ThroughputQuery
) -> RingSample:
    """The selected rings among these rows, by tel_id."""
    muons = {tel_id: _with_events(tel_id, own) for tel_id, own in fitted.items()}
    records = {tel_id: json.loads(own.meta[MODEL_ATTRIBUTE]) for tel_id, own in fitted.items()}
    return ring_sample(muons, records, query, simulated)


def _with_events(tel_id: int, fitted: FittedRows) -> np.ndarray:
    events, mjd = np.empty(len(fitted.rows), _EVENT), fitted.events["mjd"]
    # The store has told repeats by their images, so events that share an id are different ones.
    events["event_id"] = np.arange(len(events))
    events["obs_id"], events["tel_id"] = fitted.events["obs_id"], tel_id
    events["time"] = Time(np.where(np.isnan(mjd), _UNDATED, mjd), format="mjd", scale="tai").unix
    return merge_arrays([events, fitted.rows], flatten=True)
