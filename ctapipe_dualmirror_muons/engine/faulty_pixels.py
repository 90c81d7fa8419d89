"""Which pixels are faulty. All such decisions are made here, in three steps.

1. `PixelWatch` follows the images of one run, with the tests of `fit.faults`.
2. `FaultTally` counts the faults over all the runs of a calibration.
3. `calibration_faults` adds what the calibration has measured, and says which pixels it masks.

What passes, such as a star or a headlight, sets pixels aside for its time. Only a lasting fault
is left out of a whole run, recorded in its file, and masked by a calibration.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from ..fit import faults
from ..fit.clumps import MIN_EVIDENCE
from ..fit.faults import MIN_TRUSTED
from ..fit.pipeline import Frames
from .fits import Fits
from .image_fitter import ImageFitter
from .interpolation import N_IMAGES, interpolated_pixels, neighbour_table

#: Its charge stays above the baseline.
HOT = "hot"
#: Its charge often lies far below the baseline.
NOISY = "noisy or low"
#: It sees little of the rings' light.
BLIND = "blind"
#: ctapipe has replaced its charge with the mean of its neighbours'.
INTERPOLATED = "interpolated"
#: It is blind in a part of the data, so that no factor holds for it.
UNSTEADY = "unsteady"
#: Its module records the light of another place in the camera.
SWAPPED = "swapped"
#: The input flags it in all rings, or holds no charge for it.
BROKEN = "broken"
NO_FAULT = ""
_WATCHED = {faults.HIGH: HOT, faults.NOISY: NOISY, faults.FILLED: INTERPOLATED, faults.BLIND: BLIND}
#: ctapipe-merge adds up the records of runs, so they keep their rows. Any later fit finds the
#: interpolated pixels by itself.
_RECORDED = (HOT, NOISY, BLIND)
#: Interpolated pixels are looked for once in so many images, which is some seconds of a run.
_LOOK_EVERY = 512

#: A fault lasts if it is still there at the end of the run, and has taken this share of its images.
#: A wrong mask spoils other people's data, while a missing one leaves them as they were.
_LASTING_SHARE = 0.25
#: If more of the camera turns hot or noisy after the start of a run, that is light, though the run
#: may end before it does. Electronics fail by the module, which is 3% of an SST's camera.
_MAX_FAILING_SHARE, _START_SHARE = 0.1, 0.1
#: A fault is over if the score for its end is this high, as it is by chance in one faulty pixel of
#: 100,000. To take a noisy pixel back takes some 200 images, which a run may not have left.
_RECOVERING = 12.0
#: In standard errors. The light of a ring varies far more than a Gaussian would.
_SWAP_SIGMA = 8.0
#: Flat-fielding raises a pixel's noise. From this factor on, the test for `NOISY` fires.
_AMPLIFIED = 1.3
#: A working pixel of a camera with whole photoelectrons is zero in a few rings by chance.
_MIN_RINGS_FOR_ZEROS = 10
#: In standard deviations below 1. Chance takes one pixel of 30,000 that far.
_BLIND_SIGMA = 4.0
#: A steady pixel fires the test for `BLIND` only below about half of its response, so one with a
#: higher mean was blind for a time. So was one whose light scatters this much more than it should.
_MAX_DIM, _MAX_DISPERSION = 0.65, 1.6


class PixelWatch:
    """Learns from one telescope's fits, in the order of the run. For one thread at a time.

    Images are numbered from 0, in the order in which they were observed.
    """

    def __init__(self, fitter: ImageFitter) -> None:
        self._fitter = fitter
        self._scores = faults.empty_scores(fitter.model.n_pixels)
        #: [fault, pixel]: what an earlier fit has found in the whole run.
        self._known = np.zeros(self._scores.began.shape, bool)
        for fault, word in _WATCHED.items():
            self._known[fault, fitter.record.faults.get(fitter.tel_id, {}).get(word, [])] = True
        self._scores.began[faults.BLIND, self._known[faults.BLIND]] = 0
        #: The faults that have ended: [k, (pixel, first image, the one after its last)].
        self._ended = np.empty((0, 3), np.int64)
        self.n_images = 0
        #: True for the pixels that are faulty now. It is replaced, and never changed.
        self.faulty = self._known.any(axis=0)
        #: For how many images the pixels that the last `observe` found had been faulty.
        self.delay = 0
        #: The images for the next look for interpolated pixels, and where the last one ended.
        self._sample: list[np.ndarray] = []
        self._last_look = 0

    def observe(self, fits: Fits) -> None:
        """Learn from the next images of the run."""
        frames, scores, last_look = fits.frames, self._scores, self._last_look
        camera, is_ring = self._fitter.model.camera, np.zeros(len(fits), bool)
        for k in fits.rings:
            is_ring[k] = True
        is_new, changes = faults.score_levels(
            camera.x, camera.y, frames, fits.scan, is_ring, self.n_images, scores
        )
        if fits.stack.pulses is None:
            self._look_for_interpolation(frames, is_new)
        self.n_images, self.delay = self.n_images + len(fits), 0
        found_blind = self._score_rings(fits, is_new)
        if not (changes or found_blind or self._last_look != last_look):
            return
        if ended := [change for change in changes if change[1] != faults.SOUND]:
            self._ended = np.concatenate([self._ended, ended])
        is_on = scores.began != faults.SOUND
        found = scores.began[is_on & ~self.faulty]
        self.delay = self.n_images - int(found.min(initial=self.n_images))
        self.faulty = (is_on | self._known).any(axis=0)

    def observe_again(self, fits: Fits) -> None:
        """Look for blind pixels in the rings that leaving out other pixels has brought back."""
        self._score_rings(fits, faults.new_evidence(fits.scan, self._scores.recent))

    def forget_suspicions(self) -> None:
        """Keep only the verdicts on blindness, before the same rings are seen again."""
        self._scores.of[faults.BLIND] = self._scores.always_blind[:] = 0
        self._scores.recent[:] = np.nan

    def lasting(self) -> np.ndarray:
        """True for the pixels that have a lasting fault, if the run ends here."""
        return self._lasting().any(axis=0)

    def by_fault(self, complete: bool = False) -> dict[str, np.ndarray]:
        """The indices of the `lasting` pixels, for each fault that some have or that is kept."""
        high, noisy, filled, blind = lasting = self._lasting()
        # Wide noise is often high too, and a pixel that is too low looks blind.
        high &= ~noisy
        blind &= ~(high | noisy | filled)
        found = {word: np.flatnonzero(lasting[fault]) for fault, word in _WATCHED.items()}
        kept = _RECORDED if complete else [word for word in found if len(found[word])]
        return {word: found[word] for word in kept}

    def passing(self, numbers: np.ndarray) -> np.ndarray:
        """[image, pixel]: True where these images, in rising order, have a passing fault."""
        aside = np.zeros((len(numbers), len(self.faulty)), bool)
        pixels, times = np.hsplit(self._passing_faults(), [1])
        first, last = np.searchsorted(numbers, times).T
        for k in np.flatnonzero(first < last):
            aside[first[k] : last[k], pixels[k]] = True
        return aside

    def n_passing(self) -> int:
        """The number of pixels that have had a passing fault."""
        return len(np.unique(self._passing_faults()[:, 0]))

    def warn(self, from_the_start: bool) -> None:
        """Name the `lasting` pixels in a form to paste, and say how long they were left out."""
        if not (found := self.by_fault()):
            return
        fitter = self._fitter
        counts = ", ".join(f"{len(pixels)} {word}" for word, pixels in found.items())
        if BLIND in found:
            counts += " (or swapped, which ctapipe-dualmirror-calibrate tells apart)"
        unusable = self.lasting() if fitter.broken is None else self.lasting() | fitter.broken
        ids = fitter.pixel_ids[unusable]
        effect = "They are left out of all its rings. For ctapipe-process, set"
        if not from_the_start:
            effect = (
                "They are left out since they were found, so earlier rings may be biased. Use "
                "ctapipe-dualmirror-fit, or run again with"
            )
        fitter.warn(
            f"Telescope {fitter.tel_id} has faulty pixels: {counts}. {effect} "
            f"DualMirrorMuonProcessor: {{broken_pixels: [[id, {fitter.tel_id}, {ids.tolist()}]]}}"
        )

    def warn_at_the_end(self, from_the_start: bool) -> None:
        """Of the lasting faults, and of those that have passed."""
        self.warn(from_the_start)
        if n_pixels := self.n_passing():
            self._fitter.warn(
                f"In telescope {self._fitter.tel_id}, {n_pixels} pixels were hot, noisy or "
                "interpolated for a part of the run, as under a star or a headlight. They are left "
                "out for that time only."
            )

    @cached_property
    def _neighbours(self) -> np.ndarray:
        return neighbour_table(self._fitter.model.telescope.camera.geometry)

    def _look_for_interpolation(self, frames: Frames, is_new: np.ndarray) -> None:
        """A change counts as early, and a return as late, as the looks allow."""
        began = self._scores.began[faults.FILLED]
        for k in is_new.nonzero()[0].tolist():
            if self._last_look and self.n_images + k < self._last_look + _LOOK_EVERY:
                continue
            self._sample.append(frames.images[k].copy())
            if len(self._sample) < N_IMAGES:
                continue
            filled = interpolated_pixels(np.array(self._sample), self._neighbours)
            since, self._last_look, self._sample = self._last_look, self.n_images + k + 1, []
            if filled is not None:
                back = np.flatnonzero(~filled & (began != faults.SOUND))
                ends = np.full(len(back), self._last_look)
                self._ended = np.vstack([self._ended, np.column_stack([back, began[back], ends])])
                began[back] = faults.SOUND
                # What the input flags is left out already.
                flagged = frames.broken[k % len(frames.broken)] & ~self.faulty
                began[filled & ~flagged & (began == faults.SOUND)] = since

    def _score_rings(self, fits: Fits, is_new: np.ndarray) -> bool:
        """Return whether they have shown a blind pixel."""
        model, scan, images, found = self._fitter.model, fits.scan, fits.stack.frames.images, False
        for k, (row, fit) in fits.rings.items():
            # Not the valid rings alone, as a blind module makes those that cross it fail the cuts.
            is_sure = (
                fits.evidence[k] > 2 * MIN_EVIDENCE and row["muonparameters_containment"] > 0.5
            )
            if is_new[k] and is_sure:
                found |= faults.score_response(
                    *(model.camera.neighbours, fit.pixels, fit.prediction, images[k]),
                    *(scan.baseline[k], scan.own_noise[k], model.options.fano, self._scores),
                )
        return found

    def _lasting(self) -> np.ndarray:
        """[fault, pixel]. A fault that comes and goes counts with all its times."""
        began, (pixels, first, last) = self._scores.began, self._ended.T
        n_images = self.n_images - began + np.bincount(pixels, last - first, len(self.faulty))
        is_there = began != faults.SOUND
        is_there[: faults.FILLED] &= self._scores.of[: faults.FILLED] < _RECOVERING
        lasts = is_there & (n_images > _LASTING_SHARE * self.n_images)
        is_late = lasts[: faults.FILLED] & (began[: faults.FILLED] > _START_SHARE * self.n_images)
        if is_late.any(axis=0).mean() > _MAX_FAILING_SHARE:
            lasts[: faults.FILLED] &= ~is_late
        return self._known | lasts

    def _passing_faults(self) -> np.ndarray:
        """As `_ended`, with those that are still there, and without the `lasting` pixels."""
        began, lasting = self._scores.began[: faults.BLIND], self._lasting()[: faults.BLIND]
        fault, pixels = np.nonzero(began != faults.SOUND)
        ends = np.full(len(pixels), self.n_images + 1)
        times = np.concatenate([self._ended, np.column_stack([pixels, began[fault, pixels], ends])])
        return times[~lasting.any(axis=0)[times[:, 0]]]


class FaultTally:
    """In how many of a calibration's rings each pixel has each fault."""

    def __init__(self, n_pixels: int) -> None:
        self._n_rings = 0
        self._counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(n_pixels))
        self._zeros, self._always_flagged = np.zeros(n_pixels), np.ones(n_pixels, bool)

    def add(
        self,
        frames: Frames,
        own_noise: np.ndarray,
        found: dict[str, np.ndarray],
        factor: np.ndarray,
    ) -> Frames:
        """Count these rings, and return them with each pixel's noise and without the faulty ones.

        ``own_noise`` is that of each image, ``found`` is `PixelWatch.by_fault` of their run, and
        ``factor`` is what each pixel was calibrated with, over the median.
        """
        own_noise = own_noise[:, None] * np.ones(len(factor))
        if NOISY in found:
            # Else the correction of a dim module would have the next calibration mask it.
            amplified = found[NOISY][factor[found[NOISY]] > _AMPLIFIED]
            own_noise[:, amplified] *= factor[amplified]
            found = found | {NOISY: np.setdiff1d(found[NOISY], amplified)}
        noise = np.where(frames.noise > 0, frames.noise, own_noise).astype(np.float32)

        broken = frames.broken | ~np.isfinite(frames.images)
        self._always_flagged &= broken.all(axis=0)
        for word, pixels in found.items():
            self._counts[word][pixels] += len(broken)
            # Blind pixels are still measured, as they may be only dim.
            broken[:, pixels] |= word != BLIND
        self._zeros += np.count_nonzero(frames.images == 0, axis=0)
        self._n_rings += len(broken)
        return frames._replace(noise=noise, broken=broken)

    def lasting(self) -> np.ndarray:
        """For each pixel the lasting fault that it has in most rings, or `NO_FAULT`."""
        words = np.full(len(self._zeros), NO_FAULT, object)
        words[self._always_flagged & (self._n_rings > 0)] = BROKEN
        for word, counts in self._counts.items():
            words[2 * counts > self._n_rings] = word
        # Without noise, most pixels are zero in most images.
        if self._n_rings > max(2 * np.median(self._zeros), _MIN_RINGS_FOR_ZEROS):
            words[self._zeros == self._n_rings] = BROKEN
        return words

    def ever_blind(self) -> np.ndarray:
        """True for the pixels that the watch of any run took for blind."""
        return self._counts[BLIND] > 0


def unsteady_pixels(
    ever_blind: np.ndarray, efficiency: np.ndarray, mean: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that were blind for a time, and those of them that are `UNSTEADY`.

    A module's suspects are judged together: ``mean`` is their efficiency, and ``dispersion`` the
    variance of their light over that of steady pixels. The light that they lack says for how long
    they were blind.
    """
    changes = (mean > _MAX_DIM) | (dispersion > _MAX_DISPERSION)
    for_a_time = ever_blind & changes & (efficiency > MIN_TRUSTED)
    return for_a_time, for_a_time & (mean < 1 - _LASTING_SHARE)


def shown_modules(slopes: np.ndarray, errors: np.ndarray) -> dict[int, int]:
    """For each `SWAPPED` module, the one whose light it records.

    ``slopes`` [place, module] says how a module's charge follows the light on each module's place.
    """
    modules, place = np.arange(len(slopes)), (slopes / errors).argmax(axis=0)
    slope, error = slopes[place, modules], errors[place, modules]
    is_sure = slope > _SWAP_SIGMA * error
    # Cross-talk, and the tails of a neighbour's rings, are much fainter than a module's own light.
    is_bright = slope > MIN_TRUSTED * np.average(slope, weights=error**-2)
    return {int(k): int(place[k]) for k in modules[is_sure & is_bright & (place != modules)]}


def calibration_faults(
    lasting: np.ndarray, efficiency: np.ndarray, error: np.ndarray, is_known: np.ndarray
) -> np.ndarray:
    """Each pixel's fault, or `NO_FAULT`. A calibration masks these pixels, and no others.

    ``is_known`` says whether a pixel's own rings suffice for its ``efficiency``.
    """
    is_blind = (efficiency < MIN_TRUSTED) & (1 - efficiency > _BLIND_SIGMA * error)
    # The watch's verdict on a dim pixel yields to its measurement.
    stands = (lasting != NO_FAULT) & ~((lasting == BLIND) & is_known)
    return np.where(stands, lasting, np.where(is_blind, BLIND, NO_FAULT))
