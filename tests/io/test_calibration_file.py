"""The calibration file holds what a whole array needs."""

import json

import tables
from astropy.table import Table

from ctapipe_dualmirror_muons.io.calibration_file import ROOT, CalibrationTables, write_tables
from ctapipe_dualmirror_muons.io.monitoring_file import Header
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate


def test_the_models_of_an_array_may_outgrow_an_attribute(tmp_path):
    subarray, *_ = simulate(SimulationSettings.from_dict({"n_muons": 1}))
    meta = {"models": [{"model_id": i, "geometry": list(range(1000))} for i in range(37)]}
    assert len(json.dumps(meta)) > 2**16
    content = CalibrationTables({}, {}, {}, Table({"tel_id": [1]}), meta)
    write_tables(content, Header(subarray, True, {}, {}), tmp_path / "c.h5", None)
    with tables.open_file(tmp_path / "c.h5") as file:
        place = json.loads(file.get_node(ROOT)._v_attrs["throughput"])["see"]
        assert json.loads(file.get_node(place).read()) == meta
