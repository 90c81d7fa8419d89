"""The calibration file and the file of rings that 2c231f2 wrote keep working."""

from pathlib import Path

import numpy as np
import pytest
import tables
from ctapipe.core import run_tool
from ctapipe.io import read_table
from direct import direct
from inputs import throughput
from pytest import approx
from release.record import FITTER, N_WORN

from ctapipe_dualmirror_muons.tools.calibrate import CalibrateTool

pytestmark = pytest.mark.slow

RELEASE = Path(__file__).parent / "2c231f2"
CALIBRATION, RINGS = RELEASE / "calibration.h5", RELEASE / "rings.h5"
MUONS = "/dl1/event/telescope/muon/tel_001"
COEFFICIENTS = "/dl1/monitoring/telescope/calibration/camera/coefficients/tel_001"
LEFT_OUT = "/dl2/service/tel_event_statistics/DualMirrorLeftOut_tel_001"


def assert_has_the_tables_of(before, now):
    with tables.open_file(before) as file:
        names = [table._v_pathname for table in file.walk_nodes("/", "Table")]
    for name in names:
        old, new = read_table(before, name), read_table(now, name)
        assert set(old.colnames) <= set(new.colnames), name
        for column in old.colnames:
            assert getattr(new[column], "unit", None) == getattr(old[column], "unit", None), column


def test_old_rings_are_fitted_again_with_the_old_facets(tmp_path):
    again = direct(
        RINGS, tmp_path / "m.h5", "--keep-rings", f"{FITTER}.calibration_file={CALIBRATION}"
    )
    assert_has_the_tables_of(RINGS, again)
    before, now = (read_table(path, MUONS) for path in (RINGS, again))
    assert list(now["event_id"]) == list(before["event_id"])
    assert list(read_table(again, LEFT_OUT)) == list(read_table(RINGS, LEFT_OUT))
    # Without the facets, single rings differ by up to a tenth.
    valid, column = before["muonefficiency_is_valid"], "muonefficiency_optical_efficiency"
    assert list(now[column][valid]) == approx(list(before[column][valid]), rel=0.015)


def test_old_rings_give_a_throughput_that_counts_the_events_left_out(tmp_path):
    table = throughput(tmp_path, RINGS, "--min-rings=5")
    rings = read_table(RINGS, MUONS)
    mean = rings["muonefficiency_optical_efficiency"][rings["muonefficiency_is_valid"]].mean()
    assert table["throughput"][0] == approx(mean, rel=0.02)
    assert table.meta["cut_flow"][0][1] == N_WORN


def test_a_new_calibration_carries_on_the_old_one_and_keeps_its_tables(tmp_path):
    options = [
        "--monitoring-source=HDF5MonitoringSource",
        f"--HDF5MonitoringSource.input_files={CALIBRATION}",
    ]
    (source := tmp_path / "run.muonsim.yaml").write_text("n_muons: 3\npulses: {waveforms: true}\n")
    assert run_tool(CalibrateTool(), [str(source), *options, "--output=new.h5"], cwd=tmp_path) == 0
    assert_has_the_tables_of(CALIBRATION, tmp_path / "new.h5")
    # Three rings measure nothing.
    before, now = (read_table(path, COEFFICIENTS) for path in (CALIBRATION, tmp_path / "new.h5"))
    assert np.std(before["factor"]) > 0.01 and before["outlier_mask"].any()
    for column in ("factor", "time_shift", "outlier_mask"):
        np.testing.assert_allclose(now[column][-1], before[column][-1], rtol=1e-6, err_msg=column)
