import numpy as np
import pytest
from numpy.testing import assert_allclose

from ctapipe_dualmirror_muons.response.late_pixels import without_timing_loss
from ctapipe_dualmirror_muons.response.shrinkage import Estimate, PixelEstimate

MODULE = np.arange(2048) // 64


def corrected(measured, offsets):
    modules = np.bincount(MODULE, measured) / 64
    efficiency = PixelEstimate(Estimate(measured, 0 * measured), Estimate(modules, 0 * modules))
    return without_timing_loss(efficiency, offsets, MODULE, MODULE >= 0).pixels.value


@pytest.mark.parametrize("loss", [0, 0.04, 0.09])
def test_a_late_pixel_is_not_taken_for_a_dim_one(loss):
    rng = np.random.default_rng(0)
    true, offsets = rng.normal(1, 0.05, 2048), rng.normal(0, 0.7, 2048).clip(-1.9, 1.9)
    measured = true * np.exp(-loss * offsets**2)
    assert_allclose(corrected(measured / measured.mean(), offsets), true / true.mean(), rtol=0.015)


def test_modules_that_differ_in_both_by_chance_prove_no_loss():
    rng = np.random.default_rng(1)
    measured = rng.normal(1, 0.1, 32)[MODULE]
    offsets = rng.normal(0, 0.7, 32)[MODULE]
    assert_allclose(corrected(measured, offsets), measured)
