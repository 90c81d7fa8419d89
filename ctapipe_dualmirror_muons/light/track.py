"""The imaged length of a muon's track, by any of the light models."""

from collections.abc import Callable
from functools import partial

import astropy.units as u
import numpy as np

from ..errors import ConfigurationError, suggest
from ..optics.geometry import TelescopeGeometry
from . import exact, vacanti
from .published import flowchart
from .rays import fan_from_paper
from .secondary_gaps import mean_transmission
from .symbols import equation

__all__ = ["track_length"]

_ONLY_EXACT = {"struts": " and give a 'transmission' in their place", "incidence_response": ""}


def check_light_model(geometry: TelescopeGeometry, model: str) -> None:
    """Raise a `ConfigurationError` if the model would leave a part of the geometry out."""
    for part, cure in _ONLY_EXACT.items():
        if getattr(geometry, part) and model != "exact":
            raise ConfigurationError(
                f"The light model '{model}' cannot model the {part} of geometry '{geometry.name}'. "
                f"Use the model 'exact', or set '{part}: null'{cure}."
            )


def _with_losses(
    model: str, length: Callable[..., np.ndarray], geometry: TelescopeGeometry, *muon: np.ndarray
) -> np.ndarray:
    """A model's length, times the share of the light that is known by the field angle alone."""
    check_light_model(geometry, model)
    slope = fan_from_paper(geometry.primary, *muon).photon
    return length(geometry, *muon) * mean_transmission(geometry, slope)


#: Each takes a geometry and (ρ, φ₀, ν, ψ, θ_c, φ) as arrays of one shape, in metres and radians.
MODELS: dict[str, Callable[..., np.ndarray]] = {
    "exact": partial(_with_losses, "exact", exact.imaged_length),
    "published": partial(_with_losses, "published", flowchart.imaged_length),
    "vacanti": partial(_with_losses, "vacanti", vacanti.imaged_length),
}


@equation
def track_length(
    geometry: TelescopeGeometry,
    impact: u.Quantity,
    phi0: u.Quantity,
    inclination: u.Quantity,
    psi: u.Quantity,
    cherenkov_angle: u.Quantity,
    phi: u.Quantity,
    model: str = "exact",
) -> u.Quantity:
    """The length of a muon's track whose light at one azimuth reaches the camera.

    The arguments follow the paper, and broadcast against each other. Azimuths count from +fov_lon
    towards +fov_lat.

    Parameters
    ----------
    model : {"exact", "published", "vacanti"}
        Interval geometry, the paper's equations as printed, or a flat mirror with a hole.
        Only the first takes a geometry with struts.

    Returns
    -------
    astropy.units.Quantity[length]
        In metres, times the geometry's transmission, and without its ``incidence_response``.
        NaN where an argument is not finite.
    """
    if model.lower() not in MODELS:
        raise ConfigurationError(f"Unknown light model '{model}'. {suggest(model, MODELS)}")
    angles = (angle.to_value(u.rad) for angle in (phi0, inclination, psi, cherenkov_angle, phi))
    values = np.array(np.broadcast_arrays(impact.to_value(u.m), *angles), dtype=float)
    if np.any(values[4] <= 0):
        raise ValueError("cherenkov_angle must be above zero.")
    finite = np.isfinite(values).all(axis=0)
    length = np.full(finite.shape, np.nan)
    length[finite] = MODELS[model.lower()](geometry, *values[:, finite])
    return length * u.m
