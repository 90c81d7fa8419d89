"""Fit a whole run on several cores, without the pixels that the run shows to be faulty."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..status import MuonStatus
from .faulty_pixels import PixelWatch
from .image_fitter import Fits, ImageFitter
from .pool import in_order
from .spool import Spool
from .stack import Stack, take_frames

#: Hot and noisy pixels can hide a ring from the search, but show within this many images.
_N_EARLY = 500
#: Leaving faulty pixels out can bring back rings, which then reveal more of them.
_MAX_PASSES = 8
_NO_MODEL: Any = None


class Fitted(NamedTuple):
    """The results for one `Stack` of a run."""

    #: As `Stack.events`.
    events: np.ndarray
    #: The muon table's row for each event.
    rows: np.ndarray
    #: Some of the events, with all that hold a ring, and their fits: see `Fits.rings`.
    candidates: Stack
    fits: Fits

    @property
    def tel_id(self) -> int:
        return self.candidates.tel_id


class _Piece(NamedTuple):
    """A stack of which only some events still have their images."""

    events: np.ndarray
    #: Of all events when they were first seen, without images and rings.
    first_fits: Fits
    #: The indices of the events in ``stack``.
    kept: np.ndarray
    stack: Stack
    fits: Fits
    #: The faulty pixels that ``fits`` leaves out. None if it is out of date in another way.
    faulty: np.ndarray | None
    #: The number that the watch gives to the first of ``events``.
    first: int = 0

    def narrowed(self, chosen: np.ndarray) -> "_Piece":
        stack = self.stack.take(chosen)
        return self._replace(kept=self.kept[chosen], stack=stack, fits=_take(self.fits, chosen))


class RunFit:
    """Reads a run once, and gives the results that hold with all its faulty pixels left out.

    The images that may hold a ring wait in a temporary file, and are fitted again if faults turn
    up after them. So memory does not grow with the run. The results do not depend on ``n_jobs``.
    Use it as a context manager.

    Parameters
    ----------
    fitters : list of ImageFitter
        One for each telescope.
    n_jobs : int
        The number of threads. -1 is one for each available core.
    folder : pathlib.Path, optional
        For the temporary file. By default the system's.
    """

    def __init__(
        self, fitters: list[ImageFitter], n_jobs: int = -1, folder: Path | None = None
    ) -> None:
        self._fitters = {fitter.tel_id: fitter for fitter in fitters}
        #: By tel_id, what is known of the faulty pixels.
        self.watches = {tel_id: PixelWatch(fitter) for tel_id, fitter in self._fitters.items()}
        # The threads read these, and never a watch that is being updated.
        self._faulty = {tel_id: watch.faulty for tel_id, watch in self.watches.items()}
        self._n_jobs, self._folder = n_jobs, folder
        self._spool: Spool[_Piece] = Spool(folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def fit(
        self, loads: Iterable[Callable[[], Stack]], progress: Callable[[int], Any] | None = None
    ) -> None:
        """Fit the run, and warn of its faulty pixels. Call this once.

        The threads call ``loads``, which come in each telescope's order of events.
        ``progress`` gets the number of events in each finished stack.
        """
        changed = set()
        for piece in self._in_order(partial(self._first_fit, load) for load in loads):
            watch = self.watches[tel_id := piece.stack.tel_id]
            piece = piece._replace(first=watch.n_images)
            watch.observe(piece.fits)
            self._faulty[tel_id] = watch.faulty
            if self._is_stale(piece):
                changed.add(tel_id)
            elif piece.first >= _N_EARLY:
                piece = piece.narrowed(_may_hold_a_ring(piece.fits))
            self._store(piece)
            if progress is not None:
                progress(len(piece.events))
        self._faulty = {tel_id: watch.lasting() for tel_id, watch in self.watches.items()}
        changed |= {tel_id for tel_id, watch in self.watches.items() if watch.n_passing()}
        for passes_left in reversed(range(_MAX_PASSES - 1)):
            if changed:
                changed = self._fit_again(changed if passes_left else set())
        for watch in self.watches.values():
            if watch.n_images:
                watch.warn(from_the_start=True)
                watch.warn_of_passing_faults()

    def __iter__(self) -> Iterator[Fitted]:
        """The results after the cuts, in the order of the stacks, as often as they are needed."""
        fitters = self._fitters
        # Only the first time counts in the statistics of the processor's cuts.
        self._fitters = {
            i: replace(one, query=one.query.spare, mean_pulse=None) for i, one in fitters.items()
        }
        for piece in self._stored(self._spool):
            fits = fitters[piece.stack.tel_id].select(piece.fits)
            rows = replace(piece.first_fits, n_faulty=fits.n_faulty).rows()
            rows[piece.kept] = fits.rows()
            yield Fitted(piece.events, rows, piece.stack, fits)

    def _fit_again(self, watched: set[int]) -> set[int]:
        """Bring all fits up to date. Return those of the telescopes that showed more faults."""
        for tel_id in watched:
            self.watches[tel_id].forget_suspicions()
        changed = set()
        pieces = map(self._without_passing_faults, self._take_stored())
        for piece in self._in_order(partial(self._fresh, p) for p in pieces):
            if (tel_id := piece.stack.tel_id) in watched:
                self.watches[tel_id].observe_again(piece.fits)
                self._faulty[tel_id] = self.watches[tel_id].lasting()
                if self._is_stale(piece):
                    changed.add(tel_id)
            self._store(piece)
        return changed

    def _without_passing_faults(self, piece: _Piece) -> _Piece:
        watch, stack = self.watches[piece.stack.tel_id], piece.stack
        aside = watch.passing(piece.first + piece.kept)
        if not (aside & ~stack.frames.broken).any():
            return piece
        frames = stack.frames._replace(broken=stack.frames.broken | aside)
        return piece._replace(stack=stack._replace(frames=frames), faulty=None)

    def _is_stale(self, piece: _Piece) -> bool:
        faulty = self._faulty[piece.stack.tel_id]
        return piece.faulty is None or not np.array_equal(piece.faulty, faulty)

    def _first_fit(self, load: Callable[[], Stack]) -> _Piece:
        return self._measure_all(load())

    def _measure_all(self, stack: Stack) -> _Piece:
        fitter, faulty = self._fitters[stack.tel_id], self._faulty[stack.tel_id]
        stack = fitter.with_charges(stack, faulty)
        fits = fitter.measure(stack, faulty)
        bare = replace(
            fits, frames=take_frames(fits.frames, np.empty(0, int)), rings={}, pulses=None
        )
        return _Piece(stack.events, bare, np.arange(len(fits)), stack, fits, faulty)

    def _fresh(self, piece: _Piece) -> _Piece:
        if not self._is_stale(piece):
            return piece
        if len(piece.kept) == len(piece.events):
            return self._measure_all(piece.stack)._replace(first=piece.first)
        fitter, faulty = self._fitters[piece.stack.tel_id], self._faulty[piece.stack.tel_id]
        return piece._replace(fits=fitter.measure(piece.stack, faulty), faulty=faulty)

    def _in_order(self, jobs: Iterable[Callable[[], _Piece]]) -> Iterator[_Piece]:
        """Each piece as fitted without the faulty pixels that were known just before it."""
        return in_order(jobs, self._n_jobs, self._is_stale, self._fresh)

    def _store(self, piece: _Piece) -> None:
        stack = piece.stack._replace(waveforms=None)
        self._spool.append(_with_model(piece._replace(stack=stack), _NO_MODEL))

    def _take_stored(self) -> Iterator[_Piece]:
        """The pieces so far. What is stored meanwhile replaces them."""
        earlier, self._spool = self._spool, Spool(self._folder)
        with closing(earlier):
            yield from self._stored(earlier)

    def _stored(self, spool: Spool[_Piece]) -> Iterator[_Piece]:
        for piece in spool:
            yield _with_model(piece, self._fitters[piece.stack.tel_id].model)


def _with_model(piece: _Piece, model: Any) -> _Piece:
    """The fits refer to the stack's images, so that these are stored once."""
    frames = piece.fits.frames._replace(images=piece.stack.frames.images)
    return piece._replace(
        first_fits=replace(piece.first_fits, model=model),
        fits=replace(piece.fits, model=model, frames=frames),
    )


def _may_hold_a_ring(fits: Fits) -> np.ndarray:
    """The indices of the images in which the search found something to fit."""
    refused = np.isin(fits.scan.status, [MuonStatus.NOT_CONVERGED, MuonStatus.ZERO_SUPPRESSED])
    fitted = (fits.scan.status == MuonStatus.VALID) | ~np.isnan(fits.evidence)
    return np.flatnonzero(refused | fitted)


def _take(fits: Fits, chosen: np.ndarray) -> Fits:
    return replace(
        fits,
        frames=take_frames(fits.frames, chosen),
        scan=type(fits.scan)(*(column[chosen] for column in fits.scan)),
        rings={new: fits.rings[k] for new, k in enumerate(chosen.tolist()) if k in fits.rings},
        **{name: value[chosen] for name, value in vars(fits).items() if type(value) is np.ndarray},
    )
