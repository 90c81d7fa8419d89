"""Images of one telescope in, rows of the muon table out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from ctapipe.containers import ArrayEventContainer, EventType

from ..fit.status import MuonStatus
from .containers import DEFAULT_ROW, MODEL_ID, ROW_TYPE, STATUS, Row
from .monitoring import pixel_state
from .selection import DualMirrorMuonQuery

if TYPE_CHECKING:
    from ..fit.pipeline import Frames, Scan
    from ..fit.result import MuonFit
    from .telescope_model import TelescopeModel

_NOISE_TOLERANCE = 1.5
_CALIBRATION_TYPES = {kind for kind in EventType if kind.value <= EventType.OTHER_CALIBRATION.value}


class FittedRing(NamedTuple):
    row: Row
    fit: "MuonFit"


@dataclass
class Fits:
    """The results for a stack of images."""

    model: "TelescopeModel"
    frames: "Frames"
    scan: "Scan"
    #: By the image's index, for those whose fit converged.
    rings: dict[int, FittedRing]

    def __len__(self) -> int:
        return len(self.scan.status)

    def row(self, k: int) -> Row:
        """The columns of image ``k`` that do not have their default."""
        return self.rings[k].row if k in self.rings else self.model.rejected(self.scan.status[k])

    def rows(self) -> np.ndarray:
        """All columns of all images, as a structured array."""
        rows = np.full(len(self), np.array(tuple(DEFAULT_ROW.values()), ROW_TYPE))
        rows[STATUS], rows[MODEL_ID] = self.scan.status, self.model.model_id
        for k in self.rings:
            rows[k] = tuple((DEFAULT_ROW | self.row(k)).values())
        return rows

    def prediction(self, k: int) -> np.ndarray:
        """The p.e. that the model expects in each pixel: NaN if unusable, or without a fit."""
        prediction = np.full(self.model.n_pixels, np.nan)
        if k in self.rings:
            prediction[self.model.prepare(self.frames, k).noise > 0] = 0
            prediction[self.rings[k].fit.pixels] = self.rings[k].fit.prediction
        return prediction


@dataclass
class ImageFitter:
    """One telescope's fit, with a processor's settings and cuts."""

    tel_id: int
    model: "TelescopeModel"
    query: DualMirrorMuonQuery
    warn: Callable[[str], None]
    #: The user's noise replaces the monitoring's, and the user's broken pixels add to its.
    noise: np.ndarray | None
    broken: np.ndarray | None
    #: The range to search, in radians.
    radii: tuple[float, float]
    completeness_threshold: float

    def frames(
        self, images: Any, noise: np.ndarray | None = None, broken: np.ndarray | None = None
    ) -> "Frames | None":
        """The fit's input, with the user's settings. None unless ``images`` suit the camera."""
        if self.broken is not None:
            broken = self.broken if broken is None else broken | self.broken
        return self.model.frames(images, noise if self.noise is None else self.noise, broken)

    def event_frames(self, event: ArrayEventContainer) -> "Frames | MuonStatus":
        """An event's image with its monitoring, or else why there is nothing to fit."""
        own_type = getattr(event.trigger.tel.get(self.tel_id), "event_type", None)
        if event.trigger.event_type in _CALIBRATION_TYPES or own_type in _CALIBRATION_TYPES:
            return MuonStatus.CALIBRATION_EVENT
        image = getattr(event.dl1.tel.get(self.tel_id), "image", None)
        if self.model.is_image(image):
            frames = self.frames(image, *pixel_state(event, self.tel_id, self.model.n_pixels))
            if frames is not None:
                return frames
        self.warn(
            "Some events have no image, or not one number for each pixel, as with two gain "
            "channels. Their muon rows are invalid, with the status NO_IMAGE."
        )
        return MuonStatus.NO_IMAGE

    def measure(self, frames: "Frames") -> Fits:
        """Find and fit each image's ring, without cuts. Safe in threads."""
        scan, rings = self.model.scan(frames, self.radii), {}
        for k in np.flatnonzero(scan.status == MuonStatus.VALID).tolist():
            row, fit = self.model.fit(frames, k, scan, self.completeness_threshold)
            scan.status[k] = row[STATUS]
            if fit.converged:
                rings[k] = FittedRing(row, fit)
        return Fits(self.model, frames, scan, rings)

    def select(self, fits: Fits) -> Fits:
        """Apply the cuts, and warn of flawed input. The cuts count, so this is for one thread."""
        for row, _ in fits.rings.values():
            self.query.select(row, self.model.pupil.radius)
        if MuonStatus.ZERO_SUPPRESSED in fits.scan.status:
            self.warn(
                "Some images are cleaned or zero-suppressed, which would bias the efficiency. "
                "Their rings have the status ZERO_SUPPRESSED. Keep all pixels of muon events."
            )
        ratios = fits.scan.noise_ratio
        if (ratios > _NOISE_TOLERANCE).any():
            self._warn_of_noise("above")
        # Light raises an image's own noise, so a low ratio counts only beside a fitted ring.
        if any(ratios[k] < 1 / _NOISE_TOLERANCE for k in fits.rings):
            self._warn_of_noise("below")
        return fits

    def _warn_of_noise(self, direction: str) -> None:
        self.warn(
            f"The given noise is far {direction} that of some images, which loses rings. Check "
            "DualMirrorMuonProcessor.pedestal, which is in p.e., or the monitoring's pedestal "
            "widths and calibration factors."
        )
