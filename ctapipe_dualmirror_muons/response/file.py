"""The calibration file: our tables, and a monitoring file for ctapipe."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tables
from astropy.table import Table
from ctapipe.core import Provenance
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import metadata, write_table
from ctapipe.io.datawriter import DATA_MODEL_VERSION
from ctapipe.io.hdf5dataformat import DL1_CAMERA_COEFFICIENTS_GROUP

from ..components.facet_file import FACETS, FORMAT_ATTRIBUTE, FORMAT_VERSION, ROOT
from ..version import __version__
from .calibration import Calibration

PIXELS = f"{ROOT}/pixels"
TELESCOPES = f"{ROOT}/telescopes"
_OPTICS = "/configuration/instrument/telescope/optics"


def write_calibration(calibration: Calibration, path: Path, parent: Any = None) -> None:
    """``parent`` is the tool, whose config may name a contact and an instrument."""
    responses = calibration.responses
    with tables.open_file(path, "w") as file:
        _write_subarray(calibration.subarray, file)
        _write_by_telescope(file, PIXELS, {i: r.pixel_table() for i, r in responses.items()})
        _write_by_telescope(file, FACETS, {i: r.facet_table() for i, r in responses.items()})
        _write_by_telescope(file, DL1_CAMERA_COEFFICIENTS_GROUP, calibration.coefficients())
        write_table(calibration.telescope_table(), file, TELESCOPES)
        attributes = file.get_node(ROOT)._v_attrs
        attributes[FORMAT_ATTRIBUTE], attributes["version"] = FORMAT_VERSION, __version__
        attributes["throughput"] = json.dumps(calibration.throughput.meta, default=str)
        metadata.write_to_hdf5(_reference(calibration.simulated, parent).to_dict(), file)


def _write_by_telescope(file: tables.File, group: str, by_id: Mapping[int, Table]) -> None:
    for tel_id, table in by_id.items():
        write_table(table, file, f"{group}/tel_{tel_id:03d}", time_format="mjd")


def _write_subarray(subarray: SubarrayDescription, file: tables.File) -> None:
    """`HDF5MonitoringSource` needs only the telescopes' ids, but fails without a focal length."""
    subarray.to_hdf(file)
    optics = file.get_node(_OPTICS)
    effective, equivalent = (optics.col(f"{n}_focal_length") for n in ("effective", "equivalent"))
    optics.cols.effective_focal_length[:] = np.where(np.isnan(effective), equivalent, effective)


def _reference(simulated: bool, parent: Any) -> metadata.Reference:
    """ctapipe takes monitoring files together only if all or none are of simulations.

    The category alone marks ours: ctapipe 0.28 goes by a group, and then cannot read coefficients.
    """
    activity = Provenance().current_activity
    return metadata.Reference(
        contact=metadata.Contact(parent=parent),
        product=metadata.Product(
            description="Camera coefficients and facet reflectivities from muon rings",
            data_category="Sim" if simulated else "Other",
            data_association="Subarray",
            data_model_name="ASWG",
            data_model_version=DATA_MODEL_VERSION,
            format="hdf5",
        ),
        process=metadata.Process(type_="Simulation" if simulated else "Observation"),
        activity=metadata.Activity.from_provenance(activity.provenance)
        if activity
        else metadata.Activity(),
        instrument=metadata.Instrument(parent=parent),
    )
