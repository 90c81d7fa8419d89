"""The file of ctapipe-dualmirror-calibrate: our tables, and camera coefficients for ctapipe."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tables
from astropy.table import Table
from ctapipe.io import write_table

from ..errors import ConfigurationError
from ..optics.facets import facet_centres
from ..optics.parts import Primary
from ..version import __version__
from .coefficients import write_coefficients
from .monitoring_file import Header, monitoring_file
from .paths import tel_path

ROOT = "/dualmirror"
PIXELS, FACETS, TELESCOPES = f"{ROOT}/pixels", f"{ROOT}/facets", f"{ROOT}/telescopes"
#: An attribute of `ROOT`.
FORMAT_ATTRIBUTE, FORMAT_VERSION = "format", 1
#: An HDF5 attribute holds under 64 KiB, which the models of a whole array can outgrow.
_ATTRIBUTE_BYTES = 60_000
#: In mirror radii.
_PLACE_TOLERANCE = 0.01


class CalibrationTables(NamedTuple):
    """All but ``telescopes`` are by tel_id."""

    pixels: Mapping[int, Table]
    facets: Mapping[int, Table]
    coefficients: Mapping[int, Table]
    telescopes: Table
    #: That of the throughput table.
    meta: Mapping[str, Any]


def write_tables(content: CalibrationTables, header: Header, path: Path, parent: Any) -> None:
    """``parent`` is the tool, whose config may name a contact and an instrument."""
    description = "Camera coefficients and facet reflectivities from muon rings"
    with monitoring_file(path, header, description, parent) as file:
        for group, by_id in [(PIXELS, content.pixels), (FACETS, content.facets)]:
            for tel_id, table in by_id.items():
                write_table(table, file, tel_path(group, tel_id))
        write_coefficients(file, content.coefficients)
        write_table(content.telescopes, file, TELESCOPES)
        attributes = file.get_node(ROOT)._v_attrs
        attributes[FORMAT_ATTRIBUTE], attributes["version"] = FORMAT_VERSION, __version__
        record = json.dumps(content.meta, default=str)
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
