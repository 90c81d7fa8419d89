"""Find and fit the muon rings of an event."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from ctapipe.containers import ArrayEventContainer, EventType, MuonTelescopeContainer
from ctapipe.core import TelescopeComponent
from ctapipe.core.traits import Bool
from ctapipe.instrument import SubarrayDescription
from traitlets import CFloat

from ..errors import ConfigurationError
from .containers import STATUS, Row, telescope_container
from .intensity_fitter import DualMirrorMuonIntensityFitter
from .monitoring import pixel_state
from .parameters import (
    PerTelescope,
    PixelListParameter,
    all_settings,
    checked_setting,
    warn_of_absent_ids,
)
from .selection import DualMirrorMuonQuery
from .status import MuonStatus

if TYPE_CHECKING:
    from ..fit.muon_fit import MuonFit
    from .telescope_model import Frames, Measurement, TelescopeModel

__all__ = ["DualMirrorMuonProcessor"]

_NOISE_TOLERANCE = 1.5
_CALIBRATION_TYPES = {kind for kind in EventType if kind.value <= EventType.OTHER_CALIBRATION.value}


class _Telescope(NamedTuple):
    model: "TelescopeModel"
    noise: np.ndarray | None
    broken: np.ndarray | None
    radii: tuple[float, float]
    completeness_threshold: float

    def frames(
        self, images: Any, noise: np.ndarray | None, broken: np.ndarray | None
    ) -> "Frames | None":
        """With the user's noise in place of the monitoring's, and the user's broken pixels too."""
        if self.broken is not None:
            broken = self.broken if broken is None else broken | self.broken
        return self.model.frames(images, noise if self.noise is None else self.noise, broken)

    def measure(self, frames: "Frames") -> list["Measurement"]:
        """Safe in threads."""
        return self.model.measure(frames, self.radii, self.completeness_threshold)


class DualMirrorMuonProcessor(TelescopeComponent):
    """Fill ``event.muon.tel`` from the DL1 images of the dual-mirror telescopes.

    It needs no cleaning mask and no image parameters. Settings are read once, on construction.
    """

    include_single_mirror = Bool(
        default_value=False, help="Fit LSTs and MSTs too, in place of ctapipe's muon analysis."
    ).tag(config=True)

    pedestal = PerTelescope(
        CFloat(),
        default_value=None,
        allow_none=True,
        help="Every pixel's noise, in p.e. By default the monitoring's, or else the image's own.",
    ).tag(config=True)

    broken_pixels = PixelListParameter(
        help="The ids of pixels to leave out, besides those that the event flags."
    ).tag(config=True)

    min_radius_deg = PerTelescope(
        CFloat(), default_value=0.7, help="The smallest ring to search for."
    ).tag(config=True)

    max_radius_deg = PerTelescope(
        CFloat(), default_value=1.6, help="The largest ring to search for."
    ).tag(config=True)

    completeness_threshold = PerTelescope(
        CFloat(),
        default_value=3.0,
        help="The p.e. above which one of the ring's 30 sectors counts towards its completeness.",
    ).tag(config=True)

    classes = [DualMirrorMuonIntensityFitter, DualMirrorMuonQuery]

    def __init__(self, subarray: SubarrayDescription, **kwargs: Any) -> None:
        super().__init__(subarray=subarray, **kwargs)
        self.intensity_fitter = DualMirrorMuonIntensityFitter(subarray, parent=self)
        self.quality_query = DualMirrorMuonQuery(parent=self)
        self._telescopes = {tel_id: self._set_up(tel_id) for tel_id in self._choose_telescopes()}
        self._warned: set[str] = set()
        warn_of_absent_ids(self)

    @property
    def tel_ids(self) -> list[int]:
        """The telescopes that are fitted. The others' results are left as they are."""
        return list(self._telescopes)

    def __call__(self, event: ArrayEventContainer) -> None:
        """Give every image of our telescopes a result, valid or not."""
        for tel_id in event.dl1.tel:
            if tel_id in self._telescopes:
                event.muon.tel[tel_id] = self._container(tel_id, self._from_event(event, tel_id)[0])

    def fit_and_predict(
        self, event: ArrayEventContainer, tel_id: int
    ) -> tuple[MuonTelescopeContainer, np.ndarray]:
        """One telescope's result, and the p.e. that its model expects in each pixel.

        The prediction is NaN for unusable pixels, and everywhere if there is no converged fit.
        """
        row, fit, frames = self._from_event(event, tel_id)
        model = self._telescope(tel_id).model
        prediction = np.full(model.n_pixels, np.nan)
        if fit is not None and frames is not None and fit.converged:
            prediction[model.prepare(frames).noise > 0] = 0
            prediction[fit.pixels] = fit.prediction
        return self._container(tel_id, row), prediction

    def _choose_telescopes(self) -> list[int]:
        fitter = self.intensity_fitter
        chosen, unknown = [], set()
        for tel_id, telescope in self.subarray.tel.items():
            if tel_id in fitter.dual_mirror_tel_ids:
                chosen.append(tel_id)
            elif self.include_single_mirror:
                if fitter._has_geometry(tel_id):
                    chosen.append(tel_id)
                else:
                    unknown.add(str(telescope))
        if unknown:
            self.log.warning(
                "No geometry preset fits %s, so ctapipe's muon results stay for them. "
                "Set DualMirrorMuonIntensityFitter.geometry_file to fit them here.",
                ", ".join(sorted(unknown)),
            )
        if not chosen:
            self.log.warning(
                "The subarray has no dual-mirror telescope, so there is nothing to fit. "
                "Set DualMirrorMuonProcessor.include_single_mirror to fit LSTs and MSTs."
            )
        return chosen

    def _set_up(self, tel_id: int) -> _Telescope:
        model = self.intensity_fitter._model(tel_id)
        pedestal = checked_setting(self, "pedestal", tel_id, 1e-3, 1e3)
        pixel_ids = self.subarray.tel[tel_id].camera.geometry.pix_id
        listed = [i for ids in all_settings(self, "broken_pixels", tel_id) for i in ids]
        if absent := np.setdiff1d(listed, pixel_ids).tolist():
            raise ConfigurationError(
                f"DualMirrorMuonProcessor.broken_pixels lists {absent[:5]}, but telescope {tel_id} "
                f"has the pixels {pixel_ids.min()} to {pixel_ids.max()}. Correct the list, or give "
                f"it for one telescope, as in [[id, {tel_id}, [10, 11]]]."
            )
        smallest = checked_setting(self, "min_radius_deg", tel_id, 0.1, 3)
        largest = checked_setting(self, "max_radius_deg", tel_id, 1.01 * smallest, 4)
        return _Telescope(
            model,
            None if pedestal is None else np.full(model.n_pixels, pedestal, np.float32),
            np.isin(pixel_ids, listed) if listed else None,
            (math.radians(smallest), math.radians(largest)),
            checked_setting(self, "completeness_threshold", tel_id, 0, 1e6),
        )

    def _telescope(self, tel_id: int) -> _Telescope:
        if tel_id not in self._telescopes:
            raise ConfigurationError(
                f"Telescope {tel_id} is not among those that are fitted, {self.tel_ids}. Choose "
                "one of them, or set DualMirrorMuonProcessor.include_single_mirror."
            )
        return self._telescopes[tel_id]

    def _from_event(
        self, event: ArrayEventContainer, tel_id: int
    ) -> tuple[Row, "MuonFit | None", "Frames | None"]:
        """The row before cuts, and the fit and its input if there is an image."""
        telescope = self._telescope(tel_id)
        model = telescope.model
        own_type = getattr(event.trigger.tel.get(tel_id), "event_type", None)
        if event.trigger.event_type in _CALIBRATION_TYPES or own_type in _CALIBRATION_TYPES:
            return model.rejected(MuonStatus.CALIBRATION_EVENT), None, None
        image = getattr(event.dl1.tel.get(tel_id), "image", None)
        frames = telescope.frames(image, *pixel_state(event, tel_id, model.n_pixels))
        if frames is None or len(frames.images) != 1:
            self._warn_once(
                "Some events have no image, or not one number for each pixel, as with two gain "
                "channels. Their muon rows are invalid, with the status NO_IMAGE."
            )
            return model.rejected(MuonStatus.NO_IMAGE), None, None
        (measurement,) = telescope.measure(frames)
        self._warn_of_input(measurement)
        return measurement.row, measurement.fit, frames

    def _warn_of_input(self, measurement: "Measurement") -> None:
        if measurement.row[STATUS] == MuonStatus.ZERO_SUPPRESSED:
            self._warn_once(
                "Some images are cleaned or zero-suppressed, which would bias the efficiency. "
                "Their rings have the status ZERO_SUPPRESSED. Keep all pixels of muon events."
            )
        # Light raises an image's own noise, so a low ratio counts only beside a fitted ring.
        ratio = measurement.noise_ratio
        if ratio > _NOISE_TOLERANCE or (ratio < 1 / _NOISE_TOLERANCE and measurement.fit.converged):
            self._warn_once(
                f"The given noise is far {'above' if ratio > 1 else 'below'} that of some images, "
                "which loses rings. Check DualMirrorMuonProcessor.pedestal, which is in p.e., "
                "or the monitoring's pedestal widths and calibration factors."
            )

    def _select(self, tel_id: int, row: Row) -> None:
        self.quality_query.select(row, self._telescopes[tel_id].model.pupil.radius)

    def _container(self, tel_id: int, row: Row) -> MuonTelescopeContainer:
        self._select(tel_id, row)
        return telescope_container(row, self._telescopes[tel_id].model.meta)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self.log.warning(message)
