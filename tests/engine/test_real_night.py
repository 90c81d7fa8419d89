"""Showers, baselines and reduced images: rows are right, or invalid."""

import numpy as np
import pytest
from ctapipe.containers import PixelStatus
from ctapipe.image import dilate, tailcuts_clean
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import read_table
from hypothesis import given
from hypothesis import strategies as st
from images import EFFICIENCY, STATUS, VALID, event_with, fit, processor_for, result, rings, sample
from numpy.testing import assert_equal
from pytest import approx
from traitlets.config import Config

from ctapipe_dualmirror_muons import DualMirrorMuonProcessor, MuonStatus, fit_images

pytestmark = pytest.mark.slow

BASELINE = "muonefficiency_baseline"
SIPM = {"noise": 0.5, "spe_width": 0.1, "night_sky": 0.25, "cross_talk": 0.08}
SKEWED = {"noise": 0.2, "spe_width": 0.1, "night_sky": 0.3, "cross_talk": 0.25}


@pytest.mark.parametrize("camera", [SIPM, SKEWED], ids=["SiPM", "skewed"])
def test_clumpy_showers_are_no_muons_whatever_the_cuts(camera):
    subarray, images, _ = sample(n_muons=0, n_showers=3000, shower_shape="clumpy", **camera)
    config = Config(DualMirrorMuonQuery={"quality_criteria": [("any", "True")]})
    lenient = fit_images(DualMirrorMuonProcessor(subarray, config=config), 1, images, n_jobs=1)
    assert lenient[VALID].sum() <= 1
    assert not fit(subarray, images)[VALID].any()


@pytest.mark.parametrize(
    "settings", [{"efficiency": 0.08}, {"efficiency": 0.2, "psf": 0.09}], ids=str
)
def test_an_aged_or_blurred_telescope_keeps_its_rings(settings):
    table = fit(*sample(n_muons=300, impact=(0, 1.9), **SIPM | settings)[:2])
    assert table[VALID].mean() > 0.9
    assert table[EFFICIENCY][table[VALID]].mean() == approx(settings["efficiency"], rel=0.03)


@given(st.floats(-0.5, 20))
def test_a_baseline_is_stored_and_changes_nothing_else(baseline):
    subarray, images, _ = sample(n_muons=3, n_showers=2, impact=1.4, inclination=1)
    plain, shifted = fit(subarray, images), fit(subarray, images + np.float32(baseline))
    assert list(shifted[STATUS]) == list(plain[STATUS])
    assert shifted[BASELINE].data == approx(plain[BASELINE].data + baseline, abs=2e-3)
    assert shifted[EFFICIENCY].data == approx(plain[EFFICIENCY].data, rel=1e-3, nan_ok=True)


def test_the_baseline_of_skewed_noise_is_its_mean():
    subarray, images, _ = rings(n_muons=200, **SKEWED)
    dark = sample(n_muons=20, efficiency=0, **SKEWED)[1]
    median = np.median(dark)
    assert median < -0.1
    table = fit(subarray, images - median)
    assert table[BASELINE].mean() == approx(-median, abs=0.005)
    assert table[EFFICIENCY][table[VALID]].mean() == approx(0.4, rel=0.015)


def test_dead_pixels_are_found_under_a_baseline():
    subarray, images, _ = rings(n_muons=50, dead_pixel_fraction=0.2)
    flagged, zeroed = (fit(subarray, i)[EFFICIENCY] for i in (images, np.nan_to_num(images + 2)))
    assert np.nanmean(zeroed / flagged) == approx(1, abs=0.002)


@pytest.mark.parametrize("step", [0.01, 0.1, 0.25])
def test_zeros_that_rounding_makes_stay_in_the_fit(step):
    subarray, images, _ = rings()
    processor = processor_for(subarray)
    for image in np.rint(images / step) * step:
        assert np.isfinite(processor.fit_and_predict(event_with(image), 1)[1]).all()


FILLS = {
    "zero": lambda rng, n: 0.0,
    "NaN": lambda rng, n: np.nan,
    "-1": lambda rng, n: -1.0,
    "-999": lambda rng, n: -999.0,
    "pedestals with an offset": lambda rng, n: rng.normal(-0.3, 0.1, n),
    "0.3": lambda rng, n: 0.3,
    "pedestals of 0.02": lambda rng, n: rng.normal(0, 0.02, n),
    "pedestals of 0.1": lambda rng, n: rng.normal(-0.1, 0.1, n),
}


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("n_dilations", [0, 1, 3])
def test_a_reduced_image_is_never_valid_and_is_named(fill, n_dilations):
    subarray, images, _ = rings(n_muons=30, efficiency=0.2)
    pixels = subarray.tel[1].camera.geometry
    masks = [tailcuts_clean(pixels, image, 5, 2.5) for image in images]
    for _ in range(n_dilations):
        masks = [dilate(pixels, mask) for mask in masks]
    values = FILLS[fill](np.random.default_rng(1), images.shape[1])
    table = fit(subarray, np.where(masks, images, values))
    assert not table[VALID].any()
    assert fill == "-999" or MuonStatus.ZERO_SUPPRESSED in table[STATUS]


@pytest.mark.parametrize("level", [0, 0.7, 1.4])
@pytest.mark.parametrize("pedestal", [0, 0.2])
def test_an_image_that_was_cut_at_a_level_is_never_valid(level, pedestal):
    subarray, images, _ = rings(n_muons=30, efficiency=0.2)
    table = fit(subarray, np.where(images > level, images, 0) - pedestal)
    assert not table[VALID].any()


@pytest.mark.parametrize(
    "camera",
    [{"noise": 0.05}, {"noise": 0.14}, {"noise": 0, "night_sky": 0.3, "spe_width": 0.1}],
    ids=str,
)
def test_a_quiet_camera_is_not_taken_for_a_reduced_one(camera):
    table = fit(*rings(n_muons=60, **camera)[:2])
    assert table[VALID].mean() > 0.9
    assert table[EFFICIENCY][table[VALID]].mean() == approx(0.4, rel=0.025)


def test_missing_pixels_are_never_taken_for_dark_ones():
    subarray, images, _ = rings(n_muons=40)
    missing = np.arange(images.shape[1]) // 8 % 5 < 3
    table = fit(subarray, np.where(missing, np.nan, np.rint(images)))
    assert table[EFFICIENCY][table[VALID]].mean() == approx(0.4, rel=0.05)


def test_the_flags_of_a_reduction_count_even_if_the_image_hides_it():
    subarray, images, _ = rings()
    pixels, processor = subarray.tel[1].camera.geometry, processor_for(subarray)
    kept = dilate(pixels, tailcuts_clean(pixels, images[0], 5, 2.5))
    for dvr, status in [(kept, MuonStatus.ZERO_SUPPRESSED), (True, 0), (False, 0)]:
        event = event_with(images[0])
        flags = PixelStatus.HIGH_GAIN_STORED | dvr * np.full(len(kept), PixelStatus.DVR_STATUS)
        event.dl0.tel[1].pixel_status = np.uint8(flags)
        assert result(processor, event)[STATUS] == status


def test_saturated_pixels_and_outliers_of_the_statistics_are_left_out():
    subarray, images, _ = rings()
    processor, flagged = processor_for(subarray), np.arange(images.shape[1]) % 5 == 0
    expected = result(processor, np.where(flagged, np.nan, images[0]))
    events = [event_with(np.where(flagged, 3, images[0])) for _ in range(3)]
    status = PixelStatus.HIGH_GAIN_STORED | flagged * PixelStatus.SATURATED
    events[0].r1.tel[1].pixel_status = np.uint8(status)
    for event, name in zip(events[1:], ["pedestal_image", "flatfield_peak_time"], strict=True):
        statistics = event.monitoring.tel[1].camera.pixel_statistics[name]
        statistics.mean = np.where(flagged, np.nan, 1)[None]
    for event in events:
        assert_equal(result(processor, event), expected)


@pytest.mark.reference_data
@pytest.mark.parametrize(
    "name, geometry, muons, arcs",
    [
        ("fact_observed", "fact", [98, 317, 323, 392], [13, 51, 59, 185, 203, 363]),
        ("sst1m_observed_cleaned", "sst1m", [], []),
    ],
)
def test_observed_images_give_their_rings_and_no_other(reference_data, name, geometry, muons, arcs):
    path = reference_data / f"observed/{name}.dl1.h5"
    subarray = SubarrayDescription.from_hdf(path, "EQUIVALENT")
    tel_id = int(subarray.tel_ids[0])
    images = read_table(path, f"/dl1/event/telescope/images/tel_{tel_id:03d}")
    fitter = {"geometry_file": str(path.with_name(f"{geometry}_geometry.yaml"))}
    processor = processor_for(subarray, fitter, include_single_mirror=True)
    table = fit_images(processor, tel_id, images["image"], n_jobs=1)
    # The arcs are muons too, at or past the mirror's edge.
    assert set(muons) <= set(np.flatnonzero(table[VALID])) <= {*muons, *arcs}
    assert table[EFFICIENCY][muons].data == approx([0.113] * len(muons), abs=0.01)
