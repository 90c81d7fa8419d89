"""The cuts that choose the rings of a calibration, and their counts."""

from typing import Any

import numpy as np
from astropy.table import Table
from ctapipe.core import QualityQuery
from ctapipe.core.expression_engine import ExpressionError
from ctapipe.core.traits import List, Tuple, Unicode

from ..components.selection import bad_cut
from ..errors import ConfigurationError
from ..io.containers import DEFAULT_ROW, STATUS
from ..status import MuonStatus

__all__ = ["ThroughputQuery"]

#: The steps before the cuts, and the statuses that each drops.
_STEPS = {
    "telescope events": [],
    "sky image": [MuonStatus.CALIBRATION_EVENT, MuonStatus.NO_IMAGE],
    "not suppressed": [MuonStatus.ZERO_SUPPRESSED],
    "has light": [MuonStatus.NO_LIGHT],
    "ring found": [MuonStatus.NO_RING],
    "fit converged": [MuonStatus.NOT_CONVERGED],
}


class ThroughputQuery(QualityQuery):
    """Cuts on the converged fits. The defaults keep the rings that CalibPipe keeps."""

    quality_criteria = List(
        Tuple(Unicode(), Unicode()),
        default_value=[
            ("valid", "muonefficiency_is_valid"),
            ("not at a limit", "~muonefficiency_parameters_at_limit"),
        ],
        help=(
            "Pairs of a name and an expression. The expressions can use every column of the muon "
            "table, as an array of plain numbers in m or deg. A cut on brightness, on the "
            "efficiency or on its error biases the throughput."
        ),
    ).tag(config=True)

    def __init__(self, **kwargs: Any) -> None:
        # A cut that cannot be evaluated must fail before the files are read.
        row = {"obs_id": 1, "event_id": 1, "tel_id": 1} | DEFAULT_ROW
        try:
            super().__init__(**kwargs)
            results = list(self.engine({name: np.full(2, value) for name, value in row.items()}))
        except (ExpressionError, ValueError) as error:
            cure = "Columns are arrays of plain numbers: join conditions as in (a < b) & ~c."
            raise bad_cut(self, error, row, cure) from None
        for expression, result in zip(self.expressions, results, strict=True):
            if np.asarray(result).dtype != bool or np.shape(result) not in ((), (2,)):
                raise ConfigurationError(
                    f"{type(self).__name__}: '{expression}' is not true or false for each ring. "
                    "Write a comparison, as in 'muonefficiency_impact < 2'."
                )

    @property
    def steps(self) -> list[str]:
        """The names of the cut flow's steps."""
        return [*_STEPS, *self.criteria_names]

    def count(self, by_status: np.ndarray) -> np.ndarray:
        """How many events without a ring are left after each of `steps`, from their numbers."""
        dropped = [by_status[statuses].sum() for statuses in _STEPS.values()]
        left = by_status.sum() - np.cumsum(dropped)
        return np.concatenate([left, np.zeros(len(self.criteria_names), int)])

    def select(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of a muon table that pass, and how many are left after each of `steps`."""
        kept, counts = np.ones(len(rows), bool), []
        for statuses in _STEPS.values():
            kept &= ~np.isin(rows[STATUS], statuses)
            counts.append(np.count_nonzero(kept))
        rows = rows[kept]
        before = self._cumulative_counts.copy()
        passed = self.get_table_mask(Table(rows, copy=False))
        return rows[passed], np.concatenate([counts, (self._cumulative_counts - before)[1:]])
