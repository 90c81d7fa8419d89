"""Bias, resolution and errors with default settings, against photons that other code traced."""

import numpy as np
import pytest
from astropy.table import Table
from ctapipe.io import read_table
from images import EFFICIENCY, VALID, fit, impacts, sample
from inputs import minimal_config, process, reference_sample
from numpy.testing import assert_equal
from pytest import approx

from ctapipe_dualmirror_muons.simulation.truth import true_muons

pytestmark = pytest.mark.slow

MUONS = "/dl1/event/telescope/muon/tel_001"


def half_spread(values):
    return np.diff(np.percentile(values, [16, 84]))[0] / 2


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"telescope": "GCT"},
        {"telescope": "SCT", "noise": 0.4, "n_muons": 500},
        {"efficiency": 0.12},
        {"noise": 1.4},
        {"psf": 0.06},
        {"spe_width": 0.8},
        {"dead_pixel_fraction": 0.08},
        {"geometry_overrides": (("primary.rotation", 30),)},
    ],
    ids=str,
)
def test_the_plain_mean_is_unbiased_and_the_errors_are_honest(settings):
    subarray, images, truth = sample(**{"n_muons": 1200} | settings)
    overrides = dict(settings.get("geometry_overrides", ()))
    table = fit(subarray, images, fitter={"geometry_overrides": overrides})
    valid, true = table[table[VALID]], truth["efficiency"][0]
    assert len(valid) > 0.7 * len(table)
    assert valid[EFFICIENCY].mean() == approx(true, rel=0.01)
    assert half_spread((valid[EFFICIENCY] - true) / valid[f"{EFFICIENCY}_err"]) == approx(
        1, abs=0.1
    )


@pytest.mark.reference_data
@pytest.mark.parametrize("name, resolution, miss", [("sst", 0.095, 0.30), ("sct", 0.058, 0.56)])
def test_the_ray_traced_samples(reference_data, name, resolution, miss):
    truth = Table.read(reference_data / f"{name}_muons.truth.ecsv")
    table = read_table(reference_sample(reference_data, f"{name}_muons"), MUONS)
    is_muon = np.isin(table["event_id"], truth["event_id"])
    assert table[VALID][~is_muon].mean() <= 0.005

    table = table[is_muon]
    valid, ratio = table[VALID].data, table[EFFICIENCY].data / 0.2
    on_mirror = abs(impacts(truth, "")) < 0.85 * abs(impacts(truth, "")).max()
    assert valid[on_mirror].mean() >= 0.85
    assert ratio[valid].mean() == approx(1, abs=0.01)
    assert half_spread(ratio[valid & on_mirror]) <= resolution
    assert np.percentile(abs(impacts(table) - impacts(truth, ""))[valid & on_mirror], 68) <= miss
    assert np.median((table["muonring_radius"] / truth["radius"])[valid]) == approx(1, abs=0.005)
    pull = (ratio - 1) * 0.2 / table[f"{EFFICIENCY}_err"].data
    assert half_spread(pull[valid]) == approx(1, abs=0.1)
    inclination = np.hypot(truth["center_fov_lon"], truth["center_fov_lat"]).data
    low, high = np.percentile(inclination, [100 / 3, 200 / 3])
    trend = ratio[valid & (inclination > high)].mean() / ratio[valid & (inclination < low)].mean()
    assert trend == approx(1, abs=0.02)


@pytest.mark.reference_data
def test_struts_that_the_model_lacks_count_as_lost_efficiency(reference_data):
    truth = Table.read(reference_data / "sst_masts_muons.truth.ecsv")
    table = read_table(reference_sample(reference_data, "sst_masts_muons"), MUONS)
    assert table[VALID][abs(impacts(truth, "")) < 2].mean() >= 0.8
    assert table[EFFICIENCY][table[VALID]].mean() == approx(0.9 * 0.2, rel=0.02)


@pytest.mark.reference_data
def test_sim_telarrays_gct_muons(reference_data, tmp_path):
    source = reference_data / "gct_checs_muons.simtel.zst"
    path = process(source, tmp_path / "muons.h5", config=minimal_config())
    table, truth = read_table(path, MUONS), true_muons(path)
    valid = table[VALID].data
    assert valid.sum() >= 16
    # The primary's vertex lies this far below the telescope's position.
    slope = np.deg2rad(1) * (truth["center_fov_lon"].data + 1j * truth["center_fov_lat"].data)
    miss = abs(impacts(table) - impacts(truth, "") + 1.3415 * slope)
    assert np.median(miss[valid]) <= 0.25
    assert np.std(table[EFFICIENCY][valid], ddof=1) <= 0.12 * table[EFFICIENCY][valid].mean()


@pytest.mark.reference_data
def test_sim_telarrays_lst_muons(reference_data, tmp_path):
    minimal = minimal_config()

    def run(name, *options, config=minimal):
        options += (
            "--SimTelEventSource.focal_length_choice=EQUIVALENT",
            "--CameraCalibrator.image_extractor_type=GlobalPeakWindowSum",
        )
        source = reference_data / "lst_muons.simtel.zst"
        return read_table(process(source, tmp_path / name, *options, config=config), MUONS)

    own = "--DualMirrorMuonProcessor."
    table = run("on.h5", f"{own}include_single_mirror=True", f"{own}use_waveforms=False")
    efficiency = table[EFFICIENCY][table[VALID]]
    assert len(efficiency) >= 23
    assert np.std(efficiency, ddof=1) <= 0.04 * efficiency.mean()

    off, stock = (
        run("off.h5", "--max-events=4"),
        run("stock.h5", "--max-events=4", "--write-muon-parameters", config=None),
    )
    assert stock[VALID].any()
    assert_equal(dict(off.columns), dict(stock.columns))
