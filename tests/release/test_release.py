"""What the release 536cd60 offered and wrote keeps working. record.py made its folder."""

import json
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import tables
import yaml
from ctapipe.io import read_table
from inputs import SIMULATIONS, folder, process, throughput
from pytest import approx
from release.record import describe, find, fingerprints

from ctapipe_dualmirror_muons import ConfigurationError, TelescopeGeometry, resources
from ctapipe_dualmirror_muons.calibration import read_throughput
from ctapipe_dualmirror_muons.components.selection import DualMirrorMuonQuery

RELEASE = Path(__file__).parent / "536cd60"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
MUONS = "/dl1/event/telescope/muon/tel_001"
TABLES = ["throughput.ecsv", "throughput.fits", "throughput.h5"]
OPTIONS = ["--rings-per-row=15", "--min-rings=12"]


@pytest.fixture(scope="module")
def new_muons():
    """The release's events, fitted today with the release's config."""
    config = RELEASE / "simulations.yaml"
    return process(RELEASE / "run.muonsim.yaml", folder() / "upgraded.h5", config=config)


def assert_callable_as_before(now, before):
    by_name = {name: (kind, optional) for name, kind, optional in now}
    for place, (name, kind, optional) in enumerate(before):
        assert name in by_name
        assert by_name[name][1] or not optional, f"{name} has lost its default"
        if kind != "KEYWORD_ONLY":
            assert now[place][:2] == [name, kind]
    old = {name for name, *_ in before}
    assert all(optional for name, (_, optional) in by_name.items() if name not in old)


@pytest.mark.parametrize("name", INTERFACE["api"])
def test_names_arguments_traits_flags_and_status_values(name):
    now, before = describe(find(name)), INTERFACE["api"][name]
    assert set(before["names"]) <= set(now["names"])
    for method, arguments in before["calls"].items():
        assert_callable_as_before(now["calls"][method], arguments)


@pytest.mark.parametrize("name", INTERFACE["imports"])
def test_what_the_released_tests_import(name):
    module, attribute = name.split(":")
    assert hasattr(import_module(module), attribute) or import_module(f"{module}.{attribute}")


def test_cut_bits_and_presets():
    names = DualMirrorMuonQuery().criteria_names
    assert {bit: names[int(bit)] for bit in INTERFACE["cut_bits"]} == INTERFACE["cut_bits"]
    assert set(INTERFACE["presets"]) <= set(TelescopeGeometry.preset_names())


def test_the_muon_table_keeps_its_columns_and_its_record(new_muons):
    before, now = (read_table(path, MUONS) for path in (RELEASE / "muons.h5", new_muons))
    for name, column in before.columns.items():
        assert (now[name].dtype.kind, now[name].unit) == (column.dtype.kind, column.unit), name
    old, new = (json.loads(table.meta["DUALMIRROR_MODEL"]) for table in (before, now))
    assert set(old) <= set(new)


def test_the_throughput_table_keeps_its_columns_and_its_record(tmp_path, new_muons):
    before = read_throughput(RELEASE / TABLES[0])
    now = throughput(tmp_path, new_muons, *OPTIONS, f"--reference={new_muons}")
    for name in before.colnames:
        assert getattr(now[name], "unit", None) == getattr(before[name], "unit", None)
    assert set(before.meta) <= set(now.meta)
    assert set(before["status"]) == {"ok", "too few rings"} == set(now["status"])


@pytest.mark.parametrize("name", TABLES)
def test_old_tables_open_and_old_muons_give_them_again(tmp_path, caplog, name):
    before = read_throughput(RELEASE / name)
    assert not caplog.records
    muons = RELEASE / "muons.h5"
    config = f"--config={RELEASE / 'throughput.yaml'}"
    now = throughput(tmp_path, muons, config, *OPTIONS, f"--reference={muons}")
    assert list(now["status"]) == list(before["status"])
    assert list(now["model_id"]) == list(before["model_id"])
    for column in ("n_rings", "throughput", "throughput_err", "psf", "ratio", "ratio_err"):
        assert list(now[column]) == approx(list(before[column]), rel=1e-9, nan_ok=True)
    assert now.meta["models"] == before.meta["models"]


def test_old_files_average_among_themselves_but_not_with_new_ones(tmp_path, new_muons):
    old = RELEASE / "muons.h5"
    with tables.open_file(other := shutil.copy(old, tmp_path / "other.h5"), "a") as file:
        for table in file.walk_nodes("/", "Table"):
            if "obs_id" in table.colnames:
                table.cols.obs_id[:] = table.col("obs_id") + 1
    (one,), (both,) = throughput(tmp_path, old), throughput(tmp_path, old, other, output="2.ecsv")
    assert both["n_rings"] == 2 * one["n_rings"]
    assert both["throughput"] == approx(one["throughput"])
    with pytest.raises(ConfigurationError, match="method is 1 and 2"):
        throughput(tmp_path, other, new_muons, output="mixed.ecsv")


@pytest.mark.parametrize("name", ["muons.h5", *TABLES])
def test_old_files_are_a_reference_with_a_warning(tmp_path, new_muons, name):
    table = throughput(tmp_path, new_muons, f"--reference={RELEASE / name}", "--log-file=log")
    assert abs(table["ratio"][0] - 1) < table["ratio_err"][0] < 0.05
    (reservation,) = table.meta["reference"]["reservations"]
    assert "method 1" in reservation and "0.2%" in reservation
    assert reservation in (tmp_path / "log").read_text()


def test_an_old_reference_of_another_geometry_is_refused(tmp_path):
    option = "--DualMirrorMuonIntensityFitter.geometry_overrides={baffle.radius: 1.1}"
    source = RELEASE / "run.muonsim.yaml"
    muons = process(source, tmp_path / "m.h5", option, "--max-events=2", config=SIMULATIONS)
    with pytest.raises(ConfigurationError, match="baffle.radius is 1.1 and 1.07"):
        throughput(tmp_path, muons, f"--reference={RELEASE / TABLES[0]}")


@pytest.mark.parametrize("name", ["observations.yaml", "mixed_array.yaml"])
def test_old_configs_run(tmp_path, name):
    geometry = f"--DualMirrorMuonIntensityFitter.geometry_file={RELEASE / 'geometry.yaml'}"
    source, output = RELEASE / "run.muonsim.yaml", tmp_path / "m.h5"
    muons = read_table(
        process(source, output, geometry, "--max-events=12", config=RELEASE / name), MUONS
    )
    efficiencies = muons["muonefficiency_optical_efficiency"][muons["muonefficiency_is_valid"]]
    assert np.mean(efficiencies) == approx(0.2, rel=0.1)


@pytest.mark.parametrize("name", INTERFACE["images"])
def test_old_simulation_files_give_the_same_images(name):
    np.testing.assert_allclose(fingerprints(RELEASE / name), INTERFACE["images"][name], atol=0.01)


@pytest.mark.parametrize("name", ["workflow.cwl", "process.cwl", "throughput.cwl"])
def test_the_workflow_keeps_its_inputs_and_outputs(name):
    today = Path(resources.__file__).parent
    before, now = (yaml.safe_load((place / name).read_text()) for place in (RELEASE, today))
    for side in ("inputs", "outputs"):
        assert set(before[side]) <= set(now[side])
