"""One telescope's ring images, in a temporary file, and what their first fit has shown."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ..components.image_fitter import FittedRing, ImageFitter
from ..components.pixel_watch import NOISY
from ..components.run_fit import Fitted
from ..components.stack import take_frames
from ..engine.pool import in_order
from ..engine.spool import Spool
from ..fit.pipeline import Frames
from .times import HIT, ring_hits

#: Why a pixel is unusable, if the input says so or holds no number for it.
BROKEN = "broken"
#: The watch's word for the pixels that are still measured, as they may be only dim.
BLIND = "blind"
#: A pixel that is blind in a part of the data, so that no factor holds for it.
UNSTEADY = "unsteady"
#: A factor this far above the camera's median explains why a pixel is noisy.
_AMPLIFIED = 1.3
_RINGS_IN_A_BATCH = 128

T = TypeVar("T")


class Batch(NamedTuple):
    """Images that hold a ring."""

    #: Of the type `EVENT`.
    events: np.ndarray
    #: With each image's noise and broken pixels.
    frames: Frames
    #: [image, (x, y, radius, width)] of the first fit, in radians.
    starts: np.ndarray
    #: Whether the ring passes the cuts, but for that on its impact.
    sound: np.ndarray

    def take(self, chosen: np.ndarray) -> "Batch":
        frames = take_frames(self.frames, chosen)
        return Batch(self.events[chosen], frames, self.starts[chosen], self.sound[chosen])


class RingStore:
    """Memory grows by half a kilobyte for each ring, and not with the other images."""

    def __init__(self, fitter: ImageFitter, folder: Path | None = None, n_jobs: int = 1) -> None:
        self.fitter, self._n_jobs = fitter, n_jobs
        self.n_sound = self.n_repeats = 0
        #: The `MuonFit.scale` of each sound ring.
        self.scales: list[float] = []
        self._hits = [np.empty(0, HIT)]
        self._seen: set[tuple[int, int, int]] = set()
        # By cause, in how many rings each pixel was unusable, and in how many exactly zero.
        self._faults: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(fitter.model.n_pixels))
        self._zeros = np.zeros(fitter.model.n_pixels)
        self._unsteady = np.zeros(fitter.model.n_pixels, bool)
        self._waiting: list[Batch] = []
        self._spool: Spool[Batch] = Spool(folder)
        self._impact_cuts = sum(
            1 << bit for bit, cut in enumerate(fitter.query.expressions) if "mirror_radius" in cut
        )

    def close(self) -> None:
        self._spool.close()

    def add(self, fitted: Fitted, faults: dict[str, np.ndarray], factor: np.ndarray) -> None:
        """Keep a stack's rings.

        ``faults`` is `PixelWatch.by_fault` of its run, and ``factor`` what each pixel was
        calibrated with, over the median.
        """
        stack, fits = fitted.candidates, fitted.fits
        chosen = [k for k in fits.rings if self._is_new(stack.events[k], stack.frames.images[k])]
        if not chosen:
            return
        rings, frames = [fits.rings[k] for k in chosen], take_frames(stack.frames, np.array(chosen))
        own_noise = fits.scan.own_noise[chosen, None] * np.ones(len(factor))
        if NOISY in faults:
            # Else the correction of a dim module would have the next calibration mask it.
            amplified = faults[NOISY][factor[faults[NOISY]] > _AMPLIFIED]
            own_noise[:, amplified] *= factor[amplified]
            faults = faults | {NOISY: np.setdiff1d(faults[NOISY], amplified)}
        noise = np.where(frames.noise > 0, frames.noise, own_noise)
        frames = self._without_faults(frames._replace(noise=noise.astype(np.float32)), faults)
        sound = np.array([self._is_sound(ring) for ring in rings])
        for k in np.flatnonzero(sound):
            fit = rings[k].fit
            if stack.peak_times is not None:
                charges = frames.images[k] - fits.scan.baseline[chosen[k]]
                times = stack.peak_times[chosen[k]]
                self._hits.append(ring_hits(self.n_sound, fit, charges, noise[k], times))
            self.scales.append(fit.scale)
            self.n_sound += 1

        circles = [fit.ring for _, fit in rings]
        starts = np.array([(c.centre.real, c.centre.imag, c.radius, c.width) for c in circles])
        self._waiting.append(Batch(stack.events[chosen], frames, starts, sound))
        if sum(len(batch.events) for batch in self._waiting) >= _RINGS_IN_A_BATCH:
            self._flush()

    def hits(self) -> np.ndarray:
        """The sound rings' `ring_hits`."""
        self._hits = [np.concatenate(self._hits)]
        return self._hits[0]

    def faults(self) -> np.ndarray:
        """For each pixel the fault that it has in most rings, or an empty text."""
        words, n_rings = np.full(len(self._zeros), "", object), len(self._seen)
        for word, counts in self._faults.items():
            words[2 * counts > n_rings] = word
        # Without noise, most pixels are zero in most images.
        if 2 * np.median(self._zeros) < n_rings and n_rings > 10:
            words[self._zeros == n_rings] = BROKEN
        words[self._unsteady] = UNSTEADY
        return words

    def ever_blind(self) -> np.ndarray:
        """True for the pixels that the watch of any run took for blind."""
        return self._faults[BLIND] > 0

    def leave_out(self, unsteady: np.ndarray) -> None:
        """From now on these pixels are broken in every ring."""
        self._unsteady = unsteady

    def map(self, function: Callable[[Batch], T]) -> Iterator[T]:
        """The results for all batches, in order."""
        self._flush()
        return in_order((partial(function, batch) for batch in self._batches()), self._n_jobs)

    def _is_new(self, event: np.void, image: np.ndarray) -> bool:
        """Runs can share their ids, so the brightest pixel must be the same too."""
        key = int(event["obs_id"]), int(event["event_id"]), int(np.nan_to_num(image).argmax())
        is_new = key not in self._seen
        self._seen.add(key)
        self.n_repeats += not is_new
        return is_new

    def _is_sound(self, ring: FittedRing) -> bool:
        return not int(ring.row["muonefficiency_failed_cuts"]) & ~self._impact_cuts

    def _without_faults(self, frames: Frames, faults: dict[str, np.ndarray]) -> Frames:
        broken = frames.broken | ~np.isfinite(frames.images)
        self._zeros += np.count_nonzero(frames.images == 0, axis=0)
        flagged = broken.sum(axis=0)
        for word, pixels in faults.items():
            self._faults[word][pixels] += len(broken)
            flagged[pixels] = 0
            broken[:, pixels] |= word != BLIND
        self._faults[BROKEN] += flagged
        return frames._replace(broken=broken)

    def _flush(self) -> None:
        if self._waiting:
            events, frames, starts, sound = zip(*self._waiting, strict=True)
            names = ("images", "noise", "broken")
            images, noise, broken = (np.concatenate([getattr(f, n) for f in frames]) for n in names)
            joined = Frames(images, noise, broken)
            batch = Batch(np.concatenate(events), joined, *map(np.concatenate, (starts, sound)))
            self._spool.append(batch)
            self._waiting = []

    def _batches(self) -> Iterator[Batch]:
        for batch in self._spool:
            frames = batch.frames._replace(broken=batch.frames.broken | self._unsteady)
            yield batch._replace(frames=frames)
