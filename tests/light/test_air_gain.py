"""The air's first order against photons that are followed through it."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.constants import fine_structure

from ctapipe_dualmirror_muons.light.air import LARGEST_ANGLE, air_gain, emission_height
from ctapipe_dualmirror_muons.simulation.air import Air
from ctapipe_dualmirror_muons.simulation.effects import CosmicMuons
from ctapipe_dualmirror_muons.simulation.muon import Muon


def traced_gain(energy, disc, n_muons):
    """The photons on a disc round the track over those that their ring's radius would give."""
    air, rng = Air(CosmicMuons(), (300.0, 600.0)), np.random.default_rng(1)
    muon, n_photons, radii = Muon(0, 0, air.cherenkov_angle(energy), 0, 0), 0, 0.0
    for _ in range(n_muons):
        starts, directions = air.emit(muon, disc, 0.3, rng)
        slopes = (directions[:, 0] + 1j * directions[:, 1]) / -directions[:, 2]
        slopes = slopes[abs(starts[:, 0] + 1j * starts[:, 1] + starts[:, 2] * slopes) < disc]
        phase = slopes / abs(slopes)
        circle = np.column_stack([np.ones(len(slopes)), phase.real, phase.imag])
        _, x, y = np.linalg.lstsq(circle, abs(slopes), rcond=None)[0]
        off = abs(slopes - complex(x, y))
        # Blur moves a circle's mean radius outward.
        radii += len(off) * (off.mean() - off.var() / (2 * off.mean()))
        n_photons += len(off)
    angle = radii / n_photons
    per_metre = 0.3 * 2 * math.pi * fine_structure * angle**2 * (1 / 300e-9 - 1 / 600e-9)
    return n_photons / n_muons / (per_metre * disc / angle), angle


@pytest.mark.parametrize(("energy", "least"), [(6.5, 0.015), (50, 0)])
def test_the_gain_is_that_of_traced_photons(energy, least):
    gain, angle = traced_gain(energy, disc=5.0, n_muons=1000)
    expected = air_gain(5.0 / (2 * angle), angle)
    assert expected >= 1 + least
    assert gain == approx(expected, abs=0.005)


def test_the_height_is_that_of_the_light_on_a_disc():
    rng = np.random.default_rng(0)
    impacts = np.sqrt(rng.random(10**6))
    distance, azimuth = 2 * rng.random(10**6), 2 * np.pi * rng.random(10**6)
    lands = abs(impacts + distance * np.exp(1j * azimuth)) < 1
    assert emission_height(1.0, 0.02) == approx(distance[lands].mean() / 0.02, rel=0.005)


def test_no_radius_gives_a_wild_gain():
    angles = np.radians(np.linspace(0.01, 5, 200))
    gains = np.array([air_gain(emission_height(2.15, angle), angle) for angle in angles])
    assert np.all((gains >= 1) & (gains < 1.03))
    assert np.all(gains[angles >= LARGEST_ANGLE] == 1)
