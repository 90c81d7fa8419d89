"""The compiled pieces of the fit, against rays, sampled photons and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial import KDTree
from straight_rays import traced_length

from ctapipe_dualmirror_muons import TelescopeGeometry
from ctapipe_dualmirror_muons.fit.band import SCALE, coverage, select_band
from ctapipe_dualmirror_muons.fit.camera import containment, make_camera
from ctapipe_dualmirror_muons.fit.image import prepare
from ctapipe_dualmirror_muons.fit.light_table import exact_table, on_mirror
from ctapipe_dualmirror_muons.fit.pupil import N, make_pupil
from ctapipe_dualmirror_muons.fit.search import Ring
from ctapipe_dualmirror_muons.light.rays import paper_angles

PITCH = np.deg2rad(0.15)
RADIUS = np.deg2rad(1.1)


def grid(square, fill=1.0, turn=0.0):
    """51 × 51 pixels that cover this share of the plane."""
    i, j = (index.ravel() for index in np.mgrid[-25:26, -25:26])
    position = PITCH * (i + 1j * j if square else i + j % 2 / 2 + 1j * j * np.sqrt(3) / 2)
    area = np.full(len(i), fill * PITCH**2 * (1 if square else np.sqrt(3) / 2))
    return make_camera(position * np.exp(1j * turn), area, square, turn)


def seen_lengths(camera, ring):
    n = len(camera.x)
    ones = np.ones(n, np.float32)
    band = select_band(camera, prepare(camera, ones, ones, np.zeros(n, bool)), ring, 48)
    return np.bincount(band.pixels, coverage(band, ring, np.zeros(len(band.x)))[SCALE], n)


@given(st.booleans(), st.complex_numbers(max_magnitude=0.02), st.floats(0.03, 0.1), st.floats(0, 2))
def test_the_pixels_share_all_of_a_rings_light(square, centre, width, turn):
    ring = Ring(complex(centre), RADIUS, np.deg2rad(width))
    total = seen_lengths(grid(square, turn=turn), ring).sum()
    assert total == approx(2 * np.pi * RADIUS, rel=3e-3)


@pytest.mark.parametrize("square, fill", [(True, 1.0), (True, 0.8), (False, 1.0)])
def test_each_pixel_gets_the_photons_that_fall_on_it(square, fill):
    camera, ring = grid(square, fill, turn=0.3), Ring(0.003 + 0.001j, RADIUS, np.deg2rad(0.04))
    rng, n = np.random.default_rng(1), 2_000_000
    photons = ring.centre + RADIUS * np.exp(2j * np.pi * np.arange(n) / n)
    photons += ring.width * (rng.normal(size=n) + 1j * rng.normal(size=n))
    tree = KDTree(np.column_stack([camera.x, camera.y]))
    pixel = tree.query(np.column_stack([photons.real, photons.imag]))[1]
    if square:
        offset = (photons - (camera.x + 1j * camera.y)[pixel]) * np.exp(-0.3j)
        pixel = pixel[np.maximum(abs(offset.real), abs(offset.imag)) < np.sqrt(fill) * PITCH / 2]
    counted = np.bincount(pixel, minlength=len(camera.x)) / n
    predicted = seen_lengths(camera, ring) / (2 * np.pi * RADIUS)
    assert predicted.sum() == approx(counted.sum(), rel=2e-3)
    assert abs(predicted - counted).max() < 0.04 * counted.max()


@pytest.mark.parametrize(
    "centre, share", [(0, 1), (25.5, 1 / 2), (25.5 + 25.5j, 1 / 4), (17 + 17j, 1), (40, 0)]
)
def test_containment_follows_a_square_cameras_outline(centre, share):
    assert containment(grid(True, 0.8), complex(centre * PITCH), RADIUS) == approx(share, abs=0.02)


@pytest.mark.parametrize("name", ["SST", "SCT", "GCT", "SCT_paper", "LST"])
def test_the_light_table_agrees_with_rays(name):
    geometry = TelescopeGeometry.from_name(name)
    pupil, centre = make_pupil(geometry, 48), complex(np.deg2rad(2.5) * np.exp(0.7j))
    table = exact_table(pupil, centre, RADIUS) * RADIUS / np.sin(RADIUS) ** 2
    ours, traced = [], []
    for j, row, line in np.random.default_rng(2).integers([0, 4, 4], [48, N - 12, N - 4], (120, 3)):
        cell = row - N / 2 + 1j * (line - (N - 1) / 2 + pupil.dither[j])
        impact = on_mirror(geometry.primary, pupil, pupil.cell * pupil.along[j] * cell, centre)
        rho, phi0, nu, psi, phi = paper_angles(impact, centre, np.angle(-pupil.along[j]))
        ours.append(table[j, row, line])
        traced.append(traced_length(geometry, rho, phi0, nu, psi, RADIUS, phi))
    assert np.sum(ours) == approx(np.sum(traced), rel=3e-3)
    assert np.std(np.subtract(ours, traced)) < 0.015 * np.mean(traced)
