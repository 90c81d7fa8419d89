"""What every tool does with a misspelt option, and with an error that it does not expect."""

import pytest
from ctapipe.core import run_tool

from ctapipe_dualmirror_muons import ConfigurationError
from ctapipe_dualmirror_muons.tools.calibrate import CalibrateTool
from ctapipe_dualmirror_muons.tools.display import DisplayTool
from ctapipe_dualmirror_muons.tools.fit import FitTool
from ctapipe_dualmirror_muons.tools.paper_figures import PaperFiguresTool
from ctapipe_dualmirror_muons.tools.quickstart import QuickstartTool
from ctapipe_dualmirror_muons.tools.throughput import ThroughputTool

pytestmark = pytest.mark.slow

TOOLS = [CalibrateTool, DisplayTool, FitTool, PaperFiguresTool, QuickstartTool, ThroughputTool]


@pytest.mark.parametrize(
    "tool, typed, nearest",
    [
        *[(tool, "--overwirte", "--overwrite") for tool in TOOLS],
        (ThroughputTool, "--referense old.h5", "--reference"),
        (ThroughputTool, "--referense=old.h5", "--reference"),
        (ThroughputTool, "--min_rings 5", "--min-rings"),
        (CalibrateTool, "-report r.pdf --Report r.pdf", "--report"),
        (FitTool, "--keep-ring-s", "--keep-rings"),
        (FitTool, "-j1", "-j"),
        (FitTool, "--FitTol.n_jobs=1", "'FitTool'"),
        (FitTool, "--fittool.n_jobs=1", "'FitTool'"),
        (FitTool, "--FitTool.njobs 1", "'n_jobs'"),
        (FitTool, "--MuonWindowSun.window_width=9", "'MuonWindowSum'"),
        (FitTool, "--DataWriter.compresion_level=1", "'compression_level'"),
        (DisplayTool, "--DualMirrorMuonProcessor.pedastal=1", "'pedestal'"),
        (DisplayTool, "--ProcesorTool.DualMirrorMuonProcessor.pedestal=1", "'ProcessorTool'"),
    ],
)
def test_a_misspelt_option_is_refused_with_the_nearest(tmp_path, tool, typed, nearest):
    with pytest.raises(ConfigurationError, match=f"Did you mean {nearest}\\?"):
        run_tool(tool(), typed.split(), cwd=tmp_path)


def test_every_right_spelling_is_taken():
    tool = FitTool()
    typed = "-j -1 --keep-r -o/m.h5 --EventSource.focal_length_choice=EQUIVALENT -- --odd.h5"
    tool.parse_command_line(typed.split())
    assert (tool.n_jobs, tool.keep_rings, tool.extra_args) == (-1, True, ["--odd.h5"])


def test_shared_options_win_over_the_tools_own_section(tmp_path):
    (config := tmp_path / "c.yaml").write_text("CalibrateTool: {n_jobs: 3, progress_bar: true}")
    tool = CalibrateTool()
    tool.initialize([f"--config={config}", "--jobs=2", "--no-progress"])
    assert (tool.n_jobs, tool.progress_bar) == (2, False)


def failing(monkeypatch, step, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(QuickstartTool, step, fail)
    return QuickstartTool()


@pytest.mark.parametrize("step", ["setup", "start", "finish", "write_provenance"])
def test_our_own_error_is_owned_up_to_without_a_traceback(tmp_path, monkeypatch, capsys, step):
    tool = failing(monkeypatch, step, KeyError("radius"))
    assert run_tool(tool, ["-d", "first"], cwd=tmp_path, raises=False) == 1
    (path,), message = tmp_path.glob("*.traceback.log"), capsys.readouterr().err
    assert "KeyError: 'radius'. This is a fault of ctapipe_dualmirror_muons" in message
    assert str(path) in message and "Traceback" not in message
    assert "in fail" in path.read_text()
    with pytest.raises(KeyError):
        run_tool(QuickstartTool(), ["-d", "second"], cwd=tmp_path, raises=True)


@pytest.mark.parametrize(
    "error, cause", [(MemoryError(), "memory"), (OSError(28, "No space left"), "No space left")]
)
def test_the_systems_refusal_is_named_as_such(tmp_path, monkeypatch, capsys, error, cause):
    assert run_tool(failing(monkeypatch, "start", error), cwd=tmp_path, raises=False) == 1
    message = capsys.readouterr().err
    assert cause in message and "fault" not in message and "Traceback" not in message
