"""Images that stand for air showers, as a background for the muon selection."""

import math

import numpy as np

# Photoelectrons, uniform in the logarithm; standard deviations in degrees, uniform.
SIZE = (50.0, 3000.0)
LENGTH = (0.1, 0.6)
WIDTH_OVER_LENGTH = (0.2, 0.7)

#: A clumpy shower has more than s p.e. with the chance (s / faintest)^-index, as cosmic rays do.
FAINTEST, SIZE_INDEX, BRIGHTEST = 30.0, 1.6, 30_000.0
#: The efficiency at which these sizes hold.
NOMINAL_EFFICIENCY = 0.2
MEAN_EXTRA_CLUMPS = 3.0
# Standard deviations in degrees, uniform: of the clumps along their path, and of each clump.
PATH_LENGTH = (0.15, 0.9)
CLUMP_WIDTH = (0.03, 0.18)
#: The standard deviation of the path's curvature, in 1/deg. One in four bends as much as a ring.
CURVATURE = 0.7
#: The clumps' scatter about the path, as a share of its length, uniform.
STRAGGLE = (0.0, 0.4)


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


def clumpy_photons(field_radius: float, efficiency: float, rng: np.random.Generator) -> np.ndarray:
    """As `shower_photons`, for a mostly faint shower of unequal clumps along a bent path."""
    size = min(FAINTEST * (1 + rng.pareto(SIZE_INDEX)), BRIGHTEST) * efficiency / NOMINAL_EFFICIENCY
    n_clumps = 1 + rng.poisson(MEAN_EXTRA_CLUMPS)
    length = rng.uniform(*PATH_LENGTH)
    along, across = length * rng.standard_normal((2, n_clumps))
    half_turn = rng.normal(0, CURVATURE) * along / 2
    clumps = along * np.sinc(half_turn / np.pi) * np.exp(1j * half_turn)
    clumps += 1j * across * rng.uniform(*STRAGGLE)

    shares = rng.standard_exponential(n_clumps)
    clump = np.repeat(np.arange(n_clumps), rng.poisson(size * shares / shares.sum()))
    blur = rng.standard_normal(2 * len(clump)).view(complex)
    photons = clumps[clump] + rng.uniform(*CLUMP_WIDTH, n_clumps)[clump] * blur
    place, turn = np.exp(2j * np.pi * rng.random(2))
    photons = field_radius * math.sqrt(rng.random()) * place + turn * math.radians(1) * photons
    return photons.view(float).reshape(-1, 2)
