"""How real air changes a ring's light for its radius. Lengths are in metres, angles in radians.

The track lengths hold for a straight muon in even air. To first order in the heights of emission,
and with x = θ∞² / θ² − 1, or (m / p θ)², a real ring has more light by these shares:

=================  =====================  ========================================================
Thinning air       z̄ (1 + x) / 2H         The light from above has a smaller angle. That shrinks
                                          the ring, but not the number of photons on the mirror.
Energy loss        −z̄ x (dE/dz) / E       The muon was faster above, which widens the ring.
Extinction         −z / Λ
=================  =====================  ========================================================

z is the mean height of the ring's photons. A circle's radius is a mean over its azimuths, bright or
faint, so it goes by their mean height z̄, which is lower.

Multiple scattering adds light only against the track at the ground. The fit finds the direction and
the impact of the track that radiated, and so sees none of that. Dispersion is of second order.
"""

import math

from scipy.constants import physical_constants

#: The Cherenkov angle θ∞ of the fastest muons at 2150 m, where both of CTAO's sites lie.
LARGEST_ANGLE = math.radians(1.21)
#: Λ, of Rayleigh scattering and a clear night's aerosols, for Cherenkov light of 300 to 600 nm.
ATTENUATION_LENGTH = 16_000.0

_SCALE_HEIGHT = 9800.0
#: In MeV: the muon's, and what it loses in a metre.
_MASS = physical_constants["muon mass energy equivalent in MeV"][0]
_ENERGY_LOSS = 0.25
#: The first order fails near the Cherenkov threshold, so smaller rings count as this.
_SMALLEST_ANGLE = math.radians(0.7)
#: z̄ / z. The way from a point of a disc to its rim has the mean length 8R / 3π, and half of it
#: stands for z̄ as 3πR / 16 does for z.
_AZIMUTHAL_SHARE = (4 / (3 * math.pi)) / (3 * math.pi / 16)


def emission_height(mirror_radius: float, angle: float) -> float:
    """z: the mean height of the photons that reach a disc, for muons that fall evenly on it.

    The light thins as 1 / distance from the impact, and two points of a disc have the harmonic mean
    distance 3πR / 16.
    """
    return 3 * math.pi / 16 * mirror_radius / max(angle, _SMALLEST_ANGLE)


def air_gain(height: float, angle: float, cos_zenith: float = 1.0) -> float:
    """The light of a real ring of this radius, over that of a straight muon in even air.

    It holds for a clear night. ``height`` is the `emission_height`, along the track.
    """
    angle = min(max(angle, _SMALLEST_ANGLE), LARGEST_ANGLE)
    slowness = (LARGEST_ANGLE / angle) ** 2 - 1
    thinning = cos_zenith * (1 + slowness) / (2 * _SCALE_HEIGHT)
    energy_loss = slowness * _ENERGY_LOSS * angle * math.sqrt(slowness) / _MASS
    return 1 + height * (_AZIMUTHAL_SHARE * (thinning - energy_loss) - 1 / ATTENUATION_LENGTH)
