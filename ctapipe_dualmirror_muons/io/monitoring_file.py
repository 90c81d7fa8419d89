"""What ctapipe asks of a monitoring file, before it applies it or merges it into a run's file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tables
from ctapipe.core import Container, Provenance
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import EventSource, HDF5TableWriter, metadata
from ctapipe.io.datawriter import DATA_MODEL_VERSION

from .paths import OBSERVATION_BLOCKS, OPTICS, SCHEDULING_BLOCKS


class Header(NamedTuple):
    """The runs that a monitoring file is for."""

    subarray: SubarrayDescription
    simulated: bool
    #: By their ids. ctapipe-merge takes the file only into one of the same observation blocks.
    observation_blocks: Mapping[int, Container]
    scheduling_blocks: Mapping[int, Container]

    @classmethod
    def of(cls, source: EventSource) -> "Header":
        blocks = dict(source.observation_blocks), dict(source.scheduling_blocks)
        return cls(source.subarray, bool(source.is_simulation), *blocks)

    def joined(self, other: "Header") -> "Header":
        """With the telescopes and the blocks of both."""
        ours, theirs = self.subarray, other.subarray
        if ours.tel.keys() != theirs.tel.keys():
            positions, telescopes = theirs.positions | ours.positions, theirs.tel | ours.tel
            ours = SubarrayDescription(ours.name, positions, telescopes, ours.reference_location)
        return Header(
            ours,
            self.simulated and other.simulated,
            {**self.observation_blocks, **other.observation_blocks},
            {**self.scheduling_blocks, **other.scheduling_blocks},
        )


@contextmanager
def monitoring_file(
    path: Path, header: Header, description: str, parent: Any = None
) -> Iterator[tables.File]:
    """A new file that lacks only its tables. ``parent`` is the tool, whose config has a contact."""
    with HDF5TableWriter(path, add_prefix=True) as writer:
        for block in header.observation_blocks.values():
            writer.write(OBSERVATION_BLOCKS.lstrip("/"), block)
        for block in header.scheduling_blocks.values():
            writer.write(SCHEDULING_BLOCKS.lstrip("/"), block)
    with tables.open_file(path, "a") as file:
        _write_subarray(header.subarray, file)
        metadata.write_to_hdf5(_reference(header.simulated, description, parent).to_dict(), file)
        yield file


def _write_subarray(subarray: SubarrayDescription, file: tables.File) -> None:
    """`HDF5MonitoringSource` needs only the telescopes' ids, but fails without a focal length."""
    subarray.to_hdf(file)
    optics = file.get_node(OPTICS)
    effective, equivalent = (optics.col(f"{n}_focal_length") for n in ("effective", "equivalent"))
    optics.cols.effective_focal_length[:] = np.where(np.isnan(effective), equivalent, effective)


def _reference(simulated: bool, description: str, parent: Any) -> metadata.Reference:
    """ctapipe takes files together only if all or none are of simulations.

    The category alone marks ours: ctapipe 0.28 goes by a group, and then cannot read coefficients.
    """
    activity = Provenance().current_activity
    return metadata.Reference(
        contact=metadata.Contact(parent=parent),
        product=metadata.Product(
            description=description,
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
