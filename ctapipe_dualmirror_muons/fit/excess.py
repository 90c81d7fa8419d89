"""The charge that a fitted ring leaves unexplained, by the distance from it.

One image says little. A run's sum shows the tails of the PSF: see `throughput.psf`.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .camera import Camera
from .image import Image, pixels_between
from .result import MuonFit
from .ring_fit import OUTLIER_SIGMA, residual
from .surround import LIGHT_REACH

#: Of equal width, out to `LIGHT_REACH`. Each holds both sides of the ring.
N_ZONES = 5


class Excess(NamedTuple):
    #: The p.e. that the model expects in all zones together.
    expected: float
    #: For each zone, the charge less the model's.
    zones: np.ndarray
    #: The rms of the zones' pixels without light.
    noise: float


@compiled
def ring_excess(camera: Camera, image: Image, fit: MuonFit, fano: float) -> Excess:
    """Outliers are left out as they are from the baseline, so that noise of any shape cancels."""
    centre, radius = fit.ring.centre, fit.ring.radius
    model = np.zeros(len(image.charge), np.float32)
    for k, i in enumerate(fit.pixels):
        model[i] = fit.prediction[k] / (1 + fit.width_bias)
    pixels = pixels_between(camera, image, centre, radius - LIGHT_REACH, radius + LIGHT_REACH)
    zones, expected, noise2 = np.zeros(N_ZONES), 0.0, 0.0
    for i in pixels:
        charge, variance = image.charge[i], image.noise[i] * image.noise[i]
        noise2 += variance
        if abs(residual(charge, model[i], variance, fano)) < OUTLIER_SIGMA:
            dx, dy = camera.x[i] - centre.real, camera.y[i] - centre.imag
            off = abs(np.sqrt(dx * dx + dy * dy) - radius)
            zones[min(int(off * (N_ZONES / LIGHT_REACH)), N_ZONES - 1)] += charge - model[i]
            expected += model[i]
    return Excess(expected, zones, np.sqrt(noise2 / len(pixels)))


@compiled
def no_excess() -> Excess:
    return Excess(np.nan, np.zeros(N_ZONES), np.nan)
