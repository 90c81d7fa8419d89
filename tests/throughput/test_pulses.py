"""The throughput of waveforms whose pulse is not the reference's, or is cut."""

import numpy as np
import pytest
from ctapipe.core import run_tool
from ctapipe.io import read_table
from direct import direct
from inputs import throughput
from pytest import approx
from recorder import r1_file

from ctapipe_dualmirror_muons.throughput import read_rings, throughput_table
from ctapipe_dualmirror_muons.throughput.pulses import pulse_correction
from ctapipe_dualmirror_muons.throughput.rings import RING
from ctapipe_dualmirror_muons.throughput.summary import table_warnings
from ctapipe_dualmirror_muons.tools.calibrate import CalibrateTool
from ctapipe_dualmirror_muons.visualization.report import plot_telescope

pytestmark = pytest.mark.slow


def rings_with(excess, width=1.0, outside=0.0):
    rings = np.zeros(len(excess), RING)
    rings["pulse_excess"], rings["pulse_width"], rings["pulse_outside"] = excess, width, outside
    return rings


def test_only_a_significant_excess_is_corrected():
    noise = np.tile([-0.1, 0.1], 5000)
    assert pulse_correction(rings_with(noise + 0.001))[0] == 0
    assert pulse_correction(rings_with(noise - 0.02))[0] == approx(-0.02, abs=1e-4)
    assert pulse_correction(rings_with(noise, 0.7, 0.1))[1] == approx(0.03, rel=0.01)
    assert pulse_correction(rings_with(noise * np.nan)) == (0, 0)


def test_a_narrow_pulse_is_right_named_and_drawn(tmp_path):
    sample = read_rings([direct(r1_file("narrow", width=0.7), tmp_path / "muons.h5")])
    (row,) = table = throughput_table(sample)
    assert row["status"] == "ok" and row["sys_extraction"] > 0
    assert row["throughput"] == approx(0.3, abs=3 * row["throughput_err"])
    assert any("0.70 times as wide" in text for text in table_warnings(sample, table, 20))
    (ax,) = [ax for ax in plot_telescope(sample, table, 1).axes if "Pulse" in ax.get_title()]
    measured, reference = (max(line.get_ydata()) for line in ax.lines)
    assert reference / measured == approx(0.7, rel=0.04)


@pytest.mark.parametrize("min_rings", [2, 25])
def test_a_readout_that_cuts_many_pulses_is_the_status(tmp_path, min_rings):
    muons = direct(r1_file("cut", n_samples=24), tmp_path / "muons.h5")
    options = [f"--min-rings={min_rings}", "--report=report.pdf"]
    (row,) = throughput(tmp_path, muons, *options)
    assert row["status"] == "cut pulses" and row["doubt"] > 0.3
    assert np.isfinite(row["throughput"]) == (min_rings == 2)


def test_a_calibration_knows_of_cut_pulses_too(tmp_path):
    arguments = [str(r1_file("cut", n_samples=24)), "--min-rings=2", "--output=calibration.h5"]
    assert run_tool(CalibrateTool(), arguments, cwd=tmp_path, raises=True) == 0
    (row,) = read_table(tmp_path / "calibration.h5", "/dualmirror/telescopes")
    assert row["status"] == "cut pulses"
