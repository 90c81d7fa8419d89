"""Each file that the quickstart writes works as it is."""

import shlex

import numpy as np
import pytest
import tables
import yaml
from ctapipe.calib import CameraCalibrator
from ctapipe.containers import EventType
from ctapipe.core import ToolConfigurationError, run_tool
from ctapipe.image.muon import MuonIntensityFitter, MuonProcessor
from ctapipe.io import EventSource, read_table
from ctapipe.tools.process import ProcessorTool
from inputs import process, runs, simulation_file, throughput
from pytest import approx
from traitlets.config import Config

from ctapipe_dualmirror_muons import TelescopeGeometry
from ctapipe_dualmirror_muons.throughput import read_throughput
from ctapipe_dualmirror_muons.tools.display import DisplayTool
from ctapipe_dualmirror_muons.tools.quickstart import QuickstartTool
from ctapipe_dualmirror_muons.tools.throughput import ThroughputTool

pytestmark = pytest.mark.slow

CONFIGS = ["simulations.yaml", "observations.yaml", "mixed_array.yaml"]
MUONS = "/dl1/event/telescope/muon/tel_001"


@pytest.fixture
def folder(tmp_path):
    assert run_tool(QuickstartTool(), ["--workdir=new", "--quiet"], cwd=tmp_path) == 0
    return tmp_path / "new"


def config(path):
    return Config(yaml.safe_load(path.read_text()))


def test_the_commands_that_it_prints_work(tmp_path, capsys):
    assert run_tool(QuickstartTool(), ["-d", "."], cwd=tmp_path) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  ")]
    for line, tool in zip(lines, [ProcessorTool, ThroughputTool, DisplayTool], strict=True):
        command, *arguments = shlex.split(line)
        assert command == tool.name
        assert run_tool(tool(), arguments, cwd=tmp_path, raises=True) == 0
    row = read_throughput(tmp_path / "throughput.ecsv")[0]
    assert row["throughput"] == approx(0.2, abs=3 * row["throughput_err"])
    assert (tmp_path / "ring.png").exists() and (tmp_path / "report.pdf").exists()


def test_it_keeps_an_edited_file(folder):
    (folder / "geometry.yaml").unlink()
    (folder / "workflow.cwl").write_text("mine")
    with pytest.raises(ToolConfigurationError, match="--overwrite"):
        run_tool(QuickstartTool(), [f"--workdir={folder}"], cwd=folder, raises=True)
    assert (folder / "workflow.cwl").read_text() == "mine"
    assert not (folder / "geometry.yaml").exists()
    assert run_tool(QuickstartTool(), [f"--workdir={folder}", "--overwrite"], cwd=folder) == 0
    assert "cwlVersion" in (folder / "workflow.cwl").read_text()


def test_the_geometry_and_the_cuts_are_the_defaults(folder):
    geometry = TelescopeGeometry.from_file(folder / "geometry.yaml")
    assert geometry.dimensions() == TelescopeGeometry.from_name("SST").dimensions()
    configured = throughput(folder, *runs(), "--config=throughput.yaml")
    assert configured.meta == throughput(folder, *runs(), output="default.ecsv").meta


@pytest.mark.parametrize("name", CONFIGS)
def test_ctapipe_does_not_fit_an_sct_a_second_time(folder, name):
    path = simulation_file(folder, "sct", telescope="SCT", n_muons=2, impact=3.5, inclination=1)
    # Without sim_telarray's metadata, ctapipe gives an SCT one mirror.
    images = process(path, folder / "images.h5", "--write-images", config=None)
    with tables.open_file(images, "a") as file:
        file.root.configuration.instrument.telescope.optics.cols.n_mirrors[0] = 1

    with EventSource(images) as source:
        event = next(iter(source))
        # ctapipe's default cleaning leaves nothing of so faint a ring.
        event.dl1.tel[1].image_mask = event.dl1.tel[1].image > 3
        for settings, fitted in [(Config(), True), (config(folder / name), False)]:
            cuts = settings.ImageParameterQuery
            if "quality_criteria" not in cuts:
                cuts.quality_criteria = [("any brightness", "True")]
            MuonProcessor(source.subarray, config=settings)(event)
            assert np.isfinite(event.muon.tel[1].efficiency.optical_efficiency) == fitted

    muons = read_table(process(images, folder / "muons.h5", config=folder / name), MUONS)
    assert list(muons["muonefficiency_optical_efficiency"]) == approx([0.2, 0.2], rel=0.2)


def test_only_calibration_events_are_left_out_of_observations(folder):
    allowed = config(folder / "observations.yaml").EventTypeFilter.allowed_types
    assert set(allowed) == {kind.name for kind in EventType if kind.value > 15}


@pytest.mark.parametrize("name", CONFIGS[:2])
def test_an_array_of_ssts_gives_no_warning(folder, capfd, name):
    path = simulation_file(folder, "sst", n_muons=3, impact=1.5, inclination=1)
    option = "--DualMirrorMuonIntensityFitter.geometry_file=geometry.yaml"
    muons = read_table(process(path, folder / "muons.h5", option, config=folder / name), MUONS)
    assert list(muons["muonefficiency_is_valid"]) == [True] * 3
    assert "WARNING" not in capfd.readouterr().err


@pytest.mark.reference_data
def test_an_lst_keeps_ctapipes_result(folder, reference_data):
    path = reference_data / "lst_muons.simtel.zst"
    options = ["--max-events=3", "--SimTelEventSource.focal_length_choice=EQUIVALENT"]
    ours = process(path, folder / "ours.h5", *options, config=folder / "mixed_array.yaml")
    stock = process(path, folder / "stock.h5", *options, "--write-muon-parameters", config=None)
    ours, stock = read_table(ours, MUONS), read_table(stock, MUONS)
    assert np.isfinite(stock["muonefficiency_optical_efficiency"]).any()
    assert ours.colnames == stock.colnames
    for name in stock.colnames:
        np.testing.assert_array_equal(ours[name], stock[name], name)


@pytest.mark.reference_data
def test_single_mirrors_keep_ctapipes_settings(folder, reference_data):
    with EventSource(reference_data / "prod5_lst_mst_shower.simtel.zst") as source:
        subarray = source.subarray
    mixed = config(folder / "mixed_array.yaml")
    for kind, name in [
        (MuonIntensityFitter, "hole_radius_m"),
        (CameraCalibrator, "image_extractor_type"),
    ]:
        ours, stock = (getattr(kind(subarray, config=c), name).tel for c in (mixed, Config()))
        assert [ours[i] for i in subarray.tel] == [stock[i] for i in subarray.tel]
    default_cuts = MuonProcessor(subarray).ring_query.quality_criteria
    assert list(map(tuple, mixed.RingQuery.quality_criteria[1:])) == default_cuts
