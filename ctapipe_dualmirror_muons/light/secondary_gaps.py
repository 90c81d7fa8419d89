"""The share of the light that a secondary's facets reflect, of all that falls within its rim.

The gaps are narrow and out of focus, and a muon's light crosses many of them. So the fit takes
their mean loss at each field angle, as it does with a `Transmission`.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..optics.geometry import TelescopeGeometry
from ..optics.outlines import covers
from ..optics.parts import Secondary
from .exact import lit_intervals
from .intervals import hull, in_any
from .rays import starlight
from .tracing import off_primary, off_secondary

#: The slopes at which the mean share is traced: in steps of 0.6° over any camera, and then to 11°.
_NODES = np.r_[0:0.105:0.01, 0.12, 0.15, 0.2]


def secondary_share(geometry: TelescopeGeometry, slope: complex) -> float:
    """The share for parallel light of this slope, to about 0.05%."""
    return _traced_share(geometry, np.full(600, slope), n_steps=200)


def mean_transmission(geometry: TelescopeGeometry, slope: ArrayLike) -> np.ndarray:
    """The geometry's transmission, times the mean share over all azimuths at this field angle."""
    shares = np.interp(np.abs(slope), _NODES, _mean_shares(geometry))
    return geometry.transmitted(slope) * shares


@lru_cache(maxsize=32)
def _mean_shares(geometry: TelescopeGeometry) -> list[float]:
    """At `_NODES`, each to about 0.1%."""
    turns = np.exp(2j * np.pi * _spread(300, (np.sqrt(5) - 1) / 2))
    return [_traced_share(geometry, slope * turns, n_steps=100) for slope in _NODES]


def _spread(count: int, irrational: float) -> np.ndarray:
    """A Weyl sequence, of which any run fills the range from 0 to 1 evenly."""
    return irrational * np.arange(count) % 1


def _traced_share(geometry: TelescopeGeometry, slope: np.ndarray, n_steps: int) -> float:
    """From rays at equal steps along one chord for each slope, of those that nothing stops."""
    primary, secondary = geometry.primary, geometry.secondary
    if secondary is None or not secondary.has_gaps:
        return 1.0
    fan, _ = starlight(primary, slope)
    pieces, cuts = lit_intervals(geometry, fan)
    low, high = (np.nan_to_num(end, posinf=0, neginf=0) for end in hull(*pieces))
    steps = (np.arange(n_steps)[:, None] + _spread(len(slope), np.sqrt(2))) / n_steps
    height = low + (high - low) * steps
    step, chord = np.nonzero(in_any(pieces, height) & ~in_any(cuts, height))
    point = ground = fan.origin[chord] + height[step, chord] * fan.drift[chord]
    for _ in range(2):
        point = ground + primary.height(np.abs(point)) * slope[chord]
    ray = off_secondary(off_primary(primary, point, slope[chord]), secondary)
    weights = (high - low)[chord]
    return float(_reflects(secondary, ray.point) @ weights / (weights.sum() or 1))


def _reflects(secondary: Secondary, points: np.ndarray) -> np.ndarray:
    on_facet = [covers(polygon @ [1, 1j], points) for polygon in secondary.polygons()]
    off_hole = np.abs(points) >= (secondary.hole_radius or 0)
    return off_hole & np.any(on_facet, axis=0) if on_facet else off_hole
