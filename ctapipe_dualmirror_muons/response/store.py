"""One telescope's ring images, in a temporary file, and what their first fit has shown."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ..engine.faulty_pixels import NO_FAULT, FaultTally
from ..engine.fits import Fits, FittedRing
from ..engine.image_fitter import ImageFitter
from ..engine.pool import in_order
from ..engine.spool import Spool
from ..engine.stack import Stack, joined
from ..throughput.cuts import is_on_impact
from .times import HIT, ring_hits

_RINGS_IN_A_BATCH = 128

T = TypeVar("T")


class Batch(NamedTuple):
    """Images that hold a ring."""

    #: With each image's noise and broken pixels.
    stack: Stack
    #: [image, (x, y, radius, width)] of the first fit, in radians.
    starts: np.ndarray
    #: Whether the ring passes the cuts, but for that on its impact.
    sound: np.ndarray


class RingStore:
    """Memory grows by half a kilobyte for each ring, and not with the other images."""

    def __init__(self, fitter: ImageFitter, folder: Path | None = None, n_jobs: int = 1) -> None:
        self.fitter, self._n_jobs = fitter, n_jobs
        self.n_sound = self.n_repeats = 0
        #: The `MuonFit.scale` of each sound ring.
        self.scales: list[float] = []
        self._hits = [np.empty(0, HIT)]
        self._seen: dict[tuple[int, int], list[complex]] = defaultdict(list)
        self.tally = FaultTally(fitter.model.n_pixels)
        self._left_out = np.zeros(fitter.model.n_pixels, bool)
        self._causes = np.full(fitter.model.n_pixels, NO_FAULT, object)
        self._waiting: list[Batch] = []
        self._spool: Spool[Batch] = Spool(folder)
        self._impact_cuts = sum(
            1 << bit for bit, cut in enumerate(fitter.query.expressions) if is_on_impact(cut)
        )

    def close(self) -> None:
        self._spool.close()

    def add(self, fits: Fits, faults: dict[str, np.ndarray], factor: np.ndarray) -> None:
        """Keep a stack's rings.

        ``faults`` is `PixelWatch.by_fault` of its run, and ``factor`` what each pixel was
        calibrated with, over the median.
        """
        chosen = [k for k in fits.rings if self._is_new(fits.stack.events[k], fits.rings[k])]
        if not chosen:
            return
        fits = fits.take(np.array(chosen))
        rings, stack = list(fits.rings.values()), fits.stack
        frames = self.tally.add(stack.frames, fits.scan.own_noise, faults, factor)
        sound = np.array([self._is_sound(ring) for ring in rings])
        for k in np.flatnonzero(sound):
            fit = rings[k].fit
            if stack.peak_times is not None:
                charges = frames.images[k] - fits.scan.baseline[k]
                times = stack.peak_times[k]
                self._hits.append(ring_hits(self.n_sound, fit, charges, frames.noise[k], times))
            self.scales.append(fit.scale)
            self.n_sound += 1

        circles = [fit.ring for _, fit in rings]
        starts = np.array([(c.centre.real, c.centre.imag, c.radius, c.width) for c in circles])
        self._waiting.append(Batch(stack._replace(frames=frames, peak_times=None), starts, sound))
        if sum(len(batch.sound) for batch in self._waiting) >= _RINGS_IN_A_BATCH:
            self._flush()

    def hits(self) -> np.ndarray:
        """The sound rings' `ring_hits`."""
        self._hits = [np.concatenate(self._hits)]
        return self._hits[0]

    def faults(self) -> np.ndarray:
        """`FaultTally.lasting`, but for the pixels that `leave_out` has given another fault."""
        return np.where(self._left_out, self._causes, self.tally.lasting())

    def leave_out(self, pixels: np.ndarray, fault: str) -> None:
        """From now on these pixels are broken in every ring."""
        self._left_out[pixels], self._causes[pixels] = True, fault

    def map(self, function: Callable[[Batch], T]) -> Iterator[T]:
        """The results for all batches, in order."""
        self._flush()
        batches = (one._replace(stack=one.stack.without(self._left_out)) for one in self._spool)
        return in_order((partial(function, batch) for batch in batches), self._n_jobs)

    def _is_new(self, event: np.void, fitted: FittedRing) -> bool:
        """Runs can share their ids, so a repeat must have its ring in the same place too.

        A run that was processed twice then counts once, even if its charges differ.
        """
        ring, centres = fitted.fit.ring, self._seen[int(event["obs_id"]), int(event["event_id"])]
        # Two fits of one ring agree far better, and two muons seldom do.
        if any(abs(ring.centre - centre) < ring.radius / 4 for centre in centres):
            self.n_repeats += 1
            return False
        centres.append(ring.centre)
        return True

    def _is_sound(self, ring: FittedRing) -> bool:
        return not int(ring.row["muonefficiency_failed_cuts"]) & ~self._impact_cuts

    def _flush(self) -> None:
        if self._waiting:
            stacks, *others = zip(*self._waiting, strict=True)
            self._spool.append(Batch(joined(list(stacks)), *map(np.concatenate, others)))
            self._waiting = []
