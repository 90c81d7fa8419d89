"""The faulty pixels that the event loop found only after it had fitted some rings with them."""

import numpy as np

from ..io.containers import FAULT_DELAY, N_FAULTY
from ..io.rows import EventIndex, column_or


class MissedPixels:
    """Follows one telescope's rows of an observation in one file, which was fitted by itself."""

    def __init__(self) -> None:
        self._n_rows = self._n_faulty = 0
        #: The first row that had some faulty pixels, the first without them, and their number.
        self._finds: list[tuple[float, int, int]] = []

    def add(self, rows: np.ndarray, rings: np.ndarray) -> np.ndarray:
        """Take the next rows. Return the places of the ``rings`` among them, for `at`."""
        first, n_faulty = self._n_rows, column_or(rows, N_FAULTY, 0)
        # Rows of earlier versions do not say when a fault began.
        delays = column_or(rows, FAULT_DELAY, np.inf)
        rises = np.diff(n_faulty, prepend=self._n_faulty)
        for k in np.flatnonzero((rises > 0) & (delays > 0)).tolist():
            self._finds.append((first + k - delays[k], first + k, rises[k]))
        self._n_rows += len(rows)
        if len(rows):
            self._n_faulty = n_faulty[-1]
        return first + EventIndex(rows).find(rings)

    def at(self, places: np.ndarray) -> np.ndarray:
        """How many faulty pixels were in each of these rows' fits."""
        missed = np.zeros(len(places))
        for start, stop, n_pixels in self._finds:
            missed[(places >= start) & (places < stop)] += n_pixels
        return missed
