"""ctapipe-dualmirror-throughput, as its users call it."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tables
from astropy.table import Table
from ctapipe.core import ToolConfigurationError, run_tool
from ctapipe.io import read_table
from inputs import merge, night, process, runs, simulated, throughput
from pytest import approx

from ctapipe_dualmirror_muons import __version__
from ctapipe_dualmirror_muons.tools.throughput import ThroughputTool
from ctapipe_dualmirror_muons.visualization import report

pytestmark = pytest.mark.slow


def other_model():
    option = "--DualMirrorMuonIntensityFitter.max_lambda_m=5.5e-7"
    return simulated("other_model", option, n_telescopes=2, n_muons=16, seed=20)


def test_it_prints_and_records_what_it_did(tmp_path, capsys):
    inputs = runs()
    table = throughput(tmp_path, *inputs, "--provenance-log=log.json", output="new/t.ecsv")
    printed = capsys.readouterr().out
    assert re.search(r"telescope events +160\n", printed)
    assert (
        f"{table['throughput'][0]:.4f} +- {table['throughput_err'][0]:.4f} (true 0.2000)" in printed
    )
    assert (table.meta["format"], table.meta["version"]) == (3, __version__)
    muons = read_table(inputs[0], "/dl1/event/telescope/muon/tel_001")
    assert table.meta["models"] == [json.loads(muons.meta["DUALMIRROR_MODEL"])]
    activity = json.loads((tmp_path / "log.json").read_text())[-1]
    assert {entry["url"] for entry in activity["input"]} == set(map(str, inputs))
    assert [entry["url"] for entry in activity["output"]] == [str(tmp_path / "new/t.ecsv")]


def test_cuts_come_from_the_config(tmp_path):
    (tmp_path / "cuts.yaml").write_text(
        "ThroughputQuery: {quality_criteria: [[near, 'muonefficiency_impact < 1.5']]}"
    )
    table = throughput(tmp_path, night(), "--config=cuts.yaml")
    impacts = read_table(night(), "/dl1/event/telescope/muon/tel_003")["muonefficiency_impact"]
    assert table["n_rings"][2] == np.count_nonzero(impacts < 1.5)
    assert table.meta["cut_flow"][-1] == ["near", table["n_rings"].sum()]


@pytest.mark.parametrize("kind", ["events", "t.ecsv", "t.fits", "t.h5"])
def test_the_ratio_to_a_reference(tmp_path, kind):
    reference = night()
    if kind != "events":
        throughput(tmp_path, reference, "--interval=2h", output=kind)
        reference = kind
    table = throughput(tmp_path, *runs(), f"--reference={reference}")
    assert np.all(abs(table["ratio"] - [0.2 / 0.6, 0.2 / 0.585]) < 3 * table["ratio_err"])
    assert np.all(table["ratio_err"] < 0.02 * table["ratio"])


def test_different_models_are_never_averaged_or_divided(tmp_path):
    ours, theirs = runs()[0], other_model()
    difference = r"wavelengths_m is \[3e-07, 6e-07\] and \[3e-07, 5.5e-07\]"
    with pytest.raises(ToolConfigurationError, match=f"run0.h5 and .*other_model.h5.*{difference}"):
        throughput(tmp_path, ours, theirs)
    merged = merge(tmp_path / "merged.h5", ours, theirs)
    with pytest.raises(ToolConfigurationError, match="different models within .*not recorded"):
        throughput(tmp_path, merged)
    with pytest.raises(ToolConfigurationError, match=difference):
        throughput(tmp_path, merged, theirs)
    with pytest.raises(ToolConfigurationError, match=f"its reference .*{difference}"):
        throughput(tmp_path, ours, f"--reference={theirs}", "--min-rings=2")
    assert not (tmp_path / "throughput.ecsv").exists()


def test_two_runs_with_one_obs_id_are_refused(tmp_path):
    twin = simulated("twin", n_telescopes=2, n_muons=4, seed=30, obs_id=1)
    with pytest.raises(ToolConfigurationError, match="run0.h5 and .*twin.h5.*own obs_id"):
        throughput(tmp_path, runs()[0], twin)


EMPTY = {
    "no events": (lambda: simulated("no_events", n_muons=0), 0),
    "fail at '(has light|ring found)'": (lambda: simulated("dark", n_muons=5, efficiency=0), 1),
    "no dual-mirror telescope": (lambda: simulated("lst", n_muons=1, telescope="LST"), 0),
    "no muon results": (lambda: simulated("plain", "--write-images", config=None, n_muons=2), 1),
    "ctapipe's own muon columns": (
        lambda: simulated("stock", "--write-muon-parameters", config=None, n_muons=2),
        1,
    ),
}


@pytest.mark.parametrize("cause", EMPTY)
def test_an_empty_result_is_explained_once(tmp_path, cause):
    make, n_rows = EMPTY[cause]
    options = ["--report=report.pdf", "--log-file=log", "--log-file-level=WARN", "--interval=1h"]
    table = throughput(tmp_path, make(), shutil.copy(make(), tmp_path), *options)
    assert list(table["status"]) == ["too few rings"] * n_rows
    assert np.isnan(table["throughput"]).all()
    log = (tmp_path / "log").read_text()
    assert len(re.findall(cause, log)) == 1
    assert "There is no throughput" in log
    assert (tmp_path / "report.pdf").read_bytes().startswith(b"%PDF")


def test_a_shifted_baseline_is_named_if_the_fit_did_not_subtract_it(tmp_path):
    released = Path(__file__).parents[1] / "release/536cd60/muons.h5"
    with tables.open_file(muons := shutil.copy(released, tmp_path), "a") as file:
        columns = file.root.dl1.event.telescope.muon.tel_001.cols
        beside = columns.muonparameters_mean_intensity_outside_ring
        beside[:] = beside[:] + 0.2
    throughput(tmp_path, muons, "--log-file=log")
    ((offset, tel_id),) = re.findall(
        r"(\S+) p.e. in telescope (\d)", (tmp_path / "log").read_text()
    )
    assert (float(offset), tel_id) == (approx(0.2, abs=0.04), "1")


def test_empty_files_among_others_change_no_result(tmp_path):
    empty = [make() for cause, (make, _) in EMPTY.items() if not cause.startswith("fail")]
    alone = throughput(tmp_path, *runs(), output="alone.ecsv")
    among = throughput(tmp_path, *empty[:2], *runs(), *empty[2:])
    assert list(among["throughput"]) == list(alone["throughput"])
    assert among.meta == alone.meta


@pytest.mark.reference_data
def test_a_real_array_without_two_mirrors(tmp_path, reference_data):
    path = process(reference_data / "prod5_lst_mst_shower.simtel.zst", tmp_path / "prod5.h5")
    assert len(throughput(tmp_path, path, "--log-file=log")) == 0
    assert "no dual-mirror telescope" in (tmp_path / "log").read_text()


def cut(expression):
    return f"--ThroughputQuery.quality_criteria=[('mine', '{expression}')]"


@pytest.mark.parametrize(
    "arguments, message",
    [
        ([], "no input"),
        (["absent.h5"], "no file absent.h5"),
        (["."], "no file"),
        (["text.ecsv"], "not an HDF5 file"),
        (["short.h5"], "Cannot read short.h5"),
        (["foreign.h5"], "describes no telescopes"),
        (["run.h5", "-o", "t.csv"], r"\.ecsv"),
        (["run.h5", "--report=r.png"], r"\.pdf"),
        (["run.h5", "-o", "text.ecsv"], "--overwrite"),
        (["run.h5", "-o", "run.h5", "--overwrite"], "also an input"),
        (["run.h5", "-o", "link.h5", "--overwrite"], "also an input"),
        (["run.h5", "--reference=text.ecsv", "-o", "text.ecsv", "--overwrite"], "also an input"),
        (["run.h5", "-o", "run.h5/t.ecsv"], "not a folder"),
        (["run.h5", "--reference=text.ecsv"], "as a throughput table"),
        (["run.h5", "--reference=future.ecsv"], "Upgrade"),
        (["run.h5", "--interval=5 m"], "30min"),
        (["run.h5", "--interval=0"], "from 1 s"),
        (["run.h5", "--interval=nan"], "from 1 s"),
        (["run.h5", "--interval=1h", "--rings-per-row=50"], "Choose one"),
        (["run.h5", "--rings-per-row=5"], "below min_rings"),
        (["run.h5", "--min-rings=1"], "needs two"),
        (["run.h5", cut("muonring_radus > 1")], "Did you mean 'muonring_radius'"),
        (["run.h5", cut("1 < muonring_radius < 2")], "join conditions"),
        (["run.h5", cut("muonring_radius")], "not true or false"),
        (["run.h5", cut("muonring_radius >")], "SyntaxError"),
        (["run.h5", "--ThroughputQuerry.quality_criteria=[]"], "Did you mean 'ThroughputQuery'"),
    ],
)
@pytest.mark.filterwarnings("ignore:--ThroughputQuery:DeprecationWarning")
def test_a_mistake_is_named_and_harms_no_file(tmp_path, arguments, message):
    content = runs()[0].read_bytes()
    (tmp_path / "run.h5").write_bytes(content)
    (tmp_path / "short.h5").write_bytes(content[: len(content) // 2])
    (tmp_path / "link.h5").symlink_to("run.h5")
    (tmp_path / "text.ecsv").write_text("mine")
    Table({"a": [1]}, meta={"format": 99}).write(tmp_path / "future.ecsv")
    tables.open_file(tmp_path / "foreign.h5", "w").close()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    # This is the kind of error that ctapipe prints without a traceback.
    with pytest.raises(ToolConfigurationError, match=message):
        run_tool(ThroughputTool(), arguments, cwd=tmp_path, raises=True)
    after = {path: path.read_bytes() for path in tmp_path.iterdir() if path.suffix != ".log"}
    assert after == before


def test_an_interruption_leaves_the_old_outputs(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "report.pdf").write_text("old")
    arguments = [str(night()), "--report=report.pdf", "--overwrite"]
    with monkeypatch.context() as patch:
        patch.setattr(report, "plot_telescope", interrupt)
        assert run_tool(ThroughputTool(), arguments, cwd=tmp_path, raises=False) == 130
    assert [path.name for path in tmp_path.iterdir() if path.suffix != ".log"] == ["report.pdf"]
    assert (tmp_path / "report.pdf").read_text() == "old"

    assert throughput(tmp_path, *arguments)["throughput"][0] == approx(0.6, rel=0.03)
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) == 4


def test_a_failed_report_keeps_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "plot_overview", lambda *_: 1 / 0)
    arguments = [*map(str, runs()), "--report=report.pdf", "--log-file=errors.log"]
    assert run_tool(ThroughputTool(), arguments, cwd=tmp_path, raises=False) == 3
    assert [path.name for path in tmp_path.iterdir() if path.suffix != ".log"] == [
        "throughput.ecsv"
    ]
    assert "report.pdf was not written (ZeroDivisionError" in (tmp_path / "errors.log").read_text()


@pytest.mark.reference_data
def test_a_report_without_an_effective_focal_length(tmp_path, reference_data):
    options = ["--EventSource.focal_length_choice=EQUIVALENT", "--max-events=5"]
    options += ["--DualMirrorMuonProcessor.include_single_mirror=True"]
    muons = process(reference_data / "lst_muons.simtel.zst", tmp_path / "m.h5", *options)
    throughput(tmp_path, muons, "--report=report.pdf", "--log-file=log")
    assert (tmp_path / "report.pdf").read_bytes().startswith(b"%PDF")
    assert "true tracks" not in (tmp_path / "log").read_text()
