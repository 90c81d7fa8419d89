"""What the report draws."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from inputs import night
from pytest import approx

from ctapipe_dualmirror_muons.throughput import read_rings, throughput_table, with_reference
from ctapipe_dualmirror_muons.visualization.report import (
    plot_overview,
    plot_telescope,
    write_report,
)


@pytest.fixture(scope="module")
def sample():
    return read_rings([night()], true_tracks=True)


def panels(figure):
    return {ax.get_label(): ax for ax in figure.axes}


def points(ax):
    return {bars.get_label(): np.array(bars.lines[0].get_ydata(), float) for bars in ax.containers}


def test_the_step_is_drawn_for_its_telescope_alone(sample):
    table = throughput_table(sample, interval=4 * u.h)
    curves = points(panels(plot_overview(sample, table))["time"])
    steps = {label: after / before for label, (before, after) in curves.items()}
    assert steps == approx({"telescope 1": 1, "telescope 2": 0.95, "telescope 3": 1}, abs=0.025)

    history = panels(plot_telescope(sample, table, 2))["time"]
    assert list(points(history)["table"]) == list(curves["telescope 2"])
    (truth,) = (line.get_ydata() for line in history.lines if line.get_label() == "true")
    assert (truth[0], truth[-1]) == approx((0.6, 0.57))


def test_the_overview_shows_the_ratio_if_there_is_one(sample):
    table = throughput_table(sample)
    time = panels(plot_overview(sample, with_reference(table, table)))["time"]
    assert np.concatenate(list(points(time).values())) == approx([1, 1, 1])


def test_a_trend_shows_in_its_own_panel(sample):
    rings = sample.rings[1].copy()
    rings["efficiency"] *= rings["radius"] ** 2
    tilted = replace(sample, rings={1: rings})
    axes = panels(plot_telescope(tilted, throughput_table(tilted), 1))
    spread = {name: np.ptp(*points(axes[name]).values()) for name in ("radius", "inclination")}
    assert spread["radius"] > 0.3 > 0.15 > spread["inclination"]


def test_impacts_cut_flow_and_truth(sample):
    axes = panels(plot_telescope(sample, throughput_table(sample), 3))
    rings = sample.rings[3]
    assert list(axes["map"].collections[-1].get_offsets()[:, 0]) == list(rings["impact_x"])
    widths = [bar.get_width() for bar in axes["cuts"].patches]
    assert (widths[0], widths[-1]) == (210, len(rings))
    # Tracks matched to the wrong events would miss by metres and degrees.
    assert np.median(rings["impact_miss"]) < 0.2
    assert np.median(rings["center_miss"]) < 0.03
    assert "68% <" in axes["impact_miss"].get_title()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_rings", [1, 2])
def test_very_few_rings_and_no_truth(sample, tmp_path, n_rings):
    rings = sample.rings[1][:n_rings].copy()
    for name in ("true_efficiency", "impact_miss", "center_miss"):
        rings[name] = np.nan
    few = replace(sample, rings={1: rings}, models={})
    table = throughput_table(few)
    figure = plot_telescope(few, table, 1)
    assert "too few" in figure.get_suptitle()
    assert "impact_miss" not in panels(figure)
    write_report(few, table, tmp_path / "report.pdf")
    assert b"cut_flow" in (tmp_path / "report.pdf").read_bytes()
