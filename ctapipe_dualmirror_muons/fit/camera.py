"""A camera's pixels as plain arrays, in radians on the sky."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.spatial import KDTree

from ..compilation import compiled

_CELLS_PER_PIXEL = 5


class Camera(NamedTuple):
    #: [pixel]: fov_lon and fov_lat in radians, and the solid angle.
    x: np.ndarray
    y: np.ndarray
    area: np.ndarray
    #: The typical pixel's size, as the root of its area.
    pixel_size: float
    square: bool
    #: The unit vector that a flat of the pixels faces.
    facing: complex
    #: [pixel, 8]: the indices of its neighbours, padded with -1.
    neighbours: np.ndarray
    #: A raster, centred on the axis, of the camera's outline with its gaps closed.
    outline: np.ndarray


def make_camera(position: np.ndarray, area: np.ndarray, square: bool, facing: float) -> Camera:
    """``position`` is fov_lon + i fov_lat, and ``facing`` an azimuth from fov_lon."""
    size = float(np.sqrt(np.median(area)))
    points = np.column_stack([position.real, position.imag])
    distance, index = KDTree(points).query(points, k=9)
    pitch = np.median(distance[:, 1])
    neighbours = np.where(distance < 1.65 * pitch, index, -1)[:, 1:].astype(np.int32)

    cell = size / _CELLS_PER_PIXEL
    margin = 3 * max(_CELLS_PER_PIXEL, round(pitch / cell))
    half = int(np.abs(points).max() / cell) + margin
    centres = np.zeros((2 * half + 1,) * 2, dtype=bool)
    centres[tuple(np.rint(points / cell).astype(int).T + half)] = True
    # Growing and shrinking again fills the gaps between pixels and modules.
    outline = minimum_filter(maximum_filter(centres, margin + _CELLS_PER_PIXEL), margin + 1)

    x, y, area = (np.ascontiguousarray(a, dtype=np.float32) for a in (*points.T, area))
    return Camera(x, y, area, size, bool(square), complex(np.exp(1j * facing)), neighbours, outline)


@compiled
def containment(camera: Camera, centre: complex, radius: float) -> float:
    """The share of a circle that lies inside the camera's outline."""
    n_points, inside = 180, 0
    half = len(camera.outline) // 2
    scale = _CELLS_PER_PIXEL / camera.pixel_size
    turn, offset = np.exp(2j * np.pi / n_points), radius + 0j
    for _ in range(n_points):
        offset *= turn
        point = (centre + offset) * scale
        if abs(point.real) < half and abs(point.imag) < half:
            inside += camera.outline[int(point.real + half + 0.5), int(point.imag + half + 0.5)]
    return inside / n_points


@compiled
def drop_with_neighbours(neighbours: np.ndarray, pixel: int, values: np.ndarray) -> None:
    """Set a pixel's value and its neighbours' to zero."""
    values[pixel] = 0
    for m in range(neighbours.shape[1]):
        if neighbours[pixel, m] >= 0:
            values[neighbours[pixel, m]] = 0
