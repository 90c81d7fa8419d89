"""What an output knows of its whole run, beyond its rows, and hands on to a later fit.

The counts lie among ctapipe's event statistics, because ctapipe-merge adds those up, and drops
any table that it does not know.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import tables
from astropy.table import Table
from ctapipe.io import HDF5EventSource

from ..status import MuonStatus
from .containers import MODEL_ID
from .paths import MUONS, STATISTICS
from .record import MODEL_ATTRIBUTE

_FAULTS, _LEFT_OUT = "DualMirrorFaultyPixels_tel_", "DualMirrorLeftOut_tel_"
_ROWS_AT_ONCE = 2**14

#: The indices of the pixels that have each fault.
Faults = Mapping[str, np.ndarray]


@dataclass
class RunRecord:
    """Each by tel_id, and only for the telescopes that have one."""

    faults: dict[int, Faults] = field(default_factory=dict)
    #: How many events of each `MuonStatus`, in its order, the file does not hold.
    left_out: dict[int, np.ndarray] = field(default_factory=dict)
    #: How the images were made: see `describe_extraction`.
    extractions: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Any) -> Self:
        """That of an event source. It is empty unless the plugin's results are in its file."""
        if not isinstance(source, HDF5EventSource):
            return cls()
        file = source.file_
        faults = {tel_id: _faults(table[:]) for tel_id, table in _tables(file, STATISTICS, _FAULTS)}
        made = {tel_id: _extraction(table) for tel_id, table in _tables(file, MUONS, "tel_")}
        return cls(faults, read_left_out(file), {i: text for i, text in made.items() if text})


def read_left_out(file: tables.File) -> dict[int, np.ndarray]:
    """See `RunRecord.left_out`."""
    return {tel_id: table.col("counts") for tel_id, table in _tables(file, STATISTICS, _LEFT_OUT)}


def left_out_table(tel_id: int, counts: np.ndarray) -> tuple[str, Table]:
    """Its path in a file, and the table."""
    names = [status.name for status in MuonStatus]
    columns = {"status": names, "counts": counts, "cumulative_counts": np.cumsum(counts)}
    return f"{STATISTICS}/{_LEFT_OUT}{tel_id:03d}", Table(columns)


def faults_table(tel_id: int, pixel_ids: np.ndarray, faults: Faults) -> tuple[str, Table]:
    """Its path in a file, and the table: a row for each pixel and fault, so that runs add up."""
    found = np.zeros((len(faults), len(pixel_ids)), np.int32)
    for row, pixels in zip(found, faults.values(), strict=True):
        row[pixels] = 1
    columns = {
        "pix_id": np.tile(pixel_ids, len(faults)),
        "fault": np.repeat(list(faults), len(pixel_ids)),
        "counts": found.ravel(),
        "cumulative_counts": found.cumsum(axis=0, dtype=np.int32).ravel(),
    }
    return f"{STATISTICS}/{_FAULTS}{tel_id:03d}", Table(columns)


def _tables(file: tables.File, group: str, prefix: str) -> Iterator[tuple[int, tables.Table]]:
    for name in file.get_node(group)._v_children if group in file else []:
        if name.startswith(prefix):
            yield int(name.removeprefix(prefix)), file.get_node(group, name)


def _faults(rows: np.ndarray) -> Faults:
    return {
        word.decode(): np.flatnonzero(rows["counts"][rows["fault"] == word])
        for word in np.unique(rows["fault"])
    }


def _extraction(muons: tables.Table) -> str | None:
    record = json.loads(muons.attrs[MODEL_ATTRIBUTE]) if MODEL_ATTRIBUTE in muons.attrs else {}
    if not record.get("extraction"):
        return None
    # After a merge the record is the first file's, and need not hold for the others.
    for start in range(0, muons.nrows, _ROWS_AT_ONCE):
        if (muons.read(start, start + _ROWS_AT_ONCE, field=MODEL_ID) != record["model_id"]).any():
            return None
    return json.dumps(record["extraction"])
