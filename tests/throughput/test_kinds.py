"""Rings of different kinds never share a row unnoticed."""

import json
import shutil
from pathlib import Path

import pytest
import tables
from inputs import merge, runs, throughput

from ctapipe_dualmirror_muons import ConfigurationError, TelescopeGeometry
from ctapipe_dualmirror_muons.io.paths import MUONS, SIMULATION_CONFIG
from ctapipe_dualmirror_muons.io.record import MODEL_ATTRIBUTE, FitSettings, describe_model
from ctapipe_dualmirror_muons.throughput import read_rings


def observed(path):
    with tables.open_file(shutil.copy(runs()[1], path), "a") as file:
        file.remove_node(SIMULATION_CONFIG, recursive=True)
    return path


def with_facets(path, new_id):
    """The release 2c231f2 marked such a fit in its record alone."""
    with tables.open_file(shutil.copy(runs()[1], path), "a") as file:
        for table in file.list_nodes(MUONS):
            record = json.loads(table.attrs[MODEL_ATTRIBUTE]) | {"uneven_facets": True}
            record["model_id"] += new_id
            table.attrs[MODEL_ATTRIBUTE] = json.dumps(record)
            table.cols.muonefficiency_model_id[:] = [record["model_id"]] * table.nrows
    return path


def test_a_simulation_is_only_a_reference_for_an_observation(tmp_path):
    night, simulation = observed(tmp_path / "night.h5"), runs()[0]
    with pytest.raises(ConfigurationError, match="run0.h5 is a simulation and .*night.h5 is not"):
        read_rings([night, simulation])
    throughput(tmp_path, simulation, "--min-rings=5", output="simulated.ecsv")
    with pytest.raises(ConfigurationError, match="simulated.ecsv is a simulation"):
        throughput(tmp_path, night, "simulated.ecsv")
    table = throughput(tmp_path, night, "--min-rings=5", f"--reference={simulation}")
    assert not table.meta["simulated"] and all(abs(table["ratio"] - 1) < 0.2)


@pytest.mark.parametrize("new_id", [0, 1])
def test_fits_with_and_without_facets_are_not_averaged(tmp_path, new_id):
    with pytest.raises(ConfigurationError, match="calibration_file in .*facets.h5, and without"):
        read_rings([runs()[0], with_facets(tmp_path / "facets.h5", new_id)])


def test_the_facets_show_in_every_row_and_so_after_a_merge(tmp_path):
    plain = FitSettings(
        TelescopeGeometry.from_name("SST"), "exact", (3e-7, 6e-7), 0.3, 1, True, 1, "null"
    )
    ids = [
        describe_model(plain._replace(reflectivities=values))["model_id"]
        for values in [(), (0.9, 1.1), (1.2, 0.8)]
    ]
    assert ids[0] != ids[1] == ids[2]
    merged = merge(tmp_path / "merged.h5", runs()[0], with_facets(tmp_path / "facets.h5", 1))
    with pytest.raises(ConfigurationError, match="different models within.*facets"):
        read_rings([merged])


def test_a_repeated_file_adds_no_faulty_pixels(tmp_path):
    """The release 2c231f2 did not say when a fault began, so it counts for all earlier rows."""
    path = shutil.copy(Path(__file__).parents[1] / "release/2c231f2/muons.h5", tmp_path)
    with tables.open_file(path, "a") as file:
        table = file.get_node(MUONS, "tel_001")
        is_late = table.col("event_id") > 20
        table.modify_column(column=3 * is_late, colname="muonefficiency_n_faulty_pixels")
    for paths in ([path], [path, path]):
        rings = read_rings(paths).rings[1]
        assert rings["missed_pixels"].tolist() == [3 * (i <= 20) for i in rings["event_id"]]
        assert set(rings["missed_pixels"]) == {0, 3}
