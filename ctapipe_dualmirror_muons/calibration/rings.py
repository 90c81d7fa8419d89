"""Stream muon tables, and keep a few numbers of each selected ring."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.table import Table
from ctapipe.core.expression_engine import ExpressionError
from tqdm.auto import tqdm

from ..components.containers import EXCESS
from ..errors import ConfigurationError
from ..fit.levels import Levels
from .catalogue import Catalogue, Segment, rows_of
from .event_data import NO_TIME, add_times, add_true_efficiency, add_true_tracks, guess_unset_times
from .models import ModelRecord
from .repeats import EFFICIENCY, find_repeats
from .selection import ThroughputQuery

__all__ = ["RingSample", "read_rings"]

_N_FAULTY = "muonefficiency_n_faulty_pixels"
_IDS = ["tel_id", "obs_id", "event_id"]
_COPIED = {
    "efficiency": EFFICIENCY,
    "efficiency_err": "muonefficiency_optical_efficiency_err",
    "impact_x": "muonefficiency_impact_x",
    "impact_y": "muonefficiency_impact_y",
    "radius": "muonefficiency_cherenkov_angle",
    "baseline": "muonparameters_mean_intensity_outside_ring",
    "subtracted_baseline": "muonefficiency_baseline",
}
#: Angles in the subarray's frame, which depend on the choice of focal length.
_SCALED = {
    "width": "muonefficiency_width",
    "center_fov_lon": "muonring_center_fov_lon",
    "center_fov_lat": "muonring_center_fov_lat",
}
#: What the corrections need, from the columns of these names. Single precision halves their memory.
_FOR_CORRECTIONS = [*Levels._fields, "model_intensity", "noise", "pixel_size", "emission_height"]
_ADDED = ["time", "missed_pixels", "true_efficiency", "impact_miss", "center_miss"]
RING = np.dtype(
    [(name, np.int64) for name in _IDS]
    + [(name, float) for name in [*_COPIED, *_SCALED, *_ADDED]]
    + [(name, np.float32) for name in _FOR_CORRECTIONS]
    + [("excess", np.float32, len(EXCESS))]
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RingSample:
    """The selected rings of some files, and where they come from."""

    #: By tel_id, a structured array in order of time. It has the event's ids, ``time`` (Unix, UTC),
    #: ``efficiency``, ``efficiency_err``, ``impact_x`` and ``impact_y`` (m), ``radius``, ``width``,
    #: ``center_fov_lon`` and ``center_fov_lat`` (deg on the sky), and ``baseline``, the mean p.e.
    #: beside the ring. ``missed_pixels`` counts the faulty pixels that were found only later in
    #: the run. The fit's ``subtracted_baseline`` (p.e.), ``true_efficiency`` and the distances from
    #: the truth, ``impact_miss`` and ``center_miss``, are NaN where unknown. So are the other
    #: fields, which the corrections take from the muon table's columns of the same names.
    rings: dict[int, np.ndarray]
    #: The times of the first and the last event, ring or not. None without events.
    span: tuple[float, float] | None
    #: The column ``step``, and for each telescope, as in ``tel_001``, the rows left after it.
    cut_flow: Table
    cuts: list[list[str]]
    #: By tel_id. 0 for a telescope without a row.
    model_ids: dict[int, int]
    #: By model_id.
    models: dict[int, ModelRecord]
    simulated: bool

    def __post_init__(self) -> None:
        if any(rings.dtype != RING for rings in self.rings.values()):
            object.__setattr__(self, "rings", {i: _completed(r) for i, r in self.rings.items()})

    def counts(self, tel_ids: Iterable[int] | None = None) -> np.ndarray:
        """The cut flow, summed over all telescopes or over these."""
        total = np.zeros(len(self.cut_flow), int)
        for tel_id in self.rings if tel_ids is None else tel_ids:
            total += self.cut_flow[f"tel_{tel_id:03d}"].data
        return total


def read_rings(
    paths: Iterable[str | Path],
    query: ThroughputQuery | None = None,
    *,
    true_tracks: bool = False,
    progress: bool = False,
) -> RingSample:
    """Select the rings in outputs of ctapipe-process or ctapipe-merge.

    The result depends neither on the files' order nor on how the events are split among them. An
    event that appears twice counts once, and different events with one id are left out.

    Parameters
    ----------
    paths : iterable of paths
        The files.
    query : ThroughputQuery, optional
        The cuts.
    true_tracks : bool
        Compare with the simulated tracks. This loads one file's simulated tracks at a time.
    progress : bool
        Show progress bars on a terminal.

    Raises
    ------
    ConfigurationError
        If a file cannot be read, or if a telescope was fitted with different models.
    """
    query = query or ThroughputQuery()
    hidden = None if progress else True
    files = [Path(path) for path in paths]
    catalogue = Catalogue(tqdm(files, desc="Checking", unit="file", disable=hidden))
    tel_ids = sorted(catalogue.model_ids)

    by_file, counts = _select(catalogue, query, hidden)

    parts, times = [np.empty(0, RING)], []
    for path in tqdm(dict.fromkeys(files), desc="Timing", unit="file", disable=hidden):
        rings = np.concatenate([parts[0], *by_file.pop(path, [])])
        times += add_times(path, rings)
        add_true_efficiency(path, rings)
        if true_tracks:
            add_true_tracks(path, rings)
        parts.append(rings)
    rings = np.concatenate(parts)
    guess_unset_times(rings)
    rings = rings[np.lexsort([rings[key] for key in ("event_id", "obs_id", "time")])]

    used = set(catalogue.model_ids.values())
    return RingSample(
        rings={tel_id: rings[rings["tel_id"] == tel_id] for tel_id in tel_ids},
        span=(min(times), max(times))
        if times
        else (NO_TIME, NO_TIME)
        if catalogue.has_events
        else None,
        cut_flow=Table({"step": query.steps} | {f"tel_{i:03d}": counts[i] for i in tel_ids}),
        cuts=[list(criterion) for criterion in query.quality_criteria],
        model_ids={tel_id: catalogue.model_ids[tel_id] for tel_id in tel_ids},
        models={key: record for key, record in sorted(catalogue.records.items()) if key in used},
        simulated=catalogue.simulated and bool(catalogue.segments),
    )


def _select(
    catalogue: Catalogue, query: ThroughputQuery, hidden: bool | None
) -> tuple[dict[Path, list[np.ndarray]], dict[int, np.ndarray]]:
    """Each file's selected rings, and each telescope's cut flow."""
    counts = {tel_id: np.zeros(len(query.steps), int) for tel_id in catalogue.model_ids}
    by_file: dict[Path, list[np.ndarray]] = defaultdict(list)
    n_repeated = n_ambiguous = 0
    # By file and tel_id, whether any of its rows counts.
    is_new: dict[tuple[Path, int], bool] = defaultdict(bool)
    runs = tqdm(catalogue.segments.items(), desc="Selecting", unit="run", disable=hidden)
    for (tel_id, obs_id), segments in runs:
        repeated, ambiguous = find_repeats(tel_id, obs_id, segments)
        n_repeated += int(np.count_nonzero(repeated))
        n_ambiguous += int(np.count_nonzero(ambiguous))
        used = ~(repeated | ambiguous)
        for path, rings, left in _select_run(tel_id, obs_id, segments, used, query):
            counts[tel_id] += left
            by_file[path].append(rings)
            is_new[path, tel_id] |= bool(left.any())
    for (path, tel_id), by_status in catalogue.left_out.items():
        if is_new.get((path, tel_id), True):
            counts[tel_id] += query.count(by_status)
    if n_repeated:
        log.warning("%d telescope events are repeats of others, and count only once.", n_repeated)
    if n_ambiguous:
        log.warning(
            "%d telescope events are left out, as different events have the same event_id.",
            n_ambiguous,
        )
    return by_file, counts


def _select_run(
    tel_id: int, obs_id: int, segments: list[Segment], used: np.ndarray, query: ThroughputQuery
) -> list[tuple[Path, np.ndarray, np.ndarray]]:
    """For each piece of one telescope's run: its file, its rings and its cut flow."""
    pieces, most_faulty = [], 0
    for path, rows in rows_of(tel_id, obs_id, segments):
        try:
            selected, left = query.select(rows[used[: len(rows)]])
        except ExpressionError as error:
            raise ConfigurationError(
                f"A cut cannot be applied to {path}: {' '.join(str(error).split())}. Files of "
                "earlier versions have fewer columns: drop the cut, or process the run again."
            ) from None
        used = used[len(rows) :]
        most_faulty = max(most_faulty, _column(rows, _N_FAULTY, 0).max(initial=0))
        pieces.append((path, as_rings(selected), left, _column(selected, _N_FAULTY, 0)))
    for _, rings, _, n_faulty in pieces:
        rings["missed_pixels"] = most_faulty - n_faulty
    return [(path, rings, left) for path, rings, left, _ in pieces]


def _column(rows: np.ndarray, name: str, default: float) -> np.ndarray:
    """A copy of a column that the files of earlier versions may lack."""
    return rows[name].copy() if name in (rows.dtype.names or ()) else np.full(len(rows), default)


def _completed(rings: np.ndarray) -> np.ndarray:
    """Rings that a program has made with an earlier version's fields, and the others unknown."""
    result = np.zeros(len(rings), RING)
    for name in RING.names or ():
        if name in (rings.dtype.names or ()):
            result[name] = rings[name]
        elif name not in (*_IDS, "missed_pixels"):
            result[name] = np.nan
    return result


def as_rings(rows: np.ndarray) -> np.ndarray:
    """Rows of a muon table as `RING`, without times and truth."""
    rings = np.empty(len(rows), RING)
    for name in _IDS:
        rings[name] = rows[name]
    for name, column in _COPIED.items():
        rings[name] = _column(rows, column, np.nan)
    for name, column in _SCALED.items():
        rings[name] = rows[column] * rings["radius"] / rows["muonring_radius"]
    for name in _FOR_CORRECTIONS:
        rings[name] = _column(rows, f"muonefficiency_{name}", np.nan)
    rings["excess"] = np.column_stack([_column(rows, column, np.nan) for column in EXCESS])
    for name in _ADDED:
        rings[name] = np.nan
    return rings
