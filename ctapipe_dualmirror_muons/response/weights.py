"""Weights under which a sector's light does not depend on how wide the ring is there.

The fit's ring has one width, but a chord that spans the whole mirror is imaged half as wide again
as a short one. The best weights favour the ring's crest, and so miss more of a wide part's light.
That does not move a throughput, but it would dim the facets of those chords by several percent.
"""

import numpy as np

from ..compilation import compiled
from ..fit.band import Band

#: The share of a pixel's noise that stays its own, so that the weights end where the light does.
_OWN_SHARE = 0.05
#: About so many pixels lie across a ring. It serves only as a first guess.
_ACROSS = 2.0


@compiled
def even_noise(band: Band, length: np.ndarray, light: np.ndarray, fano: float) -> np.ndarray:
    """The band's ``noise2``, shared out in proportion to the length of ring that each pixel sees.

    A pixel's weight, length / (noise2 + fano × light × length), is then even across the ring. The
    weighted sum of the charges keeps its true variance. ``light`` is in p.e. per length.
    """
    variance = by_length = 1e-30
    for k, noise2 in enumerate(band.noise2):
        per_length = _ACROSS * noise2 / np.sqrt(band.area[k]) + fano * light[k]
        weight = length[k] / (_OWN_SHARE * noise2 + per_length * length[k])
        variance += weight**2 * noise2
        by_length += weight**2 * noise2 * length[k]
    shared = np.empty(len(length))
    for k, noise2 in enumerate(band.noise2):
        shared[k] = noise2 * (_OWN_SHARE + (1 - _OWN_SHARE) * length[k] * variance / by_length)
    return shared
