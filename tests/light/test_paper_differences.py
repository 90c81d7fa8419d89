"""Each number of docs/paper_differences.md: the printed equation beside traced rays."""

import astropy.units as u
import numpy as np
import pytest
import straight_rays as rays
from pytest import approx

from ctapipe_dualmirror_muons import TelescopeGeometry, track_length
from ctapipe_dualmirror_muons.light import coma, published

SCT, SST, LST = map(TelescopeGeometry.from_name, ("SCT_paper", "SST_paper", "LST"))
#: The f/1.2 paraboloid of the paper's coma figure, of radius 1 m.
DISH = TelescopeGeometry.from_dict(
    {"focal_length": 2.4, "primary": {"radius": 1, "sag": {"unit": 2.4, "coefficients": [0.25]}}}
)
DEGREE = np.deg2rad(1)


def printed(function, geometry, muon, **options):
    """For a muon (ρ, φ₀, ν, ψ, θ_c, φ) in metres and degrees."""
    return u.Quantity(function(geometry, muon[0] * u.m, *muon[1:] * u.deg, **options)).value


def printed_length(geometry, muon):
    return printed(track_length, geometry, muon, model="published")


def traced(geometry, muon):
    """The ends of each stretch of the track whose light arrives, in order."""
    distances, step = rays.imaged_distances(geometry, muon[0], *np.deg2rad(muon[1:]), n_rays=30_000)
    gaps = np.flatnonzero(np.diff(distances) > 1.5 * step)
    return np.sort(distances[[0, *gaps, *(gaps + 1), -1]])


def traced_length(geometry, muon):
    return np.diff(traced(geometry, muon))[::2].sum()


def metres(value):
    return approx(value, abs=0.07)


def solved(muon, height):
    """Both solutions of eq:x2 and eq:y2 for the SCT's radius R_sb, in the plane at ``height``."""
    rho, (phi0, nu, psi, theta_c, phi) = muon[0], np.deg2rad(muon[1:])
    middle = height * (nu * np.cos(phi - psi) + theta_c) + rho * np.cos(phi - phi0)
    half = np.sqrt(2.8**2 - (rho * np.sin(phi - phi0) + height * nu * np.sin(phi - psi)) ** 2)
    return (middle - half) / theta_c, (middle + half) / theta_c


def test_projected_radius_under_the_root():
    muon = (1, 0, 3, 0, 1.3, 0)
    assert printed(published.shadow_max_height, SCT, muon) == metres(204.9)
    assert solved(muon, 10)[1] == metres(200.6)
    assert traced(SCT, muon)[0] == metres(200.0)


def test_factor_of_one_half():
    muon = (1.4, 0, 4, 0, 1.3, 90)
    L_max = printed(published.emission_heights, SST, muon)[1]
    term = printed(published.curvature_correction, SST, muon) - (2.03**2 - 1.4**2) / (4 * 3.96)
    assert L_max == approx(64.72, abs=0.01)
    assert L_max + term == approx(64.52, abs=0.01)
    assert traced(SST, muon)[-1] == approx(64.51, abs=0.01)


def test_lowest_emission_lacks_the_inclination():
    muon = (2.5, 0, 4, 0, 1.3, 0)
    L_min = printed(published.emission_heights, SST, muon)[0]
    assert L_min == metres(20.6)
    assert L_min + (2.03**2 - 2.5**2) / (4 * 3.96) * 4 / 1.3 == metres(20.2)
    assert traced(SST, muon)[0] == metres(20.1)


def test_mixed_heights():
    muon = (4, 0, 3, 270, 1.3, 30)
    assert printed(published.shadow_min_height, SCT, muon) == metres(88.9)
    assert solved(muon, 6.8)[0] == metres(81.8)
    assert traced(SCT, muon)[1] == metres(81.0)


def test_one_disc_for_each_end():
    muon = (4, 0, 3, 180, 1.3, 0)
    assert printed(published.shadow_heights, SCT, muon) == metres([43.7, 287.3])
    assert [solved(muon, 10)[0], solved(muon, 6.8)[1]] == metres([39.8, 290.8])
    assert traced(SCT, muon)[1:3] == metres([40.2, 291.1])


def test_baffle_only_branch_is_never_taken():
    rows = np.random.default_rng(3).uniform(0, [5, 360, 4, 360, 1.3, 360], (100_000, 6)).T
    args = (SCT, rows[0] * u.m, *rows[1:] * u.deg)
    only = published.baffle_only_condition(*args)
    assert only.any()
    assert not (only & published.global_shadow_condition(*args)).any()

    muon = (4, 0, 3, 315, 1.3, 37)
    assert printed(published.shadow_heights, SCT, muon) == metres([149.8, 154.0])
    assert printed(published.shadow_max_height, SCT, muon, baffle_only=True) == metres(177.3)
    assert traced(SCT, muon)[1:3] == metres([124.6, 174.1])


def test_shadow_is_missed_behind_the_muon():
    muon = (3, 0, 3, 180, 1.3, 100)
    assert printed(published.shadow_heights, SCT, muon).tolist() == [0, 0]
    assert printed_length(SCT, muon) == metres(146.1)
    assert traced_length(SCT, muon) == metres(103.7)


def test_shadow_lies_below_the_mirror():
    muon = (2.6, 0, 3, 0, 1.3, 180)
    assert printed(published.shadow_heights, SCT, muon) == metres([-247.2, -3.6])
    assert printed_length(SCT, muon) == 0
    assert traced_length(SCT, muon) == metres(97.8)


def test_light_out_of_the_hole():
    muon = (2.1, 0, 0, 0, 1.3, 180)
    assert printed(published.shadow_heights, SCT, muon)[0] == metres(6.0)
    assert np.diff(traced(SCT, muon))[0] == metres(4.3)


def test_condition_for_a_chord():
    rho, phi = 0.8, np.deg2rad(60)
    assert not np.sin(phi) ** 2 < 1 - rho**2
    assert np.sin(phi) ** 2 < 1 / rho**2
    assert traced_length(DISH, (rho, 0, 0, 0, 1, 60)) == metres(64.3)


def test_inserted_coma():
    args = (0.8 * u.m, 90 * u.deg, 1 * u.deg, 1 * u.deg, 1 * u.mm)
    assert coma.tangential_coma(DISH, *args)[0].to_value(u.mm) == approx(9.3, abs=0.05)
    general = coma.coma_displacement(DISH, *args[:3], 0 * u.deg, args[3], 0 * u.deg, args[4])
    assert general[0].to_value(u.mm) == approx(2.3, abs=0.05)
    photons = rays.emit(DISH, 0.8, np.pi / 2, DEGREE, 0, DEGREE, 0, 0.001)
    assert 1000 * rays.focus(DISH, *photons)[1][0, 0] == approx(2.3, abs=0.05)


@pytest.mark.parametrize(
    "nu, as_printed, own_chords, by_rays",
    [(0, 31.6, 11.8, 11.5), (1, 6.6, 6.6, 6.2), (2, -18.4, 1.4, -0.7)],
)
def test_coma_bias_uses_one_chord_for_both_edges(nu, as_printed, own_chords, by_rays):
    bias = coma.coma_bias(DISH, 0.6 * u.m, 0 * u.deg, nu * u.deg, 1 * u.deg)
    assert 100 * bias == approx(as_printed, abs=0.06)
    assert 100 * (1 + 0.6**2 - nu * 0.6) / (8 * 1.2**2) == approx(own_chords, abs=0.06)
    assert 100 * rays.coma_bias(DISH, 0.6, 0, nu * DEGREE, DEGREE) == approx(by_rays, abs=0.06)


@pytest.mark.parametrize("nu", [0, 1, 2])
def test_own_chords_are_the_limit_of_a_slow_mirror_at_small_angles(nu):
    slow = DISH.with_overrides({"primary.sag.unit": 10})
    bias = rays.coma_bias(slow, 0.6, 0, nu * 1e-5, 1e-5)
    assert bias * 8 * 5**2 == approx(1 + 0.6**2 - nu * 0.6, abs=0.01)


@pytest.mark.parametrize(
    "nu, plate_scale, mean, traced_mean",
    [(0, 0, 8.3, 0.8), (1, 8.7, 1.1, 0.5), (2, 17.4, -6.2, -0.5)],
)
def test_plate_scale_and_mean_bias(nu, plate_scale, mean, traced_mean):
    angles = (nu * u.deg, 1 * u.deg)
    raw, corrected = (coma.coma_bias(DISH, 0 * u.m, 0 * u.deg, *angles, c) for c in (False, True))
    assert 100 * (raw - corrected) == approx(plate_scale, abs=0.06)
    assert 100 * rays.parallel_coma_bias(DISH, nu * DEGREE, DEGREE) == approx(9.0, abs=0.06)
    assert 100 * coma.mean_radius_bias(DISH, *angles, 0.2) == approx(mean, abs=0.06)
    by_rays = rays.mean_radius_bias(DISH, nu * DEGREE, DEGREE, 0.2)
    assert 100 * by_rays == approx(traced_mean, abs=0.06)


def test_sign_in_the_square_cameras_projection():
    muon = (1.2, 0, 2, 180, 1.2, 180)
    assert printed(published.square_camera_shadow, LST, muon).tolist() == [0, 0]
    assert printed_length(LST, muon) == metres(476.7)
    assert traced_length(LST, muon) == metres(403.5)


def test_square_camera_shadows_light_from_below_it():
    muon = (1.2, 0, 0, 0, 1.2, 180)
    assert printed(published.square_camera_shadow, LST, muon) == metres([-112.3, 53.8])
    assert traced(LST, muon)[1:3] == metres([28.0, 53.8])
