"""The profile across a run's rings: the light that the fit's Gaussian misses, and the optical PSF.

Angles are in degrees, and light is a share of what the fit found.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import erf

from ..fit.excess import N_ZONES
from ..fit.surround import LIGHT_REACH
from ..light.air import LARGEST_ANGLE
from .averages import believed, mean_and_error

_EDGES = np.linspace(0, math.degrees(LIGHT_REACH), N_ZONES + 1)
_CONTAINED = 0.8
#: A tail is at least so many times as wide as the fitted ring, and at most the zones' reach.
_NARROWEST_TAIL = 2.0
#: The zones of a Gaussian ring add up to zero within this, as the baseline and the fit interact.
_SOUND_EXCESS = 0.002


class Profile(NamedTuple):
    """The stacked profile of some rings, as a Gaussian core and a Gaussian tail."""

    #: The light that the fit has missed, as far as it is believed, and what is left open of it.
    missed: float
    missed_err: float
    #: What the outermost zone holds beyond the tail's light, as far as it is believed.
    pedestal: float
    #: The core's variance less the mean of the rings' squared widths.
    core_offset: float
    tail_share: float
    tail_variance: float
    #: The variance that the muons' scattering adds, for each unit of `_scattering`.
    scattering: float


def has_profile(rings: np.ndarray) -> np.ndarray:
    """True for the rings whose surroundings were measured."""
    return (rings["model_intensity"] > 0) & np.isfinite(rings["excess"]).all(axis=1)


def stack_profile(rings: np.ndarray) -> Profile | None:
    """None if too few rings have one."""
    rings = rings[has_profile(rings)]
    if len(rings) < 2:
        return None
    excess = rings["excess"].astype(float) / rings["model_intensity"].mean(dtype=float)
    total, error = mean_and_error(excess.sum(axis=1))
    missed = believed(total, math.hypot(error, _SOUND_EXCESS))

    variance, pixel = np.mean(rings["width"] ** 2), float(rings["pixel_size"].mean()) ** 2 / 12
    zones = _zone_shares(variance + pixel) + excess.mean(axis=0)
    core, tail_share, tail = _fit_profile(zones, variance, pixel, has_tail=missed > 0)
    outermost, outermost_err = mean_and_error(excess[:, -1])
    outermost -= tail_share * _zone_shares(tail + pixel)[-1]
    return Profile(
        missed=missed,
        missed_err=math.hypot(error, total - missed),
        pedestal=believed(outermost, outermost_err),
        core_offset=core - variance,
        tail_share=tail_share,
        tail_variance=tail,
        scattering=_scattering_slope(rings),
    )


def optical_variances(rings: np.ndarray, profile: Profile) -> tuple[float, float]:
    """Of the core and the tail, without the scattering. The core follows these rings' widths."""
    scattered = profile.scattering * _scattering(rings).mean()
    core = np.mean(rings["width"] ** 2) + profile.core_offset - scattered
    return max(float(core), 1e-8), max(float(profile.tail_variance - scattered), 1e-8)


def containment_diameter(rings: np.ndarray, profile: Profile) -> float:
    """Of the circle that holds 80% of a point source's light."""
    variances = np.array(optical_variances(rings, profile))
    shares = np.array([1 - profile.tail_share, profile.tail_share])

    def outside(radius: float) -> float:
        return float(shares @ np.exp(-(radius**2) / (2 * variances))) - (1 - _CONTAINED)

    return 2 * float(brentq(outside, 0, 3 * math.sqrt(variances.max())))


def _zone_shares(variance: float) -> np.ndarray:
    return np.diff(erf(_EDGES / math.sqrt(2 * variance)))


def _fit_profile(
    zones: np.ndarray, variance: float, pixel: float, has_tail: bool
) -> tuple[float, float, float]:
    """The core's variance, the tail's share and its variance. ``pixel`` blurs both."""
    narrowest = _NARROWEST_TAIL**2 * variance
    widest = max(_EDGES[-1] ** 2, 2 * narrowest)

    def mismatch(values: np.ndarray) -> np.ndarray:
        light, core, share, tail = values
        profile = _zone_shares(core + pixel)
        if has_tail:
            profile += share * (_zone_shares(tail + pixel) - profile)
        return light * profile - zones

    start, limits = [1, variance, 0.1, 1.5 * narrowest], [np.inf, np.inf, 1, widest]
    fit = least_squares(mismatch, start, bounds=([0, 0, 0, narrowest], limits), x_scale=start)
    _, core, share, tail = fit.x
    return core, share if has_tail else 0.0, tail


def _scattering(rings: np.ndarray) -> np.ndarray:
    """The scattering's variance goes as the track length 1 / θ, and as 1 / p² ∝ θ∞² − θ²."""
    return np.maximum(math.degrees(LARGEST_ANGLE) ** 2 - rings["radius"] ** 2, 0) / rings["radius"]


def _scattering_slope(rings: np.ndarray) -> float:
    """Of the squared width. Zero for muons that do not scatter, or that all have one energy."""
    scattering = _scattering(rings)
    spread = scattering - scattering.mean()
    # Radii that differ only by their errors give no lever.
    if spread.std() <= 0.2 * scattering.mean():
        return 0.0
    return max(float(spread @ rings["width"] ** 2 / (spread @ spread)), 0.0)
