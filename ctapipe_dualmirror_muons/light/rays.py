"""The muon and its photons as straight lines, and the paper's angles that describe them.

A line is its point in the plane z = 0 and its slope, the step in (x, y) for each metre towards the
sky. Both are complex numbers, x + iy, in metres.
"""

from typing import NamedTuple

import numpy as np

from ..optics.parts import Primary


class Fan(NamedTuple):
    """The parallel photons that a muon emits at one azimuth."""

    #: Where the muon crosses z = 0.
    origin: np.ndarray
    muon: np.ndarray
    photon: np.ndarray
    #: The height at which the track ends, on the primary's surface.
    floor: np.ndarray

    @property
    def drift(self) -> np.ndarray:
        """How far a photon's point in z = 0 moves for each metre of emission height."""
        return self.muon - self.photon


def fan_from_paper(
    primary: Primary,
    impact: np.ndarray,
    phi0: np.ndarray,
    inclination: np.ndarray,
    psi: np.ndarray,
    cherenkov_angle: np.ndarray,
    phi: np.ndarray,
) -> Fan:
    """The lines of ``eq:M``, ``eq:Imu`` and the unexpanded ``eq:Gamma``, in metres and radians."""
    sin, cos = np.sin(inclination), np.cos(inclination)
    cone = np.tan(cherenkov_angle) * np.exp(1j * (phi - psi))
    heading = np.exp(1j * psi)
    muon = -heading * sin / cos
    photon = -heading * (sin + cos * cone.real + 1j * cone.imag) / (cos - sin * cone.real)
    floor = primary.height(np.abs(impact))
    return Fan(-impact * np.exp(1j * phi0) - floor * muon, muon, photon, floor)


def starlight(primary: Primary, slope: np.ndarray) -> tuple[Fan, float]:
    """Parallel chords across the mirror, one for each slope, and their area per metre of height.

    Each is the fan of a source that passes far above the telescope.
    """
    reach = 1.5 * primary.radius
    # Not parallel to the facets' gaps, which evenly spaced chords would hit or miss all at once.
    along = np.exp(0.3j)
    spacing = 2 * reach / len(slope)
    offsets = spacing * (np.arange(len(slope)) + 0.5) - reach
    drift = 1e-4
    fan = Fan(along * (1j * offsets - 2 * reach), slope + drift * along, slope, 0 * offsets)
    return fan, drift * spacing


def paper_angles(
    impact: np.ndarray, centre: complex, azimuth: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float, np.ndarray]:
    """The paper's (ρ, φ₀, ν, ψ, φ) for ctapipe's impact, ring centre and azimuth on the ring.

    ``impact`` and ``centre`` are fov_lon + i fov_lat. ctapipe's directions are those of arrival and
    the paper's those of travel, and the paper's impact lies at φ₀ + π: each is half a turn away.
    """
    psi = float(np.angle(-centre))
    return np.abs(impact), np.angle(-impact), abs(centre), psi, azimuth + np.pi
