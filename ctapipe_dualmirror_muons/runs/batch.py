"""Fit an array of images on several cores."""

from functools import partial

import numpy as np
from astropy.table import Column, Table

from ..components.processor import DualMirrorMuonProcessor
from ..engine.run_fit import RunFit
from ..engine.stack import Stack, new_events
from ..io.containers import FIELDS, ROW_TYPE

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

    def stack(tel_id: int, indices: np.ndarray) -> Stack:
        monitoring = (None if array is None else array[indices] for array in (noises, masks))
        frames = processor.image_fitter(tel_id).frames(images[indices], *monitoring)
        return Stack(tel_id, new_events(indices), frames)

    loads = []
    for fitter in fitters:
        own = np.flatnonzero(tel_ids == fitter.tel_id)
        parts = np.split(own, range(_CHUNK, len(own), _CHUNK))
        loads += [partial(stack, fitter.tel_id, indices) for indices in parts]

    values = np.empty(len(images), ROW_TYPE)
    with RunFit(fitters, n_jobs) as run:
        run.fit(loads)
        for fitted in run:
            values[fitted.events["row"]] = fitted.rows

    table = Table(values)
    for name, field in FIELDS.items():
        table[name].unit = getattr(field.default, "unit", None)
        table[name].description = field.description
    return table
