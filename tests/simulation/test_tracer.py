"""The photon tracer against closed forms and an independent ray tracer."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from ctapipe.instrument import SubarrayDescription
from hypothesis import given
from hypothesis import strategies as st

from ctapipe_dualmirror_muons.optics.geometry import TelescopeGeometry
from ctapipe_dualmirror_muons.simulation.cameras import Camera, Layout
from ctapipe_dualmirror_muons.simulation.muon import Muon, photons_per_metre, trace_muon
from ctapipe_dualmirror_muons.simulation.run import Simulation, SimulationSettings
from ctapipe_dualmirror_muons.simulation.shapes import Body, hits_solid, hits_wall
from ctapipe_dualmirror_muons.simulation.tracer import (
    build_scene,
    facet_outlines,
    parallel_light,
    traced_collecting_area,
)

THETA = np.deg2rad(1.2)
DISC = {"focal_length": 5, "primary": {"radius": 2, "sag": {"coefficients": [0]}}}
preset = TelescopeGeometry.from_name


def scene_of(geometry):
    return build_scene(geometry, 0.1 * geometry.focal_length), facet_outlines(geometry)


def muon_photons(geometry, muon, density):
    return trace_muon(*scene_of(geometry), muon, density, np.random.default_rng(0))


def star(geometry, lon, lat):
    """Where a star's rays arrive, in degrees."""
    radius = geometry.primary.radius
    rays = parallel_light(*scene_of(geometry), *np.deg2rad([lon, lat]), radius, 20_000)
    return np.rad2deg(rays[np.isfinite(rays[:, 0]), :2] / geometry.plate_scale)


@pytest.mark.parametrize(
    ("name", "areas"),
    [
        # From iactrace 0.11, to 0.15%.
        ("SST", [7.948, 7.922, 7.868, 7.707, 7.355, 7.133]),
        ("SCT", [48.68, 47.46, 45.89, 44.18, 42.32, 41.10]),
    ],
)
def test_collecting_area_matches_an_independent_tracer(name, areas):
    traced = [traced_collecting_area(preset(name), a * u.deg) for a in (0, 1, 2, 3, 4, 4.5)]
    assert u.Quantity(traced).to_value("m2") == pytest.approx(areas, rel=0.005)


@pytest.mark.parametrize(
    ("name", "area"),
    [("SST_paper", np.pi * (2.03**2 - 1.07**2)), ("LST", np.pi * 11.1233**2 - 3.48**2)],
)
def test_area_on_the_axis_is_the_mirror_less_its_shadow(name, area):
    assert traced_collecting_area(preset(name)).to_value("m2") == pytest.approx(area, rel=1e-3)


def test_frank_tamm_yield():
    # The Particle Data Group gives 370 sin²θ photons per eV and cm.
    band = np.diff(([600, 300] * u.nm).to_value(u.eV, u.spectral()))[0]
    expected = 370e2 * band * np.sin(THETA) ** 2
    assert photons_per_metre(THETA, 300e-9, 600e-9) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("impact", [0.0, 1.2, 1.99, 3.0])
def test_light_round_the_ring_follows_the_chord_of_a_disc(impact):
    muon = Muon(0.0, 0.0, THETA, impact, 0.0)
    photons = muon_photons(TelescopeGeometry.from_dict(DISC), muon, 1000.0)
    counts, _ = np.histogram(np.arctan2(photons[:, 1], photons[:, 0]), 12, (-np.pi, np.pi))

    # Light from the side that the impact points to crosses the most mirror.
    phi = np.linspace(-np.pi, np.pi, 12_000, endpoint=False)
    root = np.sqrt(np.clip(4 - (impact * np.sin(phi)) ** 2, 0, None))
    near, far = np.clip(impact * np.cos(phi) + [-root, root], 0, None)
    expected = 1000 * (far - near).reshape(12, -1).mean(axis=1) / np.tan(THETA) / 12
    assert np.all(abs(counts - expected) <= 4 * np.sqrt(expected))
    assert np.hypot(*photons.T) == pytest.approx(5 * THETA, rel=1e-3)


def test_a_muon_radiates_below_an_obstacle_that_it_crosses():
    plate = {"housing": {"radius": 1, "bottom": 10, "top": 10}}
    muon = Muon(0.0, 0.0, THETA, 0.0, 0.0)
    photons = muon_photons(TelescopeGeometry.from_dict(DISC | plate), muon, 3000.0)
    # The plate hides the track from its own height to where the cone clears its edge.
    expected = 3000 * (2 - 1) / np.tan(THETA)
    assert len(photons) == pytest.approx(expected, abs=4 * np.sqrt(expected))


@pytest.mark.parametrize("name", ["SST", "SCT", "GCT", "SST_paper", "LST", "MST"])
def test_a_star_is_imaged_at_its_place(name):
    spot = star(preset(name), 1.0, -0.5)
    assert spot.mean(axis=0) == pytest.approx([1.0, -0.5], abs=0.02)
    assert spot.std(axis=0).max() < 0.05


def test_a_paraboloid_has_the_coma_of_third_order_theory():
    geometry = TelescopeGeometry.from_dict(
        {
            "focal_length": 20,
            "primary": {"radius": 2, "sag": {"unit": 20, "coefficients": [0.25]}},
            "focal_surface": {"height": 20},
        }
    )
    # The centroid lies (R / 2f)² of the field angle outside the chief ray.
    shift = star(geometry, 0.2, 0.0)[:, 0].mean() / 0.2 - 1
    assert shift == pytest.approx((2 / 40) ** 2, rel=0.03)


def test_a_camera_focused_nearby_blurs_a_star():
    blur = np.rad2deg(11.1233 / 12_000) / 2
    assert star(preset("LST"), 0.0, 0.0).std(axis=0) == pytest.approx(blur, rel=0.1)


coordinate = st.floats(-3, 3)


@given(coordinate, coordinate, coordinate, coordinate, st.booleans())
def test_obstacles_agree_with_points_along_the_ray(ax, ay, bx, by, square):
    start, end = (ax, ay, 3.0), (bx, by, 0.0)
    points = np.linspace(start, end, 3001)[1000:2001, :2]
    size = abs(points).max(axis=1) if square else np.hypot(*points.T)
    body = Body(1.0, 1.0, 2.0, square)
    if abs(size.min() - 1) > 0.01:
        assert hits_solid(body, start, end) == (size.min() < 1)
        if not square and abs(size.max() - 1) > 0.01:
            assert hits_wall(body, start, end) == (size.min() < 1 < size.max())


@given(st.floats(0.1, 1.5), st.floats(0, 4), st.floats(-4, 4))
def test_an_added_obstacle_never_adds_light(radius, bottom, angle):
    bare = preset("GCT")
    housed = bare.with_overrides({"housing": {"radius": radius, "bottom": 4 + bottom, "top": 9}})
    areas = [traced_collecting_area(g, angle * u.deg, n_rays=2000) for g in (housed, bare)]
    assert 0 < areas[0].value <= areas[1].value


@pytest.mark.reference_data
@pytest.mark.parametrize("name", ["SST", "SCT"])
def test_muons_give_as_much_light_as_in_the_ray_traced_samples(reference_data, name):
    stem = reference_data / f"{name.lower()}_muons"
    truth = Table.read(f"{stem}.truth.ecsv")
    pixels = SubarrayDescription.from_hdf(f"{stem}.dl1.h5").tel[1].camera.geometry

    class SampleLayout(Layout):
        def centres(self):
            return np.column_stack([pixels.pix_x.value, pixels.pix_y.value]).astype(float)

    simulation = Simulation(SimulationSettings.from_dict({"telescope": name}))
    width = float(pixels.pixel_width[0].value)
    simulation.camera = Camera(SampleLayout(name, False, 0, width, width, 1, 1))
    rng = np.random.default_rng(0)
    tracks = [np.deg2rad(truth[key].data) for key in ("center_fov_lon", "center_fov_lat", "radius")]
    muons = map(Muon, *tracks, truth["impact_x"], truth["impact_y"])
    ours = np.array([simulation.photoelectrons(muon, 0.2, rng).sum() for muon in muons])
    theirs = truth["true_pe"].data
    assert ours.sum() / theirs.sum() == pytest.approx(1, abs=0.01)
    assert np.std((ours - theirs) / np.sqrt(ours + theirs)) == pytest.approx(1, abs=0.1)
