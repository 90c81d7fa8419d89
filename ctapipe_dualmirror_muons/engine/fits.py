"""The results for a stack of images."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..fit.camera import Camera
from ..fit.pipeline import Frames, Scan, prepare_frame
from ..fit.result import MuonFit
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
from .stack import Stack

_DEFAULTS = np.array([tuple(DEFAULT_ROW.values())], ROW_TYPE)


class FittedRing(NamedTuple):
    #: With every column, as a cut may name any of them.
    row: Row
    fit: MuonFit


@dataclass
class Fits:
    stack: Stack
    #: True for the pixels that were left out, besides the stack's broken ones.
    faulty: np.ndarray
    model_id: int
    scan: Scan
    #: For each image. NaN without a converged fit.
    evidence: np.ndarray
    #: By the image's index, for those that hold a fitted ring, valid or not.
    rings: dict[int, FittedRing]

    def __post_init__(self) -> None:
        self.n_faulty = int(np.count_nonzero(self.faulty))

    def __len__(self) -> int:
        return len(self.evidence)

    @property
    def frames(self) -> Frames:
        """As they were fitted."""
        return (self.stack.without(self.faulty) if self.n_faulty else self.stack).frames

    def take(self, chosen: np.ndarray) -> "Fits":
        rings = {new: self.rings[k] for new, k in enumerate(chosen.tolist()) if k in self.rings}
        scan, evidence = Scan(*(column[chosen] for column in self.scan)), self.evidence[chosen]
        return replace(
            self, stack=self.stack.take(chosen), scan=scan, evidence=evidence, rings=rings
        )

    def of_any_image(self, which: int | slice) -> Row:
        """The columns that an image has even without a ring, as Python's own numbers."""
        return {
            STATUS: self.scan.status[which].tolist(),
            MODEL_ID: self.model_id,
            BASELINE: self.scan.baseline[which].tolist(),
            EVIDENCE: self.evidence[which].tolist(),
            N_FAULTY: self.n_faulty,
        }

    def row(self, k: int) -> Row:
        """The columns of image ``k``. Those that have their default may be absent."""
        return self.rings[k].row if k in self.rings else self.of_any_image(k)

    def rows(self) -> np.ndarray:
        """All columns of all images, as a structured array."""
        rows = _DEFAULTS.repeat(len(self))
        for name, values in self.of_any_image(slice(None)).items():
            rows[name] = values
        for k, ring in self.rings.items():
            rows[k] = tuple(ring.row.values())
        return rows

    def prediction(self, k: int, camera: Camera) -> np.ndarray:
        """The p.e. that the model expects in each pixel: NaN if unusable, or without a fit."""
        prediction = np.full(len(self.faulty), np.nan)
        if k in self.rings:
            prediction[prepare_frame(camera, self.frames, k).noise > 0] = 0
            prediction[self.rings[k].fit.pixels] = self.rings[k].fit.prediction
        return prediction
