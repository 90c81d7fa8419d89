"""Struts, the thick baffle and the transmission in each model, against rays and closed forms."""

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from masts import MAST, strut, with_struts
from pytest import approx
from straight_rays import arrives, on_mirror, traced_length

from ctapipe_dualmirror_muons import (
    ConfigurationError,
    TelescopeGeometry,
    collecting_area,
    track_length,
)
from ctapipe_dualmirror_muons.fit import light_table
from ctapipe_dualmirror_muons.fit.pupil import N, make_pupil
from ctapipe_dualmirror_muons.light.rays import paper_angles
from ctapipe_dualmirror_muons.simulation.muon import Muon, trace_muon
from ctapipe_dualmirror_muons.simulation.photons import trace_photons
from ctapipe_dualmirror_muons.simulation.tracer import (
    build_scene,
    facet_outlines,
    traced_collecting_area,
)
from ctapipe_dualmirror_muons.visualization.mirror import in_shadow

pytestmark = pytest.mark.slow

THETA = np.deg2rad(1.2)
CENTRE = complex(np.deg2rad(2.5) * np.exp(0.7j))
preset = TelescopeGeometry.from_name
SHAPES = {
    "mast": with_struts("SST", *MAST),
    "skew": with_struts("SST", strut([-2, 1, 1], [2, 0.8, 1.4], 0.06, 2)),
    "prod6": preset("SST_prod6").with_overrides({"transmission": None}),
    "thick baffle": preset("SST_prod6").with_overrides(
        {"transmission": None, "secondary_shadow": None, "baffle.thickness": 0.2}
    ),
}


def length(geometry, rho, *angles, model="exact"):
    return track_length(geometry, rho * u.m, *(a * u.rad for a in angles), model=model).value


def table_and_muons(geometry):
    """The compiled table as track lengths, and a function from its indices to the paper's muon."""
    pupil = make_pupil(geometry, 48)

    def muon(sector, row, line):
        along = pupil.along[sector]
        cell = row - N / 2 + 1j * (line - (N - 1) / 2 + pupil.dither[sector])
        impact = light_table.on_mirror(geometry.primary, pupil, pupil.cell * along * cell, CENTRE)
        rho, phi0, nu, psi, phi = paper_angles(impact, CENTRE, np.angle(-along))
        return rho, phi0, nu, psi, THETA, phi

    return light_table.exact_table(pupil, CENTRE, THETA) * THETA / np.sin(THETA) ** 2, muon


@pytest.mark.parametrize("name", SHAPES)
def test_the_exact_model_and_the_table_agree_with_rays(name):
    geometry = SHAPES[name]
    table, muon = table_and_muons(geometry)
    places = np.random.default_rng(2).integers([0, 4, 4], [48, N - 12, N - 4], (100, 3))
    traced = np.array([traced_length(geometry, *muon(*place), n_rays=1500) for place in places])
    for lengths in (length(geometry, *muon(*places.T)), table[tuple(places.T)]):
        assert lengths.sum() == approx(traced.sum(), rel=5e-3)
        assert np.median(np.abs(lengths - traced)) < 0.006 * traced.mean()


def test_the_table_loses_as_much_to_a_mast_as_the_exact_model():
    places = np.random.default_rng(3).integers([0, 4, 4], [48, N - 4, N - 4], (20_000, 3)).T
    (bare, _), (table, muon) = map(table_and_muons, (preset("SST"), SHAPES["mast"]))
    exact = [length(geometry, *muon(*places)).sum() for geometry in (SHAPES["mast"], preset("SST"))]
    share = table[tuple(places)].sum() / bare[tuple(places)].sum()
    assert share < 0.9
    assert share == approx(exact[0] / exact[1], abs=2e-3)


def test_a_rod_that_is_listed_twice_shades_once():
    once, twice = (with_struts("SST", *[MAST[3]] * n) for n in (1, 2))
    assert table_and_muons(twice)[0] == approx(table_and_muons(once)[0], abs=1e-3)
    assert collecting_area(twice, 1 * u.deg).value == approx(collecting_area(once, 1 * u.deg).value)


@pytest.mark.parametrize(
    "rod, shadow",
    [
        pytest.param(strut([1.3, -0.5, 1], [1.3, 0.5, 1], 0.05), 0.1, id="level"),
        pytest.param(strut([1.6, 0, 0.5], [1.6, 0, 2], 0.2), np.pi * 0.04, id="upright"),
        pytest.param(
            strut([1.4, -0.3, 1], [1.4, 0.3, 1.8], 0.1), 0.12 + np.pi * 0.01 * 0.8, id="slanted"
        ),
    ],
)
def test_a_rods_shadow_has_its_projected_area(rod, shadow):
    bare, shaded = preset("SST_paper"), with_struts("SST_paper", rod)
    for area in (collecting_area, traced_collecting_area):
        assert (area(bare, 0 * u.deg) - area(shaded, 0 * u.deg)).value == approx(shadow, rel=0.02)


def test_light_that_starts_below_a_rod_passes():
    # The muon falls through a thick beam 3 m up, and its light drifts out from under it.
    geometry = with_struts("SST_paper", strut([1.5, -1, 3], [1.5, 1, 3], 0.1))
    muon = (1.5, np.pi, 0, 0, THETA, 0)
    lost = length(preset("SST_paper"), *muon) - length(geometry, *muon)
    assert lost == approx(0.1 / np.tan(THETA), abs=0.2)


@pytest.mark.parametrize(
    "geometry, tolerance",
    [
        (SHAPES["mast"], 0.003),
        (preset("SST_prod6"), 0.002),
        (with_struts("SST", strut([1.5, 0, -1], [1.5, 0, 3], 0.1)), 0.002),
        (with_struts("SST", strut([-1.2, 0.1, 2.75], [1.2, 0.2, 2.75], 0.02)), 0.01),
        (with_struts("SCT", strut([5, 0, 0.5], [2.9, 1, 7], 0.1, 3)), 0.002),
        (with_struts("LST", strut([11, 0, 1], [1.7, 1.7, 28], 0.15, 4)), 0.002),
        (with_struts("MST", strut([4, 0, 0], [1.5, 0, 16], 0.1, 3)), 0.002),
    ],
    ids=["mast", "prod6", "through the dish", "before the camera", "SCT", "LST", "MST"],
)
def test_the_collecting_area_is_the_tracers(geometry, tolerance):
    for angle in [0, 2, 4] * u.deg:
        traced = traced_collecting_area(geometry, angle).value
        assert collecting_area(geometry, angle).value == approx(traced, rel=tolerance)


points = st.tuples(st.floats(-2.2, 2.2), st.floats(-2.2, 2.2), st.floats(0.4, 2.5))


@settings(max_examples=12)
@given(points, points, st.floats(0.01, 0.1))
def test_any_rod_shades_as_in_the_tracer(start, end, radius):
    geometry = with_struts("SST", strut(start, np.add(end, [0, 0, 1e-3]).tolist(), radius))
    traced = traced_collecting_area(geometry, fov_lon=3 * u.deg, n_rays=100_000).value
    assert collecting_area(geometry, 3 * u.deg, 0 * u.deg).value == approx(traced, rel=0.005)


def test_the_picture_shows_the_struts_in_both_beams():
    point = np.random.default_rng(1).uniform(-2, 2, (5000, 2)) @ [1, 1j]
    landing = np.array([point.real, point.imag, preset("SST").primary.height(abs(point))])
    down = np.broadcast_to([[0], [-np.tan(np.deg2rad(2))], [-1]], landing.shape)
    rays = (landing - 10 * down, down)
    seen = arrives(preset("SST"), *rays) & on_mirror(preset("SST").primary, landing)
    stopped = ~arrives(SHAPES["mast"], *rays)[seen]
    assert stopped.mean() > 0.1
    assert np.mean(in_shadow(SHAPES["mast"], point, 2j)[seen] != stopped) < 0.015


SLOPED = {"transmission": {"angles": [0, 8], "values": [0.9, 0.5]}}


@pytest.mark.parametrize("model", ["exact", "published", "vacanti"])
@pytest.mark.parametrize("phi, field_angle", [(0, 4.2), (np.pi, 1.8)])
def test_the_transmission_follows_the_photons_angle(model, phi, field_angle):
    bare, muon = preset("SST_paper"), (1.5, 1, np.deg2rad(3), 0, THETA, phi)
    dimmed, full = (length(g, *muon, model=model) for g in (bare.with_overrides(SLOPED), bare))
    assert dimmed / full == approx(0.9 - 0.05 * field_angle)


def test_the_table_has_the_transmission_of_each_sector():
    bare = preset("SST")
    dimmed, full = (
        table_and_muons(g)[0].sum(axis=(1, 2)) for g in (bare.with_overrides(SLOPED), bare)
    )
    field_angle = np.rad2deg(abs(CENTRE - THETA * make_pupil(bare, 48).along))
    assert dimmed / full == approx(0.9 - 0.05 * field_angle, rel=1e-3)


def test_the_simulator_thins_photons_by_the_transmission():
    counts, rng = [], np.random.default_rng(0)
    starts = np.tile([1.5, 0.2, 10], (20_000, 1))
    down = np.tile([0.0, 0, -1], (20_000, 1))
    for geometry in (preset("SST").with_overrides(SLOPED), preset("SST")):
        scene = build_scene(geometry, 0.2), facet_outlines(geometry)
        ring = trace_muon(*scene, Muon(0.0, 0.0, THETA, 1.5, 0.0), 1000.0, rng)
        counts.append([len(ring), len(trace_photons(*scene, starts, down, np.ones(18), rng))])
    assert np.divide(*counts) == approx([0.84, 0.9], rel=0.02)


@pytest.mark.parametrize("model", ["published", "vacanti"])
def test_the_approximate_models_refuse_struts(model):
    with pytest.raises(ConfigurationError, match="cannot model the struts.*'transmission'"):
        length(SHAPES["mast"], 1, 0, 0, 0, THETA, 0, model=model)
