"""Stream muon tables, and keep a few numbers of each selected ring."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.table import Table
from numpy.lib.recfunctions import repack_fields
from tqdm.auto import tqdm

from ..components.containers import STATUS
from ..errors import ConfigurationError
from .catalogue import Catalogue, Segment
from .event_data import add_times, add_true_efficiency, add_true_tracks
from .files import MUONS, chunks, open_hdf5
from .models import ModelRecord
from .selection import ThroughputQuery

__all__ = ["RingSample", "read_rings"]

_EFFICIENCY = "muonefficiency_optical_efficiency"
_IDS = ["tel_id", "obs_id", "event_id"]
_COPIED = {
    "efficiency": _EFFICIENCY,
    "impact_x": "muonefficiency_impact_x",
    "impact_y": "muonefficiency_impact_y",
    "radius": "muonefficiency_cherenkov_angle",
    "baseline": "muonparameters_mean_intensity_outside_ring",
}
#: Angles in the subarray's frame, which depend on the choice of focal length.
_SCALED = {
    "width": "muonefficiency_width",
    "center_fov_lon": "muonring_center_fov_lon",
    "center_fov_lat": "muonring_center_fov_lat",
}
_ADDED = ["time", "true_efficiency", "impact_miss", "center_miss"]
RING = np.dtype(
    [(name, np.int64) for name in _IDS] + [(n, float) for n in [*_COPIED, *_SCALED, *_ADDED]]
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RingSample:
    """The selected rings of some files, and where they come from."""

    #: By tel_id, a structured array in order of time. It has the event's ids, ``time`` (Unix, UTC),
    #: ``efficiency``, ``impact_x`` and ``impact_y`` (m), and ``radius``, ``width``,
    #: ``center_fov_lon`` and ``center_fov_lat`` (deg on the sky), and ``baseline``, the mean p.e.
    #: beside the ring. ``true_efficiency`` and the distances from the truth, ``impact_miss`` and
    #: ``center_miss``, are NaN where unknown.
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
    event that appears twice counts once.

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

    counts = {tel_id: np.zeros(len(query.steps), int) for tel_id in tel_ids}
    by_file: dict[Path, list[np.ndarray]] = defaultdict(list)
    n_repeated = 0
    runs = tqdm(catalogue.segments.items(), desc="Selecting", unit="run", disable=hidden)
    for (tel_id, obs_id), segments in runs:
        is_first = _first_appearances(tel_id, obs_id, segments)
        n_repeated += int(np.count_nonzero(~is_first))
        for path, rows in _rows(tel_id, obs_id, segments):
            selected, left = query.select(rows[is_first[: len(rows)]])
            is_first = is_first[len(rows) :]
            counts[tel_id] += left
            by_file[path].append(_reduced(selected))
    if n_repeated:
        log.warning("%d telescope events are repeats of others, and count only once.", n_repeated)

    parts, times = [np.empty(0, RING)], []
    for path in tqdm(dict.fromkeys(files), desc="Timing", unit="file", disable=hidden):
        rings = np.concatenate([parts[0], *by_file.pop(path, [])])
        times += add_times(path, rings)
        add_true_efficiency(path, rings)
        if true_tracks:
            add_true_tracks(path, rings)
        parts.append(rings)
    rings = np.concatenate(parts)
    rings = rings[np.lexsort([rings[key] for key in ("event_id", "obs_id", "time")])]

    used = set(catalogue.model_ids.values())
    return RingSample(
        rings={tel_id: rings[rings["tel_id"] == tel_id] for tel_id in tel_ids},
        span=(min(times), max(times)) if times else None,
        cut_flow=Table({"step": query.steps} | {f"tel_{i:03d}": counts[i] for i in tel_ids}),
        cuts=[list(criterion) for criterion in query.quality_criteria],
        model_ids={tel_id: catalogue.model_ids[tel_id] for tel_id in tel_ids},
        models={key: record for key, record in sorted(catalogue.records.items()) if key in used},
        simulated=catalogue.simulated and bool(catalogue.segments),
    )


def _rows(tel_id: int, obs_id: int, segments: list[Segment]) -> Iterator[tuple[Path, np.ndarray]]:
    for path, start, stop in segments:
        with open_hdf5(path) as file:
            for rows in chunks(file.get_node(f"{MUONS}/tel_{tel_id:03d}"), start, stop):
                yield path, rows[rows["obs_id"] == obs_id]


def _first_appearances(tel_id: int, obs_id: int, segments: list[Segment]) -> np.ndarray:
    """For each of `_rows`, whether its event is new.

    Going by telescope and observation bounds the number of ids that are held at once.
    """
    paths, parts = [], []
    for path, rows in _rows(tel_id, obs_id, segments):
        paths.append(path)
        parts.append(repack_fields(rows[["event_id", STATUS, _EFFICIENCY]]))
    keys = np.concatenate(parts)
    _, first, inverse = np.unique(keys["event_id"], return_index=True, return_inverse=True)
    original = first[inverse]

    same = np.isclose(keys[_EFFICIENCY], keys[_EFFICIENCY][original], 0, 0, equal_nan=True)
    if len(clashes := np.flatnonzero(~same | (keys[STATUS] != keys[STATUS][original]))):
        row, ends = clashes[0], np.cumsum([len(part) for part in parts])
        a, b = (paths[i] for i in np.searchsorted(ends, [original[row], row], side="right"))
        raise ConfigurationError(
            f"Event {keys['event_id'][row]} of observation {obs_id} has different results for "
            f"telescope {tel_id} in {a} and {b}. If one run was processed twice, leave one out. "
            "If they are different runs, give each its own obs_id."
        )
    return original == np.arange(len(keys))


def _reduced(rows: np.ndarray) -> np.ndarray:
    rings = np.empty(len(rows), RING)
    for name in _IDS:
        rings[name] = rows[name]
    for name, column in _COPIED.items():
        rings[name] = rows[column]
    for name, column in _SCALED.items():
        rings[name] = rows[column] * rings["radius"] / rows["muonring_radius"]
    for name in _ADDED:
        rings[name] = np.nan
    return rings
