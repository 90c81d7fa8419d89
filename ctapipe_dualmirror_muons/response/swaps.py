"""Find modules whose cables, or whose places in the camera's geometry, are swapped.

Each module's charge is regressed on the length of ring that crosses each module's place. A module
that is where the geometry has it follows its own place.
"""

from functools import partial

import numpy as np

from ..engine.faulty_pixels import shown_modules
from ..fit.camera import Camera
from .store import Batch, RingStore


def find_swaps(store: RingStore, module: np.ndarray) -> dict[int, int]:
    """For each module that records the light of another's place, that other module."""
    moments = sum(store.map(partial(_moments, store.fitter.model.camera, module)), np.zeros(()))
    n_modules = module.max() + 1
    places, charges = slice(n_modules + 1), slice(n_modules + 1, None)
    # The ridge of one lit pixel keeps the places that no ring has crossed at zero.
    inverse = np.linalg.inv(moments[places, places] + np.eye(n_modules + 1))
    slopes = inverse @ moments[places, charges]
    squares = np.diag(moments[charges, charges] - moments[charges, places] @ slopes)
    variance = (squares + 1) / max(moments[n_modules, n_modules] - n_modules, 1)
    errors = np.sqrt(np.outer(np.diag(inverse), variance))
    return shown_modules(slopes[:n_modules], errors[:n_modules])


def _moments(camera: Camera, module: np.ndarray, batch: Batch) -> np.ndarray:
    """The sums of products of the modules' lit pixels, of a constant, and of their charges."""
    x, y, radius, width = batch.starts.T[..., None]
    is_lit = abs(np.hypot(camera.x - x, camera.y - y) - radius) < width + camera.pixel_size / 2
    images, _, broken = batch.stack.frames
    charges = np.where(broken, 0, images)
    charges -= np.median(charges, axis=1, keepdims=True) * ~broken
    lit, summed = ([np.bincount(module, row) for row in rows] for rows in (is_lit, charges))
    columns = np.column_stack([lit, np.ones(len(lit)), summed])
    return columns.T @ columns
