"""Draw the manual's ring and report from the files that ``make figures`` leaves."""

from pathlib import Path

from ctapipe.io import EventSource

from ctapipe_dualmirror_muons import DualMirrorMuonProcessor
from ctapipe_dualmirror_muons.throughput import read_rings, throughput_table
from ctapipe_dualmirror_muons.visualization.event import plot_event
from ctapipe_dualmirror_muons.visualization.report import plot_telescope

FIGURES = Path(__file__).parent / "figures"
DEMO = Path(__file__).parents[1] / "demo"

with EventSource(DEMO / "sst.muonsim.yaml") as source:
    processor = DualMirrorMuonProcessor(source.subarray)
    for event in source:
        processor(event)
        muon = event.muon.tel[1]
        whole = muon.parameters.containment == 1 and muon.parameters.completeness > 0.95
        if muon.efficiency.is_valid and whole:
            plot_event(processor, event, 1).savefig(FIGURES / "ring.png", dpi=70)
            break

sample = read_rings([DEMO / "muons.h5"], true_tracks=True)
plot_telescope(sample, throughput_table(sample), 1).savefig(FIGURES / "report.png", dpi=80)
