"""Spots that are no Cherenkov light: stars, flashing pixels, and dips of the electronics.

Each function marks pixels unusable by setting their ``noise`` and ``charge`` to zero.
"""

import numpy as np

from ..compilation import compiled
from .camera import Camera, drop_with_neighbours

#: A pixel this many times its noise below zero is broken.
MAX_UNDERSHOOT = 10
#: A star's light lies within this angle of its brightest pixel.
_STAR_RADIUS = np.deg2rad(0.26)


@compiled
def drop_undershoots(neighbours: np.ndarray, charge: np.ndarray, noise: np.ndarray) -> None:
    """Drop pixels far below zero, with their neighbours, where light can hide the dip."""
    limit = noise.copy()
    for i in range(len(charge)):
        if charge[i] < -MAX_UNDERSHOOT * limit[i]:
            drop_with_neighbours(neighbours, i, noise)
    for i in range(len(charge)):
        charge[i] *= noise[i] > 0


@compiled
def drop_star(camera: Camera, charge: np.ndarray, noise: np.ndarray, lit: np.ndarray) -> int:
    """Mark the brightest spot unusable if nothing near it is as bright, as a ring would be.

    The spot is the pixels above half the peak, within two of a star's radii. The peak must be twice
    the brightest pixel from one to three radii away, and three of its standard deviations more.
    Returns how many lit pixels remain, at the start of ``lit``.
    """
    if len(lit) == 0:
        return 0
    x, y, peak = camera.x, camera.y, lit[0]
    for i in lit:
        peak = i if charge[i] > charge[peak] else peak
    near2 = max(_STAR_RADIUS, 1.5 * camera.pixel_size) ** 2
    # In a saturated spot the brightest pixel need not be the middle one.
    spot_x = spot_y = n_bright = np.float32(0)
    for i in lit:
        if 2 * charge[i] > charge[peak] and _apart2(x[i] - x[peak], y[i] - y[peak]) < 4 * near2:
            spot_x, spot_y, n_bright = spot_x + x[i], spot_y + y[i], n_bright + np.float32(1)
    spot_x, spot_y = spot_x / n_bright, spot_y / n_bright
    around = 3 * noise[peak]
    for i in lit:
        if near2 < _apart2(x[i] - spot_x, y[i] - spot_y) < 9 * near2:
            around = max(around, charge[i])
    if charge[peak] < 2 * around + 3 * np.sqrt(charge[peak]):
        return len(lit)

    for i in range(len(x)):
        if _apart2(x[i] - spot_x, y[i] - spot_y) <= near2:
            charge[i] = noise[i] = 0
    n_left = 0
    for i in lit:
        lit[n_left] = i
        n_left += noise[i] > 0
    return n_left


@compiled
def _apart2(dx: float, dy: float) -> float:
    return dx * dx + dy * dy
