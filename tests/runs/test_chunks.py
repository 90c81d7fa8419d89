"""Chunks that are decoded here hold what PyTables and ctapipe read."""

import numpy as np
import pytest
import tables
from ctapipe.io import read_table
from ctapipe.io.tableio import FixedPointColumnTransform
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from ctapipe_dualmirror_muons.runs import chunks
from ctapipe_dualmirror_muons.runs.chunks import ChunkReader, Floats, _without_checksum

# An odd size, as in ctapipe's image tables.
ROW = np.dtype([("event_id", "u8"), ("image", "f4", 300), ("is_valid", "?")])


def rows(n=50):
    made = np.zeros(n, ROW)
    made["event_id"], made["is_valid"] = np.arange(n), True
    made["image"] = np.random.default_rng(1).poisson(3, made["image"].shape)
    return made


def stored(path, content, byteorder=None, **filters):
    with tables.open_file(path, "w") as file:
        options = {"filters": tables.Filters(**filters), "byteorder": byteorder}
        file.create_table("/", "t", content, chunkshape=7, **options)
    return path


@pytest.mark.parametrize("fletcher32", [False, True])
@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("codec", [None, "zlib", "bzip2", "blosc:zstd", "blosc:lz4", "blosc2"])
def test_any_compression_gives_the_stored_rows(tmp_path, codec, shuffle, fletcher32):
    filters = {"complib": codec, "complevel": 3} if codec else {}
    path = stored(tmp_path / "t.h5", rows(), shuffle=shuffle, fletcher32=fletcher32, **filters)
    with tables.open_file(path) as file:
        reader = ChunkReader(file.root.t)
        assert reader.is_direct == (codec != "blosc2")
        for start, stop in [(0, 50), (6, 8), (7, 14), (49, 50), (9, 9)]:
            assert_array_equal(reader.read(start, stop), rows()[start:stop])


def test_another_byte_order_and_chunks_that_do_not_shrink(tmp_path):
    with tables.open_file(stored(tmp_path / "big.h5", rows(), "big")) as file:
        assert_array_equal(ChunkReader(file.root.t).read(3, 40), rows()[3:40])
    noise = np.frombuffer(np.random.default_rng(1).bytes(700 * 50), [("a", "u1", 700)]).copy()
    noise[:7] = 0
    for check in (False, True):
        path = stored(tmp_path / "noise.h5", noise, complib="blosc", complevel=1, fletcher32=check)
        with tables.open_file(path) as file:
            assert (reader := ChunkReader(file.root.t)).is_direct
            assert_array_equal(reader.read(0, 50), noise)


def test_scattered_rows_and_rows_without_the_library(tmp_path, monkeypatch):
    chosen = np.array([0, 1, 7, 6, 8, 49, 22, 23, 48])
    with tables.open_file(stored(tmp_path / "t.h5", rows(), complevel=1)) as file:
        for reachable in (True, False):
            monkeypatch.setattr(chunks, "can_read_chunks", lambda answer=reachable: answer)
            assert (reader := ChunkReader(file.root.t)).is_direct == reachable
            assert_array_equal(reader.fetch(chosen)(), rows()[chosen])


@pytest.mark.parametrize("level", [0, 3])
def test_a_changed_byte_is_noticed(tmp_path, level):
    path = stored(tmp_path / "t.h5", rows(), complib="blosc:zstd", complevel=level, fletcher32=True)
    with tables.open_file(path) as file:
        chunk = file.root.t.chunk_info((14,))
    content = bytearray(path.read_bytes())
    content[chunk.offset + chunk.size // 2] ^= 4
    path.write_bytes(content)
    with tables.open_file(path) as file:
        reader = ChunkReader(file.root.t)
        assert len(reader.read(0, 14)) == 14
        with pytest.raises(OSError, match="damaged"):
            reader.read(0, 15)


@given(st.binary(max_size=40), st.integers(1, 90))
def test_the_checksum_is_fletchers(pattern, repeats):
    for data in (pattern * repeats, b"\xff" * 37 * repeats):
        low = high = 0
        for word in np.frombuffer(data + b"\0" * (len(data) % 2), ">u2").tolist():
            low = (low + word) % 65535
            high = (high + low) % 65535
        whole = np.frombuffer(data + (high << 16 | low).to_bytes(4, "little"), np.uint8)
        assert _without_checksum(whole, 1).tobytes() == data


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64"])
def test_scaled_integers_are_the_numbers_that_ctapipe_reads(tmp_path, dtype):
    transform = FixedPointColumnTransform(7.0, 20, np.float32, dtype)
    values = np.array([[0, 1.3, -2.2, 9, 4000, 5000, 9000, 1e5, np.nan, np.inf, -np.inf]] * 2)
    content = np.zeros(2, [("image", dtype, values.shape[1])])
    with np.errstate(invalid="ignore"):
        content["image"] = transform(values)
    with tables.open_file(stored(tmp_path / "t.h5", content), "a") as file:
        for name, value in transform.get_meta(0).items():
            file.root.t.attrs[name] = value
        expected = read_table(file, "/t")["image"].data.astype(np.float32)
        assert_array_equal(Floats(file.root.t, "image")(content["image"]), expected)
