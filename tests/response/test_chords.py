"""The facets' shares of a ring's light, on a mirror under struts."""

import numpy as np
import pytest
from ctapipe.core import run_tool
from inputs import simulation_file
from pytest import approx

from ctapipe_dualmirror_muons.response.findings import find_faults
from ctapipe_dualmirror_muons.simulation.run import Simulation, SimulationSettings
from ctapipe_dualmirror_muons.tools.calibrate import CalibrateTool


@pytest.mark.slow
def test_each_of_the_built_scts_segments_gets_its_reflectivity(tmp_path):
    source = simulation_file(
        tmp_path,
        "worn",
        telescope="SCT_built",
        n_muons=350,
        efficiency=0.5,
        inclination=[0, 1.5],
        spread={"facets": 0.1},
        faults=[{"facets": [5, 30], "efficiency": 0.2}],
    )
    tool, preset = CalibrateTool(), "--DualMirrorMuonIntensityFitter.geometry_preset=SCT_built"
    run_tool(tool, [str(source), preset], cwd=tmp_path)
    response = tool.calibration.responses[1]
    facets = response.facet_table()
    true = Simulation(SimulationSettings.from_file(source)).responses[1].facets
    missed = facets["reflectivity"] - true / true.mean()
    assert len(facets) == 48 and set(facets["status"]) == {"ok"}
    assert missed.std() < 0.07
    assert np.std(missed / facets["reflectivity_err"]) == approx(1, abs=0.35)
    assert [found.number for found in find_faults(response) if found.kind == "facet"] == [5, 30]
