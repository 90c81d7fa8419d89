"""The CWL workflow, under the real cwltool."""

import json
import os

import pytest
import yaml
from ctapipe.core import run_tool
from ctapipe.io import DataLevel, EventSource
from inputs import (
    call,
    chain_program,
    merge,
    night,
    run_settings,
    runs,
    simulation_file,
    throughput,
)
from throughput.test_throughput import assert_same

from ctapipe_dualmirror_muons.throughput import read_throughput
from ctapipe_dualmirror_muons.tools.quickstart import QuickstartTool

pytestmark = pytest.mark.slow

#: cwltool clears the environment, and other numerical kernels would give other last bits.
PREFIXES = ("NUMBA_", "OPENBLAS_", "NPY_", "PYTHONPATH")
KEPT = [f"--preserve-environment={name}" for name in os.environ if name.startswith(PREFIXES)]


@pytest.fixture
def cwltool(tmp_path):
    program = chain_program("cwltool")
    assert run_tool(QuickstartTool(), ["--workdir=."], cwd=tmp_path) == 0
    return lambda *arguments: call(tmp_path, program, "--no-container", *KEPT, *arguments)


def test_the_workflow_and_its_inputs_are_valid(cwltool):
    assert "is valid CWL" in cwltool("--validate", "workflow.cwl", "workflow_inputs.yaml")


def test_four_files_give_the_table_of_their_merged_output(cwltool, tmp_path):
    def file(path):
        return {"class": "File", "path": str(path)}

    job = yaml.safe_load((tmp_path / "workflow_inputs.yaml").read_text())
    job["events"] = []
    for number in range(4):
        # Nights are often kept as folders of equally named files.
        (folder := tmp_path / f"night{number}").mkdir()
        job["events"].append(file(simulation_file(folder, "run", **run_settings(number))))
    job |= {"support_files": [file("geometry.yaml")], "reference": file(night())}
    (tmp_path / "job.json").write_text(json.dumps(job))
    with open(tmp_path / "simulations.yaml", "a") as config:
        config.write("DualMirrorMuonIntensityFitter: {geometry_file: geometry.yaml}\n")

    outputs = json.loads(cwltool("--outdir=results", "workflow.cwl", "job.json"))
    table = read_throughput(outputs["table"]["path"])
    merged = merge(tmp_path / "merged.h5", *(entry["path"] for entry in outputs["muons"]))
    assert_same(table, throughput(tmp_path, merged, f"--reference={night()}"))
    assert table.meta["models"][0]["geometry_name"] == "my telescope"
    # Fitted apart: freshly compiled and cached code can differ in the last bit.
    apart = throughput(tmp_path, *runs(), output="t.h5")
    assert list(table["throughput"]) == pytest.approx(list(apart["throughput"]), rel=1e-6)
    assert outputs["report"]["size"] > 10_000


def test_an_input_finds_its_support_files_and_its_siblings(cwltool, tmp_path):
    (tmp_path / "shapes").mkdir()
    (tmp_path / "shapes/own.yaml").write_text("base: SST\n")
    (tmp_path / "sibling.yaml").write_text("base: SST\n")
    for name, geometry in [("first", "shapes/own.yaml"), ("second", "sibling.yaml")]:
        simulation_file(tmp_path, name, geometry_file=geometry, n_muons=3, seed=len(name))
    first, second, sibling, config = (
        {"class": "File", "path": f"{name}.yaml"}
        for name in ("first.muonsim", "second.muonsim", "sibling", "simulations")
    )
    job = {
        "events": [first, second | {"secondaryFiles": [sibling]}],
        "process_config": config,
        # An input may be among them, as when all streams of a run are listed.
        "support_files": [{"class": "Directory", "path": "shapes"}, first],
    }
    (tmp_path / "job.json").write_text(json.dumps(job))
    outputs = json.loads(cwltool("--outdir=results", "workflow.cwl", "job.json"))
    assert read_throughput(outputs["table"]["path"]).meta["cut_flow"][0][1] == 6


def test_the_direct_fit_in_the_workflow(cwltool, tmp_path):
    job = yaml.safe_load((tmp_path / "workflow_inputs.yaml").read_text())
    source = simulation_file(tmp_path, "run", **run_settings(0))
    job |= {"events": [{"class": "File", "path": source.name}]}
    job |= {"program": "ctapipe-dualmirror-fit", "keep_rings": True}
    (tmp_path / "job.json").write_text(json.dumps(job))
    outputs = json.loads(cwltool("--outdir=results", "workflow.cwl", "job.json"))
    assert read_throughput(outputs["table"]["path"]).meta["cut_flow"][0][1] == 40
    with EventSource(outputs["muons"][0]["path"]) as rings:
        assert DataLevel.DL1_IMAGES in rings.datalevels and 25 < len(rings) <= 36
