"""The sensors' response to the angle of incidence, in the fit's light and in traced rays."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from images import EFFICIENCY, VALID, fit, sample
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError, TelescopeGeometry
from ctapipe_dualmirror_muons.fit.impact import cells_at
from ctapipe_dualmirror_muons.fit.light_table import exact_table
from ctapipe_dualmirror_muons.fit.pupil import make_pupil
from ctapipe_dualmirror_muons.light.tracing import incidence_angle
from ctapipe_dualmirror_muons.light.track import check_light_model
from ctapipe_dualmirror_muons.optics.sensors import IncidenceResponse
from ctapipe_dualmirror_muons.simulation.muon import Muon, photons_per_metre, trace_muon
from ctapipe_dualmirror_muons.simulation.tracer import axial_response, build_scene, facet_outlines

pytestmark = pytest.mark.slow

preset = TelescopeGeometry.from_name
STEEP = {"angle": (0, 10, 30, 60, 90), "efficiency": (100, 100, 80, 30, 0)}
RADIUS = np.deg2rad(1.1)


def responding(name, **curve):
    return preset(name).with_overrides({"incidence_response": curve or STEEP})


@cache
def scene_of(geometry):
    return build_scene(geometry, 0.1 * geometry.focal_length), facet_outlines(geometry)


@cache
def pupil_of(geometry):
    return make_pupil(geometry, 48)


def modelled_photons(geometry, centre, impact):
    pupil = pupil_of(geometry)
    point = impact + pupil.level * centre
    x, y = np.float32([[point.real], [point.imag]])
    light = cells_at(exact_table(pupil, centre, RADIUS), pupil, 0.1, x, y, 0.0).light
    return light.mean() * RADIUS * photons_per_metre(np.pi / 2, 300e-9, 600e-9)


@cache
def traced_photons(geometry, centre, impact, n_muons):
    scene, facets = scene_of(geometry)
    density = n_muons * photons_per_metre(RADIUS, 300e-9, 600e-9) / axial_response(scene, facets)
    muon = Muon(centre.real, centre.imag, RADIUS, impact.real, impact.imag)
    return len(trace_muon(scene, facets, muon, density, np.random.default_rng(0))) / n_muons


@pytest.mark.parametrize("normal", ["axis", "focal_surface"])
@pytest.mark.parametrize(
    ("name", "centre", "impact"),
    [
        ("SST", 0.001, 0.1),
        ("SST", 0.06j, 0.5),
        ("SST", 0.05, -0.85),
        ("SCT", 0.05j, 0.5j),
        ("LST", 0.03, 0.1),
    ],
)
def test_a_muons_light_changes_as_that_of_traced_photons(name, centre, impact, normal):
    pair = responding(name, **STEEP, normal=normal), preset(name)
    muon = complex(centre), complex(impact * pair[0].primary.radius)
    modelled = [modelled_photons(geometry, *muon) for geometry in pair]
    traced = [traced_photons(geometry, *muon, 2e5 / modelled[1]) for geometry in pair]
    # Three standard errors. The curve changes these muons' light by up to 12%.
    assert np.divide(*modelled) == approx(np.divide(*traced), rel=0.009)


def test_a_paraboloid_lights_its_focus_at_twice_the_angle_of_its_slope():
    geometry, r = responding("LST"), np.linspace(0, 11, 5)
    expected = 2 * np.rad2deg(np.arctan(r / (2 * geometry.focal_length)))
    assert incidence_angle(geometry, r + 0j, np.zeros(1, complex)) == approx(expected, abs=1e-4)


@pytest.mark.reference_data
@pytest.mark.parametrize("name", ["SST", "SCT"])
def test_the_angles_are_those_of_an_independent_tracer(name, reference_data):
    bank = dict(np.load(reference_data / f"{name.lower()}_wide_sky.npz"))
    geometry, plain = responding(name), preset(name)
    centres = np.deg2rad(bank["center_fov_lon"].astype(float)) + 0j
    centres += 1j * np.deg2rad(bank["center_fov_lat"])
    impacts = (bank["impact_x"] + 1j * bank["impact_y"]).astype(complex)
    owner = np.repeat(np.arange(len(centres)), bank["n_photons"])
    responses = geometry.incidence_response.at(bank["incidence"]) / axial_response(
        *scene_of(geometry)
    )
    # Inclined muons light the side towards which they lean at other angles than the far side.
    usable = (abs(abs(centres) - 0.04) < 0.015) & (abs(impacts) < plain.primary.radius)
    usable &= abs(np.deg2rad(bank["radius"]) / RADIUS - 1) < 0.1
    for side in (1, -1):
        leaning = side * (impacts * centres.conj()).real / abs(centres) / plain.primary.radius
        chosen = np.flatnonzero(usable & (leaning > 0.4))[:100]
        weighted, whole = (
            sum(modelled_photons(g, centres[k], impacts[k]) for k in chosen)
            for g in (geometry, plain)
        )
        # A degree would move it by 3%.
        assert weighted / whole == approx(responses[np.isin(owner, chosen)].mean(), rel=0.01)


@pytest.mark.parametrize("name", ["SST", "SCT"])
def test_parallel_light_on_the_axis_keeps_its_area(name):
    # The first row of a table holds whole chords, as a distant source lights them.
    plain, weighted = (
        exact_table(make_pupil(geometry, 48), 0j, 1e-3)[:, 0].sum()
        for geometry in (preset(name), responding(name))
    )
    assert weighted == approx(plain, rel=1e-3)


def test_a_flat_curve_changes_no_light():
    flat = responding("SST", angle=[0, 90], efficiency=[0.3, 0.3])
    tables = [exact_table(make_pupil(g, 48), 0.05j, RADIUS) for g in (flat, preset("SST"))]
    np.testing.assert_allclose(*tables, atol=1e-4)


def test_the_fit_reads_the_efficiency_for_parallel_light():
    overrides = (("incidence_response", IncidenceResponse(**STEEP)),)
    subarray, images, _ = sample(n_muons=600, efficiency=0.5, geometry_overrides=overrides)
    told, untold = (
        fit(subarray, images, fitter={"geometry_overrides": changes})
        for changes in ({"incidence_response": STEEP}, {})
    )
    assert told[EFFICIENCY][told[VALID]].mean() == approx(0.5, rel=0.008)
    assert untold[EFFICIENCY][untold[VALID]].mean() > 0.5 * 1.02


@given(st.lists(st.floats(0.01, 100), min_size=2, max_size=9), st.floats(-10, 200))
def test_any_curve_is_a_share_that_does_not_depend_on_its_unit(values, angle):
    angles = np.linspace(0, 80, len(values)).tolist()
    own, scaled = (
        IncidenceResponse(angle=angles, efficiency=[unit * v for v in values]).at(angle)
        for unit in (1, 100)
    )
    assert 0 < own <= 1 + 1e-12
    assert own == approx(scaled)


def test_a_geometry_without_a_curve_records_none():
    assert "incidence_response" not in preset("SST").dimensions()
    geometry = responding("SST")
    assert TelescopeGeometry.from_dict(geometry.dimensions()).dimensions() == geometry.dimensions()


@pytest.mark.parametrize(
    ("angle", "efficiency", "cause"),
    [
        ([0, 30, 60], [1, 0.9], "one efficiency for each angle"),
        ([30], [1], "at least two"),
        ([60, 30, 0], [0.8, 1, 1], "Sort them"),
        ([0, 0.5, 1.2], [1, 1, 0.8], "radians"),
        ([0, 120], [1, 0.8], "less than or equal to 90"),
        ([-60, 0, 60], [0.8, 1, 0.8], "greater than or equal to 0"),
        ([0, 60], [1, -0.1], "greater than or equal to 0"),
        ([0, 60], [1, np.nan], "finite"),
        ([0, 60], [0, 0], "zero at every angle"),
        ([0, 20, 40], [1, 1, 0.9], "only covers 0 to 40 deg"),
        ([0, 20, 90], [1, 0, 0], "is zero there"),
    ],
)
def test_a_bad_curve_is_refused_with_its_cause(angle, efficiency, cause):
    with pytest.raises(ConfigurationError, match=cause):
        make_pupil(responding("SST", angle=angle, efficiency=efficiency), 16)


def test_a_curve_needs_rays_and_the_exact_model():
    with pytest.raises(ConfigurationError, match="focal_surface"):
        responding("SST").with_overrides({"focal_surface": None})
    with pytest.raises(ConfigurationError, match="incidence_response"):
        check_light_model(responding("SST"), "published")
