"""Peak times and waveforms. Times are in ns from the first sample, and a sample lasts 1 ns."""

import math

import numpy as np

N_SAMPLES = 48
#: The standard deviation of the Gaussian pulse.
PULSE_WIDTH = 2.5
#: The standard deviation of the light's arrival about the middle of the readout.
_TRIGGER_JITTER = 1.5
#: The scatter of the brightest pixels' times.
_BEST_RESOLUTION = 0.3
#: A pixel without light peaks anywhere within this of the event's time.
_HALF_WINDOW = 4.0
_REFERENCE_STEP = 0.1


def peak_times(
    light: np.ndarray, delays: np.ndarray, jitter: float, rng: np.random.Generator
) -> np.ndarray:
    """Each pixel's time, for light that arrives at once. ``jitter`` is that of a single p.e."""
    lit = np.flatnonzero(light)
    scatter = rng.uniform(-_HALF_WINDOW, _HALF_WINDOW, len(light))
    scatter[lit] = rng.normal(0, np.hypot(_BEST_RESOLUTION, jitter / np.sqrt(light[lit])))
    return (rng.normal(N_SAMPLES / 2, _TRIGGER_JITTER) + delays + scatter).astype(np.float32)


def _pulse(time: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (time / PULSE_WIDTH) ** 2) / (math.sqrt(2 * math.pi) * PULSE_WIDTH)


def reference_pulse() -> tuple[np.ndarray, float]:
    """The pulse's shape for ctapipe's integration correction, and the width of its steps."""
    # ctapipe sums these steps into samples. This puts the peak into the middle of one.
    times = np.arange(_REFERENCE_STEP / 2, N_SAMPLES, _REFERENCE_STEP)
    return _pulse(times - (N_SAMPLES + 1) / 2), _REFERENCE_STEP


def waveforms(image: np.ndarray, peak_time: np.ndarray) -> np.ndarray:
    """(n_pixels, `N_SAMPLES`) in p.e.: one pulse for each pixel, which holds all its charge."""
    return image[:, None] * _pulse(np.arange(N_SAMPLES, dtype=np.float32) - peak_time[:, None])
