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
from ..io.coefficients import Masks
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
from ..io.event import (
    Event,
    camera_monitoring,
    event_ids,
    event_mjd,
    image_and_times,
    is_calibration,
    pixel_state,
    readout,
    state_of,
    waveforms_of,
)
from ..io.run_record import Faults
from ..light.track import MODELS
from ..status import MuonStatus
from ..waveforms import PULSE
from .columns import add_pulse, rejected_row, ring_row
from .mean_pulse import MeanPulse
from .stack import Stack, new_events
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
    #: As `Stack.pulses`.
    pulses: np.ndarray | None

    def __len__(self) -> int:
        return len(self.scan.status)

    def add_ring(self, measurement: Measurement) -> None:
        """Take a converged fit, unless a shower's clumps explain its image as well."""
        k = measurement.k
        self.evidence[k] = measurement.evidence
        if not measurement.evidence > MIN_EVIDENCE:
            # Not a cut, which a user's own list of cuts would drop unawares.
            self.scan.status[k] = MuonStatus.NO_RING
            return
        # With every column, as a cut may name any of them.
        row = DEFAULT_ROW | ring_row(self.model, measurement) | self._of_any_image(k)
        if self.pulses is not None:
            add_pulse(row, self.pulses[k])
        self.rings[k] = FittedRing(row, measurement.fit)

    def row(self, k: int) -> Row:
        """The columns of image ``k``. Those that have their default may be absent."""
        if k in self.rings:
            return self.rings[k].row
        return rejected_row(self.model, self.scan.status[k]) | self._of_any_image(k)

    def _of_any_image(self, k: int) -> Row:
        baseline, evidence = float(self.scan.baseline[k]), float(self.evidence[k])
        return {BASELINE: baseline, EVIDENCE: evidence, N_FAULTY: self.n_faulty}

    def rows(self) -> np.ndarray:
        """All columns of all images, as a structured array."""
        rows = np.full(len(self), np.array(tuple(DEFAULT_ROW.values()), ROW_TYPE))
        rows[STATUS], rows[MODEL_ID] = self.scan.status, self.model.model_id
        rows[BASELINE], rows[EVIDENCE] = self.scan.baseline, self.evidence
        rows[N_FAULTY] = self.n_faulty
        for k in self.rings:
            rows[k] = tuple(self.rings[k].row.values())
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
    #: Whether the charges are taken from the events' waveforms, and not from their images.
    reads_waveforms: bool = False
    #: See `RunRecord.pulses`.
    known_pulses: dict[tuple[int, int], np.void] | None = None
    #: See `RunRecord.masks`.
    known_masks: Masks | None = None
    #: It gets the pulses of the valid rings.
    mean_pulse: MeanPulse | None = None

    def frames(
        self, images: Any, noise: np.ndarray | None = None, broken: np.ndarray | None = None
    ) -> Frames | None:
        """The fit's input, with the user's settings. None unless ``images`` suit the camera."""
        if self.broken is not None:
            broken = self.broken if broken is None else broken | self.broken
        return self.model.frames(images, noise if self.noise is None else self.noise, broken)

    def event_stack(self, event: Event, timed: bool = False) -> Stack:
        """One event, without its time. It shares no array with the event, which may be reused."""
        ids, n_pixels = new_events(np.zeros(1)), self.model.n_pixels
        # An unset id is -1, or the largest number without a sign.
        ids["obs_id"], ids["event_id"] = np.array([[i % 2**64] for i in event_ids(event)], "u8")
        if is_calibration(event, self.tel_id):
            ids["status"] = MuonStatus.CALIBRATION_EVENT
        if self.reads_waveforms:
            camera = camera_monitoring(event, self.tel_id)
            return self.waveform_stack(ids, readout(event, self.tel_id), camera, timed)

        if self.known_masks is not None:
            ids["mjd"] = event_mjd(event)
        image, times = image_and_times(event, self.tel_id)
        noise, broken, dropped = pixel_state(event, self.tel_id, n_pixels)
        frames = self.frames(image, noise, broken) if self.model.is_image(image) else None
        if frames is None or ids["status"] != MuonStatus.VALID:
            return self.without_data(ids, timed)
        stack = self._single(ids, frames._replace(images=frames.images.copy()), dropped, timed)
        if stack.peak_times is not None and self.model.is_image(times):
            stack.peak_times[:] = times
        return stack

    def waveform_stack(self, ids: np.ndarray, raw: Any, camera: Any, timed: bool) -> Stack:
        """One `EVENT`, from its `readout` and its `camera_monitoring`."""
        waveforms = waveforms_of(raw, camera, self.model.n_pixels)
        if waveforms is None or ids["status"] != MuonStatus.VALID:
            return self.without_data(ids, timed)
        noise, broken, dropped = state_of([raw], camera, self.model.n_pixels)
        if dropped is not None:
            waveforms.factor[dropped] = 0
        stack = self._single(ids, self._zeros(noise, broken), dropped, timed)
        return stack._replace(waveforms=[waveforms])

    def _zeros(self, noise: np.ndarray | None = None, broken: np.ndarray | None = None) -> Frames:
        frames = self.frames(np.zeros(self.model.n_pixels, np.float32), noise, broken)
        assert frames is not None
        return frames

    def without_data(self, ids: np.ndarray, timed: bool) -> Stack:
        """One `EVENT` that has nothing to fit."""
        if ids["status"] == MuonStatus.VALID:
            ids["status"] = MuonStatus.NO_IMAGE
            self.warn(
                "Some events have no image or waveforms, or not one for each pixel, as with two "
                "gain channels. Their muon rows are invalid, with the status NO_IMAGE."
            )
        stack = self._single(ids, self._zeros(), None, timed)
        return stack._replace(waveforms=[None] if self.reads_waveforms else None)

    def _single(
        self, ids: np.ndarray, frames: Frames, dropped: np.ndarray | None, timed: bool
    ) -> Stack:
        """``dropped`` are the pixels that a data volume reduction has dropped."""
        if dropped is not None and dropped.mean() < _MIN_DROPPED_SHARE:
            frames = frames._replace(broken=frames.broken | dropped)
        elif dropped is not None:
            # As zeros they let the search find the ring, so that its row can say why it is refused.
            frames.images[:, dropped], ids["reduced"] = 0, True
        times = np.full(frames.images.shape, np.nan, np.float32) if timed else None
        return Stack(self.tel_id, ids, frames, times)

    def with_charges(self, stack: Stack, faulty: np.ndarray) -> Stack:
        """The stack with the images of its waveforms, or with what the input records of its own."""
        if stack.waveforms is None:
            if self.known_masks is not None:
                broken = stack.frames.broken | self.known_masks.at(stack.events["mjd"])
                stack = stack._replace(frames=stack.frames._replace(broken=broken))
            if self.known_pulses is None:
                return stack
            unknown = np.full(1, np.nan, PULSE)[0]
            ids = stack.events[["obs_id", "event_id"]].tolist()
            return stack._replace(pulses=np.array([self.known_pulses.get(i, unknown) for i in ids]))

        frames, timed = stack.frames, stack.peak_times is not None
        charges = self.model.extractor(stack.waveforms, frames.broken | faulty, self._search, timed)
        if charges.noisy.any():
            self.warn(
                f"Telescope {self.tel_id} has pixels whose waveforms are far noisier than the "
                "others'. They are left out of each event in which they are."
            )
        noise = frames.noise
        if self.noise is None and (known := noise > 0).any():
            # The monitoring's widths are those of another extractor, so only their pattern holds.
            typical = np.ma.median(np.ma.array(noise, mask=~known), axis=1).filled(1)
            noise = noise * (charges.noise / typical).astype(np.float32)[:, None]
        frames = frames._replace(images=charges.images, noise=noise)
        return stack._replace(frames=frames, peak_times=charges.peak_times, pulses=charges.pulses)

    def _search(self, images: np.ndarray, broken: np.ndarray) -> Scan:
        frames, scan = self.model.frames(images, self.noise, broken), empty_scan(len(images))
        assert frames is not None
        task = Task(True, *self.radii, False, 0.0)
        _run(self.model, frames, np.arange(len(images)), _EXACT, task, scan)
        return scan

    def measure(self, stack: Stack, faulty: np.ndarray) -> Fits:
        """Find and fit each image's ring, without cuts or the ``faulty`` pixels. Thread-safe."""
        frames, events, pulses = stack.frames, stack.events, stack.pulses
        if n_faulty := int(np.count_nonzero(faulty)):
            frames = frames._replace(broken=frames.broken | faulty)
        model, n, threshold = self.model, len(frames.images), float(self.completeness_threshold)
        is_exact, scan = model.settings.light_model == "exact", empty_scan(n)
        task = Task(True, *self.radii, is_exact, threshold)
        measurements = _run(model, frames, np.arange(n), _EXACT, task, scan)
        if not is_exact:
            found = np.flatnonzero(scan.status == MuonStatus.VALID.value).tolist()
            measurements = [_fit_circle(model, frames, scan, k, threshold) for k in found]

        fits = Fits(model, frames, scan, {}, np.full(n, np.nan), n_faulty, pulses)
        for measurement in measurements:
            k = measurement.k
            if events["reduced"][k]:
                scan.status[k] = MuonStatus.ZERO_SUPPRESSED
            elif pulses is not None and np.isnan(pulses["time"][k]):
                # A rough image has no true charges.
                scan.status[k] = MuonStatus.NO_RING
            elif not measurement.fit.converged:
                scan.status[k] = MuonStatus.NOT_CONVERGED
            else:
                fits.add_ring(measurement)
        given = events["status"]
        if (empty := given != MuonStatus.VALID.value).any():
            scan.status[empty] = given[empty]
            scan.baseline[empty] = scan.noise_ratio[empty] = np.nan
        # So that no pixel is judged by them.
        scan.reduced[empty | events["reduced"]] = True
        return fits

    def select(self, fits: Fits) -> Fits:
        """Apply the cuts, and warn of flawed input. The cuts count, so this is for one thread."""
        for k, (row, _) in fits.rings.items():
            self.query.select(row, self.model.pupil.radius)
            if self.mean_pulse and fits.pulses is not None and row[STATUS] == MuonStatus.VALID:
                self.mean_pulse.add(fits.pulses[k])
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
