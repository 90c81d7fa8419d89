"""CalibPipe's own muon tools, on our output as it is."""

import shutil

import pytest
from ctapipe.io import read_table
from inputs import call, chain_program, night, reference_sample, throughput
from pytest import approx

pytestmark = pytest.mark.slow

THROUGHPUT = "/dl1/monitoring/telescope/calibration/optical_throughput/muon/tel_{:03d}"
PSF = "/dl1/monitoring/telescope/optical_psf/tel_{:03d}"


def test_calibpipe_finds_our_throughput(tmp_path):
    program = chain_program("calibpipe-calculate-throughput-muon")
    path = shutil.copy(night(), tmp_path)
    call(tmp_path, program, "-i", path)
    table = throughput(tmp_path, path)
    assert len(table) == 3
    for ours in table:
        (theirs,) = read_table(path, THROUGHPUT.format(ours["tel_id"]))
        # CalibPipe clips at 4 sigma, and we do not.
        assert theirs["n_events"] == approx(ours["n_rings"], abs=3)
        assert theirs["mean"] == approx(ours["throughput"], abs=ours["throughput_err"])
        assert abs((theirs["time_start"] - ours["time_start"]).sec) < 1e-3


def test_calibpipe_finds_our_psf(tmp_path):
    program = chain_program("calibpipe-calculate-psf-muon")
    path = shutil.copy(night(), tmp_path)
    call(tmp_path, program, "-i", path, "--CalculatePSFWithMuons.min_number_of_muon=10")
    table = throughput(tmp_path, path)
    assert len(table) == 3
    for ours in table:
        (line,) = read_table(path, PSF.format(ours["tel_id"]))
        # It fits a line to the width over the radius. The larger half of the rings is near 1.175°.
        width = 1.175 * (line["intercept"] + 1.175 * line["slope"])
        assert width == approx(ours["psf"], abs=3 * ours["psf_err"])


@pytest.mark.reference_data
@pytest.mark.parametrize("name", ["sst_muons", "sct_muons"])
def test_calibpipe_on_the_ray_traced_samples(tmp_path, reference_data, name):
    program = chain_program("calibpipe-calculate-throughput-muon")
    path = shutil.copy(reference_sample(reference_data, name), tmp_path)
    call(tmp_path, program, "-i", path)
    assert read_table(path, THROUGHPUT.format(1))["mean"][0] == approx(0.2, rel=0.01)
