"""The ratio of a throughput to that of a simulation or an earlier night."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import product

import numpy as np
from astropy.table import Table

from ..errors import ConfigurationError
from ..io.rows import column_or
from .budget import TERMS, Budget, has_budget, uncancelled
from .checks import OK
from .columns import OF_A_RATIO, with_columns
from .models import ModelRecord, describe_difference, method_error, reservations
from .table import without_repeats

__all__ = ["with_reference"]

_PLAIN_MEANS = (
    "One side has no corrections for lost rings and the PSF's tails, so the ratio is that of the "
    "plain means, which understates ageing. ratio_sys includes the other side's correction."
)
_FACETS = (
    "One side was fitted with calibration_file, or is a calibration's own throughput. The other "
    "does not know its facets, and reads about 2% low if they are uneven."
)
_AIR = (
    "One side was corrected with --atmosphere and the other has a clear night's air, so the ratio "
    "holds any haze of that side. Make each side's table with its own atmosphere."
)

log = logging.getLogger(__name__)


def with_reference(table: Table, reference: Table) -> Table:
    """A copy of ``table`` with ``reference``, ``ratio`` and their errors.

    A telescope is compared with all rows of the same ``tel_id``. If the reference is a simulation
    and has no such rows of the same model, its other telescopes of that model stand in. The errors
    are taken to be independent. A reference that differs only in the fit's method, or in what it
    records, serves with a warning. If one side has no corrections, the plain means are compared.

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
    values = np.full((len(table), len(OF_A_RATIO)), np.nan)
    # In a history, a telescope can have several models.
    models = sorted(set(table[table["model_id"] != 0].iterrows("tel_id", "model_id")))
    comparable = {model_id: _comparable(model_id, usable, records) for _, model_id in models}
    latest = dict(table[table["model_id"] != 0].iterrows("tel_id", "model_id"))
    missing, doubts = [], defaultdict(list)
    for tel_id, model_id in models:
        if (rows := _counterpart(tel_id, usable, comparable[model_id])) is not None:
            is_ours = (table["tel_id"] == tel_id) & (table["model_id"] == model_id)
            pair = records.get(model_id), records.get(rows["model_id"][0])
            values[is_ours] = _compare(ours := table[is_ours], rows, method_error(*pair))
            notes = comparable[model_id][rows["model_id"][0]]
            if has_budget(ours) != has_budget(rows) and np.isfinite(ours["throughput"]).any():
                notes = [*notes, _PLAIN_MEANS]
            if not usable.meta["simulated"] and _knows_facets(ours) != _knows_facets(rows):
                notes = [*notes, _FACETS]
            if _knows_air(ours) != _knows_air(rows) and np.isfinite(ours["throughput"]).any():
                notes = [*notes, _AIR]
            if notes:
                doubts[" ".join(notes)].append(int(tel_id))
        elif model_id != latest[tel_id]:
            log.warning("Telescope %d has earlier rows of another model, with no ratio.", tel_id)
        elif len(own := usable[usable["tel_id"] == tel_id]):
            raise _other_model(tel_id, model_id, own, records)
        else:
            missing.append(int(tel_id))

    if missing and len(missing) == len(latest):
        if reference.meta["simulated"]:
            raise _other_model(missing[0], latest[missing[0]], usable, records)
        raise ConfigurationError(
            f"The reference has a throughput for none of the telescopes {missing}. "
            "Use a table of these telescopes, or a simulation."
        )
    for doubt, tel_ids in doubts.items():
        log.warning(
            "Telescopes %s and their reference were not processed alike. %s To be rid of this, "
            "treat both in the same way.",
            *(tel_ids, doubt),
        )
    if missing:
        log.warning("Telescopes %s get no ratio: the reference has no result for them.", missing)
    if reference.meta["cuts"] != table.meta["cuts"]:
        log.warning("The reference was made with other cuts: %s", reference.meta["cuts"])

    result = with_columns(table, **dict(zip(OF_A_RATIO, values.T, strict=True)))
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
            f"The reference has no telescope with enough rings and the status '{OK}'. Use one "
            "that has, or lower min_rings."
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


def _knows_facets(rows: Table) -> bool:
    own = (record for record in rows.meta["models"] if record["model_id"] in rows["model_id"])
    return any(record.get("uneven_facets") for record in own)


def _knows_air(rows: Table) -> bool:
    return bool(np.nan_to_num(column_or(rows, "air_correction", 0)).any())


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


def _compare(ours: Table, theirs: Table, of_method: float) -> np.ndarray:
    """[row, column of `OF_A_RATIO`] for one telescope's rows and those of its reference."""
    is_alike = has_budget(ours) == has_budget(theirs) or np.isnan(ours["throughput"]).all()
    name = "throughput" if is_alike else "throughput_raw"
    # Format 1 has only the throughput, which is its plain mean.
    our_means, their_means = (
        np.asarray(rows.columns.get(name, rows["throughput"])) for rows in (ours, theirs)
    )
    reference, reference_err = _pooled(theirs, their_means)
    ratio = our_means / reference
    relative_err = np.hypot(ours["throughput_err"] / ours["throughput"], reference_err / reference)

    if is_alike:
        their_budget = Budget(*_mean_over_rings(theirs, _budgets(theirs)))
        relative_sys = np.array([uncancelled(Budget(*own), their_budget) for own in _budgets(ours)])
    elif has_budget(ours):
        relative_sys = _uncorrected_error(ours)
    else:
        relative_sys = _mean_over_rings(theirs, _uncorrected_error(theirs))
    relative_sys = np.hypot(relative_sys, of_method)
    columns = reference, reference_err, ratio, ratio * relative_err, ratio * relative_sys
    return np.column_stack(np.broadcast_arrays(*columns))


def _budgets(rows: Table) -> np.ndarray:
    """[row, term], as shares of the throughput."""
    if not has_budget(rows):
        return np.full((len(rows), len(TERMS)), np.nan)
    terms = np.column_stack([column_or(rows, name, 0) for name in TERMS])
    return np.nan_to_num(terms) / np.asarray(rows["throughput"])[:, None]


def _uncorrected_error(rows: Table) -> np.ndarray:
    """Of a plain mean, if it is not known that the other side shares any of its errors."""
    correction = rows["throughput"] / rows["throughput_raw"] - 1
    return np.asarray(np.hypot(rows["throughput_sys"] / rows["throughput"], correction))


def _mean_over_rings(rows: Table, values: np.ndarray) -> np.ndarray:
    return np.average(values, axis=0, weights=rows["n_rings"])


def _pooled(rows: Table, mean: np.ndarray) -> tuple[float, float]:
    """The mean of all these rows' rings and its error, just as if they were one row."""
    n, error = rows["n_rings"].data, rows["throughput_err"].data * mean / rows["throughput"].data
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
