"""Cosmic muons, and the light that they emit in the air above a site at 2150 m.

Lengths are in metres, energies in GeV and angles in radians. The track counts as vertical where the
air's density matters.
"""

import math

import numpy as np
from scipy.constants import fine_structure, physical_constants

from .effects import CosmicMuons
from .muon import Muon
from .tracer import sky_direction

MUON_MASS = physical_constants["muon mass energy equivalent in MeV"][0] / 1e3
#: The spectrum is (E + offset)^-index: the muons have lost some GeV on their way down.
SPECTRUM_OFFSET, SPECTRAL_INDEX = 4.0, 2.7

#: In kg/m³, and the height over which it falls by e: the standard atmosphere at the site.
DENSITY, SCALE_HEIGHT = 0.99, 9800.0
#: Cauchy's n - 1 = A (1 + B / λ²), from air of 1.293 kg/m³.
CAUCHY_A, CAUCHY_B = 2.879e-4 * DENSITY / 1.293, 5.67e-15
#: From 366 kg/m².
RADIATION_LENGTH = 366.0 / DENSITY
#: Highland's constant: the scatter per axis is this over the momentum, in a radiation length.
SCATTERING_ENERGY = 0.0136
#: In GeV/m, from 2.5 MeV cm²/g.
ENERGY_LOSS = 2.5e-4 * DENSITY
#: The attenuation lengths at 400 nm: Rayleigh's grows as λ⁴, and a clear night's aerosols' as λ.
RAYLEIGH_LENGTH, AEROSOL_LENGTH, _ATTENUATED_AT = 29_740.0 / DENSITY, 50_000.0, 400e-9

#: The track is followed so much further than a straight one in even air could light the mirror.
_MARGIN, _LONGEST = 1.5, 5000.0
_N_STEPS = 100
_IDEAL = dict.fromkeys(("scattering", "energy_loss", "dispersion", "thinning", "absorption"), False)


def energy_quantile(share: float, lowest: float, highest: float) -> float:
    """The energy below which this share of the muons in the range lies."""
    power = 1 - SPECTRAL_INDEX
    low, high = ((energy + SPECTRUM_OFFSET) ** power for energy in (lowest, highest))
    return (low + share * (high - low)) ** (1 / power) - SPECTRUM_OFFSET


class Air:
    """The air with these effects, or with none, for a band of wavelengths in nm."""

    def __init__(self, effects: CosmicMuons | None, wavelength: tuple[float, float]) -> None:
        self._effects = effects or CosmicMuons.from_dict(_IDEAL)
        # Cherenkov photons are uniform in the wavenumber, 1 / λ.
        self._band = low, high = 1e9 / wavelength[1], 1e9 / wavelength[0]
        self._index = 1 + CAUCHY_A * (1 + CAUCHY_B * (low**2 + low * high + high**2) / 3)

    def cherenkov_angle(self, energy: float) -> float:
        """At the mirror, for the band's mean index of refraction."""
        speed = math.sqrt(1 - (MUON_MASS / energy) ** 2)
        return math.acos(min(1 / (self._index * speed), 1))

    def emit(
        self, muon: Muon, mirror_size: float, efficiency: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The starts and directions, each (n, 3), of the share ``efficiency`` of the photons.

        ``muon`` is the track at the mirror, no point of which is further than ``mirror_size`` from
        its vertex.
        """
        reach = math.hypot(muon.impact_x, muon.impact_y) + mirror_size
        length = _MARGIN * reach / max(math.tan(muon.cherenkov_angle), _MARGIN * reach / _LONGEST)
        height, cosine = self._radiate(muon, length, efficiency, rng)
        shift, slope = self._path(muon, length, height, rng)

        # Complex numbers hold the two components across the track.
        sideways = np.sqrt(1 - cosine**2) * np.exp(2j * np.pi * rng.random(len(height)))
        sideways -= slope * cosine
        downward = -np.sqrt(1 - abs(sideways) ** 2)
        axes = _track_axes(muon)
        starts = np.column_stack([shift.real, shift.imag, height]) @ axes
        directions = np.column_stack([sideways.real, sideways.imag, downward]) @ axes
        return starts + (muon.impact_x, muon.impact_y, 0.0), directions

    def _mass_over_energy(self, muon: Muon) -> float:
        """At the mirror. Zero for a ring that is larger than this air allows."""
        return math.sqrt(max(1 - (self._index * math.cos(muon.cherenkov_angle)) ** -2, 0))

    def _cosine(self, muon: Muon, height: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        """cos θ = 1 / (n β), from its value at the mirror. Above 1 where there is no light."""
        effects, cosine = self._effects, np.full(len(height), math.cos(muon.cherenkov_angle))
        refractivity = np.full(len(height), self._index - 1)
        if effects.dispersion:
            refractivity = CAUCHY_A * (1 + CAUCHY_B * wavenumber**2)
        if effects.thinning:
            refractivity *= np.exp(-height / SCALE_HEIGHT)
        if effects.energy_loss:
            below = self._mass_over_energy(muon)
            above = below / (1 + below * ENERGY_LOSS * height / MUON_MASS)
            cosine *= np.sqrt((1 - below**2) / (1 - above**2))
        return cosine * self._index / (1 + refractivity)

    def _radiate(
        self, muon: Muon, length: float, efficiency: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The heights and cos θ of the photons that the air lets through, after Frank and Tamm."""
        low, high = self._band
        bluest = self._cosine(muon, np.linspace(0, length, _N_STEPS), np.full(_N_STEPS, high))
        most = max(1 - bluest.min() ** 2, 0)
        n = rng.poisson(efficiency * 2 * math.pi * fine_structure * most * (high - low) * length)
        height, wavenumber = rng.uniform(0, length, n), rng.uniform(low, high, n)
        cosine = self._cosine(muon, height, wavenumber)
        chance = 1 - cosine**2
        if self._effects.absorption:
            blueness = wavenumber * _ATTENUATED_AT
            chance *= np.exp(-height * (blueness**4 / RAYLEIGH_LENGTH + blueness / AEROSOL_LENGTH))
        kept = most * rng.random(n) < chance
        return height[kept], cosine[kept]

    def _path(
        self, muon: Muon, length: float, height: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far the muon was from the straight track at these heights, and at what slope."""
        if not self._effects.scattering:
            return np.zeros(len(height), complex), np.zeros(len(height), complex)
        nodes, step = np.linspace(0, length, _N_STEPS + 1, retstep=True)
        per_length = SCATTERING_ENERGY * self._mass_over_energy(muon) / MUON_MASS
        kicks = rng.normal(0, per_length * math.sqrt(step / RADIATION_LENGTH), 2 * _N_STEPS)
        slope = np.append(0, np.cumsum(kicks.view(complex)))
        shift = step * (np.cumsum(slope) - slope / 2)
        return np.interp(height, nodes, shift), np.interp(height, nodes, slope)


def _track_axes(muon: Muon) -> np.ndarray:
    """Rows of unit vectors: two across the track, and one up along it."""
    cos_lon, sin_lon = math.cos(muon.lon), math.sin(muon.lon)
    cos_lat, sin_lat = math.cos(muon.lat), math.sin(muon.lat)
    across = (cos_lon, 0.0, -sin_lon), (-sin_lat * sin_lon, cos_lat, -sin_lat * cos_lon)
    return np.array([*across, sky_direction(muon.lon, muon.lat)])
