"""A file under its final name is whole, also if the disk is full."""

import resource
from contextlib import contextmanager

import numpy as np
import pytest
import tables
from astropy.table import Table
from ctapipe.io import write_table
from matplotlib.figure import Figure

from ctapipe_dualmirror_muons import ConfigurationError
from ctapipe_dualmirror_muons.io.output import staged

TABLE = Table({"charge": np.random.default_rng(1).random(36_000)})
WRITERS = {
    ".h5": lambda path: write_table(TABLE, path, "/charges"),
    ".fits": lambda path: TABLE.write(path),
    ".ecsv": lambda path: TABLE[:300].write(path),
    ".bin": lambda path: TABLE["charge"].value[:300].tofile(path),
    ".pdf": lambda path: Figure().savefig(path),
    ".png": lambda path: Figure().savefig(path),
}


@contextmanager
def room_for(n_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_full_disk_is_named_and_leaves_the_old_file(tmp_path, suffix):
    with staged(path := tmp_path / f"result{suffix}", "Result") as draft:
        WRITERS[suffix](draft)
        whole = draft.read_bytes()
    assert path.read_bytes() == whole
    for room in (100, len(whole) // 2, len(whole) - 20):
        with (
            pytest.raises(ConfigurationError, match=f"Cannot write {path}: File too large"),
            room_for(room),
            staged(path, "Result") as draft,
        ):
            WRITERS[suffix](draft)
        assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == whole


def with_a_hole(path):
    WRITERS[".h5"](path)
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 2)
        file.write(bytes(4096))


def without_its_last_chunk(path):
    WRITERS[".h5"](path)
    with tables.open_file(path, "a") as file:
        file.root.charges.truncate(3 * len(TABLE))


def cut_short(path):
    with room_for(100_000):
        WRITERS[".h5"](path)


@pytest.mark.parametrize("write", [with_a_hole, without_its_last_chunk, cut_short])
def test_a_disk_that_was_full_for_a_moment_leaves_no_file(tmp_path, write):
    with (
        pytest.raises(ConfigurationError, match="Cannot write .* cannot be read back"),
        staged(tmp_path / "result.h5", "Result") as draft,
    ):
        write(draft)
    assert not list(tmp_path.iterdir())


def test_another_error_of_hdf5_is_not_blamed_on_the_disk(tmp_path):
    with pytest.raises(tables.HDF5ExtError), staged(tmp_path / "result.h5", "Result"):
        raise tables.HDF5ExtError("Can't set attribute")
    assert not list(tmp_path.iterdir())
