"""ctapipe-dualmirror-calibrate, against the simulator's truth and through ctapipe-process."""

import shutil
from dataclasses import replace
from functools import cache

import astropy.units as u
import numpy as np
import pytest
import tables
from astropy.time import Time
from ctapipe.core import run_tool
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import HDF5MonitoringSource, read_table
from direct import direct
from inputs import SIMULATIONS, folder, process, simulation_file
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from ctapipe_dualmirror_muons.errors import ConfigurationError
from ctapipe_dualmirror_muons.response.findings import find_faults
from ctapipe_dualmirror_muons.simulation.run import Simulation, SimulationSettings
from ctapipe_dualmirror_muons.throughput import read_rings, throughput_table, with_reference
from ctapipe_dualmirror_muons.tools import calibrate as calibrate_module
from ctapipe_dualmirror_muons.tools.calibrate import CalibrateTool

pytestmark = pytest.mark.slow

COEFFICIENTS = "/dl1/monitoring/telescope/calibration/camera/coefficients/tel_001"
PIXELS, FACETS = "/dualmirror/pixels/tel_001", "/dualmirror/facets/tel_001"
FIT = "--DualMirrorMuonIntensityFitter"
# Bright rings in the camera's middle, so that a few hundred measure it.
BRIGHT = {"efficiency": 0.6, "inclination": [0, 1.5], "spe_width": 0.2}
WORN = BRIGHT | {
    "n_muons": 900,
    "n_showers": 50,
    "pulses": True,
    "spread": {"facets": 0.06, "modules": 0.05, "pixels": 0.08, "times": 0.7},
    "faults": [
        {"facets": [8], "efficiency": 0.3},
        {"modules": [12], "efficiency": 0.05},
        {"modules": [19], "delay": 6},
        {"pixels": [1200], "offset": 8},
    ],
}


def calibrate(output, *arguments):
    tool = CalibrateTool()
    arguments = [*map(str, arguments), f"--output={output}"]
    assert run_tool(tool, arguments, cwd=output.parent, raises=True) == 0
    return tool.calibration


def monitoring(path):
    return "--monitoring-source=HDF5MonitoringSource", f"--HDF5MonitoringSource.input_files={path}"


def truth(settings):
    return Simulation(SimulationSettings.from_dict(settings)).responses[1]


def throughput(path):
    return throughput_table(read_rings([path]))[0]


@cache
def worn():
    """The rings of a worn telescope, their calibration file, and its content."""
    source, output = simulation_file(folder(), "worn", **WORN), folder() / "worn-calibration.h5"
    rings = direct(source, folder() / "worn-rings.h5", "--keep-rings")
    return rings, output, calibrate(output, rings, f"--report={output.with_suffix('.pdf')}")


@cache
def reference():
    settings = BRIGHT | {"n_muons": 400, "efficiency": 0.7, "pulses": {"waveforms": True}}
    source = simulation_file(folder(), "sound", **settings, seed=3)
    return direct(source, folder() / "sound.h5", f"--config={SIMULATIONS}")


def test_pixels_times_and_facets_are_those_of_the_simulation():
    pixels, facets, true = read_table(worn()[1], PIXELS), read_table(worn()[1], FACETS), truth(WORN)
    ok = pixels["status"] == "ok"
    assert ok.sum() > 500
    for name, missed, precision in [
        ("efficiency", pixels["efficiency"] - true.pixels / true.pixels[ok].mean(), 0.05),
        ("time_offset", pixels["time_offset"] - true.delays, 0.15),
    ]:
        assert missed[ok].std() < precision
        pulls = (missed - missed[ok].mean()) / pixels[f"{name}_err"]
        assert pulls[ok].std() == approx(1, abs=0.2)
    missed = facets["reflectivity"] - true.facets / true.facets.mean()
    assert missed[6:].std() < 0.02
    assert np.sqrt(np.mean((missed / facets["reflectivity_err"]) ** 2)) < 1.6
    assert facets["reflectivity"].mean() == approx(1)


def test_faults_are_named_and_masked_and_unlit_pixels_are_marked():
    _, path, calibration = worn()
    texts = [found.text for found in find_faults(calibration.responses[1])]
    expected = ["Facet 8 ", "Module 12 (pixels 768 to 831) is blind", "Module 19 ", "hot: 1200."]
    assert len(texts) == len(expected), texts
    assert all(part in text for part, text in zip(expected, texts, strict=True))
    assert "dark" in texts[0] and "late" in texts[2]
    assert path.with_suffix(".pdf").stat().st_size > 10_000

    pixels, mask = read_table(path, PIXELS), read_table(path, COEFFICIENTS)["outlier_mask"][0, 0]
    assert_array_equal(mask, ~np.isin(pixels["status"], ["ok", "too few rings"]))
    assert mask[1200] and mask[768:832].mean() > 0.9 and mask.sum() <= 65
    corner = pixels[:64]
    assert set(corner["status"]) == {"too few rings"}
    assert_allclose(corner["efficiency"], 1, atol=0.05)


def test_the_fit_uses_the_facets_and_stays_comparable(tmp_path, capsys):
    rings, path, calibration = worn()
    true = truth(WORN)
    lit = read_table(path, PIXELS)["status"] == "ok"
    expected = WORN["efficiency"] * true.facets.mean() * true.pixels[lit].mean()
    even = throughput(rings)
    uneven = throughput(direct(rings, tmp_path / "uneven.h5", f"{FIT}.calibration_file={path}"))
    assert even["throughput"] < 0.985 * uneven["throughput"]
    assert uneven["throughput"] == approx(expected, rel=0.015)
    assert even["model_id"] != uneven["model_id"] == calibration.throughput["model_id"][0]

    tables = [throughput_table(read_rings([file])) for file in (tmp_path / "uneven.h5", rings)]
    tables[1].meta["simulated"] = False
    assert with_reference(*tables)["ratio"][0] > 1.015
    assert "One side was fitted with calibration_file" in capsys.readouterr().err


def test_a_module_that_dies_between_runs_is_masked_and_not_taken_for_dim(tmp_path):
    settings, module = BRIGHT | {"n_muons": 350}, slice(12 * 64, 13 * 64)
    dead = [{"modules": [12], "efficiency": 0}]
    before = simulation_file(tmp_path, "before", **settings, seed=1)
    after = simulation_file(tmp_path, "after", **settings, seed=2, faults=dead)
    response = calibrate(tmp_path / "both.h5", before, after).responses[1]
    mask = read_table(tmp_path / "both.h5", COEFFICIENTS)["outlier_mask"][0, 0]
    assert mask[module].mean() > 0.85 and mask.sum() <= 66
    assert np.mean(response.status[module] == "unsteady") > 0.6
    assert np.std(response.factor[response.status == "ok"]) < 0.03


def test_the_correction_of_a_dim_module_does_not_get_it_masked_next_time(tmp_path):
    settings, module = BRIGHT | {"n_muons": 400}, slice(12 * 64, 13 * 64)
    dim = {"pulses": {"waveforms": True}, "faults": [{"modules": [12], "efficiency": 0.55}]}
    run, first = simulation_file(tmp_path, "dim", **settings, **dim), tmp_path / "first.h5"
    calibrate(first, run)
    calibrate(tmp_path / "second.h5", run, *monitoring(first))
    row = read_table(tmp_path / "second.h5", COEFFICIENTS)[0]
    assert not row["outlier_mask"].any()
    assert row["factor"][0, module].mean() == approx(1 / 0.55, rel=0.06)


def test_the_loop_closes_on_waveforms(tmp_path):
    spread = {"modules": 0.1, "pixels": 0.12, "times": 0.5}
    settings = BRIGHT | {"n_muons": 500, "pulses": {"waveforms": True}, "spread": spread}
    run, first, second = simulation_file(tmp_path, "run", **settings), "first.h5", "second.h5"
    common = f"--config={SIMULATIONS}", f"--reference={reference()}"
    before = calibrate(tmp_path / first, run, *common)
    pixels, true = read_table(tmp_path / first, PIXELS), truth(settings)
    ok = pixels["status"] == "ok"
    assert np.std((pixels["time_offset"] - true.delays)[ok]) < 0.2
    assert "mirror_degraded_reflection = 0.8" in before.summary()
    brighter = replace(before, throughput=before.throughput.copy())
    brighter.throughput["ratio"] = 1.1
    assert "mirror_degraded_reflection =" not in brighter.summary()
    assert "divided by 1.1" in brighter.summary()

    applied = process(run, tmp_path / "applied.h5", "--write-images", *monitoring(tmp_path / first))
    assert throughput(applied)["throughput"] == approx(
        throughput(reference())["throughput"], rel=0.015
    )
    after = calibrate(tmp_path / second, applied, *common, *monitoring(tmp_path / first))
    left = read_table(tmp_path / second, PIXELS)[ok]
    assert left["efficiency"].std() < 0.02 < 0.12 < pixels["efficiency"][ok].std()
    assert left["time_offset"].std() < 0.05 < 0.4 < pixels["time_offset"][ok].std()
    assert after.telescope_table()["scale"][0] == approx(1, abs=0.015)

    # The second file holds the first one's work too.
    old, new = (read_table(tmp_path / name, COEFFICIENTS)[0] for name in (first, second))
    assert_allclose(new["factor"][0, ok], old["factor"][0, ok], rtol=0.06)
    assert_allclose(new["time_shift"][0, ok], old["time_shift"][0, ok], atol=0.2)
    assert np.std((new["factor"][0] * true.pixels)[ok]) < 0.08


def test_a_sound_telescope_shows_no_pattern_and_repeats_count_once(tmp_path):
    settings = BRIGHT | {"n_muons": 500, "n_telescopes": 2}
    first, second = (simulation_file(tmp_path, f"run{i}", **settings, seed=i) for i in (1, 2))
    calibration = calibrate(tmp_path / "sound.h5", first, second, first, "--jobs=2")
    for tel_id, response in calibration.responses.items():
        assert 380 < calibration.telescope_table()["n_rings"][tel_id - 1] < 450
        assert find_faults(response) == []
        assert response.light.efficiency.pixels.value.std() < 0.01
        assert response.light.reflectivity.value.std() < 0.01
        pixels = read_table(tmp_path / "sound.h5", f"/dualmirror/pixels/tel_{tel_id:03d}")
        assert not pixels["time_offset"].any() and np.isnan(pixels["time_offset_err"]).all()
    assert any("no time is corrected" in doubt for doubt in calibration.doubts())


@pytest.mark.parametrize("n_muons", [0, 8])
def test_too_few_rings_change_nothing_and_say_so(tmp_path, n_muons):
    run, path = simulation_file(tmp_path, "few", n_muons=n_muons, n_showers=3), tmp_path / "few.h5"
    calibration = calibrate(path, run, f"--reference={reference()}", f"--report={tmp_path}/few.pdf")
    assert "do NOT include the throughput" in calibration.doubts()[-1]
    assert set(read_table(path, PIXELS)["status"]) == {"too few rings"}
    row = read_table(path, COEFFICIENTS)[0]
    assert (row["factor"] == 1).all() and not (row["time_shift"].any() or row["outlier_mask"].any())
    assert "mirror_degraded_reflection" not in calibration.summary()


def test_as_observed_data_the_coefficients_hold_at_any_time(tmp_path):
    with tables.open_file(shutil.copy(worn()[1], tmp_path / "observed.h5"), "a") as file:
        assert file.get_node_attr("/dualmirror", "format") == 1
        file.root._v_attrs["CTA PRODUCT DATA CATEGORY"] = "Other"
    subarray = SubarrayDescription.from_hdf(worn()[0])
    source = HDF5MonitoringSource(subarray, input_files=[tmp_path / "observed.h5"])
    for time in Time(60000, format="mjd", scale="tai") + [-60000, 0, 3000] * u.day:
        factor = source.get_camera_monitoring_container(1, time).coefficients.factor
        assert_array_equal(factor, read_table(worn()[1], COEFFICIENTS)["factor"][0])


@pytest.mark.reference_data
def test_two_gains_are_calibrated_and_sim_telarrays_time_shifts_carried_on(
    reference_data, tmp_path
):
    run, path = reference_data / "lst_muons.simtel.zst", tmp_path / "lst.h5"
    options = ["--EventSource.focal_length_choice=EQUIVALENT", f"--config={SIMULATIONS}"]
    options += ["--DualMirrorMuonProcessor.include_single_mirror=True"]
    response = calibrate(path, run, *options, "--min-rings=5").responses[1]
    row = read_table(path, COEFFICIENTS)[0]
    assert row["factor"].shape == row["time_shift"].shape == (2, 1855)

    plain, applied = (
        read_table(
            process(run, tmp_path / f"{name}.h5", "--write-images", "-m=3", *options, *more),
            "/dl1/event/telescope/images/tel_001",
        )
        for name, more in [("plain", ()), ("applied", monitoring(path))]
    )
    assert_allclose(applied["image"], plain["image"] * response.factor, atol=0.11)
    assert_allclose(
        applied["peak_time"], plain["peak_time"] - response.time_offsets.value, atol=0.02
    )


def test_an_interrupted_run_leaves_nothing(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    run = simulation_file(tmp_path, "run", n_muons=5)
    monkeypatch.setattr(calibrate_module, "write_calibration", interrupt)
    code = run_tool(CalibrateTool(), [str(run), "-o", "out/c.h5"], cwd=tmp_path, raises=False)
    assert code != 0
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (f"{FIT}.light_model=vacanti", "exact light model"),
        (f"{FIT}.max_lambda_m=7e-7", "different models"),
        ("missing.h5", "no file missing.h5"),
        ("--report=report.png", "End its name in .pdf"),
    ],
)
def test_bad_settings_fail_before_any_ring_is_read(tmp_path, monkeypatch, option, message):
    monkeypatch.setattr(CalibrateTool, "start", None)
    run = simulation_file(tmp_path, "run", n_muons=5)
    with pytest.raises(ConfigurationError, match=message):
        calibrate(tmp_path / "out.h5", run, option, f"--reference={reference()}")


def test_the_fit_refuses_a_file_that_does_not_suit_it(tmp_path):
    rings, path, _ = worn()
    with tables.open_file(newer := shutil.copy(path, tmp_path / "newer.h5"), "a") as file:
        file.set_node_attr("/dualmirror", "format", 2)
    turned = f"{FIT}.geometry_overrides={{primary.rotation: 30 deg}}"
    for file, options, message in [
        (newer, [], "newer format"),
        (reference(), [], "has no facets"),
        (SIMULATIONS, [], "Cannot read"),
        (path, [turned], "not those of its geometry"),
    ]:
        with pytest.raises(ConfigurationError, match=message):
            direct(rings, tmp_path / "out.h5", f"{FIT}.calibration_file={file}", *options)
