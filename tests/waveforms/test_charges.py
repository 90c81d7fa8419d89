"""The rings' charges against the photoelectrons that were put into the waveforms."""

import numpy as np
import pytest
from ctapipe.calib import CameraCalibrator
from hypothesis import given, settings
from hypothesis import strategies as st
from images import EFFICIENCY, STATUS, VALID, processor_for, result
from images import event_with as image_event
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from recorder import event_with, gaussian, muons, record, skewed
from scipy.stats import norm

from ctapipe_dualmirror_muons import MuonStatus

PULSE_CUT = 1 << 11


def extracted(processor, samples):
    """The charges and the row of one event."""
    fits = processor.fit_event(event_with(samples) if hasattr(samples, "shape") else samples, 1)
    return fits.frames.images[0], fits.row(0)


def charge_ratio(spoil=None, n=16, efficiency=0.3, **recording):
    """Found over true in the lit pixels, and the rows, of the valid rings."""
    subarray, counts = muons(n, efficiency=efficiency)
    processor, rng = processor_for(subarray), np.random.default_rng(1)
    found, true, rows = 0, 0, []
    for image in counts:
        samples = record(image, rng, **{"peak": rng.uniform(19, 25)} | recording)
        if spoil:
            spoil(samples, rng)
        charges, row = extracted(processor, samples)
        if row[STATUS] == MuonStatus.VALID:
            lit = (image > 0) & np.isfinite(charges)
            found, true = found + charges[lit].sum(), true + image[lit].sum()
            rows.append(row)
    assert len(rows) >= 0.8 * n
    return found / true, rows


def mean_of(rows, name):
    return np.mean([row[f"muonefficiency_pulse_{name}"] for row in rows])


@pytest.mark.parametrize("width", [0.65, 1.0, 1.3])
def test_the_charge_is_right_whatever_the_pulses_width(width):
    ratio, rows = charge_ratio(pulse=gaussian(width))
    assert ratio == approx(1, abs=0.015)
    assert mean_of(rows, "width") == approx(width, rel=0.02)


def test_a_pulse_of_another_shape_is_right_with_the_recorded_excess():
    ratio, rows = charge_ratio(n=40, pulse=skewed())
    assert ratio * (1 + mean_of(rows, "excess")) == approx(1, abs=0.015)


@pytest.mark.parametrize(
    "conditions", [{"efficiency": 0.13}, {"efficiency": 1}, {"night_sky": 0.13}]
)
def test_faint_rings_bright_rings_and_a_bright_sky(conditions):
    assert charge_ratio(n=40, **conditions)[0] == approx(1, abs=0.02)


def test_the_charge_is_linear_down_to_no_light():
    subarray, counts = muons(40)
    processor, rng = processor_for(subarray), np.random.default_rng(2)
    charges = np.array([extracted(processor, record(image, rng))[0] for image in counts])
    assert charges[counts == 0].mean() == approx(0, abs=0.01)
    for n in (1, 2, 5):
        own = charges[counts == n]
        assert own.mean() == approx(n, abs=3.5 * own.std() / np.sqrt(len(own)) + 0.01 * n)


@settings(max_examples=10)
@given(st.floats(12, 34), st.floats(0.7, 1.3))
def test_the_time_is_finer_than_a_sample(peak, width):
    subarray, counts = muons()
    samples = record(counts[0], np.random.default_rng(4), gaussian(width), peak, 48, 0.02, 0.002)
    charges, row = extracted(processor_for(subarray), samples)
    # The reference pulse, whose highest point is its peak, is given in steps of 0.1 ns.
    assert row["muonefficiency_pulse_time"] == approx(peak, abs=0.1)
    assert charges[counts[0] > 0].sum() == approx(counts[0].sum(), rel=0.02)


def noisy_module(samples, rng):
    samples[576:640] += rng.normal(0, 2.4, samples.shape[1]).astype("f4")


def stray_pulses(samples, rng):
    samples[rng.integers(2048, size=3)] += 300 * norm(38, 2.5).pdf(np.arange(48)).astype("f4")


def bad_first_sample(samples, rng):
    samples[:, 0] += 20


@pytest.mark.parametrize("spoil", [noisy_module, stray_pulses, bad_first_sample])
def test_no_flaw_of_the_readout_moves_the_charge(spoil):
    assert charge_ratio(spoil)[0] == approx(1, abs=0.015)


@pytest.mark.parametrize("peak", [0.0, 47.0])
def test_a_pulse_that_is_half_outside_the_readout_has_its_own_cut(peak):
    subarray, counts = muons()
    processor, rng = processor_for(subarray), np.random.default_rng(5)
    rows = [extracted(processor, record(2 * image, rng, peak=peak))[1] for image in counts]
    assert MuonStatus.VALID not in [row[STATUS] for row in rows]
    assert sum(row.get("muonefficiency_failed_cuts", 0) & PULSE_CUT > 0 for row in rows) >= 8


@pytest.mark.parametrize("peak", [4.0, 43.0])
def test_a_pulse_that_loses_its_tail_is_corrected(peak):
    ratio, rows = charge_ratio(peak=peak)
    assert mean_of(rows, "outside") == approx(norm.sf(4.5 / 2.5), abs=0.01)
    assert ratio == approx(1, abs=0.02)


def test_the_coefficients_and_the_gain_selection_are_those_of_ctapipes_calibrator():
    subarray, counts = muons()
    rng, shape = np.random.default_rng(6), (2, 2048)
    gain = (rng.random(2048) < 0.3).astype(np.int8)
    pedestal, factor = rng.normal(5, 1, shape), rng.uniform(0.5, 2, shape)
    shift, pixels = rng.integers(-3, 4, shape).astype(float), np.arange(2048)
    shift -= shift[gain, pixels].mean().round()
    quiet = {"noise": 1e-3, "night_sky": 0}
    samples = record(counts[0], rng, peak=22 + shift[gain, pixels], **quiet)
    event = event_with(samples / factor[gain, pixels, None] + pedestal[gain, pixels, None])
    event.r1.tel[1].selected_gain_channel = gain
    coefficients = event.monitoring.tel[1].camera.coefficients
    coefficients.pedestal_offset, coefficients.factor = pedestal, factor
    coefficients.time_shift, coefficients.outlier_mask = shift, np.zeros(shape, bool)

    before = event.r1.tel[1].waveform.copy()
    charges, _ = extracted(processor_for(subarray, pedestal=0.5), event)
    assert_array_equal(event.r1.tel[1].waveform, before)
    assert_allclose(charges, counts[0], atol=0.02, rtol=0.01)
    CameraCalibrator(subarray, image_extractor_type="FullWaveformSum")(event)
    assert_allclose(charges, event.dl1.tel[1].image, atol=0.05, rtol=0.01)


def test_disabled_pixels_are_left_out():
    subarray, counts = muons()
    event = event_with(record(counts[0], np.random.default_rng(7)))
    disabled = np.argsort(counts[0])[-6:]
    event.r1.tel[1].pixel_status[disabled[:3]] = 0
    mask = np.isin(np.arange(2048), disabled[3:])[None]
    event.monitoring.tel[1].camera.coefficients.outlier_mask = mask
    prediction = processor_for(subarray).fit_and_predict(event, 1)[1]
    assert np.flatnonzero(np.isnan(prediction)).tolist() == sorted(disabled)


def test_ctapipes_image_stays_and_is_fitted_only_on_request():
    subarray, counts = muons()
    rng = np.random.default_rng(8)
    event = event_with(record(counts[0], rng))
    event.dl1.tel[1].image = image = (0.8 * counts[0] + rng.normal(0, 0.5, 2048)).astype("f4")
    of_image = result(processor_for(subarray), image_event(image.copy()))[EFFICIENCY]
    assert result(processor_for(subarray, use_waveforms=False), event)[EFFICIENCY] == of_image
    assert result(processor_for(subarray), event)[EFFICIENCY] == approx(of_image / 0.8, rel=0.06)
    assert event.dl1.tel[1].image is image


def test_a_single_sample_is_the_charge():
    subarray, counts = muons()
    image = (counts[0] + np.random.default_rng(9).normal(0, 0.5, 2048)).astype("f4")
    expected = result(processor_for(subarray), image)[EFFICIENCY]
    assert result(processor_for(subarray), event_with(image[:, None]))[EFFICIENCY] == expected


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e30])
def test_waveforms_without_sense_give_an_invalid_row(value):
    row = result(processor_for(muons()[0]), event_with(np.full((2048, 48), value, "f4")))
    assert not row[VALID]
