"""From a ring's fit to its row of the muon table. `io.containers` declares the columns."""

import cmath
import math

import numpy as np

from ..fit.features import Features
from ..fit.impact import REACH
from ..fit.levels import Levels
from ..fit.pipeline import Measurement
from ..io.containers import EVIDENCE, EXCESS, MODEL_ID, PULSE_COLUMNS, STATUS, Row
from ..light.air import air_gain, emission_height
from ..status import MuonStatus
from .telescope_model import TelescopeModel

_FEATURE_COLUMNS = [f"muonparameters_{name}" for name in Features._fields]
_LEVEL_COLUMNS = [f"muonefficiency_{name}" for name in Levels._fields]
_DEGREES = 180 / math.pi


def rejected_row(model: TelescopeModel, status: int) -> Row:
    return {STATUS: int(status), MODEL_ID: model.model_id}


def ring_row(model: TelescopeModel, measurement: Measurement) -> Row:
    """A fit's columns, before any cut."""
    fit = measurement.fit
    if not fit.converged:
        return rejected_row(model, MuonStatus.NOT_CONVERGED)
    ring, to_frame = fit.ring, model.to_frame
    height = float(np.interp(abs(fit.impact), *model.profile))
    impact = fit.impact + (height - model.pupil.level) * ring.centre
    at_limit = abs(fit.impact) > 0.9 * REACH * model.pupil.radius or fit.width_at_limit
    features = dict(zip(_FEATURE_COLUMNS, measurement.features, strict=True))
    features["muonparameters_mean_squared_error"] *= to_frame**2
    features["muonparameters_radial_std_dev"] *= to_frame
    emitted_at = emission_height(model.pupil.radius, ring.radius)
    photons = model.photons
    # A large single mirror's slow muons read low for other reasons: see docs/systematics.md.
    if model.geometry.secondary is not None:
        photons *= air_gain(emitted_at, ring.radius)
    # The levels compare impacts on the mirror, and say nothing of the others.
    if abs(impact) <= model.pupil.radius:
        features |= zip(_LEVEL_COLUMNS, fit.levels, strict=True)
    features |= zip(EXCESS, measurement.excess.zones.tolist(), strict=True)
    return features | {
        "muonring_center_fov_lon": ring.centre.real * to_frame,
        "muonring_center_fov_lat": ring.centre.imag * to_frame,
        "muonring_radius": ring.radius * to_frame,
        "muonring_center_fov_lon_err": fit.ring_err.centre.real * to_frame,
        "muonring_center_fov_lat_err": fit.ring_err.centre.imag * to_frame,
        "muonring_radius_err": fit.ring_err.radius * to_frame,
        "muonring_center_phi": cmath.phase(ring.centre) * _DEGREES,
        "muonring_center_distance": abs(ring.centre) * to_frame,
        "muonefficiency_width": ring.width * to_frame,
        "muonefficiency_width_err": fit.ring_err.width * to_frame,
        "muonefficiency_impact": abs(impact),
        "muonefficiency_impact_x": impact.real,
        "muonefficiency_impact_y": impact.imag,
        "muonefficiency_impact_x_err": fit.impact_err.real,
        "muonefficiency_impact_y_err": fit.impact_err.imag,
        "muonefficiency_optical_efficiency": fit.scale / photons,
        "muonefficiency_optical_efficiency_err": fit.scale_err / photons,
        "muonefficiency_cherenkov_angle": ring.radius * _DEGREES,
        "muonefficiency_emission_height": emitted_at,
        "muonefficiency_is_valid": True,
        "muonefficiency_parameters_at_limit": at_limit,
        "muonefficiency_likelihood_value": fit.goodness.cost,
        "muonefficiency_reduced_chi2": fit.goodness.reduced_chi2,
        "muonefficiency_significance": fit.goodness.significance,
        "muonefficiency_n_outliers": fit.goodness.n_outliers,
        "muonefficiency_model_intensity": measurement.excess.expected,
        "muonefficiency_noise": measurement.excess.noise,
        "muonefficiency_pixel_size": model.camera.pixel_size * _DEGREES,
        EVIDENCE: measurement.evidence,
        STATUS: int(MuonStatus.VALID),
        MODEL_ID: model.model_id,
    }


def add_pulse(row: Row, pulse: np.void) -> None:
    """Add what the ring's waveforms show, with its share of the efficiency's error."""
    row |= {column: float(pulse[name]) for name, column in PULSE_COLUMNS.items()}
    added = np.nan_to_num(pulse["scale_err"]) * row["muonefficiency_optical_efficiency"]
    error = "muonefficiency_optical_efficiency_err"
    row[error] = math.hypot(row[error], added)
