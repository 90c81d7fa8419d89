"""Steps 3 to 6: fit ring, impact and light together, by turns."""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .band import select_band
from .camera import Camera
from .distortion import bend_light, cell_offsets, mean_offsets
from .image import Image
from .impact import Cloud, mean_light, posterior, search_impact, sum_sectors, weigh
from .pupil import Pupil
from .result import MuonFit, failure, summarise
from .ring_fit import RingModel, model_fit, n_outliers, rough_fit
from .search import Ring

_MIN_PIXELS = 15


class FitOptions(NamedTuple):
    #: A pixel's variance for each p.e. of its mean: 1 + spe_width².
    fano: float
    #: If false, the ring's centre and radius stay as they are given.
    move: bool
    #: The power with which the ring's distortion enters the impact's likelihood.
    shape_weight: float


@compiled
def fit_muon(
    camera: Camera, image: Image, ring: Ring, pupil: Pupil, table: np.ndarray, options: FitOptions
) -> MuonFit:
    """Fit one image, starting from ``ring``. ``table`` is that ring's light table."""
    settled = settle(camera, image, ring, pupil, table, options)
    if settled is None:
        return failure(ring)
    model, cloud, outward, blur = settled
    fano, move, shape_weight = options.fano, options.move, options.shape_weight
    return summarise(model, cloud, outward, pupil, table, blur, fano, move, shape_weight)


@compiled
def settle(
    camera: Camera, image: Image, ring: Ring, pupil: Pupil, table: np.ndarray, options: FitOptions
) -> tuple[RingModel, Cloud, np.ndarray, float] | None:
    """Steps 3 to 5: the ring, its `_weigh_impacts` and its `azimuthal_blur`. None if they fail."""
    n_sectors, fano, move = len(table), options.fano, options.move

    # 3. The ring
    band = select_band(camera, image, ring, n_sectors)
    if len(band.x) < _MIN_PIXELS:
        return None
    model = rough_fit(band, ring, n_sectors, fano, move)
    blur = azimuthal_blur(camera, model.ring, n_sectors)

    for _ in range(2):
        # 4. The impact
        ring = model.ring
        cloud, outward = _weigh_impacts(model, pupil, table, blur, options)
        band = select_band(camera, image, ring, n_sectors)
        if len(cloud.x) == 0 or len(band.x) < _MIN_PIXELS:
            return None

        # 5. Both together
        weights = posterior(cloud)
        offsets = mean_offsets(outward, cloud, weights)
        model = model_fit(band, ring, mean_light(cloud, weights), offsets, fano, move)
        moved = abs(model.ring.centre - ring.centre) + abs(model.ring.radius - ring.radius)
        if not np.isfinite(moved):
            return None
        # Step 4 is repeated if it saw an outlier, or a ring that lay elsewhere.
        stayed = moved < 0.1 * model.ring.radius
        if stayed and model.converged and n_outliers(band) == 0:
            break
    if not stayed:
        return None
    return model, cloud, outward, blur


@compiled
def azimuthal_blur(camera: Camera, ring: Ring, n_sectors: int) -> float:
    """The variance of a photon's azimuth, in sectors², from its pixel, the width and the sector."""
    sector = 2 * np.pi * ring.radius / n_sectors
    return (camera.pixel_size**2 / 12 + ring.width**2) / sector**2 + 1 / 12


@compiled
def _weigh_impacts(
    model: RingModel, pupil: Pupil, table: np.ndarray, blur: float, options: FitOptions
) -> tuple[Cloud, np.ndarray]:
    """The likely impacts, and [sector, cell] how far each moves the ring outward."""
    sectors = sum_sectors(model, options.fano)
    cloud = search_impact(table, pupil, sectors, blur)
    if not options.move or len(cloud.x) == 0:
        return cloud, np.zeros(cloud.light.shape, np.float32)
    distortion = cell_offsets(table, pupil, model.ring, cloud)
    bend_light(cloud.light, distortion, model.ring.radius)
    weigh(cloud, sectors)
    return cloud, distortion.outward
