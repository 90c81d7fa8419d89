"""Fit a whole run on several cores, without the pixels that the run shows to be faulty."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..status import MuonStatus
from .faulty_pixels import PixelWatch
from .fits import Fits
from .image_fitter import ImageFitter
from .pool import in_order
from .spool import Spool
from .stack import Stack

#: Hot and noisy pixels can hide a ring from the search, but show within this many images.
_N_EARLY = 500
#: Leaving faulty pixels out can bring back rings, which then reveal more of them.
_MAX_PASSES = 8
#: In place of `Fits.faulty`, for fits that are out of date whichever pixels are faulty.
_OUTDATED = np.empty(0, bool)


class Fitted(NamedTuple):
    """The results for one `Stack` of a run."""

    tel_id: int
    #: As `Stack.events`.
    events: np.ndarray
    #: The muon table's row for each event.
    rows: np.ndarray
    #: Of some of the events, with all that hold a ring.
    fits: Fits


class _Piece(NamedTuple):
    """A stack of which only some events still have their images."""

    #: Of all events when they were first seen, without images and rings.
    whole: Fits
    #: The indices of the events in ``fits``.
    kept: np.ndarray
    fits: Fits
    #: The number that the watch gives to the first event.
    first: int = 0

    @property
    def tel_id(self) -> int:
        return self.fits.stack.tel_id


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
            watch = self.watches[tel_id := piece.tel_id]
            piece = piece._replace(first=watch.n_images)
            watch.observe(piece.fits)
            self._faulty[tel_id] = watch.faulty
            if self._is_stale(piece):
                changed.add(tel_id)
            elif piece.first >= _N_EARLY:
                kept = _may_hold_a_ring(piece.fits)
                piece = piece._replace(kept=kept, fits=piece.fits.take(kept))
            self._store(piece)
            if progress is not None:
                progress(len(piece.whole))
        self._faulty = {tel_id: watch.lasting() for tel_id, watch in self.watches.items()}
        changed |= {tel_id for tel_id, watch in self.watches.items() if watch.n_passing()}
        for passes_left in reversed(range(_MAX_PASSES - 1)):
            if changed:
                changed = self._fit_again(changed if passes_left else set())
        for watch in self.watches.values():
            if watch.n_images:
                watch.warn_at_the_end(from_the_start=True)

    def ring_rows(self) -> dict[int, np.ndarray]:
        """By tel_id, the ``row`` of each event that holds a ring, valid or not."""
        rows = defaultdict(list)
        for piece in self._spool:
            rows[piece.tel_id].append(piece.fits.stack.events["row"][list(piece.fits.rings)])
        return {tel_id: np.concatenate(parts) for tel_id, parts in rows.items()}

    def __iter__(self) -> Iterator[Fitted]:
        """The results in the order of the stacks. Go through them once, as the cuts count."""
        for whole, kept, fits, _ in self._spool:
            rows = replace(whole, faulty=fits.faulty).rows()
            rows[kept] = self._fitters[fits.stack.tel_id].select(fits).rows()
            yield Fitted(fits.stack.tel_id, whole.stack.events, rows, fits)

    def _fit_again(self, watched: set[int]) -> set[int]:
        """Bring all fits up to date. Return those of the telescopes that showed more faults."""
        for tel_id in watched:
            self.watches[tel_id].forget_suspicions()
        changed = set()
        earlier, self._spool = self._spool, Spool(self._folder)
        with closing(earlier):
            pieces = map(self._without_passing_faults, earlier)
            for piece in self._in_order(partial(self._fresh, p) for p in pieces):
                if (tel_id := piece.tel_id) in watched:
                    self.watches[tel_id].observe_again(piece.fits)
                    self._faulty[tel_id] = self.watches[tel_id].lasting()
                    if self._is_stale(piece):
                        changed.add(tel_id)
                self._store(piece)
        return changed

    def _without_passing_faults(self, piece: _Piece) -> _Piece:
        aside = self.watches[piece.tel_id].passing(piece.first + piece.kept)
        if (aside & ~piece.fits.stack.frames.broken).any():
            piece.fits.stack, piece.fits.faulty = piece.fits.stack.without(aside), _OUTDATED
        return piece

    def _is_stale(self, piece: _Piece) -> bool:
        return not np.array_equal(piece.fits.faulty, self._faulty[piece.tel_id])

    def _first_fit(self, load: Callable[[], Stack]) -> _Piece:
        stack = load()
        fitter, faulty = self._fitters[stack.tel_id], self._faulty[stack.tel_id]
        fits = fitter.measure(fitter.with_charges(stack, faulty), faulty)
        bare = stack.take(np.empty(0, int))._replace(events=stack.events)
        return _Piece(replace(fits, stack=bare, rings={}), np.arange(len(fits)), fits)

    def _fresh(self, piece: _Piece) -> _Piece:
        if not self._is_stale(piece):
            return piece
        stack = piece.fits.stack
        if len(piece.kept) == len(piece.whole):
            return self._first_fit(lambda: stack)._replace(first=piece.first)
        fitter, faulty = self._fitters[piece.tel_id], self._faulty[piece.tel_id]
        return piece._replace(fits=fitter.measure(stack, faulty))

    def _in_order(self, jobs: Iterable[Callable[[], _Piece]]) -> Iterator[_Piece]:
        """Each piece as fitted without the faulty pixels that were known just before it."""
        return in_order(jobs, self._n_jobs, self._is_stale, self._fresh)

    def _store(self, piece: _Piece) -> None:
        piece.fits.stack = piece.fits.stack._replace(waveforms=None)
        self._spool.append(piece)


def _may_hold_a_ring(fits: Fits) -> np.ndarray:
    """The indices of the images in which the search found something to fit."""
    refused = np.isin(fits.scan.status, [MuonStatus.NOT_CONVERGED, MuonStatus.ZERO_SUPPRESSED])
    fitted = (fits.scan.status == MuonStatus.VALID) | ~np.isnan(fits.evidence)
    return np.flatnonzero(refused | fitted)
