"""Open ctapipe's monitoring for an input, or say why it does not suit it."""

from itertools import combinations
from pathlib import Path
from typing import Any

import tables
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import HDF5MonitoringSource, MonitoringSource

from ..errors import ConfigurationError
from .calibration_file import ROOT
from .hdf5 import open_hdf5, transforms
from .paths import CAMERA_COEFFICIENTS, PIXEL_STATISTICS

_KINDS = {"coefficients": CAMERA_COEFFICIENTS, "pixel statistics": PIXEL_STATISTICS}


def open_monitoring(name: str, subarray: SubarrayDescription, parent: Any) -> MonitoringSource:
    """Unlike ctapipe, it takes files that have more telescopes than the input."""
    if name != HDF5MonitoringSource.__name__:
        return MonitoringSource.from_name(name, subarray=subarray, parent=parent)
    try:
        source = HDF5MonitoringSource(parent=parent)
    except (OSError, ValueError, LookupError, RuntimeError, AttributeError) as error:
        raise ConfigurationError(
            f"ctapipe cannot use the monitoring files: {str(error).strip().splitlines()[-1]} Name "
            "files with --HDF5MonitoringSource.input_files that have the same telescopes, and "
            "tables for each of them."
        ) from None
    if missing := sorted(int(i) for i in subarray.tel if i not in source.subarray.tel):
        raise ConfigurationError(
            f"The monitoring has the telescopes {source.subarray.tel_ids.tolist()}, and lacks "
            f"{missing}. Leave these out with --allowed-tels, or pass the monitoring of this array."
        )
    source.subarray = subarray
    if not source.is_simulation:
        _check_none_is_lost(source.input_files)
    return source


def _check_none_is_lost(paths: list[Path]) -> None:
    """Of several files with one kind of table, ctapipe applies the last to the times of all."""
    contents = {path: _content(path) for path in paths}
    for a, b in combinations(contents, 2):
        (a_is_ours, of_a), (b_is_ours, of_b) = contents[a], contents[b]
        for kind in of_a.keys() & of_b.keys():
            are_apart = max(of_a[kind]) < min(of_b[kind]) or max(of_b[kind]) < min(of_a[kind])
            # A calibration carries on the file before it, and holds for any time.
            if a_is_ours if b_is_ours else are_apart:
                raise ConfigurationError(
                    f"{a} and {b} both have {kind}, but only the last monitoring file counts, at "
                    "any time. Name only the one that is to hold, or join those of several nights "
                    "with ctapipe-merge, in their order of time."
                )


def _content(path: Path) -> tuple[bool, dict[str, list[float]]]:
    """Whether it is a calibration from muons, and the MJDs of each kind of table that it has."""
    with open_hdf5(path) as file:
        times = {kind: table_times(file, group) for kind, group in _KINDS.items()}
        return ROOT in file, {kind: own for kind, own in times.items() if own}


def table_times(file: tables.File, group: str) -> list[float]:
    """The MJDs at which the rows of all monitoring tables in ``group`` start or end."""
    times: list[float] = []
    for table in file.walk_nodes(group, "Table") if group in file else []:
        for name, transform in transforms(table).items():
            if name in ("time", "time_start", "time_end"):
                times.extend(transform.inverse(table.col(name)).mjd)
    return times
