"""Elliptical images that stand for air showers, as a background for the muon selection."""

import math

import numpy as np

# Photoelectrons, uniform in the logarithm; standard deviations in degrees, uniform.
SIZE = (50.0, 3000.0)
LENGTH = (0.1, 0.6)
WIDTH_OVER_LENGTH = (0.2, 0.7)


def shower_photons(field_radius: float, rng: np.random.Generator) -> np.ndarray:
    """(fov_lon, fov_lat) of a Gaussian ellipse's photons, centred within a radius, in radians."""
    size = math.exp(rng.uniform(*np.log(SIZE)))
    length = math.radians(rng.uniform(*LENGTH))
    width = length * rng.uniform(*WIDTH_OVER_LENGTH)
    place, turn = np.exp(2j * np.pi * rng.random(2))
    along, across = rng.standard_normal((2, rng.poisson(size)))
    centre = field_radius * math.sqrt(rng.random()) * place
    photons = centre + turn * (length * along + 1j * width * across)
    return np.column_stack([photons.real, photons.imag])
