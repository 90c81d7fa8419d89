"""The ratio of a throughput to that of a simulation or an earlier night."""

import logging
import math

import numpy as np
from astropy.table import Table

from ..errors import ConfigurationError
from .models import describe_difference
from .throughput import OK

__all__ = ["with_reference"]

log = logging.getLogger(__name__)


def with_reference(table: Table, reference: Table) -> Table:
    """A copy of ``table`` with ``reference``, ``ratio`` and their errors.

    A telescope is compared with all rows of the same ``tel_id``. If the reference is a simulation
    and has no such rows of the same model, its other telescopes of that model stand in. The errors
    are taken to be independent.

    Parameters
    ----------
    table, reference : astropy.table.Table
        From `throughput_table` or `read_throughput`.

    Raises
    ------
    ConfigurationError
        If the reference was fitted with another model, or suits none of the telescopes.
    """
    usable = reference[reference["status"] == OK]
    if len(usable) == 0:
        raise ConfigurationError(
            "The reference has no telescope with enough rings. Use a larger one, or lower "
            "min_rings."
        )
    values = np.full((len(table), 2), np.nan)
    models = dict(table[table["model_id"] != 0].iterrows("tel_id", "model_id"))
    missing = []
    for tel_id, model_id in models.items():
        same_id, same_model = usable["tel_id"] == tel_id, usable["model_id"] == model_id
        rows = usable[same_id & same_model]
        if len(rows) == 0 and reference.meta["simulated"]:
            rows = usable[same_model]
        if len(rows):
            values[table["tel_id"] == tel_id] = _pooled(rows)
        elif same_id.any():
            raise _other_model(table, tel_id, model_id, usable[same_id])
        else:
            missing.append(int(tel_id))

    if missing and len(missing) == len(models):
        if reference.meta["simulated"]:
            raise _other_model(table, missing[0], models[missing[0]], usable)
        raise ConfigurationError(
            f"The reference has a throughput for none of the telescopes {missing}. "
            "Use a table of these telescopes, or a simulation."
        )
    if missing:
        log.warning("Telescopes %s get no ratio: the reference has no result for them.", missing)
    if reference.meta["cuts"] != table.meta["cuts"]:
        log.warning("The reference was made with other cuts: %s", reference.meta["cuts"])

    result = table.copy()
    value, error = values.T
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
    result.meta["reference"] = {
        key: reference.meta[key] for key in ("version", "simulated", "cuts", "cut_flow")
    }
    return result


def _pooled(rows: Table) -> tuple[float, float]:
    """The mean of all these rows' rings and its error, just as if they were one row."""
    n, mean, error = (rows[key].data for key in ("n_rings", "throughput", "throughput_err"))
    total = float(n.sum())
    pooled = float(n @ mean) / total
    squares = np.sum(error**2 * n * (n - 1) + n * (mean - pooled) ** 2)
    return pooled, math.sqrt(squares / (total - 1) / total)


def _other_model(table: Table, tel_id: int, model_id: int, rows: Table) -> ConfigurationError:
    records = {record["model_id"]: record for t in (table, rows) for record in t.meta["models"]}
    difference = describe_difference(records.get(model_id), records.get(rows["model_id"][0]))
    return ConfigurationError(
        f"Telescope {tel_id} and its reference were fitted with different models, so their ratio "
        f"is no calibration. {difference} Process both with one version and config."
    )
