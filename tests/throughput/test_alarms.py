"""Rates, steps and ageing, and the history that they are found in."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import runs, throughput
from pytest import approx
from throughput.test_corrections import sample_of, toy_rings

from ctapipe_dualmirror_muons.throughput import (
    read_rings,
    read_throughput,
    throughput_table,
    write_throughput,
)
from ctapipe_dualmirror_muons.throughput.exposure import duration, periods_of, times_with_data
from ctapipe_dualmirror_muons.throughput.steps import trends, with_steps
from ctapipe_dualmirror_muons.throughput.summary import explain_steps
from ctapipe_dualmirror_muons.visualization.report import plot_overview

pytestmark = pytest.mark.slow

RELEASES = Path(__file__).parents[1] / "release"


def year(seed, changes=(), n=120, error=0.005, scatter=None, ageing=-0.02):
    """``changes`` are the first row, the row after the last, and a factor."""
    rng = np.random.default_rng(seed)
    days = np.sort(rng.choice(365, n, replace=False))
    truth = 0.2 * (1 + ageing) ** (days / 365.25)
    for start, stop, factor in changes:
        truth[start:stop] *= factor
    table = Table({"throughput": truth * rng.normal(1, scatter or error, n)})
    table["throughput_err"], table["status"] = error * truth, "ok"
    table["tel_id"] = table["model_id"] = table["n_rings"] = 1
    for name, shift in [("time_start", 0), ("time_end", 1)]:
        table[name] = Time(1.7e9 + 86400 * (days + shift), format="unix")
        table[name].format = "isot"
    return table


def found(table):
    return np.flatnonzero(np.isfinite(with_steps(table)["step"])).tolist()


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(4, 50), st.integers(56, 116))
def test_steps_of_three_percent_are_found_to_a_row(seed, dust, wash):
    table = with_steps(year(seed, [(dust, None, 0.97), (wash, None, 1.03)]))
    assert found(table) == approx([dust, wash], abs=1)
    steps = table[found(table)]
    assert np.all(abs(steps["step"] - [-0.03, 0.03]) < 4 * steps["step_err"])
    (trend,) = trends(table)
    assert trend.ageing == approx(-0.02, abs=4 * trend.ageing_err)


@pytest.mark.parametrize("conditions", [{"error": 0.01}, {"error": 0.002, "scatter": 0.006}])
def test_a_hundred_years_without_steps_give_few_alarms(conditions):
    assert sum(len(found(year(seed, n=52, **conditions))) for seed in range(100)) <= 5


def test_curved_ageing_and_the_seasons_are_no_steps():
    table = year(0, error=0.001, ageing=-0.1)
    table["throughput"] *= 1 + 0.015 * np.sin(np.linspace(0, 6.3, len(table)))
    assert found(table) == []


@pytest.mark.parametrize("rows", [(0, 1), (40, 41), (40, 42), (119, 120)])
def test_a_passing_change_is_no_step(rows):
    table = year(1, [(*rows, 0.93)])
    assert found(table) == []
    assert ("Later rows will show" in "".join(explain_steps(table))) == (rows[1] == 120)


def test_a_change_of_the_model_is_no_step():
    table = year(2, [(60, None, 1.05)])
    table["model_id"][60:] = 2
    assert found(table) == []
    assert "different models" in explain_steps(table)[0]


def test_the_step_and_the_ageing_are_told_and_drawn():
    table = with_steps(year(3, [(60, None, 0.97)], error=0.002))
    table["ring_rate"], table.meta["version"] = 0.8, "1"
    (message,) = explain_steps(table)
    assert table["time_start"][60].isot[:10] in message and f"{table['step'][60]:+.1%}" in message
    axes = {ax.get_label(): ax for ax in plot_overview(sample_of(toy_rings(9)), table).axes}
    assert [text.get_text() for text in axes["time"].texts] == [f"step {table['step'][60]:+.1%}"]
    assert axes["ageing"].lines[0].get_ydata() == approx([-2], abs=0.5)
    assert list(axes["rate"].lines[0].get_ydata()) == [0.8] * len(table)


@given(st.integers(0, 1000), st.sampled_from([0.01, 1, 100]), st.booleans())
def test_pauses_do_not_count_as_time_with_data(seed, rate, is_one_run):
    length = 3000 / rate
    times = np.sort(np.random.default_rng(seed).uniform(0, 2 * length, 6000))
    events = np.zeros(len(times), [("obs_id", int), ("time", float)])
    events["time"] = times + (times > length) * 5 * length
    events["obs_id"] = (times > length) * (not is_one_run)
    periods = times_with_data(periods_of(1, events["obs_id"], events["time"]), events[::2])
    assert duration(periods, -np.inf, np.inf) == approx(2 * length, rel=0.01)


def test_the_rate_is_that_within_the_runs():
    """Each of these runs lasts for half an hour, and they start an hour apart."""
    sample = read_rings(runs())
    whole, hourly = (throughput_table(sample, interval=step) for step in (None, 1 * u.h))
    assert list(whole["ring_rate"]) == approx(list(whole["n_rings"] / 7200), rel=0.08)
    assert list(hourly["ring_rate"]) == approx(list(hourly["n_rings"] / 1800), rel=0.08)
    assert list(whole["zenith"]) == approx([20, 20])
    assert whole["pedestal_noise"][0] == approx(np.mean(sample.rings[1]["noise"]))


def test_earlier_tables_stand_in_for_their_rings(tmp_path):
    options = "--interval=1h", "--min-rings=5"
    whole = throughput(tmp_path, *runs(), *options, output="whole.ecsv")
    throughput(tmp_path, *runs()[:3], *options, output=(earlier := "earlier.h5"))
    joined = throughput(tmp_path, earlier, *runs()[2:], *options)
    alone = throughput(tmp_path, earlier, "throughput.ecsv", "--report=a.pdf", output="a.fits")
    for table in (joined, alone):
        for name in ("tel_id", "n_rings", "throughput", "ring_rate", "step"):
            assert list(table[name]) == approx(list(whole[name]), nan_ok=True)
        assert table.meta["models"] == whole.meta["models"] and table.meta["simulated"]


@pytest.mark.parametrize("release", ["536cd60", "2c231f2"])
@pytest.mark.parametrize("suffix", ["ecsv", "fits", "h5"])
def test_a_released_table_is_an_input(tmp_path, release, suffix):
    before = read_throughput(path := RELEASES / release / f"throughput.{suffix}")
    table = throughput(tmp_path, path, f"--reference={path}")
    assert list(table["throughput"]) == approx(list(before["throughput"]), nan_ok=True)
    assert np.average(table["ratio"][:2]) == approx(1)
    assert np.isnan(table["ring_rate"]).all()


def test_a_history_goes_on_over_releases_and_models(tmp_path):
    parts = []
    for years, release in [(2, "536cd60"), (1, "2c231f2")]:
        part = read_throughput(RELEASES / release / "throughput.ecsv")
        for name in ("time_start", "time_end"):
            part[name] = part[name] - years * u.yr
        # No reference of today's geometry suits these rows.
        part.meta["models"][0]["geometry"]["primary"]["rotation"] = f"{years - 1} deg"
        write_throughput(part, tmp_path / f"{release}.fits")
        parts.append(part)
    options = f"--reference={runs()[1]}", "--min-rings=5", "--report=r.pdf", "--log-file=log"
    table = throughput(tmp_path, "2c231f2.fits", runs()[0], "536cd60.fits", *options)
    rows = table[table["tel_id"] == 1]
    earlier = np.concatenate([part["throughput"] for part in parts])
    assert list(rows["throughput"][:6]) == approx(list(earlier), nan_ok=True)
    assert len(rows) == 7 and len(table.meta["models"]) == 3
    assert np.isnan(rows["ratio"][:3]).all() and rows["ratio"][6] == approx(1, abs=0.2)
    assert "earlier rows of another model" in (tmp_path / "log").read_text()


def test_the_tool_finds_the_step_in_a_year_of_tables(tmp_path):
    first, wanted = throughput_table(sample_of(toy_rings(99))), year(4, [(70, None, 1.03)])
    table = first[[0] * len(wanted)]
    for name in ("throughput", "throughput_err", "time_start", "time_end"):
        table[name] = wanted[name]
    write_throughput(table[:65], tmp_path / "spring.ecsv")
    write_throughput(table[60:], tmp_path / "autumn.h5")
    steps = throughput(tmp_path, "autumn.h5", "spring.ecsv", "--log-file=log")["step"]
    assert len(steps) == 120 and np.flatnonzero(np.isfinite(steps)).tolist() == [70]
    assert f"has a step of {steps[70]:+.1%}" in (tmp_path / "log").read_text()
