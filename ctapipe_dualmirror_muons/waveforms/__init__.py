"""From a camera's waveforms to the charges that the ring is fitted to.

This module holds only what the package takes and gives, as ctapipe imports it at every start.
"""

from typing import NamedTuple

import numpy as np

#: The extraction, as the model's record names it.
EXTRACTION = {"extractor": "the ring's own pulse"}
#: The points at which a ring's pulse is kept, for the run's mean pulse.
N_POINTS = 64
#: What a ring's waveforms show. The muon table has a column ``pulse_*`` for each of these fields.
PULSE_FIELDS = ("time", "width", "containment", "outside", "excess", "scale_err")
PULSE = np.dtype([*((name, "f8") for name in PULSE_FIELDS), ("shape", "f4", N_POINTS)])
#: With less of the pulse in the readout, the fit can no longer tell its width from its height.
MIN_CONTAINMENT = 0.8


def unknown_pulses(n: int) -> np.ndarray:
    return np.full(n, np.nan, PULSE)


class Waveforms(NamedTuple):
    """One event's, in each pixel's selected gain channel, with ctapipe's coefficients for it."""

    #: [pixel, sample].
    samples: np.ndarray
    gain: np.ndarray
    pedestal: np.ndarray
    factor: np.ndarray
    #: In ns. None if there are none to apply.
    time_shift: np.ndarray | None

    def calibrated(self, pixels: np.ndarray) -> np.ndarray:
        """The samples of these pixels, in p.e."""
        return (self.samples[pixels] - self.pedestal[pixels, None]) * self.factor[pixels, None]
