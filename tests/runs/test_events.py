"""Whatever in a config changes the image acts in ctapipe-process and in the display alike."""

import shutil

import numpy as np
import pytest
import tables
import yaml
from astropy.table import Table
from astropy.time import Time
from ctapipe.coordinates import EngineeringCameraFrame
from ctapipe.core import run_tool
from ctapipe.instrument import CameraDescription, SubarrayDescription, TelescopeDescription
from ctapipe.io import EventSource, read_table, write_table
from inputs import SIMULATIONS, process, simulated, simulation_file
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError, DualMirrorMuonProcessor
from ctapipe_dualmirror_muons.tools.display import DisplayTool
from ctapipe_dualmirror_muons.visualization.event import plot_event

pytestmark = pytest.mark.slow

MUONS = "/dl1/event/telescope/muon/tel_001"
COEFFICIENTS = "/dl1/monitoring/telescope/calibration/camera/coefficients/tel_001"
RINGS = {"n_muons": 4, "impact": 1.5, "inclination": 2}


def display(where, *arguments):
    arguments = [*map(str, arguments), "--dpi=20", "--overwrite"]
    assert run_tool(tool := DisplayTool(), arguments, cwd=where, raises=True) == 0
    return tool


def config(where, content):
    (path := where / "more.yaml").write_text(yaml.safe_dump(content))
    return f"--config={path}"


def last_efficiency(where, source, *options):
    """That of the table, which the display must show."""
    muons = read_table(process(source, where / "m.h5", *options, "--overwrite"), MUONS)
    row = muons[muons["muonefficiency_is_valid"]][-1]
    tool = display(where, source, *options, f"--config={SIMULATIONS}", f"--event={row['event_id']}")
    shown = tool.processor.fit_and_predict(tool.event, 1)[0].efficiency.optical_efficiency
    assert shown == approx(row["muonefficiency_optical_efficiency"], rel=1e-6)
    return shown


def test_an_image_modifier_below_the_process_tool(tmp_path):
    source = simulation_file(tmp_path, "run", **RINGS)
    noise = {"noise_level_dim_pixels": 0.5, "noise_level_bright_pixels": 0.5}
    nested = {"ImageProcessor": {"apply_image_modifier": True, "ImageModifier": noise}}
    modified = last_efficiency(tmp_path, source, config(tmp_path, {"ProcessorTool": nested}))
    assert modified != approx(last_efficiency(tmp_path, source), rel=1e-4)


@pytest.mark.reference_data
def test_monitoring_and_the_recomputation_of_images(tmp_path, reference_data):
    options = ["--max-events=2", "--write-images", "--DataWriter.write_r1_waveforms=True"]
    source = process(reference_data / "gct_checs_muons.simtel.zst", tmp_path / "r1.h5", *options)
    monitoring, zeros = shutil.copy(source, tmp_path / "mon.h5"), np.zeros((1, 1, 2048), "f4")
    columns = {"factor": zeros + 1.3, "pedestal_offset": zeros, "time_shift": zeros}
    columns |= {"outlier_mask": zeros > 0, "is_valid": [True]}
    write_table(Table({"time": Time([50000], format="mjd")} | columns), monitoring, COEFFICIENTS)
    with tables.open_file(monitoring, "a") as file:
        # ctapipe 0.28 cannot read the coefficients of a file that it takes for a simulation.
        file.remove_node("/simulation", recursive=True)
        file.remove_node("/configuration/simulation", recursive=True)
        file.root._v_attrs["CTA PRODUCT DATA CATEGORY"] = "Other"
    settings = {
        "force_recompute_dl1": True,
        "monitoring_source_list": ["HDF5MonitoringSource"],
        "HDF5MonitoringSource": {"input_files": [str(monitoring)]},
    }
    scaled = last_efficiency(tmp_path, source, config(tmp_path, {"ProcessorTool": settings}))
    assert scaled / last_efficiency(tmp_path, source) == approx(1.3, rel=0.03)


@pytest.mark.parametrize(
    "content, message",
    [
        ({"EventTypeFilter": {"allowed_types": ["FLATFIELD"]}}, "EventTypeFilter .*drops it"),
        ({"ProcessorTool": {"SoftwareTrigger": {"min_telescopes": 2}}}, "SoftwareTrigger drops"),
        ({"ProcessorTool": {"monitoring_sources": []}}, "Did you mean 'monitoring_source_list'"),
    ],
)
def test_filters_apply_and_a_misspelt_setting_is_named(tmp_path, content, message):
    source = simulation_file(tmp_path, "run", **RINGS)
    with pytest.raises(ConfigurationError, match=message):
        display(tmp_path, source, config(tmp_path, content), "--event=1")


def test_the_command_line_wins_over_a_nested_input(tmp_path):
    source = simulation_file(tmp_path, "run", **RINGS)
    nested = config(tmp_path, {"ProcessorTool": {"EventSource": {"input_url": "absent.h5"}}})
    assert display(tmp_path, nested, "-i", source).source.input_url == source


def test_a_newer_file_needs_a_newer_ctapipe(tmp_path):
    source = shutil.copy(simulated("rings", "--write-images", **RINGS), tmp_path)
    with tables.open_file(source, "a") as file:
        file.root._v_attrs["CTA PRODUCT DATA MODEL VERSION"] = "v99.0.0"
    with pytest.raises(ConfigurationError, match="needs a newer ctapipe"):
        display(tmp_path, source)


def test_a_cuts_name_stays_text(tmp_path, capsys):
    name = r"$\rho \le 0.1$ m"
    cuts = {"DualMirrorMuonQuery": {"quality_criteria": [[name, "muonefficiency_impact <= 0.1"]]}}
    source = simulation_file(tmp_path, "run", **RINGS)
    display(tmp_path, source, config(tmp_path, cuts), "--event=1")
    assert f"failed cuts ({name})" in capsys.readouterr().out


@pytest.mark.reference_data
def test_a_file_without_an_effective_focal_length(tmp_path, reference_data):
    single = "--DualMirrorMuonProcessor.include_single_mirror=True"
    display(tmp_path, reference_data / "lst_muons.simtel.zst", single)
    assert (tmp_path / "ring.png").exists()


def test_the_picture_is_the_same_in_the_engineering_frame(tmp_path):
    with EventSource(simulation_file(tmp_path, "run", **RINGS)) as source:
        event, plain = next(iter(source)), source.subarray
    tel, pixels = plain.tel[1], plain.tel[1].camera.geometry
    frame = EngineeringCameraFrame(focal_length=pixels.frame.focal_length, n_mirrors=2)
    camera = CameraDescription(tel.camera.name, pixels.transform_to(frame), tel.camera.readout)
    telescopes = {1: TelescopeDescription(tel.name, tel.optics, camera)}
    turned = SubarrayDescription("turned", plain.positions, telescopes, plain.reference_location)

    def drawn(subarray):
        figure = plot_event(DualMirrorMuonProcessor(subarray), event, 1)
        ax = next(ax for ax in figure.axes if ax.get_title() == "Image − model")
        places = [path.vertices[:4].mean(axis=0) for path in ax.collections[0].get_paths()]
        return np.vstack([ax.patches[-1].center, *places])

    np.testing.assert_allclose(drawn(turned), drawn(plain), atol=1e-3)
