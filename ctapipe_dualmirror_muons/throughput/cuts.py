"""Which of a user's cuts keep a correction from being measured.

The correction for lost rings compares the impacts with an even spread, and that for the PSF's tails
sums the light beside the rings. A cut that shapes either would give a false correction. Many
columns depend on the impact, such as the ring's completeness and every error, so a cut is trusted
only if it is known to be harmless.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..components.selection import DualMirrorMuonQuery
from ..io.rows import column_or
from .rings import RingSample

#: A name and an expression.
Cut = Sequence[str]

#: A cut that rejects a smaller share of the rings moves their mean level by less than
#: `loss.measure_loss` puts down to the default cuts.
_NEGLIGIBLE = 0.02

_COLUMN = re.compile(r"\bmuon(?:ring|parameters|efficiency)_(\w+)")
_IMPACT = {"impact", "impact_x", "impact_y"}
#: A cut at the median of one of these gives simulated rings no false loss.
_BLIND_TO_IMPACT = {
    *("center_fov_lon", "center_fov_lat", "center_phi", "center_distance", "containment"),
    *("radius", "cherenkov_angle", "emission_height", "pixel_size"),
    *("is_valid", "parameters_at_limit", "status", "failed_cuts", "model_id"),
    *("reduced_chi2", "mean_squared_error", "n_outliers", "n_faulty_pixels"),
    *("pulse_time", "pulse_containment"),
}
#: A cut on the brightness is a second trigger, and its loss is measured and corrected with it.
_BRIGHTNESS = {"ring_intensity", "model_intensity", "significance"}
#: A cut at the median of one of these gives simulated rings a false tail of 1 to 3%.
_LIGHT_BESIDE_RING = {
    *("intensity_ratio", "intensity_outside_ring", "mean_intensity_outside_ring", "baseline"),
    *("radial_std_dev", "skewness", "excess_kurtosis", *(f"excess_{zone}" for zone in range(1, 6))),
}


def is_on_impact(expression: str) -> bool:
    return bool(_columns(expression) & _IMPACT)


def hides_loss(expression: str) -> bool:
    return bool(_columns(expression) - _BLIND_TO_IMPACT - _BRIGHTNESS)


def hides_tails(expression: str) -> bool:
    return bool(_columns(expression) & _LIGHT_BESIDE_RING)


def hiding_cuts(sample: RingSample) -> list[list[str]]:
    """The user's cuts, in the fit or in the averaging, that hide the loss and perhaps the tails."""
    counts = sample.counts()
    negligible = set(sample.cut_flow["step"][1:][counts[1:] >= (1 - _NEGLIGIBLE) * counts[:-1]])
    cuts = [*sample.fit_cuts, *(cut for cut in sample.cuts if cut[0] not in negligible)]
    return [[name, expression] for name, expression in cuts if hides_loss(expression)]


class FitCutCounter:
    """Counts the rings on the mirror that only the user's own cuts in the fit have rejected."""

    def __init__(self) -> None:
        defaults = DualMirrorMuonQuery.quality_criteria.default()
        # The default cut on the impact rejects no ring on the mirror. If it seems to, it was
        # narrower in a later input of ctapipe-merge, which records the cuts of its first only.
        self._defaults = {_spaceless(text) for _, text in defaults if not is_on_impact(text)}
        self._rejected: Counter[tuple[str, ...]] = Counter()
        self._seen: Counter[tuple[str, ...]] = Counter()

    def add(self, rows: np.ndarray, cuts: Sequence[Cut]) -> None:
        """``cuts`` are all that these rows of a muon table were fitted with."""
        on_mirror = np.isfinite(column_or(rows, "muonefficiency_peak_level", np.nan))
        failed = rows["muonefficiency_failed_cuts"][on_mirror]
        own = {
            1 << i: cut for i, cut in enumerate(cuts) if _spaceless(cut[1]) not in self._defaults
        }
        failed = failed[failed & ~sum(own) == 0]
        for bit, cut in own.items():
            self._rejected[tuple(cut)] += int(np.count_nonzero(failed & bit))
            self._seen[tuple(cut)] += len(failed)

    def cuts(self) -> list[list[str]]:
        """Those that reject more than a negligible share."""
        rejected = sorted(self._rejected.items())
        return [list(cut) for cut, n in rejected if n > _NEGLIGIBLE * self._seen[cut]]


def _columns(expression: str) -> set[str]:
    return set(_COLUMN.findall(expression))


def _spaceless(expression: str) -> str:
    return "".join(expression.split())
