"""CTAO's own tables, as ctapipe-merge carries them into a run's file."""

import shutil

import numpy as np
import pytest
import tables
from ctapipe.core import run_tool
from ctapipe.io import HDF5Merger, read_table
from ctapipe.tools.merge import MergeTool
from inputs import call, chain_program, night, throughput
from pytest import approx

from ctapipe_dualmirror_muons.throughput import read_rings

pytestmark = pytest.mark.slow

THROUGHPUT = "/dl1/monitoring/telescope/calibration/optical_throughput/muon/tel_002"
PSF = "/dl1/monitoring/telescope/optical_psf/tel_002"
VALIDITY = {"method": "S10", "time_start": "2u4", "time_end": "2u4", "obs_id": "i4"}
TYPES = {
    THROUGHPUT: dict.fromkeys(["mean", "median", "std", "sem"], "f8")
    | VALIDITY
    | {"n_events": "i8"},
    PSF: dict.fromkeys(["slope", "intercept", "slope_err", "intercept_err", "chi2"], "f8")
    | VALIDITY,
}


def test_the_good_rows_are_written(tmp_path):
    table = throughput(
        tmp_path, night(), "--rings-per-row=130", "--min-rings=100", "--monitoring=m.h5"
    )
    good, short = table[table["tel_id"] == 2]
    assert (good["status"], short["status"]) == ("ok", "too few rings")
    (ours,), (line,) = (read_table(tmp_path / "m.h5", path) for path in TYPES)
    assert (ours["mean"], ours["sem"]) == (good["throughput"], good["throughput_err"])
    assert (ours["n_events"], ours["method"], ours["obs_id"]) == (130, "Muon Rings", 10)
    assert abs((ours["time_end"] - good["time_end"]).sec) < 1e-5
    rings = read_rings([night()]).rings[2][:130]
    expected = np.polyfit(rings["radius"], rings["width"] / rings["radius"], 1)
    assert [line["slope"], line["intercept"]] == approx(expected)


def test_a_telescope_without_a_good_row_is_named(tmp_path):
    throughput(tmp_path, night(), "--min-rings=999", "--monitoring=m.h5", "--log-file=log")
    assert "lacks the telescopes [1, 2, 3]" in (tmp_path / "log").read_text()
    with tables.open_file(tmp_path / "m.h5") as file:
        assert THROUGHPUT not in file


@pytest.mark.skipif(
    "merge_strategy" not in HDF5Merger.class_trait_names(), reason="this ctapipe cannot attach it"
)
def test_ctapipe_merge_carries_them_into_the_run(tmp_path):
    table = throughput(tmp_path, night(), "--interval=4h", "--monitoring=m.h5")
    arguments = [str(night()), "m.h5", "--output=run.h5", "--merge-strategy=monitoring-only"]
    assert run_tool(MergeTool(), arguments, cwd=tmp_path, raises=True) == 0
    assert list(read_table(tmp_path / "run.h5", THROUGHPUT)["mean"]) == list(
        table["throughput"][2:4]
    )
    with tables.open_file(tmp_path / "run.h5") as file:
        for path, types in TYPES.items():
            assert file.get_node(path).dtype == np.dtype(list(types.items()))


@pytest.mark.parametrize(("path", "name"), [(THROUGHPUT, "throughput"), (PSF, "psf")])
def test_calibpipe_writes_the_same_names_types_and_units(tmp_path, path, name):
    options = ["--CalculatePSFWithMuons.min_number_of_muon=10"] * (name == "psf")
    run = shutil.copy(night(), tmp_path)
    call(tmp_path, chain_program(f"calibpipe-calculate-{name}-muon"), "-i", run, *options)
    throughput(tmp_path, night(), "--monitoring=m.h5")
    with tables.open_file(run) as theirs, tables.open_file(tmp_path / "m.h5") as ours:
        a, b = ours.get_node(path), theirs.get_node(path)
        assert a.colnames == b.colnames
        # CalibPipe writes an obs_id for each ring, where its container declares one.
        assert [a.dtype[n].base for n in a.colnames] == [b.dtype[n].base for n in b.colnames]
        # No unit is the same as the empty one, which CalibPipe gives its obs_id.
        for key in {*a.attrs._f_list(), *b.attrs._f_list()}:
            if key.endswith(("UNIT", "FORMAT", "SCALE")):
                assert getattr(a.attrs, key, "") == getattr(b.attrs, key, ""), key
