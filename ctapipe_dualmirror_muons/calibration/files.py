"""Read ctapipe's HDF5 tables piece by piece."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tables

from ..errors import ConfigurationError

MUONS = "/dl1/event/telescope/muon"
CHUNK_BYTES = 2**23


@contextmanager
def open_hdf5(path: Path) -> Iterator[tables.File]:
    """Open a file for reading. A missing or damaged one is the user's to cure."""
    if not path.is_file():
        raise ConfigurationError(f"There is no file {path}. Check its name.")
    try:
        if not tables.is_hdf5_file(path):
            raise ConfigurationError(
                f"{path} is not an HDF5 file. Fit its rings with ctapipe-process, and pass the "
                "output of that."
            )
        with tables.open_file(path) as file:
            yield file
    except (OSError, tables.HDF5ExtError) as error:
        cause = str(error).strip().splitlines()[-1].rstrip(".")
        raise ConfigurationError(
            f"Cannot read {path}: {cause}. If it is cut short, damaged or still being written, "
            "make it again or leave it out."
        ) from None


def pieces(
    table: tables.Table, start: int = 0, stop: int | None = None
) -> Iterator[tuple[int, int]]:
    """Ranges of rows that each fit in a few megabytes."""
    stop = int(table.nrows) if stop is None else stop
    step = max(1, CHUNK_BYTES // int(table.rowsize))
    for first in range(start, stop, step):
        yield first, min(first + step, stop)


def chunks(table: tables.Table, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
    """The rows of each of `pieces`, as plain numbers."""
    for first, last in pieces(table, start, stop):
        yield table.read(first, last)
