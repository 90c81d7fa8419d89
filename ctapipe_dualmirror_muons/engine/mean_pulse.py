"""The pulse that a run's rings show, beside the reference pulse of the camera's description."""

from collections.abc import Callable

import numpy as np
from astropy.table import Table

from ..io.run_record import pulse_table
from ..waveforms import N_POINTS
from ..waveforms.extraction import ChargeExtractor
from ..waveforms.pulse import explain_other_pulse


class MeanPulse:
    """Adds up the pulses of one telescope's valid rings."""

    def __init__(self, tel_id: int, extractor: ChargeExtractor) -> None:
        self._tel_id, self._extractor = tel_id, extractor
        self._counts, self._sums = np.zeros(N_POINTS, np.int64), np.zeros(N_POINTS)
        self._n_rings, self._width = 0, 0.0

    def add(self, pulse: np.void) -> None:
        """``pulse`` is of the type `PULSE`."""
        if (seen := np.isfinite(pulse["shape"])).any():
            self._counts += seen
            self._sums[seen] += pulse["shape"][seen]
            self._n_rings += 1
            self._width += (pulse["width"] - self._width) / self._n_rings

    def finish(self, warn: Callable[[str], None]) -> list[tuple[str, Table]]:
        """The path and the table for an output, unless there was no ring."""
        if not self._n_rings:
            return []
        if warning := explain_other_pulse(self._tel_id, self._width):
            warn(warning)
        times, step = self._extractor.shape_times, self._extractor.sample_width
        reference = self._extractor.reference.sampled(times) / step
        return [pulse_table(self._tel_id, times * step, reference, self._counts, self._sums / step)]
