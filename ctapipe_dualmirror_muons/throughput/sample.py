"""From rows of muon tables to a `RingSample`, whether they lie in files or in memory."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np
from astropy.table import Table
from ctapipe.core.expression_engine import ExpressionError

from ..errors import ConfigurationError
from ..io.containers import PULSE_COLUMNS
from ..io.paths import tel_name
from ..io.rows import column_or
from ..waveforms import MIN_CONTAINMENT
from .cuts import Cut, FitCutCounter
from .exposure import PERIOD, periods_of, times_with_data
from .missed_pixels import MissedPixels
from .models import ModelRecord
from .repeats import Piece, find_repeats
from .rings import NO_TIME, RING, RingSample, as_rings
from .selection import ThroughputQuery

log = logging.getLogger(__name__)


def ring_sample(
    muons: Mapping[int, np.ndarray],
    records: Mapping[int, ModelRecord],
    fit_cuts: Sequence[Cut],
    query: ThroughputQuery,
    simulated: bool,
) -> RingSample:
    """Select the rings among rows that are in memory.

    By tel_id, ``muons`` has the muon table's columns with the event's ids and its ``time`` (Unix,
    UTC, NaN if unknown), and ``records`` has the model that fitted them, with ``fit_cuts``.
    """
    selector, parts = RingSelector(query), []
    for tel_id, rows in muons.items():
        for obs_id in np.unique(rows["obs_id"]).tolist():
            pieces = [Piece("the fitted rows", rows[rows["obs_id"] == obs_id], fit_cuts)]
            parts += [rings for _, rings in selector.select(tel_id, partial(iter, pieces))]
    return selector.sample(
        parts,
        [periods_of(tel_id, rows["obs_id"], rows["time"]) for tel_id, rows in muons.items()],
        model_ids={tel_id: record["model_id"] for tel_id, record in records.items()},
        models={record["model_id"]: record for record in records.values()},
        simulated=simulated,
    )


def check_not_mixed(examples: Mapping[bool, object]) -> None:
    """``examples`` names an input that is simulated, under True, and one that is not."""
    if len(examples) > 1:
        raise ConfigurationError(
            f"{examples[True]} is a simulation and {examples[False]} is not, so their rings do not "
            "measure one throughput. Leave the simulation out, or pass it as --reference only."
        )


class RingSelector:
    """Applies the cuts to one observation after another, and keeps the cut flow."""

    def __init__(self, query: ThroughputQuery) -> None:
        self._query, self._fit_cuts = query, FitCutCounter()
        self._counts: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(query.steps), int))
        self._n_repeated = self._n_ambiguous = 0
        #: By tel_id and obs_id, the fitted rings with a whole pulse, and those with a cut one.
        self._pulses: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros(2, int))
        #: By origin and tel_id, whether any of its rows counts.
        self._is_new: dict[tuple[str, int], bool] = defaultdict(bool)

    def select(
        self, tel_id: int, pieces: Callable[[], Iterable[Piece]]
    ) -> list[tuple[str, np.ndarray]]:
        """The origin and the selected rings of each piece of one telescope's observation.

        ``pieces`` is called twice, so that a file's rows need not be held at once.
        """
        repeated, ambiguous = find_repeats(tel_id, pieces())
        self._n_repeated += int(np.count_nonzero(repeated))
        self._n_ambiguous += int(np.count_nonzero(ambiguous))
        found, start = [], 0
        missed: dict[str, MissedPixels] = defaultdict(MissedPixels)
        for origin, rows, fit_cuts in pieces():
            own, start = slice(start, start + len(rows)), start + len(rows)
            counted, new = rows[~(repeated[own] | ambiguous[own])], rows[~repeated[own]]
            self._fit_cuts.add(counted, fit_cuts)
            self._count_pulses(tel_id, counted)
            selected = self._cut(tel_id, origin, counted)
            found.append((origin, as_rings(selected), missed[origin].add(new, selected)))
        for origin, rings, places in found:
            rings["missed_pixels"] = missed[origin].at(places)
        return [(origin, rings) for origin, rings, _ in found]

    def count_left_out(self, tel_id: int, origin: str, by_status: np.ndarray) -> None:
        """Add the events that ``--keep-rings`` did not write, unless their file is a repeat."""
        if self._is_new.get((origin, tel_id), True):
            self._counts[tel_id] += self._query.count(by_status)

    def sample(
        self,
        parts: Iterable[np.ndarray],
        periods: Iterable[np.ndarray],
        model_ids: Mapping[int, int],
        models: Mapping[int, ModelRecord],
        simulated: bool,
    ) -> RingSample:
        """Of the rings from `select`, and the `periods_of` all events."""
        self._warn_of_repeats()
        rings = np.concatenate([np.empty(0, RING), *parts])
        _guess_unset_times(rings)
        rings = rings[np.lexsort([rings[key] for key in ("event_id", "obs_id", "time")])]
        tel_ids = sorted(model_ids)
        counts = {tel_name(tel_id): self._counts[tel_id] for tel_id in tel_ids}
        by_tel_id = {tel_id: rings[rings["tel_id"] == tel_id] for tel_id in tel_ids}
        times = np.concatenate([np.empty(0, PERIOD), *periods])
        return RingSample(
            rings=by_tel_id,
            span=(times["start"].min(), times["end"].max()) if len(times) else (NO_TIME, NO_TIME),
            cut_flow=Table({"step": self._query.steps} | counts),
            cuts=[list(criterion) for criterion in self._query.quality_criteria],
            model_ids={tel_id: model_ids[tel_id] for tel_id in tel_ids},
            models={key: models[key] for key in sorted(models) if key in model_ids.values()},
            simulated=simulated,
            fit_cuts=self._fit_cuts.cuts(),
            cut_pulses={key: float(n[1] / n.sum()) for key, n in self._pulses.items()},
            periods={
                i: times_with_data(times[times["tel_id"] == i], by_tel_id[i]) for i in tel_ids
            },
        )

    def _count_pulses(self, tel_id: int, rows: np.ndarray) -> None:
        shares = column_or(rows, PULSE_COLUMNS["containment"], np.nan)
        if len(shares := shares[np.isfinite(shares)]):
            counts = np.bincount(shares < MIN_CONTAINMENT, minlength=2)
            self._pulses[tel_id, int(rows["obs_id"][0])] += counts

    def _cut(self, tel_id: int, origin: str, rows: np.ndarray) -> np.ndarray:
        try:
            selected, left = self._query.select(rows)
        except ExpressionError as error:
            raise ConfigurationError(
                f"A cut cannot be applied to {origin}: {' '.join(str(error).split())}. Files of "
                "earlier versions have fewer columns: drop the cut, or process the run again."
            ) from None
        self._counts[tel_id] += left
        self._is_new[origin, tel_id] |= bool(left.any())
        return selected

    def _warn_of_repeats(self) -> None:
        if self._n_repeated:
            log.warning(
                "%d telescope events are repeats of others, and count only once.", self._n_repeated
            )
        if self._n_ambiguous:
            log.warning(
                "%d telescope events are left out, as different events have the same event_id.",
                self._n_ambiguous,
            )


def _guess_unset_times(rings: np.ndarray) -> None:
    """Date the rings that have no time by those before and after them in their observation."""
    unset = np.isnan(rings["time"])
    for obs_id in np.unique(rings["obs_id"][unset]).tolist():
        own = rings["obs_id"] == obs_id
        dated, wanted = np.sort(rings[own & ~unset], order="event_id"), own & unset
        if len(dated):
            times = np.interp(rings["event_id"][wanted], dated["event_id"], dated["time"])
            outcome = "They are dated by their neighbours"
        else:
            times, outcome = np.array(NO_TIME), "No other ring has one, so they are dated 1970"
        rings["time"][wanted] = times
        log.warning("%d rings of observation %d have no time. %s.", wanted.sum(), obs_id, outcome)
