"""The processor on all that a night of data holds."""

import logging
import re

import astropy.units as u
import numpy as np
import pytest
from ctapipe.containers import EventType, MuonTelescopeContainer, PixelStatus
from ctapipe.coordinates import CameraFrame, TelescopeFrame
from ctapipe.image import dilate, tailcuts_clean
from ctapipe.instrument import SubarrayDescription
from hypothesis import given
from hypothesis import strategies as st
from images import (
    EFFICIENCY,
    STATUS,
    VALID,
    changed,
    event_with,
    fit,
    impacts,
    processor_for,
    result,
    rings,
    sample,
)
from numpy.testing import assert_equal
from pytest import approx
from traitlets.config import Config

from ctapipe_dualmirror_muons import (
    ConfigurationError,
    DualMirrorMuonProcessor,
    MuonStatus,
    fit_images,
)
from ctapipe_dualmirror_muons.io.containers import PULSE_COLUMNS

ERROR = f"{EFFICIENCY}_err"


@pytest.fixture(scope="module")
def processor():
    return processor_for(rings()[0])


@pytest.fixture
def image():
    return rings()[1][0].copy()


def pulls(table, truth):
    valid = table[table[VALID]]
    return np.asarray((valid[EFFICIENCY] - truth) / valid[ERROR])


def test_a_ring_fills_every_column(processor, image):
    row = result(processor, image)
    assert row[VALID] and row[STATUS] == MuonStatus.VALID
    unknown = [name for name, value in row.items() if not np.isfinite(value)]
    assert unknown == list(PULSE_COLUMNS.values()), "an image shows no pulse"
    truth = rings()[2][0]
    for name in ("center_fov_lon", "center_fov_lat", "radius"):
        assert row[f"muonring_{name}"] == approx(truth[name], abs=4 * row[f"muonring_{name}_err"])
    assert row["muonparameters_ring_intensity"] == approx(truth["true_pe"], rel=0.08)
    assert row["muonparameters_containment"] == 1


@pytest.mark.parametrize("telescope", ["SST", "SCT"])
def test_no_image_without_a_ring_is_valid(telescope):
    subarray, images, _ = rings(telescope)
    n, rng = images.shape[1], np.random.default_rng(1)
    noise = rng.normal(0, 0.7, (300, n))
    constant = [0, 3, -3, 1e5, 1e300, np.nan, np.inf, -np.inf]
    bad = np.vstack(
        [
            np.outer(constant, np.ones(n)),
            -images[:4],
            -abs(noise[:4]),
            abs(noise[:4]),
            rng.poisson(np.geomspace(0.05, 500, 60)[:, None], (60, n)) + noise[:60],
            noise * np.geomspace(0.01, 100, len(noise))[:, None],
            noise[:8] + np.eye(8, n, n // 2) * np.geomspace(10, 1e30, 8)[:, None],
            1e4 * np.eye(1, n, n // 2),
            np.where(rng.random((4, n)) < 0.995, np.nan, images[:4]),
            sample(telescope=telescope, n_muons=0, n_showers=400)[1],
        ]
    )
    table = fit(subarray, bad)
    assert len(table) == len(bad)
    assert not table[VALID].any()
    assert MuonStatus.VALID not in table[STATUS]


def test_two_rings_or_a_ring_with_a_shower_are_refused_or_right():
    subarray, images, _ = rings(n_muons=100)
    noiseless = rings(n_muons=100, noise=0, seed=2)[1]
    showers = sample(n_muons=0, n_showers=100, noise=0)[1]
    for other in (noiseless, showers):
        table = fit(subarray, images + other)
        assert np.count_nonzero(abs(pulls(table, 0.4)) > 4) <= 2


@pytest.mark.parametrize(
    "muons, fewest, most",
    [
        ({"impact": 0, "inclination": 0}, 0.9, 1),
        ({"impact": (0, 0.4)}, 0.9, 1),
        ({"impact": (2.5, 3.5)}, 0, 0),
        ({"inclination": (5.2, 6)}, 0, 0.05),
        ({"inclination": (3.6, 4.2)}, 0.8, 1),
    ],
    ids=["down the axis", "through the hole", "short arc", "mostly outside", "cut by the edge"],
)
def test_an_awkward_muon_is_refused_or_right(muons, fewest, most):
    subarray, images, _ = rings(n_muons=60, **muons)
    table = fit(subarray, images)
    assert fewest <= table[VALID].mean() <= most
    assert np.all(abs(pulls(table, 0.4)) < 4.5)
    assert list(table[VALID]) == list(table[STATUS] == MuonStatus.VALID)


SPOTS = {
    "hot pixel": lambda degrees: degrees == 0,
    "star": lambda degrees: np.exp(-0.5 * (degrees / 0.07) ** 2),
    "3 × 3 pixels": lambda degrees: degrees < 0.25,
}


@pytest.mark.parametrize("charge", [80, 1e4, -1500])
@pytest.mark.parametrize("shape", SPOTS)
def test_an_unflagged_spot_does_not_ruin_a_fit(charge, shape):
    subarray, images, _ = rings()
    pixels = subarray.tel[1].camera.geometry
    places = (pixels.pix_x.value + 1j * pixels.pix_y.value) * np.rad2deg(1 / 2.15)
    clean = fit(subarray, images)
    for centres in (images.argmax(axis=1), np.full(len(images), 70)):
        table = fit(subarray, images + charge * SPOTS[shape](abs(places - places[centres, None])))
        assert table[VALID].sum() >= 11
        assert np.nanmean(table[EFFICIENCY] / clean[EFFICIENCY]) == approx(1, abs=0.03)


def test_the_arrays_type_changes_nothing(processor, image):
    whole = np.rint(image)
    expected = result(processor, whole)
    assert expected[VALID]
    frozen = whole.copy()
    frozen.flags.writeable = False
    kinds = [whole.astype(kind) for kind in ("f8", ">f4", "i2", "i8", "f2")]
    for same in [*kinds, frozen, whole.tolist(), whole[None], np.repeat(whole, 2)[::2]]:
        assert_equal(result(processor, same), expected)


def test_a_cleaning_mask_changes_nothing(processor, image):
    event = event_with(image)
    event.dl1.tel[1].image_mask = image > 10
    before = image.copy()
    assert_equal(result(processor, event), result(processor, before))
    assert_equal(image, before)


def test_every_way_to_flag_a_pixel_has_one_result(processor, image):
    broken = np.arange(len(image)) % 5 == 0
    expected = result(processor, np.where(broken, np.nan, image))
    assert expected[EFFICIENCY] == approx(0.4, abs=3 * expected[ERROR])
    spoilt = np.where(broken, 3, image)

    monitored, two_gains, status = (event_with(spoilt) for _ in range(3))
    monitored.monitoring.tel[1].camera.coefficients.outlier_mask = broken[None]
    two_gains.monitoring.tel[1].camera.coefficients.outlier_mask = np.array([~broken, broken])
    two_gains.dl0.tel[1].selected_gain_channel = np.ones(len(image), np.int8)
    status.r1.tel[1].pixel_status = np.uint8(~broken * PixelStatus.HIGH_GAIN_STORED)
    arrays = [np.ma.array(spoilt, mask=broken), np.where(broken, np.inf, image)]
    for event in (monitored, two_gains, status, *arrays):
        assert_equal(result(processor, event), expected)
    listed = processor_for(processor.subarray, broken_pixels=np.flatnonzero(broken).tolist())
    assert_equal(result(listed, spoilt), expected)


@pytest.mark.parametrize("step", [1e-6, 0.1], ids=["float", "as transform_image stores them"])
@pytest.mark.parametrize("blocks, scattered", [(0.2, 0), (0.4, 0), (0, 0.08)])
def test_dead_pixels_without_a_flag_are_found(blocks, scattered, step):
    subarray, images, _ = rings(n_muons=100, dead_pixel_fraction=blocks)
    dead = np.random.default_rng(1).random(images.shape[1]) < scattered
    images = np.where(dead, np.nan, np.rint(images / step) * step)
    flagged, zeroed = (fit(subarray, i)[EFFICIENCY] for i in (images, np.nan_to_num(images)))
    assert np.nanmean(zeroed / flagged) == approx(1, abs=0.004)


@pytest.mark.parametrize("noise, step", [(0, 1), (0, 1e-6), (0.4, 1), (0.7, 1), (0.7, 0.1)])
def test_the_zeros_of_rounded_and_noiseless_images_are_data(noise, step):
    subarray, images, _ = rings(n_muons=100, noise=noise)
    table = fit(subarray, np.rint(images / step) * step)
    assert table[VALID].mean() > 0.9
    assert table[EFFICIENCY][table[VALID]].mean() == approx(0.4, rel=0.02)


@pytest.mark.parametrize("dilated", [False, True])
def test_a_suppressed_image_is_never_valid(dilated, caplog):
    subarray, images, _ = rings()
    pixels = subarray.tel[1].camera.geometry
    masks = [tailcuts_clean(pixels, image, 4, 2) for image in images]
    masks = [dilate(pixels, mask) if dilated else mask for mask in masks]
    table = fit(subarray, images * masks)
    assert not table[VALID].any() and MuonStatus.ZERO_SUPPRESSED in table[STATUS]
    assert caplog.text.count("zero-suppressed") == 1


def test_pedestal_widths_in_counts_are_calibrated(processor, image):
    counts, charges = event_with(image), event_with(image)
    for event, width in [(counts, 0.7 * 16), (charges, 0.7)]:
        statistics = event.monitoring.tel[1].camera.pixel_statistics
        statistics.pedestal_image.std = np.full((1, len(image)), width)
    counts.monitoring.tel[1].camera.coefficients.factor = np.full((1, len(image)), 1 / 16)
    assert_equal(result(processor, counts), result(processor, charges))


@pytest.mark.parametrize("pedestal, words", [(0.4, ["below"]), (0.7, []), (14, ["above"])])
def test_a_wrong_noise_is_named_once(pedestal, words, caplog):
    fit(*rings()[:2], pedestal=pedestal)
    assert re.findall(r"noise is far (\w+)", caplog.text) == words


def test_overrides_and_broken_pixels_for_one_telescope_add_to_those_for_all(caplog):
    overrides = [["type", "*", {"baffle.radius": 1.2}], ["id", 2, {"primary.rotation": 5}]]
    broken = [["type", "*", [1]], ["id", 2, [2]], ["id", 9, [3]]]
    subarray, images, _ = rings(n_telescopes=2)
    processor = processor_for(subarray, {"geometry_overrides": overrides}, broken_pixels=broken)
    for tel_id, rotation, pixels in [(1, 0, [1]), (2, 5, [1, 2])]:
        geometry = processor.intensity_fitter.geometry(tel_id)
        assert (geometry.baffle.radius, geometry.primary.rotation) == (1.2, rotation)
        prediction = processor.fit_and_predict(event_with(images[0], tel_id), tel_id)[1]
        assert np.flatnonzero(np.isnan(prediction)).tolist() == pixels
    assert "absent telescopes [9]" in caplog.text


def test_another_effective_focal_length_is_named(caplog):
    processor_for(rings()[0])
    assert not caplog.text
    processor_for(changed(rings()[0], optics={"effective_focal_length": 2.2 * u.m}))
    assert "effective focal length of 2.2000 m" in caplog.text


def test_the_noise_comes_from_the_trait_then_monitoring_then_the_image(processor, image):
    def significance(noise, **settings):
        event = event_with(image)
        if noise is not None:
            statistics = event.monitoring.tel[1].camera.pixel_statistics
            statistics.pedestal_image.std = np.full((1, len(image)), noise)
        row = result(processor_for(processor.subarray, **settings), event)
        return row["muonefficiency_significance"]

    true = significance(0.7)
    assert significance(None) == approx(true, rel=0.1)
    assert significance(np.nan) == significance(None)
    assert significance(1.4) == approx(true / 2, rel=0.03)
    assert significance(1.4, pedestal=0.7) == true


def test_events_without_a_sky_image_get_a_row_and_one_warning(image, caplog):
    processor = processor_for(rings()[0])
    with caplog.at_level(logging.WARNING):
        for unusable in (None, np.array([image, image]), image[:100], np.array([]), "text"):
            assert result(processor, event_with(unusable))[STATUS] == MuonStatus.NO_IMAGE
    assert len(caplog.records) == 1
    for kind in (EventType.FLATFIELD, EventType.SKY_PEDESTAL):
        for charges in (image, np.array([image, image])):
            event = event_with(charges)
            event.trigger.event_type = kind
            row = result(processor, event)
            assert (row[STATUS], row[VALID]) == (MuonStatus.CALIBRATION_EVENT, False)


def test_it_adds_nothing_else_to_the_event(processor, image):
    event = event_with(image)
    processor(event)
    assert not (event.r1.tel or event.dl0.tel or event.monitoring.tel or event.trigger.tel)


def turned(pixels, angle):
    x, y = pixels.pix_x, pixels.pix_y
    return {
        "pix_x": x * np.cos(angle) - y * np.sin(angle),
        "pix_y": x * np.sin(angle) + y * np.cos(angle),
        "pix_rotation": pixels.pix_rotation + angle,
    }


@pytest.mark.parametrize("kind", ["camera", "frame", "focal length", "no frame"])
def test_how_the_camera_is_described_changes_no_impact(kind):
    subarray, images, _ = rings()
    pixels, angle = subarray.tel[1].camera.geometry, 25 * u.deg
    length = pixels.frame.focal_length
    frame = CameraFrame(focal_length=length, rotation=angle)
    changes = {
        "camera": turned(pixels, angle) | {"cam_rotation": angle},
        "frame": turned(pixels, -angle) | {"frame": frame},
        "focal length": {"frame": CameraFrame(focal_length=1.04 * length)},
        "no frame": {"frame": None},
    }[kind]
    other = changed(subarray, camera=changes)
    expected, table = fit(subarray, images), fit(other, images)
    assert impacts(table) == approx(impacts(expected), abs=2e-3)
    assert table[EFFICIENCY].data == approx(expected[EFFICIENCY].data, rel=1e-3)
    if kind != "no frame":
        # The ring lies on the pixels as ctapipe places them.
        sky = other.tel[1].camera.geometry.transform_to(TelescopeFrame())
        row, lit = table[0], images[0] > 6
        lon, lat = (row[f"muonring_center_fov_{axis}"] for axis in ("lon", "lat"))
        distance = np.hypot(sky.pix_x.to_value(u.deg) - lon, sky.pix_y.to_value(u.deg) - lat)
        assert distance[lit].mean() == approx(row["muonring_radius"], rel=0.02)
        assert distance[lit].std() < 0.08


@given(st.integers(0, 11), st.integers(1, 359))
def test_a_round_telescopes_result_turns_with_the_muon(index, degrees):
    subarray, images, _ = rings("SCT")
    angle = degrees * u.deg
    other = changed(subarray, camera=turned(subarray.tel[1].camera.geometry, angle))
    before, after = (fit(s, images[index : index + 1])[0] for s in (subarray, other))
    # The camera's x is fov_lat, so the sky turns the other way.
    expected = impacts(before) * np.exp(-1j * np.deg2rad(degrees))
    assert abs(impacts(after) - expected) < 0.15
    assert after[EFFICIENCY] == approx(before[EFFICIENCY], abs=0.5 * before[ERROR])


@given(st.permutations(range(12)), st.sampled_from([1, 2]))
def test_the_batch_equals_the_event_loop_in_any_order(order, n_jobs):
    subarray, images, truth = sample(n_muons=8, n_showers=4, n_telescopes=2)
    processor = processor_for(subarray, fitter={"max_lambda_m": [["id", 2, 5e-7]]})
    tel_ids = truth["tel_id"].tolist()
    rows = [result(processor, *pair) for pair in zip(images, tel_ids, strict=True)]
    order = np.tile(order, 3)
    table = fit_images(processor, truth["tel_id"][order], images[order], n_jobs=n_jobs)
    assert_equal([dict(row) for row in table], [rows[i] for i in order])


def test_the_batch_takes_monitoring_and_refuses_other_shapes(processor):
    images = rings()[1]
    broken = np.arange(images.shape[1]) % 5 == 0
    table = fit_images(processor, 1, images, noise=0.9, broken=broken)
    expected = fit(processor.subarray, np.where(broken, np.nan, images), pedestal=0.9)
    assert list(table[EFFICIENCY]) == list(expected[EFFICIENCY])
    assert table["muonefficiency_impact"].unit == u.m
    assert fit_images(processor, 1, images[:0]).colnames == table.colnames
    for tel_id, wrong, message in [(1, images[0], "shape"), (1, images[:, :9], "2048 pixels")]:
        with pytest.raises(ValueError, match=message):
            fit_images(processor, tel_id, wrong)
    with pytest.raises(ConfigurationError, match="Telescope 7 is not among"):
        fit_images(processor, 7, images)


def test_single_mirrors_are_fitted_only_on_request():
    (sst, small, _), (lst, large, _) = rings(), rings("LST")
    positions = {1: [0, 0, 0] * u.m, 2: [99, 0, 0] * u.m}
    telescopes = {1: sst.tel[1], 2: lst.tel[1]}
    subarray = SubarrayDescription("mixed", positions, telescopes, sst.reference_location)
    event = event_with(small[0])
    event.dl1.tel[2].image = large[0]
    event.muon.tel[2] = stock = MuonTelescopeContainer()
    assert result(processor_for(subarray), event)[VALID]
    assert event.muon.tel[2] is stock
    row = result(processor_for(subarray, include_single_mirror=True), event, tel_id=2)
    assert row[EFFICIENCY] == approx(0.4, rel=0.04)


def with_cuts(*expressions):
    criteria = [(f"cut {i}", expression) for i, expression in enumerate(expressions)]
    config = Config(DualMirrorMuonQuery={"quality_criteria": criteria})
    return DualMirrorMuonProcessor(rings()[0], config=config)


def test_a_row_says_which_cuts_it_failed(image):
    row = result(with_cuts("muonring_radius > 2", "True", "mirror_radius < 2"), image)
    assert (row[VALID], row[STATUS]) == (False, MuonStatus.FAILED_CUTS)
    assert row["muonefficiency_failed_cuts"] == 0b101
    assert row[EFFICIENCY] == approx(0.4, rel=0.2)
    assert not result(with_cuts("1 / muonefficiency_n_outliers > 0"), image)[VALID]


@pytest.mark.parametrize(
    "expression, message",
    [
        ("muonring_radus > 1", "Did you mean 'muonring_radius'"),
        ("muonring_radius > 1 * u.deg", "plain numbers"),
        ("muonring_radius >", "SyntaxError"),
        ("~(muonring_radius > 1)", "Write 'not'"),
    ],
)
def test_a_bad_cut_fails_on_construction(expression, message):
    with pytest.raises(ConfigurationError, match=message):
        with_cuts(expression)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"broken_pixels": [5, 2048]}, r"lists \[2048\]"),
        ({"broken_pixels": ["id", 1]}, "Cannot read .* as broken_pixels"),
        (
            {"fitter": {"hole_radius_m": 0.3, "geometry_overrides": {"primary.hole_radius": 0.6}}},
            "Set one",
        ),
        ({"pedestal": -1}, "pedestal is -1"),
        ({"min_radius_deg": 1.7}, "max_radius_deg is 1.6"),
    ],
)
def test_a_bad_setting_fails_on_construction(settings, message):
    with pytest.raises(ConfigurationError, match=message):
        processor_for(rings()[0], **settings)


def test_a_cut_sees_every_column(image):
    subarray = rings()[0]
    row = result(processor_for(subarray), image)
    own = [name for name in row if not name.endswith(("is_valid", "failed_cuts", "status"))]
    cuts = [f"np.isclose({name}, {float(row[name])!r}, equal_nan=True)" for name in own]
    criteria = [("all", " and ".join(cuts).replace(" nan,", " np.nan,"))]
    processor = DualMirrorMuonProcessor(
        subarray, config=Config(DualMirrorMuonQuery={"quality_criteria": criteria})
    )
    assert result(processor, image)[VALID]
