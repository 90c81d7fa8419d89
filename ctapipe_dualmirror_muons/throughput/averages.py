"""Means with errors, and how far to believe them."""

import math

import numpy as np

#: A finding within so many standard errors of zero is put down to chance.
_CHANCE = 2.5


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    """The plain mean, and its standard error from the scatter. NaN for fewer than two values."""
    if len(values) < 2:
        return math.nan, math.nan
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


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
