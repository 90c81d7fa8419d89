"""Group a camera's pixels into modules, of which ctapipe's geometries say nothing."""

import numpy as np

from ..fit.camera import Camera

#: Pixels along the side of a square module.
_SIDE = 8
#: The modules of LSTCam and NectarCam, of FlashCam and DigiCam, and FACT's patches.
_RUN_LENGTHS = (7, 12, 9)


def find_modules(camera: Camera) -> np.ndarray:
    """Each pixel's module. Modules are numbered from 0, in the order of their first pixels.

    They are blocks of 8 x 8 square pixels, or else compact runs of consecutive pixels. A camera
    with neither is cut into tiles of about 64 pixels.
    """
    points = (camera.x + 1j * camera.y) * np.conj(camera.facing) / camera.pixel_size
    labels = _square_blocks(points) if camera.square else None
    if labels is None:
        labels = _compact_runs(points)
    if labels is None:
        labels = np.round(points / _SIDE)
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _square_blocks(points: np.ndarray) -> np.ndarray | None:
    labels = _line_numbers(points.real) // _SIDE + 1j * (_line_numbers(points.imag) // _SIDE)
    return labels if np.all(np.unique(labels, return_counts=True)[1] == _SIDE**2) else None


def _line_numbers(places: np.ndarray) -> np.ndarray:
    """Each pixel's row or column, whatever the gaps between them. ``places`` are in pixels."""
    order, numbers = np.argsort(places), np.empty(len(places), int)
    numbers[order] = np.cumsum(np.diff(places[order], prepend=places.min()) > 0.5)
    return numbers


def _compact_runs(points: np.ndarray) -> np.ndarray | None:
    for length in _RUN_LENGTHS:
        if len(points) % length == 0:
            runs = points.reshape(-1, length)
            # A disc of that many pixels has 0.56 of this radius.
            if abs(runs - runs.mean(axis=1, keepdims=True)).max() < 0.75 * np.sqrt(length):
                return np.arange(len(points)) // length
    return None
