"""Fit an array of images on several cores."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from astropy.table import Column, Table
from joblib import effective_n_jobs

from .containers import FIELDS, ROW_TYPE
from .image_fitter import Fits
from .processor import DualMirrorMuonProcessor

__all__ = ["fit_images"]

_CHUNK = 32


def fit_images(
    processor: DualMirrorMuonProcessor,
    tel_id: int | np.ndarray,
    images: np.ndarray,
    *,
    noise: np.ndarray | float | None = None,
    broken: np.ndarray | None = None,
    n_jobs: int = -1,
) -> Table:
    """Fit many images, with the very results of the event loop.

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
    chunks = []
    for one in np.unique(tel_ids).tolist():
        if (n_pixels := processor.image_fitter(one).model.n_pixels) != images.shape[1]:
            raise ValueError(
                f"Telescope {one} has {n_pixels} pixels, but the images have {images.shape[1]}. "
                "Pass the images of one telescope type at a time."
            )
        own = np.flatnonzero(tel_ids == one)
        chunks += [(one, own[first : first + _CHUNK]) for first in range(0, len(own), _CHUNK)]
    noises = None if noise is None else np.broadcast_to(noise, images.shape)
    masks = None if broken is None else np.broadcast_to(np.asarray(broken, bool), images.shape)

    def measure(chunk: tuple[int, np.ndarray]) -> Fits:
        fitter, indices = processor.image_fitter(chunk[0]), chunk[1]
        monitoring = (None if array is None else array[indices] for array in (noises, masks))
        frames = fitter.frames(images[indices], *monitoring)
        assert frames is not None
        return fitter.measure(frames)

    values = np.empty(len(images), ROW_TYPE)
    # Threads suffice, as the compiled fit releases the GIL.
    with ThreadPoolExecutor(effective_n_jobs(n_jobs)) as pool:
        for (one, indices), fits in zip(chunks, pool.map(measure, chunks), strict=True):
            values[indices] = processor.image_fitter(one).select(fits).rows()

    table = Table(values)
    for name, field in FIELDS.items():
        table[name].unit = getattr(field.default, "unit", None)
        table[name].description = field.description
    return table
