"""The three light models against reference rows, brute-force rays and closed forms."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from straight_rays import traced_length

from ctapipe_dualmirror_muons import (
    ConfigurationError,
    TelescopeGeometry,
    collecting_area,
    track_length,
)

MODELS = ("exact", "published", "vacanti")
#: Those that every model takes.
PRESETS = [name for name in TelescopeGeometry.preset_names() if name not in ("ASTRI", "SCT_built")]
ROUND = ["SCT", "SCT_paper", "SST_paper"]
THETA = np.deg2rad(1.2)
preset = TelescopeGeometry.from_name


def length(geometry, rho, *angles, model="exact"):
    """In metres and radians."""
    return track_length(geometry, rho * u.m, *(a * u.rad for a in angles), model=model).value


def random_muons(geometry, n, reach=1.2, max_inclination=4.0):
    """Rows of (ρ, φ₀, ν, ψ, θ_c, φ)."""
    turn = 2 * np.pi
    low = [0, 0, 0, 0, np.deg2rad(0.9), 0]
    high = [reach * geometry.primary.radius, turn, np.deg2rad(max_inclination), turn, THETA, turn]
    return np.random.default_rng(4).uniform(low, high, (n, 6))


def dish(**changes):
    """A flat mirror of 2 m radius."""
    primary = {"radius": 2, "sag": {"coefficients": [0]}}
    bare = TelescopeGeometry.from_dict({"focal_length": 4, "primary": primary})
    return bare.with_overrides(changes)


def reference_rows(folder, telescope):
    table = Table.read(folder / "track_lengths.csv")
    rows = table[table["telescope"] == telescope]
    angles = ("phi0_deg", "nu_deg", "psi_deg", "theta_c_deg", "phi_deg")
    muons = [np.array(rows["rho_m"]), *(np.deg2rad(np.array(rows[name])) for name in angles)]
    return muons, np.array(rows["ray_traced_m"]), np.array(rows["authors_code_m"])


@pytest.mark.reference_data
@pytest.mark.parametrize("telescope", ["SST", "SCT"])
def test_exact_matches_the_ray_traced_rows(reference_data, telescope):
    muons, traced, _ = reference_rows(reference_data, telescope)
    error = length(preset(f"{telescope}_paper"), *muons) - traced
    assert np.mean(np.abs(error) <= 0.002 * traced.mean()) >= 0.99


@pytest.mark.reference_data
@pytest.mark.parametrize("telescope, share", [("SST", 0.97), ("SCT", 0.80)])
def test_published_matches_the_authors_rows(reference_data, telescope, share):
    muons, traced, authors = reference_rows(reference_data, telescope)
    error = length(preset(f"{telescope}_paper"), *muons, model="published") - authors
    assert np.mean(np.abs(error) <= 0.01 * traced.mean()) >= share


@pytest.mark.reference_data
@pytest.mark.parametrize(
    "telescope, model, percent",
    [
        ("SST", "published", 2.9),
        ("SCT", "published", 6.9),
        ("SST", "vacanti", 11.3),
        ("SCT", "vacanti", 12.9),
    ],
)
def test_documented_errors_of_the_approximate_models(reference_data, telescope, model, percent):
    muons, traced, _ = reference_rows(reference_data, telescope)
    error = length(preset(f"{telescope}_paper"), *muons, model=model) - traced
    assert 100 * np.sqrt(np.mean(error**2)) / traced.mean() == pytest.approx(percent, abs=0.05)


BARE_SECONDARY = {"camera_body": None}
SQUARE_BOX = {"camera_body.bottom": 12, "camera_body.top": 16}


@pytest.mark.parametrize(
    "name, changes, muon",
    [
        pytest.param("SCT_paper", {}, (2.4, 0, 3, 0, 1.3, 90), id="in through the baffle"),
        pytest.param("SCT_paper", {}, (3.2, 0, 3, 180, 1.3, 20), id="out through the baffle"),
        pytest.param("SCT_paper", {}, (2.5, 0, 1, 90, 1.3, 150), id="through the secondary"),
        pytest.param("SCT_paper", {}, (2.1, 0, 0, 0, 1.3, 180), id="through the hole"),
        pytest.param("SCT_paper", {}, (2.3, 0, 0, 0, 1.3, 0), id="light into the hole"),
        pytest.param("SCT_paper", {}, (4, 0, 3, 315, 1.3, 37), id="shadow of the baffle only"),
        pytest.param("SST_paper", {}, (0, 0, 0, 0, 1.3, 0), id="on the axis"),
        pytest.param("SST_paper", {}, (2.5, 40, 4, 0, 1.3, 50), id="outside the mirror"),
        pytest.param("SST_paper", {}, (1.5, 0, 1.3, 180, 1.3, 0), id="vertical photons"),
        pytest.param("SST", {}, (1.9, 10, 2, 70, 1.2, 25), id="facets"),
        pytest.param("GCT", BARE_SECONDARY, (0.9, 0, 1, 0, 1.2, 100), id="through a dome"),
        pytest.param("LST", {}, (1.2, 0, 2, 180, 1.2, 180), id="through a square camera"),
        pytest.param("LST", {}, (8, 45, 1, 100, 1.2, 50), id="a square camera's corner"),
        pytest.param("MST", SQUARE_BOX, (2.0, 0, 2, 180, 1.2, 100), id="through a box's wall"),
    ],
)
def test_exact_matches_rays_in_each_kind_of_crossing(name, changes, muon):
    geometry = preset(name).with_overrides(changes)
    muon = (muon[0], *np.deg2rad(muon[1:]))
    traced = traced_length(geometry, *muon, n_rays=20_000)
    assert traced > 0
    assert length(geometry, *muon) == pytest.approx(traced, rel=0.002)


@pytest.mark.parametrize("name", ["SST_paper", "SCT_paper", "LST", "MST"])
def test_exact_matches_random_rays_to_the_primary(name):
    geometry = preset(name)
    muons = random_muons(geometry, 60)
    traced = np.array([traced_length(geometry, *muon) for muon in muons])
    assert np.abs(length(geometry, *muons.T) - traced).max() < 0.003 * traced.mean()


@pytest.mark.parametrize("name", ["SST", "SCT", "GCT"])
def test_exact_matches_random_rays_to_the_secondary(name):
    """The reflected beam's edges are fitted outlines, so lines that graze them differ more."""
    geometry = preset(name)
    muons = random_muons(geometry, 100)
    traced = np.array([traced_length(geometry, *muon, n_rays=2000) for muon in muons])
    error = (length(geometry, *muons.T) - traced) / traced.mean()
    assert abs(error.mean()) < 0.005
    assert np.mean(np.abs(error) < 0.01) >= 0.9


def vacanti_chord(radius, rho, angle):
    """Equation 6 of Vacanti et al., in its two cases."""
    radicand = 1 - (rho / radius * np.sin(angle)) ** 2
    if rho <= radius:
        return radius * np.sqrt(radicand) + rho * np.cos(angle)
    return 2 * radius * np.sqrt(radicand) if radicand > 0 and np.cos(angle) > 0 else 0.0


FLAT_DISC = {"radius": 0.8, "bottom": 0, "top": 0}
FLAT_SECONDARY = {"secondary": {"radius": 0.7, "height": 1e-9}, "housing": FLAT_DISC}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "changes, hole",
    [
        ({}, None),
        ({"primary.hole_radius": 0.5}, 0.5),
        ({"primary.hole_radius": 0.5, **FLAT_SECONDARY}, 0.8),
        ({"camera_body": FLAT_DISC}, 0.8),
    ],
)
def test_models_reduce_to_vacantis_chord_on_a_flat_mirror(model, changes, hole):
    geometry = dish(**changes)
    # Small angles, as the chord is of first order in them.
    muons = random_muons(geometry, 500, reach=2) * [1, 1, 0.01, 1, 0.01, 1]
    chords = [
        vacanti_chord(2, rho, phi - phi0) - (vacanti_chord(hole, rho, phi - phi0) if hole else 0)
        for rho, phi0, *_, phi in muons
    ]
    assert length(geometry, *muons.T, model=model) * muons[:, 4] == pytest.approx(chords, abs=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "changes",
    [
        {"camera_body": {**FLAT_DISC, "shape": "square"}, "primary.hole_radius": 0.3},
        {"primary.facets": preset("SST").model_dump()["primary"]["facets"], **FLAT_SECONDARY},
    ],
    ids=["square camera", "facets"],
)
def test_models_match_rays_on_a_flat_mirror_that_is_not_round(model, changes):
    geometry = dish(**changes)
    # Outside the camera's corners and inside its flats, where the appendix's condition is exact.
    muons = random_muons(geometry, 40)
    muons = muons[(muons[:, 0] < 0.8) | (muons[:, 0] > 0.8 * np.sqrt(2))] * [1, 1, 0.01, 1, 1, 1]
    traced = np.array([traced_length(geometry, *muon) for muon in muons])
    error = length(geometry, *muons.T, model=model) - traced
    assert np.abs(error).max() < 0.005 * traced.mean()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.filterwarnings("error")
def test_models_are_finite_and_not_negative_on_degenerate_muons(name, model):
    geometry = preset(name)
    parts = (geometry.primary, geometry.secondary, geometry.baffle, geometry.camera_body)
    rho = [0, geometry.primary.hole_radius, 2 * geometry.primary.radius]
    rho += [part.radius for part in parts if part]
    quarters = np.arange(4) * np.pi / 2
    grid = np.meshgrid(rho, quarters, [0, 1e-300, THETA, 0.08], quarters, THETA, quarters)
    muons = np.hstack([np.reshape(grid, (6, -1)), random_muons(geometry, 5000, reach=2).T])
    lengths = length(geometry, *muons, model=model)
    assert np.isfinite(lengths).all()
    assert lengths.min() == 0
    assert lengths.max() > geometry.primary.radius / THETA


@pytest.mark.parametrize(
    "name, areas",
    [
        ("SST", [7.948, 7.922, 7.868, 7.707, 7.355, 7.133]),
        ("SCT", [48.68, 47.46, 45.89, 44.18, 42.32, 41.10]),
    ],
)
def test_collecting_area_matches_iactrace(name, areas):
    area = collecting_area(preset(name), [0, 1, 2, 3, 4, 4.5] * u.deg)
    assert area.to_value(u.m**2) == pytest.approx(areas, rel=0.005)


@pytest.mark.parametrize(
    "geometry, angle, area",
    [
        (preset("SST_paper"), 0, np.pi * (2.03**2 - 1.07**2)),
        (preset("LST"), 0, np.pi * 11.1233**2 - 3.48**2),
        (dish(**{"primary.hole_radius": 1}), 10, 3 * np.pi * np.cos(np.deg2rad(10))),
        (dish(**{"primary.facets": [{"sides": 6, "width": 2}]}), 0, 2 * np.sqrt(3)),
        (
            dish(housing={"radius": 0.5, "bottom": 1, "top": 4}),
            5,
            np.pi * 3.75 * np.cos(np.deg2rad(5)) - 3 * np.sin(np.deg2rad(5)),
        ),
    ],
    ids=["annulus", "square camera", "tilted annulus", "hexagon", "tilted cylinder"],
)
def test_collecting_area_matches_closed_forms(geometry, angle, area):
    assert collecting_area(geometry, angle * u.deg).to_value("m2") == pytest.approx(area, rel=1e-3)


def test_collecting_area_broadcasts_and_passes_nan():
    area = collecting_area(preset("SST_paper"), [[1], [np.nan]] * u.deg, [0, 30, 60] * u.deg)
    assert np.isnan(area.value).tolist() == [[False] * 3, [True] * 3]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["SST", "SCT_paper", "LST"])
def test_arguments_broadcast_in_any_unit(name, model):
    geometry = preset(name)
    impact, phi = [[50], [150]] * u.cm, [0, 100, 200] * u.deg
    rest = (10 * u.deg, 120 * u.arcmin, 1 * u.rad, 20 * u.mrad)
    lengths = track_length(geometry, impact, *rest, phi, model=model)
    single = length(
        geometry, 1.5, *np.deg2rad([10, 2]), 1, 0.02, np.deg2rad(100), model=model.upper()
    )
    assert (lengths.shape, lengths.unit, single.shape) == ((2, 3), u.m, ())
    assert lengths[1, 1].value == pytest.approx(single)
    assert track_length(geometry, [] * u.m, *rest, 0 * u.deg, model=model).shape == (0,)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_argument_that_is_not_finite_gives_nan_there_only(model, bad):
    muons = np.tile([1.5, 0.1, 0.02, 0.3, THETA, 0.4], (7, 1))
    np.fill_diagonal(muons[:6], bad)
    assert np.isnan(length(preset("SST"), *muons.T, model=model)).tolist() == [True] * 6 + [False]


def test_bad_arguments_are_refused():
    geometry, angles = preset("SST"), [1 * u.deg] * 5
    with pytest.raises(ConfigurationError, match="Did you mean 'published'"):
        track_length(geometry, 1 * u.m, *angles, model="publish")
    with pytest.raises(u.UnitsError, match="impact"):
        track_length(geometry, 1 * u.deg, *angles)
    with pytest.raises(TypeError, match="impact"):
        track_length(geometry, 1.0, *angles)
    with pytest.raises(ValueError, match="cherenkov_angle"):
        length(geometry, 1, 0, 0, 0, 0, 0)


azimuths = st.floats(0, 2 * np.pi)
#: The impact is a share of the mirror's radius.
muons = st.tuples(
    st.floats(0, 2), azimuths, st.floats(0, 0.08), azimuths, st.floats(0.005, 0.025)
).map(np.array)
#: Off the round angles, at which a line can run exactly along an edge.
RING = np.linspace(0, 2 * np.pi, 24, endpoint=False) + 0.0123


def ring(geometry, muon, phi=RING, model="exact"):
    """The lit chords round a ring, over the mirror's radius."""
    radius = geometry.primary.radius
    return length(geometry, muon[0] * radius, *muon[1:], phi, model=model) * muon[4] / radius


@given(st.sampled_from(PRESETS), st.sampled_from(MODELS), muons)
def test_length_is_finite_not_negative_and_periodic(name, model, muon):
    chords = ring(preset(name), muon, model=model)
    assert np.isfinite(chords).all() and (chords >= 0).all()
    if model != "published":  # It jumps where the impact is exactly on a radius.
        muon = muon + 2 * np.pi * np.array([0, 1, 0, -1, 0])
    assert ring(preset(name), muon, RING + 2 * np.pi, model) == pytest.approx(chords, abs=1e-6)


@given(st.sampled_from(PRESETS), muons, st.integers(0, 4))
def test_exact_is_continuous(name, muon, index):
    nudged = muon + 1e-9 * np.eye(5)[index]
    # A chord grows as the root of the step at a tangent.
    assert ring(preset(name), nudged) == pytest.approx(ring(preset(name), muon), abs=1e-3)


@given(st.sampled_from(ROUND), st.sampled_from(MODELS), muons, azimuths)
def test_a_round_telescope_turns_with_the_muon(name, model, muon, turn):
    turned = ring(preset(name), muon + turn * np.array([0, 1, 0, 1, 0]), RING + turn, model)
    assert turned == pytest.approx(ring(preset(name), muon, model=model), abs=1e-6)


@given(
    st.sampled_from(["circle", "square"]),
    st.floats(0.1, 1.5),
    st.floats(0, 3),
    st.floats(0, 2),
    muons,
)
def test_an_obstacle_never_adds_light(shape, radius, bottom, depth, muon):
    geometry = preset("SST_paper")
    body = {"shape": shape, "radius": radius, "bottom": bottom, "top": bottom + depth}
    obstructed = ring(geometry.with_overrides({"camera_body": body}), muon)
    assert (obstructed <= ring(geometry, muon) + 1e-9).all()


@given(
    st.sampled_from(["SST", "SCT"]), st.sampled_from(["baffle", "housing", "camera_body"]), muons
)
def test_removing_a_part_never_takes_light(name, part, muon):
    freer = ring(preset(name).with_overrides({part: None}), muon)
    assert (ring(preset(name), muon) <= freer + 1e-9).all()
