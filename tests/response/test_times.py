import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pytest import approx

from ctapipe_dualmirror_muons.response.times import HIT, solve_times

MODULE = np.arange(1024) // 64


def hits_of(delays, n_rings, rng):
    """Each ring lights 30 of 200 neighbouring pixels, and one pulse in 30 is noise."""
    hits = np.empty((n_rings, 30), HIT)
    hits["ring"] = np.arange(n_rings)[:, None]
    places = rng.random((n_rings, 200)).argsort()[:, :30]
    hits["pixel"] = (rng.integers(0, len(MODULE), (n_rings, 1)) + places) % len(MODULE)
    hits["charge"] = 2 + rng.exponential(4, hits.shape)
    scatter = np.where(rng.random(hits.shape) < 1 / 30, 5, np.hypot(0.3, 2 / hits["charge"]))
    hits["time"] = rng.normal(rng.normal(30, 3, (n_rings, 1)) + delays[hits["pixel"]], scatter)
    return hits.ravel()


@pytest.mark.parametrize(("n_rings", "precision"), [(150, 0.55), (2000, 0.1)])
def test_offsets_are_found_with_honest_errors_beside_a_late_module(n_rings, precision):
    rng = np.random.default_rng(1)
    delays = rng.normal(0, 1, len(MODULE)) + 8 * (MODULE == 3)
    value, error = solve_times(hits_of(delays, n_rings, rng), MODULE).offsets.pixels
    missed = value - delays + delays.mean()
    assert missed.std() < precision
    assert np.std(missed / error) == approx(1, abs=0.2)


def test_aligned_pixels_are_left_alone():
    hits = hits_of(np.zeros(len(MODULE)), 500, np.random.default_rng(2))
    assert solve_times(hits, MODULE).offsets.pixels.value.std() < 0.03


def test_placeholders_and_random_times_give_no_result():
    rng = np.random.default_rng(3)
    hits = hits_of(np.zeros(len(MODULE)), 300, rng)
    for times in (0, hits["ring"], rng.uniform(0, 40, len(hits))):
        hits["time"] = times
        assert solve_times(hits, MODULE) is None
    assert solve_times(hits[:0], MODULE) is None


@pytest.mark.parametrize("is_stuck", [True, False])
def test_a_module_whose_times_say_nothing_is_found_and_gets_no_offset(is_stuck):
    rng = np.random.default_rng(4)
    delays = rng.normal(0, 1, len(MODULE))
    hits = hits_of(delays, 1500, rng)
    inside = MODULE[hits["pixel"]] == 3
    hits["time"][inside] = 0 if is_stuck else rng.uniform(0, 60, inside.sum())
    times = solve_times(hits, MODULE)
    assert_array_equal(times.erratic, MODULE == 3)
    offsets = times.offsets.pixels.value
    assert abs(offsets[MODULE == 3]).max() < 0.2
    assert np.std((offsets - delays)[MODULE != 3]) < 0.12


@pytest.mark.parametrize("reach", [128, 1e4, 1e30])
@pytest.mark.parametrize("always_the_same_pixels", [True, False])
def test_wild_times_in_a_few_pixels_cost_only_their_own(reach, always_the_same_pixels):
    rng = np.random.default_rng(5)
    delays = rng.normal(0, 1, len(MODULE))
    hits = hits_of(delays, 1000, rng)
    wild_pixels = (rng.random(len(MODULE)) < 0.03) & always_the_same_pixels
    wild = wild_pixels[hits["pixel"]] if always_the_same_pixels else rng.random(len(hits)) < 0.03
    hits["time"][wild] = rng.uniform(0, reach, wild.sum())
    times = solve_times(hits, MODULE)
    assert_array_equal(times.erratic, wild_pixels)
    assert np.std((times.offsets.pixels.value - delays)[~wild_pixels]) < 0.14
    assert abs(times.offsets.pixels.value).max() < 4
