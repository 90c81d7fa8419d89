"""Given photons on a mirror whose facets differ, and the blur of their image."""

import math

import numpy as np

from ..compilation import compiled
from .shapes import Vector, advance, in_any_polygon, intersect
from .tracer import Scene, is_detected, trace

#: The PSF's tail is a Gaussian so many times as wide as its core.
TAIL_WIDTH = 5.0


@compiled
def _facet_at(facets: np.ndarray, n_sectors: int, point: Vector) -> int:
    """The facet at a point of the primary, or its sector if there are none."""
    x, y, _ = point
    for facet in range(len(facets)):
        if in_any_polygon(facets[facet : facet + 1], x, y):
            return facet
    return math.floor(math.atan2(y, x) / (2 * math.pi) * n_sectors) % n_sectors


@compiled
def trace_photons(
    scene: Scene,
    facets: np.ndarray,
    starts: np.ndarray,
    directions: np.ndarray,
    reflectivity: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The (n, 2) positions on the focal surface. Each facet keeps its share ``reflectivity``."""
    positions = np.empty((len(starts), 2))
    count = 0
    for i in range(len(starts)):
        start = (starts[i, 0], starts[i, 1], starts[i, 2])
        direction = (directions[i, 0], directions[i, 1], directions[i, 2])
        x, y, incidence = trace(scene, facets, start, direction)
        if math.isnan(x) or not is_detected(scene, direction, incidence, rng):
            continue
        distance, _ = intersect(scene.primary, start, direction)
        facet = _facet_at(facets, len(reflectivity), advance(start, direction, distance))
        if rng.random() < reflectivity[facet]:
            positions[count, 0], positions[count, 1] = x, y
            count += 1
    return positions[:count]


def blurred(
    positions: np.ndarray, sigma: float, tail: float, rng: np.random.Generator
) -> np.ndarray:
    """Positions after a Gaussian PSF that has the share ``tail`` of the light in a wider one."""
    shifts = rng.normal(0, sigma, positions.shape)
    if tail:
        shifts[rng.random(len(shifts)) < tail] *= TAIL_WIDTH
    return positions + shifts
