"""One odd event does not spoil a run, and an odd file is refused for its true cause."""

import shutil

import astropy.units as u
import numpy as np
import pytest
import tables
from astropy.table import Table
from astropy.time import Time
from ctapipe.io import read_table, write_table
from inputs import runs, throughput
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError
from ctapipe_dualmirror_muons.io import paths
from ctapipe_dualmirror_muons.io.paths import ARRAY_TRIGGERS, TEL_TRIGGERS
from ctapipe_dualmirror_muons.throughput import read_rings, throughput_table

pytestmark = pytest.mark.slow

MUONS = "/dl1/event/telescope/muon/tel_001"


@pytest.fixture
def run(tmp_path):
    return shutil.copy(runs()[0], tmp_path / "run.h5")


def change(path, table, column, rows, value):
    with tables.open_file(path, "a") as file:
        node = file.get_node(table)
        values = node.col(column)
        values[rows] = value
        node.modify_column(column=values, colname=column)


def remove(path, *nodes):
    with tables.open_file(path, "a") as file:
        for node in filter(file.__contains__, nodes):
            file.remove_node(node, recursive=True)


def test_two_events_with_one_id_are_left_out(tmp_path, run):
    muons = read_table(run, MUONS)
    first, second, *others = np.flatnonzero(muons["muonefficiency_is_valid"])
    change(run, MUONS, "event_id", second, muons["event_id"][first])
    rings = read_rings([run, run]).rings[1]
    assert list(rings["efficiency"]) == list(muons["muonefficiency_optical_efficiency"][others])
    throughput(tmp_path, run, "--log-file=log")
    assert "2 telescope events are left out" in (tmp_path / "log").read_text()


def test_a_file_without_distinct_ids_is_refused_as_one_file(run):
    change(run, MUONS, "event_id", slice(None), 1)
    with pytest.raises(ConfigurationError, match="within .*run.h5.*own event_id"):
        read_rings([run])


@pytest.mark.parametrize("stamp", [0, 1000, 2**32 - 1])
def test_rings_without_a_time_are_dated_by_their_neighbours(tmp_path, run, stamp):
    before = read_rings([run])
    change(run, ARRAY_TRIGGERS, "time", slice(10, 14), stamp)
    remove(run, TEL_TRIGGERS)
    after = read_rings([run])
    assert after.span == before.span
    for tel_id, rings in before.rings.items():
        # The simulator's events come at equal steps.
        assert after.rings[tel_id]["time"] == approx(rings["time"], rel=0, abs=0.01)
    throughput(tmp_path, run, "--log-file=log")
    assert "have no time" in (tmp_path / "log").read_text()


def test_a_run_without_any_time_still_has_its_throughput(tmp_path, run):
    before = throughput(tmp_path, run, "--min-rings=5", output="before.ecsv")
    change(run, ARRAY_TRIGGERS, "time", slice(None), 0)
    remove(run, TEL_TRIGGERS)
    after = throughput(tmp_path, run, "--min-rings=5", "--log-file=log")
    assert list(after["throughput"]) == approx(list(before["throughput"]))
    assert "dated 1970" in (tmp_path / "log").read_text()


@pytest.mark.parametrize("data_model", [None, "v99.0.0"])
def test_a_file_of_a_newer_ctapipe_is_not_called_damaged(run, data_model):
    with tables.open_file(run, "a") as file:
        file.root.configuration.instrument.subarray.layout.attrs["TAB_VER"] = "99.0"
        if data_model:
            file.root._v_attrs["CTA PRODUCT DATA MODEL VERSION"] = data_model
    with pytest.raises(ConfigurationError, match="needs a newer ctapipe.*99.0"):
        read_rings([run])


@pytest.mark.parametrize("lost", [[ARRAY_TRIGGERS], [ARRAY_TRIGGERS, TEL_TRIGGERS]])
def test_a_lost_trigger_table_costs_at_most_the_times(run, lost):
    before = read_rings([run]).rings[1]
    remove(run, *lost)
    sample = read_rings([run])
    assert list(sample.rings[1]["efficiency"]) == list(before["efficiency"])
    assert sample.rings[1]["time"] == approx(before["time"] * (len(lost) == 1), rel=0, abs=0.01)
    assert list(throughput_table(sample, min_rings=5)["status"]) == ["ok", "ok"]


def test_the_zenith_angle_comes_from_any_pointing_and_may_be_missing(run):
    def zeniths():
        return read_rings([run]).rings[1]["zenith"]

    assert zeniths() == approx(20)
    remove(run, paths.FIXED_POINTING, paths.ARRAY_POINTING)
    assert zeniths() == approx(20)
    remove(run, paths.OBSERVATION_BLOCKS)
    assert np.isnan(zeniths()).all()

    times = read_rings([run]).rings[1]["time"]
    entries = Time([times[0] - 1, times[2] - 1, times[5] - 1], format="unix")
    track = Table({"time": entries, "altitude": np.radians([60, np.nan, 30]) * u.rad})
    write_table(track, run, paths.tel_path(paths.DL0_TEL_POINTING, 1))
    assert zeniths() == approx(np.where(np.arange(len(times)) < 5, 30, 60))
