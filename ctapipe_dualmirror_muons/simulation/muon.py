"""The Cherenkov photons of one muon."""

import math
from typing import NamedTuple

import numpy as np
from scipy.constants import fine_structure

from ..compilation import compiled
from .shapes import advance, normalised
from .tracer import Scene, is_detected, sky_direction, trace


class Muon(NamedTuple):
    """A track, in radians and metres. The impact lies in the plane of the primary's vertex."""

    lon: float
    lat: float
    cherenkov_angle: float
    impact_x: float
    impact_y: float


def photons_per_metre(
    cherenkov_angle: float, min_wavelength: float, max_wavelength: float
) -> float:
    """The Frank-Tamm yield without dispersion, for radians and metres."""
    band = 1 / min_wavelength - 1 / max_wavelength
    return 2 * math.pi * fine_structure * math.sin(cherenkov_angle) ** 2 * band


@compiled
def trace_muon(
    scene: Scene, facets: np.ndarray, muon: Muon, density: float, rng: np.random.Generator
) -> np.ndarray:
    """The (n, 2) positions on the focal surface, for ``density`` photons a metre of track."""
    up = sky_direction(muon.lon, muon.lat)
    first = normalised((up[2], 0.0, -up[0]))
    second = (up[1] * first[2], up[2] * first[0] - up[0] * first[2], -up[1] * first[0])
    sine, cosine = math.sin(muon.cherenkov_angle), math.cos(muon.cherenkov_angle)
    forward = (-cosine * up[0], -cosine * up[1], -cosine * up[2])
    impact = (muon.impact_x, muon.impact_y, 0.0)

    # No point of the mirror is further than this from the impact, along the track or across it.
    reach = math.hypot(math.hypot(impact[0], impact[1]) + scene.primary.rim, scene.depth)
    length = reach * (1 + cosine / sine)

    positions = np.empty((rng.poisson(density * length), 2))
    count = 0
    for _ in range(len(positions)):
        start = advance(impact, up, length * rng.random())
        azimuth = 2 * math.pi * rng.random()
        direction = advance(forward, first, sine * math.cos(azimuth))
        direction = advance(direction, second, sine * math.sin(azimuth))
        x, y, incidence = trace(scene, facets, start, direction)
        if not math.isnan(x) and is_detected(scene, direction, incidence, rng):
            positions[count, 0], positions[count, 1] = x, y
            count += 1
    return positions[:count]
