"""A table's chunks as they lie in the file, from the HDF5 library that PyTables has loaded.

PyTables' own ``read_chunk`` finds a chunk by walking through all before it. So a run's time grows
with the square of its length: 10 ms for each chunk after the first 100,000.
"""

import ctypes
from contextlib import suppress
from ctypes import POINTER, c_int, c_int64, c_uint32, c_uint64, c_void_p
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import tables
from tables import hdf5extension

_DEFAULT_TRANSFER = 0
#: HDF5's limit.
_MAX_BYTES = 2**32


class StoredChunk(NamedTuple):
    data: np.ndarray
    #: Bit i is set if filter i was not applied, as when a codec could not shrink the chunk.
    skipped: int


def can_read_chunks() -> bool:
    return _functions() is not None


def read_chunk(table: tables.Table, first_row: int) -> StoredChunk:
    """Only for the thread that uses PyTables. Raises OSError if the chunk is missing."""
    get_size, read = _functions()
    dataset, row, size, skipped = table._v_objectid, c_uint64(first_row), c_uint64(), c_uint32()
    if get_size(dataset, row, size) >= 0 and 0 < size.value < _MAX_BYTES:
        data = np.empty(size.value, np.uint8)
        if read(dataset, _DEFAULT_TRANSFER, row, skipped, data.ctypes.data) >= 0:
            return StoredChunk(data, skipped.value)
    raise OSError(f"{table._v_pathname} is damaged near row {first_row}")


@cache
def _functions() -> Any:
    """None where a library's symbols cannot be reached through a module that links to it."""
    with suppress(OSError, AttributeError):
        # The quick call keeps the GIL, and the one that may wait for the disk releases it.
        get_size = ctypes.PyDLL(hdf5extension.__file__).H5Dget_chunk_storage_size
        library = ctypes.CDLL(hdf5extension.__file__)
        # Its name since HDF5 2.0, and before.
        read = getattr(library, "H5Dread_chunk1", None) or library.H5Dread_chunk
        get_size.argtypes = [c_int64, POINTER(c_uint64), POINTER(c_uint64)]
        read.argtypes = [c_int64, c_int64, POINTER(c_uint64), POINTER(c_uint32), c_void_p]
        get_size.restype = read.restype = c_int
        return get_size, read
    return None
