"""Settings in a ctapipe config or on the command line are read as meant, or refused."""

import pytest
from ctapipe.core import ToolConfigurationError, run_tool
from inputs import SIMULATIONS, runs, simulation_file

from ctapipe_dualmirror_muons.config.config_text import check_config_files
from ctapipe_dualmirror_muons.tools.display import DisplayTool
from ctapipe_dualmirror_muons.tools.throughput import ThroughputTool

pytestmark = pytest.mark.slow

FITTER, PROCESSOR = "DualMirrorMuonIntensityFitter", "DualMirrorMuonProcessor"
SLIPS = [
    (FITTER, "geometry_overrides", "{primary.hole_radius: 0,5}", "comma in '0,5'"),
    (FITTER, "geometry_overrides", "{baffle: {radius:1.2}}", "space after the colon"),
    (FITTER, "geometry_overrides", "{camera_body: }", "would remove it"),
    (FITTER, "geometry_overrides", "{primary.rotation: 030}", "'030' as 24"),
    (FITTER, "geometry_overrides", "{primary.rotation: 1:30}", "'1:30' as 90"),
    (FITTER, "geometry_overrides", "{baffle.top: 3, baffle.top: 3.1}", "set twice"),
    (FITTER, "geometry_overrides", "{baffle.top: 3, baffle: {top: 3.1}}", "set twice"),
    (FITTER, "geometry_overrides", "{focal_surface.sag.coefficients: [0,4]}", "comma in '0,4'"),
    (PROCESSOR, "broken_pixels", "[9, 010]", "'010' as 8"),
    (PROCESSOR, "broken_pixels", "[10.11]", "Cannot read"),
    (PROCESSOR, "pedestal", "[[id, 1, yes]]", "Cannot read"),
    (PROCESSOR, "pedestal", "True", "Cannot read"),
    (PROCESSOR, "pedestal", "0,7", "Cannot read"),
]


@pytest.mark.parametrize("section, key, value, message", SLIPS)
@pytest.mark.parametrize("in_file", [False, True])
def test_a_slip_is_refused(tmp_path, in_file, section, key, value, message):
    (tmp_path / "mine.yaml").write_text(f"{section}:\n  {key}: {value}\n")
    option = "--config=mine.yaml" if in_file else f"--{section}.{key}={value}"
    source = simulation_file(tmp_path, "run", n_muons=0)
    with pytest.raises(ToolConfigurationError, match=message):
        run_tool(DisplayTool(), [str(source), option], cwd=tmp_path)


def test_only_our_sections_are_checked(tmp_path):
    (path := tmp_path / "c.yaml").write_text(
        f"Other: {{a: 010, a: 1}}\n{PROCESSOR}: {{broken_pixels: [00, 07,10, 11]}}\n"
    )
    check_config_files([path, SIMULATIONS])
    path.write_text(f"Tool:\n  {PROCESSOR}: {{pedestal: 1}}\n  {PROCESSOR}: {{}}\n")
    with pytest.raises(ToolConfigurationError, match="c.yaml: line 3: .*stands twice"):
        check_config_files([path])


@pytest.mark.parametrize(
    "interval", ["1,5h", "1 30 min", "1.5.2 h", "1h30", "1h1", "1:30", "1/2 h"]
)
@pytest.mark.parametrize("option", ["--interval={}", "--config=c.yaml"])
def test_an_odd_interval_is_refused(tmp_path, interval, option):
    (tmp_path / "c.yaml").write_text(f"ThroughputTool:\n  interval: {interval}\n")
    with pytest.raises(ToolConfigurationError, match=f"'{interval}'"):
        run_tool(ThroughputTool(), [str(runs()[0]), option.format(interval)], cwd=tmp_path)
