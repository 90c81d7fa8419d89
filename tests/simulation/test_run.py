"""Settings, cameras and the array interface."""

import astropy.units as u
import numpy as np
import pytest
from ctapipe.coordinates import TelescopeFrame
from ctapipe.instrument import CameraGeometry
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.stats import kstest

from ctapipe_dualmirror_muons.errors import ConfigurationError
from ctapipe_dualmirror_muons.optics.lookup import matching_preset
from ctapipe_dualmirror_muons.simulation.cameras import LAYOUTS, camera_for
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate


def run(**settings):
    return simulate(SimulationSettings.from_dict(settings))


def ring_offsets(subarray, truth):
    """Each pixel's distance from each true ring in degrees, by ctapipe's own transform."""
    pixels = subarray.tel[1].camera.geometry.transform_to(TelescopeFrame())
    lon = pixels.pix_x.to_value(u.deg) - truth["center_fov_lon"].data[:, None]
    lat = pixels.pix_y.to_value(u.deg) - truth["center_fov_lat"].data[:, None]
    return np.hypot(lon, lat) - truth["radius"].data[:, None]


@pytest.mark.parametrize(
    ("name", "n_pixels", "n_neighbours"),
    [("SST", 2048, 4), ("GCT", 2048, 4), ("SCT", 11328, 4), ("LST", 1855, 6), ("MST", 1855, 6)],
)
def test_rings_lie_where_ctapipe_expects_them(name, n_pixels, n_neighbours):
    subarray, images, truth = run(telescope=name.lower(), n_muons=20, noise=0, spe_width=0)
    assert images.shape == (20, n_pixels) and images.dtype == np.float32
    assert np.array_equal(images.sum(axis=1), truth["true_pe"])
    offsets = ring_offsets(subarray, truth)
    assert np.sqrt(np.average(offsets**2, weights=images)) < 0.09
    assert matching_preset(subarray.tel[1].optics).name == name
    assert subarray.tel[1].camera.geometry.max_neighbors == n_neighbours


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_a_camera_catches_its_pixels_share_of_even_light(layout):
    camera = camera_for(layout)
    positions = np.random.default_rng(0).uniform(-camera.radius, camera.radius, (1_000_000, 2))
    share = len(camera.centres) * layout.pixel_area / (2 * camera.radius) ** 2
    assert camera.count(positions).sum() / len(positions) == pytest.approx(share, abs=0.002)


@given(st.sampled_from(list(LAYOUTS.values())), st.integers(0, 1854), st.floats(0, 2 * np.pi))
def test_a_photon_near_a_pixels_edge_is_counted_there(layout, pixel, azimuth):
    camera = camera_for(layout)
    offset = 0.499 * layout.pixel_width * np.array([np.cos(azimuth), np.sin(azimuth)])
    counts = camera.count((camera.centres[pixel, ::-1] + offset)[None])
    assert counts[pixel] == counts.sum() == 1


@pytest.mark.reference_data
def test_the_sct_camera_is_ctapipes(reference_data):
    real = CameraGeometry.from_table(reference_data / "SCTCam.camgeom.fits.gz")
    positions = np.column_stack([real.pix_x.to_value(u.m), real.pix_y.to_value(u.m)])
    distances, _ = KDTree(LAYOUTS["SCTCam"].centres()).query(positions)
    assert distances.max() < 5e-5


def test_muons_are_uniform_in_solid_angle_and_area():
    *_, truth = run(n_muons=2000, efficiency=0, inclination=[1, 3], impact=["50 cm", 2])
    lon, lat = np.deg2rad(truth["center_fov_lon"].data), np.deg2rad(truth["center_fov_lat"].data)
    for values, (low, high) in [
        (np.cos(lon) * np.cos(lat), np.cos(np.deg2rad([3, 1]))),
        (truth["impact_x"].data ** 2 + truth["impact_y"].data ** 2, (0.25, 4)),
        (np.arctan2(lat, lon), (-np.pi, np.pi)),
        (truth["radius"].data, (0.95, 1.25)),
    ]:
        assert low <= values.min() and values.max() <= high
        assert kstest(values, "uniform", (low, high - low)).pvalue > 0.001


def test_light_is_poissonian_and_charges_have_the_set_widths():
    same = {"telescope": "SCT_paper", "n_muons": 400, "radius": 1.1, "inclination": 0, "impact": 0}
    _, counts, truth = run(**same, noise=0, spe_width=0)
    _, charges, _ = run(**same, noise="0.5 p.e.", spe_width=0.4)
    assert truth["true_pe"].var() / truth["true_pe"].mean() == pytest.approx(1, abs=0.25)
    for n in (0, 1, 3):
        assert np.var((charges - counts)[counts == n]) == pytest.approx(0.25 + 0.16 * n, rel=0.05)


def test_the_psf_widens_the_ring_in_quadrature():
    variances = []
    for psf in (0.03, 0.1):
        subarray, images, truth = run(telescope="SCT", n_muons=40, psf=psf, noise=0, inclination=1)
        variances.append(np.average(ring_offsets(subarray, truth) ** 2, weights=images))
    assert variances[1] - variances[0] == pytest.approx(0.1**2 - 0.03**2, rel=0.05)


def test_dead_pixels_are_fixed_blocks_of_each_telescope():
    subarray, images, _ = run(n_muons=4, n_telescopes=2, dead_pixel_fraction="8%")
    dead = np.isnan(images)
    assert dead.mean() == pytest.approx(0.08, abs=0.004)
    assert np.array_equal(dead[:2], dead[2:]) and not np.array_equal(dead[0], dead[1])
    neighbours = subarray.tel[1].camera.geometry.neighbor_matrix
    assert neighbours[dead[0]][:, dead[0]].sum(axis=1).min() >= 2


def test_an_efficiency_step_dims_one_telescope_from_its_time_on():
    step = {"tel_id": 2, "after": "1 h", "factor": 0.5}
    same = {"n_muons": 400, "n_telescopes": 2, "duration": "2 h"}
    *_, steady = run(**same)
    *_, truth = run(**same, efficiency_steps=[step])
    dimmed = (truth["tel_id"] == 2) & (truth["event_id"] > 200)
    assert np.array_equal(truth["efficiency"], np.where(dimmed, 0.1, 0.2))
    assert np.array_equal(truth["true_pe"][~dimmed], steady["true_pe"][~dimmed])
    ratio = truth["true_pe"][dimmed].sum() / steady["true_pe"][dimmed].sum()
    assert ratio == pytest.approx(0.5, abs=0.02)


@given(st.integers(0, 4), st.integers(0, 4), st.integers(0, 2**70))
def test_runs_are_reproducible_and_have_the_set_numbers(n_muons, n_showers, seed):
    settings = {"n_muons": n_muons, "n_showers": n_showers, "seed": seed}
    _, images, truth = run(**settings)
    assert np.array_equal(images, run(**settings)[1])
    assert truth["is_muon"].sum() == n_muons and len(truth) == n_muons + n_showers
    assert np.isnan(truth["radius"]).sum() == n_showers


def test_a_file_is_read_as_people_write_it(tmp_path):
    (tmp_path / "mine.yaml").write_text("base: sct\n")
    text = (
        "Geometry_File: mine.yaml\r\ngeometry_overrides: {baffle.radius: 290 cm}\r\n"
        "n_muons: 1e3\r\nefficiency: 15 %\r\npsf: 3 arcmin\r\nradius: [1°, 1.2 deg]\r\nnoise:\r\n"
        "camera: chec\r\nstart_time: 2025-03-01 23:00:00+01:00\r\n"
    )
    (tmp_path / "a.muonsim.yaml").write_text(text, encoding="utf-16")
    settings = SimulationSettings.from_file(tmp_path / "a.muonsim.yaml")
    assert settings.geometry().baffle.radius == pytest.approx(2.9)
    assert (settings.n_muons, settings.camera, settings.start_time.hour) == (1000, "CHEC", 22)
    numbers = [settings.efficiency, settings.psf, settings.noise, *settings.radius]
    assert numbers == pytest.approx([0.15, 0.05, 0.7, 1, 1.2])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_muon": 1}, "Did you mean 'n_muons'"),
        ({"telescope": "SSTT"}, "Did you mean 'SST'"),
        ({"camera": "CHECK"}, "Did you mean 'CHEC'"),
        ({"telescope": "SST", "geometry_file": "x.yaml"}, "Remove one"),
        ({"geometry_file": "absent.yaml"}, "Check the path"),
        ({"geometry_overrides": {"baffle.radius": 107}}, "Check the units"),
        ({"n_muons": -1}, "n_muons.*greater than or equal to 0"),
        ({"n_muons": "2.5"}, "whole number"),
        ({"n_muons": "inf"}, "n_muons"),
        ({"seed": [1, 2]}, "seed"),
        ({"efficiency": 20}, "efficiency.*less than or equal to 1"),
        ({"efficiency": "nan"}, "efficiency"),
        ({"noise": "loud"}, "noise: cannot read"),
        ({"psf": "1 m"}, "psf: cannot read"),
        ({"radius": [1.2, 1]}, r"Write \[1, 1.2\]"),
        ({"radius": [1, 1.1, 1.2]}, "not a range"),
        ({"inclination": {"max": 2}}, "not a range"),
        ({"impact": [0, 200]}, "Check the units"),
        ({"wavelength": 400}, "band is empty"),
        ({"start_time": "tonight"}, "as a time"),
        ({"start_time": "2025-01-01 22.30"}, "as a time"),
        ({"start_time": "2025-01-01+02:00"}, "as a time"),
        ({"efficiency_steps": [{"tel_id": 2, "factor": 1}]}, "raise 'n_telescopes'"),
        ({"efficiency_steps": [{"tel_id": 1, "after": "9 h", "factor": 1}]}, "raise 'duration'"),
        ({"efficiency_steps": [{"tel_id": 1, "factor": 95}]}, "Lower 'factor'"),
    ],
)
def test_a_bad_setting_is_explained(settings, message):
    with pytest.raises(ConfigurationError, match=message):
        SimulationSettings.from_dict(settings)
