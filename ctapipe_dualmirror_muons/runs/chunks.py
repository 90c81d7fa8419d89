"""Read the rows of a compressed table at the speed of its codec, and in any thread.

PyTables decompresses under the GIL, and converts each row field by field. Here only the fetching of
the stored chunks touches HDF5, which is for one thread.
"""

import bz2
import zlib
from collections.abc import Callable, Iterator
from functools import partial

import blosc2
import numpy as np
import tables
from tables.utilsextension import get_filters

from ..compilation import compiled
from ..io.hdf5 import pieces, transforms
from .stored_chunks import StoredChunk, can_read_chunks, read_chunk

_CHECKSUM_BYTES = 4
_FLETCHER_MODULUS = 65535
_ERRORS = (OSError, ValueError, RuntimeError, zlib.error)

#: Takes the bytes and the size of a row.
Filter = Callable[[np.ndarray, int], np.ndarray]


class ChunkReader:
    """A table's rows as they are stored. PyTables reads those whose filters are not known here."""

    def __init__(self, table: tables.Table) -> None:
        self.table = table
        self.chunk_rows = int(table.chunkshape[0]) if table.chunkshape else 1
        self._dtype, self._name = table.dtype, table._v_pathname
        names = get_filters(table._v_parent._v_objectid, table.name) or {}
        self._filters = [_FILTERS[name] for name in names if name in _FILTERS]
        # A setting of the process, without which its threads would decompress in turn.
        blosc2.set_releasegil(True)
        self.is_direct = len(self._filters) == len(names) and self._agrees_with_pytables()

    def fetch(self, rows: np.ndarray) -> Callable[[], np.ndarray]:
        """Read from the file. Any thread may call the result, which raises OSError for damage."""
        if not (self.is_direct and len(rows)):
            read = self.table.read_coordinates(rows)
            return lambda: read
        numbers, index = np.unique(rows // self.chunk_rows, return_inverse=True)
        chunks = [read_chunk(self.table, n * self.chunk_rows) for n in numbers.tolist()]
        places = index * self.chunk_rows + rows % self.chunk_rows
        # A slice saves a copy.
        wanted = slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places
        return partial(self._checked, chunks, int(rows[0]), wanted)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.fetch(np.arange(start, stop))()

    def whole(self) -> Iterator[np.ndarray]:
        """All rows, a few megabytes at a time."""
        return (self.read(start, stop) for start, stop in pieces(self.table))

    def _checked(
        self, chunks: list[StoredChunk], first: int, wanted: slice | np.ndarray
    ) -> np.ndarray:
        try:
            return self._decode(chunks)[wanted]
        except _ERRORS as error:
            raise OSError(f"{self._name} is damaged near row {first} ({error})") from None

    def _decode(self, chunks: list[StoredChunk]) -> np.ndarray:
        plain = np.empty((len(chunks), self.chunk_rows * self._dtype.itemsize), np.uint8)
        for target, (data, skipped) in zip(plain, chunks, strict=True):
            for position, undo in reversed(list(enumerate(self._filters))):
                if not skipped >> position & 1:
                    data = undo(data, self._dtype.itemsize)
            target[:] = data
        return plain.reshape(-1).view(self._dtype)

    def _agrees_with_pytables(self) -> bool:
        """Not so with another byte order, for example."""
        if not (self.table.nrows and self.table.chunkshape and can_read_chunks()):
            return False
        try:
            ours = self._decode([read_chunk(self.table, 0)])[:1]
        except _ERRORS:
            return False
        theirs = self.table.read(0, 1)
        return all(ours[name].tobytes() == theirs[name].tobytes() for name in self.table.colnames)


class Floats:
    """Turns a stored column into the float32 of the values that ctapipe reads."""

    def __init__(self, table: tables.Table, column: str) -> None:
        transform = transforms(table).get(column)
        self._inverse = np.asarray if transform is None else transform.inverse
        self._lookup = None
        if transform is not None and (stored := table.coldtypes[column].base).kind in "iu":
            # Nearly all values are small, and ctapipe's arithmetic takes many passes.
            small = np.arange(2**16, dtype=np.uint16).view(np.int16)
            self._lookup = self._exact(small.astype(stored))

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        if self._lookup is None:
            return self._exact(stored)
        small = stored.astype(np.int16)
        values: np.ndarray = self._lookup.take(small.view(np.uint16), mode="wrap")
        if stored.itemsize > small.itemsize and (large := small != stored).any():
            values[large] = self._exact(stored[large])
        return values

    def _exact(self, stored: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(self._inverse(stored), np.float32)


def _unblosc(data: np.ndarray, _: int) -> np.ndarray:
    return np.frombuffer(blosc2.decompress2(data, nthreads=1), np.uint8)


def _unshuffle(data: np.ndarray, row_size: int) -> np.ndarray:
    whole = len(data) - len(data) % row_size
    return np.concatenate([data[:whole].reshape(row_size, -1).T.ravel(), data[whole:]])


def _without_checksum(data: np.ndarray, _: int) -> np.ndarray:
    body, stored = data[:-_CHECKSUM_BYTES], data[-_CHECKSUM_BYTES:].view("<u2").tolist()
    # One type of array, so that the sums are compiled once.
    body.flags.writeable = False
    sums = zip(_fletcher_sums(body), stored, strict=True)
    if any((ours - theirs) % _FLETCHER_MODULUS for ours, theirs in sums):
        raise ValueError("wrong checksum")
    return body


@compiled
def _fletcher_sums(data: np.ndarray) -> tuple[np.int64, np.int64]:
    """HDF5's: the sum of the big-endian 16-bit words, and the sum of its running values."""
    plain = running = np.int64(0)
    # In blocks, in which 32 bits suffice.
    for start in range(0, len(data), 512):
        block = data[start : start + 512]
        n_words = np.uint32(len(block) // 2)
        total = weighted = np.uint32(0)
        for i in range(len(block) // 2):
            word = np.uint32(np.uint32(block[2 * i]) * np.uint32(256) + block[2 * i + 1])
            total = np.uint32(total + word)
            weighted = np.uint32(weighted + np.uint32(n_words - np.uint32(i)) * word)
        running = (running + np.int64(n_words) * plain + np.int64(weighted)) % _FLETCHER_MODULUS
        plain = (plain + np.int64(total)) % _FLETCHER_MODULUS
    if len(data) % 2:
        plain += 256 * np.int64(data[-1])
        running += plain
    return plain, running


_FILTERS: dict[str, Filter] = {
    "blosc": _unblosc,
    "bzip2": lambda data, _: np.frombuffer(bz2.decompress(data.data), np.uint8),
    "deflate": lambda data, _: np.frombuffer(zlib.decompress(data.data), np.uint8),
    "fletcher32": _without_checksum,
    "shuffle": _unshuffle,
}
