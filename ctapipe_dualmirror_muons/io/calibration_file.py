"""The file of ctapipe-dualmirror-calibrate: our tables, and camera coefficients for ctapipe."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tables
from astropy.table import Table
from ctapipe.io import write_table

from ..errors import ConfigurationError
from ..optics.facets import facet_centres
from ..optics.parts import Primary
from ..version import __version__
from .paths import tel_path

ROOT = "/dualmirror"
PIXELS, FACETS, TELESCOPES = f"{ROOT}/pixels", f"{ROOT}/facets", f"{ROOT}/telescopes"
#: An attribute of `ROOT`.
FORMAT_ATTRIBUTE, FORMAT_VERSION = "format", 1
#: An HDF5 attribute holds under 64 KiB, which the models of a whole array can outgrow.
_ATTRIBUTE_BYTES = 60_000
#: In mirror radii.
_PLACE_TOLERANCE = 0.01


def write_tables(file: tables.File, by_path: Mapping[str, Table], meta: Mapping[str, Any]) -> None:
    """Add ours to a `monitoring_file`. ``meta`` is that of the throughput table."""
    for path, table in by_path.items():
        write_table(table, file, path)
    attributes = file.get_node(ROOT)._v_attrs
    attributes[FORMAT_ATTRIBUTE], attributes["version"] = FORMAT_VERSION, __version__
    record = json.dumps(meta, default=str)
    file.create_array(ROOT, "provenance", record.encode())
    if len(record) > _ATTRIBUTE_BYTES:
        record = json.dumps({"see": f"{ROOT}/provenance"})
    attributes["throughput"] = record


def read_reflectivities(path: Path, tel_id: int, primary: Primary) -> tuple[float, ...] | None:
    """In the order of `facet_outlines`, with the mean 1. None if the file lacks the telescope."""
    try:
        with tables.open_file(path) as file:
            _check_format(path, file)
            if (name := tel_path(FACETS, tel_id)) not in file:
                return None
            rows = file.get_node(name).read()
    except (OSError, tables.HDF5ExtError):
        raise ConfigurationError(
            f"Cannot read the calibration_file {path}. Name an output of "
            "ctapipe-dualmirror-calibrate."
        ) from None

    centres, values = facet_centres(primary), rows["reflectivity"]
    if len(rows) != len(centres) or not np.allclose(
        rows["x"] + 1j * rows["y"], centres, rtol=0, atol=_PLACE_TOLERANCE * primary.radius
    ):
        raise ConfigurationError(
            f"The facets of telescope {tel_id} in {path} are not those of its geometry. Fit with "
            "the geometry of the calibration, or calibrate again."
        )
    if not (np.all(np.isfinite(values) & (values >= 0)) and values.any()):
        raise ConfigurationError(
            f"{path} has a negative or missing reflectivity for telescope {tel_id}. Pass it as it "
            "was written."
        )
    return tuple((values / values.mean()).tolist())


def _check_format(path: Path, file: tables.File) -> None:
    if (
        ROOT not in file
        or FORMAT_ATTRIBUTE not in file.get_node(ROOT)._v_attrs
        or FACETS not in file
    ):
        raise ConfigurationError(
            f"The calibration_file {path} has no facets. Name an output of "
            "ctapipe-dualmirror-calibrate."
        )
    if file.get_node_attr(ROOT, FORMAT_ATTRIBUTE) > FORMAT_VERSION:
        raise ConfigurationError(f"{path} is in a newer format. Upgrade ctapipe_dualmirror_muons.")
