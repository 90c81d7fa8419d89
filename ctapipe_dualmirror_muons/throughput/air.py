"""The atmospheric extinction of one night, for the light of muons and of gamma rays.

Lengths are in metres, wavelengths in nm and zenith angles in degrees. Cherenkov light is flat in
photon energy, so that every mean over a spectrum is one over energy.
"""

import math
from typing import NamedTuple

import astropy.units as u
import numpy as np
from ctapipe.instrument import SubarrayDescription
from scipy.interpolate import make_interp_spline

from ..errors import ConfigurationError
from ..light.air import _SCALE_HEIGHT, ATTENUATION_LENGTH, air_gain
from .models import ModelRecord

#: The height for which the fit allows for the air, and that of a site that a file does not name.
DEFAULT_SITE = 2150.0
#: In m above the sea: about the maximum of a gamma ray's shower at 100 GeV.
GAMMA_HEIGHT = 10_000.0
#: The aerosols lie on the ground, so a table holds only for a site near its own. A site's
#: telescopes and the tables that CTAO has for it agree to this.
_SITE_TOLERANCE = 150.0
#: The optical depth is smooth enough to be interpolated over so many nm.
_WIDEST_GAP = 50.0
#: The share of the light for whose wavelengths the table may have to be extrapolated.
_MAX_UNCOVERED = 0.02
_N_ENERGIES = 1000

#: Distances between a muon and its photons on a disc, in diameters, and their weights: the light
#: thins as 1 / distance, which leaves the overlap of two discs that lie so far apart.
_DISTANCES = (np.arange(24) + 0.5) / 24
_WEIGHTS = np.arccos(_DISTANCES) - _DISTANCES * np.sqrt(1 - _DISTANCES**2)
_WEIGHTS /= _WEIGHTS.sum()


class Atmosphere(NamedTuple):
    """Vertical optical depths, as `read_atmosphere` gives them."""

    name: str
    #: Above the sea, rising. The first is the ground.
    heights: np.ndarray
    wavelengths: np.ndarray
    #: [height, wavelength], from the ground up.
    depths: np.ndarray


class Spectrum(NamedTuple):
    """A telescope's efficiency, in any unit, at rising wavelengths. It is zero beyond them."""

    wavelengths: np.ndarray
    efficiency: np.ndarray


def flat_spectrum(record: ModelRecord | None) -> Spectrum:
    """The band to which a model's throughput refers."""
    band = 1e9 * np.array(record["wavelengths_m"]) if record else np.array([300.0, 600.0])
    return Spectrum(band, np.ones(2))


def site_heights(subarray: SubarrayDescription) -> dict[int, float]:
    """By tel_id. Empty for the placeholder of old files, which lies at sea level."""
    location = subarray.reference_location
    if location is None or not (height := float(location.height.to_value(u.m))) > 1:
        return {}
    return {int(i): height + float(z.to_value(u.m)) for i, (_, _, z) in subarray.positions.items()}


class Extinction:
    """The share of the light that the air lets through to one telescope."""

    def __init__(self, atmosphere: Atmosphere, spectrum: Spectrum, site: float | None) -> None:
        self._atmosphere, self._site = atmosphere, site or DEFAULT_SITE
        ground = atmosphere.heights[0]
        if abs(self._site - ground) > _SITE_TOLERANCE:
            source = "" if site else ", which is assumed as the input names no site"
            raise ConfigurationError(
                f"{atmosphere.name} is for a site at a height of {ground:.0f} m, but the telescope "
                f"stands at {self._site:.0f} m{source}. The aerosols near the ground matter most, "
                "so pass a table that was made for this site."
            )
        self._ground = max(self._site, ground)

        edges = np.linspace(1 / spectrum.wavelengths[-1], 1 / spectrum.wavelengths[0], _N_ENERGIES)
        self.wavelengths = 2 / (edges[1:] + edges[:-1])
        self.shares = np.interp(self.wavelengths, *spectrum)
        self.shares /= self.shares.sum()
        self._check_wavelengths()
        depths = [np.interp(self.wavelengths, atmosphere.wavelengths, d) for d in atmosphere.depths]
        self._depth = make_interp_spline(atmosphere.heights, np.array(depths), k=1)

    def for_muons(self, distance: float, zenith: float) -> float:
        """For a ring whose photons come from this mean distance along the axis."""
        distances = _DISTANCES * distance / (_DISTANCES @ _WEIGHTS)
        heights = self._ground + distances * _cosine(zenith)
        return float(_WEIGHTS @ self.transmission(heights, zenith) @ self.shares)

    def transmission(self, heights: np.ndarray | float, zenith: float) -> np.ndarray:
        """For light that starts at these heights above the sea, at each of ``wavelengths``."""
        highest, top = np.max(heights), self._atmosphere.heights[-1]
        if not self._ground < highest <= top:
            raise ConfigurationError(
                f"Light from a height of {highest / 1000:.3g} km is needed, but the air of "
                f"{self._atmosphere.name} lies between {self._ground / 1000:.3g} and "
                f"{top / 1000:.3g} km. Check gamma_height, or pass a table that reaches higher."
            )
        return np.exp((self._depth(self._ground) - self._depth(heights)) / _cosine(zenith))

    def correction(self, distance: float, radius: float, zenith: float) -> float:
        """The light that the fit expects of a ring of this radius (deg), over that of this night.

        The fit takes a clear night, and a vertical muon at `DEFAULT_SITE`: see `light.air`.
        """
        angle = math.radians(radius)
        extinction = math.exp(-distance / ATTENUATION_LENGTH) / self.for_muons(distance, zenith)
        # At a higher site, a ring of this radius comes from a faster muon.
        faster = angle * math.exp((self._site - DEFAULT_SITE) / (2 * _SCALE_HEIGHT))
        return extinction * air_gain(distance, angle) / air_gain(distance, faster, _cosine(zenith))

    def _check_wavelengths(self) -> None:
        known = np.r_[-np.inf, self._atmosphere.wavelengths, np.inf]
        above = np.searchsorted(known, self.wavelengths)
        uncovered = known[above] - known[above - 1] > _WIDEST_GAP
        if self.shares[uncovered].sum() > _MAX_UNCOVERED:
            lacking = self.wavelengths[uncovered & (self.shares > 0)]
            raise ConfigurationError(
                f"{self._atmosphere.name} has a gap in wavelength: it lacks optical depths between "
                f"{lacking.min():.0f} and {lacking.max():.0f} nm, where the telescope sees "
                f"{self.shares[uncovered].sum():.0%} of its light. Pass a complete table."
            )


def _cosine(zenith: float) -> float:
    """A telescope without a known pointing is taken to look at the zenith."""
    return math.cos(math.radians(np.nan_to_num(zenith)))
