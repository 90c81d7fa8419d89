"""The throughput stays true behind a trigger and with a PSF's tails, and knows its limits."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import runs, throughput
from numpy.lib.recfunctions import repack_fields
from pytest import approx
from scipy import stats

from ctapipe_dualmirror_muons import ConfigurationError, DualMirrorMuonProcessor, fit_images
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate
from ctapipe_dualmirror_muons.simulation.trigger import CameraTrigger
from ctapipe_dualmirror_muons.throughput import (
    RingSample,
    StatedTrigger,
    read_rings,
    throughput_table,
    with_reference,
)
from ctapipe_dualmirror_muons.throughput.budget import TERMS
from ctapipe_dualmirror_muons.throughput.checks import large_correction
from ctapipe_dualmirror_muons.throughput.rings import RING, as_rings
from ctapipe_dualmirror_muons.throughput.summary import (
    explain_idle_triggers,
    explain_unknown_loss,
    summary,
)
from ctapipe_dualmirror_muons.visualization.report import plot_telescope

pytestmark = pytest.mark.slow

TRIGGER = StatedTrigger(threshold=24, pattern="cluster_sum")


def sample_of(rings, **changes):
    flow = Table({"step": ["all"], "tel_001": [len(rings)]})
    return replace(RingSample({1: rings}, (1.7e9, 1.8e9), flow, [], {1: 1}, {}, False), **changes)


def table_of(rings, **options):
    return throughput_table(sample_of(rings), **options)


def toy_rings(n, seed=0, threshold=-np.inf, efficiency=0.2, error=0.14):
    """Rings with even levels, of which a soft trigger keeps those that look bright."""
    rng, rings = np.random.default_rng(seed), np.zeros(n, RING)
    for name in ("impact_x", "center_fov_lon"):
        rings[name] = rng.random(n)
    rings["time"], rings["true_efficiency"] = 1.7e9 + np.arange(n), np.nan
    rings["impact_miss"] = np.nan
    rings["radius"], rings["width"], rings["pixel_size"] = 1.1, 0.05, 0.16
    rings["model_intensity"], rings["emission_height"] = 200, 60
    rings["excess"] = rng.normal(0, 5, rings["excess"].shape)
    for name in ("peak", "total"):
        rings[f"{name}_level"], rings[f"{name}_spread"] = rng.uniform(-0.4, 0.4, n), 0.4 / 3**0.5
    rings["peak_limit"] = 0.4
    fluctuation = rng.normal(0, error, n)
    rings["efficiency"] = efficiency * np.exp(fluctuation - error**2 / 2)
    rings["efficiency_err"] = error * rings["efficiency"]
    return rings[rings["peak_level"] + fluctuation + rng.normal(0, 0.2, n) > threshold]


@cache
def fitted(**changes):
    """Simulated rings, and which of them pass `TRIGGER`."""
    run = SimulationSettings.from_dict({"cosmic_muons": True, "impact": [0, 2.5]} | changes)
    subarray, images, _ = simulate(run)
    fits = fit_images(DualMirrorMuonProcessor(subarray), 1, images, n_jobs=1)
    fits["tel_id"] = fits["obs_id"] = fits["event_id"] = 1
    valid = np.asarray(fits["muonefficiency_is_valid"])
    rings = as_rings(fits[valid].as_array())
    rings["time"], rings["missed_pixels"] = 1.7e9 + np.arange(len(rings)), 0
    trigger, rng = CameraTrigger(TRIGGER, run.layout(run.geometry())), np.random.default_rng(0)
    return rings, np.array([trigger.fires(image, rng) for image in images[valid]])


def aged():
    return fitted(n_muons=2500, efficiency=0.1)


@pytest.mark.parametrize("threshold", [-0.4, -0.2, 0.0])
def test_the_bias_of_a_toy_trigger_goes(threshold):
    rings = toy_rings(100_000, threshold=threshold)
    (row,) = table_of(rings)
    raw, corrected = row["throughput_raw"] / 0.2 - 1, row["throughput"] / 0.2 - 1
    assert raw > 0.01
    # The toy lacks the level that real cuts give, and that is worth 0.4% here.
    assert abs(corrected) < 0.004 + 0.15 * raw
    assert abs(row["throughput"] - 0.2) < row["throughput_sys"]
    # So soft a trigger loses some of the brightest rings too, which leaves no trace.
    assert 0.4 < row["lost_share"] / (1 - len(rings) / 100_000) < 1


def test_a_simulated_trigger_that_loses_half_the_rings():
    rings, fires = aged()
    assert 0.35 < fires.mean() < 0.65
    (row,) = table_of(rings[fires])
    assert row["throughput_raw"] > 0.1025
    assert row["throughput"] == approx(0.1, abs=0.0015)
    assert row["lost_share"] == approx(1 - fires.mean(), abs=0.15)
    assert row["status"] == "ok"


def test_without_a_loss_nearly_every_row_is_the_plain_mean():
    rows = [table_of(toy_rings(n, seed))[0] for n in (20, 300) for seed in range(40)]
    assert sum(row["throughput"] == row["throughput_raw"] for row in rows) >= 76


def test_rings_that_are_lost_at_the_cameras_edge_count_by_their_number():
    rings = toy_rings(40_000)
    # Their bright side can lie outside the camera, and the faintest fifth are never found.
    at_edge = np.arange(len(rings)) % 6 == 0
    for name in ("total_level", "total_spread"):
        rings[name][at_edge] *= 5
    (row,) = table_of(rings[rings["total_level"] > -1.2])
    # A seventh of the rings have the slope 1 / 3.2, and σ² is 0.14².
    assert row["selection_correction"] == approx(-(0.14**2) / 3.2 / 7, abs=0.001)


@pytest.mark.parametrize(("size", "n_muons"), [(20, 30_000), (300, 120_000)])
def test_short_rows_are_corrected_and_have_honest_errors(size, n_muons):
    table = table_of(toy_rings(n_muons, threshold=0.0), rings_per_row=size)[:-1]
    assert table["throughput_raw"].mean() > 0.207
    assert np.mean(table["status"] == "ok") > 0.97
    assert table["throughput"].mean() == approx(0.2, rel=0.012)
    ratio = table["throughput"].var(ddof=1) / np.mean(table["throughput_err"] ** 2)
    low, high = stats.chi2.interval(0.999, len(table) - 1)
    assert low < (len(table) - 1) * ratio < high


def test_a_run_is_not_corrected_for_the_loss_of_another():
    sound, triggered = toy_rings(2000), toy_rings(4000, 1, threshold=0.0)
    triggered["obs_id"], triggered["time"] = 2, triggered["time"] + 1e4
    first, second, *_ = table_of(np.concatenate([sound, triggered]), rings_per_row=2000)
    assert first["selection_correction"] == 0 > second["selection_correction"]


def test_a_correction_too_large_to_trust_is_a_doubt():
    table = table_of(toy_rings(100_000, threshold=0.6))
    assert list(table["status"]) == ["large correction"]
    assert table["doubt"][0] < -0.05
    assert "lost_share" in summary(table)


@pytest.mark.parametrize(("correction", "is_doubt"), [(-0.045, False), (-0.06, True)])
def test_a_large_correction_is_a_doubt_even_if_few_rings_seem_lost(correction, is_doubt):
    row = {"n_rings": 2000, "lost_share": 0.3, "tail_correction": 0, "throughput_raw": 1}
    row |= {"selection_correction": correction, "throughput": 1 + correction}
    assert (large_correction(row) is not None) == is_doubt


def test_a_cut_on_the_impact_is_not_taken_for_a_loss():
    rings = toy_rings(5000)
    cuts = [["outer", "muonefficiency_impact > 1"]]
    table = throughput_table(sample_of(rings[rings["peak_level"] > 0], cuts=cuts))
    assert table["selection_correction"][0] == 0
    assert table["sys_selection"][0] > 0.04 * 0.2
    assert "state the trigger" in explain_unknown_loss(table)


def test_a_stated_trigger_gives_the_loss_where_the_rings_cannot():
    rings, fires = aged()
    (record,) = read_rings(runs()[:1]).models.values()
    sample = sample_of(
        rings[fires], cuts=[["any", "muonefficiency_impact < 9"]], models={1: record}
    )
    (row,) = throughput_table(sample, triggers=[TRIGGER])
    assert row["lost_share"] == approx(1 - fires.mean(), abs=0.12)
    assert row["throughput"] == approx(0.1, abs=0.0015)
    other = TRIGGER.model_copy(update={"tel_ids": (2,)})
    table = throughput_table(sample, triggers=[other])
    assert table["selection_correction"][0] == 0
    assert "tel_ids" in explain_idle_triggers(table)


def test_a_stated_trigger_that_the_rings_contradict_widens_the_error():
    (record,) = read_rings(runs()[:1]).models.values()
    (row,) = throughput_table(sample_of(aged()[0], models={1: record}), triggers=[TRIGGER])
    assert row["selection_correction"] < -0.02
    assert abs(row["throughput"] - 0.1) < 1.5 * row["throughput_sys"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [("{treshold: 8}", "threshold"), ("{threshold: 8, pattern: ring}", "two_patches")],
)
def test_a_bad_trigger_fails_at_the_start(tmp_path, entry, message):
    (config := tmp_path / "c.yaml").write_text(f"ThroughputTool: {{triggers: [{entry}]}}")
    with pytest.raises(ConfigurationError, match=message):
        throughput(tmp_path, runs()[0], f"--config={config}")


def test_the_tails_light_is_counted_and_the_psf_is_the_optics():
    """The blur is wide, so that the traced aberrations of about 0.035° add little."""
    rings, _ = fitted(n_muons=900, efficiency=0.4, psf=0.04, psf_tail=0.2)
    (row,) = table_of(rings)
    assert row["throughput_raw"] < 0.97 * 0.4
    assert row["throughput"] == approx(0.4, rel=0.012)
    rng = np.random.default_rng(0)
    sigma = np.hypot(np.where(rng.random(10**5) < 0.2, 0.2, 0.04), 0.033)
    assert row["psf_d80"] == approx(2 * np.quantile(rng.rayleigh(sigma), 0.8), rel=0.12)


def test_the_muons_scattering_is_taken_out_of_the_psf():
    rings = toy_rings(4000)
    rings["excess"], rings["radius"] = 0, np.linspace(0.8, 1.2, 4000)
    over_momentum = np.sqrt(1.21**2 - rings["radius"] ** 2)
    rings["width"] = np.hypot(0.04, 0.05 * over_momentum / np.sqrt(rings["radius"]))
    assert table_of(rings)["psf_d80"][0] == approx(
        2 * stats.rayleigh.ppf(0.8, scale=0.04), rel=0.01
    )


def spoil(rings, term):
    if term == "sys_showers":
        rings["efficiency"][:100] *= 4
    elif term == "sys_baseline":
        rings["excess"] -= 2
    else:
        rings["efficiency"] *= 1 + 0.06 * (rings["center_fov_lon"] - 0.5)
    return rings


@pytest.mark.parametrize("term", ["sys_showers", "sys_baseline", "sys_geometry"])
def test_each_fault_shows_in_its_term(term):
    (sound,) = table_of(toy_rings(10_000, error=0.09))
    (row,) = table_of(spoil(toy_rings(10_000, error=0.09), term))
    assert sound["throughput_sys"] < 0.005 * 0.2 < 0.015 * 0.2 < row[term]
    assert row["throughput_sys"] == approx(np.linalg.norm([row[name] for name in TERMS]))


def test_what_both_sides_share_cancels_in_the_ratio():
    ours, same = (table_of(toy_rings(20_000, seed, threshold=0.0)) for seed in (1, 2))
    (alike,), (unlike,) = (
        with_reference(ours, other) for other in (same, table_of(toy_rings(9000)))
    )
    assert alike["ratio_sys"] < 0.5 * unlike["ratio_sys"]
    assert abs(unlike["ratio"] - 1) < unlike["ratio_sys"]


def test_rings_of_the_first_release_give_the_plain_mean_and_a_like_ratio(caplog):
    rings = toy_rings(4000, threshold=0.0)
    released = "tel_id obs_id event_id efficiency impact_x impact_y radius baseline width time"
    fields = [*released.split(), "center_fov_lon", "center_fov_lat", "true_efficiency"]
    old, new = table_of(repack_fields(rings[fields])), table_of(rings)
    assert old["throughput"][0] == rings["efficiency"].mean() > 1.03 * new["throughput"][0]
    assert np.isnan(old["throughput_sys"][0])
    for table, reference in [(old, new), (new, old)]:
        (row,) = with_reference(table, reference)
        assert row["ratio"] == approx(1)
        assert row["ratio_sys"] > 0.03
    assert caplog.text.count("plain means") == 2


@settings(max_examples=25, deadline=None)
@given(st.integers(2, 60), st.integers(0, 1000), st.floats(0.01, 1), st.floats(0, 1))
def test_any_short_row_has_finite_results_that_scale_with_the_efficiency(n, seed, scale, off):
    tables = []
    for efficiency in (1.0, scale):
        rings = toy_rings(n, seed, efficiency=efficiency)
        rings["peak_level"][: int(off * n)] = np.nan
        tables.append(table_of(rings, min_rings=2))
    for name in ("throughput", "throughput_err", "throughput_sys"):
        assert 0 < tables[1][name][0] == approx(scale * tables[0][name][0])


def test_the_report_draws_the_budget():
    sample = sample_of(toy_rings(2000, threshold=0.0))
    table = throughput_table(sample)
    figure = plot_telescope(sample, table, 1)
    (ax,) = (ax for ax in figure.axes if ax.get_label() == "budget")
    expected = [100 * table[name][0] / table["throughput"][0] for name in TERMS]
    assert [bar.get_width() for bar in ax.patches[: len(TERMS)]] == approx(expected)
    assert f"throughput {table['throughput'][0]:.4f}" in figure.get_suptitle()


@pytest.mark.parametrize("size", [None, 100])
def test_a_correction_that_has_saturated_is_a_doubt_in_short_rows_too(size):
    rings = toy_rings(10_000, threshold=0.3, error=0.13)
    table = table_of(rings, rings_per_row=size)
    assert len(rings) < 2000 and table["lost_share"].mean() < 0.62
    assert set(table["status"]) <= {"large correction", "too few rings"}
