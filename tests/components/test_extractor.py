"""The ready configs' charge window."""

import numpy as np
import pytest
from ctapipe.calib import CameraCalibrator
from ctapipe.image import GlobalPeakWindowSum, ImageExtractor
from ctapipe.io import EventSource
from hypothesis import given
from hypothesis import strategies as st
from images import rings
from pytest import approx

SAMPLES = np.arange(48)


def pulse(time):
    shape = np.exp(-0.5 * (SAMPLES - time) ** 2)
    return shape / shape.sum()


def ring_waveforms():
    subarray, images, _ = rings(noise=0, efficiency=0.1)
    noise = np.random.default_rng(1).normal(0, 0.1, (1, images.shape[1], len(SAMPLES)))
    return subarray, images[0], (images[0][:, None] * pulse(15) + noise).astype(np.float32)


def extractor(subarray, name="MuonWindowSum", **settings):
    return ImageExtractor.from_name(name, subarray, apply_integration_correction=False, **settings)


@given(st.integers(1, 9), st.sampled_from([400, 1e5, -1e4, np.nan]), st.integers(0, 47))
def test_a_few_wild_pixels_do_not_move_the_window(n_wild, charge, time):
    subarray, image, waveforms = ring_waveforms()
    waveforms[0, :n_wild] += charge * pulse(time)
    gains, broken = np.zeros(len(image), np.int8), np.zeros((1, len(image)), bool)
    found = extractor(subarray)(waveforms, 1, gains, broken).image
    assert found[image > 0].sum() == approx(image.sum(), rel=0.04)


@pytest.mark.parametrize("n_channels, selected", [(1, True), (1, False), (2, False)])
def test_without_them_it_is_ctapipes(n_channels, selected):
    subarray, image, waveforms = ring_waveforms()
    gains = np.zeros(len(image), np.int8) if selected else None
    arguments = np.repeat(waveforms, n_channels, 0), 1, gains, np.zeros((n_channels, 2048), bool)
    ours = extractor(subarray)(*arguments)
    theirs = extractor(subarray, GlobalPeakWindowSum.__name__, pixel_fraction=0.05)(*arguments)
    assert np.array_equal(ours.image, theirs.image)
    lit = image > 2
    assert ours.peak_time[..., lit] == approx(theirs.peak_time[..., lit], abs=0.01)


@pytest.mark.parametrize("delay", [-5, 1, 3, 8])
def test_a_late_pixel_shows_its_whole_delay(delay):
    subarray, image, waveforms = ring_waveforms()
    waveforms[0, 0] = np.exp(-0.5 * ((SAMPLES - 15 - delay) / 2.5) ** 2)
    found = extractor(subarray)(waveforms, 1, np.zeros(len(image), np.int8), None)
    assert found.peak_time[0] == approx(15 + delay, abs=0.01)


@pytest.mark.reference_data
def test_it_is_unbiased_for_sim_telarrays_faint_pixels(reference_data):
    with EventSource(reference_data / "gct_checs_muons.simtel.zst") as source:
        events = list(source)
    true = np.concatenate([event.simulation.tel[1].true_image for event in events])
    calibrator = CameraCalibrator(source.subarray, image_extractor_type="MuonWindowSum")
    for event in events:
        calibrator(event)
    found = np.concatenate([event.dl1.tel[1].image for event in events])
    slope, offset = np.polyfit(true[true <= 10], found[true <= 10], 1)
    assert (slope, offset) == approx((1, 0), abs=0.01)
    faint = (true > 0) & (true <= 10)
    assert found[faint].sum() == approx(true[faint].sum(), rel=0.01)
