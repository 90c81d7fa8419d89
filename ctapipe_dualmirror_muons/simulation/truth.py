"""The true muons in a ctapipe HDF5 file, in the conventions of the fit."""

import json
from pathlib import Path

import astropy.units as u
import numpy as np
import tables
from astropy.table import Table, join, unique, vstack
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import read_table

from ..errors import ConfigurationError
from ..io.paths import (
    FIXED_POINTING,
    SIMULATION_RUNS,
    TEL_TRIGGERS,
    TRUE_IMAGES,
    TRUE_SHOWERS,
    tel_name,
)
from .ground import telescope_axes
from .records import MUON_IDS, SETTINGS_ATTRIBUTE

__all__ = ["true_efficiency", "true_muons"]

_EFFICIENCY = "true_optical_efficiency"
_EVENT = ["obs_id", "event_id"]
_UNITS = {"center_fov_lon": u.deg, "center_fov_lat": u.deg, "impact_x": u.m, "impact_y": u.m}


def true_muons(path: str | Path) -> Table:
    """The simulated track of each telescope event whose primary particle is a muon.

    Returns
    -------
    astropy.table.Table
        ``obs_id``, ``event_id``, ``tel_id``, the ring's ``center_fov_lon`` and ``center_fov_lat``
        (deg), and ``impact_x`` and ``impact_y`` (m). The impact is along +fov_lon and +fov_lat, in
        the plane through the telescope's position that is normal to its axis. A file without
        simulated muons gives no rows.
    """
    with tables.open_file(path) as file:
        events = _muon_events(file)
        if events is None:
            names = [*_EVENT, "tel_id", *_UNITS]
            return Table(names=names, dtype=[int] * 3 + [float] * 4, units=_UNITS)
        pointing = _pointing(file, events)
    subarray = SubarrayDescription.from_hdf(path, "EQUIVALENT")
    positions = np.array([position.to_value(u.m) for position in subarray.positions.values()])
    rows = {tel_id: row for row, tel_id in enumerate(subarray.positions)}

    axes = telescope_axes(*pointing)
    source = telescope_axes(
        *(events[key].quantity.to_value(u.rad) for key in ("true_alt", "true_az"))
    )[2]
    core = [events[key].quantity.to_value(u.m) for key in ("true_core_x", "true_core_y")]
    offset = (
        np.array([*core, np.zeros(len(events))]) - positions[[rows[i] for i in events["tel_id"]]].T
    )
    up, point = (np.einsum("ijn,jn->in", axes, vector) for vector in (source, offset))
    impact = point - up * point[2] / up[2]

    muons = Table({key: events[key].data for key in (*_EVENT, "tel_id")})
    muons["center_fov_lon"] = np.rad2deg(np.arctan2(up[0], up[2])) * u.deg
    muons["center_fov_lat"] = np.rad2deg(np.arcsin(up[1])) * u.deg
    muons["impact_x"], muons["impact_y"] = impact[:2] * u.m
    return muons


def true_efficiency(path: str | Path, tel_id: int | None = None) -> float | None:
    """The simulated efficiency, as the mean over all events or over those of one telescope.

    None if the file does not record it: only `MuonSimulationSource` does.
    """
    with tables.open_file(path) as file:
        images = file.list_nodes(TRUE_IMAGES) if TRUE_IMAGES in file else []
        images = [node for node in images if tel_id is None or node.name == tel_name(tel_id)]
        if not images:
            return None
        if all(_EFFICIENCY in node.colnames for node in images):
            return float(np.concatenate([node.col(_EFFICIENCY) for node in images]).mean())

        # Processing a file again drops the column, and keeps the settings of its first run.
        runs = file.get_node(SIMULATION_RUNS) if SIMULATION_RUNS in file else None
        if runs is None or SETTINGS_ATTRIBUTE not in runs.attrs:
            return None
        settings = json.loads(runs.attrs[SETTINGS_ATTRIBUTE])
        if set(runs.col("obs_id")) != {settings["obs_id"]}:
            return None
        if any(tel_id in (None, step["tel_id"]) for step in settings["efficiency_steps"]):
            return None
        return settings["efficiency"]


def _muon_events(file: tables.File) -> Table | None:
    if TRUE_SHOWERS not in file or TEL_TRIGGERS not in file:
        return None
    showers = read_table(file, TRUE_SHOWERS)
    showers = showers[np.isin(showers["true_shower_primary_id"], MUON_IDS)]
    if len(showers) == 0:
        return None
    triggers = Table({key: file.get_node(TEL_TRIGGERS).col(key) for key in (*_EVENT, "tel_id")})
    return join(triggers, unique(showers, keys=_EVENT), keys=_EVENT)


def _pointing(file: tables.File, events: Table) -> np.ndarray:
    """The altitude and azimuth in radians, (2, n_events). NaN for a telescope that has none."""
    if FIXED_POINTING not in file:
        raise ConfigurationError(
            f"{file.filename} has no fixed telescope pointing. Make it with ctapipe-process."
        )
    table = vstack(
        [read_table(file, node._v_pathname) for node in file.list_nodes(FIXED_POINTING)],
        metadata_conflicts="silent",
    )
    angles = [
        table[f"telescope_pointing_{key}"].quantity.to_value(u.rad)
        for key in ("altitude", "azimuth")
    ]
    known = dict(zip(table.iterrows("obs_id", "tel_id"), np.transpose(angles), strict=True))
    keys = events.iterrows("obs_id", "tel_id")
    return np.array([known.get(key, (np.nan, np.nan)) for key in keys]).T
