"""A camera's trigger on sums of neighbouring pixels."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .cameras import Layout
from .effects import Trigger

#: How many sums must pass: one, and the others next to it.
_MULTIPLICITY = {"cluster_sum": 1, "two_patches": 2, "three_pixels": 3}


def _neighbourhoods(centres: np.ndarray, hexagonal: bool) -> sparse.csr_array:
    """A row for each point of a grid, with 1 for itself and the 6 or 8 round it."""
    tree = KDTree(centres)
    pitch = tree.query(centres, k=[2])[0].min()
    # Short of the next points, at √3 or 2, and far enough to cross the gaps between modules.
    pairs = tree.query_pairs(pitch * (1.5 if hexagonal else 1.97), output_type="ndarray")
    one_way = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(centres),) * 2)
    return sparse.csr_array(one_way + one_way.T + sparse.identity(len(centres)), dtype=np.float32)


class CameraTrigger:
    """Decides which images are recorded."""

    def __init__(self, settings: Trigger, layout: Layout) -> None:
        self._settings = settings
        centres, pixels = layout.centres(), np.arange(layout.n_pixels)
        if settings.pattern == "cluster_sum":
            self._sums = _neighbourhoods(centres, layout.hexagonal)
        else:
            groups = layout.patches() if settings.pattern == "two_patches" else pixels
            self._sums = sparse.csr_array((np.ones(len(pixels), np.float32), (groups, pixels)))
            centres = self._sums @ centres / np.bincount(groups)[:, None]
        self._near = _neighbourhoods(centres, layout.hexagonal)

    def fires(self, image: np.ndarray, rng: np.random.Generator) -> bool:
        """Whether these charges, in p.e., pass this event's threshold."""
        settings = self._settings
        passed = self._sums @ image > settings.threshold * rng.normal(1, settings.spread)
        needed = _MULTIPLICITY[settings.pattern]
        if np.count_nonzero(passed) < needed:
            return False
        return bool((self._near @ passed)[passed].max() >= needed)
