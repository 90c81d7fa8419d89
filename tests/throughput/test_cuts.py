"""A user's cut, in the fit or in the averaging, never makes a false correction."""

import numpy as np
import pytest
from inputs import merge, simulated, throughput
from pytest import approx
from throughput.test_corrections import sample_of, toy_rings

from ctapipe_dualmirror_muons.components.selection import DualMirrorMuonQuery
from ctapipe_dualmirror_muons.throughput import read_rings, throughput_table
from ctapipe_dualmirror_muons.throughput.summary import table_warnings

DEFAULTS = list(DualMirrorMuonQuery().quality_criteria)
OUTER = "0.6 * mirror_radius < muonefficiency_impact < mirror_radius"


def fitted_with(name, cuts, seed=1):
    option = f"--DualMirrorMuonQuery.quality_criteria={cuts!r}"
    return simulated(name, option, n_muons=50, seed=seed)


def with_cut(rings, kept, expression):
    sample = sample_of(rings[kept], cuts=[["mine", expression]])
    sample.cut_flow["tel_001"] = len(rings)
    sample.cut_flow["step"] = sample.cut_flow["step"].astype("U9")
    sample.cut_flow.add_row(["mine", np.count_nonzero(kept)])
    return sample


@pytest.mark.parametrize(
    "column", ["muonparameters_completeness", "muonefficiency_impact_x_err", "muonring_radius_err"]
)
def test_a_cut_on_a_column_that_follows_the_impact_is_no_loss(column):
    rings = toy_rings(5000)
    sample = with_cut(rings, rings["peak_level"] > 0, f"{column} > 0.5")
    table = throughput_table(sample)
    assert table["throughput"][0] == approx(0.2, rel=0.007)
    assert any("['mine']" in text for text in table_warnings(sample, table, 20))


@pytest.mark.parametrize(
    ("expression", "share"),
    [
        ("muonring_center_distance < 3", 0.5),
        ("muonparameters_ring_intensity > 100", 0.5),
        ("muonefficiency_impact <= 10", 0.999),
    ],
)
def test_a_harmless_cut_keeps_the_correction(expression, share):
    rings = toy_rings(20_000, threshold=0.0)
    (row,) = throughput_table(with_cut(rings, rings["center_fov_lon"] < share, expression))
    assert row["throughput_raw"] > 0.206
    assert row["throughput"] == approx(0.2, rel=0.012)


def test_a_cut_on_the_light_beside_the_ring_is_no_tail():
    rings = toy_rings(5000)
    sample = with_cut(rings, rings["excess"][:, 3] < 0, "muonparameters_intensity_outside_ring < 0")
    table = throughput_table(sample)
    assert table["throughput"][0] == approx(0.2, rel=0.007)
    assert any("PSF's tails" in text for text in table_warnings(sample, table, 20))


@pytest.mark.slow
def test_a_cut_in_the_fit_is_noticed_even_after_a_merge(tmp_path):
    narrowed = [(name, OUTER if "mirror_radius" in text else text) for name, text in DEFAULTS]
    cut, usual = fitted_with("outer", narrowed, 2), fitted_with("usual", DEFAULTS)
    assert read_rings([usual]).fit_cuts == []
    # ctapipe-merge records the cuts of its first input only.
    for path in (cut, merge(tmp_path / "merged.h5", usual, cut)):
        (row,) = throughput(tmp_path, path, "--min-rings=9", "--log-file=log", "--overwrite")
        assert row["selection_correction"] == 0 and np.isnan(row["lost_share"])
        assert "impact on the mirror" in (tmp_path / "log").read_text()
