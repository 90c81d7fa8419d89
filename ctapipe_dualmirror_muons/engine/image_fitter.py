"""Images of one telescope in, rows of the muon table out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..fit.clumps import MIN_EVIDENCE
from ..fit.light_table import model_table
from ..fit.pipeline import (
    Frames,
    Measurement,
    Scan,
    empty_scan,
    measure_rings,
    prepare_frame,
    search_images,
)
from ..fit.surround import is_reduced
from ..io.containers import BASELINE, DEFAULT_ROW, STATUS, Row
from ..io.event import (
    Event,
    PixelState,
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
from ..io.run_record import RunRecord
from ..light.track import MODELS
from ..status import MuonStatus
from ..waveforms import unknown_pulses
from .columns import add_pulse, rejected_row, ring_row
from .fits import Fits, FittedRing
from .mean_pulse import MeanPulse
from .stack import EVENT, Stack
from .telescope_model import TelescopeModel

#: A reduction that drops a smaller share of the pixels cannot have gone by their light.
_MIN_DROPPED_SHARE = 0.05
#: A given noise that is wrong by this factor begins to lose rings.
_NOISE_TOLERANCE = 1.5
#: A ring that is fitted to pure noise stays below this.
_MIN_SIGNIFICANCE = 6
#: The light table that stands for the exact model's.
_EXACT = np.empty((0, 0, 0), np.float32)
#: numpy compares with a plain number many times faster.
_VALID = MuonStatus.VALID.value
_NO_STATE = PixelState(None, None, None)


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
    record: RunRecord
    #: The range to search, in radians.
    radii: tuple[float, float]
    completeness_threshold: float
    #: Whether the charges are taken from the events' waveforms, and not from their images.
    reads_waveforms: bool = False
    #: It gets the pulses of the valid rings.
    mean_pulse: MeanPulse | None = None

    def frames(
        self, images: Any, noise: np.ndarray | None = None, broken: np.ndarray | None = None
    ) -> Frames:
        """The fit's input, with the user's settings."""
        if self.broken is not None:
            broken = self.broken if broken is None else broken | self.broken
        return self.model.frames(images, noise if self.noise is None else self.noise, broken)

    def event_stack(self, event: Event, timed: bool = False) -> Stack:
        """One event. It shares no array with the event, which may be reused."""
        tel_id, (obs_id, event_id) = self.tel_id, event_ids(event)
        status = MuonStatus.CALIBRATION_EVENT if is_calibration(event, tel_id) else MuonStatus.VALID
        # The time is slow to convert.
        mjd = event_mjd(event) if tel_id in self.record.masks else np.nan
        # An unset id is -1, or the largest number without a sign.
        ids = (obs_id + 2**63) % 2**64 - 2**63, event_id % 2**64
        events = np.array([(*ids, 0, mjd, status.value, False)], EVENT)
        if self.reads_waveforms:
            camera = camera_monitoring(event, tel_id)
            return self.waveform_stack(events, readout(event, tel_id), camera, timed)
        image, times = image_and_times(event, tel_id)
        stack = self._single(events, timed, image, pixel_state(event, tel_id, self.model.n_pixels))
        if stack.peak_times is not None and self.model.is_image(times):
            stack.peak_times[:] = times
        return stack

    def waveform_stack(self, events: np.ndarray, raw: Any, camera: Any, timed: bool) -> Stack:
        """One `EVENT`, from its `readout` and its `camera_monitoring`."""
        waveforms = waveforms_of(raw, camera, n_pixels := self.model.n_pixels)
        if waveforms is None or events["status"][0] != _VALID:
            return self._single(events, timed, None, _NO_STATE)._replace(waveforms=[None])
        if (state := state_of([raw], camera, n_pixels)).dropped is not None:
            waveforms.factor[state.dropped] = 0
        stack = self._single(events, timed, np.zeros(n_pixels, np.float32), state)
        return stack._replace(waveforms=[waveforms])

    def _single(self, events: np.ndarray, timed: bool, image: Any, state: PixelState) -> Stack:
        """One `EVENT`. If it has nothing to fit, its status says why, and its image is zeros."""
        if not self.model.is_image(image):
            self.mark_as_empty(events)
        if events["status"][0] != _VALID:
            image, state = np.zeros(self.model.n_pixels, np.float32), _NO_STATE
        frames = self.frames(np.array(image, subok=True), state.noise, state.broken)
        if (dropped := state.dropped) is not None and dropped.mean() < _MIN_DROPPED_SHARE:
            frames = frames._replace(broken=frames.broken | dropped)
        elif dropped is not None:
            # As zeros they let the search find the ring, so that its row can say why it is refused.
            frames.images[:, dropped], events["reduced"] = 0, True
        times = np.full(frames.images.shape, np.nan, np.float32) if timed else None
        return Stack(self.tel_id, events, frames, times)

    def mark_as_empty(self, events: np.ndarray) -> None:
        """Give those of the events that were to be fitted the status NO_IMAGE."""
        if (is_lost := events["status"] == _VALID).any():
            events["status"][is_lost] = MuonStatus.NO_IMAGE
            self.warn(
                f"Telescope {self.tel_id} has events with no image or waveforms, or not one for "
                "each pixel, as with two gain channels. Their muon rows have the status NO_IMAGE."
            )

    def with_charges(self, stack: Stack, faulty: np.ndarray) -> Stack:
        """The stack with the images of its waveforms, or with what the input records of its own."""
        if stack.waveforms is None:
            if (masks := self.record.masks.get(self.tel_id)) is not None:
                stack = stack.without(masks.at(stack.events["mjd"]))
            if (known := self.record.pulses.get(self.tel_id)) is None:
                return stack
            ids, (unknown,) = stack.events[["obs_id", "event_id"]].tolist(), unknown_pulses(1)
            return stack._replace(pulses=np.array([known.get(i, unknown) for i in ids]))

        frames, timed = stack.frames, stack.peak_times is not None
        charges = self.model.extractor(stack.waveforms, frames.broken | faulty, self._search, timed)
        if charges.noisy.any():
            self.warn(
                f"Telescope {self.tel_id} has pixels whose waveforms are far noisier than the "
                "others'. They are left out of each event in which they are."
            )
        noise = frames.noise
        if self.noise is None and (given := noise > 0).any():
            # The monitoring's widths are those of another extractor, so only their pattern holds.
            typical = np.ma.median(np.ma.array(noise, mask=~given), axis=1).filled(1)
            noise = noise * (charges.noise / typical).astype(np.float32)[:, None]
        frames = frames._replace(images=charges.images, noise=noise)
        return stack._replace(frames=frames, peak_times=charges.peak_times, pulses=charges.pulses)

    def _search(self, images: np.ndarray, broken: np.ndarray) -> Scan:
        frames, scan = self.model.frames(images, self.noise, broken), empty_scan(len(images))
        search_images(self.model.camera, frames, self.radii, scan)
        return scan

    def measure(self, stack: Stack, faulty: np.ndarray) -> Fits:
        """Find and fit each image's ring, without cuts or the ``faulty`` pixels. Thread-safe."""
        events, scan = stack.events, empty_scan(n := len(stack.events))
        fits = Fits(stack, faulty, self.model.model_id, scan, np.full(n, np.nan), {})
        scan.status[:], scan.reduced[:] = events["status"], events["reduced"]
        search_images(self.model.camera, frames := fits.frames, self.radii, scan)
        if len(found := (scan.status == _VALID).nonzero()[0]):
            measurements = _fit_circles(
                self.model, frames, scan, found, self.completeness_threshold
            )
            for k, measurement in zip(found.tolist(), measurements, strict=True):
                scan.status[k] = self._add_ring(fits, k, measurement)
        return fits

    def _add_ring(self, fits: Fits, k: int, measurement: Measurement) -> MuonStatus:
        """Keep the fit if it is that of a ring. Return the status before any cut."""
        pulses = fits.stack.pulses
        if fits.stack.events["reduced"][k]:
            return MuonStatus.ZERO_SUPPRESSED
        if pulses is not None and np.isnan(pulses["time"][k]):
            # A rough image has no true charges.
            return MuonStatus.NO_RING
        if not measurement.fit.converged:
            return MuonStatus.NOT_CONVERGED
        fits.evidence[k] = measurement.evidence
        if not measurement.evidence > MIN_EVIDENCE:
            # Not a cut, which a user's own list of cuts would drop unawares.
            return MuonStatus.NO_RING
        row = DEFAULT_ROW | fits.of_any_image(k) | ring_row(self.model, measurement)
        if pulses is not None:
            add_pulse(row, pulses[k])
        fits.rings[k] = FittedRing(row, measurement.fit)
        return MuonStatus.VALID

    def select(self, fits: Fits) -> Fits:
        """Apply the cuts, and warn of flawed input. The cuts count, so this is for one thread."""
        pulses = fits.stack.pulses
        for k, (row, _) in fits.rings.items():
            self.query.select(row, self.model.pupil.radius)
            if self.mean_pulse and pulses is not None and row[STATUS] == MuonStatus.VALID:
                self.mean_pulse.add(pulses[k])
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
    (measurement,) = _fit_circles(model, frames, scan, np.arange(1), 0.0)
    if measurement.fit.goodness.significance < _MIN_SIGNIFICANCE:
        return rejected_row(model, MuonStatus.NO_LIGHT)
    return ring_row(model, measurement) | {BASELINE: float(scan.baseline[0])}


def _fit_circles(
    model: TelescopeModel, frames: Frames, scan: Scan, chosen: np.ndarray, threshold: float
) -> list[Measurement]:
    def fit(chosen: np.ndarray, table: np.ndarray) -> list[Measurement]:
        light = model.pupil, table, model.options
        return measure_rings(model.camera, frames, scan, chosen, *light, float(threshold))

    if (name := model.settings.light_model) == "exact":
        return fit(chosen, _EXACT)
    # The other models are not compiled, so each ring's table is made here.
    length = partial(MODELS[name], model.geometry)
    table = partial(model_table, length, model.geometry.primary, model.pupil)
    return [fit(np.array([k]), table(scan.centre[k], scan.radius[k]))[0] for k in chosen]
