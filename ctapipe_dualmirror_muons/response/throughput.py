"""The throughput of rings that were fitted in memory, by the throughput tool's own route."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import tables
from astropy.table import Table
from astropy.time import Time
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import write_table
from numpy.lib.recfunctions import merge_arrays

from ..calibration import RingSample, ThroughputQuery, read_rings
from ..calibration.catalogue import TRIGGERS
from ..components.run_record import MUONS

#: The MJD of rings without a time. Only their order matters.
_UNDATED = 60000.0


class FittedRows(NamedTuple):
    #: Of the type `EVENT`, and their rows of the muon table.
    events: np.ndarray
    rows: np.ndarray
    #: `TelescopeModel.meta`.
    meta: Mapping[str, str]


def sample_of(
    fitted: Mapping[int, FittedRows],
    subarray: SubarrayDescription,
    simulated: bool,
    query: ThroughputQuery,
) -> RingSample:
    """`read_rings` of a muon file with these rows, by tel_id. The events are numbered anew."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "rings.h5")
        with tables.open_file(path, "w") as file:
            subarray.to_hdf(file)
            if simulated:
                file.create_group("/configuration", "simulation")
            first = 0
            for tel_id, own in fitted.items():
                _write_rows(file, tel_id, own, first)
                first += len(own.rows)
        return read_rings([path], query)


def _write_rows(file: tables.File, tel_id: int, fitted: FittedRows, first: int) -> None:
    if len(fitted.rows) == 0:
        return
    ids = np.empty(len(fitted.rows), [(name, "i8") for name in ("obs_id", "event_id", "tel_id")])
    ids["obs_id"], ids["tel_id"] = fitted.events["obs_id"], tel_id
    ids["event_id"] = first + np.arange(len(ids))
    rows = merge_arrays([ids, fitted.rows], flatten=True)
    node = file.create_table(MUONS, f"tel_{tel_id:03d}", rows, createparents=True)
    for name, value in fitted.meta.items():
        node.attrs[name] = value

    triggers, mjd = Table(ids)["obs_id", "event_id"], fitted.events["mjd"]
    triggers["time"] = Time(np.where(np.isnan(mjd), _UNDATED, mjd), format="mjd", scale="tai")
    write_table(triggers, file, TRIGGERS, append=True, time_format="mjd")
