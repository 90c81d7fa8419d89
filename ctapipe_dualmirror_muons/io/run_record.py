"""What is known of a whole run beyond its events, and what an output hands on to a later fit.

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
from ctapipe.io import DataLevel, HDF5EventSource, read_table

from ..status import MuonStatus
from ..waveforms import EXTRACTION, unknown_pulses
from .coefficients import Masks, read_masks
from .containers import MODEL_ID, PULSE_COLUMNS
from .hdf5 import chunks
from .paths import IMAGES, MUONS, STATISTICS, tel_path
from .record import read_model

_FAULTS, _LEFT_OUT = "DualMirrorFaultyPixels_tel_", "DualMirrorLeftOut_tel_"
_PULSE = "DualMirrorPulse_tel_"
#: An image table has this attribute if it holds the fit's own charges, and not ctapipe's.
OWN_CHARGES = "DUALMIRROR_OWN_CHARGES"

#: The indices of the pixels that have each fault.
Faults = Mapping[str, np.ndarray]


@dataclass
class RunRecord:
    """The mappings are by tel_id, and have only the telescopes with an entry."""

    faults: dict[int, Faults] = field(default_factory=dict)
    #: How many events of each `MuonStatus`, in its order, the file does not hold.
    left_out: dict[int, np.ndarray] = field(default_factory=dict)
    #: How the images were made: see `describe_extraction`.
    extractions: dict[int, str] = field(default_factory=dict)
    #: If they are the fit's own charges: the rings' pulses by obs_id and event_id, and their mean.
    pulses: dict[int, dict[tuple[int, int], np.void]] = field(default_factory=dict)
    mean_pulses: dict[int, Table] = field(default_factory=dict)
    #: The name of the geometry that the file's rings were fitted with.
    geometries: dict[int, str] = field(default_factory=dict)
    #: The pixels that the coefficients in the file have masked in its images.
    masks: dict[int, Masks] = field(default_factory=dict)
    #: Whether the events have waveforms. None if each has to show that.
    has_waveforms: bool | None = None

    @classmethod
    def of(cls, source: Any) -> Self:
        """That of an event source. Only ctapipe's files have more than `has_waveforms`."""
        record = cls(has_waveforms=source.has_any_datalevel([DataLevel.R1, DataLevel.DL0]))
        if not isinstance(source, HDF5EventSource):
            return record
        file = source.file_
        record.faults = {i: _faults(table[:]) for i, table in _tables(file, STATISTICS, _FAULTS)}
        record.left_out, record.masks = read_left_out(file), read_masks(file, source.subarray)
        for tel_id, muons in _tables(file, MUONS, "tel_"):
            if (model := read_model(muons)) is None:
                continue
            record.geometries[tel_id], extraction = model["geometry_name"], model.get("extraction")
            # After a merge the record is the first file's, and need not hold for the others.
            if not extraction or any(
                (r[MODEL_ID] != model["model_id"]).any() for r in chunks(muons)
            ):
                continue
            if extraction == EXTRACTION:
                # ctapipe-process stores its own images beside the fit's rows.
                images = tel_path(IMAGES, tel_id)
                if images not in file or OWN_CHARGES not in file.get_node(images).attrs:
                    continue
                record.pulses[tel_id] = _pulses(muons[:])
            record.extractions[tel_id] = json.dumps(extraction)
        record.mean_pulses = {i: t for i, t in read_mean_pulses(file).items() if i in record.pulses}
        return record


def read_mean_pulses(file: tables.File) -> dict[int, Table]:
    """By tel_id, what `pulse_table` has made."""
    found = _tables(file, STATISTICS, _PULSE)
    return {tel_id: read_table(file, table._v_pathname) for tel_id, table in found}


def pulse_table(
    tel_id: int, time: np.ndarray, reference: np.ndarray, counts: np.ndarray, sums: np.ndarray
) -> tuple[str, Table]:
    """Its path in a file, and the table.

    At each time from the peak, in ns, it has the reference pulse, the number of rings whose readout
    reaches there, and the sum of their pulses. Each pulse has the area 1.
    """
    columns = {"time": time, "reference": reference, "counts": counts, "cumulative_counts": sums}
    return f"{STATISTICS}/{_PULSE}{tel_id:03d}", Table(columns)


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


def _pulses(rows: np.ndarray) -> dict[tuple[int, int], np.void]:
    pulses = unknown_pulses(len(rows))
    for name, column in PULSE_COLUMNS.items():
        pulses[name] = rows[column]
    return dict(zip(rows[["obs_id", "event_id"]].tolist(), pulses, strict=True))
