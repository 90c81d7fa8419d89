"""Cosmic muons and each effect of the air, against closed forms and tabulated values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate

from ctapipe_dualmirror_muons.simulation.air import Air, energy_quantile
from ctapipe_dualmirror_muons.simulation.effects import CosmicMuons
from ctapipe_dualmirror_muons.simulation.muon import Muon
from ctapipe_dualmirror_muons.simulation.run import Simulation, SimulationSettings, simulate

NONE = dict.fromkeys(["scattering", "energy_loss", "dispersion", "thinning", "absorption"], False)
MASS = 0.10566


def photons(energy, *effects, efficiency=30.0, seed=0):
    """A vertical muon's angle at the mirror, and its photons' starts and directions."""
    air = Air(CosmicMuons.from_dict(NONE | dict.fromkeys(effects, True)), (300, 600))
    muon = Muon(0.0, 0.0, air.cherenkov_angle(energy), 0.0, 0.0)
    return muon.cherenkov_angle, *air.emit(muon, 4.0, efficiency, np.random.default_rng(seed))


def squared_angles(directions):
    return np.arccos(-directions[:, 2]) ** 2


@given(st.floats(0, 1), st.floats(5, 50), st.floats(1.1, 100))
def test_energies_follow_the_spectrum(share, lowest, factor):
    def number(highest):
        return integrate.quad(lambda energy: (energy + 4) ** -2.7, lowest, highest)[0]

    energy = energy_quantile(share, lowest, factor * lowest)
    assert number(energy) / number(factor * lowest) == approx(share, abs=1e-3)


def test_a_ring_grows_with_the_energy():
    *_, truth = simulate(SimulationSettings.from_dict({"n_muons": 100, "cosmic_muons": True}))
    # Air of 0.99 kg/m³ has n - 1 = 2.29e-4 near 400 nm.
    expected = np.sqrt(2 * 2.29e-4 - (MASS / truth["energy"].data) ** 2)
    assert np.deg2rad(truth["radius"].data) == approx(expected, rel=0.005)
    assert np.hypot(truth["impact_x"], truth["impact_y"]).max() == approx(1.6 * 2.15, rel=0.03)


@pytest.mark.parametrize("telescope", ["SST", "LST"])
def test_without_effects_the_light_is_that_of_a_straight_track(telescope):
    muon, rng = Muon(0.01, -0.005, np.deg2rad(1.1), 1.2, -0.7), np.random.default_rng(0)
    plain, cosmic = (
        Simulation(
            SimulationSettings.from_dict({"telescope": telescope, "cosmic_muons": effects})
        ).photoelectrons(muon, 10, rng)
        for effects in (None, NONE)
    )
    lit = plain + cosmic > 20
    pulls = (plain - cosmic)[lit] / np.sqrt(plain + cosmic)[lit]
    assert np.mean(pulls**2) == approx(1, abs=0.3)
    assert abs(plain.sum() - cosmic.sum()) < 4 * np.sqrt(2 * plain.sum())


def test_dispersion_widens_the_ring_and_keeps_its_light():
    _, _, plain = photons(1000)
    _, _, dispersed = photons(1000, "dispersion")
    # Standard air has n - 1 = 2.770e-4 at 600 nm, and 2.916e-4 at 300 nm.
    squares = squared_angles(dispersed)
    assert squares.max() / squares.min() == approx(2.916 / 2.770, abs=0.008)
    assert len(dispersed) == approx(len(plain), rel=0.01)


@pytest.mark.parametrize(
    ("effect", "per_metre"),
    [("thinning", -2 * 2.29e-4 / 9800), ("energy_loss", 2 * MASS**2 / 8**3 * 2.5e-4)],
)
def test_the_angle_changes_with_height(effect, per_metre):
    angle, starts, directions = photons(8, effect)
    slope, at_mirror = np.polyfit(starts[:, 2], squared_angles(directions), 1)
    assert slope == approx(per_metre, rel=0.04)
    assert at_mirror == approx(angle**2, rel=0.001)


def test_the_air_absorbs_a_few_percent_in_a_kilometre():
    clear, hazy = (photons(5.05, *e, efficiency=300)[1][:, 2] for e in ([], ["absorption"]))
    # Rayleigh scattering takes 3.9% a kilometre of this band, and the aerosols 2.0%.
    assert np.log(len(clear) / len(hazy)) / clear.mean() == approx(5.9e-5, rel=0.15)


def test_scattering_follows_highlands_formula():
    slopes, shifts = [], []
    for seed in range(300):
        _, starts, directions = photons(10, "scattering", efficiency=1, seed=seed)
        near = abs(starts[:, 2] - 200) < 3
        # The cone's axis is the centre of the circle that the directions lie on.
        x, y, _ = directions[near].T
        fit = np.linalg.lstsq(np.column_stack([2 * x, 2 * y, x**0]), x**2 + y**2, rcond=None)
        slopes.append(fit[0][:2])
        shifts.append(starts[near, :2].mean(axis=0))
    sigma = 0.0136 / 10 * np.sqrt(200 / 370)
    assert np.std(slopes) == approx(sigma, rel=0.1)
    assert np.std(shifts) == approx(200 * sigma / np.sqrt(3), rel=0.1)
    # A muon that was further out has moved inward.
    assert np.corrcoef(np.ravel(slopes), np.ravel(shifts))[0, 1] == approx(-0.866, abs=0.05)
