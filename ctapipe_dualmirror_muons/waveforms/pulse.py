"""A photoelectron's pulse, and its fit to the summed waveform of a ring. Times are in samples."""

from typing import Any, NamedTuple

import numpy as np

#: Points in a sample at which the reference pulse is tabulated.
_STEPS = 16
#: The share of the pulse's absolute area that may lie beyond each end of its extent.
_NEGLIGIBLE = 5e-4
#: Of the Gaussian that stands in for an unusable reference: cameras sample a pulse a few times.
_STAND_IN_SIGMA = 2.0
#: Measured CHEC-S pulses are up to 35% narrower than the simulated one. This leaves ample room.
_MAX_STRETCH = 4.0
#: The fit takes about four steps, and ends at one that is far below its statistical error.
_MAX_STEPS, _CONVERGED = 12, 2e-3
#: For a pulse that has left the readout.
_NO_DIVISION = 1e-6 * np.eye(3)
#: A stretched reference misses the area of a pulse that a PMT's transit times have blurred by about
#: this share. It decides only how soon a ring's plain sum of samples is preferred.
SHAPE_ERROR = 0.02
#: The light's arrival times and the pixels' delays widen a ring's pulse, an LST's by 18%.
_USUAL_WIDTHS = (0.9, 1.25)


class ReferencePulse:
    """The pulse that a camera's description gives, with the area 1 and its peak at time 0.

    ``heights`` is [gain channel, point], and its points lie ``spacing`` samples apart.
    """

    def __init__(self, heights: np.ndarray, spacing: float) -> None:
        heights = np.atleast_2d(np.asarray(heights, float))
        if not _is_pulse(heights, spacing):
            spacing = _STAND_IN_SIGMA / 10
            heights = np.exp(-0.5 * np.linspace(-5, 5, 101) ** 2)[None]
        given = (np.arange(heights.shape[1]) - heights[0].argmax()) * spacing
        self._times = np.arange(given[0], given[-1], 1 / _STEPS)
        fine = np.array([np.interp(self._times, given, channel) for channel in heights])
        fine /= fine.sum(axis=1, keepdims=True)
        self._integrals = fine.cumsum(axis=1) - fine / 2
        self._main_lobe = np.cumsum(fine[0].clip(0)) / fine[0].clip(0).sum()
        #: The full width at half maximum.
        self.width = np.count_nonzero(fine[0] > fine[0].max() / 2) / _STEPS
        area = np.cumsum(abs(fine[0])) / abs(fine[0]).sum()
        #: The times between which the pulse lies, with its undershoot.
        self.extent = self._times[np.searchsorted(area, [_NEGLIGIBLE, 1 - _NEGLIGIBLE])]

    def sampled(self, since_peak: np.ndarray, stretch: Any = 1.0, gain: int = 0) -> np.ndarray:
        """The charge in the samples with these centres, of a pulse ``stretch`` times as wide."""
        integral = self._integrals[min(gain, len(self._integrals) - 1)]
        edges = np.array([since_peak - 0.5, since_peak + 0.5]) / stretch
        before, after = np.interp(edges, self._times, integral, 0, 1)
        return after - before

    def containment(self, since_peak: np.ndarray, stretch: float) -> float:
        """The share of the pulse, without its undershoot, that lies in these samples."""
        edges = np.array([since_peak - 0.5, since_peak + 0.5]) / stretch
        before, after = np.interp(edges, self._times, self._main_lobe, 0, 1)
        return float(np.sum(after - before))


def _is_pulse(heights: np.ndarray, spacing: float) -> bool:
    """Some event sources give a placeholder, such as a single value or a constant."""
    if not (heights.shape[1] > 2 and 0 < spacing < np.inf and np.isfinite(heights).all()):
        return False
    return bool(np.all(heights.sum(axis=1) > 0) and heights[0].min() < heights[0].max() / 2)


class FittedPulse(NamedTuple):
    time: float
    #: Its width over the reference pulse's.
    stretch: float
    #: The fitted pulse's area.
    amplitude: float
    #: The factor by which the waveform holds more charge than that, as far as this ring can tell.
    scale: float
    #: The share that the samples' plain sum has beyond the scaled pulse: noise, if that is right.
    excess: float
    #: The relative error that a charge has from the fitted time, width and scale.
    scale_err: float


def fit_pulse(
    reference: ReferencePulse,
    samples: np.ndarray,
    waveform: np.ndarray,
    covariance: np.ndarray,
    inverse: np.ndarray,
    start: float,
) -> FittedPulse:
    """Generalised least squares for the amplitude, time and width, by Gauss-Newton steps.

    ``waveform`` has its values at ``samples``. ``covariance`` is that of their noise, and
    ``inverse`` its inverse.
    """
    place, limit = np.array([start / reference.width, 0.0]), np.log(_MAX_STRETCH)
    for _ in range(_MAX_STEPS):
        time, stretch = place[0] * reference.width, np.exp(place[1])
        design = _design(reference, samples - time, stretch)
        weighted = design @ inverse
        errors = np.linalg.inv(weighted @ design.T + _NO_DIVISION)
        amplitude, *slopes = solution = errors @ (weighted @ waveform)
        # Beyond a third of the width, the slopes no longer describe the pulse.
        step = np.clip(np.array(slopes) / max(amplitude, 1e-9), -0.3, 0.3)
        if abs(step).max() < _CONVERGED:
            break
        place = np.clip(place + step, [-np.inf, -limit], [np.inf, limit])

    # An R1 pulse's samples add up to its charge, whatever its shape. That sum is noisy, so it is
    # weighed against the fit as in a Wiener filter.
    first, last = time + stretch * reference.extent + [-reference.width / 2, reference.width / 2]
    summed = ((samples > first) & (samples < last)).astype(float)
    amplitude = max(amplitude, 1e-9)
    excess = summed @ (waveform - solution @ design) / amplitude
    fitted = design @ summed
    variance = max(summed @ covariance @ summed - fitted @ errors @ fitted, 0) / amplitude**2
    trust = SHAPE_ERROR**2 / (SHAPE_ERROR**2 + variance)
    scale = 1 + trust * excess
    of_shape = max(errors[0, 0] - 1 / max(weighted[0] @ design[0], 1e-30), 0) / amplitude**2
    error = np.sqrt(of_shape + trust**2 * variance)
    return FittedPulse(time, stretch, amplitude, scale, (1 + excess) / scale - 1, error)


def explain_other_pulse(tel_id: int, width: float) -> str | None:
    """A warning if the rings' mean ``width``, over the reference pulse's, is far from 1."""
    if not (width < _USUAL_WIDTHS[0] or width > _USUAL_WIDTHS[1]):
        return None
    return (
        f"The rings of telescope {tel_id} show a pulse that is {width:.2f} times as wide as the "
        "camera's reference pulse. The fit uses the rings' own, and takes its samples to add up to "
        "the photoelectrons. Gains that were calibrated with the reference pulse may be off by as "
        "much as the width, and the throughput with them: check how they were made."
    )


def _design(reference: ReferencePulse, since_peak: np.ndarray, stretch: float) -> np.ndarray:
    """The pulse, and its slopes against its time, in widths, and against ln(stretch)."""
    step = 0.01
    delays = np.array([0, 1, -1, 0, 0])[:, None] * step * reference.width
    stretches = stretch * np.exp(np.array([0, 0, 0, 1, -1])[:, None] * step)
    pulse, later, earlier, wider, narrower = reference.sampled(since_peak - delays, stretches)
    return np.array([pulse, (later - earlier) / (2 * step), (wider - narrower) / (2 * step)])
