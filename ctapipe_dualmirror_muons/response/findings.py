"""Name the facets, modules and pixels that somebody should look at."""

from typing import NamedTuple

import numpy as np
from scipy.stats import median_abs_deviation

from ..engine.faulty_pixels import BLIND, SWAPPED
from ..optics.facets import facet_centres
from .shrinkage import Estimate
from .telescope import TelescopeResponse

#: A part is named if it is off by so many standard errors, and by so many times the spread of all
#: such parts. Chance does neither in an array's thousands of modules.
_SIGMA, _SPREADS = 5.0, 4.0
#: But never for less than the first of these, and always for more than the second.
_LIGHT_LIMITS, _TIME_LIMITS = (0.2, 0.3), (1.0, 3.0)
_MAX_LISTED = 8


class Finding(NamedTuple):
    #: "facet", "module" or "pixels".
    kind: str
    #: The facet's or the module's number. -1 for pixels.
    number: int
    text: str


def find_faults(response: TelescopeResponse) -> list[Finding]:
    """The facets first, then the modules, and then the faulty pixels of the other modules."""
    failed = _failed_modules(response)
    return [
        *_facets(response),
        *failed.values(),
        *(found for found in _odd_modules(response) if found.number not in failed),
        *_pixels(response, ~np.isin(response.module, list(failed))),
    ]


def _stand_out(estimate: Estimate, limits: tuple[float, float]) -> np.ndarray:
    off = abs(estimate.value - np.median(estimate.value))
    limit = np.clip(_SPREADS * median_abs_deviation(estimate.value, scale="normal"), *limits)
    return np.flatnonzero((off > limit) & (off > _SIGMA * estimate.error))


def _facets(response: TelescopeResponse) -> list[Finding]:
    primary, (value, error) = response.fitter.model.geometry.primary, response.light.reflectivity
    centres, name = facet_centres(primary), "Facet" if primary.facets else "Sector"
    return [
        Finding(
            "facet",
            int(k),
            f"{name} {k} at x = {centres[k].real:z.2f} m, y = {centres[k].imag:z.2f} m is "
            f"dark: {value[k]:.2f} ± {error[k]:.2f} of the mean.",
        )
        for k in _stand_out(response.light.reflectivity, _LIGHT_LIMITS)
        if value[k] < 1
    ]


def _failed_modules(response: TelescopeResponse) -> dict[int, Finding]:
    """Those in which most pixels have a fault, each with its commonest."""
    module, faulty = response.module, ~response.working
    # Of a swapped pair, one may lie where no ring has passed.
    partners = {place: k for k, place in response.swaps.items()} | response.swaps
    failed = {}
    for k in np.flatnonzero(2 * np.bincount(module, faulty) > np.bincount(module)).tolist():
        words, counts = np.unique(response.status[faulty & (module == k)], return_counts=True)
        fault = words[counts.argmax()]
        if fault == SWAPPED:
            fault += f" with module {partners[k]}. Check their cables, or the camera's geometry"
        failed[k] = _module(response, k, f"is {fault}")
    return failed


def _odd_modules(response: TelescopeResponse) -> list[Finding]:
    found = []
    value, error = response.light.efficiency.modules
    for k in _stand_out(response.light.efficiency.modules, _LIGHT_LIMITS):
        word = "dim" if value[k] < 1 else "bright"
        found.append(
            _module(response, k, f"is {word}: {value[k]:.2f} ± {error[k]:.2f} of the mean")
        )
    if response.times is not None:
        value, error = response.times.offsets.modules
        off = value - np.median(value)
        for k in _stand_out(response.times.offsets.modules, _TIME_LIMITS):
            word = "late" if off[k] > 0 else "early"
            found.append(
                _module(response, k, f"is {word} by {abs(off[k]):.2f} ± {error[k]:.2f} ns")
            )
    return found


def _module(response: TelescopeResponse, k: int, verdict: str) -> Finding:
    ids = response.fitter.pixel_ids[response.module == k]
    is_run = ids.max() - ids.min() < len(ids)
    pixels = f"pixels {ids.min()} to {ids.max()}" if is_run else f"with pixel {ids.min()}"
    return Finding("module", int(k), f"Module {k} ({pixels}) {verdict}.")


def _pixels(response: TelescopeResponse, considered: np.ndarray) -> list[Finding]:
    found = []
    faulty = considered & ~response.working
    for word in sorted(set(response.status[faulty]), key=lambda word: (word != BLIND, word)):
        found.append(_listed(response, faulty & (response.status == word), f"that are {word}"))
    if response.times is not None and (erratic := response.times.erratic & response.working).any():
        found.append(_listed(response, erratic, "whose peak times are stuck or random"))
    return found


def _listed(response: TelescopeResponse, pixels: np.ndarray, verdict: str) -> Finding:
    ids = response.fitter.pixel_ids[pixels].tolist()
    more = f" and {len(ids) - _MAX_LISTED} more" if len(ids) > _MAX_LISTED else ""
    listed = ", ".join(map(str, ids[:_MAX_LISTED]))
    return Finding("pixels", -1, f"Pixels {verdict}: {listed}{more}.")
