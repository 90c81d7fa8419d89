"""Which pixels are faulty. All such decisions are made here, in three steps.

1. `PixelWatch` follows the images of one run, with the tests of `fit.faults`.
2. `FaultTally` counts the faults over all the runs of a calibration.
3. `calibration_faults` adds what the calibration has measured, and says which pixels it masks.
"""

from collections import defaultdict

import numpy as np

from ..fit import faults
from ..fit.clumps import MIN_EVIDENCE
from ..fit.faults import MIN_TRUSTED
from ..fit.pipeline import Frames
from .image_fitter import Fits, ImageFitter

#: Its charge stays above the baseline.
HOT = "hot"
#: Its charge often lies far below the baseline.
NOISY = "noisy or low"
#: It sees little of the rings' light.
BLIND = "blind"
#: It is blind in a part of the data, so that no factor holds for it.
UNSTEADY = "unsteady"
#: The input flags it, or holds no charge for it.
BROKEN = "broken"
NO_FAULT = ""
_WATCHED = {faults.HIGH: HOT, faults.NOISY: NOISY, faults.BLIND: BLIND}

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
    """Learns from one telescope's fits, in the order of the run. For one thread at a time."""

    def __init__(self, fitter: ImageFitter) -> None:
        self._fitter = fitter
        self._scores = faults.empty_scores(fitter.model.n_pixels)
        for fault, word in _WATCHED.items():
            self._scores.verdict[fitter.known_faults.get(word, [])] = fault

    @property
    def faulty(self) -> np.ndarray:
        """True for each pixel that has been found faulty."""
        return self._scores.verdict != faults.SOUND

    def observe(self, fits: Fits) -> None:
        camera, scan, images = fits.model.camera, fits.scan, fits.frames.images
        is_ring = np.zeros(len(fits), bool)
        for k in fits.rings:
            is_ring[k] = True
        is_new = faults.score_levels(camera, fits.frames, scan, is_ring, self._scores)
        for k, (row, fit) in fits.rings.items():
            # Not the valid rings alone, as a blind module makes those that cross it fail the cuts.
            is_sure = (
                fits.evidence[k] > 2 * MIN_EVIDENCE and row["muonparameters_containment"] > 0.5
            )
            if is_new[k] and is_sure:
                faults.score_response(
                    *(camera.neighbours, fit.pixels, fit.prediction, images[k]),
                    *(scan.baseline[k], scan.own_noise[k], fits.model.options.fano, self._scores),
                )

    def forget_suspicions(self) -> None:
        """Keep only the verdicts, before the same images are seen again."""
        verdict = self._scores.verdict
        self._scores = faults.empty_scores(len(verdict))._replace(verdict=verdict)

    def by_fault(self, complete: bool = False) -> dict[str, np.ndarray]:
        """The indices of the pixels, for each fault that some have, or else for all."""
        found = {word: np.flatnonzero(self._scores.verdict == i) for i, word in _WATCHED.items()}
        return {word: pixels for word, pixels in found.items() if complete or len(pixels)}

    def warn(self, from_the_start: bool) -> None:
        """Name the faulty pixels, if any, in a form to paste. Say how long they were left out."""
        if not (found := self.by_fault()):
            return
        fitter = self._fitter
        counts = ", ".join(f"{len(pixels)} {word}" for word, pixels in found.items())
        unusable = self.faulty if fitter.broken is None else self.faulty | fitter.broken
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


class FaultTally:
    """In how many of a calibration's rings each pixel has each fault."""

    def __init__(self, n_pixels: int) -> None:
        self._n_rings = 0
        self._counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(n_pixels))
        self._zeros = np.zeros(n_pixels)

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
        flagged = broken.sum(axis=0)
        for word, pixels in found.items():
            self._counts[word][pixels] += len(broken)
            flagged[pixels] = 0
            # Blind pixels are still measured, as they may be only dim.
            broken[:, pixels] |= word != BLIND
        self._counts[BROKEN] += flagged
        self._zeros += np.count_nonzero(frames.images == 0, axis=0)
        self._n_rings += len(broken)
        return frames._replace(noise=noise, broken=broken)

    def lasting(self) -> np.ndarray:
        """For each pixel the fault that it has in most rings, or `NO_FAULT`."""
        words = np.full(len(self._zeros), NO_FAULT, object)
        for word, counts in self._counts.items():
            words[2 * counts > self._n_rings] = word
        # Without noise, most pixels are zero in most images.
        if self._n_rings > max(2 * np.median(self._zeros), _MIN_RINGS_FOR_ZEROS):
            words[self._zeros == self._n_rings] = BROKEN
        return words

    def ever_blind(self) -> np.ndarray:
        """True for the pixels that the watch of any run took for blind."""
        return self._counts[BLIND] > 0


def is_unsteady(
    ever_blind: np.ndarray, efficiency: np.ndarray, mean: np.ndarray, dispersion: np.ndarray
) -> np.ndarray:
    """Which pixels are `UNSTEADY`.

    A module's suspects are judged together: ``mean`` is their efficiency, and ``dispersion`` the
    variance of their light over that of steady pixels.
    """
    changes = (mean > _MAX_DIM) | (dispersion > _MAX_DISPERSION)
    return ever_blind & changes & (efficiency > MIN_TRUSTED)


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
