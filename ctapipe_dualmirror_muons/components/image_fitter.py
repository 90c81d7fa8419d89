"""Images of one telescope in, rows of the muon table out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from ctapipe.containers import ArrayEventContainer, EventType

from ..fit.clumps import MIN_EVIDENCE
from ..fit.pipeline import Frames, Scan
from ..fit.result import MuonFit
from ..status import MuonStatus
from .containers import BASELINE, DEFAULT_ROW, EVIDENCE, MODEL_ID, N_FAULTY, ROW_TYPE, STATUS, Row
from .monitoring import pixel_state
from .run_record import Faults
from .selection import DualMirrorMuonQuery
from .telescope_model import TelescopeModel

#: A reduction that drops a smaller share of the pixels cannot have gone by their light.
_MIN_DROPPED_SHARE = 0.05
_NOISE_TOLERANCE = 1.5
_CALIBRATION_TYPES = {kind for kind in EventType if kind.value <= EventType.OTHER_CALIBRATION.value}


class FittedRing(NamedTuple):
    row: Row
    fit: MuonFit


@dataclass
class Fits:
    """The results for a stack of images."""

    model: TelescopeModel
    frames: Frames
    scan: Scan
    #: By the image's index, for those that hold a fitted ring, valid or not.
    rings: dict[int, FittedRing]
    #: For each image. NaN without a converged fit.
    evidence: np.ndarray
    n_faulty: int

    def __len__(self) -> int:
        return len(self.scan.status)

    def row(self, k: int) -> Row:
        """The columns of image ``k`` that do not have their default."""
        row = self.rings[k].row if k in self.rings else self.model.rejected(self.scan.status[k])
        baseline, evidence = float(self.scan.baseline[k]), float(self.evidence[k])
        return row | {BASELINE: baseline, EVIDENCE: evidence, N_FAULTY: self.n_faulty}

    def rows(self) -> np.ndarray:
        """All columns of all images, as a structured array."""
        rows = np.full(len(self), np.array(tuple(DEFAULT_ROW.values()), ROW_TYPE))
        rows[STATUS], rows[MODEL_ID] = self.scan.status, self.model.model_id
        rows[BASELINE], rows[EVIDENCE] = self.scan.baseline, self.evidence
        rows[N_FAULTY] = self.n_faulty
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
    model: TelescopeModel
    query: DualMirrorMuonQuery
    warn: Callable[[str], None]
    pixel_ids: np.ndarray
    #: The user's noise replaces the monitoring's, and the user's broken pixels add to its.
    noise: np.ndarray | None
    broken: np.ndarray | None
    #: Those that an earlier fit found in the whole run.
    known_faults: Faults
    #: The range to search, in radians.
    radii: tuple[float, float]
    completeness_threshold: float

    def frames(
        self, images: Any, noise: np.ndarray | None = None, broken: np.ndarray | None = None
    ) -> Frames | None:
        """The fit's input, with the user's settings. None unless ``images`` suit the camera."""
        if self.broken is not None:
            broken = self.broken if broken is None else broken | self.broken
        return self.model.frames(images, noise if self.noise is None else self.noise, broken)

    def event_frames(self, event: ArrayEventContainer) -> Frames | MuonStatus:
        """An event's image with its monitoring, or else why there is nothing to fit."""
        own_type = getattr(event.trigger.tel.get(self.tel_id), "event_type", None)
        if event.trigger.event_type in _CALIBRATION_TYPES or own_type in _CALIBRATION_TYPES:
            return MuonStatus.CALIBRATION_EVENT
        image = getattr(event.dl1.tel.get(self.tel_id), "image", None)
        if self.model.is_image(image):
            noise, broken, dropped = pixel_state(event, self.tel_id, self.model.n_pixels)
            if (frames := self.frames(image, noise, broken)) is not None:
                return frames if dropped is None else _without(frames, dropped)
        self.warn(
            "Some events have no image, or not one number for each pixel, as with two gain "
            "channels. Their muon rows are invalid, with the status NO_IMAGE."
        )
        return MuonStatus.NO_IMAGE

    def measure(self, frames: Frames, faulty: np.ndarray) -> Fits:
        """Find and fit each image's ring, without cuts or the ``faulty`` pixels. Thread-safe."""
        if n_faulty := int(np.count_nonzero(faulty)):
            frames = frames._replace(broken=frames.broken | faulty)
        scan, measurements = self.model.measure(frames, self.radii, self.completeness_threshold)
        fits = Fits(self.model, frames, scan, {}, np.full(len(scan.status), np.nan), n_faulty)
        for measurement in measurements:
            k = measurement.k
            fits.evidence[k] = measurement.evidence
            if not measurement.fit.converged:
                scan.status[k] = MuonStatus.NOT_CONVERGED
            elif measurement.evidence > MIN_EVIDENCE:
                fits.rings[k] = FittedRing(self.model.row(measurement), measurement.fit)
            else:
                # Not a cut, which a user's own list of cuts would drop unawares.
                scan.status[k] = MuonStatus.NO_RING
        return fits

    def select(self, fits: Fits) -> Fits:
        """Apply the cuts, and warn of flawed input. The cuts count, so this is for one thread."""
        for row, _ in fits.rings.values():
            self.query.select(row, self.model.pupil.radius)
        if MuonStatus.ZERO_SUPPRESSED.value in fits.scan.status.tolist():
            self.warn(
                "Some images are cleaned or zero-suppressed, which would bias the efficiency. "
                "Their rings have the status ZERO_SUPPRESSED. Keep all pixels of muon events."
            )
        ratios = fits.scan.noise_ratio
        if np.count_nonzero(ratios > _NOISE_TOLERANCE):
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


def _without(frames: Frames, dropped: np.ndarray) -> Frames:
    """An image from which a data volume reduction has dropped these pixels."""
    if dropped.mean() < _MIN_DROPPED_SHARE:
        return frames._replace(broken=frames.broken | dropped)
    # As zeros they let the search find the ring, so that its row can say why it is refused.
    return frames._replace(images=np.where(dropped, np.float32(0), frames.images), reduced=True)
