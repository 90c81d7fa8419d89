"""Use a plain installation from an empty folder, with the least config that there can be."""

import subprocess
import sysconfig
from pathlib import Path

import ctapipe_dualmirror_muons
from ctapipe_dualmirror_muons.throughput import read_throughput


def run(command: str) -> str:
    program, *arguments = command.split()
    path = Path(sysconfig.get_path("scripts"), program)
    return subprocess.run([path, *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout


assert Path(ctapipe_dualmirror_muons.__file__).is_relative_to(sysconfig.get_path("purelib"))
plugins = run("ctapipe-info --plugins")
for module in ("components.reconstructor", "simulation.source"):
    assert f"ctapipe_dualmirror_muons.{module} -- {ctapipe_dualmirror_muons.__version__}" in plugins

Path("minimal.yaml").write_text(
    "DataWriter: {write_muon_parameters: true, write_dl2: true}\n"
    "ShowerProcessor: {reconstructor_types: [DualMirrorMuonReconstructor]}\n"
)
run("ctapipe-dualmirror-quickstart --workdir .")
run("ctapipe-process -i sst.muonsim.yaml -c minimal.yaml -o muons.h5")
print(run("ctapipe-dualmirror-throughput muons.h5 -o throughput.ecsv --report report.pdf"))
(row,) = read_throughput("throughput.ecsv")
assert abs(row["throughput"] / row["true_throughput"] - 1) < 0.02
