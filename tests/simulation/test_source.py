"""The simulator inside ctapipe's tools, and the truth read back from their files."""

import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
import yaml
from astropy.coordinates import AltAz, SkyCoord
from astropy.table import Table
from astropy.time import Time
from ctapipe.coordinates import TelescopeFrame, shower_impact_distance
from ctapipe.core import run_tool
from ctapipe.io import EventSource, TableLoader
from ctapipe.tools.merge import MergeTool
from ctapipe.tools.process import ProcessorTool

from ctapipe_dualmirror_muons.errors import ConfigurationError
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate
from ctapipe_dualmirror_muons.simulation.source import MuonSimulationSource
from ctapipe_dualmirror_muons.simulation.truth import true_efficiency, true_muons

SETTINGS = {"n_muons": 9, "n_showers": 2, "n_telescopes": 2, "dead_pixel_fraction": 0.05}
TRACK = ["center_fov_lon", "center_fov_lat", "impact_x", "impact_y"]


def write(path, **settings):
    path.write_text(yaml.safe_dump(SETTINGS | settings))
    return path


def process(source, output, *options):
    run_tool(ProcessorTool(), ["-i", str(source), "-o", str(output), *options], cwd=output.parent)
    return output


@pytest.fixture(scope="module")
def settings_file(tmp_path_factory):
    return write(tmp_path_factory.mktemp("muonsim") / "Run.MuonSim.YML")


@pytest.fixture(scope="module")
def output(settings_file):
    path = settings_file.with_name("first.h5")
    return process(settings_file, path, "--write-images", "--write-showers")


def test_importing_the_source_loads_no_simulator():
    code = "import sys, ctapipe_dualmirror_muons.simulation.source; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    ours = {name.split(".")[-1] for name in modules if name.startswith("ctapipe_dualmirror_muons.")}
    assert ours == {"version", "errors", "simulation", "source"}
    assert "pydantic" not in modules


def test_other_yaml_files_are_left_alone():
    assert not MuonSimulationSource.is_compatible("config.yaml")


def test_events_are_those_of_the_array_interface(settings_file):
    _, images, truth = simulate(SimulationSettings.from_dict(SETTINGS))
    with EventSource(settings_file) as source:
        events = list(source)
        assert len(source) == len(events) == len(list(source)) == 11
    for event, image, row in zip(events, images, truth, strict=True):
        tel_id = row["tel_id"]
        assert list(event.trigger.tels_with_trigger) == list(event.dl1.tel) == [tel_id]
        assert np.array_equal(event.dl1.tel[tel_id].image, np.nan_to_num(image))
        flagged = event.monitoring.tel[tel_id].camera.coefficients.outlier_mask
        assert np.array_equal(flagged, np.isnan(image)[None])
        assert event.simulation.tel[tel_id].true_image_sum == row["true_pe"]
    seconds = (Time([event.trigger.time for event in events]) - Time("2025-01-01")).sec
    assert seconds == pytest.approx(1800 * (np.arange(11) + 0.5) / 11)


def test_the_true_track_agrees_with_ctapipes_frames(settings_file):
    *_, truth = simulate(SimulationSettings.from_dict(SETTINGS))
    source = EventSource(settings_file)
    for event, row in zip(source, truth, strict=True):
        if not row["is_muon"]:
            continue
        tel_id, shower = row["tel_id"], event.simulation.shower
        pointing = event.monitoring.tel[tel_id].pointing
        axis = SkyCoord(alt=pointing.altitude, az=pointing.azimuth, frame=AltAz())
        centre = SkyCoord(alt=shower.alt, az=shower.az, frame=AltAz()).transform_to(
            TelescopeFrame(telescope_pointing=axis)
        )
        assert centre.fov_lon.deg == pytest.approx(row["center_fov_lon"])
        assert centre.fov_lat.deg == pytest.approx(row["center_fov_lat"])
        distance = shower_impact_distance(shower, source.subarray)[tel_id - 1]
        assert u.isclose(event.simulation.tel[tel_id].impact.distance, distance)


def test_max_events_and_allowed_tels_select_the_same_events(settings_file):
    everything = {event.index.event_id: event for event in EventSource(settings_file)}
    assert len(EventSource(settings_file, allowed_tels={2})) == 5
    source = EventSource(settings_file, allowed_tels={2, 7}, max_events=3)
    events = list(source)
    assert len(source) == 3 and list(source.subarray.tel_ids) == [2]
    assert [event.index.event_id for event in events] == [2, 4, 6]
    assert np.array_equal(events[2].dl1.tel[2].image, everything[6].dl1.tel[2].image)
    with pytest.raises(ConfigurationError, match="Use ids from 1 to 2"):
        EventSource(settings_file, allowed_tels={7})


def test_the_truth_is_read_back(output):
    *_, truth = simulate(SimulationSettings.from_dict(SETTINGS))
    truth, muons = truth[truth["is_muon"]], true_muons(output)
    for key in ["event_id", "tel_id", *TRACK]:
        assert muons[key].data == pytest.approx(truth[key].data)
        assert muons[key].unit == truth[key].unit
    assert true_efficiency(output) == pytest.approx(0.2)
    assert true_efficiency(output, tel_id=3) is None


def test_the_efficiency_survives_processing_again(output, tmp_path):
    assert true_efficiency(process(output, tmp_path / "again.h5")) == pytest.approx(0.2)


def test_runs_merge_and_reopen(output, tmp_path):
    settings = write(
        tmp_path / "b.muonsim.yaml", seed=2, efficiency_steps=[{"tel_id": 2, "factor": 0.5}]
    )
    second = process(settings, tmp_path / "second.h5", "--write-images", "--write-showers")
    merged = tmp_path / "merged.h5"
    run_tool(MergeTool(), [str(output), str(second), "-o", str(merged)], cwd=tmp_path)
    with EventSource(merged) as source:
        assert [event.index.obs_id for event in source] == [1] * 11 + [2] * 11
    with TableLoader(merged) as loader:
        events = loader.read_telescope_events(dl1_images=True, true_images=True)
    assert np.array_equal(events["true_image"].sum(axis=1), events["true_image_sum"])
    assert len(events) == 22 and len(true_muons(merged)) == 18
    assert true_efficiency(merged, tel_id=1) == pytest.approx(0.2)
    assert true_efficiency(merged, tel_id=2) == pytest.approx(0.15)
    # The first run's settings must not be taken for those of both.
    assert true_efficiency(process(merged, tmp_path / "again.h5")) is None


@pytest.mark.parametrize(("n_muons", "telescope"), [(0, "SST"), (3, "LST")])
def test_processing_without_images(tmp_path, n_muons, telescope):
    settings = write(tmp_path / "a.muonsim.yaml", n_muons=n_muons, n_showers=0, telescope=telescope)
    assert len(true_muons(process(settings, tmp_path / "a.h5"))) == n_muons


@pytest.mark.reference_data
def test_the_truth_of_a_ray_traced_sample(reference_data):
    path = reference_data / "sst_muons.dl1.h5"
    muons, truth = true_muons(path), Table.read(reference_data / "sst_muons.truth.ecsv")
    for key in ["event_id", *TRACK]:
        assert muons[key].data == pytest.approx(truth[key].data, abs=1e-4)
    assert true_efficiency(path) is None


@pytest.mark.reference_data
def test_the_truth_of_a_sim_telarray_file(reference_data, tmp_path):
    path = process(reference_data / "gct_checs_muons.simtel.zst", tmp_path / "gct.h5")
    with TableLoader(path) as loader:
        distance = loader.read_telescope_events()["true_impact_distance"].data
    muons = true_muons(path)
    assert np.hypot(muons["impact_x"], muons["impact_y"]).data == pytest.approx(distance, rel=0.005)
