import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from ctapipe_dualmirror_muons.fit.band import Band
from ctapipe_dualmirror_muons.response.weights import even_noise

#: Pixels of the size 1, at every distance from a straight piece of ring.
DISTANCE = np.linspace(-2, 2, 201)
ONES, NOISE2, FANO = np.ones(len(DISTANCE)), 0.5, 1.1


def length(width):
    return norm.cdf(DISTANCE + 0.5, scale=width) - norm.cdf(DISTANCE - 0.5, scale=width)


@pytest.mark.parametrize("light", [1.5, 4, 10])
def test_a_wider_ring_keeps_its_light_and_the_sum_its_variance(light):
    band = Band(*[ONES] * len(Band._fields))._replace(noise2=NOISE2 * ONES)
    shared, model = even_noise(band, length(0.3), light * ONES, FANO), length(0.3)
    even, best = (model / (noise2 + FANO * light * model) for noise2 in (shared, NOISE2))
    even_loss, best_loss = (1 - w @ length(0.4) / (w @ model) for w in (even, best))
    assert 0 < even_loss < best_loss / 2.5
    assert even**2 @ shared == approx(even**2 @ band.noise2, rel=0.03)
