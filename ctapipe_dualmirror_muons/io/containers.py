"""The muon table's row, as plain numbers and as ctapipe's containers."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from ctapipe.containers import DL1CameraContainer as ImageContainer  # noqa: F401 (for extractors)
from ctapipe.containers import (
    MuonEfficiencyContainer,
    MuonParametersContainer,
    MuonRingContainer,
    MuonTelescopeContainer,
)
from ctapipe.core import Container, Field

from ..status import MuonStatus
from ..waveforms import PULSE_FIELDS

__all__ = ["DualMirrorMuonEfficiencyContainer"]

#: Column name to value, in the column's unit. Columns that are absent have their default.
Row = dict[str, Any]

STATUS = "muonefficiency_status"
MODEL_ID = "muonefficiency_model_id"
EVIDENCE = "muonefficiency_ring_evidence"
BASELINE = "muonefficiency_baseline"
N_FAULTY = "muonefficiency_n_faulty_pixels"
FAULT_DELAY = "muonefficiency_fault_delay"
PULSE_COLUMNS = {name: f"muonefficiency_pulse_{name}" for name in PULSE_FIELDS}
EXCESS = [f"muonefficiency_excess_{zone}" for zone in range(1, 6)]


class DualMirrorMuonEfficiencyContainer(MuonEfficiencyContainer):
    """ctapipe's result, with errors and quality. They are plain columns that ctapipe reads."""

    default_prefix = MuonEfficiencyContainer.default_prefix

    optical_efficiency_err = Field(np.nan, "standard error of the optical efficiency")
    impact_x_err = Field(np.nan * u.m, "standard error of impact_x", unit=u.m)
    impact_y_err = Field(np.nan * u.m, "standard error of impact_y", unit=u.m)
    width_err = Field(np.nan * u.deg, "standard error of the ring's width", unit=u.deg)
    cherenkov_angle = Field(
        np.nan * u.deg, "the ring's radius on the sky, for any focal length in use", unit=u.deg
    )
    reduced_chi2 = Field(np.nan, "goodness of fit: chi-squared per degree of freedom")
    significance = Field(np.nan, "significance of the ring over the noise, in standard deviations")
    n_outliers = Field(-1, "pixels near the ring that were set aside as far from the model")
    ring_evidence = Field(np.nan, "ln of the likelihood ratio of the ring to a shower's clumps")
    baseline = Field(np.nan, "remaining pedestal that was subtracted from every pixel, in p.e.")
    n_faulty_pixels = Field(0, "pixels that were left out because the run showed them faulty")
    noise = Field(np.nan, "pedestal rms of the pixels near the ring, in p.e.")
    pixel_size = Field(np.nan * u.deg, "square root of a pixel's area", unit=u.deg)
    emission_height = Field(np.nan * u.m, "mean distance to the light's origin", unit=u.m)
    peak_level = Field(np.nan, "ln of the brightest arcs' light, less its mean over the mirror")
    total_level = Field(np.nan, "ln of the whole ring's light, less its mean over the mirror")
    peak_spread = Field(np.nan, "rms of peak_level over all impact points on the mirror")
    total_spread = Field(np.nan, "rms of total_level over all impact points on the mirror")
    level_covariance = Field(np.nan, "covariance of these two levels over the mirror")
    peak_limit = Field(np.nan, "largest peak_level of any impact point on the mirror")
    model_intensity = Field(np.nan, "p.e. that the model expects within 0.5 deg of the ring")
    excess_1 = Field(np.nan, "p.e. above the model within 0.1 deg of the ring")
    excess_2 = Field(np.nan, "p.e. above the model from 0.1 to 0.2 deg off the ring")
    excess_3 = Field(np.nan, "p.e. above the model from 0.2 to 0.3 deg off the ring")
    excess_4 = Field(np.nan, "p.e. above the model from 0.3 to 0.4 deg off the ring")
    excess_5 = Field(np.nan, "p.e. above the model from 0.4 to 0.5 deg off the ring")
    pulse_time = Field(np.nan * u.ns, "the pulse's peak time, from the first sample", unit=u.ns)
    pulse_width = Field(np.nan, "width of the ring's pulse over that of the reference pulse")
    pulse_containment = Field(np.nan, "share of the pulse, without its undershoot, in the readout")
    pulse_outside = Field(np.nan, "share of the pulse's charge that was not read out")
    pulse_excess = Field(np.nan, "share that the sum of the samples has beyond the fitted pulse")
    pulse_scale_err = Field(np.nan, "relative error of the charges from the fit of the pulse")
    fault_delay = Field(0, "earlier images that were fitted with the faulty pixels just found")
    status = Field(
        int(MuonStatus.NO_IMAGE), ", ".join(f"{code.value}: {code.name}" for code in MuonStatus)
    )
    failed_cuts = Field(0, "bit i is set if the quality criterion i, from 0, failed")
    model_id = Field(0, "checksum of the method, the geometry and the settings")


_PARTS = (MuonRingContainer, MuonParametersContainer, DualMirrorMuonEfficiencyContainer)
#: For each column, in the table's order: its container, and its name there.
_PLACES = {f"{part.default_prefix}_{name}": (part, name) for part in _PARTS for name in part.fields}
FIELDS: dict[str, Field] = {column: part.fields[name] for column, (part, name) in _PLACES.items()}
DEFAULT_ROW: Row = {
    column: float(field.default.value) if isinstance(field.default, u.Quantity) else field.default
    for column, field in FIELDS.items()
}
ROW_TYPE = np.dtype([(name, type(value)) for name, value in DEFAULT_ROW.items()])


def telescope_container(row: Row, meta: Mapping[str, str]) -> MuonTelescopeContainer:
    values: dict[type[Container], Row] = {part: {} for part in _PARTS}
    for column, value in row.items():
        (part, name), default = _PLACES[column], FIELDS[column].default
        if type(default) is u.Quantity:
            # A Quantity is faster to copy than to make.
            np.ndarray.fill(quantity := default.copy(), value)
            value = quantity
        values[part][name] = value
    ring, parameters, efficiency = (part(**own) for part, own in values.items())
    # ctapipe's writer stores this among the table's attributes.
    efficiency.meta.update(meta)
    return MuonTelescopeContainer(ring=ring, parameters=parameters, efficiency=efficiency)
