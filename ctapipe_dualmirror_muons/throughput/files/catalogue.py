"""Where a set of files keeps its fitted rings, and which models made them."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tables
from astropy.table import Table
from ctapipe.instrument import SubarrayDescription

from ...components.selection import DualMirrorMuonQuery
from ...errors import ConfigurationError
from ...io.containers import MODEL_ID
from ...io.hdf5 import chunks, open_hdf5
from ...io.paths import (
    ARRAY_TRIGGERS,
    MUONS,
    OPTICS,
    SIMULATION_CONFIG,
    STATISTICS,
    SUBARRAY_LAYOUT,
    tel_path,
)
from ...io.record import FORMAT_VERSION, read_model
from ...io.run_record import read_left_out, read_mean_pulses
from ...optics.lookup import is_dual_mirror
from ..air import site_heights
from ..models import ModelRecord, describe_difference
from ..repeats import Piece
from ..sample import check_not_mixed

_INSTRUMENT = (SUBARRAY_LAYOUT, OPTICS)
_FIT_CUTS = f"{STATISTICS}/DualMirrorMuonReconstructor"
_CURE = "Run ctapipe-process with a config from ctapipe-dualmirror-quickstart."
_NO_EVENTS = "There are no events in {}."
_NO_TELESCOPE = (
    "There is no dual-mirror telescope in {}. To measure LSTs and MSTs, process them with "
    "DualMirrorMuonProcessor.include_single_mirror."
)
_NO_FITS = f"There are no muon results for the dual-mirror telescopes in {{}}. {_CURE}"
_STOCK = f"Dual-mirror telescopes have only ctapipe's own muon columns in {{}}. {_CURE}"

log = logging.getLogger(__name__)


class Segment(NamedTuple):
    """The rows of a muon table among which one observation's lie."""

    path: Path
    start: int
    stop: int


class Catalogue:
    """A first pass over the files, which refuses those that cannot be averaged."""

    def __init__(self, paths: Iterable[Path]) -> None:
        #: By (tel_id, obs_id).
        self.segments: dict[tuple[int, int], list[Segment]] = defaultdict(list)
        #: By tel_id. 0 for a dual-mirror telescope that has no row.
        self.model_ids: dict[int, int] = {}
        self.records: dict[int, ModelRecord] = {}
        #: By file and tel_id, the events of each status that ``--keep-rings`` did not write.
        self.left_out: dict[tuple[Path, int], np.ndarray] = {}
        self.mean_pulses: dict[int, Table] = {}
        self.has_events = False
        self.site_heights: dict[int, float] = {}
        self._origins: dict[int, dict[int, Path]] = defaultdict(dict)
        #: The first file with simulated rings, under True, and the first with observed ones.
        self._by_simulation: dict[bool, Path] = {}
        #: By tel_id, the same for rings that were fitted with measured facets and without.
        self._by_facets: dict[int, dict[bool, Path]] = defaultdict(dict)
        self._dual_mirror: dict[bytes, list[int]] = {}
        self._problems: dict[str, list[Path]] = defaultdict(list)

        for path in paths:
            with open_hdf5(path) as file:
                self._add_file(path, file)
        check_not_mixed(self._by_simulation)
        self.simulated = True in self._by_simulation
        for tel_id, origins in self._origins.items():
            self.model_ids[tel_id] = self._only_model(tel_id, origins)
        for message, files in self._problems.items():
            others = f" and {len(files) - 1} more of the files" if len(files) > 1 else ""
            log.warning(message.format(f"{files[0]}{others}"))

    def pieces(self, tel_id: int, obs_id: int) -> Iterator[Piece]:
        """One telescope's muon rows of one observation."""
        for path, start, stop in self.segments[tel_id, obs_id]:
            with open_hdf5(path) as file:
                cuts = _fit_cuts(file)
                for rows in chunks(file.get_node(tel_path(MUONS, tel_id)), start, stop):
                    yield Piece(str(path), rows[rows["obs_id"] == obs_id], cuts)

    def _add_file(self, path: Path, file: tables.File) -> None:
        dual_mirror = self._dual_mirror_tel_ids(path, file)
        nodes = file.list_nodes(MUONS, "Table") if MUONS in file else []
        by_id = {int(node.name.removeprefix("tel_")): node for node in nodes}
        ours = {tel_id: node for tel_id, node in by_id.items() if MODEL_ID in node.colnames}
        self.model_ids |= dict.fromkeys([*dual_mirror, *ours], 0)
        for tel_id, node in ours.items():
            self._add_table(path, tel_id, node)

        for tel_id, pulse in read_mean_pulses(file).items():
            total = self.mean_pulses.setdefault(tel_id, pulse)
            if total is not pulse and np.array_equal(total["time"], pulse["time"]):
                for name in ("counts", "cumulative_counts"):
                    total[name] += pulse[name]
        left_out = read_left_out(file)
        self.left_out |= {(path, i): counts for i, counts in left_out.items() if i in ours}

        has_events = ARRAY_TRIGGERS in file and file.get_node(ARRAY_TRIGGERS).nrows > 0
        self.has_events |= bool(has_events) or any(node.nrows for node in ours.values())
        if any(node.nrows for node in ours.values()):
            self._by_simulation.setdefault(SIMULATION_CONFIG in file, path)
        if set(dual_mirror) & (by_id.keys() - ours.keys()):
            self._problems[_STOCK].append(path)
        elif not ours:
            if not has_events:
                self._problems[_NO_EVENTS].append(path)
            else:
                self._problems[_NO_FITS if dual_mirror else _NO_TELESCOPE].append(path)

    def _dual_mirror_tel_ids(self, path: Path, file: tables.File) -> list[int]:
        if not all(name in file for name in _INSTRUMENT):
            raise ConfigurationError(
                f"{path} describes no telescopes, so ctapipe-process did not write it. "
                "Pass only outputs of ctapipe-process or ctapipe-merge."
            )
        # A subarray is slow to read, and a night's files share theirs.
        key = b"".join(file.get_node(name).read().tobytes() for name in _INSTRUMENT)
        if key not in self._dual_mirror:
            subarray = SubarrayDescription.from_hdf(path, "EQUIVALENT")
            telescopes = subarray.tel.items()
            self._dual_mirror[key] = [int(i) for i, tel in telescopes if is_dual_mirror(tel.optics)]
            self.site_heights |= site_heights(subarray)
        return self._dual_mirror[key]

    def _add_table(self, path: Path, tel_id: int, table: tables.Table) -> None:
        if (record := read_model(table)) is not None:
            if record["format"] > FORMAT_VERSION:
                raise ConfigurationError(
                    f"{path} is in the newer format of version {record['version']}. "
                    "Upgrade ctapipe_dualmirror_muons."
                )
            self.records.setdefault(record["model_id"], record)
            self._by_facets[tel_id].setdefault(bool(record.get("uneven_facets")), path)

        spans: dict[int, Segment] = {}
        offset = 0
        for rows in chunks(table):
            for model_id in dict.fromkeys(rows[MODEL_ID].tolist()):
                self._origins[tel_id].setdefault(model_id, path)
            for obs_id in np.unique(rows["obs_id"]).tolist():
                first, last = (offset + np.flatnonzero(rows["obs_id"] == obs_id)[[0, -1]]).tolist()
                start = spans[obs_id].start if obs_id in spans else first
                spans[obs_id] = Segment(path, start, last + 1)
            offset += len(rows)
        for obs_id, segment in spans.items():
            self.segments[tel_id, obs_id].append(segment)

    def _only_model(self, tel_id: int, origins: dict[int, Path]) -> int:
        if len(files := self._by_facets[tel_id]) > 1:
            raise ConfigurationError(
                f"Telescope {tel_id} was fitted with the facets of a calibration_file in "
                f"{files[True]}, and without in {files[False]}. Their efficiencies differ by up to "
                "2%, and cannot be averaged. Fit all runs alike, or measure them separately."
            )
        first, *others = origins
        if others:
            second = others[0]
            a, b = origins[first], origins[second]
            where = f"within {a}" if a == b else f"in {a} and {b}"
            raise ConfigurationError(
                f"Telescope {tel_id} was fitted with different models {where}, so its efficiencies "
                "cannot be averaged. "
                f"{describe_difference(self.records.get(first), self.records.get(second))} "
                "Process all runs with one version and config, or measure them separately: one "
                "can be the --reference of the other if only the method differs."
            )
        return first


def _fit_cuts(file: tables.File) -> list[tuple[str, str]]:
    """The cuts that a file records among its statistics, or else the defaults."""
    if _FIT_CUTS not in file:
        return DualMirrorMuonQuery.quality_criteria.default()
    _total, *rows = file.get_node(_FIT_CUTS).read()
    return [(row["criteria"].decode(), row["func"].decode()) for row in rows]
