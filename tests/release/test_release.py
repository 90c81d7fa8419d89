"""The files and configs of each release keep working. record.py made their folders."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tables
import yaml
from ctapipe.io import read_table
from inputs import SIMULATIONS, folder, process, throughput
from pytest import approx
from release.record import fingerprints

from ctapipe_dualmirror_muons import ConfigurationError, resources
from ctapipe_dualmirror_muons.calibration import read_throughput

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
#: By release, the number of its fit's method.
METHODS = {"536cd60": 1, "2c231f2": 2}
MUONS = "/dl1/event/telescope/muon/tel_001"
TABLES = ["throughput.ecsv", "throughput.fits", "throughput.h5"]
OPTIONS = ["--rings-per-row=15", "--min-rings=12"]


@pytest.fixture(params=METHODS)
def release(request):
    return HERE / request.param


@pytest.fixture
def new_muons(release):
    """The release's events, fitted today with the release's config."""
    if not (path := folder() / f"upgraded-{release.name}.h5").exists():
        process(release / "run.muonsim.yaml", path, config=release / "simulations.yaml")
    return path


def model_record(path):
    return json.loads(read_table(path, MUONS).meta["DUALMIRROR_MODEL"])


def test_the_muon_table_keeps_its_columns_and_its_record(release, new_muons):
    before, now = (read_table(path, MUONS) for path in (release / "muons.h5", new_muons))
    for name, column in before.columns.items():
        assert (now[name].dtype.kind, now[name].unit) == (column.dtype.kind, column.unit), name
    assert set(model_record(release / "muons.h5")) <= set(model_record(new_muons))


def test_the_throughput_table_keeps_its_columns_and_its_record(release, tmp_path, new_muons):
    before = read_throughput(release / TABLES[0])
    now = throughput(tmp_path, new_muons, *OPTIONS, f"--reference={new_muons}")
    for name in before.colnames:
        assert getattr(now[name], "unit", None) == getattr(before[name], "unit", None)
    assert set(before.meta) <= set(now.meta)
    assert set(before["status"]) == {"ok", "too few rings"} == set(now["status"])


@pytest.mark.parametrize("name", TABLES)
def test_old_tables_open_and_old_muons_give_them_again(release, tmp_path, caplog, name):
    before = read_throughput(release / name)
    assert not caplog.records
    muons = release / "muons.h5"
    config = f"--config={release / 'throughput.yaml'}"
    now = throughput(tmp_path, muons, config, *OPTIONS, f"--reference={muons}")
    assert list(now["status"]) == list(before["status"])
    assert list(now["model_id"]) == list(before["model_id"])
    for column in ("n_rings", "throughput", "throughput_err", "psf", "ratio", "ratio_err"):
        assert list(now[column]) == approx(list(before[column]), rel=1e-9, nan_ok=True)
    assert now.meta["models"] == before.meta["models"]


def test_old_files_average_among_themselves_but_not_with_another_method(
    release, tmp_path, new_muons
):
    old = release / "muons.h5"
    with tables.open_file(other := shutil.copy(old, tmp_path / "other.h5"), "a") as file:
        for table in file.walk_nodes("/", "Table"):
            if "obs_id" in table.colnames:
                table.cols.obs_id[:] = table.col("obs_id") + 1
    (one,), (both,) = throughput(tmp_path, old), throughput(tmp_path, old, other, output="2.ecsv")
    assert both["n_rings"] == 2 * one["n_rings"]
    # The corrections may differ, as twice the rings make any finding more significant.
    assert both["throughput_raw"] == approx(one["throughput_raw"])
    if (then := METHODS[release.name]) != (now := model_record(new_muons)["method"]):
        with pytest.raises(ConfigurationError, match=f"method is {then} and {now}"):
            throughput(tmp_path, other, new_muons, output="mixed.ecsv")


@pytest.mark.parametrize("name", ["muons.h5", *TABLES])
def test_old_files_are_a_reference_with_a_warning_of_another_method(
    release, tmp_path, new_muons, name
):
    table = throughput(tmp_path, new_muons, f"--reference={release / name}", "--log-file=log")
    assert abs(table["ratio"][0] - 1) < table["ratio_err"][0] < 0.05
    reservations, then = table.meta["reference"].get("reservations"), METHODS[release.name]
    if then == model_record(new_muons)["method"]:
        assert not reservations
    else:
        (reservation,) = reservations
        assert f"method {then}" in reservation and (then > 1 or "0.2%" in reservation)
        assert reservation in (tmp_path / "log").read_text()


def test_an_old_reference_of_another_geometry_is_refused(release, tmp_path):
    option = "--DualMirrorMuonIntensityFitter.geometry_overrides={baffle.radius: 1.1}"
    source = release / "run.muonsim.yaml"
    muons = process(source, tmp_path / "m.h5", option, "--max-events=2", config=SIMULATIONS)
    with pytest.raises(ConfigurationError, match="baffle.radius is 1.1 and 1.07"):
        throughput(tmp_path, muons, f"--reference={release / TABLES[0]}")


@pytest.mark.parametrize("name", ["observations.yaml", "mixed_array.yaml"])
def test_old_configs_run(release, tmp_path, name):
    geometry = f"--DualMirrorMuonIntensityFitter.geometry_file={release / 'geometry.yaml'}"
    source, output = release / "run.muonsim.yaml", tmp_path / "m.h5"
    muons = read_table(
        process(source, output, geometry, "--max-events=12", config=release / name), MUONS
    )
    efficiencies = muons["muonefficiency_optical_efficiency"][muons["muonefficiency_is_valid"]]
    assert np.mean(efficiencies) == approx(0.2, rel=0.1)


def test_old_simulation_files_give_the_same_images(release):
    for name, images in json.loads((release / "interface.json").read_text())["images"].items():
        np.testing.assert_allclose(fingerprints(release / name), images, atol=0.01, err_msg=name)


@pytest.mark.parametrize("name", ["workflow.cwl", "process.cwl", "throughput.cwl"])
def test_the_workflow_keeps_its_inputs_and_outputs(release, name):
    today = Path(resources.__file__).parent
    before, now = (yaml.safe_load((place / name).read_text()) for place in (release, today))
    for side in ("inputs", "outputs"):
        assert set(before[side]) <= set(now[side])
