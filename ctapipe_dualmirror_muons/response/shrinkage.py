"""Pull what is poorly measured towards its module's mean, and that towards the mean of all.

This is empirical Bayes (Efron and Morris 1973): parts are taken to scatter as Gaussians, by a
spread that the measurements themselves give. The posterior mean then has the least squared error,
and so is never noisier than no calibration. A part far from all others is an outlier, which
says nothing of the spread and is hardly pulled.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.stats import median_abs_deviation

#: A part is a fault beyond this many standard deviations of spread and error together.
_FAULT_SIGMA = 5.0
#: In usual spreads. A larger error comes from a pulse or two, whose scatter is no Gaussian's.
_MAX_FAULT_ERROR = 2.5
#: A spread that raises ln L by less may be noise, and nothing is corrected for it.
_MIN_GAIN = 2.0
#: The spreads that are tried, in units of a usual one.
_SPREADS = np.geomspace(1e-3, 30, 200)


class Estimate(NamedTuple):
    value: np.ndarray
    error: np.ndarray


class PixelEstimate(NamedTuple):
    pixels: Estimate
    #: The mean of each module's pixels.
    modules: Estimate


class _Prior(NamedTuple):
    """Each part's variance before it was measured."""

    #: Zero unless the spread is proven. It gives the values.
    cautious: np.ndarray
    #: The posterior mean. It gives the errors, which so allow for a spread too small to prove.
    expected: np.ndarray


def shrink_parts(values: np.ndarray, covariance: np.ndarray, usual: float) -> Estimate:
    """Shrink correlated measurements. Errors are those of the differences from the mean.

    ``usual`` is a spread that would not surprise. It matters only if the data say little.
    """
    nothing, alike = np.zeros(len(values)), np.ones(len(values))
    prior = _correlated_prior(values, covariance, usual)
    return _with_caution(
        *(_posterior(values, covariance, own, nothing, nothing, alike)[0] for own in prior)
    )


def shrink_pixels(
    values: np.ndarray,
    information: np.ndarray,
    module: np.ndarray,
    module_values: np.ndarray,
    module_covariance: np.ndarray,
    usual: float,
) -> PixelEstimate:
    """Shrink pixels towards their modules, and these towards their mean.

    Parameters
    ----------
    values, information : numpy.ndarray
        Each pixel's measurement, and its inverse variance, which is above zero. They need hold only
        for differences within a module.
    module : numpy.ndarray
        Each pixel's.
    module_values, module_covariance : numpy.ndarray
        Each module's mean over its pixels, weighted with their information.
    usual : float
        See `shrink_parts`.
    """
    total = np.bincount(module, information)
    within = values - module_means(values, module, information)[module]
    # Of the modules' errors, the part that is not that of independent pixels.
    shared = module_covariance - np.diag(np.minimum(1 / total, np.diag(module_covariance)))
    scales, axes = np.linalg.eigh(shared)
    shared = axes * np.maximum(scales, 0) @ axes.T

    prior = _pixel_prior(within, information, module, usual)
    cautious, expected = (
        _pixel_posterior(within, information, own, module, module_values, shared, usual, which)
        for which, own in enumerate(prior)
    )
    return PixelEstimate(*map(_with_caution, cautious, expected))


def module_means(values: np.ndarray, module: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean in each module. The plain one where all weights are zero."""
    weights = weights + 1e-12
    return np.bincount(module, weights * values) / np.bincount(module, weights)


def _pixel_posterior(
    within: np.ndarray,
    information: np.ndarray,
    own: np.ndarray,
    module: np.ndarray,
    module_values: np.ndarray,
    shared: np.ndarray,
    usual: float,
    which: int,
) -> PixelEstimate:
    """For pixels of the prior variance ``own``, and the modules' prior of the same kind."""
    weights, size = 1 / (own + 1 / information), np.bincount(module)
    trust, centre = own * weights, module_means(within, module, weights)
    means, scatter = module_values + centre, 1 / np.bincount(module, weights)
    mean_trust = np.bincount(module, trust) / size
    prior = _correlated_prior(means, shared + np.diag(scatter), usual)[which]
    level, pull = _posterior(means, shared, prior, scatter, mean_trust, size)

    value = level.value[module] + trust * (within - centre[module])
    value += (trust - mean_trust[module]) * pull[module]
    unknown = own * (1 - trust)
    module_error = np.sqrt(level.error**2 + np.bincount(module, unknown) / size**2)
    return PixelEstimate(
        Estimate(value, np.sqrt(level.error[module] ** 2 + unknown)),
        Estimate(np.bincount(module, value) / size, module_error),
    )


def _posterior(
    values: np.ndarray,
    covariance: np.ndarray,
    own: np.ndarray,
    scatter: np.ndarray,
    trust: np.ndarray,
    size: np.ndarray,
) -> tuple[Estimate, np.ndarray]:
    """The estimate of mean + a + ``trust`` b, and that of b, from values = mean + a + b + error.

    a has the variance ``own``, b has ``scatter``, and nothing is known of the mean. The errors are
    those of the differences from the average with the weights ``size``.
    """
    inverse = np.linalg.inv(covariance + np.diag(own + scatter))
    weights = inverse.sum(axis=1)
    inverse -= np.outer(weights, weights) / weights.sum()
    link, pull = own + trust * scatter, inverse @ values
    left = np.diag(own + trust**2 * scatter) - link[:, None] * inverse * link
    with_average = left @ size / size.sum()
    variance = np.diag(left) - 2 * with_average + with_average @ size / size.sum()
    value = weights @ values / weights.sum() + link * pull
    return Estimate(value, np.sqrt(np.maximum(variance, 0))), scatter * pull


def _with_caution(cautious: Estimate, expected: Estimate) -> Estimate:
    missed = expected.value - cautious.value
    return Estimate(cautious.value, np.hypot(expected.error, missed - missed.mean()))


def _pixel_prior(
    within: np.ndarray, information: np.ndarray, module: np.ndarray, usual: float
) -> _Prior:
    off, variance = within, 1 / information
    # A fault pulls its module's mean, but not the mean of the sound pixels.
    for _ in range(2):
        sound = ~_faults(off, variance, usual)
        off = within - module_means(within, module, information * sound)[module]
    # The module's mean has taken this share of each pixel's scatter.
    weights = information * sound
    taken = weights / np.maximum(np.bincount(module, weights), 1e-30)[module]
    used = sound & (taken < 0.9)
    spreads = _spreads(off[used] / np.sqrt(1 - taken[used]), variance[used], usual)
    return _Prior(*(np.where(sound, spread**2, off**2) for spread in spreads))


def _correlated_prior(values: np.ndarray, covariance: np.ndarray, usual: float) -> _Prior:
    centring = np.eye(len(values)) - _weights_for_centre(covariance)
    off = values - np.median(values)
    sound = ~_faults(off, np.sum(centring @ covariance * centring, axis=1), usual)
    # Independent differences between the sound parts, in which their mean cancels.
    contrasts = null_space(np.ones((1, np.count_nonzero(sound))))
    variances, axes = np.linalg.eigh(contrasts.T @ covariance[np.ix_(sound, sound)] @ contrasts)
    spreads = _spreads(values[sound] @ contrasts @ axes, np.maximum(variances, 0), usual)
    return _Prior(*(np.where(sound, spread**2, off**2) for spread in spreads))


def _weights_for_centre(covariance: np.ndarray) -> np.ndarray:
    weights = 1 / np.diag(covariance)
    return weights / weights.sum()


def _faults(off: np.ndarray, variance: np.ndarray, usual: float) -> np.ndarray:
    """Which parts lie too far ``off`` for their errors and for the spread of the better half."""
    better = variance <= np.median(variance)
    spread2 = median_abs_deviation(off[better], scale="normal") ** 2 - np.median(variance[better])
    is_far = off**2 > _FAULT_SIGMA**2 * (variance + max(spread2, 0))
    return is_far & (variance < (_MAX_FAULT_ERROR * usual) ** 2)


def _spreads(off: np.ndarray, variance: np.ndarray, usual: float) -> tuple[float, float]:
    """The cautious and the expected spread of true values, from independent measurements."""
    spreads = usual * _SPREADS
    total = variance + spreads[:, None] ** 2
    likelihood = -0.5 * np.sum(off**2 / total + np.log(total), axis=1)
    best = np.argmax(likelihood)
    proven = likelihood[best] - likelihood[0] > _MIN_GAIN
    # A prior that is flat in the variance up to the usual spread, and then falls slowly.
    weights = np.exp(likelihood - likelihood[best]) * _SPREADS**2 / (1 + _SPREADS**2) ** 3
    return spreads[best] if proven else 0.0, np.sqrt(np.average(spreads**2, weights=weights))
