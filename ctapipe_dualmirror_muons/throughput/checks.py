"""Whether a row's rings measure one throughput.

A finding counts if it is both significant and large. Chance alone then fails no short run, and the
method's own small trends fail no long one.

A new check is a function and an entry in `CHECKS`. The table's status, the warnings and the report
all follow from that entry.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

OK, TOO_FEW = "ok", "too few rings"

#: The p-value at which a finding is significant. An array gives some hundred rows a night, each
#: with several checks, and chance should fail less than one of them.
_FALSE_ALARM = 1e-4
#: A slope must pass its tolerance by so many standard errors, so that one at the tolerance fails
#: in only 2% of the rows.
_MARGIN = 2.0
#: With fewer rings in a third, their standard deviation is too unsure to give the mean an error.
_MIN_THIRD = 3

#: An outlier lies further from the main population than so many of its standard deviations. That is
#: where CalibPipe clips.
_OUTLIER_DISTANCE = 4.0
#: The share of good rings that lie so far out. It is above a Gaussian's, as their errors differ.
_USUAL_OUTLIERS = 0.002
#: The least standard deviation that the main population is given, as a share of its mean. Uneven
#: facets and pixels scatter even the brightest rings by as much.
_MIN_SCATTER = 0.04
#: The share by which outliers may move the mean: a fifth of the 5% that CTAO requires.
_MAX_SHIFT = 0.01
#: The relative scatter that rings may have beyond their errors. Uneven facets give half of it.
_MAX_EXCESS = 0.15

#: The slope that is tolerated against each variable. A drift in time leaves the mean true, so only
#: twice CTAO's requirement is a doubt. Missing masts give 4% against the inclination. A good
#: telescope has up to 2.7% against the impact and the radius, with uneven facets or a trigger.
_MAX_SLOPE = {"time": 0.10, "inclination": 0.02, "impact": 0.03, "radius": 0.03}
#: Noisy rings slope by themselves, in proportion to their variance: the errors of impact and
#: efficiency are correlated, and a trigger keeps a faint ring only if it fluctuates upward. These
#: factors cover simulated runs with aged mirrors or a bright NSB.
_SLOPE_PER_VARIANCE = {"time": 0, "inclination": 1, "impact": 6, "radius": 5}

#: By column, the size beyond which the corrections are not to be trusted, and about two of its
#: relative standard errors there, times the root of the number of rings. They are about the largest
#: that the corrections were validated for.
_LIMITS = {
    "lost_share": (0.62, 1.5),
    "selection_correction": (0.05, 2.5),
    "tail_correction": (0.10, 1.5),
}

#: The bias that the correction for lost rings may leave. Gaug et al. 2019 allow 2% for the trigger,
#: and simulated triggers leave up to a fifth more than `budget.remaining_bias` expects. Beyond
#: about 70% of the rings lost, the impacts hardly change any more, so lost_share and the correction
#: stop growing while the bias goes on.
_MAX_REMAINING_BIAS = 0.02 / 1.2

#: A ring that was fitted with so many faulty pixels counts as spoilt, and with fewer in proportion:
#: that is a quarter of the pixels that it lights.
_SPOILING_PIXELS = 10
#: Even if each spoilt ring is off by 20%, this share of them moves the mean by only `_MAX_SHIFT`.
_MAX_SPOILT = 0.05

#: With this share of cut pulses, many of the others lie so near the cut that it selects on their
#: fitted width, and so on their charge.
MAX_CUT_PULSES = 0.1


class Check(NamedTuple):
    """One way in which a row can be in doubt."""

    #: From a row's rings to the finding's size, as a share. None if they pass.
    find: Callable[[np.ndarray], float | None]
    #: What was found, with a place for the size, its likely cause, and the cure.
    message: str


def ring_variables(rings: np.ndarray) -> dict[str, np.ndarray]:
    """What the efficiency must not depend on, in m, deg and s."""
    return {
        "impact": np.hypot(rings["impact_x"], rings["impact_y"]),
        "inclination": np.hypot(rings["center_fov_lon"], rings["center_fov_lat"]),
        "radius": rings["radius"],
        "time": rings["time"],
    }


def slope(values: np.ndarray, efficiency: np.ndarray) -> tuple[float, float]:
    """The efficiency in the highest third of ``values`` less that in the lowest, and the error.

    That is Bartlett's three-group method. Both are shares of the mean.
    They are NaN if too few values differ.
    """
    first, second = np.quantile(values, [1 / 3, 2 / 3])
    low, high = efficiency[values <= first], efficiency[values >= second]
    if first == second or min(len(low), len(high)) < _MIN_THIRD:
        return math.nan, math.nan
    mean = efficiency.mean()
    error = math.sqrt(low.var(ddof=1) / len(low) + high.var(ddof=1) / len(high))
    return float((high.mean() - low.mean()) / mean), float(error / mean)


def _typical_error(rings: np.ndarray) -> float:
    """The median, as a few loose fits must not excuse the rest."""
    errors = rings["efficiency_err"][np.isfinite(rings["efficiency_err"])]
    return float(np.median(errors)) if len(errors) else 0.0


def main_population(rings: np.ndarray) -> np.ndarray:
    """True for the rings that are no outliers, of which there may be up to half.

    Centre and scatter are those of the shortest half, reweighted once at 2.5 standard deviations
    (Rousseeuw and Leroy 1987, Robust Regression and Outlier Detection).
    """
    efficiency = rings["efficiency"]
    ordered, n = np.sort(efficiency), len(efficiency)
    half = n // 2
    widths = ordered[half:] - ordered[: n - half]
    start = int(np.argmin(widths))
    centre, scatter = ordered[start] + widths[start] / 2, widths[start] / (2 * stats.norm.ppf(0.75))
    # Outliers widen the shortest half, so the scatter is measured again in its surroundings.
    near = ordered[abs(ordered - centre) <= 2.5 * scatter]
    if len(near) > 1:
        centre, scatter = near.mean(), near.std(ddof=1)
    scatter = max(scatter, _typical_error(rings), _MIN_SCATTER * centre)
    # Few rings give an uncertain scatter.
    reach = _OUTLIER_DISTANCE * (1 + 3 / math.sqrt(n)) * scatter
    return abs(efficiency - centre) <= reach


def _spoilt_share(rings: np.ndarray) -> float | None:
    share = float(np.minimum(np.nan_to_num(rings["missed_pixels"]) / _SPOILING_PIXELS, 1).mean())
    return share if share > _MAX_SPOILT else None


def _shift_by_outliers(rings: np.ndarray) -> float | None:
    """How far outliers move the mean, if a binomial test finds them too many."""
    efficiency = rings["efficiency"]
    belongs = main_population(rings)
    n_outliers = np.count_nonzero(~belongs)
    if (
        n_outliers == 0
        or stats.binom.sf(n_outliers - 1, len(rings), _USUAL_OUTLIERS) > _FALSE_ALARM
    ):
        return None
    shift = float(efficiency.mean() / efficiency[belongs].mean() - 1)
    return shift if abs(shift) > _MAX_SHIFT else None


def _expected_variance(rings: np.ndarray) -> float:
    """The relative variance of single rings that the fit's errors explain."""
    return float(_typical_error(rings) / rings["efficiency"].mean()) ** 2


def _excess_scatter(rings: np.ndarray) -> float | None:
    """The scatter beyond the errors, by a chi-squared test. It shows outliers in bulk."""
    efficiency, expected, freedom = rings["efficiency"], _expected_variance(rings), len(rings) - 1
    variance = efficiency.var(ddof=1) / efficiency.mean() ** 2
    by_chance = stats.chi2.isf(_FALSE_ALARM, freedom) / freedom
    is_wide = variance > by_chance * (expected + _MAX_EXCESS**2)
    return math.sqrt(variance - expected) if is_wide else None


def noise_slope(rings: np.ndarray, against: str) -> float:
    """The slope that a good telescope's rings can have by their noise."""
    return _SLOPE_PER_VARIANCE[against] * _expected_variance(rings)


def _steep_slope(rings: np.ndarray, against: str) -> float | None:
    """The slope, if it passes `_MAX_SLOPE` and the `noise_slope`, and Welch's t-test."""
    size, error = slope(ring_variables(rings)[against], rings["efficiency"])
    tolerance = max(_MAX_SLOPE[against], noise_slope(rings, against))
    if not abs(size) > tolerance + _MARGIN * error:
        return None
    return size if abs(size) > stats.t.isf(_FALSE_ALARM / 2, len(rings) // 2) * error else None


#: By the status that they give. A row gets the first that it fails, as that can cause the later.
CHECKS = {
    "faulty pixels": Check(
        _spoilt_share,
        "{:.0%} of the rings were fitted before the camera's faulty pixels were found. Paste the "
        "list that ctapipe-process logged into broken_pixels and process the run again, or use "
        "ctapipe-dualmirror-fit, which leaves them out by itself.",
    ),
    "mixed rings": Check(
        _shift_by_outliers,
        "The rings are not one population: outliers move the mean by {:+.1%}. They are likely "
        "showers, or come from a time of clouds or faults. Look at some with "
        "ctapipe-dualmirror-display, and fit the run again with the default cuts.",
    ),
    "changes in time": Check(
        partial(_steep_slope, against="time"),
        "The efficiency changes by {:+.1%} from the first third of the rings to the last, so the "
        "mean holds for neither. The telescope or its calibration has likely changed. Make shorter "
        "rows with --interval or --rings-per-row.",
    ),
    "wide scatter": Check(
        _excess_scatter,
        "The rings are not one population: they scatter by {:.0%} beyond their errors. Many are "
        "likely showers, or parts of the camera or the mirror are dark. Look at some with "
        "ctapipe-dualmirror-display, and fit the run again with the default cuts.",
    ),
    "inclination slope": Check(
        partial(_steep_slope, against="inclination"),
        "The efficiency changes by {:+.1%} from the lowest third of inclinations to the highest. "
        "The geometry likely lacks a shadow, such as that of masts, or has the wrong baffle or "
        "secondary. Fit with a geometry that has them, and check the camera's flat field.",
    ),
    "impact slope": Check(
        partial(_steep_slope, against="impact"),
        "The efficiency changes by {:+.1%} from the lowest third of impact parameters to the "
        "highest. The geometry likely has the wrong size of the mirror, its hole or the central "
        "shadow. Compare it with the telescope, and fit again.",
    ),
    "radius slope": Check(
        partial(_steep_slope, against="radius"),
        "The efficiency changes by {:+.1%} from the smallest third of the rings to the largest. "
        "The charges likely have an offset or are not linear, or the trigger loses most small "
        "rings. Check the pedestals and the charge extractor, or cut on the radius.",
    ),
}

LARGE_CORRECTION, CUT_PULSES = "large correction", "cut pulses"
#: By status, as `Check.message`.
DOUBTS = {status: check.message for status, check in CHECKS.items()} | {
    LARGE_CORRECTION: (
        "The mean needs a correction of {:+.1%}, for more lost rings or wider tails of the PSF "
        "than can be measured well: see lost_share and tail_correction. Lower the trigger's "
        "threshold for muons, take a night with less NSB, or align the mirrors."
    ),
    CUT_PULSES: (
        "The readout window cuts the pulses of {:.0%} of the rings. The remaining rings read low, "
        "as the cut prefers those whose pulse seems narrow. Move or lengthen the window, so that "
        "it holds a muon's whole pulse. The column muonefficiency_pulse_time says where that lies."
    ),
}


def large_correction(row: Mapping[str, float]) -> tuple[str, float] | None:
    """As `first_doubt`, for a row's results."""
    is_large = any(
        abs(row[name]) > limit * (1 + by_chance / math.sqrt(row["n_rings"]))
        for name, (limit, by_chance) in _LIMITS.items()
    )
    if is_large or row.get("remaining_bias", 0) > _MAX_REMAINING_BIAS:
        return LARGE_CORRECTION, row["throughput"] / row["throughput_raw"] - 1
    return None


def first_doubt(rings: np.ndarray) -> tuple[str, float] | None:
    """The status and the size of the first of `CHECKS` that these rings fail. None if they pass."""
    if not rings["efficiency"].mean() > 0:
        return None
    for status, check in CHECKS.items():
        if (size := check.find(rings)) is not None:
            return status, size
    return None


def status_of(rings: np.ndarray, row: Mapping[str, float]) -> tuple[str, float]:
    """The columns ``status`` and ``doubt`` of a row with these rings and these results."""
    return first_doubt(rings) or large_correction(row) or (OK, math.nan)
