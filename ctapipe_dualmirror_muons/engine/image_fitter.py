"""Images of one telescope in, rows of the muon table out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..fit.clumps import MIN_EVIDENCE
from ..fit.light_table import model_table
from ..fit.pipeline import (
    Frames,
    Measurement,
    Scan,
    Task,
    empty_scan,
    measure_images,
    prepare_frame,
)
from ..fit.result import MuonFit
from ..fit.surround import is_reduced
from ..io.containers import (
    BASELINE,
    DEFAULT_ROW,
    EVIDENCE,
    MODEL_ID,
    N_FAULTY,
    ROW_TYPE,
    STATUS,
    Row,
)
from ..io.event import Event, image_and_times, is_calibration, pixel_state
from ..io.run_record import Faults
from ..light.track import MODELS
from ..status import MuonStatus
from .columns import rejected_row, ring_row
from .telescope_model import TelescopeModel

#: A reduction that drops a smaller share of the pixels cannot have gone by their light.
_MIN_DROPPED_SHARE = 0.05
#: A given noise that is wrong by this factor begins to lose rings.
_NOISE_TOLERANCE = 1.5
#: A ring that is fitted to pure noise stays below this.
_MIN_SIGNIFICANCE = 6
#: The light table that stands for the exact model's.
_EXACT = np.empty((0, 0, 0), np.float32)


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
        row = (
            self.rings[k].row if k in self.rings else rejected_row(self.model, self.scan.status[k])
        )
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
            prediction[prepare_frame(self.model.camera, self.frames, k).noise > 0] = 0
            prediction[self.rings[k].fit.pixels] = self.rings[k].fit.prediction
        return prediction


@dataclass
class ImageFitter:
    """One telescope's fit, with a processor's settings and cuts."""

    tel_id: int
    model: TelescopeModel
    #: The processor's `DualMirrorMuonQuery`.
    query: Any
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

    def event_frames(self, event: Event) -> Frames | MuonStatus:
        """An event's image with its monitoring, or else why there is nothing to fit."""
        if is_calibration(event, self.tel_id):
            return MuonStatus.CALIBRATION_EVENT
        image, _ = image_and_times(event, self.tel_id)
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
        model, n, threshold = self.model, len(frames.images), float(self.completeness_threshold)
        is_exact, scan = model.settings.light_model == "exact", empty_scan(n)
        task = Task(True, *self.radii, is_exact, threshold)
        measurements = _run(model, frames, np.arange(n), _EXACT, task, scan)
        if not is_exact:
            found = np.flatnonzero(scan.status == MuonStatus.VALID.value).tolist()
            measurements = [_fit_circle(model, frames, scan, k, threshold) for k in found]
        fits = Fits(model, frames, scan, {}, np.full(n, np.nan), n_faulty)
        for measurement in measurements:
            k = measurement.k
            fits.evidence[k] = measurement.evidence
            if not measurement.fit.converged:
                scan.status[k] = MuonStatus.NOT_CONVERGED
            elif measurement.evidence > MIN_EVIDENCE:
                fits.rings[k] = FittedRing(ring_row(model, measurement), measurement.fit)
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


def fit_given_ring(model: TelescopeModel, frames: Frames, centre: complex, radius: float) -> Row:
    """Fit one image, starting from a ring in degrees of the subarray's TelescopeFrame."""
    if is_reduced(model.camera, prepare_frame(model.camera, frames, 0)):
        return rejected_row(model, MuonStatus.ZERO_SUPPRESSED)
    scan, radius = empty_scan(1), radius / model.to_frame
    scan.centre[0], scan.radius[0], scan.width[0] = centre / model.to_frame, radius, radius / 20
    measurement = _fit_circle(model, frames, scan, 0, 0.0)
    if measurement.fit.goodness.significance < _MIN_SIGNIFICANCE:
        return rejected_row(model, MuonStatus.NO_LIGHT)
    return ring_row(model, measurement) | {BASELINE: float(scan.baseline[0])}


def _fit_circle(
    model: TelescopeModel, frames: Frames, scan: Scan, k: int, threshold: float
) -> Measurement:
    table = _EXACT
    if model.settings.light_model != "exact":
        # These models are not compiled, so their table is made between search and fit.
        length = partial(MODELS[model.settings.light_model], model.geometry)
        circle = scan.centre[k], scan.radius[k]
        table = model_table(length, model.geometry.primary, model.pupil, *circle)
    return _run(model, frames, np.array([k]), table, Task(False, 0.0, 0.0, True, threshold), scan)[
        0
    ]


def _run(
    model: TelescopeModel,
    frames: Frames,
    chosen: np.ndarray,
    table: np.ndarray,
    task: Task,
    scan: Scan,
) -> list[Measurement]:
    return measure_images(
        model.camera, model.pupil, frames, chosen, table, task, model.options, scan
    )


def _without(frames: Frames, dropped: np.ndarray) -> Frames:
    """An image from which a data volume reduction has dropped these pixels."""
    if dropped.mean() < _MIN_DROPPED_SHARE:
        return frames._replace(broken=frames.broken | dropped)
    # As zeros they let the search find the ring, so that its row can say why it is refused.
    return frames._replace(images=np.where(dropped, np.float32(0), frames.images), reduced=True)
