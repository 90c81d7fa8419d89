"""CTAO's monitoring tables of the throughput and the PSF, as CalibPipe names them."""

import logging
import math
from collections.abc import Iterable
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Row, Table
from ctapipe.io import write_table
from scipy import stats

from ...io.monitoring_file import Header, monitoring_file
from ...io.paths import MUON_THROUGHPUT, OPTICAL_PSF, tel_path
from ...io.source import open_source
from ..averages import binned_means
from ..checks import OK
from ..rings import RingSample

_METHOD = "Muon Rings"

log = logging.getLogger(__name__)


def _header_of(path: Path) -> Header:
    with open_source(path) as source:
        return Header.of(source)


def write_monitoring(
    sample: RingSample, table: Table, inputs: Iterable[Path], path: Path, parent: Any = None
) -> None:
    """Write the rows of this sample's `throughput_table` that have the status 'ok'.

    ``inputs`` are the sample's files, into which ctapipe-merge is to take the new one.
    """
    header, left_out = reduce(Header.joined, map(_header_of, inputs)), []
    with monitoring_file(path, header, "Throughput and PSF from muon rings", parent) as file:
        for tel_id, rings in sample.rings.items():
            rows = table[table["tel_id"] == tel_id]
            groups = np.split(rings, np.cumsum(rows["n_rings"])[:-1])
            good = [(rows[i], groups[i]) for i in np.flatnonzero(rows["status"] == OK)]
            if not good:
                left_out.append(tel_id)
                continue
            for group, columns in [(MUON_THROUGHPUT, _throughput), (OPTICAL_PSF, _psf)]:
                entries = Table([columns(row, own) for row, own in good])
                write_table(entries, file, tel_path(group, tel_id), time_format="ctao_high_res")
    if left_out:
        log.warning("The monitoring file lacks the telescopes %s: no row is '%s'.", left_out, OK)


def _throughput(row: Row, rings: np.ndarray) -> dict[str, Any]:
    corrected = rings["efficiency"] * row["throughput"] / row["throughput_raw"]
    return {
        "mean": row["throughput"],
        "median": np.median(corrected),
        "std": corrected.std(ddof=1),
        "sem": row["throughput_err"],
        **_validity(row, rings),
        "n_events": np.int64(len(rings)),
    }


def _psf(row: Row, rings: np.ndarray) -> dict[str, Any]:
    """A line through the relative width against the radius in deg. ``chi2`` is a reduced one."""
    radius, width = rings["radius"], rings["width"] / rings["radius"]
    line = stats.linregress(radius, width)
    _, residuals, errors = binned_means(radius, width - line.intercept - line.slope * radius)
    freedom = len(residuals) - 2
    return {
        "slope": line.slope,
        "intercept": line.intercept,
        "slope_err": line.stderr,
        "intercept_err": line.intercept_stderr,
        "chi2": np.sum((residuals / errors) ** 2) / freedom if freedom > 0 else math.nan,
        **_validity(row, rings),
    }


def _validity(row: Row, rings: np.ndarray) -> dict[str, Any]:
    """A row that spans several observations has the id of its first."""
    times = {name: row[name].tai for name in ("time_start", "time_end")}
    return {"method": _METHOD, **times, "obs_id": np.int32(rings["obs_id"][0])}
