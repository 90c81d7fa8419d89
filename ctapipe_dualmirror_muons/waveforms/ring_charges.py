"""The charges of an event that holds a ring: each pixel's amplitude of the ring's own pulse.

The ring's summed waveform gives the pulse's time and width. A charge is then the generalised
least-squares amplitude of that pulse (the optimal filter of Cleland and Stern, NIM A 338, 467),
with the covariance of the samples that the pixels beside the ring show. That is one dot product
for each pixel, and so linear down to zero light.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import median_filter

from ..fit.camera import Camera
from ..fit.search import Ring
from . import Waveforms
from .pulse import FittedPulse, ReferencePulse, fit_pulse
from .scan import apply_filters

#: The samples that are used reach this many times as far as the reference pulse.
_WINDOW = 1.5
#: In the ring's widths. Further out, a pixel's light is far below its noise.
_REACH = 3.0
#: So many pixels give the covariance to about 2%.
_N_DARK = 256
#: A sample is corrupt if the pixels without light have this many times the variance in it that they
#: have in so many samples around it. Noise that changes smoothly in time is no corruption.
_CORRUPT, _AROUND = 4.0, 13
#: Noise of this share of the variance is added to each sample (diagonal loading). Else, in a bright
#: sky, the filter would lean on fine details of the pulse's shape, which differ among the pixels.
_LOADING = 0.1
#: A waveform holds something else if it is so many times further from the pulse than most are. In
#: the dark, that takes a second pulse of about 5 p.e.
_OTHER_PULSE = 6.0


class RingCharges(NamedTuple):
    #: In p.e.
    image: np.ndarray
    pulse: FittedPulse
    #: The samples that were used, the ring's summed waveform there, and their noise's inverse
    #: covariance.
    samples: np.ndarray
    waveform: np.ndarray
    inverse: np.ndarray


def ring_charges(
    camera: Camera,
    reference: ReferencePulse,
    waveforms: Waveforms,
    rough: np.ndarray,
    ring: Ring,
    time: float,
) -> RingCharges:
    """The ``rough`` image, of this ``time``, is NaN where unusable."""
    first, last = np.rint(time + _WINDOW * reference.extent + [-2, 3]).astype(int)
    samples = np.arange(max(first, 0), min(last, waveforms.samples.shape[1]))
    weights, dark = _choose_pixels(camera, rough, ring)
    noise = waveforms.calibrated(dark)[:, samples[0] : samples[-1] + 1]
    usable, covariance = _noise_model(noise)
    samples, inverse = samples[usable], np.linalg.inv(covariance)

    on_ring = np.flatnonzero(weights)
    lit = waveforms.calibrated(on_ring)[:, samples] - noise.mean(axis=0, dtype=float)[usable]
    weights = weights[on_ring]
    # A bright ring lights as many pixels well before its peak, so the rough time can be far off.
    times = time + reference.width * np.linspace(-1, 1, 17)
    shapes = reference.sampled(samples - times[:, None])
    best = np.argmax(shapes @ (weights @ lit) / (np.linalg.norm(shapes, axis=1) + 1e-9))
    weights[_has_other_pulse(lit, shapes[best])] = 0
    # With the noise of one pixel.
    waveform = weights @ lit / max(np.linalg.norm(weights), 1e-9)
    pulse = fit_pulse(reference, samples, waveform, covariance, inverse, times[best])

    gains = range(waveforms.gain.max() + 1)
    shapes = np.array([reference.sampled(samples - pulse.time, pulse.stretch, g) for g in gains])
    filters = shapes @ inverse
    filters *= pulse.scale / np.maximum((filters * shapes).sum(axis=1, keepdims=True), 1e-9)
    image = _filtered(waveforms, samples, filters)[waveforms.gain, np.arange(len(rough))]
    return RingCharges(image, pulse, samples, waveform, inverse)


def peak_times(reference: ReferencePulse, waveforms: Waveforms, found: RingCharges) -> np.ndarray:
    """The time at which each pixel's pulse fits best, within a reference width of the ring's."""
    reach = int(np.ceil(reference.width)) + 1
    step = max(reference.width * found.pulse.stretch / 8, 0.25)
    times = found.pulse.time + step * np.arange(-int(reach / step), int(reach / step) + 1)
    shapes = reference.sampled(found.samples - times[:, None], found.pulse.stretch)
    weighted = shapes @ found.inverse
    filters = weighted / np.sqrt((weighted * shapes).sum(axis=1, keepdims=True) + 1e-9)
    significance = _filtered(waveforms, found.samples, filters)
    best = significance.argmax(axis=0).clip(1, len(times) - 2)
    before, peak, after = significance[best + np.c_[-1:2], np.arange(len(best))]
    # The vertex of the parabola through these three.
    offset = 0.5 * (after - before) / np.maximum(2 * peak - before - after, 1e-9)
    return times[best] + step * offset.clip(-1, 1)


def _filtered(waveforms: Waveforms, samples: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """[filter, pixel] in p.e., for ``filters`` that have their weights at these ``samples``."""
    whole = np.zeros((len(filters), waveforms.samples.shape[1]), np.float32)
    whole[:, samples] = filters
    pedestals = np.outer(whole.sum(axis=1), waveforms.pedestal)
    return (apply_filters(waveforms.samples, whole) - pedestals) * waveforms.factor


def _choose_pixels(camera: Camera, rough: np.ndarray, ring: Ring) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's weight in the ring's sum, and the indices of some pixels without light.

    Both go by the neighbours' light. A pixel's own noise would look like the reference pulse.
    """
    usable = np.isfinite(rough)
    charge = np.append(np.where(usable, rough - _median(rough[usable]), 0), 0)
    around = charge.take(camera.neighbours.T).sum(axis=0)
    radius = np.sqrt((camera.x - ring.centre.real) ** 2 + (camera.y - ring.centre.imag) ** 2)
    off = (radius - ring.radius) / np.hypot(ring.width, camera.pixel_size / np.sqrt(12))
    near = usable & (abs(off) < _REACH)
    # Limited, so that a star or a shower on the ring cannot outweigh it.
    limit = np.sort(around[near])[-max(int(near.sum()) // 10, 1)]
    weights = np.where(near, around.clip(0, max(limit, 0)) * np.exp(-0.5 * off**2), 0.0)

    away = usable & ~near if np.count_nonzero(usable & ~near) > _N_DARK // 8 else usable
    # Beside the tenth with the most light, a shower or the ring's tail may lie.
    dark = np.flatnonzero(away & (around <= np.sort(around[away])[int(0.9 * away.sum())]))
    return weights, dark[:: max(len(dark) // _N_DARK, 1)]


def _noise_model(noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which samples of these [pixel, sample] are not corrupt, and their stationary covariance."""
    by_sample = np.mean((noise - _median(noise.mean(axis=0))) ** 2, axis=0)
    usable = by_sample <= _CORRUPT * median_filter(by_sample, _AROUND, mode="mirror")
    by_time = np.ascontiguousarray(((noise - noise.mean(axis=0)) * usable).T)
    lags = toeplitz(np.arange(len(usable)))
    # Not over the number of pairs at each lag, so that the matrix is positive definite.
    by_lag = np.bincount(lags.ravel(), apply_filters(by_time, by_time).ravel())
    by_lag[1:] /= 2
    by_lag /= len(noise) * np.count_nonzero(usable)
    by_lag[0] = (1 + _LOADING) * by_lag[0] + 1e-8
    return usable, by_lag[lags[usable][:, usable]]


def _has_other_pulse(waveforms: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """True where a waveform is far from any multiple of ``shape``, and not mostly like it."""
    explained = (waveforms @ shape) ** 2 / max(shape @ shape, 1e-9)
    rest = np.einsum("ij,ij->i", waveforms, waveforms) - explained
    return rest > np.maximum(_OTHER_PULSE * _median(rest), explained)


def _median(values: np.ndarray) -> float:
    """The upper one. numpy's takes five times as long for so few values."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
