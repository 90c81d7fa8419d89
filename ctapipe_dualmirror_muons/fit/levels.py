"""How much light a ring's impact gives it, against other impacts on the mirror.

Muons fall evenly on the mirror. So a run whose impacts favour bright rings has lost faint ones: see
`throughput.loss`.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .arithmetic import fast_log, largest, spread_about, weighted_mean
from .band import SCALE
from .impact import Cloud, cells_at
from .pupil import Pupil
from .ring_fit import RingModel

_N_IMPACTS = 64
#: A sunflower's seeds fill the unit disc evenly.
_SEEDS = np.sqrt((np.arange(_N_IMPACTS) + 0.5) / _N_IMPACTS) * np.exp(
    1j * np.pi * (3 - np.sqrt(5)) * np.arange(_N_IMPACTS)
)


class Levels(NamedTuple):
    """The `_log_light` of one circle in the camera, less its mean over the mirror's impacts."""

    #: The posterior means for this muon.
    peak_level: float
    total_level: float
    #: Over all impacts on the mirror: the rms of each, their covariance, and the highest peak.
    peak_spread: float
    total_spread: float
    level_covariance: float
    peak_limit: float


@compiled
def ring_levels(
    model: RingModel,
    cloud: Cloud,
    weights: np.ndarray,
    table: np.ndarray,
    pupil: Pupil,
    blur: float,
) -> Levels:
    """``weights`` is the posterior of ``cloud``. ``table`` and ``blur`` are its search's."""
    lengths = np.zeros(len(table), np.float32)
    for k, sector in enumerate(model.band.sector):
        lengths[int(sector)] += model.seen[SCALE, k]
    x, y = np.empty(_N_IMPACTS, np.float32), np.empty(_N_IMPACTS, np.float32)
    even = np.empty(_N_IMPACTS)
    for k in range(_N_IMPACTS):
        x[k], y[k] = pupil.radius * _SEEDS[k].real, pupil.radius * _SEEDS[k].imag
        even[k] = 1 / _N_IMPACTS

    peaks, totals = _log_light(cells_at(table, pupil, blur, x, y, 0.0).light, lengths)
    peak, total = weighted_mean(peaks, even), weighted_mean(totals, even)
    covariance = 0.0
    for k in range(_N_IMPACTS):
        covariance += even[k] * (peaks[k] - peak) * (totals[k] - total)
    own_peaks, own_totals = _log_light(cloud.light, lengths)
    return Levels(
        peak_level=weighted_mean(own_peaks, weights) - peak,
        total_level=weighted_mean(own_totals, weights) - total,
        peak_spread=np.sqrt(spread_about(peaks, even, peak)),
        total_spread=np.sqrt(spread_about(totals, even, total)),
        level_covariance=covariance,
        peak_limit=largest(peaks) - peak,
    )


@compiled
def _log_light(light: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, ¼ ln Σ length × light⁴ and ln Σ length × light, where pixels see the ring.

    The first is a soft maximum. A trigger fires on the brightest arc, and a longer arc gives it
    more chances. The ring search and the cuts go by the second.
    """
    n_sectors, n = light.shape
    peaks, totals = np.zeros(n, np.float32), np.zeros(n, np.float32)
    for j in range(n_sectors):
        length, row = lengths[j], light[j]
        for k in range(n):
            square = row[k] * row[k]
            peaks[k] += length * square * square
            totals[k] += length * row[k]
    for k in range(n):
        peaks[k] = np.float32(0.25) * fast_log(peaks[k] + np.float32(1e-12))
        totals[k] = fast_log(totals[k] + np.float32(1e-6))
    return peaks, totals
