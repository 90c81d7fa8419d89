"""The plugin inside an unmodified ctapipe-process."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tables
import yaml
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import EventSource, TableLoader, read_table
from images import EFFICIENCY, STATUS, VALID, impacts, processor_for
from inputs import folder, minimal_config, process, simulated, simulation_file
from numpy.testing import assert_equal
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError, MuonStatus, __version__, fit_images

pytestmark = pytest.mark.slow

MUONS = "/dl1/event/telescope/muon/tel_001"
IMAGES = "/dl1/event/telescope/images/tel_001"
RINGS = {"n_muons": 8, "n_showers": 2, "efficiency": 0.4, "impact": [1, 1.8], "inclination": [0, 2]}


def image_file(name="images", **settings):
    return simulated(name, "--write-images", config=None, **RINGS | settings)


def fitted(source, where, *options, name="muons.h5"):
    return process(source, where / name, *options, config=minimal_config())


def columns(path, name=MUONS):
    return dict(read_table(path, name).columns)


@pytest.fixture(scope="module")
def output():
    return fitted(image_file(), folder(), "--write-images", name="fitted_images.h5")


def run_python(where, code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, cwd=where, capture_output=True, text=True)


def test_the_minimal_config_gives_a_row_for_each_event(output):
    muons = read_table(output, MUONS)
    assert list(muons["event_id"]) == list(range(1, 11))
    assert muons[VALID].sum() == 8
    assert muons[EFFICIENCY][muons[VALID]].mean() == approx(0.4, rel=0.05)
    record = json.loads(muons.meta["DUALMIRROR_MODEL"])
    assert (record["version"], record["light_model"]) == (__version__, "exact")
    assert record["geometry"]["baffle"] == {"radius": 1.07, "bottom": 2.82, "top": 3.12}
    assert set(muons["muonefficiency_model_id"]) == {record["model_id"]}


def test_ctapipe_reads_it_back_and_the_batch_call_agrees(output):
    with TableLoader(output, dl1_images=True, dl1_muons=True) as loader:
        events = loader.read_telescope_events()
        batch = fit_images(processor_for(loader.subarray), events["tel_id"], events["image"])
    for name in batch.colnames:
        assert_equal(batch[name].data, events[name].data, name)
    with EventSource(output) as source:
        found = [event.muon.tel[1].efficiency.optical_efficiency for event in source]
    assert_equal(found, list(batch[EFFICIENCY]))


def test_ctapipe_merges_and_reads_it_without_the_plugin(output, tmp_path):
    other = fitted(image_file("other_images", seed=2), tmp_path, "--write-images")
    code = """
import importlib.metadata as metadata, sys
found = metadata.distributions
metadata.distributions = lambda **k: [d for d in found(**k) if "dualmirror" not in d.name]
sys.modules["ctapipe_dualmirror_muons"] = None
from ctapipe.core import run_tool
from ctapipe.io import EventSource, TableLoader
from ctapipe.tools.merge import MergeTool
run_tool(MergeTool(), [*sys.argv[1:], "--output=merged.h5"], cwd=".", raises=True)
with EventSource("merged.h5") as source:
    print(sum(event.muon.tel[1].efficiency.is_valid for event in source))
with TableLoader("merged.h5", dl1_muons=True) as loader:
    print(len(loader.read_telescope_events()["muonefficiency_optical_efficiency_err"]))
"""
    result = run_python(tmp_path, code, output, other)
    assert result.stdout.split() == ["16", "20"], result.stderr


def test_an_unused_plugin_loads_no_fit(tmp_path):
    code = "import sys, ctapipe.tools.process; print(*sys.modules)"
    loaded = run_python(tmp_path, code).stdout.split()
    assert "ctapipe_dualmirror_muons.components.reconstructor" in loaded
    assert not {"ctapipe_dualmirror_muons.fit", "ctapipe_dualmirror_muons.optics"} & set(loaded)


@pytest.mark.parametrize(
    "options",
    [
        ["--camera-frame"],
        ["--TailcutsImageCleaner.picture_threshold_pe=500"],
        ["--recompute-dl2", "--no-write-showers"],
    ],
    ids=lambda options: options[0],
)
def test_the_shower_analysis_changes_no_result(output, tmp_path, options):
    source = simulation_file(tmp_path, "run", **RINGS)
    assert_equal(columns(fitted(source, tmp_path, *options)), columns(output))


def test_it_runs_beside_hillas(output, tmp_path):
    names = ["HillasReconstructor", "DualMirrorMuonReconstructor"]
    both = fitted(image_file(), tmp_path, *(f"--reconstructor={name}" for name in names))
    assert_equal(columns(both), columns(output))
    assert len(read_table(both, "/dl2/event/subarray/geometry/HillasReconstructor")) == 10


def test_earlier_muon_results_are_replaced(output, tmp_path):
    stock = process(
        image_file(),
        tmp_path / "stock.h5",
        "--write-images",
        "--write-muon-parameters",
        config=None,
    )
    for name, source in [("after_stock.h5", stock), ("again.h5", output)]:
        assert_equal(columns(fitted(source, tmp_path, name=name)), columns(output))


def test_bad_images_lose_no_row(output, tmp_path):
    source = shutil.copy(image_file(), tmp_path)
    values = [0, 7, -7, np.nan, np.inf, -np.inf]
    with tables.open_file(source, "a") as file:
        for row, value in enumerate(values):
            file.get_node(IMAGES).cols.image[row] = np.full(2048, value)
        file.remove_node("/simulation", recursive=True)
        file.remove_node("/configuration/simulation", recursive=True)
    muons = read_table(fitted(source, tmp_path), MUONS)
    assert set(muons[STATUS][:6]) <= {MuonStatus.NO_LIGHT, MuonStatus.NO_RING}
    assert_equal(muons[EFFICIENCY].data[6:], columns(output)[EFFICIENCY].data[6:])


def test_ctapipes_result_for_an_sct_never_survives(tmp_path):
    bright = {"telescope": "SCT", "n_muons": 2, "n_showers": 1, "efficiency": 1, "impact": 3.5}
    source = shutil.copy(image_file("sct", **bright), tmp_path)
    with tables.open_file(source, "a") as file:
        file.root.configuration.instrument.telescope.optics.cols.n_mirrors[0] = 1
    stock = process(source, tmp_path / "stock.h5", "--write-muon-parameters", config=None)
    assert np.isfinite(columns(stock)[EFFICIENCY]).any()
    muons = read_table(fitted(source, tmp_path), MUONS)
    assert list(muons[EFFICIENCY][muons[VALID]]) == approx([1, 1], rel=0.06)
    refused = fitted(source, tmp_path, "--DualMirrorMuonProcessor.max_radius_deg=0.8", name="r.h5")
    assert np.isnan(columns(refused)[EFFICIENCY]).all()


def test_ctapipes_skip_warning_is_dropped_for_that_run_only(tmp_path):
    options = ["--log-file-level=WARN", "--write-muon-parameters"]
    fitted(image_file(), tmp_path, "--log-file=ours.log", *options)
    process(image_file(), tmp_path / "stock.h5", "--log-file=stock.log", *options, config=None)
    assert "Skipping non-single mirror" not in (tmp_path / "ours.log").read_text()
    assert "Skipping non-single mirror" in (tmp_path / "stock.log").read_text()


def test_settings_by_telescope_id_reach_the_fit(tmp_path):
    settings = {
        "DualMirrorMuonIntensityFitter": {
            "light_model": [["type", "*", "exact"], ["id", 2, "vacanti"]],
            "geometry_overrides": [["id", 2, {"baffle": {"radius": "110 cm"}}]],
        },
        "DualMirrorMuonProcessor": {"broken_pixels": [["id", 1, list(range(2048))]]},
    }
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(settings))
    path = fitted(image_file("pair", n_telescopes=2), tmp_path, "--config=mine.yaml")
    first, second = read_table(path, MUONS), read_table(path, MUONS.replace("001", "002"))
    assert not first[VALID].any() and second[VALID].any()
    record = json.loads(second.meta["DUALMIRROR_MODEL"])
    assert (record["light_model"], record["geometry"]["baffle"]["radius"]) == ("vacanti", 1.1)


def test_a_geometry_at_the_limits_fits_in_the_file(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    outline = 0.17 * np.column_stack([np.cos(angles), np.sin(angles)])
    centres = np.random.default_rng(1).uniform(0, 0.001, (100, 2))
    centres += np.mgrid[-4.5:5, -4.5:5].reshape(2, -1).T * 0.35
    facets = [{"corners": (0.9 * (centre + outline)).tolist()} for centre in centres]
    (tmp_path / "g.yaml").write_text(yaml.safe_dump({"base": "SST", "primary.facets": facets}))
    path = fitted(image_file(), tmp_path, "--DualMirrorMuonIntensityFitter.geometry_file=g.yaml")
    record = json.loads(read_table(path, MUONS).meta["DUALMIRROR_MODEL"])
    assert len(record["geometry"]["primary"]["facets"]) == 100


def test_a_run_without_events(tmp_path):
    path = fitted(simulation_file(tmp_path, "none", n_muons=0), tmp_path)
    assert list(SubarrayDescription.from_hdf(path).tel) == [1]
    with tables.open_file(path) as file:
        assert MUONS not in file


@pytest.mark.parametrize(
    "options, message",
    [
        (["--no-write-showers"], "DataWriter.write_dl2 is off"),
        (["--no-write-muon-parameters"], "DataWriter.write_muon_parameters is off"),
        (["--DataWriter.write_dl2=False"], "DataWriter.write_dl2 is off"),
        (["--DualMirrorMuonIntensityFitter.geometry_preset=astry"], "Did you mean 'ASTRI'"),
        (["--DualMirrorMuonProcesor.pedestal=1"], "Did you mean 'DualMirrorMuonProcessor'"),
        (["--DualMirrorMuonFitter.spe_width=1"], "Choose from: DualMirrorMuonIntensityFitter"),
        (["--ShowerProcessor.DualMirrorMuonProcessor.pedestal=1"], "inside 'ShowerProcessor'"),
        (["--DualMirrorMuonProcessor.RingQuery.quality_criteria=[]"], "section 'RingQuery'"),
        (["--DualMirrorMuonProcessor.broken_pixels=[10,2048]"], r"lists \[2048\]"),
        (["--DualMirrorMuonProcessor.broken_pixels=10,2048"], r"lists \[2048\]"),
        (["--DualMirrorMuonIntensityFitter.geometry_overrides={baffle.radius: 9 m}"], "whole"),
        (["--DualMirrorMuonIntensityFitter.geometry_preset=[id, 1, astry]"], "Did you mean"),
    ],
)
def test_a_bad_config_is_refused_before_any_output(tmp_path, options, message):
    with pytest.raises(ConfigurationError, match=message):
        fitted(image_file(), tmp_path, *options)
    assert not (tmp_path / "muons.h5").exists()


def test_the_output_never_replaces_the_input(tmp_path):
    source = shutil.copy(image_file(), tmp_path / "muons.h5")
    with pytest.raises(ConfigurationError, match="also an input"):
        fitted(source, tmp_path, "--overwrite")
    assert source.read_bytes() == image_file().read_bytes()


def test_the_output_never_replaces_a_geometry(tmp_path):
    (tmp_path / "g.yaml").write_text("base: SST")
    option = "--DualMirrorMuonIntensityFitter.geometry_file=g.yaml"
    with pytest.raises(ConfigurationError, match="also an input"):
        fitted(image_file(), tmp_path, option, "--overwrite", name="g.yaml")
    assert (tmp_path / "g.yaml").read_text() == "base: SST"


@pytest.mark.parametrize("preset, n_warnings", [("SST", 1), ("SST_paper", 0)])
def test_fitting_another_geometry_than_the_simulated_one_is_named(tmp_path, preset, n_warnings):
    source = simulation_file(tmp_path, "run", telescope="SST_paper", n_muons=2, n_telescopes=2)
    option = f"--DualMirrorMuonIntensityFitter.geometry_preset={preset}"
    fitted(source, tmp_path, option, "--log-file=log")
    assert (tmp_path / "log").read_text().count("simulated geometry") == n_warnings


@pytest.mark.reference_data
def test_a_run_without_gain_selection_is_refused(reference_data, tmp_path):
    source = reference_data / "gct_checs_muons.simtel.zst"
    with pytest.raises(ConfigurationError, match="select_gain"):
        fitted(source, tmp_path, "--SimTelEventSource.select_gain=False")


def test_an_input_without_images_is_refused_without_a_traceback(tmp_path):
    source = process(image_file(), tmp_path / "parameters.h5", config=None)
    code = "from ctapipe.tools.process import main; main()"
    result = run_python(tmp_path, code, "-i", source, "-o", "muons.h5", "-c", minimal_config())
    assert result.returncode == 2
    assert "no images" in result.stderr and "--write-images" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.reference_data
def test_real_arrays_without_events_or_without_two_mirrors(reference_data, tmp_path):
    nominal = "--SimTelEventSource.focal_length_choice=EQUIVALENT"
    empty = fitted(reference_data / "prod3_194_telescopes_no_events.simtel.gz", tmp_path, nominal)
    with tables.open_file(empty) as file:
        assert "/dl1/event/telescope/muon" not in file

    source = reference_data / "prod5_lst_mst_shower.simtel.zst"
    ours = fitted(source, tmp_path, "--log-file=log", name="ours.h5")
    assert (tmp_path / "log").read_text().count("no dual-mirror telescope") == 1
    with TableLoader(ours, dl1_muons=True) as loader:
        muons = loader.read_telescope_events()
    assert VALID in muons.colnames and STATUS not in muons.colnames


@pytest.mark.reference_data
def test_either_focal_length_gives_the_same_muon(reference_data, tmp_path):
    source = reference_data / "gct_checs_muons.simtel.zst"
    effective, nominal = (
        columns(
            fitted(
                source,
                tmp_path,
                "--max-events=4",
                f"--SimTelEventSource.focal_length_choice={c}",
                name=f"{c}.h5",
            )
        )
        for c in ("EFFECTIVE", "EQUIVALENT")
    )
    assert impacts(nominal) == approx(impacts(effective), abs=1e-3)
    assert nominal[EFFICIENCY].data == approx(effective[EFFICIENCY].data, rel=1e-4)
    ratio = nominal["muonring_radius"].data / effective["muonring_radius"].data
    assert ratio == approx(2.30913 / 2.283, rel=1e-4)
