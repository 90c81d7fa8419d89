"""The rings that the trigger and the cuts have lost, and how far that raises the mean.

If a share P of the rings is kept, the mean efficiency ε of those is high by σ² d ln P / d ln ε,
where σ is a ring's relative error. That is Tweedie's formula, and it holds for any selection.

The slope needs no second efficiency, as an impact that gives 1% more light does what 1% more
efficiency does. Muons fall evenly on the mirror, so the rings' `fit.levels` average to zero unless
faint ones are lost. To first order their mean is the slope times their variance.
"""

import math
from typing import NamedTuple

import numpy as np

from .averages import belief

#: Mean levels up to this are no loss: the cuts at the mirror's edge and on short arcs give them.
_SOUND_LEVEL = 0.01
#: The levels cannot tell a larger loss from this one.
_MOST_LOST = 0.75


class Loss(NamedTuple):
    """What the selection has done to a row."""

    #: Of the rings on the mirror. NaN if unknown.
    share: float
    #: d ln P / d ln ε.
    slope: float
    #: A further slope that the rings hint at, or by which they contradict a stated trigger.
    open_slope: float = 0.0
    #: What each ring adds to the slope's statistical error, times their number.
    influence: np.ndarray | float = 0.0


#: Where the rings cannot tell. The slope is that of a trigger that loses half of them.
UNKNOWN_LOSS = Loss(math.nan, 0.0, open_slope=2.5)


class _Tilt(NamedTuple):
    """How much some rings favour high values of one level."""

    slope: float
    #: The mean level beyond `_SOUND_LEVEL`, and its error if nothing is lost.
    shift: float
    error: float
    #: The share that a sharp cut takes from evenly spread levels, if it gives their mean.
    lost: float
    influence: np.ndarray


def has_levels(rings: np.ndarray) -> np.ndarray:
    """True for the rings that say something of the loss."""
    spread = np.minimum(rings["peak_spread"], rings["total_spread"])
    return (spread > 0) & np.isfinite(rings["peak_level"] + rings["total_level"])


def relative_variance(rings: np.ndarray) -> float:
    """σ²: the mean squared relative error of a ring."""
    known = rings[(rings["efficiency"] > 0) & np.isfinite(rings["efficiency_err"])]
    errors = np.minimum(known["efficiency_err"] / known["efficiency"], 1)
    return float(np.mean(errors**2)) if len(errors) else 0.0


def measure_loss(rings: np.ndarray, run: np.ndarray) -> Loss:
    """The loss of a row's ``rings``, from their impacts.

    A short row cannot tell a loss from chance, so all rings of its observations, ``run``, help to
    decide whether there is one. Its size is always the row's own.
    """
    if np.count_nonzero(has_levels(rings)) < 2:
        return UNKNOWN_LOSS
    kept, slope, open_slope, influence = 1.0, 0.0, 0.0, np.zeros(len(rings))
    for own, whole in zip(_tilts(rings), _tilts(run), strict=True):
        share = max(belief(own.shift, own.error), belief(whole.shift, whole.error))
        kept *= 1 - share * own.lost
        slope += share * own.slope
        influence += share * own.influence
        # Too few bright rings mean uneven impacts, which can hide a loss.
        hinted = max(whole.slope, 0) - belief(-whole.shift, whole.error) * whole.slope
        open_slope = math.hypot(open_slope, (1 - share) * hinted)
    return Loss(1 - kept, slope, open_slope, influence)


def with_trigger(found: Loss, stated: Loss) -> Loss:
    """The loss of a stated trigger, unless the rings show more, as the cuts can add to it."""
    if math.isnan(found.share):
        return stated
    larger = found if found.slope > stated.slope else stated
    return larger._replace(open_slope=max(stated.slope - found.slope - found.open_slope, 0.0))


def _tilts(rings: np.ndarray) -> tuple[_Tilt, _Tilt]:
    """That of the peak, and that of what the peak does not explain of the total.

    The levels of a ring at the camera's edge spread ten times as much in variance, as its bright
    side can lie outside. Weights of 1 / variance let its slope count no more than any other's.
    """
    known = has_levels(rings)

    def values(name: str) -> np.ndarray:
        return rings[name][known].astype(float)

    weights = values("total_spread") ** -2
    weights /= weights.mean()
    peak, total = weights * values("peak_level"), weights * values("total_level")
    peak_variance = np.mean(weights * values("peak_spread") ** 2)
    shared = np.mean(weights * values("level_covariance")) / peak_variance
    # No loss favours low peaks. Uneven impacts do, and that must not pass for a loss in the rest.
    explained = shared * (peak - min(peak.mean(), 0))
    # Scaled so that it too grows by 1% with 1% more efficiency.
    rest = (total - explained) / (1 - shared)
    rest_variance = np.mean(weights * values("total_spread") ** 2) - shared**2 * peak_variance
    rest_variance /= (1 - shared) ** 2
    return (
        _tilt(peak, peak_variance, np.mean(weights * values("peak_limit")), known),
        _tilt(rest, rest_variance, math.sqrt(3 * rest_variance), known),
    )


def _tilt(levels: np.ndarray, variance: float, limit: float, known: np.ndarray) -> _Tilt:
    """As the mean nears the highest level, it takes ever more slope to move it.

    The first order holds until about half the rings are lost. The fourth power, which carries it on
    to the pole at that limit, is what simulated triggers of three designs follow.
    """
    mean = float(levels.mean())
    shift = math.copysign(max(abs(mean) - _SOUND_LEVEL, 0), mean)
    lost = min(max(shift / limit, 0.0), _MOST_LOST)
    slope = shift / variance / (1 - lost**4)
    per_level = (1 + 3 * lost**4) / (1 - lost**4) ** 2 / variance
    influence = np.zeros(len(known))
    influence[known] = (levels - mean) * per_level / known.mean()
    return _Tilt(slope, shift, math.sqrt(variance / len(levels)), lost, influence)
