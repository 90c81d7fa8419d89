"""Join throughput tables, so that a year's history needs no year of rings."""

import logging
from collections.abc import Mapping

import numpy as np
from astropy.table import Table, vstack

from ..errors import ConfigurationError
from .sample import check_not_mixed
from .steps import with_steps

log = logging.getLogger(__name__)


def with_history(table: Table, earlier: Mapping[str, Table]) -> Table:
    """The rows of ``table`` and of the ``earlier`` ones, by name, with their steps found anew.

    Ratios are dropped, as each table may have had another reference. The record is that of
    ``table``, with the models of all.
    """
    filled = {name: own for name, own in {"the muon files": table, **earlier}.items() if len(own)}
    if not filled:
        return table
    check_not_mixed({bool(own.meta["simulated"]): name for name, own in filled.items()})
    for name, own in earlier.items():
        if own.meta["cuts"] != table.meta["cuts"]:
            log.warning("%s was made with other cuts: %s", name, own.meta["cuts"])

    parts = [table, *earlier.values()]
    rows = _stacked(parts)
    source = np.repeat(range(len(parts)), [len(part) for part in parts])
    if (is_covered := _covered(rows, source)).any():
        log.warning(
            "%d rows are left out, as another input covers their time with as many rings or more.",
            np.count_nonzero(is_covered),
        )
    rows = rows[~is_covered]
    rows = rows[np.lexsort([rows["time_start"].unix, rows["tel_id"]])]
    models = {record["model_id"]: record for own in parts for record in own.meta["models"]}
    rows.meta = table.meta | {
        "simulated": next(iter(filled.values())).meta["simulated"],
        "models": [models[key] for key in sorted(models)],
    }
    return with_steps(rows)


def _stacked(parts: list[Table]) -> Table:
    """Columns that a table lacks are NaN in its rows."""
    bare = []
    for part in parts:
        names = [name for name in part.colnames if not name.startswith(("reference", "ratio"))]
        bare.append(own := part[names])
        own.meta = {}
        if "throughput_raw" not in names:
            own["throughput_raw"] = own["throughput"]
    try:
        rows = vstack(bare, metadata_conflicts="silent")
    except (ValueError, TypeError) as error:
        raise ConfigurationError(
            f"The tables cannot be joined: {error}. Pass them as written."
        ) from None
    for name in rows.colnames:
        if np.ma.is_masked(rows[name]) and rows[name].dtype.kind == "f":
            rows[name] = rows[name].filled(np.nan)
    return rows


def _covered(rows: Table, source: np.ndarray) -> np.ndarray:
    """Where two tables have one telescope at one time, True for the row with fewer rings."""
    starts, ends = (np.round(rows[name].unix, 3) for name in ("time_start", "time_end"))
    order, kept = np.argsort(-rows["n_rings"].data, kind="stable"), np.zeros(len(rows), bool)
    for tel_id in np.unique(rows["tel_id"]):
        own = order[rows["tel_id"].data[order] == tel_id]
        start, end = starts[own], ends[own]
        for i in own:
            overlaps = ((start < ends[i]) & (end > starts[i])) | (start == starts[i])
            kept[i] = not np.any(overlaps & kept[own] & (source[own] != source[i]))
    return ~kept
