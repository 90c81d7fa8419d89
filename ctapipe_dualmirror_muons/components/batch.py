"""Fit an array of images on several cores."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np
from astropy.table import Column, Table
from joblib import effective_n_jobs

from ..fit.pipeline import Frames
from .containers import FIELDS, ROW_TYPE
from .image_fitter import Fits, ImageFitter
from .processor import DualMirrorMuonProcessor

__all__ = ["fit_images"]

_CHUNK = 32
#: Leaving faulty pixels out can bring back rings, which then reveal more of them.
_MAX_PASSES = 4

#: Some images' places in the run, and the images.
Stack = tuple[np.ndarray, Frames]


def fit_images(
    processor: DualMirrorMuonProcessor,
    tel_id: int | np.ndarray,
    images: np.ndarray,
    *,
    noise: np.ndarray | float | None = None,
    broken: np.ndarray | None = None,
    n_jobs: int = -1,
) -> Table:
    """Fit many images, with the very results of the event loop if the camera is sound.

    Pixels that these images show to be faulty are left out of all of them, and named in a warning.

    Parameters
    ----------
    processor : DualMirrorMuonProcessor
        Its settings and cuts apply.
    tel_id : int or numpy.ndarray
        The telescope, or that of each image.
    images : numpy.ndarray
        Charges in p.e., of shape (n_images, n_pixels), such as a ``TableLoader``'s column "image".
    noise, broken : numpy.ndarray, optional
        What an event's monitoring would give: the noise in p.e., and true for pixels to leave out.
        Each broadcasts to ``images``.
    n_jobs : int
        The number of threads. -1 is one for each available core.

    Returns
    -------
    astropy.table.Table
        The columns of the muon table, with a row for each image, in their order.
    """
    images = images.data if isinstance(images, Column) else np.asanyarray(images)
    if images.ndim != 2 or images.dtype.kind not in "iuf":
        raise ValueError(
            f"images has the shape {images.shape} and the type {images.dtype}. "
            "Pass numbers of the shape (n_images, n_pixels)."
        )
    tel_ids = np.broadcast_to(tel_id, len(images))
    noises = None if noise is None else np.broadcast_to(noise, images.shape)
    masks = None if broken is None else np.broadcast_to(np.asarray(broken, bool), images.shape)
    fitters = [processor.image_fitter(one) for one in np.unique(tel_ids).tolist()]
    for fitter in fitters:
        if fitter.model.n_pixels != images.shape[1]:
            raise ValueError(
                f"Telescope {fitter.tel_id} has {fitter.model.n_pixels} pixels, but the images "
                f"have {images.shape[1]}. Pass the images of one telescope type at a time."
            )

    def stacks(fitter: ImageFitter) -> Iterator[Stack]:
        own = np.flatnonzero(tel_ids == fitter.tel_id)
        for indices in np.split(own, range(_CHUNK, len(own), _CHUNK)):
            monitoring = (None if array is None else array[indices] for array in (noises, masks))
            frames = fitter.frames(images[indices], *monitoring)
            assert frames is not None
            yield indices, frames

    values = np.empty(len(images), ROW_TYPE)
    for fitter in fitters:
        _fit_run(fitter, partial(stacks, fitter), values, effective_n_jobs(n_jobs))

    table = Table(values)
    for name, field in FIELDS.items():
        table[name].unit = getattr(field.default, "unit", None)
        table[name].description = field.description
    return table


def _fit_run(
    fitter: ImageFitter, stacks: Callable[[], Iterable[Stack]], rows: np.ndarray, n_threads: int
) -> None:
    """Fill ``rows``, and start again as long as new faulty pixels turn up."""
    watch = fitter.new_watch()
    for passes_left in reversed(range(_MAX_PASSES)):
        faulty = watch.faulty
        for indices, fits in _measure(fitter, stacks(), faulty, n_threads):
            if passes_left:
                watch.observe(fits)
            rows[indices] = fitter.select(fits).rows()
        if np.array_equal(watch.faulty, faulty):
            break
        watch.forget_suspicions()
    fitter.warn_of_faults(watch, from_the_start=True)


def _measure(
    fitter: ImageFitter, stacks: Iterable[Stack], faulty: np.ndarray, n_threads: int
) -> Iterator[tuple[np.ndarray, Fits]]:
    """In order, with a few stacks in work. Threads suffice, as compiled code releases the GIL."""
    waiting: deque[tuple[np.ndarray, Future[Fits]]] = deque()
    with ThreadPoolExecutor(n_threads) as pool:
        for indices, frames in stacks:
            waiting.append((indices, pool.submit(fitter.measure, frames, faulty)))
            if len(waiting) > 2 * n_threads:
                done, future = waiting.popleft()
                yield done, future.result()
        for done, future in waiting:
            yield done, future.result()
