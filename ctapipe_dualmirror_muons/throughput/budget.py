"""A row's systematic errors, as shares of its throughput. docs/systematics.md gives the sources."""

import math
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from ..light.air import ATTENUATION_LENGTH, air_gain
from .averages import believed
from .checks import main_population, noise_slope, ring_variables, slope
from .loss import Loss, measure_loss, relative_variance
from .psf import Profile

#: Simulated triggers differ from the selection's correction by this share of it, and at a high
#: loss by so many times the squared loss.
_FIRST_ORDER, _HIGH_LOSS = 0.3, 1.5
#: The relative standard error of `remaining_bias`, times the root of the number of rings.
_BIAS_SCATTER = 2.5
#: The slope below which `measure_loss` sees no loss.
_HIDDEN_SLOPE = 0.2
#: A flat charge in the zones goes into the fit with so many times what one zone holds.
_ZONES_IN_FIT = 2.0
#: Missing masts take about four times as much light as their slope beyond the `noise_slope`.
_PER_INCLINATION_SLOPE = 4.0
#: The collecting area agrees with an independent ray tracer's to this.
_TRACED_AREA = 0.002
#: Of the light missed by the fit, this share may lie beyond the zones.
_BEYOND_ZONES = 0.1
#: Aerosols, the site and the zenith angle leave this share of the air's effects open.
_AIR_SHARE = 0.5
#: With the night's table, the telescope's spectrum and the lowest aerosols leave this share open.
_KNOWN_AIR_SHARE = 0.15


class Budget(NamedTuple):
    """The terms, which add in quadrature."""

    selection: float
    showers: float
    baseline: float
    geometry: float
    tail: float
    air: float
    extraction: float


#: The throughput table's columns for the terms.
TERMS = [f"sys_{name}" for name in Budget._fields]


def has_budget(rows: Table) -> bool:
    """Whether these rows are corrected: those of the first release's files and tables are not."""
    return "throughput_sys" in rows.colnames and bool(np.isfinite(rows["throughput_sys"]).any())


def selection_error(loss: Loss, variance: float) -> float:
    """``variance`` is σ², which turns a slope into a bias."""
    unsure = max(_FIRST_ORDER, _HIGH_LOSS * np.nan_to_num(loss.share) ** 2)
    return variance * math.hypot(unsure * loss.slope, loss.open_slope, _HIDDEN_SLOPE)


def remaining_bias(rings: np.ndarray) -> float:
    """What the correction leaves of the bias at a high loss, less its standard error."""
    loss, variance = measure_loss(rings, rings), relative_variance(rings)
    correction = 1 - 1 / (1 + variance * loss.slope)
    return _HIGH_LOSS * loss.share**2 * correction / (1 + _BIAS_SCATTER / math.sqrt(len(rings)))


def shower_error(rings: np.ndarray) -> float:
    """How far the rings outside the main population move the mean."""
    efficiency = rings["efficiency"]
    return abs(float(efficiency.mean() / efficiency[main_population(rings)].mean()) - 1)


def baseline_error(profile: Profile) -> float:
    """Charge that is left far from the ring may lie under it too."""
    return _ZONES_IN_FIT * abs(profile.pedestal)


def geometry_error(rings: np.ndarray) -> float:
    """What a shadow may take that gives these rings' slopes."""

    def unexplained(against: str) -> float:
        size = believed(*slope(ring_variables(rings)[against], rings["efficiency"]))
        return max(abs(size) - noise_slope(rings, against), 0.0)

    shadow = _PER_INCLINATION_SLOPE * unexplained("inclination")
    return math.hypot(shadow, unexplained("impact"), _TRACED_AREA)


def tail_error(profile: Profile) -> float:
    return math.hypot(profile.missed_err, _BEYOND_ZONES * profile.missed)


def air_error(rings: np.ndarray, absorbed: float | None = None) -> float:
    """From the extinction, which may be known, and from what the fit allows for slow muons."""
    height, radius = float(np.nanmean(rings["emission_height"])), float(rings["radius"].mean())
    gain = air_gain(height, math.radians(radius)) - 1
    if absorbed is None:
        return _AIR_SHARE * math.hypot(height / ATTENUATION_LENGTH, gain)
    return _KNOWN_AIR_SHARE * math.hypot(absorbed, gain)


def uncancelled(ours: Budget, theirs: Budget) -> float:
    """The relative systematic error of a ratio.

    What one method and one geometry get wrong cancels as far as both sides have it. The air of two
    nights differs by as much as it is unknown, and so do two readouts. The other terms are each
    side's own.
    """
    return math.hypot(
        math.sqrt(abs(ours.selection**2 - theirs.selection**2)),
        math.sqrt(abs(ours.geometry**2 - theirs.geometry**2)),
        max(ours.air, theirs.air),
        max(ours.extraction, theirs.extraction),
        *(term for side in (ours, theirs) for term in (side.showers, side.baseline, side.tail)),
    )
