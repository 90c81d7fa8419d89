"""Throughput tables as ECSV, FITS and HDF5 files."""

import json
import re
from pathlib import Path

import numpy as np
import tables
import yaml
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from ctapipe.io import read_table, write_table

from ...config.text import decode
from ...errors import ConfigurationError
from ...io.hdf5 import open_hdf5
from ..table import FORMAT_VERSION, without_repeats
from .table_edits import CURE, NEEDED, check_edits, checksums

__all__ = ["read_throughput", "write_throughput"]

FORMATS = {".ecsv": "ecsv", ".fits": "fits", ".fit": "fits", ".h5": "hdf5", ".hdf5": "hdf5"}
_TABLE, _RECORD = "throughput", "provenance"
_CHECKSUMS = "checksums"
_FITS_MARK, _ECSV_MARK = b"SIMPLE  =", "%ECSV"
_TIMES = ("time_start", "time_end")
_LIBRARY_ERRORS = (tables.HDF5ExtError, yaml.YAMLError)
#: Why a text may no longer be ECSV, whose cells are parted by spaces.
_SPREADSHEET_TRACES = {
    r'^[^#,]*\s"?-?\d+,\d+': "a decimal comma",
    r'^"#': "quotes round the header",
    r"^[^#]*[,;\t]": "commas, semicolons or tabs between its cells",
}


def table_format(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise ConfigurationError(
            f"The format of {path} is unknown. End its name in one of {', '.join(FORMATS)}."
        )
    return FORMATS[path.suffix.lower()]


def holds_events(path: Path) -> bool:
    """Whether this is a file of ctapipe's, and not a throughput table."""
    if path.is_file() and not tables.is_hdf5_file(path):
        return False
    with open_hdf5(path) as file:
        return f"/{_TABLE}" not in file


def holds_table(path: Path) -> bool:
    """Whether an input is meant as a throughput table. The muon reader names any other flaw."""
    if not path.is_file():
        return False
    if tables.is_hdf5_file(path):
        return not holds_events(path)
    return _text_or_fits(path) is not None


def write_throughput(table: Table, path: str | Path) -> None:
    """Write a new file, in the format that its suffix names."""
    path = Path(path)
    kind = table_format(path)
    if path.exists():
        raise FileExistsError(f"{path} exists.")
    bare = table.copy()
    bare.meta[_CHECKSUMS] = checksums(table)
    if kind == "ecsv":
        bare.write(path, format="ascii.ecsv")
        return
    # The record can outgrow a FITS header's cards and an HDF5 attribute.
    record = json.dumps(bare.meta).encode()
    bare.meta = {}
    if kind == "fits":
        bare.meta["EXTNAME"] = _TABLE.upper()
        bare.write(path, format="fits")
        hdu = fits.table_to_hdu(Table({"json": [record]}, meta={"EXTNAME": _RECORD.upper()}))
        with fits.open(path, mode="append") as hdus:
            hdus.append(hdu)
    else:
        write_table(bare, path, f"/{_TABLE}")
        with tables.open_file(path, "a") as file:
            file.create_array("/", _RECORD, record)


def read_throughput(path: str | Path) -> Table:
    """Read a table of ``ctapipe-dualmirror-throughput``, with its record in ``meta``.

    The file can have any name and encoding, and its rows any order. Changed values are refused.
    Doubled rows count once, and they and deleted rows bring a warning.
    """
    path = Path(path)
    try:
        table = _read(path)
        if (version := table.meta["format"]) > FORMAT_VERSION:
            raise ConfigurationError(
                f"{path} has format {version}, and this version reads up to {FORMAT_VERSION}. "
                "Upgrade ctapipe_dualmirror_muons."
            )
        written = table.meta.pop(_CHECKSUMS, None)
        table = without_repeats(_uniform(table), str(path))
        check_edits(table, written, str(path))
    except ConfigurationError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, *_LIBRARY_ERRORS) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise ConfigurationError(
            f"Cannot read {path} as a throughput table: {' '.join(cause.split()):.300}. {CURE}"
        ) from None
    return table


def _read(path: Path) -> Table:
    """By the content, as a spreadsheet changes the suffix."""
    if (kind := _text_or_fits(path)) == "fits":
        table = Table.read(path, format="fits", hdu=1, astropy_native=True, mask_invalid=False)
        record = fits.getdata(path, _RECORD, memmap=False)["json"][0]
    elif tables.is_hdf5_file(path):
        with tables.open_file(path) as file:
            table, record = read_table(file, f"/{_TABLE}"), file.get_node("/", _RECORD).read()
    elif kind == "ecsv":
        return _read_ecsv(decode(path.read_bytes()).splitlines())
    else:
        raise ValueError(
            "it is neither FITS nor HDF5, and lacks the header of an .ecsv file, the lines that "
            "start with '#'. Events must first go through ctapipe-process"
        )
    table.meta = json.loads(record)
    return table


def _text_or_fits(path: Path) -> str | None:
    with path.open("rb") as stream:
        head = stream.read(1024)
    if head.startswith(_FITS_MARK):
        return "fits"
    return "ecsv" if _ECSV_MARK in decode(head.replace(b"\0", b"")) else None


def _read_ecsv(lines: list[str]) -> Table:
    try:
        return Table.read(lines, format="ascii.ecsv")
    except (ValueError, *_LIBRARY_ERRORS):
        for pattern, trace in _SPREADSHEET_TRACES.items():
            for number, line in enumerate(lines, 1):
                if re.search(pattern, line):
                    raise ValueError(f"line {number} has {trace}, as from a spreadsheet") from None
        raise


def _uniform(table: Table) -> Table:
    """The same types, whatever the file's format."""
    absent = [name for name in (*NEEDED, *_TIMES) if name not in table.colnames]
    absent += [
        k for k in ("version", "simulated", "cuts", "cut_flow", "models") if k not in table.meta
    ]
    if absent:
        raise LookupError(f"it has no {', '.join(absent)}")
    for name in NEEDED:
        if np.ma.is_masked(table[name]):
            raise ValueError(f"the column {name} has an empty cell")
    table["status"] = table["status"].astype(str)
    for name in _TIMES:
        table[name] = Time(table[name].utc, format="isot", precision=6)
    return table
