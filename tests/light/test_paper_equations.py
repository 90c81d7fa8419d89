"""The paper's intermediate results against rays, where the two agree."""

from inspect import signature

import astropy.units as u
import numpy as np
import pytest
import straight_rays as rays

from ctapipe_dualmirror_muons import ConfigurationError, TelescopeGeometry
from ctapipe_dualmirror_muons.light import coma, photon, published, vacanti
from ctapipe_dualmirror_muons.light.symbols import mirror_symbols, shadow_symbols
from ctapipe_dualmirror_muons.light.vacanti import chord_length

preset = TelescopeGeometry.from_name
SCT, SST, LST = preset("SCT_paper"), preset("SST_paper"), preset("LST")
#: An f/5 mirror, whose aberrations of higher order are small.
SLOW = LST.with_overrides({"primary.radius": 2.8, "primary.hole_radius": 0, "camera_body": None})
#: Rows of (ρ, φ₀, ν, ψ, θ_c, φ, l), in metres and radians.
PHOTONS = np.random.default_rng(1).uniform(
    [0, 0, 0, 0, 0.015, 0, 10], [1.4, 7, 0.05, 7, 0.023, 7, 60], (20, 7)
)


def with_units(rho, *rest):
    return [rho * u.m, *(angle * u.rad for angle in rest[:5]), *(d * u.m for d in rest[5:])]


def in_degrees(rho, *angles):
    return (rho, *np.deg2rad(angles))


def widened(geometry, muon):
    """The obstacle at the largest radius that eq:Rshadow gives it, an upper bound on its shadow."""
    radius = np.hypot(geometry.housing.radius, geometry.housing.top * (muon[2] + muon[4]))
    parts = [name for name in ("baffle", "housing") if getattr(geometry, name)]
    return geometry.with_overrides({f"{name}.radius": radius for name in parts})


def test_symbols_of_the_paper_presets_are_table_1():
    assert mirror_symbols(SCT) == pytest.approx((4.83, 2.19, 1 / (4 * 12.57)))
    assert shadow_symbols(SCT) == (2.80, 6.80, 8.39, 10.0)
    assert shadow_symbols(SST) == (1.07, 2.82, 3.11, 3.00)


def test_a_bare_secondary_reaches_from_its_rim_to_its_vertex():
    assert shadow_symbols(preset("GCT")) == pytest.approx((1.0, 3.31, 3.561, 3.561), abs=0.005)


def test_the_hole_between_facets_is_their_mean_distance():
    squares = [{"sides": 4, "width": 2, "distance": 2, "copies": 4}]
    geometry = SLOW.with_overrides({"primary.radius": 4, "primary.facets": squares})
    assert mirror_symbols(geometry).R_h == pytest.approx(4 / np.pi * np.arcsinh(1), rel=1e-4)
    assert mirror_symbols(preset("SST")).R_h == pytest.approx(0.48, abs=0.03)


@pytest.mark.parametrize(
    "impact, phi, chord", [(0, 77, 5), (3, 0, 8), (3, 90, 4), (7, 0, 10), (7, 180, 0), (7, 60, 0)]
)
def test_chord_length(impact, phi, chord):
    assert chord_length(500 * u.cm, impact * u.m, 0 * u.deg, phi * u.deg).value == pytest.approx(
        chord
    )


@pytest.mark.parametrize("row", PHOTONS)
def test_photon_path_matches_rays(row):
    start, direction = rays.emit(SLOW, *row)
    args, slope = with_units(*row), row[2] + row[4]
    landing = rays.meet(start, direction, SLOW.primary.height)
    reflected = rays.reflect(landing, direction, SLOW.primary.height)
    plane = rays.at_height(start, direction, 8.0)

    assert photon.photon_direction(*args[2:6]) == pytest.approx(direction[:, 0], abs=1e-12)
    expanded = photon.expanded_photon_direction(*args[2:6])
    assert expanded == pytest.approx(direction[:, 0], abs=slope**3 / 3)
    assert photon.emission_point(SLOW, *args[:4], args[6]).value == pytest.approx(start[:, 0])
    assert photon.primary_position(SLOW, *args).value == pytest.approx(landing[:2, 0], abs=0.002)
    assert photon.plane_position(*args, 8 * u.m).value == pytest.approx(plane[:2, 0], abs=0.003)
    assert photon.reflected_direction(SLOW, *args) == pytest.approx(reflected[:, 0], abs=slope**2)
    image = rays.focus(SLOW, start, direction)[0][:, 0]
    assert photon.camera_position(SLOW, *args).value == pytest.approx(image, rel=0.003, abs=0.003)


@pytest.mark.parametrize("row", PHOTONS)
def test_landing_point_has_the_curvature_term(row):
    curved, flat = SST, SST.with_overrides({"primary.sag.coefficients": [0]})
    traced = [rays.meet(*rays.emit(g, *row), g.primary.height)[:2, 0] for g in (curved, flat)]
    printed = [photon.primary_position(g, *with_units(*row)).value for g in (curved, flat)]
    assert printed[0] - printed[1] == pytest.approx(traced[0] - traced[1], rel=0.03, abs=5e-5)


@pytest.mark.parametrize("row", PHOTONS)
def test_coma_matches_rays(row):
    # Astigmatism grows as the square of the field angle, and coma as its first power.
    row = row * [1, 1, 0.001, 1, 0.001, 1, 1000]
    traced = rays.focus(SLOW, *rays.emit(SLOW, *row))[1][:, 0]
    printed = coma.coma_displacement(SLOW, *with_units(*row)).value
    assert np.hypot(*(printed - traced)) < 0.01 * np.hypot(*traced)

    args = with_units(*row)
    gaussian = 28 * photon.expanded_photon_direction(*args[2:6])[:2]
    shift = photon.camera_position(SLOW, *args).value - gaussian
    assert np.hypot(*(shift - traced)) < 0.01 * np.hypot(*traced)


@pytest.mark.parametrize("inner", [False, True])
@pytest.mark.parametrize("phi0", [0, np.pi])
def test_tangential_coma_matches_rays_along_the_axis(inner, phi0):
    row = (1.5, phi0, 5e-5, 0, 2e-5, np.pi * inner, 30_000)
    rho, phi0, nu, _, theta_c, _, distance = with_units(*row)
    printed = coma.tangential_coma(SLOW, rho, phi0, nu, theta_c, distance, inner).value
    traced = rays.focus(SLOW, *rays.emit(SLOW, *row))[1][:, 0]
    assert printed == pytest.approx(traced, rel=0.01)


@pytest.mark.parametrize("rho, phi0", [(0, 0), (1.7, 0), (1.7, 90), (2.0, 130), (2.7, 180)])
def test_coma_bias_matches_rays_for_a_ring_through_the_centre(rho, phi0):
    angle = 2e-5
    traced = rays.coma_bias(SLOW, rho, np.deg2rad(phi0), angle, angle)
    parallel = rays.parallel_coma_bias(SLOW, angle, angle)
    args = (SLOW, rho * u.m, phi0 * u.deg, angle * u.rad, angle * u.rad)
    assert coma.coma_bias(*args) == pytest.approx(traced, rel=0.01)
    assert coma.radius_bias(*args) == pytest.approx(traced / 2, rel=0.01)
    corrected = coma.radius_bias(*args, plate_scale_corrected=True)
    assert corrected == pytest.approx((traced - parallel) / 2, abs=0.01 * traced)


def test_mean_radius_bias_matches_rays_for_a_ring_through_the_centre():
    printed = coma.mean_radius_bias(SLOW, 2e-5 * u.rad, 2e-5 * u.rad)
    assert printed == pytest.approx(rays.mean_radius_bias(SLOW, 2e-5, 2e-5, 0), rel=0.03)


@pytest.mark.parametrize(
    "muon", [(0, 0, 4, 0, 1.3, 0), (1.2, 0, 4, 30, 1.3, 210), (1.5, 0, 0, 0, 1.3, 70)]
)
def test_curvature_correction_matches_rays(muon):
    flat = SST.with_overrides({"primary.sag.coefficients": [0]})
    muon = in_degrees(*muon)
    ends = [rays.imaged_distances(g, *muon, n_rays=30_000)[0][-1] for g in (SST, flat)]
    correction = published.curvature_correction(SST, *with_units(*muon)).value
    assert correction == pytest.approx(ends[0] - ends[1], abs=0.015)


@pytest.mark.parametrize(
    "geometry, muon",
    [
        pytest.param(SCT, (4, 0, 0, 0, 1.3, 20), id="past the secondary"),
        pytest.param(SCT, (2.6, 0, 0, 0, 1.3, 100), id="through the secondary"),
        pytest.param(SCT, (2.3, 0, 0, 0, 1.3, 0), id="light into the hole"),
        pytest.param(SCT, (1.0, 0, 0, 0, 1.3, 50), id="through the hole"),
        pytest.param(SST, (0.44, 0, 0, 0, 1.3, 180), id="light out of the hole"),
        pytest.param(SCT, (2.72, 0, 0.6, 0, 1.3, 0), id="in through the baffle"),
        pytest.param(SCT, (2.88, 0, 0.6, 180, 1.3, 80), id="out through the baffle"),
    ],
)
def test_each_branch_for_the_light_below_the_shadow_matches_rays(geometry, muon):
    muon = in_degrees(*muon)
    L_2min, L_2max = (L.value for L in published.shadow_heights(geometry, *with_units(*muon)))
    distances, step = rays.imaged_distances(geometry, *muon, n_rays=20_000)
    below = distances < (L_2min + L_2max) / 2
    assert L_2min == pytest.approx(below.sum() * step, rel=0.02, abs=0.2)
    end, wider = distances[~below][0], rays.imaged_distances(widened(geometry, muon), *muon)[0]
    # eq:L2max leaves out the impact's height, c ρ², and the second order in the angles.
    dropped = geometry.primary.height(muon[0]) + end * (muon[2] + muon[4]) ** 2
    assert end - step < L_2max < wider[wider > end][0] + dropped


def test_crossings_match_the_muons_line():
    rho, phi0, psi = np.random.default_rng(2).uniform([2, 0, 0], [3.5, 7, 7], (2000, 3)).T
    nu = np.deg2rad(2)
    muon = with_units(rho, phi0, nu, psi)

    def off_axis(z):
        return np.abs(rho * np.exp(1j * phi0) + z * nu * np.exp(1j * psi))

    top, bottom = off_axis(10) < 2.8, off_axis(6.8) < 2.8
    assert np.mean(published.crosses_secondary(SCT, *muon) == top) > 0.98
    crosses = published.crosses_baffle(SCT, *muon)
    assert np.mean(crosses[top != bottom]) > 0.85
    assert np.mean(crosses[top == bottom]) < 0.01
    sure = crosses & (top != bottom)
    height = published.baffle_crossing_height(SCT, *muon).value
    assert off_axis(height)[sure] == pytest.approx(2.8)


@pytest.mark.parametrize(
    "condition, geometry",
    [
        (published.shadow_condition, SCT.with_overrides({"baffle": None, "housing.bottom": 10})),
        (published.global_shadow_condition, SCT),
    ],
)
def test_shadow_conditions_match_rays(condition, geometry):
    def has_gap(telescope, muon):
        distances, step = rays.imaged_distances(telescope, *muon, n_rays=1000)
        return np.diff(distances).max() > 1.5 * step

    geometry = geometry.with_overrides({"primary.hole_radius": 0})
    verdicts = []
    for phi in range(-58, 60, 5):
        muon = in_degrees(4.5, 0, 4, 60, 1.3, phi)
        verdicts.append(condition(geometry, *with_units(*muon)))
        assert has_gap(geometry, muon) <= verdicts[-1] <= has_gap(widened(geometry, muon), muon)
    assert any(verdicts) and not all(verdicts)


@pytest.mark.parametrize("phi", [25, 45, 60, 90])
def test_square_camera_shadow_matches_rays(phi):
    muon = in_degrees(7, phi + 8, 1, 200, 1.2, phi)
    geometry = LST.with_overrides({"primary.hole_radius": 0})
    distances, _ = rays.imaged_distances(geometry, *muon)
    gap = np.diff(distances).argmax()
    ends = u.Quantity(published.square_camera_shadow(geometry, *with_units(*muon))).value
    assert ends == pytest.approx(distances[gap : gap + 2], abs=1.5)


def test_nan_passes_through_the_heights():
    args = with_units(np.array([np.nan, 1.5]), 0, 0.02, 0, 0.02, 0)
    for function, geometry in [
        (published.emission_heights, SCT),
        (published.shadow_heights, SCT),
        (published.square_camera_shadow, LST),
    ]:
        assert np.isnan(function(geometry, *args)[1]).tolist() == [True, False]


def test_equations_refuse_a_telescope_without_their_parts():
    args = with_units(*PHOTONS[0])
    with pytest.raises(ConfigurationError, match="neither a secondary"):
        published.shadow_heights(LST, *args[:6])
    with pytest.raises(ConfigurationError, match="no square camera"):
        published.square_camera_shadow(SST, *args[:6])
    with pytest.raises(ConfigurationError, match="no focus"):
        photon.camera_position(SST.with_overrides({"primary.sag.coefficients": [0]}), *args)
    with pytest.raises(ValueError, match="min_relative_impact"):
        coma.mean_radius_bias(LST, 1 * u.deg, 1 * u.deg, 1.5)
    with pytest.raises(u.UnitsError, match="distance"):
        photon.primary_position(SST, *args[:6], 1 * u.deg)


@pytest.mark.parametrize("module", [coma, photon, published, vacanti])
def test_each_equation_documents_all_its_arguments(module):
    for function in (getattr(module, name) for name in module.__all__):
        for argument in signature(function).parameters:
            assert f"\n{argument} : " in function.__doc__, (function.__name__, argument)
