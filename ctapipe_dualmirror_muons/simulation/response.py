"""How one telescope's facets and pixels differ from each other."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..optics.facets import N_SECTORS
from ..optics.geometry import TelescopeGeometry
from .cameras import Layout
from .effects import Fault, Spread

__all__ = ["Response"]


@dataclass(frozen=True)
class Response:
    """The truth about a telescope. Before any fault, the factors average 1 and the delays 0."""

    #: The factor on each facet's light, in the order of ``geometry.primary.polygons()``.
    facets: np.ndarray
    #: The factor on each pixel's light, with its module's.
    pixels: np.ndarray
    #: In ns. Positive is late.
    delays: np.ndarray
    #: The mean and the standard deviation of each pixel's false charge, in p.e.
    offsets: np.ndarray
    noise: np.ndarray

    @cached_property
    def has_even_mirror(self) -> bool:
        return bool(np.all(self.facets == 1))

    @cached_property
    def headroom(self) -> float:
        """So much more light must be simulated, for the best pixel to get its share."""
        return max(float(self.pixels.max()), 1.0)

    def detected(self, photons: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The p.e. in each pixel, from photons that were simulated with the `headroom`."""
        if np.all(self.pixels == 1):
            return photons
        return rng.binomial(photons, self.pixels / self.headroom).astype(photons.dtype)


def _n_facets(geometry: TelescopeGeometry) -> int:
    return len(geometry.primary.polygons()) or N_SECTORS


def check_faults(
    faults: Iterable[Fault], n_telescopes: int, geometry: TelescopeGeometry, layout: Layout
) -> None:
    """Raise a ValueError for a fault in a part that does not exist."""
    for fault in faults:
        for part, ids, first, last in [
            ("telescope", [fault.tel_id or 1], 1, n_telescopes),
            ("pixel", fault.pixels, 0, layout.n_pixels - 1),
            ("module", fault.modules, 0, layout.n_modules - 1),
            ("facet", fault.facets, 0, _n_facets(geometry) - 1),
        ]:
            if max(ids, default=first) > last:
                raise ValueError(f"faults: there is no {part} {max(ids)}. Use {first} to {last}")


def draw_response(
    spread: Spread,
    faults: Iterable[Fault],
    geometry: TelescopeGeometry,
    layout: Layout,
    rng: np.random.Generator,
) -> Response:
    """A telescope with this spread and these faults."""
    module = np.arange(layout.n_pixels) // layout.module_size
    facets = rng.normal(1, spread.facets, _n_facets(geometry)).clip(0)
    pixels = rng.normal(1, spread.pixels, layout.n_pixels).clip(0)
    pixels *= rng.normal(1, spread.modules, layout.n_modules).clip(0)[module]
    delays = rng.normal(0, spread.times, layout.n_pixels)
    facets, pixels, delays = facets / facets.mean(), pixels / pixels.mean(), delays - delays.mean()
    offsets, noise = np.zeros((2, layout.n_pixels))
    for fault in faults:
        hit = np.isin(module, fault.modules)
        hit[list(fault.pixels)] = True
        facets[list(fault.facets)] *= fault.efficiency
        pixels[hit] *= fault.efficiency
        delays[hit] += fault.delay
        offsets[hit] += fault.offset
        noise[hit] = np.hypot(noise[hit], fault.noise)
    return Response(facets, pixels, delays, offsets, noise)
