"""The stand-in for ctapipe's MuonIntensityFitter."""

import inspect
import logging

import astropy.units as u
import numpy as np
import pytest
from ctapipe.containers import MuonEfficiencyContainer
from ctapipe.image import ImageProcessor
from ctapipe.image.muon import MuonIntensityFitter, MuonProcessor
from images import changed, event_with, rings, sample
from pytest import approx
from traitlets.config import Config

from ctapipe_dualmirror_muons import ConfigurationError, DualMirrorMuonIntensityFitter, MuonStatus


def fit_all(fitter, images, truth, scale=1.0, **arguments):
    keys = ("center_fov_lon", "center_fov_lat", "radius")
    arguments = {"pedestal": np.full(images.shape[1], 0.7)} | arguments
    return [
        fitter(1, lon * u.deg, lat * u.deg, scale * radius * u.deg, image, **arguments)
        for (lon, lat, radius), image in zip(truth.iterrows(*keys), images, strict=True)
    ]


def mean_efficiency(fits):
    assert all(fit.is_valid for fit in fits)
    return np.mean([fit.optical_efficiency for fit in fits])


def test_it_has_ctapipes_call_and_traits():
    ours, theirs = DualMirrorMuonIntensityFitter, MuonIntensityFitter
    names = [list(inspect.signature(kind.__call__).parameters) for kind in (ours, theirs)]
    assert names[0] == names[1]
    assert set(theirs.class_trait_names(config=True)) <= set(ours.class_trait_names(config=True))


@pytest.mark.parametrize("telescope", ["SST", "SCT", "LST"])
def test_it_finds_the_muon_from_a_ring_that_is_too_large(telescope):
    subarray, images, truth = rings(telescope)
    fits = fit_all(DualMirrorMuonIntensityFitter(subarray), images, truth, scale=1.02)
    assert isinstance(fits[0], MuonEfficiencyContainer)
    assert mean_efficiency(fits) == approx(0.4, rel=0.04)
    misses = [
        np.hypot(fit.impact_x.value - x, fit.impact_y.value - y) / np.hypot(x, y)
        for fit, (x, y) in zip(fits, truth.iterrows("impact_x", "impact_y"), strict=True)
    ]
    assert np.median(misses) < 0.1
    angles = [fit.cherenkov_angle.value for fit in fits]
    assert np.mean(angles / truth["radius"].value) == approx(1, abs=0.004)


def test_it_works_inside_ctapipes_processor():
    subarray, images, _ = rings("LST")
    processor, clean = MuonProcessor(subarray), ImageProcessor(subarray)
    processor.intensity_fitter = DualMirrorMuonIntensityFitter(subarray)
    events = [event_with(image.copy()) for image in images[:4]]
    for event in events:
        clean(event)
        processor(event)
    assert mean_efficiency([e.muon.tel[1].efficiency for e in events]) == approx(0.4, rel=0.02)


def test_a_fixed_ring_stays():
    subarray, images, truth = rings()
    fits = fit_all(DualMirrorMuonIntensityFitter(subarray, fit_ring=False), images, truth)
    assert [fit.cherenkov_angle.value for fit in fits] == approx(list(truth["radius"]))
    assert mean_efficiency(fits) == approx(0.4, rel=0.05)


def test_masked_pixels_leave_the_data_and_the_model():
    subarray, images, truth = rings()
    mask = np.arange(images.shape[1]) % 3 > 0
    spoilt = np.where(mask, images, 5)
    fits = fit_all(DualMirrorMuonIntensityFitter(subarray), spoilt, truth, mask=mask, pedestal=None)
    assert mean_efficiency(fits) == approx(0.4, rel=0.05)


def test_a_cleaning_mask_is_ignored_and_noise_is_no_ring(caplog):
    subarray, images, truth = rings()
    fitter = DualMirrorMuonIntensityFitter(subarray)
    for image, true in zip(images, truth, strict=True):
        ring = [true[name] * u.deg for name in ("center_fov_lon", "center_fov_lat", "radius")]
        cleaned, whole = (fitter(1, *ring, image, 0.7, mask) for mask in (image > 1.5, None))
        assert cleaned.optical_efficiency == whole.optical_efficiency
    assert caplog.text.count("cleaning mask") == 1
    for noise in np.random.default_rng(1).normal(0, 0.7, (100, images.shape[1])):
        assert not fitter(1, *ring, noise, 0.7).is_valid


def test_the_efficiency_refers_to_the_wavelengths():
    subarray, images, truth = rings()
    wide, narrow = (
        mean_efficiency(fit_all(DualMirrorMuonIntensityFitter(subarray, **band), images, truth))
        for band in ({}, {"min_lambda_m": "4e-7"})
    )
    assert narrow / wide == approx((1 / 300 - 1 / 600) / (1 / 400 - 1 / 600))


@pytest.mark.parametrize("model", ["exact", "Published", "vacanti"])
def test_each_light_model_is_right_for_upright_muons_on_the_papers_telescope(model):
    muons = {"impact": 3.8, "inclination": 0, "n_muons": 4, "efficiency": 1}
    subarray, images, truth = sample(telescope="SCT_paper", **muons)
    fitter = DualMirrorMuonIntensityFitter(subarray, geometry_preset="SCT_paper", light_model=model)
    # The approximate models miss only the shadow's depth here.
    tolerance = 0.02 if model == "exact" else 0.08
    assert mean_efficiency(fit_all(fitter, images, truth)) == approx(1, rel=tolerance)


@pytest.mark.parametrize("radius", [np.nan, np.inf, 0, -1, 1e-6, 9])
def test_a_senseless_ring_gives_an_invalid_result(radius):
    subarray, images, _ = rings()
    fitter = DualMirrorMuonIntensityFitter(subarray)
    fit = fitter(1, 0 * u.deg, 0 * u.deg, radius * u.deg, images[0], 0.7)
    assert not fit.is_valid and np.isnan(fit.optical_efficiency)
    assert fit.status in (MuonStatus.NO_RING, MuonStatus.NOT_CONVERGED)


def test_the_geometry_is_set_by_type_or_id_and_logged(tmp_path, caplog):
    (tmp_path / "mine.yaml").write_text("base: SST\nhousing.radius: 1.2")
    settings = {
        "geometry_preset": [["id", 2, "sst_paper"]],
        "geometry_file": [["id", 3, str(tmp_path / "mine.yaml")]],
        "geometry_overrides": [["type", "SST_*", {"baffle.radius": "110 cm"}], ["id", 2, None]],
        "hole_radius_m": [["id", 1, 0.5]],
    }
    subarray = rings(n_telescopes=3)[0]
    with caplog.at_level(logging.INFO, "ctapipe_dualmirror_muons"):
        config = Config(DualMirrorMuonIntensityFitter=settings)
        fitter = DualMirrorMuonIntensityFitter(subarray, config=config)
    first, second, third = map(fitter.geometry, (1, 2, 3))
    assert (first.name, first.baffle.radius, first.primary.hole_radius) == ("SST", 1.1, 0.5)
    assert (second.name, second.baffle.radius) == ("SST_paper", 1.07)
    assert (third.housing.radius, third.baffle.radius, third.primary.hole_radius) == (1.2, 1.1, 0)
    assert "geometry 'SST', the preset for a focal length of 2.15 m" in caplog.text


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"geometry_preset": "SSTT"}, "Did you mean 'SST'"),
        ({"geometry_preset": "SCT"}, "primary.radius = 4.83 m, but the subarray's optics"),
        ({"geometry_preset": "SST", "geometry_file": "a.yaml"}, "Set one"),
        ({"geometry_file": "absent.yaml"}, "Cannot read .*absent.yaml"),
        ({"geometry_overrides": {"secondary.hight": 3}}, "Did you mean 'height'"),
        ({"geometry_overrides": {"secondary": None, "baffle": None}}, "have two mirrors"),
        ({"geometry_overrides": {"focal_length": 215, "effective_focal_length": 215}}, "units"),
        ({"min_lambda_m": 300}, "min_lambda_m is 300"),
        ({"max_lambda_m": 2e-7}, "max_lambda_m is 2e-07"),
        ({"spe_width": np.nan}, "spe_width is nan"),
        ({"oversampling": 0}, "from 1 to 32"),
    ],
)
def test_a_bad_setting_fails_on_construction(settings, message):
    with pytest.raises(ConfigurationError, match=message):
        DualMirrorMuonIntensityFitter(rings()[0], **settings)


def test_unknown_optics_are_never_guessed():
    subarray = changed(rings()[0], optics={"equivalent_focal_length": 2.22 * u.m})
    with pytest.raises(ConfigurationError, match="No geometry preset .* Set .*geometry_file"):
        DualMirrorMuonIntensityFitter(subarray)
    assert DualMirrorMuonIntensityFitter(subarray, geometry_preset="SST").geometry(1).name == "SST"
