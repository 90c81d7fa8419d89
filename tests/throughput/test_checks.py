"""A row in doubt says so, and a sound one of any length does not."""

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from inputs import simulated, throughput
from pytest import approx

from ctapipe_dualmirror_muons.throughput import RingSample, throughput_table
from ctapipe_dualmirror_muons.throughput.checks import first_doubt
from ctapipe_dualmirror_muons.throughput.rings import RING
from ctapipe_dualmirror_muons.throughput.summary import explain_baseline, explain_shortage, summary
from ctapipe_dualmirror_muons.visualization.report import plot_overview, plot_telescope


def sound_rings(n, seed=0, scatter=0.1):
    """Every variable is uniform from 0 to 1, and the rings' errors differ by a factor of two."""
    rng, rings = np.random.default_rng(seed), np.zeros(n, RING)
    for name in ("impact_x", "center_fov_lon", "radius"):
        rings[name] = rng.random(n)
    rings["time"] = 1.7e9 + np.linspace(0, 1, n)
    rings["efficiency_err"] = 0.2 * scatter * rng.uniform(0.65, 1.3, n)
    rings["efficiency"] = rng.normal(0.2, rings["efficiency_err"])
    rings["true_efficiency"] = rings["impact_miss"] = np.nan
    return rings


def tilted(rings, name, slope):
    """The middles of the outer thirds are 2/3 apart."""
    rings["efficiency"] *= 1 + 1.5 * slope * (rings[name] - rings[name].mean())
    return rings


def sample_of(rings):
    flow = Table({"step": ["all"], "tel_001": [len(rings)]})
    return RingSample({1: rings}, (1.7e9, 1.7e9 + 1), flow, [], {1: 1}, {}, False)


@pytest.mark.parametrize("n", [2, 5, 20, 60, 400])
def test_chance_fails_hardly_any_sound_row(n):
    assert sum(first_doubt(sound_rings(n, seed)) is not None for seed in range(300)) <= 1


@pytest.mark.parametrize(
    ("name", "small", "large", "status"),
    [
        ("center_fov_lon", -0.015, -0.04, "inclination slope"),
        ("impact_x", -0.03, 0.08, "impact slope"),
        ("radius", -0.025, -0.07, "radius slope"),
        ("time", -0.05, -0.2, "changes in time"),
    ],
)
def test_a_slope_must_be_large_and_significant(name, small, large, status):
    assert first_doubt(tilted(sound_rings(200_000), name, small)) is None
    assert first_doubt(tilted(sound_rings(20), name, large / 2)) is None
    assert first_doubt(tilted(sound_rings(8000), name, large)) == (status, approx(large, abs=0.008))


def test_noisy_rings_may_slope_more_against_their_impact():
    assert first_doubt(tilted(sound_rings(50_000, scatter=0.15), "impact_x", -0.08)) is None


@given(st.integers(0, 1000), st.floats(0.03, 0.4), st.sampled_from([0.2, 2.5]))
def test_strays_are_found_with_their_effect_on_the_mean(seed, share, factor):
    rings = sound_rings(1000, seed, scatter=0.08)
    true = rings["efficiency"].mean()
    rings["efficiency"][np.random.default_rng(seed).permutation(1000) < 1000 * share] *= factor
    shift = rings["efficiency"].mean() / true - 1
    assert first_doubt(rings) == ("mixed rings", approx(shift, abs=0.015))


@given(st.integers(0, 1000), st.floats(0.05, 0.9))
def test_showers_are_found_even_if_they_outnumber_the_rings(seed, share):
    rings, rng = sound_rings(400, seed), np.random.default_rng(seed)
    is_shower = rng.permutation(400) < 400 * share
    rings["efficiency"][is_shower] = rng.lognormal(np.log(0.06), 0.35, is_shower.sum())
    assert first_doubt(rings)[0] in ("mixed rings", "wide scatter")


def test_only_a_large_scatter_beyond_the_errors_is_in_doubt():
    assert first_doubt(sound_rings(50_000, scatter=0.22)) is None
    for excess, expected in [(0.1, None), (0.2, ("wide scatter", approx(0.2, abs=0.01)))]:
        rings = sound_rings(50_000)
        rings["efficiency"] += np.random.default_rng(1).normal(0, 0.2 * excess, len(rings))
        assert first_doubt(rings) == expected


def test_strays_that_hardly_move_the_mean_pass():
    rings = sound_rings(100_000)
    rings["efficiency"][::200] *= 0.2
    assert first_doubt(rings) is None


@pytest.mark.parametrize(
    ("n_early", "n_pixels", "status"),
    [(4, 64, "ok"), (6, 64, "faulty pixels"), (40, 1, "ok"), (60, 1, "faulty pixels")],
)
def test_rings_from_before_the_faults_were_found(n_early, n_pixels, status):
    rings = sound_rings(100)
    rings["missed_pixels"][:n_early] = n_pixels
    assert throughput_table(sample_of(rings))["status"][0] == status


def test_a_row_in_doubt_keeps_its_numbers_and_is_explained_everywhere():
    rings = tilted(sound_rings(3000), "center_fov_lon", -0.1)
    table = throughput_table(sample := sample_of(rings))
    assert table["throughput"][0] == approx(rings["efficiency"].mean())
    assert table["doubt"][0] == approx(-0.1, abs=0.015)
    assert explain_shortage(sample, table, 20) is None
    assert f"throughput {table['throughput'][0]:.4f}" in summary(table)
    figures = plot_overview(sample, table), plot_telescope(sample, table, 1)
    for text in (summary(table), *(figure.get_supxlabel() for figure in figures)):
        text = " ".join(text.split())
        assert "telescope 1 ('inclination slope')" in text and "masts" in text
        assert f"{table['doubt'][0]:+.1%}" in text


def test_only_a_baseline_that_the_fit_left_is_warned_of():
    rings = sound_rings(100)
    rings["baseline"] = rings["subtracted_baseline"] = 0.2
    assert explain_baseline(sample_of(rings), 20) is None
    rings["subtracted_baseline"] = np.nan
    assert "+0.20 p.e. in telescope 1" in explain_baseline(sample_of(rings), 20)


def test_the_tool_doubts_a_telescope_that_lost_a_third_of_its_light(tmp_path):
    step = {"tel_id": 1, "after": "15 min", "factor": 0.67}
    run = simulated("dimmed", n_muons=100, efficiency=0.6, efficiency_steps=[step])
    assert list(throughput(tmp_path, run, "--log-file=log")["status"]) == ["changes in time"]
    assert "--interval" in (tmp_path / "log").read_text()
    halves = throughput(tmp_path, run, "--interval=15min", output="halves.ecsv")
    assert list(halves["status"]) == ["ok", "ok"]
