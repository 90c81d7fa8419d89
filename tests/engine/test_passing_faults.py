"""What passes sets pixels aside for its time, and pixels that ctapipe filled in are not fitted."""

import numpy as np
import pytest
from ctapipe.image import NeighborAverage
from images import EFFICIENCY, VALID, fit, processor_for, result, sample
from numpy.testing import assert_array_equal
from pytest import approx

from ctapipe_dualmirror_muons import fit_images
from ctapipe_dualmirror_muons.engine.interpolation import (
    N_IMAGES,
    interpolated_pixels,
    neighbour_table,
)

pytestmark = pytest.mark.slow

N_FAULTY, DELAY = "muonefficiency_n_faulty_pixels", "muonefficiency_fault_delay"


def run():
    return sample(n_muons=700, impact=(0, 2), inclination=(0, 2))[:2]


def stray_light(kind, geometry, n_images):
    x, y = (
        values.value / geometry.pix_x.value.max() for values in (geometry.pix_x, geometry.pix_y)
    )
    rng = np.random.default_rng(1)
    if kind == "star":
        # Its mean is subtracted with the pedestal.
        return rng.normal(0, 3 * (np.hypot(x - 0.2, y) < 0.06), (n_images, len(x)))
    light = 9 * x.clip(0) if kind == "headlight" else 20 * (abs(x - y - 0.1) < 0.05)
    return rng.poisson(light, (n_images, len(x)))


@pytest.mark.parametrize(
    ("kind", "during"),
    [
        ("headlight", slice(300, 360)),
        ("headlight", slice(0, 150)),
        ("headlight", slice(450, 700)),
        ("laser", slice(620, 700)),
        ("star", slice(100, 450)),
    ],
    ids=str,
)
def test_passing_light_costs_no_ring_of_another_time(kind, during, caplog):
    subarray, images = run()
    spoilt = images.copy()
    spoilt[during] += stray_light(kind, subarray.tel[1].camera.geometry, len(images[during]))
    clean, table = fit(subarray, images), fit(subarray, spoilt)
    assert "for that time only" in caplog.text and not table[N_FAULTY].any()
    others = np.ones(len(images), bool)
    others[during] = False
    assert table[VALID][others].sum() >= 0.98 * clean[VALID][others].sum()
    both = table[VALID] & clean[VALID]
    assert table[EFFICIENCY][both].mean() == approx(clean[EFFICIENCY][both].mean(), rel=0.005)
    threaded = fit_images(processor_for(subarray), 1, spoilt, n_jobs=2)
    assert_array_equal(threaded[EFFICIENCY], table[EFFICIENCY])


def test_the_event_loop_takes_pixels_back_and_says_how_late_it_found_them():
    subarray, images = run()
    processor, images = processor_for(subarray), images[:250].copy()
    images[100:170, 900:916] += 6
    rows = [result(processor, image) for image in images]
    counts, delays = (np.array([row[name] for row in rows]) for name in (N_FAULTY, DELAY))
    assert (counts[:100].max(), counts[160], counts[-1]) == (0, 16, 0)
    found = np.flatnonzero(delays)
    assert_array_equal(found, 1 + np.flatnonzero(np.diff(counts) > 0))
    assert (found - delays[found]).tolist() == approx([100] * len(found), abs=10)


def filled_in(subarray, images, mask):
    handler = NeighborAverage(subarray)
    return np.array([handler(1, image.copy(), None, mask[None])[0] for image in images])


def some_pixels(n_pixels):
    """Single ones, pairs and a block."""
    mask = np.random.default_rng(2).random(n_pixels) < 0.05
    mask[12 * 64 : 13 * 64] = True
    return mask


@pytest.mark.parametrize("telescope", ["SST", "LST"])
@pytest.mark.parametrize("step", [1e-9, 0.01, 0.1])
def test_the_pixels_that_ctapipe_has_filled_in_are_found_and_no_others(telescope, step):
    subarray, images, _ = sample(telescope=telescope, n_muons=N_IMAGES)
    mask, neighbours = (
        some_pixels(images.shape[1]),
        neighbour_table(subarray.tel[1].camera.geometry),
    )
    for given, expected in [(filled_in(subarray, images, mask), mask), (images, mask & False)]:
        rounded = (np.rint(given.astype(float) / step) * step).astype(np.float32)
        assert_array_equal(interpolated_pixels(rounded, neighbours), expected)
    assert interpolated_pixels(np.rint(images / 4), neighbours) is None


def test_interpolated_pixels_are_left_out_as_if_they_were_flagged(caplog):
    subarray, images = run()
    mask = some_pixels(images.shape[1])
    table = fit(subarray, filled_in(subarray, images, mask))
    assert f"{mask.sum()} interpolated" in caplog.text
    flagged = fit(subarray, images, broken_pixels=np.flatnonzero(mask).tolist())
    assert_array_equal(table[EFFICIENCY], flagged[EFFICIENCY])
