"""Read ctapipe's HDF5 tables piece by piece."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import ctapipe
import numpy as np
import tables
from ctapipe.io.datawriter import DATA_MODEL_VERSION
from ctapipe.io.hdf5tableio import get_column_attrs, get_column_transforms

from ..errors import ConfigurationError

CHUNK_BYTES = 2**23
_DATA_MODEL = "CTA PRODUCT DATA MODEL VERSION"
#: ctapipe still reads every table of the data models since this one.
_OLDEST_MODEL = [4, 0, 0]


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
        with blaming_newer_ctapipe(path), tables.open_file(path) as file:
            yield file
    except (OSError, tables.HDF5ExtError) as error:
        cause = str(error).strip().splitlines()[-1].rstrip(".")
        raise ConfigurationError(
            f"Cannot read {path}: {cause}. If it is cut short, damaged or still being written, "
            "make it again or leave it out."
        ) from None


@contextmanager
def blaming_newer_ctapipe(path: Path) -> Iterator[None]:
    """If reading fails because a newer ctapipe wrote the file, say so."""
    try:
        yield
    except ConfigurationError:
        raise
    except Exception as error:
        model = _data_model(path)
        if model > _numbers(DATA_MODEL_VERSION):
            cause = f"it has the data model v{'.'.join(map(str, model))}"
        elif model >= _OLDEST_MODEL and re.search("unsupported.* version", str(error), re.I):
            cause = str(error).rstrip(".")
        else:
            raise
        raise ConfigurationError(
            f"{path} needs a newer ctapipe than this {ctapipe.__version__}: {cause}. "
            "Upgrade ctapipe."
        ) from None


def _data_model(path: Path) -> list[int]:
    """Empty for a file that is damaged or not ctapipe's."""
    with suppress(OSError, KeyError, tables.HDF5ExtError), tables.open_file(path) as file:
        return _numbers(str(file.root._v_attrs[_DATA_MODEL]))
    return []


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def transforms(table: tables.Table) -> dict[str, Any]:
    """By column, how ctapipe stores its values. Each has an ``inverse``, which reads them."""
    return get_column_transforms(get_column_attrs(table))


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
