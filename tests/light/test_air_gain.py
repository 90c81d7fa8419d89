"""The air's first order against photons that are followed through it."""

import math

import numpy as np
import pytest
from images import EFFICIENCY, VALID, fit, sample
from pytest import approx

from ctapipe_dualmirror_muons.light.air import air_gain, emission_height
from ctapipe_dualmirror_muons.simulation.air import Air
from ctapipe_dualmirror_muons.simulation.effects import CosmicMuons
from ctapipe_dualmirror_muons.simulation.muon import Muon, photons_per_metre


def traced_gain(energy, disc, n_muons=800):
    """The photons on a disc over those that their ring's radius would give, for even impacts."""
    air = Air(CosmicMuons(scattering=False), (300.0, 600.0))
    rng, gains, angles = np.random.default_rng(1), [], []
    # A ring from the very rim lacks half its azimuths, and so has no radius to speak of.
    for impact in 0.97 * disc * np.sqrt((np.arange(n_muons) + 0.5) / n_muons):
        starts, directions = air.emit(
            Muon(0, 0, air.cherenkov_angle(energy), impact, 0), disc, 1, rng
        )
        slopes = (directions[:, 0] + 1j * directions[:, 1]) / -directions[:, 2]
        slopes = slopes[abs(starts[:, 0] + 1j * starts[:, 1] + starts[:, 2] * slopes) < disc]
        phase = slopes / abs(slopes)
        circle = np.column_stack([np.ones(len(slopes)), phase.real, phase.imag])
        angle = np.linalg.lstsq(circle, abs(slopes), rcond=None)[0][0]
        chord = np.sqrt(disc**2 - (impact * np.sin(np.linspace(0, np.pi, 90, False))) ** 2).mean()
        gains.append(len(slopes) / (photons_per_metre(angle, 300e-9, 600e-9) * chord / angle))
        angles.append(angle)
    return np.mean(gains), np.mean(angles)


@pytest.mark.parametrize("energy", [6.5, 50])
def test_the_gain_is_that_of_traced_photons(energy):
    # An SCT's size. The terms are 0.3 to 2% each, and the standard error is 0.06%.
    gain, angle = traced_gain(energy, disc=5.0)
    assert gain == approx(air_gain(emission_height(5.0, angle), angle), abs=0.002)


@pytest.mark.slow
def test_slow_muons_that_scatter_read_true_on_an_sct():
    slow = {"energy": (6.5, 7.5)}
    subarray, images, _ = sample(
        telescope="SCT", n_muons=2500, cosmic_muons=CosmicMuons(**slow), impact=(0, 5.4)
    )
    fits = fit(subarray, images)
    # Three standard errors. An allowance for the scattering would take 1.4%.
    assert fits[EFFICIENCY][fits[VALID]].mean() == approx(0.2, rel=0.006)


def test_the_height_is_that_of_the_light_on_a_disc():
    rng = np.random.default_rng(0)
    impacts = np.sqrt(rng.random(10**6))
    distance, azimuth = 2 * rng.random(10**6), 2 * np.pi * rng.random(10**6)
    lands = abs(impacts + distance * np.exp(1j * azimuth)) < 1
    assert emission_height(1.0, 0.02) == approx(distance[lands].mean() / 0.02, rel=0.005)


def test_no_radius_gives_a_wild_gain():
    angles = np.linspace(0.01, 5, 200) * math.pi / 180
    gains = np.array([air_gain(emission_height(2.15, angle), angle) for angle in angles])
    assert np.all(abs(gains - 1) < 0.005)
