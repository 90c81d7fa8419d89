"""A calibration masks what lasts, names it rightly, and masks nothing else."""

from contextlib import contextmanager

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time
from ctapipe.core import run_tool
from ctapipe.io import read_table, write_table
from direct import direct, dl1, edited, rows
from inputs import merge, process, throughput
from numpy.testing import assert_allclose, assert_array_equal

from ctapipe_dualmirror_muons.response.findings import find_faults
from ctapipe_dualmirror_muons.tools.calibrate import CalibrateTool

pytestmark = pytest.mark.slow

COEFFICIENTS = "/dl1/monitoring/telescope/calibration/camera/coefficients/tel_001"
IMAGES, MUONS = "/dl1/event/telescope/images/tel_001", "/dl1/event/telescope/muon/tel_001"
EFFICIENCY = "muonefficiency_optical_efficiency"


def sound_run():
    return dl1("sound_camera", n_muons=500, efficiency=0.5, impact=[0, 2], inclination=[0, 1.8])


@contextmanager
def changed_images(path, first_event_id=0):
    """The images in p.e., to be changed in a copy of the run."""
    with edited(sound_run(), path) as file:
        table = file.get_node(IMAGES)
        scale = getattr(table.attrs, f"CTAFIELD_{table.colnames.index('image')}_TRANSFORM_SCALE", 1)
        yield (images := table.col("image") / scale)
        table.modify_column(
            column=(images * scale).astype(table.coldtypes["image"].base), colname="image"
        )
        for table in file.walk_nodes("/", "Table"):
            if "event_id" in table.colnames:
                table.modify_column(
                    column=table.col("event_id") + first_event_id, colname="event_id"
                )


def calibrate(path, *options):
    tool, output = CalibrateTool(), path.with_name("calibration.h5")
    arguments = [str(path), f"--output={output}", "--jobs=1", "--overwrite", *options]
    assert run_tool(tool, arguments, cwd=path.parent, raises=True) == 0
    return tool.calibration.responses[1], read_table(output, COEFFICIENTS)["outlier_mask"][:, 0]


def test_a_burst_of_light_masks_nothing_and_a_lasting_fault_does(tmp_path):
    with changed_images(path := tmp_path / "run.h5") as images:
        images[300:350, 1792:] += np.random.default_rng(1).poisson(8, (50, 256))
        images[250:, 700] += 6
    response, masks = calibrate(path)
    assert np.flatnonzero(masks).tolist() == [700]
    assert np.std(response.factor) < 0.015
    # The rings alone would not show when the light came and went.
    rings = direct(path, tmp_path / "rings.h5", "--keep-rings")
    blank = np.isnan(read_table(rings, IMAGES)["image"][:, 1792:]).mean(axis=1)
    is_lit = np.isin(rows(rings, IMAGES)["event_id"], rows(path, IMAGES)["event_id"][300:350])
    assert blank[is_lit].mean() > 0.8 > 0.02 > blank[~is_lit].mean()
    assert not calibrate(path, "--min-rings=1000")[1].any()


def test_two_swapped_modules_are_named_as_such(tmp_path):
    a, b = (np.arange(64 * k, 64 * k + 64) for k in (12, 19))
    with changed_images(path := tmp_path / "run.h5") as images:
        images[:, np.r_[a, b]] = images[:, np.r_[b, a]]
    response, masks = calibrate(path)
    texts = [found.text for found in find_faults(response)]
    assert len(texts) == 2, texts
    assert "Module 12 (pixels 768 to 831) is swapped with module 19" in texts[0]
    assert "is swapped with module 12" in texts[1]
    assert_array_equal(np.flatnonzero(masks), np.r_[a, b])


def test_sub_runs_with_different_faults_are_no_reason_for_doubt(tmp_path):
    outputs = []
    for k in (0, 1):
        with changed_images(path := tmp_path / f"run{k}.h5", 1000 * k) as images:
            images[:, 900:916] += 6 * k
        outputs.append(direct(path, tmp_path / f"muons{k}.h5"))
    assert "faulty pixels" not in throughput(tmp_path, *outputs)["status"]
    merged = merge(tmp_path / "merged.h5", *outputs, "--single-ob")
    assert "faulty pixels" not in throughput(tmp_path, merged, "--overwrite")["status"]


@pytest.mark.parametrize("route", [direct, process])
def test_the_pixels_that_a_files_own_coefficients_mask_are_left_out_at_their_times(tmp_path, route):
    times = read_table(sound_run(), "/dl1/event/subarray/trigger")["time"]
    masks = np.random.default_rng(2).random((2, 1, 2048)) < 0.1
    for name, fill in [("masked", 3), ("missing", np.nan)]:
        with changed_images(tmp_path / f"{name}.h5") as images:
            images[:10, masks[0, 0]], images[10:, masks[1, 0]] = fill, fill
    own = Table(
        {"time": Time([times[0], times[9] + (times[10] - times[9]) / 2]), "outlier_mask": masks}
    )
    write_table(own, tmp_path / "masked.h5", COEFFICIENTS)
    masked, missing = (
        rows(
            route(tmp_path / f"{name}.h5", tmp_path / f"{name}.muons.h5", "--max-events=20"), MUONS
        )
        for name in ("masked", "missing")
    )
    assert np.isfinite(masked[EFFICIENCY]).sum() > 15
    assert_allclose(masked[EFFICIENCY], missing[EFFICIENCY], rtol=1e-6)
