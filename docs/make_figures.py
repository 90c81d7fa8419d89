"""Draw the manual's ring and report from the rings that ``make demo`` leaves."""

from pathlib import Path

from ctapipe.core import run_tool

from ctapipe_dualmirror_muons.throughput import read_rings, throughput_table
from ctapipe_dualmirror_muons.tools.display import DisplayTool
from ctapipe_dualmirror_muons.visualization.report import plot_telescope

FIGURES = Path(__file__).resolve().parent / "figures"
RINGS = FIGURES.parents[1] / "demo" / "rings.h5"

options = ["--whole", "--dpi=70", "--overwrite", f"--output={FIGURES / 'ring.png'}"]
run_tool(DisplayTool(), [str(RINGS), *options], cwd=RINGS.parent, raises=True)
sample = read_rings([RINGS], true_tracks=True)
plot_telescope(sample, throughput_table(sample), 1).savefig(FIGURES / "report.png", dpi=80)
