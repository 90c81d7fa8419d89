"""Showers, night sky, triggers, and telescopes whose parts differ."""

from importlib.resources import files

import numpy as np
import pytest
from ctapipe.calib import CameraCalibrator
from ctapipe.io import DataLevel, EventSource
from inputs import simulation_file
from pytest import approx
from scipy import stats

from ctapipe_dualmirror_muons import resources
from ctapipe_dualmirror_muons.errors import ConfigurationError
from ctapipe_dualmirror_muons.simulation.cameras import LAYOUTS
from ctapipe_dualmirror_muons.simulation.effects import Trigger
from ctapipe_dualmirror_muons.simulation.muon import Muon
from ctapipe_dualmirror_muons.simulation.photons import blurred
from ctapipe_dualmirror_muons.simulation.run import Simulation, SimulationSettings, simulate
from ctapipe_dualmirror_muons.simulation.shower import clumpy_photons
from ctapipe_dualmirror_muons.simulation.trigger import CameraTrigger

SHOWERS = {"n_muons": 0, "n_showers": 200, "shower_shape": "clumpy"}


def run(**settings):
    return simulate(SimulationSettings.from_dict(settings))[1:]


def simulation(**settings):
    return Simulation(SimulationSettings.from_dict(settings))


def test_a_file_without_the_effects_gives_the_events_of_the_first_release():
    images, truth = run(n_muons=4, n_showers=2, seed=5)
    assert list(truth["true_pe"]) == [340, 200, 168, 388, 126, 140]
    assert images[:, 1000] == approx([-0.305, -0.1755, 0.1075, -0.0616, 0.8507, -0.1395], abs=1e-4)


def test_clumpy_showers_have_a_steep_spectrum():
    rng = np.random.default_rng(0)
    sizes = np.array([len(clumpy_photons(0.05, 0.2, rng)) for _ in range(3000)])
    assert np.mean(sizes > 60) == approx(2**-1.6, abs=0.03)
    assert np.mean(sizes > 300) == approx(10**-1.6, abs=0.01)


def test_the_psfs_tail_holds_its_share():
    shifts = blurred(np.zeros((50_000, 2)), 1.0, 0.2, np.random.default_rng(0))
    assert np.mean(np.hypot(*shifts.T) > 5) == approx(0.2 * np.exp(-0.5), abs=0.005)


def test_night_sky_and_cross_talk_give_a_generalised_poisson_distribution():
    sky, p = 0.4, 0.2
    dark = SHOWERS | {"efficiency": 0, "noise": 0, "spe_width": 0}
    images, _ = run(**dark, night_sky=sky, cross_talk=p, baseline=0.1)
    assert images.mean() == approx(0.1, abs=0.004)
    cells = np.round((images.ravel() - 0.1 + sky) / (1 - p)).astype(int)
    n = np.arange(6)
    expected = stats.poisson.pmf(n, sky + n * p) * sky / (sky + n * p)
    assert np.bincount(cells)[:6] / len(cells) == approx(expected, rel=0.1)


def test_the_cameras_effects_leave_the_light_alone():
    _, plain = run(n_muons=50)
    images, truth = run(n_muons=50, cross_talk=0.2, noise=0, pulses=True)
    assert np.array_equal(truth["true_pe"], plain["true_pe"])
    assert images.sum() == approx(truth["true_pe"].sum(), rel=0.02)


@pytest.mark.parametrize("camera", LAYOUTS)
@pytest.mark.parametrize(
    ("pattern", "square", "hexagonal"),
    [("two_patches", 4, 7), ("cluster_sum", 9, 7), ("three_pixels", 1, 1)],
)
def test_a_trigger_sums_its_pixels_and_needs_them_together(camera, pattern, square, hexagonal):
    layout, rng = LAYOUTS[camera], np.random.default_rng(0)
    trigger = CameraTrigger(Trigger(threshold=10, pattern=pattern, spread=0), layout)
    even = np.full(layout.n_pixels, 10 / (hexagonal if layout.hexagonal else square))
    assert trigger.fires(1.01 * even, rng) and not trigger.fires(0.99 * even, rng)
    apart = np.zeros(layout.n_pixels)
    apart[[0, 600, 1200, 1800]] = 1000
    assert trigger.fires(apart, rng) == (pattern == "cluster_sum")


def test_a_trigger_is_soft():
    trigger, rng = CameraTrigger(Trigger(threshold=10), LAYOUTS["CHEC"]), np.random.default_rng(0)
    fired = [trigger.fires(np.full(2048, 11 / 4), rng) for _ in range(1000)]
    assert np.mean(fired) == approx(stats.norm.cdf(1), abs=0.04)


def test_a_trigger_only_selects_and_the_source_counts_what_is_left(tmp_path):
    settings = SHOWERS | {"n_showers": 60, "n_telescopes": 2, "night_sky": 0.25}
    everything, _ = run(**settings)
    settings["trigger"] = {"threshold": 9}
    images, truth = run(**settings)
    assert 5 < len(images) < 40
    assert np.array_equal(images, everything[truth["event_id"] - 1])

    path = simulation_file(tmp_path, "triggered", **settings)
    source = EventSource(path)
    assert [event.index.event_id for event in source] == list(truth["event_id"])
    assert [event.count for event in source] == list(range(len(source)))
    assert len(EventSource(path, allowed_tels={2})) == np.sum(truth["tel_id"] == 2)
    assert len(EventSource(path, max_events=3)) == 3


def test_pixels_and_modules_see_light_by_their_efficiency():
    uneven = simulation(spread={"pixels": 0.1, "modules": 0.2}, n_telescopes=2)
    factors = uneven.responses[1].pixels
    modules = factors.reshape(32, 64)
    assert factors.mean() == approx(1)
    assert modules.mean(axis=1).std() == approx(0.2, rel=0.35)
    assert np.std(modules / modules.mean(axis=1, keepdims=True)) == approx(0.1, rel=0.06)
    assert not np.array_equal(factors, uneven.responses[2].pixels)

    muon, rng = Muon(0, 0, 0.02, 1.0, 0.5), np.random.default_rng(0)
    even, seen = (one.photoelectrons(muon, 30, rng) for one in (simulation(), uneven))
    lit = even > 30
    pulls = (seen - factors * even)[lit] / np.sqrt(factors * (1 + factors) * even)[lit]
    assert np.mean(pulls**2) == approx(1, abs=0.3)


@pytest.mark.parametrize(("telescope", "facet"), [("SST", 13), ("SCT_paper", 4)])
def test_a_dark_facet_dims_the_ring_on_the_opposite_side(telescope, facet):
    dark = simulation(telescope=telescope, faults=[{"facets": [facet], "efficiency": 0}])
    polygons = dark.geometry.primary.polygons()
    towards = polygons[facet].mean(axis=0) @ [1, 1j] if polygons else np.exp(1j * np.deg2rad(135))
    muon, rng = Muon(0, 0, 0.02, 0, 0), np.random.default_rng(0)
    lost = simulation(telescope=telescope).photoelectrons(muon, 8, rng)
    lost -= dark.photoelectrons(muon, 8, rng)
    # Light that travels towards the facet comes from the other side of the sky.
    side = lost @ (dark.camera.centres @ [1j, 1])
    assert abs(np.angle(-side / towards, deg=True)) < 10


def test_faulty_pixels_are_hot_noisy_or_blind_and_not_flagged():
    faults = [
        {"pixels": [3], "offset": 20},
        {"pixels": [4], "noise": 5},
        {"modules": [14], "efficiency": 0, "tel_id": 2},
    ]
    images, _ = run(n_muons=400, n_telescopes=2, noise=0, faults=faults)
    assert np.isfinite(images).all()
    assert np.median(images[:, 3]) == 20
    assert images[:, 4].std() == approx(5, rel=0.15)
    module = images[:, 14 * 64 : 15 * 64]
    assert module[::2].sum() > 500 and not module[1::2].any()


def test_peak_times_scatter_about_each_pixels_delay():
    faults = [{"modules": [0], "delay": 3}]
    timed = simulation(n_muons=100, pulses={"jitter": 2}, spread={"times": 1}, faults=faults)
    delays = timed.responses[1].delays
    assert (delays[:64].mean(), delays[64:].std()) == approx((3, 1), rel=0.12)
    pulls = []
    for event in timed.images():
        lit = event.true_image > 0
        times, variance = (event.peak_time - delays)[lit], 0.3**2 + 2**2 / event.true_image[lit]
        pulls += list((times - np.average(times, weights=1 / variance)) / np.sqrt(variance))
    assert np.std(pulls) == approx(1, abs=0.04)


def test_ctapipe_finds_the_charges_and_times_in_the_waveforms(tmp_path):
    settings = {"n_muons": 10, "spread": {"times": 1}, "pulses": {"waveforms": True}}
    source = EventSource(simulation_file(tmp_path, "waveforms", **settings))
    assert source.datalevels == (DataLevel.R1,)
    calibrate = CameraCalibrator(source.subarray, image_extractor_type="LocalPeakWindowSum")
    for event, true in zip(source, simulation(**settings).images(), strict=True):
        assert not event.dl1.tel
        calibrate(event)
        dl1, bright = event.dl1.tel[1], true.image > 2
        assert dl1.image[bright] == approx(true.image[bright], rel=0.015)
        assert dl1.peak_time[bright] == approx(true.peak_time[bright], abs=0.3)


def test_a_file_switches_groups_on_and_off(tmp_path):
    path = tmp_path / "a.muonsim.yaml"
    path.write_text("cosmic_muons: {thinning: false}\npulses: true\ntrigger: off\n")
    settings = SimulationSettings.from_file(path)
    assert settings.cosmic_muons.scattering and not settings.cosmic_muons.thinning
    assert settings.pulses.jitter == 1 and settings.trigger is None


def test_the_quickstarts_whole_run_is_nearly_all_showers():
    source = EventSource(files(resources) / "whole_run.muonsim.yaml", max_events=200)
    assert 0.9 < np.mean([event.simulation.shower.shower_primary_id == 0 for event in source]) < 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pulses": "waveforms"}, "Write true, false or"),
        ({"shower_shape": "lumpy"}, "'ellipse' or 'clumpy'"),
        ({"trigger": {"pattern": "cluster_sum"}}, "'trigger.threshold' is missing"),
        ({"cosmic_muons": {"scatering": False}}, "Did you mean 'scattering'"),
        ({"cosmic_muons": {"energy": "300 MeV"}}, "greater than or equal to 5"),
        ({"cosmic_muons": True, "radius": 1}, "'radius' has no effect"),
        ({"spread": {"times": 1}}, "Add 'pulses: true'"),
        ({"faults": [{"offset": 3}]}, "has no place"),
        ({"faults": [{"pixels": [3]}]}, "nothing is wrong"),
        ({"faults": [{"facets": [3], "noise": 1}]}, "a facet has only"),
        ({"faults": [{"pixels": [2048], "noise": 1}]}, "no pixel 2048. Use 0 to 2047"),
        ({"faults": [{"facets": [18], "efficiency": 0}]}, "no facet 18"),
        ({"faults": [{"modules": [0], "noise": 1, "tel_id": 2}]}, "no telescope 2"),
    ],
)
def test_a_bad_setting_is_explained(settings, message):
    with pytest.raises(ConfigurationError, match=message):
        SimulationSettings.from_dict(settings)
