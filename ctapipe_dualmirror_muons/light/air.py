"""How real air changes a ring's light for its radius. Lengths are in metres, angles in radians.

The track lengths hold for a straight muon in even air. To first order in the mean height z of
emission, and with x = θ∞² / θ² − 1, or (m / p θ)², a real ring has more light by these shares:

=================  =====================  ========================================================
Thinning air       z (1 + x) / 2H         The light from above has a smaller angle. That shrinks
                                          the ring, but not the number of photons on the mirror.
Scattering         5/3 z x (Eₛ / m)² / X₀  More light walks onto the mirror than off it (2/3), and
                                          what walks on comes at a smaller angle (1).
Energy loss        −z x (dE/dz) / E       The muon was faster above.
Absorption         −z / Λ
=================  =====================  ========================================================

Λ is close to 2H in clear air, so that only the terms in x remain. Dispersion is of second order.
"""

import math

from scipy.constants import physical_constants

#: The Cherenkov angle θ∞ of the fastest muons at 2150 m, where both of CTAO's sites lie.
LARGEST_ANGLE = math.radians(1.21)
#: Λ, of Rayleigh scattering and a clear night's aerosols, for Cherenkov light of 300 to 600 nm.
ATTENUATION_LENGTH = 16_000.0

_SCALE_HEIGHT = 9800.0
_RADIATION_LENGTH = 370.0
#: In MeV: the muon's, Highland's constant Eₛ, and what the muon loses in a metre.
_MASS = physical_constants["muon mass energy equivalent in MeV"][0]
_SCATTERING_ENERGY, _ENERGY_LOSS = 13.6, 0.25
#: The first order fails near the Cherenkov threshold, so smaller rings count as this.
_SMALLEST_ANGLE = math.radians(0.7)


def emission_height(mirror_radius: float, angle: float) -> float:
    """The mean height of the photons that reach a disc, for muons that fall evenly on it.

    The light thins as 1 / distance from the impact, and two points of a disc have the harmonic mean
    distance 3πR / 16.
    """
    return 3 * math.pi / 16 * mirror_radius / max(angle, _SMALLEST_ANGLE)


def air_gain(height: float, angle: float) -> float:
    """The light of a real ring of this radius, over that of a straight muon in even air."""
    angle = min(max(angle, _SMALLEST_ANGLE), LARGEST_ANGLE)
    slowness = (LARGEST_ANGLE / angle) ** 2 - 1
    thinning = 1 / (2 * _SCALE_HEIGHT)
    scattering = 5 / 3 * (_SCATTERING_ENERGY / _MASS) ** 2 / _RADIATION_LENGTH
    energy_loss = _ENERGY_LOSS * angle * math.sqrt(slowness) / _MASS
    return 1 + height * slowness * (thinning + scattering - energy_loss)
