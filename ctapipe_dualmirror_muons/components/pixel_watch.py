"""The faulty pixels that a run's images reveal, and how to tell the user of them."""

from typing import TYPE_CHECKING

import numpy as np

from ..fit import faults
from ..fit.clumps import MIN_EVIDENCE
from .run_record import Faults

if TYPE_CHECKING:
    from .image_fitter import Fits
    from .telescope_model import TelescopeModel

NOISY = "noisy or low"
_WORDS = {faults.HIGH: "hot", faults.NOISY: NOISY, faults.BLIND: "blind"}


class PixelWatch:
    """Learns from one telescope's fits, in the order of the run. For one thread at a time."""

    def __init__(self, model: "TelescopeModel", known: Faults) -> None:
        self._model = model
        self._scores = faults.empty_scores(model.n_pixels)
        for fault, word in _WORDS.items():
            self._scores.verdict[known.get(word, [])] = fault

    @property
    def faulty(self) -> np.ndarray:
        """True for each pixel that has been found faulty."""
        return self._scores.verdict != faults.SOUND

    def observe(self, fits: "Fits") -> None:
        camera, scan, images = self._model.camera, fits.scan, fits.frames.images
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
                    *(scan.baseline[k], scan.own_noise[k], self._model.options.fano, self._scores),
                )

    def forget_suspicions(self) -> None:
        """Keep only the verdicts, before the same images are seen again."""
        self._scores = faults.empty_scores(self._model.n_pixels)._replace(
            verdict=self._scores.verdict
        )

    def by_fault(self, complete: bool = False) -> dict[str, np.ndarray]:
        """The indices of the pixels, for each fault that some have, or else for all."""
        found = {word: np.flatnonzero(self._scores.verdict == i) for i, word in _WORDS.items()}
        return {word: pixels for word, pixels in found.items() if complete or len(pixels)}
