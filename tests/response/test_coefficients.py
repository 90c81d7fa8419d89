"""A calibration file replaces all earlier coefficients, so it must carry them on."""

import copy
import shutil
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import astropy.units as u
import numpy as np
import pytest
import tables
from astropy.table import Table
from astropy.time import Time
from ctapipe.calib import CameraCalibrator
from ctapipe.containers import (
    ArrayEventContainer,
    EventType,
    ObservationBlockContainer,
    PixelStatus,
    R1CameraContainer,
    SchedulingBlockContainer,
)
from ctapipe.core import Provenance, run_tool
from ctapipe.instrument import CameraReadout, SubarrayDescription
from ctapipe.io import DataWriter, EventSource, HDF5MonitoringSource, read_table, write_table
from ctapipe.io.hdf5merger import HDF5Merger
from ctapipe.tools.merge import MergeTool
from direct import direct
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from images import sample
from inputs import merge, process, simulation_file
from numpy.testing import assert_allclose, assert_array_equal

from ctapipe_dualmirror_muons.errors import ConfigurationError
from ctapipe_dualmirror_muons.io import coefficients
from ctapipe_dualmirror_muons.io.monitoring_file import Header, monitoring_file
from ctapipe_dualmirror_muons.tools.calibrate import CalibrateTool

pytestmark = pytest.mark.slow

COEFFICIENTS = "/dl1/monitoring/telescope/calibration/camera/coefficients/tel_{:03d}"
N_PIXELS, N_SAMPLES, START = {1: 2048, 2: 1855}, 20, Time("2025-01-01T02:00:00", scale="tai")
STORED = np.uint8(PixelStatus.HIGH_GAIN_STORED | PixelStatus.DVR_STATUS)


@cache
def array():
    """An SST, which is fitted, and an LST with two gains, which is not."""
    sst, lst = (sample(telescope=name, n_muons=1)[0] for name in ("SST", "LST"))
    tels = {1: copy.deepcopy(sst.tel[1]), 2: copy.deepcopy(lst.tel[1])}
    pulse = np.exp(-0.5 * np.linspace(-4, 4, 17) ** 2)
    for n, camera in ((n, tel.camera) for n, tel in tels.items()):
        shapes = np.tile(pulse, (n, 1))
        camera.readout = CameraReadout(
            camera.name, 1 * u.GHz, shapes, 1 * u.ns, n, N_PIXELS[n], N_SAMPLES
        )
    positions = {1: [0, 0, 0] * u.m, 2: [50, 0, 0] * u.m}
    return SubarrayDescription("mixed", positions, tels, sst.reference_location)


def header(night):
    block = ObservationBlockContainer(obs_id=np.uint64(night), sb_id=np.uint64(night))
    return Header(
        array(), False, {night: block}, {night: SchedulingBlockContainer(sb_id=block.sb_id)}
    )


def waveform_file(path, night, rng, n_changes=0):
    """Noise in six events, a second apart. Some pixels are always off, and others for a time."""
    own = header(night)
    source = SimpleNamespace(**own._asdict(), is_simulation=False, obs_ids=[night], input_url=path)
    always = {tel_id: rng.random(n) < 0.03 for tel_id, n in N_PIXELS.items()}
    off, changes = always, rng.choice(6, n_changes, replace=False)
    Provenance().start_activity("waveforms")
    with DataWriter(
        source, output_path=path, write_r1_waveforms=True, write_dl1_parameters=False
    ) as write:
        for k in range(6):
            event, time = ArrayEventContainer(), START + night * u.day + k * u.s
            event.index.obs_id, event.index.event_id = night, k + 1
            event.trigger.time, event.trigger.event_type = time, EventType.SUBARRAY
            event.trigger.tels_with_trigger = np.array([1, 2])
            if k in changes:
                off = {i: mask | (rng.random(len(mask)) < 0.01) for i, mask in always.items()}
            for tel_id, n in N_PIXELS.items():
                event.trigger.tel[tel_id].time = time
                event.r1.tel[tel_id] = R1CameraContainer(
                    waveform=rng.normal(0, 0.3, (1, n, N_SAMPLES)).astype("f4"),
                    selected_gain_channel=np.zeros(n, np.int8),
                    pixel_status=np.where(off[tel_id], np.uint8(0), STORED),
                    event_time=time,
                    event_type=EventType.SUBARRAY,
                )
            write(event)
    Provenance().finish_activity()
    return path


def random_table(rng, tel_id, times):
    """As CalibPipe writes it, with NaN for the outliers."""
    shape = (len(times), tel_id, N_PIXELS[tel_id])
    table = Table({"time": times, "outlier_mask": rng.random(shape) < 0.02})
    table["is_valid"] = rng.random(len(times)) < 0.8
    for name, mean, std in [("factor", 1, 0.1), ("pedestal_offset", 0, 0.1), ("time_shift", 0, 1)]:
        table[name] = np.where(table["outlier_mask"], np.nan, rng.normal(mean, std, shape))
    return table


def monitoring(path, night, rng, seconds=(-60, 2.5)):
    with monitoring_file(path, header(night), "Coefficients") as file:
        for tel_id in N_PIXELS:
            table = random_table(rng, tel_id, START + night * u.day + list(seconds) * u.s)
            write_table(table, file, COEFFICIENTS.format(tel_id))
    return path


def options(*files):
    names = [f"--HDF5MonitoringSource.input_files={path}" for path in files]
    return ["--monitoring-source=HDF5MonitoringSource", *names] if files else []


def calibrate(output, *arguments):
    arguments = [*map(str, arguments), f"--output={output}", "--jobs=1", "--quiet"]
    assert run_tool(CalibrateTool(), arguments, cwd=output.parent, raises=True) == 0
    return output


def images(path, *files, **settings):
    """ctapipe's images and peak times, with these monitoring files."""
    with EventSource(path) as source:
        calibrator, found = CameraCalibrator(source.subarray, **settings), []
        sources = [HDF5MonitoringSource(source.subarray, input_files=[file]) for file in files]
        for event in source:
            for tel_id, r1 in event.r1.tel.items():
                # ctapipe 0.28 leaves this to the monitoring.
                if (own := event.monitoring.tel[tel_id].camera.coefficients).outlier_mask is None:
                    own.outlier_mask = r1.pixel_status[None] == 0
            for one in sources:
                one.fill_monitoring_container(event)
            calibrator(event)
            found += [
                values for dl1 in event.dl1.tel.values() for values in (dl1.image, dl1.peak_time)
            ]
    return np.concatenate(found)


@settings(max_examples=5, phases=[Phase.explicit, Phase.generate])
@example(seed=1, nights=[2, 1], n_changes=0, is_monitored=True, route="rings")
@example(seed=2, nights=[1], n_changes=2, is_monitored=False, route="events")
@given(
    seed=st.integers(0, 100),
    nights=st.sampled_from([[1], [1, 2], [2, 1]]),
    n_changes=st.integers(0, 3),
    is_monitored=st.booleans(),
    route=st.sampled_from(["tables", "events", "rings"]),
)
def test_a_calibration_that_measured_nothing_changes_no_image(
    seed, nights, n_changes, is_monitored, route
):
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as name:
        where = Path(name)
        runs = [waveform_file(where / f"run{n}.h5", n, rng, n_changes) for n in nights]
        files = [monitoring(where / "m.h5", 1, rng, (-60, 2.5, 86403.5))] if is_monitored else []
        inputs = [*runs, *options(*files), "--DualMirrorMuonProcessor.broken_pixels=[5]"]
        if route == "events":
            inputs.append("--SoftwareTrigger.min_telescopes=2")
        if route == "rings":
            keep = "--keep-rings", *options(*files)
            inputs = [direct(run, where / f"rings-{run.name}", *keep) for run in runs]
        calibration = calibrate(where / "calibration.h5", *inputs)
        for run in runs:
            assert_allclose(images(run, calibration), images(run, *files), rtol=1e-4, atol=1e-3)


def test_pixels_that_were_off_for_a_time_are_not_masked_in_other_runs(tmp_path, monkeypatch):
    run = waveform_file(tmp_path / "run.h5", 1, np.random.default_rng(1), n_changes=6)
    status = read_table(run, "/r1/event/telescope/tel_002")["pixel_status"]
    always = (status == 0).all(axis=0)
    masks = read_table(calibrate(tmp_path / "c.h5", run), COEFFICIENTS.format(2))["outlier_mask"]
    assert_array_equal(masks[:, 0], [always, *(status == 0), always])
    assert_array_equal(masks[:, 1], masks[:, 0])

    monkeypatch.setattr(coefficients, "_MAX_CHANGES", 3)
    masks = read_table(calibrate(tmp_path / "d.h5", run), COEFFICIENTS.format(2))["outlier_mask"]
    assert_array_equal(masks[:, 0], [always])


def test_each_night_keeps_the_coefficients_of_its_own_images(tmp_path):
    """The second night's images were made without any."""
    rng, runs, factors = np.random.default_rng(2), [], {2: 1}
    for night in (3, 1, 2):
        start = START + night * u.day
        settings = {"n_muons": 3, "seed": night, "start_time": start.isot, "duration": "1 min"}
        source = simulation_file(tmp_path, f"{night}", **settings)
        runs.append(process(source, tmp_path / f"{night}.h5", "--write-images", config=None))
        if night != 2:
            table = random_table(rng, 1, Time([0.0], format="mjd", scale="tai"))
            write_table(table, runs[-1], COEFFICIENTS.format(1), time_format="mjd")
            factors[night] = np.nan_to_num(table["factor"][0], nan=1)
    rings = [direct(run, tmp_path / f"rings{run.name}", "--keep-rings") for run in runs]
    merged = merge(tmp_path / "merged.h5", *rings[:2])
    for k, (inputs, nights) in enumerate(
        [(runs, [1, 2, 3]), (rings, [1, 2, 3]), ([merged], [1, 3])]
    ):
        source = HDF5MonitoringSource(input_files=[calibrate(tmp_path / f"c{k}.h5", *inputs)])
        for night in nights:
            time = START + night * u.day + 30 * u.min
            found = source.get_camera_monitoring_container(1, time).coefficients.factor
            assert_allclose(found, factors[night], rtol=1e-6)


@pytest.mark.reference_data
def test_kept_rings_carry_on_sim_telarrays_time_shifts(reference_data, tmp_path):
    run = reference_data / "gct_checs_muons.simtel.zst"
    with EventSource(run, max_events=1) as source:
        shifts = next(iter(source)).monitoring.tel[1].camera.coefficients.time_shift
    rings = direct(run, tmp_path / "rings.h5", "--keep-rings", "--max-events=3")
    for k, inputs in enumerate([[run, "--max-events=3"], [rings]]):
        table = read_table(calibrate(tmp_path / f"{k}.h5", *inputs), COEFFICIENTS.format(1))
        assert shifts.std() > 0.1
        assert_array_equal(table["time_shift"], [shifts])


def test_an_outliers_nan_does_not_stop_the_shift_of_the_other_waveforms(tmp_path):
    rng = np.random.default_rng(3)
    run, given = waveform_file(tmp_path / "run.h5", 1, rng), monitoring(tmp_path / "m.h5", 1, rng)
    calibration = calibrate(tmp_path / "c.h5", run, *options(given))
    with tables.open_file(finite := shutil.copy(given, tmp_path / "finite.h5"), "a") as file:
        for tel_id in N_PIXELS:
            shifts = (table := file.get_node(COEFFICIENTS.format(tel_id))).col("time_shift")
            means = np.nanmean(shifts, axis=-1, keepdims=True)
            rows = table[:]
            rows["time_shift"] = np.where(np.isnan(shifts), means, shifts)
            table.modify_rows(0, len(rows), rows=rows)
    ours, expected = (images(run, f, apply_waveform_time_shift=True) for f in (calibration, finite))
    assert np.mean(abs(ours - expected) < 1e-3) > 0.999
    assert np.mean(abs(ours - images(run, calibration)) < 1e-3) < 0.7


def test_the_monitoring_of_one_night_never_stands_in_for_another(tmp_path):
    rng = np.random.default_rng(4)
    runs = [waveform_file(tmp_path / f"run{night}.h5", night, rng) for night in (1, 2)]
    files = [monitoring(tmp_path / f"m{night}.h5", night, rng) for night in (1, 2)]
    for order in (files, files[::-1]):
        with pytest.raises(ConfigurationError, match="only the last monitoring file.*merge"):
            calibrate(tmp_path / "c.h5", *runs, *options(*order))
    both = calibrate(tmp_path / "c.h5", *runs, *options(merge(tmp_path / "m.h5", *files)))
    for run, file in zip(runs, files, strict=True):
        assert_allclose(images(run, both), images(run, file), rtol=1e-4, atol=1e-3)
    # Ours may follow the file that it carries on, but not another of ours.
    direct(runs[0], tmp_path / "muons.h5", *options(files[1], both))
    with pytest.raises(ConfigurationError, match="only the last monitoring file"):
        direct(runs[0], tmp_path / "more.h5", *options(shutil.copy(both, tmp_path / "d.h5"), both))


def test_an_arrays_calibration_serves_some_of_its_telescopes_and_keeps_all_pointings(tmp_path):
    run = simulation_file(tmp_path, "run", n_muons=9, n_telescopes=3, pulses={"waveforms": True})
    calibration = calibrate(tmp_path / "c.h5", run)
    with tables.open_file(calibration, "a") as file:
        file.get_node(COEFFICIENTS.format(2)).cols.factor[:] = np.full((1, 1, 2048), 1.25)
    plain, applied = (
        read_table(
            direct(run, tmp_path / f"{k}.h5", "-t=2", *more), "/dl1/event/telescope/muon/tel_002"
        )["muonefficiency_optical_efficiency"]
        for k, more in enumerate([[], options(calibration)])
    )
    assert np.nanmedian(applied / plain) == pytest.approx(1.25, rel=0.03)
    with pytest.raises(ConfigurationError, match=r"has the telescopes \[2\], and lacks \[1, 3\]"):
        direct(run, tmp_path / "no.h5", *options(calibrate(tmp_path / "d.h5", run, "-t=2")))

    for route in (direct, process):
        output = route(run, tmp_path / f"{route.__name__}.h5", *options(calibration))
        for tel_id in (1, 2, 3):
            pointing = read_table(output, f"/configuration/telescope/pointing/tel_{tel_id:03d}")
            assert np.isfinite(pointing["telescope_pointing_altitude"]).all()


@pytest.mark.skipif(not hasattr(HDF5Merger, "merge_strategy"), reason="needs a newer ctapipe")
@pytest.mark.parametrize("is_simulated", [False, True])
def test_ctapipe_merge_takes_the_calibration_into_its_run(tmp_path, is_simulated):
    if is_simulated:
        source = simulation_file(tmp_path, "run", n_muons=3)
        run = process(source, tmp_path / "run.h5", "--write-images", config=None)
    else:
        run = waveform_file(tmp_path / "run.h5", 1, np.random.default_rng(5))
    calibration, merged = calibrate(tmp_path / "c.h5", run), tmp_path / "merged.h5"
    arguments = [str(run), str(calibration), f"--output={merged}"]
    assert run_tool(MergeTool(), [*arguments, "--merge-strategy=monitoring-only"]) == 0
    ours, theirs = (read_table(path, COEFFICIENTS.format(1)) for path in (calibration, merged))
    assert_array_equal(ours["outlier_mask"], theirs["outlier_mask"])
