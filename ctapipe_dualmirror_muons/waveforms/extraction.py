"""A rough image for every event, and careful charges for those in which it shows a ring."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from ctapipe.calib.camera.calibrator import shift_waveforms
from scipy.linalg import toeplitz

from ..fit.camera import Camera
from ..fit.pipeline import Scan
from ..fit.search import Ring
from ..status import MuonStatus
from . import N_POINTS, Waveforms, unknown_pulses
from .pulse import ReferencePulse
from .ring_charges import RingCharges, peak_times, ring_charges
from .scan import N_IMAGES, rough_images

#: Fewer samples cannot show a pulse's time and width. They are added up, as a camera that stores
#: a single one has done.
_MIN_SAMPLES = 8
#: Rough images are made so many times in a pulse's width. The best loses about 1% of the light.
_TIMES_IN_A_WIDTH = 4
#: In p.e. of a pixel's charge. Electronic noise below it is harmless, however quiet the others are.
_HARMLESS_NOISE = 0.5


class Charges(NamedTuple):
    """For some events. Noisy pixels are NaN, and an event without waveforms has only zeros."""

    #: [event, pixel], in p.e. and in ns. Only rings have times, and only if they were asked for.
    images: np.ndarray
    peak_times: np.ndarray | None
    #: Of the type `PULSE`. The time is NaN where the image is only a rough one.
    pulses: np.ndarray
    #: Each image's noise, in p.e.
    noise: np.ndarray
    #: True for the pixels that were noisy in any of the events.
    noisy: np.ndarray


class ChargeExtractor:
    """For one type of camera. It holds no state, so every route gives the same charges."""

    def __init__(self, camera: Camera, reference: ReferencePulse, sample_width: float) -> None:
        """``sample_width`` is in ns."""
        self.camera, self.reference, self.sample_width = camera, reference, sample_width
        #: The times from the peak, in samples, of a `PULSE`'s shape.
        self.shape_times = 1.3 * np.linspace(reference.extent[0], reference.extent[1], N_POINTS)

    def __call__(
        self,
        events: Sequence[Waveforms | None],
        broken: np.ndarray,
        search: Callable[[np.ndarray, np.ndarray], Scan],
        timed: bool,
    ) -> Charges:
        """``broken`` is [event, pixel]. ``search`` takes images and their broken pixels."""
        rough = np.zeros((len(events), N_IMAGES, broken.shape[1]), np.float32)
        times, noisy = np.zeros(rough.shape[:2]), np.zeros(broken.shape[1], bool)
        pulses, aligned = unknown_pulses(len(events)), {}
        for k, event in enumerate(events):
            if event is None:
                continue
            if event.samples.shape[1] < _MIN_SAMPLES:
                rough[k] = (event.samples - event.pedestal[:, None]).sum(axis=1) * event.factor
                pulses["time"][k] = 0
            else:
                aligned[k] = self._aligned(event, broken[k])
        for k, (samples, _, pedestal, factor, _) in aligned.items():
            filter_times, filters, min_noise = _rough_filters(self.reference, samples.shape[1])
            rough[k], best, own = rough_images(
                samples, pedestal, factor, broken[k], filters, min_noise
            )
            times[k] = filter_times[best]
            noisy |= own
        scan = search(rough.reshape(-1, rough.shape[2]), np.repeat(broken, N_IMAGES, axis=0))
        is_ring = (scan.status == MuonStatus.VALID.value).reshape(times.shape)

        images = rough[:, 0].copy()
        arrivals = np.full(broken.shape, np.nan, np.float32) if timed else None
        for k in aligned.keys() & np.flatnonzero(is_ring.any(axis=1)).tolist():
            n = is_ring[k].argmax()
            i = k * N_IMAGES + n
            ring = Ring(scan.centre[i], scan.radius[i], scan.width[i])
            event, usable = aligned[k], np.where(broken[k], np.nan, rough[k, n])
            found = ring_charges(self.camera, self.reference, event, usable, ring, times[k, n])
            images[k] = np.where(np.isfinite(rough[k, n]), found.image, np.nan)
            pulses[k] = self._describe(found)
            if arrivals is not None:
                shift = 0 if event.time_shift is None else event.time_shift
                peaks = peak_times(self.reference, event, found)
                arrivals[k] = peaks * self.sample_width - shift
        return Charges(images, arrivals, pulses, scan.own_noise[::N_IMAGES], noisy)

    def _aligned(self, event: Waveforms, broken: np.ndarray) -> Waveforms:
        """With the time shifts applied to the nearest sample, and with what remains of them."""
        if event.time_shift is None:
            return event
        shift = event.time_shift / self.sample_width
        if not (known := np.isfinite(shift) & ~broken).any():
            return event._replace(time_shift=None)
        # An unknown shift must not move the other pixels.
        shift, samples = np.where(known, shift, shift[known].mean()), event.samples
        if abs(shift - shift.mean()).max() > 0.5:
            samples, shift = shift_waveforms(samples, shift)
        remaining = np.where(known, shift * self.sample_width, event.time_shift)
        return event._replace(samples=samples, time_shift=remaining)

    def _describe(self, found: RingCharges) -> tuple:
        reference, pulse = self.reference, found.pulse
        since_peak = found.samples - pulse.time
        model = reference.sampled(since_peak, pulse.stretch)
        # The pulse itself would come out wider for being interpolated, so its residuals are.
        residuals = found.waveform / pulse.amplitude - model
        shape = reference.sampled(self.shape_times, pulse.stretch)
        shape += np.interp(self.shape_times, since_peak, residuals, np.nan, np.nan)
        return (
            pulse.time * self.sample_width,
            pulse.stretch,
            reference.containment(since_peak, pulse.stretch),
            1 - model.sum(),
            pulse.excess,
            pulse.scale_err,
            shape / pulse.scale,
        )


@lru_cache(maxsize=16)
def _rough_filters(
    reference: ReferencePulse, n_samples: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Times, the reference pulse's optimal filter at each, and a sample's harmless noise.

    The filters assume as much NSB as electronic noise. They are nearly as good at other ratios.
    """
    times = np.arange(0, n_samples, max(reference.width / _TIMES_IN_A_WIDTH, 0.5))
    whole = reference.sampled(np.arange(reference.extent[0], reference.extent[1] + n_samples))
    by_lag = np.correlate(whole, whole, "full")[len(whole) - 1 :][:n_samples]
    covariance = toeplitz(by_lag / by_lag[0]) + np.eye(n_samples)
    shapes = reference.sampled(np.arange(n_samples) - times[:, None])
    filters = np.linalg.solve(covariance, shapes.T).T
    filters /= (filters * shapes).sum(axis=1, keepdims=True)
    min_noise = _HARMLESS_NOISE * np.sqrt(by_lag[0])
    return times, np.ascontiguousarray(filters, np.float32), float(min_noise)
