"""Whole stacks of images in two compiled calls, so that threads seldom wait for the GIL."""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from ..status import MuonStatus
from .camera import Camera
from .clumps import ring_evidence
from .excess import Excess, no_excess, ring_excess
from .features import Features, no_features, ring_features
from .image import Image, prepare
from .light_table import exact_table
from .muon_fit import FitOptions, fit_muon
from .pupil import Pupil
from .result import MuonFit
from .search import Ring, find_ring
from .surround import is_reduced, subtract_baseline


class Frames(NamedTuple):
    """[image, pixel]. The noise and the broken pixels have a row for each image, or one for all."""

    images: np.ndarray
    #: In p.e. Not above zero where it is unknown.
    noise: np.ndarray
    broken: np.ndarray


class Scan(NamedTuple):
    """What steps 1 and 2 found in each image."""

    #: `MuonStatus.VALID` where there is a ring to fit.
    status: np.ndarray
    #: The circle that the search found.
    centre: np.ndarray
    radius: np.ndarray
    width: np.ndarray
    #: Whether it was cleaned or reduced, as far as is known without a ring.
    reduced: np.ndarray
    #: See `Image`. Where a ring is fitted, its better baseline replaces this one.
    baseline: np.ndarray
    own_noise: np.ndarray
    noise_ratio: np.ndarray


_SCAN_TYPES = (np.int64, complex, float, float, bool, float, float, float)


class Measurement(NamedTuple):
    """One image's ring. The rest is meaningless unless ``fit`` has converged."""

    fit: MuonFit
    #: See `ring_evidence`.
    evidence: float
    features: Features
    excess: Excess


def empty_scan(n: int) -> Scan:
    return Scan._make([np.zeros(n, kind) for kind in _SCAN_TYPES])


@compiled
def prepare_frame(camera: Camera, frames: Frames, k: int) -> Image:
    noise, broken = frames.noise[k % len(frames.noise)], frames.broken[k % len(frames.broken)]
    return prepare(camera, frames.images[k], noise, broken)


@compiled
def search_images(camera: Camera, frames: Frames, radii: tuple[float, float], scan: Scan) -> None:
    """Fill in ``scan`` by steps 1 and 2, which are all that most images cost.

    An image whose status is set already has nothing to fit, and no pixel is judged by it.
    """
    for k in range(len(frames.images)):
        if scan.status[k] != MuonStatus.VALID.value:
            scan.baseline[k], scan.noise_ratio[k], scan.reduced[k] = np.nan, np.nan, True
            continue
        image = prepare_frame(camera, frames, k)
        status, ring = find_ring(camera, image, radii[0], radii[1])
        if status == MuonStatus.VALID and is_reduced(camera, image):
            status = MuonStatus.ZERO_SUPPRESSED
        scan.status[k], scan.baseline[k] = status.value, image.baseline
        scan.reduced[k] |= image.suppressed
        scan.own_noise[k], scan.noise_ratio[k] = image.own_noise, image.noise_ratio
        scan.centre[k], scan.radius[k], scan.width[k] = ring


@compiled
def measure_rings(
    camera: Camera,
    frames: Frames,
    scan: Scan,
    chosen: np.ndarray,
    pupil: Pupil,
    table: np.ndarray,
    options: FitOptions,
    threshold: float,
) -> list[Measurement]:
    """Steps 3 to 7, from the scan's circles in the ``chosen`` images.

    An empty light ``table`` stands for the exact model's. ``threshold`` is for `ring_features`.
    """
    results = []
    for k in chosen:
        image = prepare_frame(camera, frames, k)
        ring = Ring(scan.centre[k], scan.radius[k], scan.width[k])
        scan.baseline[k] = subtract_baseline(camera, image, ring, options.fano)
        light = table if len(table) else exact_table(pupil, ring.centre, ring.radius)
        fit = fit_muon(camera, image, ring, pupil, light, options)
        evidence, features, excess = np.nan, no_features(), no_excess()
        if fit.converged:
            evidence = ring_evidence(camera, image, fit, options.fano)
            features = ring_features(camera, image, fit.ring, fit.pixels, threshold)
            excess = ring_excess(camera, image, fit, options.fano)
        results.append(Measurement(fit, evidence, features, excess))
    return results
