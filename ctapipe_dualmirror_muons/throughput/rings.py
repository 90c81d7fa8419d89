"""The few numbers of each ring that a throughput needs."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from astropy.table import Table

from ..fit.levels import Levels
from ..io.containers import EXCESS
from ..io.paths import tel_name
from ..io.rows import as_type, column_or
from .models import ModelRecord

__all__ = ["RingSample"]

EFFICIENCY = "muonefficiency_optical_efficiency"
#: The Unix time of a ring in an observation that has no times at all.
NO_TIME = 0.0

_IDS = ["tel_id", "obs_id", "event_id"]
_COPIED = {
    "efficiency": EFFICIENCY,
    "efficiency_err": "muonefficiency_optical_efficiency_err",
    "impact_x": "muonefficiency_impact_x",
    "impact_y": "muonefficiency_impact_y",
    "radius": "muonefficiency_cherenkov_angle",
    "baseline": "muonparameters_mean_intensity_outside_ring",
    "subtracted_baseline": "muonefficiency_baseline",
}
#: Angles in the subarray's frame, which depend on the choice of focal length.
_SCALED = {
    "width": "muonefficiency_width",
    "center_fov_lon": "muonring_center_fov_lon",
    "center_fov_lat": "muonring_center_fov_lat",
}
#: What the corrections need, from the columns of these names. Single precision halves their memory.
_FOR_CORRECTIONS = [*Levels._fields, "model_intensity", "noise", "pixel_size", "emission_height"]
_FOR_CORRECTIONS += ["pulse_width", "pulse_outside", "pulse_excess"]
_ADDED = ["time", "zenith", "missed_pixels", "true_efficiency", "impact_miss", "center_miss"]
RING = np.dtype(
    [(name, np.int64) for name in _IDS]
    + [(name, float) for name in [*_COPIED, *_SCALED, *_ADDED]]
    + [(name, np.float32) for name in _FOR_CORRECTIONS]
    + [("excess", np.float32, len(EXCESS))]
)


@dataclass(frozen=True)
class RingSample:
    """The selected rings of some files, and where they come from."""

    #: By tel_id, a structured array in order of time. It has the event's ids, ``time`` (Unix, UTC),
    #: ``efficiency``, ``efficiency_err``, ``impact_x`` and ``impact_y`` (m), ``radius``, ``width``,
    #: ``center_fov_lon`` and ``center_fov_lat`` (deg on the sky), and ``baseline``, the mean p.e.
    #: beside the ring. ``missed_pixels`` counts the faulty pixels that were found only later in
    #: the run. The pointing's ``zenith`` (deg), the fit's ``subtracted_baseline`` (p.e.),
    #: ``true_efficiency`` and the distances from the truth, ``impact_miss`` and ``center_miss``,
    #: are NaN where unknown. So are the other fields, which the corrections take from the muon
    #: table's columns of the same names.
    rings: dict[int, np.ndarray]
    #: The times of the first and the last event, ring or not. None without events.
    span: tuple[float, float] | None
    #: The column ``step``, and for each telescope, as in ``tel_001``, the rows left after it.
    cut_flow: Table
    cuts: list[list[str]]
    #: By tel_id. 0 for a telescope without a row.
    model_ids: dict[int, int]
    #: By model_id.
    models: dict[int, ModelRecord]
    simulated: bool
    #: The user's own cuts in the fit, as far as they reject rings on the mirror.
    fit_cuts: list[list[str]] = field(default_factory=list)
    #: By tel_id, the ``start`` and the ``end`` of each period in which it has taken data.
    periods: dict[int, np.ndarray] = field(default_factory=dict)
    #: By tel_id, its height above the sea in m, if the subarray has one.
    site_heights: dict[int, float] = field(default_factory=dict)
    #: By tel_id and obs_id, the share of the fitted rings whose pulse the readout has cut.
    cut_pulses: dict[tuple[int, int], float] = field(default_factory=dict)
    #: By tel_id, the rings' mean pulse and the reference pulse, as the muon files have them.
    mean_pulses: dict[int, Table] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A program may have made them with an earlier version's fields.
        if any(rings.dtype != RING for rings in self.rings.values()):
            object.__setattr__(self, "rings", {i: as_type(r, RING) for i, r in self.rings.items()})

    def counts(self, tel_ids: Iterable[int] | None = None) -> np.ndarray:
        """The cut flow, summed over all telescopes or over these."""
        total = np.zeros(len(self.cut_flow), int)
        for tel_id in self.rings if tel_ids is None else tel_ids:
            total += self.cut_flow[tel_name(tel_id)].data
        return total


def as_rings(rows: np.ndarray) -> np.ndarray:
    """Rows of a muon table as `RING`. Fields that they have no column for are NaN."""
    rings = as_type(rows, RING)
    for name, column in _COPIED.items():
        rings[name] = column_or(rows, column, np.nan)
    for name, column in _SCALED.items():
        rings[name] = rows[column] * rings["radius"] / rows["muonring_radius"]
    for name in _FOR_CORRECTIONS:
        rings[name] = column_or(rows, f"muonefficiency_{name}", np.nan)
    rings["excess"] = np.column_stack([column_or(rows, column, np.nan) for column in EXCESS])
    return rings
