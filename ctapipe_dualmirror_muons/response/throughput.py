"""Hand the rings that were fitted in memory to the throughput's estimators."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tables
from astropy.time import Time
from numpy.lib.recfunctions import merge_arrays

from ..engine.image_fitter import ImageFitter
from ..engine.stack import EVENT
from ..io.containers import ROW_TYPE
from ..io.monitoring_file import Header
from ..io.pointing import add_zeniths, block_zenith
from ..io.record import MODEL_ATTRIBUTE
from ..throughput import RingSample, ThroughputQuery
from ..throughput.air import site_heights
from ..throughput.sample import ring_sample

#: The MJD of rings without a time. Only their order matters.
_UNDATED = 60000.0
_EVENT = np.dtype([("obs_id", "i8"), ("event_id", "i8"), ("tel_id", "i8"), ("time", "f8")])


class FittedRows(NamedTuple):
    #: Of the type `EVENT`, and their rows of the muon table.
    events: np.ndarray
    rows: np.ndarray
    #: What made the rows.
    fitter: ImageFitter

    @classmethod
    def empty(cls, fitter: ImageFitter) -> "FittedRows":
        return cls(np.empty(0, EVENT), np.empty(0, ROW_TYPE), fitter)


def sample_of(
    fitted: Mapping[int, FittedRows],
    header: Header,
    inputs: Mapping[int, Path],
    query: ThroughputQuery,
) -> RingSample:
    """The selected rings among these rows, by tel_id. ``inputs`` has a file for each obs_id."""
    muons = {tel_id: _with_events(tel_id, own) for tel_id, own in fitted.items()}
    records = {i: json.loads(own.fitter.model.meta[MODEL_ATTRIBUTE]) for i, own in fitted.items()}
    # One config gives all telescopes the same cuts.
    fit_cuts = next(iter(fitted.values())).fitter.query.quality_criteria
    sample = ring_sample(muons, records, fit_cuts, query, header.simulated)
    for rings in sample.rings.values():
        for obs_id in np.unique(rings["obs_id"]).tolist():
            own, path = rings[rings["obs_id"] == obs_id], inputs.get(obs_id)
            if path is not None and path.is_file() and tables.is_hdf5_file(path):
                add_zeniths(path, own)
            else:
                own["zenith"] = block_zenith(header.observation_blocks.get(obs_id))
            rings["zenith"][rings["obs_id"] == obs_id] = own["zenith"]
    return replace(sample, site_heights=site_heights(header.subarray))


def _with_events(tel_id: int, fitted: FittedRows) -> np.ndarray:
    events, mjd = np.empty(len(fitted.rows), _EVENT), fitted.events["mjd"]
    # The store has told repeats by their images, so events that share an id are different ones.
    events["event_id"] = np.arange(len(events))
    events["obs_id"], events["tel_id"] = fitted.events["obs_id"], tel_id
    events["time"] = Time(np.where(np.isnan(mjd), _UNDATED, mjd), format="mjd", scale="tai").unix
    return merge_arrays([events, fitted.rows], flatten=True)
