"""sim_telarray's geometry and struts in a run, and the warning that the input had another."""

import numpy as np
import pytest
from ctapipe.io import EventSource, read_table
from inputs import minimal_config, process, simulation_file
from masts import MAST

from ctapipe_dualmirror_muons import ConfigurationError, DualMirrorMuonIntensityFitter

FITTER = "--DualMirrorMuonIntensityFitter"
MUONS = "/dl1/event/telescope/muon/tel_001"


def run(source, folder, *options):
    """The valid rings' efficiencies, and the log."""
    output = process(
        source, folder / "muons.h5", "--log-file=log", *options, config=minimal_config()
    )
    table = read_table(output, MUONS)
    valid = table[table["muonefficiency_is_valid"]]
    return np.array(valid["muonefficiency_optical_efficiency"]), (folder / "log").read_text()


@pytest.mark.reference_data
def test_the_history_is_named_once_as_the_cure_and_cures(reference_data, tmp_path_factory):
    source = reference_data / "gct_checs_muons.simtel.zst"
    by_preset, log = run(source, tmp_path_factory.mktemp("preset"))
    cure = f"{FITTER}.geometry_file={source}"
    assert log.count("history differs") == 1
    assert cure in log and "transmission" in log

    by_history, log = run(source, tmp_path_factory.mktemp("history"), cure)
    assert "history differs" not in log
    assert log.count("secondary_segmentation") == 1
    # The history's masts leave 86% of the light.
    assert by_preset.mean() / by_history.mean() == pytest.approx(0.855, abs=0.02)


@pytest.mark.reference_data
def test_each_telescope_of_an_array_gets_its_own_geometry(reference_data):
    path = reference_data / "prod5_lst_mst_shower.simtel.zst"
    with EventSource(path) as source:
        fitter = DualMirrorMuonIntensityFitter(source.subarray, geometry_file=path)
    assert [fitter.geometry(n).camera_body.radius for n in (4, 5)] == [1.74, 1.459]
    assert fitter.geometry(5) == fitter.geometry(19)


def test_a_simulations_struts_are_missed_by_the_preset(tmp_path):
    source = simulation_file(tmp_path, "mast", n_muons=3, geometry_overrides={"struts": MAST})
    assert "differ in struts" in run(source, tmp_path)[1]


def test_an_approximate_model_refuses_struts_at_the_start(tmp_path):
    with EventSource(simulation_file(tmp_path, "bare", n_muons=1)) as source:
        subarray = source.subarray
    with pytest.raises(ConfigurationError, match="cannot model the struts"):
        DualMirrorMuonIntensityFitter(
            subarray, light_model="published", geometry_overrides={"struts": MAST}
        )
