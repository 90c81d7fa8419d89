"""Every route takes the same charges from the waveforms."""

import numpy as np
import pytest
import tables
from astropy.table import Table
from ctapipe.io import EventSource, read_table, write_table
from direct import MUONS, assert_same_rows, direct, edited, rows
from images import EFFICIENCY, STATUS, VALID, processor_for
from inputs import minimal_config, process
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from recorder import SIGMA, r1_file
from scipy.stats import norm

from ctapipe_dualmirror_muons import MuonStatus
from ctapipe_dualmirror_muons.errors import ConfigurationError
from ctapipe_dualmirror_muons.io import paths
from ctapipe_dualmirror_muons.io.run_record import read_mean_pulses

pytestmark = pytest.mark.slow

MUON, IMAGE = f"{MUONS}/tel_001", f"{paths.IMAGES}/tel_001"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return direct(r1_file(), tmp_path_factory.mktemp("waveforms") / "muons.h5")


def test_neither_the_route_nor_the_showers_extractor_changes_a_row(tmp_path, fitted):
    found = rows(fitted, MUON)
    assert found[VALID].sum() >= 27
    assert np.mean(found[EFFICIENCY][found[VALID]]) == approx(0.3, rel=0.035)
    # ctapipe 0.28 cannot run its default extractor on an R1 file without monitoring.
    local, fixed = (
        f"--CameraCalibrator.image_extractor_type={name}WindowSum"
        for name in ("LocalPeak", "Fixed")
    )
    stock = process(r1_file(), tmp_path / "in.h5", "--write-images", local, config=minimal_config())
    assert_same_rows(stock, fitted, MUON)
    assert_same_rows(direct(r1_file(), tmp_path / "other.h5", fixed), fitted, MUON)
    plain = process(r1_file(), tmp_path / "plain.h5", "--write-images", local, config=None)
    assert rows(stock, IMAGE).tobytes() == rows(plain, IMAGE).tobytes()


def test_the_kept_rings_have_the_same_charges(tmp_path, fitted):
    rings = direct(r1_file(), tmp_path / "rings.h5", "--keep-rings")
    assert_same_rows(direct(rings, tmp_path / "again.h5"), rings, MUON)
    kept, whole = rows(rings, MUON), rows(fitted, MUON)
    assert kept[kept[VALID]].tobytes() == whole[whole[VALID]].tobytes()


def test_a_narrow_pulse_is_recorded_and_named(tmp_path, capfd):
    output = direct(r1_file("narrow", width=0.7), tmp_path / "muons.h5")
    assert "0.70 times as wide" in capfd.readouterr().err
    with tables.open_file(output) as file:
        pulse = read_mean_pulses(file)[1]
    time = np.asarray(pulse["time"])
    measured = pulse["cumulative_counts"] / pulse["counts"]
    for found, sigma in [(measured, 0.7 * SIGMA), (pulse["reference"], SIGMA)]:
        expected = norm(0, sigma).cdf(time + 0.5) - norm(0, sigma).cdf(time - 0.5)
        assert_allclose(np.nan_to_num(np.asarray(found)), expected, atol=0.006)


@pytest.mark.parametrize("options", [[], ["--DualMirrorMuonProcessor.use_waveforms=false"]])
def test_monitoring_that_starts_late_costs_only_the_events_before_it(tmp_path, fitted, options):
    def fit_from(start):
        with edited(fitted, monitoring := tmp_path / "monitoring.h5") as file:
            file.remove_node("/simulation", recursive=True)
            file.root._v_attrs["CTA PRODUCT DATA CATEGORY"] = "Other"
            zeros = np.zeros((1, 1, 2048), "f4")
            columns = {"factor": zeros + 1, "pedestal_offset": zeros, "time_shift": zeros}
            columns |= {"outlier_mask": zeros > 0, "is_valid": [True], "time": start}
            write_table(Table(columns), file, f"{paths.CAMERA_COEFFICIENTS}/tel_001")
        given = ["--monitoring-source=HDF5MonitoringSource", "--overwrite", *options]
        given.append(f"--HDF5MonitoringSource.input_files={monitoring}")
        return rows(direct(r1_file(), tmp_path / "muons.h5", *given), MUON)

    times = read_table(fitted, paths.ARRAY_TRIGGERS)["time"]
    found = fit_from(times[[10]] - (times[10] - times[9]) / 10)
    assert_array_equal(found[STATUS] == MuonStatus.NO_IMAGE, np.arange(len(times)) < 10)
    assert found[VALID].sum() > 15
    with pytest.raises(ConfigurationError, match="do not cover the times of any event"):
        fit_from(times[[-1]] + (times[-1] - times[0]))


@pytest.mark.reference_data
@pytest.mark.parametrize("name", ["gct_checs_muons", "lst_muons"])
def test_sim_telarrays_muons(tmp_path, reference_data, name):
    path, found, true = reference_data / f"{name}.simtel.zst", [], []
    with EventSource(path, focal_length_choice="EQUIVALENT") as source:
        processor = processor_for(source.subarray, include_single_mirror=True)
        for event in source:
            fits = processor.fit_event(event, tel_id := next(iter(event.r1.tel)))
            if fits.row(0)[STATUS] == MuonStatus.VALID:
                ring = processor.fit_and_predict(event, tel_id)[1] > 0.1
                found.append(fits.frames.images[0][ring].sum())
                true.append(event.simulation.tel[tel_id].true_image[ring].sum())
    assert sum(found) / sum(true) == approx(1, abs=0.01)
    assert_allclose(found, true, rtol=0.05)

    options = ["--DualMirrorMuonProcessor.include_single_mirror=true"]
    options.append("--SimTelEventSource.focal_length_choice=EQUIVALENT")
    ours = direct(path, tmp_path / "direct.h5", *options)
    stock = process(path, tmp_path / "stock.h5", *options, config=minimal_config())
    assert_same_rows(ours, stock, f"{MUONS}/{paths.tel_name(tel_id)}")
