"""What the fit knows of one type of telescope: its mirrors, its pixels and its record."""

import json
import math
from copy import copy
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from ctapipe.instrument import TelescopeDescription

from ..fit.image import MAX_CHARGE
from ..fit.impact import REACH
from ..fit.muon_fit import FitOptions
from ..fit.pipeline import Frames
from ..fit.pupil import make_pupil, with_reflectivities
from ..io.record import MODEL_ATTRIBUTE, FitSettings, describe_model
from ..light.cherenkov import cherenkov_yield
from ..waveforms import EXTRACTION
from ..waveforms.extraction import ChargeExtractor
from ..waveforms.pulse import ReferencePulse
from .sky_camera import sky_camera

_SECTORS_PER_OVERSAMPLING = 16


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
        self.to_frame = math.degrees(1) * geometry.plate_scale / focal_length

        self._describe()

        # The light table holds the factor sin²θ, and counts light per radian of azimuth.
        band = settings.wavelengths * u.m
        self.photons = float(cherenkov_yield(90 * u.deg, *band).to_value(1 / u.m)) / (2 * math.pi)
        radii = np.linspace(0, 1.5 * REACH * geometry.primary.radius, 200)
        #: Radii, and the primary's height at each.
        self.profile = radii, geometry.primary.height(radii)
        self.n_pixels = len(self.camera.x)
        self._unknown_noise = np.zeros((1, self.n_pixels), np.float32)
        self._none_broken = np.zeros((1, self.n_pixels), bool)
        self.options = FitOptions(
            1 + settings.spe_width**2, settings.fit_ring, float(settings.shape_weight)
        )

    def _describe(self) -> None:
        record = describe_model(self.settings)
        self.model_id: int = record["model_id"]
        self.meta = {MODEL_ATTRIBUTE: json.dumps(record, separators=(",", ":"))}

    @cached_property
    def for_waveforms(self) -> "TelescopeModel":
        """The same model, with the record of the fit's own charges."""
        model = copy(self)
        model.settings = self.settings._replace(extraction=json.dumps(EXTRACTION))
        model._describe()
        return model

    @cached_property
    def extractor(self) -> ChargeExtractor:
        readout = self.telescope.camera.readout
        sample_width = float(1 / readout.sampling_rate.to_value(u.GHz))
        spacing = float(readout.reference_pulse_sample_width.to_value(u.ns)) / sample_width
        reference = ReferencePulse(readout.reference_pulse_shape, spacing)
        return ChargeExtractor(self.camera, reference, sample_width)

    def is_image(self, image: Any) -> bool:
        """Whether this has one number for each pixel."""
        shapes = (self.n_pixels,), (1, self.n_pixels)
        return np.shape(image) in shapes and np.asarray(image).dtype.kind in "iuf"

    def frames(self, images: Any, noise: np.ndarray | None, broken: np.ndarray | None) -> Frames:
        """Each has a number for each pixel, in one row or in several."""
        if type(images) is not np.ndarray or images.dtype != np.float32:
            images = np.ma.filled(np.ma.asarray(images).astype(float), np.nan)
            images = np.clip(images, -MAX_CHARGE, MAX_CHARGE)
        return Frames(
            _rows(images, np.float32),
            self._unknown_noise if noise is None else _rows(noise, np.float32),
            self._none_broken if broken is None else _rows(broken, np.bool_),
        )


def _rows(array: np.ndarray, dtype: type) -> np.ndarray:
    """One type and memory layout, so that nothing is compiled a second time."""
    plain: np.ndarray = np.ascontiguousarray(array, dtype=dtype).reshape(-1, np.shape(array)[-1])
    return plain if plain.flags.writeable and plain.flags.aligned else plain.copy()
