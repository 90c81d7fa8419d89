"""The ratio of a throughput to that of a simulation or an earlier night."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import product

import numpy as np
from astropy.table import Table

from ..errors import ConfigurationError
from .models import ModelRecord, describe_difference, reservations
from .table_edits import without_repeats
from .throughput import OK

__all__ = ["with_reference"]

log = logging.getLogger(__name__)


def with_reference(table: Table, reference: Table) -> Table:
    """A copy of ``table`` with ``reference``, ``ratio`` and their errors.

    A telescope is compared with all rows of the same ``tel_id``. If the reference is a simulation
    and has no such rows of the same model, its other telescopes of that model stand in. The errors
    are taken to be independent. A reference that differs only in the fit's method, or in what it
    records, serves with a warning.

    Parameters
    ----------
    table, reference : astropy.table.Table
        From `throughput_table` or `read_throughput`.

    Raises
    ------
    ConfigurationError
        If the reference was fitted with another model, or suits none of the telescopes.
    """
    usable = _usable_rows(reference)
    records = {record["model_id"]: record for t in (table, usable) for record in t.meta["models"]}
    values = np.full((len(table), 2), np.nan)
    models = dict(table[table["model_id"] != 0].iterrows("tel_id", "model_id"))
    comparable = {i: _comparable(i, usable, records) for i in set(models.values())}
    missing, doubts = [], defaultdict(list)
    for tel_id, model_id in models.items():
        if (rows := _counterpart(tel_id, usable, comparable[model_id])) is not None:
            values[table["tel_id"] == tel_id] = _pooled(rows)
            if notes := comparable[model_id][rows["model_id"][0]]:
                doubts[" ".join(notes)].append(int(tel_id))
        elif len(own := usable[usable["tel_id"] == tel_id]):
            raise _other_model(tel_id, model_id, own, records)
        else:
            missing.append(int(tel_id))

    if missing and len(missing) == len(models):
        if reference.meta["simulated"]:
            raise _other_model(missing[0], models[missing[0]], usable, records)
        raise ConfigurationError(
            f"The reference has a throughput for none of the telescopes {missing}. "
            "Use a table of these telescopes, or a simulation."
        )
    for doubt, tel_ids in doubts.items():
        log.warning(
            "Telescopes %s and their reference were not processed alike. %s To be rid of this, "
            "process both with one version and config.",
            *(tel_ids, doubt),
        )
    if missing:
        log.warning("Telescopes %s get no ratio: the reference has no result for them.", missing)
    if reference.meta["cuts"] != table.meta["cuts"]:
        log.warning("The reference was made with other cuts: %s", reference.meta["cuts"])

    result = _with_ratio(table, *values.T)
    result.meta["reference"] = {
        key: reference.meta[key] for key in ("version", "simulated", "cuts", "cut_flow")
    }
    if doubts:
        result.meta["reference"]["reservations"] = list(doubts)
    return result


def _usable_rows(reference: Table) -> Table:
    usable = without_repeats(reference[reference["status"] == OK], "the reference")
    if len(usable) == 0:
        raise ConfigurationError(
            f"The reference has no telescope with enough rings and the status '{OK}'. Use a larger "
            "or a sound one, or lower min_rings."
        )
    n, mean, error = (usable[key].data for key in ("n_rings", "throughput", "throughput_err"))
    if not np.all((n > 1) & (mean > 0) & (error >= 0) & np.isfinite(mean + error)):
        raise ConfigurationError(
            f"The reference has a row with the status '{OK}', but without a throughput, its error "
            "or its rings. Pass it as it was written."
        )
    statuses = reference["status"]
    if len(others := reference[(statuses != OK) & np.isfinite(reference["throughput"])]):
        causes = ", ".join(sorted(set(others["status"])))
        log.warning("%d rows of the reference are left out for: %s.", len(others), causes)
    return usable


def _comparable(
    model_id: int, usable: Table, records: dict[int, ModelRecord]
) -> dict[int, list[str]]:
    """The reference's models that suit ours, the best first, each with its `reservations`."""
    found = {}
    for other in np.unique(usable["model_id"]).tolist():
        notes = [] if other == model_id else reservations(records.get(model_id), records.get(other))
        if notes is not None:
            found[other] = notes
    return dict(sorted(found.items(), key=lambda item: len(item[1])))


def _counterpart(tel_id: int, usable: Table, model_ids: Iterable[int]) -> Table | None:
    """The rows, all of one model, that a telescope is compared with."""
    pools = [usable[usable["tel_id"] == tel_id], *([usable] if usable.meta["simulated"] else [])]
    for pool, model_id in product(pools, model_ids):
        if len(rows := pool[pool["model_id"] == model_id]):
            return rows
    return None


def _with_ratio(table: Table, value: np.ndarray, error: np.ndarray) -> Table:
    result = table.copy()
    ratio = table["throughput"].data / value
    ratio_error = np.hypot(table["throughput_err"].data, ratio * error) / value
    for name, column, description in [
        ("reference", value, "the reference's throughput"),
        ("reference_err", error, "its standard error, which a telescope's rows share"),
        ("ratio", ratio, "the throughput over the reference's"),
        ("ratio_err", ratio_error, "its standard error"),
    ]:
        result[name] = column
        result[name].description = description
    return result


def _pooled(rows: Table) -> tuple[float, float]:
    """The mean of all these rows' rings and its error, just as if they were one row."""
    n, mean, error = (rows[key].data for key in ("n_rings", "throughput", "throughput_err"))
    total = float(n.sum())
    pooled = float(n @ mean) / total
    squares = np.sum(error**2 * n * (n - 1) + n * (mean - pooled) ** 2)
    return pooled, math.sqrt(squares / (total - 1) / total)


def _other_model(
    tel_id: int, model_id: int, rows: Table, records: dict[int, ModelRecord]
) -> ConfigurationError:
    difference = describe_difference(records.get(model_id), records.get(rows["model_id"][0]))
    return ConfigurationError(
        f"Telescope {tel_id} and its reference were fitted with different models, so their ratio "
        f"is no calibration. {difference} Process both with one version and config."
    )
