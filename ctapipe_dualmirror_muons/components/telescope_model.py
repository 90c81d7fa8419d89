"""One telescope type, set up once: from an image to a row of the muon table."""

import cmath
import json
import math
from functools import lru_cache, partial
from typing import NamedTuple

import astropy.units as u
import numpy as np
from ctapipe.coordinates import CameraFrame
from ctapipe.instrument import PixelShape, TelescopeDescription

from ..errors import ConfigurationError
from ..fit.camera import Camera, make_camera
from ..fit.features import Features
from ..fit.image import MAX_CHARGE, Image, prepare
from ..fit.impact import REACH
from ..fit.light_table import exact_table, model_table
from ..fit.muon_fit import MuonFit, fit_muon
from ..fit.pipeline import measure_images
from ..fit.pupil import make_pupil
from ..fit.search import Ring, find_ring
from ..light.cherenkov import cherenkov_yield
from ..light.track import MODELS
from ..optics.geometry import TelescopeGeometry
from .containers import MODEL_ID, STATUS, Row
from .provenance import MODEL_ATTRIBUTE, describe_model
from .status import MuonStatus

_FEATURE_COLUMNS = [f"muonparameters_{name}" for name in Features._fields]
_DEGREES = 180 / math.pi
#: A ring that is fitted to pure noise stays below this.
_MIN_SIGNIFICANCE = 6
_EXACT = np.empty((0, 0, 0), np.float32)


class FitSettings(NamedTuple):
    geometry: TelescopeGeometry
    light_model: str
    wavelengths: tuple[float, float]
    spe_width: float
    n_sectors: int
    fit_ring: bool
    shape_weight: float


class Frames(NamedTuple):
    """Images as rows. The noise and the broken pixels have a row for each, or one for all."""

    images: np.ndarray
    noise: np.ndarray
    broken: np.ndarray

    def one(self, k: int) -> "Frames":
        return Frames(*(rows[k % len(rows), None] for rows in self))


class Measurement(NamedTuple):
    #: Before cuts.
    row: Row
    fit: MuonFit
    noise_ratio: float


class TelescopeModel:
    """Holds no state between images, so telescopes and threads can share it."""

    def __init__(self, telescope: TelescopeDescription, settings: FitSettings) -> None:
        self.settings = settings
        self.geometry = geometry = settings.geometry
        self.pupil = make_pupil(geometry, settings.n_sectors)
        self.camera, focal_length = _sky_camera(telescope, geometry.plate_scale)
        #: From radians on the sky to degrees in the subarray's TelescopeFrame.
        self.to_frame = _DEGREES * geometry.plate_scale / focal_length

        record = describe_model(geometry, settings.light_model, settings.wavelengths)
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
        self._options = (1 + settings.spe_width**2, settings.fit_ring, settings.shape_weight)

    def rejected(self, status: int) -> Row:
        return {STATUS: int(status), MODEL_ID: self.model_id}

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
        return prepare(self.camera, *(rows[0] for rows in frames.one(k)))

    def measure(
        self, frames: Frames, radii: tuple[float, float], threshold: float
    ) -> list[Measurement]:
        """Find and fit each image's ring. ``radii`` is a range in radians."""
        if self.settings.light_model == "exact":
            return self._measure(frames, _EXACT, radii, threshold)
        results = []
        for k in range(len(frames.images)):
            # These models are not compiled, so their table is made between search and fit.
            status, ring = find_ring(self.camera, self.prepare(frames, k), *radii)
            table = self._table(ring) if status == MuonStatus.VALID else _EXACT
            results += self._measure(frames.one(k), table, radii, threshold)
        return results

    def fit_from(self, frames: Frames, centre: complex, radius: float) -> Row:
        """Fit one image from a ring in degrees of the subarray's TelescopeFrame."""
        radius /= self.to_frame
        ring = Ring(centre / self.to_frame, radius, 0.05 * radius)
        if (image := self.prepare(frames)).suppressed:
            return self.rejected(MuonStatus.ZERO_SUPPRESSED)
        fit = fit_muon(self.camera, image, ring, self.pupil, self._table(ring), *self._options)
        if fit.significance < _MIN_SIGNIFICANCE:
            return self.rejected(MuonStatus.NO_LIGHT)
        return self._row(fit)

    def _measure(
        self, frames: Frames, table: np.ndarray, radii: tuple[float, float], threshold: float
    ) -> list[Measurement]:
        results = []
        for status, fit, features, noise_ratio in measure_images(
            self.camera, self.pupil, *frames, table, radii, self._options, threshold
        ):
            row = self.rejected(status) if status else self._row(fit)
            if fit.converged:
                row.update(zip(_FEATURE_COLUMNS, features, strict=True))
                row["muonparameters_mean_squared_error"] *= self.to_frame**2
                row["muonparameters_radial_std_dev"] *= self.to_frame
            results.append(Measurement(row, fit, noise_ratio))
        return results

    def _table(self, ring: Ring) -> np.ndarray:
        if self.settings.light_model == "exact":
            return exact_table(self.pupil, ring.centre, ring.radius)
        length = partial(MODELS[self.settings.light_model], self.geometry)
        return model_table(length, self.geometry.primary, self.pupil, ring.centre, ring.radius)

    def _row(self, fit: MuonFit) -> Row:
        """The ring's and the efficiency's columns, before any cut."""
        if not fit.converged:
            return self.rejected(MuonStatus.NOT_CONVERGED)
        ring, to_frame = fit.ring, self.to_frame
        lon_err, lat_err, radius_err, width_err, x_err, y_err, scale_err = fit.errors.tolist()
        height = float(np.interp(abs(fit.impact), self._radii, self._heights))
        impact = fit.impact + (height - self.pupil.level) * ring.centre
        at_limit = abs(fit.impact) > 0.9 * REACH * self.pupil.radius or fit.width_at_limit
        return {
            "muonring_center_fov_lon": ring.centre.real * to_frame,
            "muonring_center_fov_lat": ring.centre.imag * to_frame,
            "muonring_radius": ring.radius * to_frame,
            "muonring_center_fov_lon_err": lon_err * to_frame,
            "muonring_center_fov_lat_err": lat_err * to_frame,
            "muonring_radius_err": radius_err * to_frame,
            "muonring_center_phi": cmath.phase(ring.centre) * _DEGREES,
            "muonring_center_distance": abs(ring.centre) * to_frame,
            "muonefficiency_width": ring.width * to_frame,
            "muonefficiency_width_err": width_err * to_frame,
            "muonefficiency_impact": abs(impact),
            "muonefficiency_impact_x": impact.real,
            "muonefficiency_impact_y": impact.imag,
            "muonefficiency_impact_x_err": x_err,
            "muonefficiency_impact_y_err": y_err,
            "muonefficiency_optical_efficiency": fit.scale / self._yield,
            "muonefficiency_optical_efficiency_err": scale_err / self._yield,
            "muonefficiency_cherenkov_angle": ring.radius * _DEGREES,
            "muonefficiency_is_valid": True,
            "muonefficiency_parameters_at_limit": at_limit,
            "muonefficiency_likelihood_value": fit.cost,
            "muonefficiency_reduced_chi2": fit.reduced_chi2,
            "muonefficiency_significance": fit.significance,
            "muonefficiency_n_outliers": fit.n_outliers,
            "muonefficiency_failed_cuts": 0,
            STATUS: int(MuonStatus.VALID),
            MODEL_ID: self.model_id,
        }


def _rows(array: np.ndarray, dtype: type) -> np.ndarray:
    """One type and memory layout, so that nothing is compiled a second time."""
    plain: np.ndarray = np.ascontiguousarray(array, dtype=dtype).reshape(-1, np.shape(array)[-1])
    return plain if plain.flags.writeable and plain.flags.aligned else plain.copy()


def _sky_camera(telescope: TelescopeDescription, plate_scale: float) -> tuple[Camera, float]:
    """The pixels as angles on the sky, and the focal length that ctapipe uses for them.

    This is ctapipe's transform to the TelescopeFrame but for the focal length, which is always the
    geometry's, so that the choice between the effective and the nominal one changes no result.
    """
    pixels = telescope.camera.geometry
    # Not "or": a frame without data is false.
    frame = CameraFrame(focal_length=plate_scale * u.m) if pixels.frame is None else pixels.frame
    if not isinstance(frame, CameraFrame):
        pixels = pixels.transform_to(frame := CameraFrame(focal_length=plate_scale * u.m))
    focal_length = float(frame.focal_length.to_value(u.m))
    turn = float((frame.rotation - pixels.cam_rotation).to_value(u.rad))
    position = (pixels.pix_x.to_value(u.m) + 1j * pixels.pix_y.to_value(u.m)).astype(complex)
    area = pixels.pix_area.to_value(u.m**2).astype(float)
    if len(area) < 9 or not (np.isfinite(position).all() and np.all(area > 0)):
        raise ConfigurationError(
            f"The camera of {telescope} has too few pixels, or pixels without a place or an area. "
            "Correct its CameraGeometry, or leave it out with EventSource.allowed_tels."
        )
    # The camera's x is fov_lat, and its y is fov_lon.
    sky = 1j * np.conj(position * np.exp(1j * turn)) / plate_scale
    facing = np.pi / 2 - float(pixels.pix_rotation.to_value(u.rad)) - turn
    square = pixels.pix_type == PixelShape.SQUARE
    camera = _shared_camera(sky.tobytes(), (area / plate_scale**2).tobytes(), square, facing)
    return camera, focal_length if focal_length > 0 else plate_scale


@lru_cache(maxsize=16)
def _shared_camera(position: bytes, area: bytes, square: bool, facing: float) -> Camera:
    return make_camera(np.frombuffer(position, complex), np.frombuffer(area), square, facing)
