"""Cameras from their module layouts, and the pixel that a photon falls into."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from ..compilation import compiled
from ..optics.geometry import TelescopeGeometry

#: More pixels than can overlap a cell of the lookup grid.
_CANDIDATES = 6


@dataclass(frozen=True)
class Layout:
    """The modules nearest to the axis on a regular grid. Lengths are in metres.

    A square module has 8 x 8 pixels, and a hexagonal one has 7.
    """

    name: str
    hexagonal: bool
    n_modules: int
    #: From flat to flat.
    pixel_width: float
    pixel_pitch: float
    #: Of the telescope that the camera was made for.
    focal_length: float
    #: The default limit of the muons' inclination, in degrees.
    max_inclination: float
    module_pitch: float = 0.0

    @property
    def block_size(self) -> int:
        """So many consecutive pixels fail together: a hexagonal module, or a quarter square one."""
        return 7 if self.hexagonal else 16

    @property
    def module_size(self) -> int:
        """So many consecutive pixels make a module."""
        return 7 if self.hexagonal else 64

    @property
    def n_pixels(self) -> int:
        return self.n_modules * self.module_size

    def patches(self) -> np.ndarray:
        """Each pixel's trigger patch: its square of 2 x 2, or its hexagonal module."""
        block, place = np.divmod(np.arange(self.n_pixels), self.block_size)
        if self.hexagonal:
            return block
        column, row = np.divmod(place, 4)
        return 4 * block + 2 * (column // 2) + row // 2

    @property
    def pixel_area(self) -> float:
        return self.pixel_width**2 * (math.sqrt(3) / 2 if self.hexagonal else 1)

    def centres(self) -> np.ndarray:
        """The pixels' (x, y) in ctapipe's ``CameraFrame``."""
        if self.hexagonal:
            sixth = np.exp(1j * np.pi / 3)
            steps = np.arange(-20, 21)
            grid = (steps[:, None] + sixth * steps).ravel() * (2 + sixth) * self.pixel_pitch
            module = np.append(0, sixth ** np.arange(6))
        else:
            grid = _square_grid(20 + self.n_modules % 2) * self.module_pitch
            module = (4 * _square_grid(2)[:, None] + _square_grid(4)).ravel()
        nearest = np.sort(np.argsort(abs(grid))[: self.n_modules])
        pixels = (grid[nearest, None] + self.pixel_pitch * module).ravel()
        return np.column_stack([pixels.real, pixels.imag]).round(9)


def _square_grid(n: int) -> np.ndarray:
    steps = np.arange(n) - (n - 1) / 2
    return (steps[:, None] + 1j * steps).ravel()


# The sizes are those of ctapipe's camera descriptions of the same names.
LAYOUTS = {
    layout.name: layout
    for layout in (
        Layout("CHEC", False, 32, 0.0062, 0.0064, 2.15, 3.6, module_pitch=0.0536),
        Layout("SCTCam", False, 177, 0.006686, 0.006686, 5.59, 3.0, module_pitch=0.054),
        Layout("LSTCam", True, 265, 0.049, 0.05, 28.0, 1.0),
    )
}


def default_layout(geometry: TelescopeGeometry) -> Layout:
    """The camera that was made for the most similar focal length."""
    return min(
        LAYOUTS.values(), key=lambda item: abs(math.log(item.focal_length / geometry.focal_length))
    )


class Camera:
    """A layout's pixels, with a grid that lists those near each point."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.centres = layout.centres()
        self.radius = float(np.hypot(*self.centres.T).max() + layout.pixel_width)
        self._cell = layout.pixel_width / 2
        steps = np.arange(self._cell / 2 - self.radius, self.radius + self._cell, self._cell)
        cells = np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1)
        self._candidates = KDTree(self.centres).query(cells, k=_CANDIDATES)[1].astype(np.int32)

    def count(self, positions: np.ndarray) -> np.ndarray:
        """The photons in each pixel, for (n, 2) positions along (+fov_lon, +fov_lat) in metres."""
        layout = self.layout
        return _count(
            positions,
            self.centres,
            self._candidates,
            self.radius,
            self._cell,
            layout.pixel_width / 2,
            layout.hexagonal,
        )


@cache
def camera_for(layout: Layout) -> Camera:
    return Camera(layout)


@compiled
def _count(
    positions: np.ndarray,
    centres: np.ndarray,
    candidates: np.ndarray,
    radius: float,
    cell: float,
    half_width: float,
    hexagonal: bool,
) -> np.ndarray:
    counts = np.zeros(len(centres), dtype=np.int32)
    for photon in range(len(positions)):
        # CameraFrame's x points to +fov_lat, and its y to +fov_lon.
        x, y = positions[photon, 1], positions[photon, 0]
        if not (abs(x) < radius and abs(y) < radius):
            continue
        row, column = int((x + radius) / cell), int((y + radius) / cell)
        for k in range(candidates.shape[2]):
            pixel = candidates[row, column, k]
            dx, dy = abs(x - centres[pixel, 0]), abs(y - centres[pixel, 1])
            across = (dx + math.sqrt(3) * dy) / 2 if hexagonal else dy
            if max(dx, across) <= half_width:
                counts[pixel] += 1
                break
    return counts
