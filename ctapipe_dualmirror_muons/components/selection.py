"""The cuts that make a fitted ring a valid muon."""

from typing import Any

from ctapipe.core import QualityQuery
from ctapipe.core.expression_engine import ExpressionError
from ctapipe.core.traits import List, Tuple, Unicode

from ..errors import ConfigurationError, suggest
from ..io.containers import DEFAULT_ROW, STATUS, Row
from ..status import MuonStatus
from ..waveforms import MIN_CONTAINMENT

__all__ = ["DualMirrorMuonQuery"]

_MAX_CRITERIA = 62


def bad_cut(query: QualityQuery, error: Exception, columns: Row, cure: str) -> ConfigurationError:
    """For a cut that cannot be evaluated. ``cure`` serves unless a column is misspelt."""
    if (message := " ".join(str(error).split())).endswith("is not defined"):
        cure = suggest(message.split("'")[-2], columns)
    return ConfigurationError(f"{type(query).__name__}: {message}. {cure}")


class DualMirrorMuonQuery(QualityQuery):
    """Cuts on a converged fit.

    The defaults look at the ring's shape and hardly at its brightness. A cut on brightness, or on
    the error, keeps upward fluctuations, and more of them as the mirrors age.
    """

    quality_criteria = List(
        Tuple(Unicode(), Unicode()),
        default_value=[
            ("not at a limit", "not muonefficiency_parameters_at_limit"),
            ("impact on the mirror", "muonefficiency_impact < mirror_radius"),
            ("ring in the camera", "muonparameters_containment > 0.5"),
            ("Cherenkov angle in air", "0.7 < muonefficiency_cherenkov_angle < 1.5"),
            ("thin ring", "muonefficiency_width < 0.15 * muonring_radius"),
            ("light on the ring", "muonparameters_intensity_ratio > 0.8"),
            # A flaw of the model adds to chi-squared in proportion to the light.
            ("good fit", "muonefficiency_reduced_chi2 < 2 + muonparameters_ring_intensity / 1000"),
            ("few outliers", "muonefficiency_n_outliers <= 12"),
            (
                "efficiency measured",
                "muonefficiency_optical_efficiency_err < 0.3 * muonefficiency_optical_efficiency",
            ),
            ("above the noise", "muonefficiency_significance > 8"),
            ("efficiency possible", "muonefficiency_optical_efficiency < 1.5"),
            # Written so that images, which have NaN there, pass.
            ("pulse in the readout", f"not muonefficiency_pulse_containment < {MIN_CONTAINMENT}"),
        ],
        help=(
            "Pairs of a name and an expression. The expressions can use every column of the muon "
            "table, as a plain number in m or deg, and mirror_radius, the primary's radius in m."
        ),
    ).tag(config=True)

    def __init__(self, **kwargs: Any) -> None:
        # A cut that cannot be evaluated must fail now, and not at the first muon.
        variables = dict.fromkeys([*DEFAULT_ROW, "mirror_radius"], 1)
        try:
            super().__init__(**kwargs)
            for passed in self.engine(variables):
                bool(passed)
        except (ExpressionError, ValueError) as error:
            raise bad_cut(
                self, error, variables, "Columns are plain numbers in m or deg."
            ) from None
        for expression in self.expressions:
            # On a plain truth value it gives -1 or -2, and so passes every ring.
            if "~" in expression:
                raise ConfigurationError(
                    f"{type(self).__name__}: '{expression}' uses '~'. Write 'not' in its place."
                )
        if len(self.quality_criteria) > _MAX_CRITERIA:
            raise ConfigurationError(
                f"{type(self).__name__} has over {_MAX_CRITERIA} criteria. Join some with 'and'."
            )

    def select(self, row: Row, mirror_radius: float) -> None:
        """Mark a converged fit invalid if it fails a cut."""
        if row[STATUS] != MuonStatus.VALID:
            return
        try:
            passed = self(mirror_radius=mirror_radius, **row).tolist()
        except ExpressionError:
            # Such as a division by zero for this one event.
            passed = [False] * len(self.criteria_names)
        if not all(passed):
            row["muonefficiency_is_valid"] = False
            row["muonefficiency_failed_cuts"] = sum(1 << i for i, ok in enumerate(passed) if not ok)
            row[STATUS] = int(MuonStatus.FAILED_CUTS)
