"""From images to fitted rings in one compiled call, so that threads seldom wait for the GIL."""

import numpy as np

from ..compilation import compiled
from .camera import Camera
from .features import Features, ring_features
from .image import prepare
from .light_table import exact_table
from .muon_fit import MuonFit, failure, fit_muon
from .pupil import Pupil
from .search import FOUND, find_ring


@compiled
def measure_images(
    camera: Camera,
    pupil: Pupil,
    images: np.ndarray,
    noise: np.ndarray,
    broken: np.ndarray,
    table: np.ndarray,
    radii: tuple[float, float],
    options: tuple[float, bool, float],
    threshold: float,
) -> list[tuple[int, MuonFit, Features, float]]:
    """The search's status, the fit, its features if it converged, and `Image.noise_ratio`.

    ``noise`` and ``broken`` have a row for each image, or one for all. An empty ``table`` stands
    for the exact model's. ``options`` are the last three arguments of `fit_muon`.
    """
    results = []
    for k in range(len(images)):
        image = prepare(camera, images[k], noise[k % len(noise)], broken[k % len(broken)])
        status, ring = find_ring(camera, image, radii[0], radii[1])
        fit = failure(ring)
        features = Features(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, 0.0, 0.0, 0.0, 0.0)
        if status == FOUND:
            light = table if len(table) else exact_table(pupil, ring.centre, ring.radius)
            fit = fit_muon(camera, image, ring, pupil, light, options[0], options[1], options[2])
        if fit.converged:
            features = ring_features(camera, image, fit.ring, fit.pixels, threshold)
        results.append((status, fit, features, image.noise_ratio))
    return results
