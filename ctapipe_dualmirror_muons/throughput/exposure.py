"""The time in which a telescope has taken data, from the times of its events."""

import numpy as np

#: Events of one telescope and observation that follow each other without a pause, in Unix time.
PERIOD = np.dtype([("tel_id", "i8"), ("obs_id", "i8"), ("start", "f8"), ("end", "f8")])

#: In s. A camera that triggers some hundred times a second is never silent for so long.
_SHORTEST_PAUSE = 10.0
#: A file may hold only the rings. Chance leaves a gap of so many median waits once in a million.
_PAUSE_IN_WAITS = 20


def periods_of(tel_id: int, obs_ids: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Of one telescope's events. Those without a time do not count."""
    events = np.empty(len(times), PERIOD)
    events["tel_id"], events["obs_id"] = tel_id, obs_ids
    events["start"] = events["end"] = times
    events = events[np.isfinite(times)]
    runs = (events[events["obs_id"] == obs_id] for obs_id in np.unique(events["obs_id"]))
    return np.concatenate([events[:0], *(_joined(run, _SHORTEST_PAUSE) for run in runs)])


def times_with_data(periods: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """One telescope's periods, joined over the gaps that the rate of its rings explains."""
    joined = [periods[:0]]
    for obs_id in np.unique(periods["obs_id"]):
        waits = np.diff(rings["time"][rings["obs_id"] == obs_id])
        by_chance = _PAUSE_IN_WAITS * np.median(waits) if len(waits) else np.inf
        joined.append(
            _joined(periods[periods["obs_id"] == obs_id], max(by_chance, _SHORTEST_PAUSE))
        )
    return np.concatenate(joined)


def duration(periods: np.ndarray, start: float, end: float) -> float:
    """The seconds that these periods have between two times."""
    return float(np.sum(periods["end"].clip(start, end) - periods["start"].clip(start, end)))


def _joined(periods: np.ndarray, pause: float) -> np.ndarray:
    periods = periods[np.argsort(periods["start"])]
    ends = np.maximum.accumulate(periods["end"])
    is_pause = periods["start"][1:] - ends[:-1] > pause
    joined = periods[np.r_[True, is_pause]]
    joined["end"] = ends[np.r_[is_pause, True]]
    return joined
