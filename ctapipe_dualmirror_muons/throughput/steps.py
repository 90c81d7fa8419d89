"""Lasting steps in a telescope's throughput, apart from its slow ageing.

The logarithm of the throughput is taken as a straight line with steps. Their places come from
Bayesian blocks (Scargle et al. 2013, ApJ 764, 167), in turn with a least-squares fit of the line.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from astropy.stats import bayesian_blocks
from astropy.table import Table
from scipy import stats

from .checks import OK
from .columns import with_columns

_YEAR = 365.25 * 86400
#: The chance of a false step in one history. It is shared among the rows (Bonferroni).
_FALSE_ALARM = 0.01
#: The haze of one night moves an SCT's throughput by up to this.
_SMALLEST_STEP = 0.01
#: A step must show between so many rows on each side, which the seasons or curved ageing do not.
_NEAR_ROWS = 5
#: A level lasts if it holds for so many rows, or for one fewer at an end of the history.
_LASTING_ROWS = 3
#: The rms of a prior on the ageing per year, some times that of real mirrors. Without it, a step
#: within one night could pass for ageing.
_AGEING_PRIOR = 0.1
#: Fewer rows do not show whether they scatter beyond their errors.
_ROWS_FOR_SCATTER = 8
#: The line and the steps settle in two or three rounds.
_ROUNDS = 4


class Trend(NamedTuple):
    """The history of one telescope and model. All changes are shares of the throughput."""

    tel_id: int
    #: The rows of the table that it describes, in order of time, and the fit's value at each.
    rows: np.ndarray
    line: np.ndarray
    #: Per year, and negative for a loss.
    ageing: float
    ageing_err: float
    #: The size and the error of each step, by the table's row that it starts with.
    steps: dict[int, tuple[float, float]]
    #: How far the last row lies from the line, if it may be the start of a step. Otherwise 0.
    pending: float

    @property
    def shows_ageing(self) -> bool:
        """Whether the rows say more of the ageing than the prior does."""
        return self.ageing_err < _AGEING_PRIOR / 2


class _Series(NamedTuple):
    years: np.ndarray
    values: np.ndarray
    errors: np.ndarray

    def take(self, chosen: np.ndarray) -> "_Series":
        return _Series(*(array[chosen] for array in self))


def with_steps(table: Table) -> Table:
    """A copy of a throughput table, with the columns ``step`` and ``step_err``."""
    steps = np.full((len(table), 2), np.nan)
    for trend in trends(table):
        for row, step in trend.steps.items():
            steps[row] = step
    return with_columns(table, step=steps[:, 0], step_err=steps[:, 1])


def trends(table: Table) -> Iterator[Trend]:
    """For each telescope with several good rows. Each model has its own, as scales may differ."""
    years = (table["time_start"].unix + table["time_end"].unix) / 2 / _YEAR
    values, errors = (np.asarray(table[name]) for name in ("throughput", "throughput_err"))
    # Rings without a time are dated 1970.
    usable = np.asarray(table["status"] == OK) & (values > 0) & (errors > 0) & (years > 1)
    for tel_id, model_id in sorted(set(table[usable].iterrows("tel_id", "model_id"))):
        rows = np.flatnonzero(
            usable & (table["tel_id"] == tel_id) & (table["model_id"] == model_id)
        )
        if len(rows := rows[np.argsort(years[rows], kind="stable")]) > 1:
            elapsed = years[rows] - years[rows].mean()
            series = _Series(elapsed, np.log(values[rows]), errors[rows] / values[rows])
            yield _trend(int(tel_id), rows, series)


def _trend(tel_id: int, rows: np.ndarray, series: _Series) -> Trend:
    series = series._replace(errors=series.errors * _excess_scatter(series))
    threshold = stats.norm.isf(_FALSE_ALARM / 2 / len(rows))
    starts = _blocks(series, threshold)
    lasts = _lasting(starts, len(rows))
    rows, kept = rows[lasts], series.take(lasts)
    if not lasts.all():
        starts = _blocks(kept, threshold)

    _, slope, sizes, errors = _fit(kept, starts)
    steps = {
        start: (math.expm1(size), math.exp(size) * error)
        for start, size, error in zip(starts.tolist(), sizes, errors[2:], strict=True)
        if abs(size) > threshold * error and _is_sudden(kept, start, slope)
    }
    line, slope, _, errors = _fit(kept, np.array(list(steps), int))

    pending = 0.0 if lasts[-1] else math.expm1(series.values[-1] - line[-1])
    by_row = {int(rows[start]): step for start, step in steps.items()}
    pending *= abs(pending) > _SMALLEST_STEP
    return Trend(tel_id, rows, np.exp(line), math.expm1(slope), errors[1], by_row, pending)


def _excess_scatter(series: _Series) -> float:
    """How many times their errors the rows scatter, from successive differences, and at least 1."""
    if len(series.values) < _ROWS_FOR_SCATTER:
        return 1.0
    pulls = np.diff(series.values) / np.hypot(series.errors[1:], series.errors[:-1])
    return max(float(stats.median_abs_deviation(pulls, scale="normal")), 1.0)


def _blocks(series: _Series, threshold: float) -> np.ndarray:
    """The index at which each level but the first starts."""
    slope, places = 0.0, np.arange(len(series.values))
    starts, penalty = places[:0], threshold**2 / 2
    for _ in range(_ROUNDS if len(places) > 1 else 0):
        level = series.values - slope * series.years
        edges = bayesian_blocks(places, level, series.errors, "measures", ncp_prior=penalty)
        starts, before = np.ceil(edges[1:-1]).astype(int), slope
        if (slope := _fit(series, starts)[1]) == before:
            break
    return starts


def _lasting(starts: np.ndarray, n: int) -> np.ndarray:
    """False for the rows of a passing change, such as a cloud, or a row that a step lies within."""
    lengths = np.diff([0, *starts, n])
    lasts = lengths >= _LASTING_ROWS
    lasts[[0, -1]] = lengths[[0, -1]] >= _LASTING_ROWS - 1
    lasts[0] |= not lasts.any()
    return np.repeat(lasts, lengths)


def _fit(series: _Series, starts: np.ndarray) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """The fitted values, the slope, the steps, and the errors of the offset, slope and steps."""
    places = np.arange(len(series.values))
    design = np.column_stack([np.ones(len(places)), series.years, places[:, None] >= starts])
    weighted = design.T / series.errors**2
    curvature = weighted @ design
    curvature[1, 1] += _AGEING_PRIOR**-2
    covariance = np.linalg.inv(curvature)
    solution = covariance @ weighted @ series.values
    return design @ solution, solution[1], solution[2:], np.sqrt(np.diag(covariance))


def _is_sudden(series: _Series, start: int, slope: float) -> bool:
    level = series.values - slope * series.years
    before, after = level[max(start - _NEAR_ROWS, 0) : start], level[start : start + _NEAR_ROWS]
    return bool(abs(np.median(after) - np.median(before)) > _SMALLEST_STEP)
