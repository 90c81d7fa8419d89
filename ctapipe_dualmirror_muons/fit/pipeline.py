"""Whole stacks of images in one compiled call, so that threads seldom wait for the GIL."""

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


class Task(NamedTuple):
    """What to do with each image."""

    #: The range of radii to search. Without ``search``, the scan's circles are fitted as they are.
    search: bool
    min_radius: float
    max_radius: float
    fit: bool
    #: See `ring_features`.
    completeness_threshold: float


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


class Measurement(NamedTuple):
    """One image's ring. The rest is meaningless unless ``fit`` has converged."""

    #: The image's place in its stack.
    k: int
    fit: MuonFit
    #: See `ring_evidence`.
    evidence: float
    features: Features
    excess: Excess


def empty_scan(n: int) -> Scan:
    types = {"status": np.int64, "centre": complex, "reduced": bool}
    return Scan(*[np.zeros(n, types.get(name, float)) for name in Scan._fields])


@compiled
def prepare_frame(camera: Camera, frames: Frames, k: int) -> Image:
    noise, broken = frames.noise[k % len(frames.noise)], frames.broken[k % len(frames.broken)]
    return prepare(camera, frames.images[k], noise, broken)


@compiled
def measure_images(
    camera: Camera,
    pupil: Pupil,
    frames: Frames,
    chosen: np.ndarray,
    table: np.ndarray,
    task: Task,
    options: FitOptions,
    scan: Scan,
) -> list[Measurement]:
    """Run the steps on the ``chosen`` images, fill in ``scan``, and return the fitted rings.

    An empty ``table`` stands for the exact model's.
    """
    results = []
    for k in chosen:
        image = prepare_frame(camera, frames, k)
        if task.search:
            _search(camera, image, task, scan, k)
        if not task.fit or scan.status[k] != MuonStatus.VALID.value:
            continue
        ring = Ring(scan.centre[k], scan.radius[k], scan.width[k])
        scan.baseline[k] = subtract_baseline(camera, image, ring, options.fano)
        light = table if len(table) else exact_table(pupil, ring.centre, ring.radius)
        fit = fit_muon(camera, image, ring, pupil, light, options)
        evidence, features, excess = np.nan, no_features(), no_excess()
        if fit.converged:
            evidence = ring_evidence(camera, image, fit, options.fano)
            threshold = task.completeness_threshold
            features = ring_features(camera, image, fit.ring, fit.pixels, threshold)
            excess = ring_excess(camera, image, fit, options.fano)
        results.append(Measurement(k, fit, evidence, features, excess))
    return results


@compiled
def _search(camera: Camera, image: Image, task: Task, scan: Scan, k: int) -> None:
    """Step 2, which is all that most images cost."""
    status, ring = find_ring(camera, image, task.min_radius, task.max_radius)
    if status == MuonStatus.VALID and is_reduced(camera, image):
        status = MuonStatus.ZERO_SUPPRESSED
    scan.status[k], scan.baseline[k] = status.value, image.baseline
    scan.reduced[k] = image.suppressed
    scan.own_noise[k], scan.noise_ratio[k] = image.own_noise, image.noise_ratio
    scan.centre[k], scan.radius[k], scan.width[k] = ring
