"""One telescope type, set up once: from an image to a row of the muon table."""

import cmath
import json
import math
from functools import partial
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from ctapipe.instrument import TelescopeDescription

from ..fit.features import Features
from ..fit.image import MAX_CHARGE, Image
from ..fit.impact import REACH
from ..fit.levels import Levels
from ..fit.light_table import model_table
from ..fit.muon_fit import FitOptions
from ..fit.pipeline import (
    Frames,
    Measurement,
    Scan,
    Task,
    empty_scan,
    measure_images,
    prepare_frame,
)
from ..fit.pupil import make_pupil, with_reflectivities
from ..fit.surround import is_reduced
from ..light.air import air_gain, emission_height
from ..light.cherenkov import cherenkov_yield
from ..light.track import MODELS
from ..optics.geometry import TelescopeGeometry
from ..status import MuonStatus
from .containers import BASELINE, EVIDENCE, EXCESS, MODEL_ID, STATUS, Row
from .provenance import MODEL_ATTRIBUTE, describe_model
from .sky_camera import sky_camera

_SECTORS_PER_OVERSAMPLING = 16
_FEATURE_COLUMNS = [f"muonparameters_{name}" for name in Features._fields]
_LEVEL_COLUMNS = [f"muonefficiency_{name}" for name in Levels._fields]
_DEGREES = 180 / math.pi
#: A ring that is fitted to pure noise stays below this.
_MIN_SIGNIFICANCE = 6
_EXACT = np.empty((0, 0, 0), np.float32)


class FitSettings(NamedTuple):
    geometry: TelescopeGeometry
    light_model: str
    wavelengths: tuple[float, float]
    spe_width: float
    oversampling: int
    fit_ring: bool
    shape_weight: float
    #: See `describe_extraction`. It is only recorded.
    extraction: str
    #: Each facet's, with the mean 1, so that the efficiency keeps its meaning. Empty if all are 1.
    reflectivities: tuple[float, ...] = ()


class TelescopeModel:
    """Holds no state between images, so telescopes and threads can share it."""

    def __init__(self, telescope: TelescopeDescription, settings: FitSettings) -> None:
        self.telescope, self.settings = telescope, settings
        self.geometry = geometry = settings.geometry
        self.pupil = make_pupil(geometry, settings.oversampling * _SECTORS_PER_OVERSAMPLING)
        if settings.reflectivities:
            self.pupil = with_reflectivities(self.pupil, geometry.primary, settings.reflectivities)
        self.camera, focal_length = sky_camera(telescope, geometry.plate_scale)
        #: From radians on the sky to degrees in the subarray's TelescopeFrame.
        self.to_frame = _DEGREES * geometry.plate_scale / focal_length

        record = describe_model(settings)
        self.model_id: int = record["model_id"]
        self.meta = {MODEL_ATTRIBUTE: json.dumps(record, separators=(",", ":"))}

        # The light table holds the factor sin²θ, and counts light per radian of azimuth.
        band = settings.wavelengths * u.m
        self._yield = float(cherenkov_yield(90 * u.deg, *band).to_value(1 / u.m)) / (2 * math.pi)
        self._radii = np.linspace(0, 1.5 * REACH * geometry.primary.radius, 200)
        self._heights = geometry.primary.height(self._radii)
        self.n_pixels = len(self.camera.x)
        self._unknown_noise = np.zeros((1, self.n_pixels), np.float32)
        self._none_broken = np.zeros((1, self.n_pixels), bool)
        self.options = FitOptions(
            1 + settings.spe_width**2, settings.fit_ring, float(settings.shape_weight)
        )

    def rejected(self, status: int) -> Row:
        return {STATUS: int(status), MODEL_ID: self.model_id}

    def is_image(self, image: Any) -> bool:
        """Whether this has the shape of one image."""
        return np.shape(image) in ((self.n_pixels,), (1, self.n_pixels))

    def frames(
        self, images: np.ndarray, noise: np.ndarray | None, broken: np.ndarray | None
    ) -> Frames | None:
        """None unless ``images`` are rows of a number for each pixel. The others must be."""
        if type(images) is not np.ndarray or images.dtype != np.float32:
            images = np.ma.asarray(images)
            if images.dtype.kind not in "iuf":
                return None
            images = np.clip(np.ma.filled(images.astype(float), np.nan), -MAX_CHARGE, MAX_CHARGE)
        if images.ndim > 2 or images.shape[-1:] != (self.n_pixels,):
            return None
        return Frames(
            _rows(images, np.float32),
            self._unknown_noise if noise is None else _rows(noise, np.float32),
            self._none_broken if broken is None else _rows(broken, np.bool_),
        )

    def prepare(self, frames: Frames, k: int = 0) -> Image:
        return prepare_frame(self.camera, frames, k)

    def measure(
        self, frames: Frames, radii: tuple[float, float], threshold: float
    ) -> tuple[Scan, list[Measurement]]:
        """Search each image, and fit the rings. ``radii`` is a range in radians."""
        n, is_exact = len(frames.images), self.settings.light_model == "exact"
        scan, task = empty_scan(n), Task(True, *radii, is_exact, float(threshold))
        fitted = self._run(frames, np.arange(n), _EXACT, task, scan)
        if not is_exact:
            found = np.flatnonzero(scan.status == MuonStatus.VALID.value).tolist()
            fitted = [self._fit_circle(frames, scan, k, task.completeness_threshold) for k in found]
        return scan, fitted

    def _fit_circle(self, frames: Frames, scan: Scan, k: int, threshold: float) -> Measurement:
        table = _EXACT
        if self.settings.light_model != "exact":
            # These models are not compiled, so their table is made between search and fit.
            length = partial(MODELS[self.settings.light_model], self.geometry)
            circle = scan.centre[k], scan.radius[k]
            table = model_table(length, self.geometry.primary, self.pupil, *circle)
        return self._run(
            frames, np.array([k]), table, Task(False, 0.0, 0.0, True, threshold), scan
        )[0]

    def _run(
        self, frames: Frames, chosen: np.ndarray, table: np.ndarray, task: Task, scan: Scan
    ) -> list[Measurement]:
        return measure_images(
            self.camera, self.pupil, frames, chosen, table, task, self.options, scan
        )

    def fit_from(self, frames: Frames, centre: complex, radius: float) -> Row:
        """Fit one image from a ring in degrees of the subarray's TelescopeFrame."""
        if is_reduced(self.camera, self.prepare(frames)):
            return self.rejected(MuonStatus.ZERO_SUPPRESSED)
        scan, radius = empty_scan(1), radius / self.to_frame
        scan.centre[0], scan.radius[0], scan.width[0] = centre / self.to_frame, radius, radius / 20
        measurement = self._fit_circle(frames, scan, 0, 0.0)
        if measurement.fit.goodness.significance < _MIN_SIGNIFICANCE:
            return self.rejected(MuonStatus.NO_LIGHT)
        return self.row(measurement) | {BASELINE: float(scan.baseline[0])}

    def row(self, measurement: Measurement) -> Row:
        """A fit's columns, before any cut."""
        fit = measurement.fit
        if not fit.converged:
            return self.rejected(MuonStatus.NOT_CONVERGED)
        ring, to_frame = fit.ring, self.to_frame
        height = float(np.interp(abs(fit.impact), self._radii, self._heights))
        impact = fit.impact + (height - self.pupil.level) * ring.centre
        at_limit = abs(fit.impact) > 0.9 * REACH * self.pupil.radius or fit.width_at_limit
        features = dict(zip(_FEATURE_COLUMNS, measurement.features, strict=True))
        features["muonparameters_mean_squared_error"] *= to_frame**2
        features["muonparameters_radial_std_dev"] *= to_frame
        emitted_at = emission_height(self.pupil.radius, ring.radius)
        photons = self._yield
        # A large single mirror's slow muons read low for other reasons: see docs/systematics.md.
        if self.geometry.secondary is not None:
            photons *= air_gain(emitted_at, ring.radius)
        features |= self._for_corrections(measurement)
        if abs(impact) > self.pupil.radius:
            # The levels compare impacts on the mirror, and say nothing of the others.
            features |= dict.fromkeys(_LEVEL_COLUMNS, math.nan)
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
            EVIDENCE: measurement.evidence,
            "muonefficiency_failed_cuts": 0,
            STATUS: int(MuonStatus.VALID),
            MODEL_ID: self.model_id,
        }

    def _for_corrections(self, measurement: Measurement) -> Row:
        """What the throughput needs to find lost rings and the PSF's tails."""
        excess = measurement.excess
        return {
            **dict(zip(_LEVEL_COLUMNS, measurement.fit.levels, strict=True)),
            **dict(zip(EXCESS, excess.zones.tolist(), strict=True)),
            "muonefficiency_model_intensity": excess.expected,
            "muonefficiency_noise": excess.noise,
            "muonefficiency_pixel_size": self.camera.pixel_size * _DEGREES,
        }


def _rows(array: np.ndarray, dtype: type) -> np.ndarray:
    """One type and memory layout, so that nothing is compiled a second time."""
    plain: np.ndarray = np.ascontiguousarray(array, dtype=dtype).reshape(-1, np.shape(array)[-1])
    return plain if plain.flags.writeable and plain.flags.aligned else plain.copy()
