"""Means with errors, and how far to believe them."""

import math

import numpy as np

#: A finding within so many standard errors of zero is put down to chance.
_CHANCE = 2.5
#: Enough rings to give a bin its error, and enough bins to show a trend.
_RINGS_PER_BIN, _MAX_BINS = 40, 10


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    """The plain mean, and its standard error from the scatter. NaN for fewer than two values."""
    if len(values) < 2:
        return math.nan, math.nan
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


def finite_mean(values: np.ndarray) -> float:
    """The mean of the values that are known. NaN if none is."""
    known = values[np.isfinite(values)]
    return float(known.mean(dtype=float)) if len(known) else math.nan


def binned_means(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The means of x and y, and the error of y's, in bins of x that hold equal numbers."""
    bins = np.array_split(np.argsort(x), np.clip(len(x) // _RINGS_PER_BIN, 1, _MAX_BINS))
    return np.transpose([(x[members].mean(), *mean_and_error(y[members])) for members in bins])


def belief(size: float, error: float) -> float:
    """The share of a finding to act on: 0 if it is negative or may be chance, and soon 1 above.

    That is a smooth threshold, like Breiman's non-negative garrote but steeper. So a row without a
    fault keeps its plain mean, and no result jumps when a few rings are added.
    """
    return 1 - (_CHANCE * error / size) ** 4 if size > _CHANCE * error else 0.0


def believed(size: float, error: float) -> float:
    """A finding of either sign times its `belief`. Zero if it is unknown."""
    share = belief(abs(size), error)
    return share * size if share else 0.0
