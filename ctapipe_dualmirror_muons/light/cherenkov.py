"""How many photons a muon emits."""

import astropy.units as u
import numpy as np
from scipy.constants import alpha


@u.quantity_input(cherenkov_angle=u.rad, min_wavelength=u.m, max_wavelength=u.m)
def cherenkov_yield(
    cherenkov_angle: u.Quantity, min_wavelength: u.Quantity, max_wavelength: u.Quantity
) -> u.Quantity:
    """Photons per length of track, over all azimuths: the Frank–Tamm formula without dispersion."""
    band = 1 / min_wavelength - 1 / max_wavelength
    return (2 * np.pi * alpha * np.sin(cherenkov_angle) ** 2 * band).to(1 / u.m)
