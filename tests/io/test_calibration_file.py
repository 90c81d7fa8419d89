"""The calibration file holds what a whole array needs."""

import json

import tables
from astropy.table import Table

from ctapipe_dualmirror_muons.io.calibration_file import ROOT, TELESCOPES, write_tables


def test_the_models_of_an_array_may_outgrow_an_attribute(tmp_path):
    meta = {"models": [{"model_id": i, "geometry": list(range(1000))} for i in range(37)]}
    assert len(json.dumps(meta)) > 2**16
    with tables.open_file(tmp_path / "c.h5", "w") as file:
        write_tables(file, {TELESCOPES: Table({"tel_id": [1]})}, meta)
    with tables.open_file(tmp_path / "c.h5") as file:
        place = json.loads(file.get_node(ROOT)._v_attrs["throughput"])["see"]
        assert json.loads(file.get_node(place).read()) == meta
