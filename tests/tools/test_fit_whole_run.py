"""What ctapipe-dualmirror-fit makes of a whole run: faults, the rings' file, and bad endings."""

import json
import signal
import subprocess
import sys
import time
from functools import cache

import numpy as np
import pytest
import tables
import zstandard
from ctapipe.core import run_tool
from ctapipe.io import EventSource, TableLoader, read_table
from direct import MUONS, assert_same_rows, attributes, direct, dl1, edited, rows
from inputs import SIMULATIONS, folder, merge, process, simulation_file, throughput
from numpy.testing import assert_array_equal
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError
from ctapipe_dualmirror_muons.io.paths import IMAGES
from ctapipe_dualmirror_muons.tools.display import DisplayTool

pytestmark = pytest.mark.slow

MUON, IMAGE = f"{MUONS}/tel_001", f"{IMAGES}/tel_001"
STATISTICS = "/dl2/service/tel_event_statistics"
VALID, EFFICIENCY = "muonefficiency_is_valid", "muonefficiency_optical_efficiency"
N_FAULTY = "muonefficiency_n_faulty_pixels"
HOT, LATE, BLIND = [700, 1300], [1250], list(range(12 * 64, 13 * 64))


@cache
def faulty_run():
    """One pixel turns hot, and a module blind, only when most images have passed."""
    settings = {"n_muons": 500, "n_showers": 800, "impact": [0, 2], "inclination": [0, 1.5]}
    with edited(dl1("long", **settings), path := folder() / "faulty.h5") as file:
        images = file.get_node(IMAGE).col("image")
        images[:, HOT] += 8
        images[800:, LATE] += 8
        images[800:, BLIND] = np.random.default_rng(1).normal(0, 0.7, images[800:, BLIND].shape)
        file.get_node(IMAGE).modify_column(colname="image", column=images)
    return path


@cache
def fitted(*options):
    return direct(faulty_run(), folder() / f"faulty{''.join(options)}.fit.h5", *options)


def recorded(path):
    table = read_table(path, f"{STATISTICS}/DualMirrorFaultyPixels_tel_001")
    return {int(row["pix_id"]): row["fault"] for row in table[table["counts"] > 0]}


def cut_flow(where, *paths):
    return throughput(where, *paths, "--overwrite").meta["cut_flow"]


def test_faults_are_recorded_and_left_out_of_every_ring(tmp_path):
    faults, muons = recorded(fitted()), rows(fitted(), MUON)
    assert [faults[pixel] for pixel in HOT + LATE] == ["hot"] * 3
    assert sum(faults.get(pixel) == "blind" for pixel in BLIND) > 55 and len(faults) < 75
    assert set(muons[N_FAULTY]) == {len(faults)}

    (config := tmp_path / "c.json").write_text(
        json.dumps({"DualMirrorMuonProcessor": {"broken_pixels": list(faults)}})
    )
    listed = rows(direct(faulty_run(), tmp_path / "listed.h5", f"--config={config}"), MUON)
    assert_array_equal(muons[VALID], listed[VALID])
    assert_array_equal(muons[EFFICIENCY], listed[EFFICIENCY])


def test_blind_modules_side_by_side_are_found_though_the_impact_can_mimic_them(tmp_path):
    settings = {"n_muons": 350, "impact": [0, 2], "inclination": [0, 2], "seed": 2}
    modules = [12, 13, 18, 19]
    run = simulation_file(
        tmp_path, "run", **settings, faults=[{"modules": modules, "efficiency": 0}]
    )
    found = np.array(list(recorded(path := direct(run, tmp_path / "blind.h5"))))
    is_right = np.isin(found // 64, modules)
    assert is_right.sum() > 240 and (~is_right).sum() < 5
    assert throughput(tmp_path, path)["throughput"][0] == approx(0.2, rel=0.025)


@pytest.mark.parametrize("options", [(), ("--keep-rings",)])
def test_each_ring_counts_once_in_the_cuts(options):
    cuts = read_table(fitted(*options), f"{STATISTICS}/DualMirrorMuonReconstructor")
    assert cuts["cumulative_counts"][-1] == rows(fitted(), MUON)[VALID].sum()


@pytest.mark.parametrize("jobs", [1, 5])
def test_the_threads_change_nothing(jobs):
    assert_same_rows(fitted(f"--jobs={jobs}"), fitted(), MUON)


def test_the_rings_file_has_the_rings_with_their_images():
    whole, kept = rows(fitted(), MUON), rows(rings := fitted("--keep-rings"), MUON)
    is_kept = np.isin(whole["event_id"], kept["event_id"])
    assert is_kept[np.isfinite(whole[EFFICIENCY])].all() and len(kept) < 520
    assert whole[is_kept].tobytes() == kept.tobytes()
    assert rows(faulty_run(), IMAGE)[is_kept].tobytes() == rows(rings, IMAGE).tobytes()
    with TableLoader(rings) as loader, EventSource(rings, max_events=3) as source:
        events = loader.read_telescope_events(dl1_images=True, dl1_muons=True, true_images=True)
        assert_array_equal([event.dl1.tel[1].image for event in source], events["image"][:3])


def test_the_rings_file_keeps_the_cut_flow_and_the_faults(tmp_path):
    rings, expected = fitted("--keep-rings"), cut_flow(tmp_path, fitted())
    again = direct(rings, tmp_path / "again.h5", "--keep-rings")
    for path in (rings, again, direct(again, tmp_path / "rows.h5")):
        assert cut_flow(tmp_path, path) == expected
        assert recorded(path) == recorded(fitted())
        assert_same_rows(path, rings, MUON)
    twice = direct(faulty_run(), tmp_path / "twice.h5", "--keep-rings")
    assert cut_flow(tmp_path, rings, twice) == expected

    # These few rings reveal no fault, and come before two of them begin.
    first = rows(rings, MUON)[:4]
    few = rows(process(rings, tmp_path / "few.h5", "--max-events=4"), MUON)
    assert few.tobytes() == first.tobytes()
    assert run_tool(tool := DisplayTool(), [str(rings), "--dpi=20"], cwd=tmp_path) == 0
    shown = tool.processor.fit_and_predict(tool.event, 1)[0].efficiency
    assert shown.optical_efficiency == first[EFFICIENCY][first[VALID]][0]


def test_merged_rings_keep_the_cut_flow(tmp_path):
    """The second run has no ring, and the third has faults."""
    runs = [
        dl1("few", n_muons=12, n_showers=9, seed=2),
        dl1("showers", n_muons=0, n_showers=7, seed=3),
    ]
    rings = [direct(run, tmp_path / f"rings{i}.h5", "--keep-rings") for i, run in enumerate(runs)]
    whole = [direct(run, tmp_path / f"whole{i}.h5") for i, run in enumerate(runs)]
    assert cut_flow(tmp_path, rings[1]) == cut_flow(tmp_path, whole[1])
    merged = merge(tmp_path / "merged.h5", *rings, fitted("--keep-rings"))
    assert cut_flow(tmp_path, merged) == cut_flow(tmp_path, *whole, fitted())
    assert recorded(merged) == recorded(fitted())


def test_rings_from_waveforms_keep_their_flags_and_their_model(tmp_path):
    settings = {"n_muons": 14, "n_showers": 10, "n_telescopes": 2, "pulses": {"waveforms": True}}
    source = simulation_file(tmp_path, "run", **settings, dead_pixel_fraction=0.05)
    whole = direct(source, tmp_path / "whole.h5", f"--config={SIMULATIONS}")
    rings = direct(source, tmp_path / "rings.h5", f"--config={SIMULATIONS}", "--keep-rings")
    assert cut_flow(tmp_path, rings) == cut_flow(tmp_path, whole)
    assert np.nanstd(rows(rings, IMAGE)["peak_time"]) > 0
    for again in (direct(rings, tmp_path / "again.h5"), process(rings, tmp_path / "stock.h5")):
        assert_same_rows(again, rings, MUON)
        assert "the ring" in attributes(again, MUON)["DUALMIRROR_MODEL"]

    smaller = "--DualMirrorMuonIntensityFitter.geometry_preset=SST_prod6"
    other = rows(direct(rings, tmp_path / "other.h5", smaller), MUON)
    assert np.nanmedian(other[EFFICIENCY] / rows(rings, MUON)[EFFICIENCY]) == approx(1.12, abs=0.07)


def test_a_second_fit_names_another_geometry_than_the_firsts(tmp_path, capfd):
    preset = "--DualMirrorMuonIntensityFitter.geometry_preset=SST_prod6"
    rings = direct(dl1(), tmp_path / "rings.h5", "--keep-rings", "--max-events=9", preset)
    direct(rings, tmp_path / "same.h5", preset)
    assert "were fitted with the geometry" not in capfd.readouterr().err
    direct(rings, tmp_path / "other.h5")
    assert "fitted with the geometry 'SST_prod6', but now get 'SST'" in capfd.readouterr().err


def assert_refused(source, message):
    for options in (["--jobs=1"], ["--jobs=2", "--keep-rings"]):
        with pytest.raises(ConfigurationError, match=message):
            direct(source, source.with_name("out.h5"), *options)
        assert not [path for path in source.parent.iterdir() if path.suffix != ".log"][1:]


def test_a_damaged_dl1_file(tmp_path):
    source, content = tmp_path / "run.h5", bytearray(dl1().read_bytes())
    source.write_bytes(content[: len(content) // 2])
    assert_refused(source, "cut short")

    with tables.open_file(dl1()) as file:
        table = file.get_node(IMAGE)
        chunk = table.chunk_info(table.chunkshape)
    content[chunk.offset + chunk.size // 2] ^= 1
    source.write_bytes(content)
    assert_refused(source, "damaged near row")


@pytest.mark.reference_data
@pytest.mark.parametrize("packed", [True, False])
def test_a_sim_telarray_file_that_is_cut_short(tmp_path, reference_data, packed):
    content = (reference_data / "gct_checs_muons.simtel.zst").read_bytes()
    if not packed:
        content = zstandard.ZstdDecompressor().stream_reader(content).read()
    (source := tmp_path / "run.simtel").write_bytes(content[: len(content) * 2 // 3])
    assert_refused(source, "cut short")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_nothing(tmp_path, number):
    source = simulation_file(tmp_path, "run", n_muons=100_000)
    command = [sys.executable, "-m", "ctapipe_dualmirror_muons.tools.fit", source, "-o", "out/m.h5"]

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, cwd=tmp_path, preexec_fn=as_in_a_terminal) as job:
        while job.poll() is None and not list(tmp_path.glob("out/.partial-*/m.h5")):
            time.sleep(0.05)
        time.sleep(1)
        job.send_signal(number)
        assert job.wait(120) == 128 + number
    assert not list((tmp_path / "out").iterdir())
