"""The faulty pixels that the event loop found only after it had fitted some rings with them."""

from collections import Counter, defaultdict

import numpy as np

from ..io.containers import FAULT_DELAY, N_FAULTY
from .rings import column_or


class MissedPixels:
    """Follows one telescope's rows of an observation. Each file was fitted by itself."""

    def __init__(self) -> None:
        self._n_rows: Counter[str] = Counter()
        self._n_faulty: Counter[str] = Counter()
        #: The first row that had some faulty pixels, the first without them, and their number.
        self._finds: dict[str, list[tuple[float, int, int]]] = defaultdict(list)

    def add(self, origin: str, rows: np.ndarray, rings: np.ndarray) -> np.ndarray:
        """Take a file's next rows. Return the places of the ``rings`` among them, for `at`."""
        first, n_faulty = self._n_rows[origin], column_or(rows, N_FAULTY, 0)
        # Rows of earlier versions do not say when a fault began.
        delays = column_or(rows, FAULT_DELAY, np.inf)
        rises = np.diff(n_faulty, prepend=self._n_faulty[origin])
        for k in np.flatnonzero((rises > 0) & (delays > 0)).tolist():
            self._finds[origin].append((first + k - delays[k], first + k, rises[k]))
        self._n_rows[origin] += len(rows)
        if len(rows):
            self._n_faulty[origin] = n_faulty[-1]
        order = np.argsort(rows["event_id"], kind="stable")
        return first + order[np.searchsorted(rows["event_id"], rings["event_id"], sorter=order)]

    def at(self, origin: str, places: np.ndarray) -> np.ndarray:
        """How many faulty pixels were in each of these rows' fits."""
        missed = np.zeros(len(places))
        for start, stop, n_pixels in self._finds[origin]:
            missed[(places >= start) & (places < stop)] += n_pixels
        return missed
