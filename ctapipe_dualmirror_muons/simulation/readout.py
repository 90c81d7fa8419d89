"""From photoelectrons to calibrated charges."""

import numpy as np

from ..compilation import compiled
from .response import Response
from .settings import SimulationSettings


@compiled
def fired_cells(
    light: np.ndarray, night_sky: float, cross_talk: float, rng: np.random.Generator
) -> np.ndarray:
    """The avalanches in each pixel. Each fires ``cross_talk`` others on average.

    ``night_sky`` is the mean number of p.e. in a pixel's window.
    """
    cells = light.copy()
    for _ in range(rng.poisson(night_sky * len(cells))):
        cells[int(rng.random() * len(cells))] += 1
    for pixel in range(len(cells)):
        new = cells[pixel]
        while new > 0:
            new = rng.poisson(cross_talk * new)
            cells[pixel] += new
    return cells


def charges(
    cells: np.ndarray, settings: SimulationSettings, rng: np.random.Generator
) -> np.ndarray:
    """Charges in p.e., with the means of the cross-talk and the night sky calibrated out."""
    image = settings.noise * rng.standard_normal(len(cells), dtype=np.float32)
    lit = np.flatnonzero(cells)
    counts = cells[lit]
    signal = counts + settings.spe_width * np.sqrt(counts) * rng.standard_normal(len(lit))
    image[lit] += signal * (1 - settings.cross_talk)
    image -= settings.night_sky
    return image


def add_faults(image: np.ndarray, response: Response, rng: np.random.Generator) -> None:
    """Add the false charges of hot and noisy pixels."""
    noisy = np.flatnonzero(response.noise)
    image += response.offsets
    image[noisy] += rng.normal(0, response.noise[noisy])
