"""Ring segments and a segmented secondary in the light models, and the SCT as it is built."""

import astropy.units as u
import numpy as np
import pytest
from pytest import approx
from straight_rays import traced_length

from ctapipe_dualmirror_muons import (
    ConfigurationError,
    TelescopeGeometry,
    collecting_area,
    track_length,
)
from ctapipe_dualmirror_muons.fit.pupil import make_pupil
from ctapipe_dualmirror_muons.light.secondary_gaps import mean_transmission
from ctapipe_dualmirror_muons.optics.geometry import preset_of_size
from ctapipe_dualmirror_muons.simulation.tracer import traced_collecting_area

preset = TelescopeGeometry.from_name
UNITS = (u.m, *[u.rad] * 5)


def ring(inner, outer, copies, gap=0):
    segment = {"inner_radius": inner, "outer_radius": outer, "span": 360 / copies, "gap": gap}
    return [{"ring": segment, "copies": copies}]


def muons(count):
    return np.random.default_rng(0).uniform(
        [0, 0, 0, 0, 0.02, 0], [5, 7, 0.05, 7, 0.021, 7], (count, 6)
    )


def lengths(geometry, rows, model="exact"):
    return track_length(geometry, *map(u.Quantity, rows.T, UNITS), model=model).value


@pytest.mark.parametrize("copies", [1, 2, 5])
def test_a_ring_without_gaps_is_an_annulus(copies):
    whole = preset("SCT").with_overrides({"primary.hole_radius": 3.2})
    cut = preset("SCT").with_overrides({"primary.facets": ring(3.2, 4.83, copies)})
    for model in ("exact", "vacanti"):
        ours, theirs = (lengths(geometry, muons(50), model) for geometry in (cut, whole))
        assert np.abs(ours - theirs).mean() < 1e-3 * theirs.mean()
    ours, theirs = (make_pupil(geometry, 12).mirror for geometry in (cut, whole))
    assert np.abs(ours - theirs).sum() < 2e-3 * theirs.sum()


def test_a_secondarys_gaps_take_their_share_of_a_muons_light():
    geometry = preset("SCT").with_overrides({"secondary.facets": ring(0.4, 2.7, 12, gap=0.06)})
    rows = muons(120)
    traced = sum(traced_length(geometry, *row, n_rays=300) for row in rows)
    assert lengths(geometry, rows).sum() == approx(traced, rel=0.01)
    assert traced < 0.96 * lengths(preset("SCT"), rows).sum()
    assert make_pupil(geometry, 12).transmission[0] < 0.96


def test_a_whole_secondary_is_recorded_as_ever():
    spelled_out = preset("SCT").with_overrides({"secondary": {"facets": [], "hole_radius": 0}})
    assert set(spelled_out.dimensions()["secondary"]) == {"radius", "height", "sag"}


def test_gaps_need_a_secondary_that_is_traced():
    with pytest.raises(ConfigurationError, match="Give it a 'sag'"):
        preset("SCT").with_overrides({"secondary": {"sag": None, "hole_radius": 0.4}})


def test_the_built_sct_is_chosen_by_name_only():
    assert preset_of_size(5.5863, 73.35, True) is preset("SCT")
    assert len(preset("SCT_built").primary.polygons()) == 48


def test_the_built_secondary_passes_what_it_does_in_calin():
    shares = mean_transmission(preset("SCT_built"), np.tan(np.deg2rad([1.5, 2.5, 3.5, 4.3])))
    assert shares == approx([0.975, 0.973, 0.969, 0.956], abs=0.003)


@pytest.mark.parametrize("angle, tolerance", [(0, 0.002), (2, 0.002), (4, 0.01)])
def test_the_built_sct_collects_what_rays_do(angle, tolerance):
    traced = traced_collecting_area(preset("SCT_built"), angle * u.deg).value
    assert collecting_area(preset("SCT_built"), angle * u.deg).value == approx(
        traced, rel=tolerance
    )
