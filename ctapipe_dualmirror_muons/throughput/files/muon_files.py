"""Stream the muon tables of many files, and keep a few numbers of each selected ring."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...io.pointing import add_zeniths
from ...log import progress_bar
from ..rings import RING, RingSample
from ..sample import RingSelector
from ..selection import ThroughputQuery
from .catalogue import Catalogue
from .event_data import add_times, add_true_efficiency, add_true_tracks

__all__ = ["read_rings"]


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
        If a file cannot be read, or if rings of different kinds would be averaged.
    """
    selector = RingSelector(query or ThroughputQuery())
    files = [Path(path) for path in paths]
    catalogue = Catalogue(progress_bar(files, "Checking", "file", progress))

    by_file: dict[str, list[np.ndarray]] = defaultdict(list)
    runs = progress_bar(catalogue.segments, "Selecting", "run", progress)
    for tel_id, obs_id in runs:
        for origin, rings in selector.select(tel_id, partial(catalogue.pieces, tel_id, obs_id)):
            by_file[origin].append(rings)
    for (path, tel_id), by_status in catalogue.left_out.items():
        selector.count_left_out(tel_id, str(path), by_status)

    parts, periods = [], []
    for path in progress_bar(dict.fromkeys(files), "Timing", "file", progress):
        rings = np.concatenate([np.empty(0, RING), *by_file.pop(str(path), [])])
        periods += add_times(path, rings)
        add_zeniths(path, rings)
        add_true_efficiency(path, rings)
        if true_tracks:
            add_true_tracks(path, rings)
        parts.append(rings)
    sample = selector.sample(
        parts, periods, catalogue.model_ids, catalogue.records, catalogue.simulated
    )
    span = sample.span if catalogue.has_events else None
    return replace(
        sample, span=span, site_heights=catalogue.site_heights, mean_pulses=catalogue.mean_pulses
    )
