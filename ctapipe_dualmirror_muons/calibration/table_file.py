"""Throughput tables as ECSV, FITS and HDF5 files."""

import json
from pathlib import Path

import tables
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from ctapipe.io import read_table, write_table

from ..errors import ConfigurationError
from .files import open_hdf5
from .throughput import FORMAT_VERSION

__all__ = ["read_throughput", "write_throughput"]

FORMATS = {".ecsv": "ecsv", ".fits": "fits", ".fit": "fits", ".h5": "hdf5", ".hdf5": "hdf5"}
_TABLE, _RECORD = "throughput", "provenance"
_NEEDED = ("tel_id", "n_rings", "status", "throughput", "throughput_err", "model_id")


def table_format(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise ConfigurationError(
            f"The format of {path} is unknown. End its name in one of {', '.join(FORMATS)}."
        )
    return FORMATS[path.suffix.lower()]


def holds_events(path: Path) -> bool:
    """Whether this is a file of ctapipe's, and not a throughput table."""
    if FORMATS.get(path.suffix.lower()) in ("ecsv", "fits"):
        return False
    with open_hdf5(path) as file:
        return f"/{_TABLE}" not in file


def write_throughput(table: Table, path: str | Path) -> None:
    """Write a new file, in the format that its suffix names."""
    path = Path(path)
    kind = table_format(path)
    if path.exists():
        raise FileExistsError(f"{path} exists.")
    if kind == "ecsv":
        table.write(path, format="ascii.ecsv")
        return
    # The record can outgrow a FITS header's cards and an HDF5 attribute.
    record, bare = json.dumps(table.meta).encode(), table.copy()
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
    """Read a table of ``ctapipe-dualmirror-throughput``, with its record in ``meta``."""
    path = Path(path)
    kind = table_format(path)
    try:
        table = _read(path, kind)
        if (version := table.meta["format"]) <= FORMAT_VERSION:
            return _uniform(table)
    except (OSError, ValueError, LookupError, TypeError, tables.HDF5ExtError) as error:
        raise ConfigurationError(
            f"Cannot read {path} as a throughput table ({type(error).__name__}: {error}). "
            "Pass an unchanged output of ctapipe-dualmirror-throughput."
        ) from None
    raise ConfigurationError(
        f"{path} has format {version}, and this version reads up to {FORMAT_VERSION}. "
        "Upgrade ctapipe_dualmirror_muons."
    )


def _read(path: Path, kind: str) -> Table:
    if kind == "ecsv":
        return Table.read(path, format="ascii.ecsv")
    if kind == "fits":
        table = Table.read(path, format="fits", hdu=1, astropy_native=True, mask_invalid=False)
        record = fits.getdata(path, _RECORD, memmap=False)["json"][0]
    else:
        with tables.open_file(path) as file:
            table, record = read_table(file, f"/{_TABLE}"), file.get_node("/", _RECORD).read()
    table.meta = json.loads(record)
    return table


def _uniform(table: Table) -> Table:
    """The same types, whatever the file's format."""
    absent = [name for name in _NEEDED if name not in table.colnames]
    absent += [
        k for k in ("version", "simulated", "cuts", "cut_flow", "models") if k not in table.meta
    ]
    if absent:
        raise LookupError(f"it has no {', '.join(absent)}")
    table["status"] = table["status"].astype(str)
    for name in ("time_start", "time_end"):
        table[name] = Time(table[name].utc, format="isot", precision=6)
    return table
