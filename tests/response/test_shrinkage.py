"""Shrinking, on measurements whose truth and errors are drawn here."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ctapipe_dualmirror_muons.response.shrinkage import module_means, shrink_parts, shrink_pixels

MODULE = np.arange(2048) // 64


def measure(truth, error, rng):
    error = error * rng.uniform(0.7, 2, len(truth))
    values, information = rng.normal(truth, error), error**-2.0
    means = module_means(values, MODULE, information)
    covariance = np.diag(1 / np.bincount(MODULE, information))
    return shrink_pixels(values, information, MODULE, means, covariance, 0.1).pixels, values


def camera(pixels, modules, rng):
    return rng.normal(1, pixels, len(MODULE)) + rng.normal(0, modules, 32)[MODULE]


@settings(max_examples=25)
@given(st.sampled_from([0, 0.01, 0.05]), st.floats(0.01, 1), st.integers(0, 1000))
def test_the_result_is_noisier_neither_than_the_camera_nor_than_the_data(spread, error, seed):
    rng = np.random.default_rng(seed)
    truth = camera(spread, spread, rng)
    (value, _), measured = measure(truth, error, rng)
    # A spread is proven by chance now and then, and then costs a tenth of the error.
    assert np.std(value - truth) < min(truth.std(), np.std(measured - truth)) + 0.12 * error


@pytest.mark.parametrize("error", [0.01, 0.04, 0.15])
def test_errors_are_honest_after_shrinking(error):
    rng, pulls = np.random.default_rng(1), []
    # One camera's pulls share the error of its spread.
    for _ in range(40):
        truth = camera(0.05, 0.05, rng)
        (value, errors), _ = measure(truth, error, rng)
        pulls.append((value - value.mean() - truth + truth.mean()) / errors)
    assert np.std(pulls) == approx(1, abs=0.1)


def test_an_unmeasured_pixel_gets_its_modules_value_and_an_unmeasured_module_the_mean():
    rng = np.random.default_rng(2)
    truth, error = camera(0.03, 0.1, rng), np.full(len(MODULE), 0.02)
    error[5] = error[MODULE == 7] = 50
    (value, errors), _ = measure(truth, error, rng)
    assert value[5] == approx(truth[MODULE == 0].mean(), abs=0.015)
    assert errors[5] == approx(0.03, rel=0.15)
    assert value[MODULE == 7] == approx(truth.mean(), abs=0.015)
    assert errors[MODULE == 7] == approx(0.1, rel=0.3)


def test_faults_in_an_even_camera_are_not_shrunk_and_bring_no_noise():
    truth = np.ones(len(MODULE))
    truth[100], truth[MODULE == 9] = 0.1, 0.6
    (value, _), _ = measure(truth, 0.04, np.random.default_rng(3))
    assert value[100] == approx(0.1, abs=0.15)
    assert value[MODULE == 9].mean() == approx(0.6, abs=0.02)
    assert value[truth == 1].std() < 0.005


def test_correlated_parts_have_honest_errors():
    rng, pulls = np.random.default_rng(4), []
    covariance = 0.02**2 * 0.7 ** abs(np.subtract.outer(np.arange(18), np.arange(18)))
    for _ in range(100):
        truth = rng.normal(1, 0.03, 18)
        value, error = shrink_parts(rng.multivariate_normal(truth, covariance), covariance, 0.1)
        pulls.append((value - value.mean() - truth + truth.mean()) / error)
    assert np.std(pulls) == approx(1, abs=0.1)
