"""ctapipe-dualmirror-fit writes what ctapipe-process writes, by either of its two ways to read."""

import shutil

import numpy as np
import pytest
import tables
from astropy.table import Table
from astropy.time import Time
from ctapipe.containers import EventType
from ctapipe.core import run_tool
from ctapipe.io import EventSource, TableLoader, read_table, write_table
from direct import MUONS, RUN, assert_same_rows, attributes, direct, dl1, edited, rows
from inputs import SIMULATIONS, call, chain_program, merge, process, simulation_file, throughput
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError, MuonStatus
from ctapipe_dualmirror_muons.io.event import MONITORS_IMAGES
from ctapipe_dualmirror_muons.runs import triggers
from ctapipe_dualmirror_muons.tools.fit import FitTool

pytestmark = pytest.mark.slow

STATUS = "muonefficiency_status"
PEDESTALS = "/dl1/monitoring/telescope/calibration/camera/pixel_statistics/sky_pedestal_image"


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(triggers, "_BLOCK", 23)


def both(where, source, *options, config=SIMULATIONS, apart=()):
    """Our output, once its event tables have proved to be those of ctapipe-process."""
    theirs = process(source, where / "theirs.h5", *options, config=config)
    ours = direct(source, where / "ours.h5", f"--config={config}", *options)
    with tables.open_file(theirs) as file:
        paths = [table._v_pathname for table in file.walk_nodes("/", "Table")]
    for path in paths:
        if not any(word in path for word in ("parameters", "/dl1/service", *apart)):
            assert_same_rows(ours, theirs, path)
        if path.startswith(MUONS):
            assert attributes(ours, path) == attributes(theirs, path)
    with tables.open_file(ours) as file:
        assert {table._v_pathname for table in file.walk_nodes("/", "Table")} <= set(paths)
    return ours


@pytest.mark.parametrize("options", [[], ["-t", "3", "-t", "1", "--max-events=31"]])
def test_image_tables_give_the_tables_of_ctapipe_process(tmp_path, options, caplog):
    ours = both(tmp_path, dl1(), *options)
    assert (rows(ours, f"{MUONS}/tel_001")[STATUS] == 0).sum() > 5
    assert not [r for r in caplog.records if r.levelno > 20 and "dualmirror-fit" in r.name]
    with EventSource(ours) as source, TableLoader(ours) as loader:
        n_events = sum(len(event.muon.tel) for event in source)
        assert len(loader.read_telescope_events(dl1_muons=True)) == n_events
    assert n_events == (31 if options else 90)


@pytest.mark.parametrize("pulses", [False, {"waveforms": True}])
def test_events_give_the_tables_of_ctapipe_process(tmp_path, pulses):
    both(tmp_path, simulation_file(tmp_path, "run", **RUN, pulses=pulses), "--max-events=20")


@pytest.mark.parametrize(
    "setting",
    [
        "compression_type=zlib",
        "compression_level=0",
        "transform_image=True",
    ],
)
def test_other_ways_to_store_images(tmp_path, setting):
    options = ["--write-images", "--max-events=12", f"--DataWriter.{setting}"]
    both(tmp_path, process(dl1(), tmp_path / "stored.h5", *options, config=None))


@pytest.mark.parametrize("config", ["simulations.yaml", "observations.yaml"])
def test_calibration_events(tmp_path, config):
    with edited(dl1(), source := tmp_path / "run.h5") as file:
        file.get_node(triggers.ARRAY_TRIGGERS).cols.event_type[:30:2] = [
            EventType.FLATFIELD.value
        ] * 15
    ours = both(tmp_path, source, "--max-events=40", config=SIMULATIONS.with_name(config))
    statuses = np.concatenate([rows(ours, f"{MUONS}/tel_00{i}")[STATUS] for i in (1, 2, 3)])
    n_marked = np.count_nonzero(statuses == MuonStatus.CALIBRATION_EVENT)
    assert (len(statuses), n_marked) == ((40, 15) if config == "simulations.yaml" else (25, 0))


def test_old_files_with_tables_by_type_and_times_as_mjd(tmp_path):
    with edited(dl1(), source := tmp_path / "old.h5") as file, EventSource(dl1()) as events:
        for group in (
            triggers.IMAGES,
            *(f"/simulation/event/telescope/{n}" for n in ("images", "impact")),
        ):
            first, *others = file.list_nodes(group)
            joined = np.concatenate([table[:] for table in (first, *others)])
            first.truncate(0)
            first.append(joined[np.argsort(joined["event_id"])])
            first.rename(str(events.subarray.tel[1]))
            for table in others:
                table.remove()
        old = read_table(file, triggers.ARRAY_TRIGGERS)
        write_table(old, file, triggers.ARRAY_TRIGGERS, overwrite=True, time_format="mjd")
    ours, expected = direct(source, tmp_path / "a.h5"), direct(dl1(), tmp_path / "b.h5")
    assert_same_rows(ours, expected, f"{MUONS}/tel_002")
    merged = read_table(merge(tmp_path / "merged.h5", ours), triggers.ARRAY_TRIGGERS)
    assert np.abs((merged["time"] - old["time"]).sec).max() < 1e-5
    assert (
        rows(ours, triggers.ARRAY_TRIGGERS).dtype == rows(expected, triggers.ARRAY_TRIGGERS).dtype
    )


@pytest.mark.skipif(not MONITORS_IMAGES, reason="this ctapipe ignores it")
def test_monitoring_that_changes_within_the_run(tmp_path):
    times = read_table(dl1(), triggers.ARRAY_TRIGGERS)["time"]
    with edited(dl1(), monitoring := tmp_path / "monitoring.h5") as file:
        file.remove_node("/simulation", recursive=True)
        file.root._v_attrs["CTA PRODUCT DATA CATEGORY"] = "Other"
        std = np.array([0.6, 0.8, 0.6])[:, None, None] * np.ones((1, 2048))
        outliers = np.zeros(std.shape, bool)
        outliers[1, 0, ::9] = True
        columns = {"mean": 0 * std, "median": 0 * std, "std": std, "outlier_mask": outliers}
        # With a gap, and with events right on the edges.
        spans = {"time_start": Time(times[[0, 20, 60]]), "time_end": Time(times[[20, 45, 89]])}
        for tel_id in (1, 2, 3):
            write_table(Table(spans | columns), file, f"{PEDESTALS}/tel_00{tel_id}")
    options = ["--monitoring-source=HDF5MonitoringSource"]
    options.append(f"--HDF5MonitoringSource.input_files={monitoring}")
    # With monitoring, ctapipe-process loses the pointing of all but the first event's telescopes.
    ours = both(tmp_path, dl1(), *options, apart=["pointing"])
    with pytest.raises(AssertionError):
        assert_same_rows(ours, direct(dl1(), tmp_path / "plain.h5"), f"{MUONS}/tel_001")


@pytest.mark.reference_data
def test_a_stereo_event_of_single_mirrors(tmp_path, reference_data, capsys):
    simtel = reference_data / "prod5_lst_mst_shower.simtel.zst"
    images = process(simtel, tmp_path / "images.h5", "--write-images", config=None)
    for source in (simtel, images):
        ours = direct(source, tmp_path / "ours.h5", "--overwrite")
        with EventSource(ours) as events:
            (event,) = events
        assert event.muon.tel.keys() == event.trigger.tel.keys()
        assert "single-mirror telescopes have no results" in capsys.readouterr().out
    (config := tmp_path / "all.yaml").write_text(
        SIMULATIONS.read_text() + "DualMirrorMuonProcessor: {include_single_mirror: true}"
    )
    tels = [f"--allowed-tels={i}" for i in list(event.trigger.tel)[1::3]]
    (tmp_path / "ours.h5").unlink()
    both(tmp_path, images, *tels, config=config)


def test_the_chain_takes_the_output(tmp_path):
    other = simulation_file(tmp_path, "other", **RUN | {"seed": 77})
    other = process(other, tmp_path / "other.h5", "--write-images", config=None)
    outputs = [direct(path, tmp_path / f"{i}.h5") for i, path in enumerate([dl1(), other])]
    merged = merge(tmp_path / "merged.h5", *outputs)
    table = throughput(tmp_path, merged, "--min-rings=10", "--report=report.pdf")
    assert table.meta["cut_flow"][0][1] == 180
    assert list(table["true_throughput"]) == approx([0.2] * 3)
    assert list(table["throughput"]) == approx([0.2] * 3, rel=0.04)

    call(tmp_path, chain_program("calibpipe-calculate-throughput-muon"), "-i", merged)
    path = "/dl1/monitoring/telescope/calibration/optical_throughput/muon/tel_001"
    assert read_table(merged, path)["mean"][0] == approx(table["throughput"][0], rel=0.01)


@pytest.mark.parametrize("options", [[], ["--keep-rings"]])
def test_inputs_without_events(tmp_path, options, caplog):
    (config := tmp_path / "none.yaml").write_text("EventTypeFilter: {allowed_types: [MUON]}")
    empty = process(dl1(), tmp_path / "empty.h5", "--write-images", config=config)
    simulation = simulation_file(tmp_path, "run", n_muons=2)
    for source in (empty, dl1(), simulation):
        output = direct(source, tmp_path / "out.h5", f"--config={config}", "--overwrite", *options)
        assert throughput(tmp_path, output, "--overwrite").meta["cut_flow"][0][1] == 0


def test_bad_calls_name_their_cure(tmp_path):
    source = shutil.copy(dl1(), tmp_path / "run.h5")
    for arguments, message in [
        ([], "no input"),
        ([source, source], "several inputs"),
        ([source, "--jobs=0"], "number of threads"),
        ([source, f"--output={source}", "--overwrite"], "also an input"),
        ([dl1(), f"--output={source}"], "--overwrite"),
        ([direct(source, tmp_path / "rows.h5")], "no images either"),
        ([source, "--allowed-tels=7"], "lacks the telescopes"),
    ]:
        with pytest.raises(ConfigurationError, match=message):
            run_tool(FitTool(), list(map(str, arguments)), cwd=tmp_path, raises=True)


def test_no_config_changes_the_charges_of_waveforms(tmp_path):
    source = simulation_file(tmp_path, "pulses", n_muons=4, impact=1.5, pulses={"waveforms": True})
    ours, theirs = direct(source, tmp_path / "direct.h5"), process(source, tmp_path / "ready.h5")
    for column in ("muonefficiency_model_id", "muonefficiency_optical_efficiency"):
        a, b = (read_table(path, f"{MUONS}/tel_001")[column] for path in (ours, theirs))
        assert list(a) == list(b)
