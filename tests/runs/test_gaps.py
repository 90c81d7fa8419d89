"""A gap in a file costs at most its own events."""

import threading

import numpy as np
import pytest
import tables
from ctapipe.io import EventSource
from direct import MUONS, direct, dl1, edited, rows
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from ctapipe_dualmirror_muons import MuonStatus
from ctapipe_dualmirror_muons.errors import ConfigurationError
from ctapipe_dualmirror_muons.io import paths
from ctapipe_dualmirror_muons.io.source import reading
from ctapipe_dualmirror_muons.runs.event_rows import EventRows, OutOfStepError

pytestmark = pytest.mark.slow

IMAGE, MUON = f"{paths.IMAGES}/tel_001", f"{MUONS}/tel_001"
STATUS, EFFICIENCY = "muonefficiency_status", "muonefficiency_optical_efficiency"
ROW = np.dtype([("obs_id", "i4"), ("event_id", "u8"), ("value", "f4")])


@pytest.fixture(scope="module")
def control(tmp_path_factory):
    return rows(direct(dl1(), tmp_path_factory.mktemp("control") / "muons.h5"), MUON)


def rewrite(table, change):
    content = change(table.read())
    table.truncate(0)
    table.append(content)


def delete(*which):
    return lambda content: np.delete(content, which)


def late(content):
    return np.concatenate([content[:3], content[4:], content[3:4]])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.permutations(range(12)), st.integers(0, 12), st.sampled_from([0, 255, 2**63]))
def test_rows_are_found_in_any_order(order, n_stored, first_id):
    events = np.array([(k % 2, first_id + k // 2, k) for k in range(12)], ROW)
    with tables.open_file("t", "w", driver="H5FD_CORE", driver_core_backing_store=0) as file:
        table = file.create_table("/", "t", events[order[:n_stored]], chunkshape=5)
        ids = events[["obs_id", "event_id"]]
        found = np.concatenate(list(EventRows(table, True).take(ids, np.arange(12))))
        if order[:n_stored] != list(range(12)):
            with pytest.raises(OutOfStepError):
                list(EventRows(table, False).take(ids, np.arange(12)))
    assert_array_equal(found["event_id"], events["event_id"])
    expected = [k if k in order[:n_stored] else np.nan for k in range(12)]
    assert_array_equal(found["value"], expected)


def test_a_repeated_id_gets_the_row_nearest_to_its_place(tmp_path):
    events = np.array([(1, k % 4, k) for k in range(8)], ROW)
    with tables.open_file(tmp_path / "t.h5", "w") as file:
        found = EventRows(file.create_table("/", "t", events), True).find(events, np.arange(8))
    assert found.tolist() == list(range(8))


@pytest.mark.parametrize(
    ("path", "change", "lost"),
    [
        (IMAGE, delete(2, 11), [2, 11]),
        (IMAGE, delete(-1), [-1]),
        (IMAGE, late, []),
        (paths.TEL_TRIGGERS, delete(0, 9, -1), []),
        (paths.TEL_TRIGGERS, late, []),
        (paths.TRUE_SHOWERS, delete(5), []),
    ],
)
def test_missing_and_late_rows(tmp_path, control, path, change, lost):
    with edited(dl1(), tmp_path / "run.h5") as file:
        rewrite(file.get_node(path), change)
    found = rows(output := direct(tmp_path / "run.h5", tmp_path / "muons.h5"), MUON)
    assert_array_equal(found["event_id"], control["event_id"])
    assert (found[STATUS][lost] == MuonStatus.NO_IMAGE).all()
    assert_array_equal(np.delete(found[EFFICIENCY], lost), np.delete(control[EFFICIENCY], lost))
    # ctapipe reads by position, so this shows that the output has no gap.
    with EventSource(output) as source:
        read = [e.muon.tel[1].efficiency.optical_efficiency for e in source if 1 in e.trigger.tel]
    assert_array_equal(np.float32(read), np.float32(found[EFFICIENCY]))


def test_the_rings_keep_their_own_images(tmp_path):
    with edited(dl1(), tmp_path / "run.h5") as file:
        rewrite(file.get_node(IMAGE), lambda content: late(content)[1:])
    kept = rows(direct(tmp_path / "run.h5", tmp_path / "rings.h5", "--keep-rings"), IMAGE)
    whole = rows(dl1(), IMAGE)
    assert len(kept) > 10
    assert kept.tobytes() == whole[np.isin(whole["event_id"], kept["event_id"])].tobytes()


def test_a_gap_that_shows_only_in_the_copying_counts_no_ring_twice(tmp_path):
    with edited(dl1(), tmp_path / "run.h5") as file:
        rewrite(file.get_node(paths.TRUE_SHOWERS), delete(0))
    output = direct(tmp_path / "run.h5", tmp_path / "rings.h5", "--keep-rings")
    n_rings = sum(len(rows(output, f"{MUONS}/tel_00{i}")) for i in (1, 2, 3))
    counts = rows(output, f"{paths.STATISTICS}/DualMirrorMuonReconstructor")["counts"]
    assert counts[0] == n_rings > 30


def test_images_with_two_gain_channels_cost_only_their_telescope(tmp_path, control, capfd):
    with edited(dl1(), tmp_path / "run.h5") as file:
        ids = file.get_node(path := f"{paths.IMAGES}/tel_002").read()[["obs_id", "event_id"]]
        table = np.zeros(len(ids), [*ROW.descr[:2], ("image", "f4", (2, 2048))])
        table[["obs_id", "event_id"]] = ids
        file.remove_node(path)
        file.create_table(*path.rsplit("/", 1), table)
    output = direct(tmp_path / "run.h5", tmp_path / "muons.h5")
    assert_array_equal(rows(output, MUON)[EFFICIENCY], control[EFFICIENCY])
    assert rows(output, f"{MUONS}/tel_002")[STATUS].tolist() == [MuonStatus.NO_IMAGE] * len(ids)
    assert "two gain channels" in capfd.readouterr().err


def test_an_image_without_a_trigger_and_a_telescope_without_images(tmp_path, control, capfd):
    lost = control["event_id"][4]
    with edited(dl1(), tmp_path / "run.h5") as file:
        rewrite(file.get_node(paths.ARRAY_TRIGGERS), lambda all_: all_[all_["event_id"] != lost])
        file.remove_node(f"{paths.IMAGES}/tel_002")
    output = direct(tmp_path / "run.h5", tmp_path / "muons.h5")
    assert_array_equal(rows(output, MUON)[EFFICIENCY], np.delete(control[EFFICIENCY], 4))
    assert set(rows(output, f"{MUONS}/tel_002")[STATUS]) == {MuonStatus.NO_IMAGE}
    assert "have no trigger" in capfd.readouterr().err


def test_the_arrays_pointing_as_ctapipe_0_20_wrote_it(tmp_path):
    pointing = np.array([(58975.69, 1.2)], [("time", "f8"), ("array_altitude", "f4")])
    with edited(dl1(), tmp_path / "run.h5") as file:
        file.create_table(*paths.ARRAY_POINTING.rsplit("/", 1), pointing, createparents=True)
    output = direct(tmp_path / "run.h5", tmp_path / "muons.h5", "--max-events=5")
    assert_array_equal(rows(output, paths.ARRAY_POINTING), pointing)


def test_only_a_readers_error_calls_a_file_damaged(tmp_path):
    with pytest.raises(AttributeError), reading(tmp_path):
        EventRows(None, False)
    with pytest.raises(ConfigurationError, match="damaged"), reading(tmp_path):
        raise EOFError


def test_an_empty_table_of_images_keeps_no_rings(tmp_path):
    with edited(dl1(), tmp_path / "run.h5") as file:
        file.get_node(IMAGE).truncate(0)
    output = direct(tmp_path / "run.h5", tmp_path / "rings.h5", "--keep-rings")
    assert len(rows(output, MUON)) == 0 < len(rows(output, f"{MUONS}/tel_002"))


def test_only_the_main_thread_opens_the_file(tmp_path, monkeypatch):
    """HDF5 need not be thread-safe, and it is the other threads that notice a gap."""
    with edited(dl1(), tmp_path / "run.h5") as file:
        rewrite(file.get_node(IMAGE), late)
    threads, open_file = set(), tables.open_file

    def watched(*arguments, **options):
        threads.add(threading.current_thread())
        return open_file(*arguments, **options)

    monkeypatch.setattr(tables, "open_file", watched)
    direct(tmp_path / "run.h5", tmp_path / "muons.h5", "--jobs=2")
    assert threads == {threading.main_thread()}
