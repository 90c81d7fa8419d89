"""Notice what an editor or a spreadsheet has done to a throughput table."""

import hashlib
import json
import logging
from collections import Counter
from collections.abc import Iterable
from typing import Any

from astropy.table import Table

from ...errors import ConfigurationError
from ..budget import TERMS
from ..checks import OK
from ..columns import OF_A_RATIO

#: What a later ratio is made of.
NEEDED = ("tel_id", "n_rings", "status", "throughput", "throughput_err", "model_id")
CURE = "Pass the table as it was written, or change it in Python and save it by write_throughput."
_BUDGET = ("throughput_raw", "throughput_sys", *TERMS)
_RECORD = ("simulated", "models")
#: A spreadsheet keeps 15 digits, and the checksums must survive that.
_DIGITS = 10
#: A mean that was never rounded has so few digits once in ten million times.
_ROUNDED_DIGITS = 9

log = logging.getLogger(__name__)


def checksums(table: Table) -> dict[str, Any]:
    """For the file's metadata. There is one for each row, so that rows can be sorted."""
    columns = [name for name in (*NEEDED, *_BUDGET, *OF_A_RATIO) if name in table.colnames]
    rows = " ".join(_row_digests(table, columns))
    return {"columns": columns, "rows": rows, "record": _record_digest(table)}


def check_edits(table: Table, written: dict[str, Any] | None, origin: str) -> None:
    """Refuse changed values and warn of deleted rows. ``written`` are the file's `checksums`."""
    if written is None:
        _check_by_signs(table, origin)
        return
    if absent := [name for name in written["columns"] if name not in table.colnames]:
        raise ConfigurationError(f"{origin} has lost the columns {', '.join(absent)}. {CURE}")
    if _record_digest(table) != written["record"]:
        raise ConfigurationError(f"The record in the header of {origin} was edited. {CURE}")
    left = Counter(written["rows"].split())
    n_written = left.total()
    for row, digest in zip(table, _row_digests(table, written["columns"]), strict=True):
        left[digest] -= 1
        if left[digest] < 0:
            raise ConfigurationError(
                f"Row {row.index + 1} of {origin}, of telescope {row['tel_id']}, is not as it was "
                f"written: it was edited or added, or its numbers were rounded. {CURE}"
            )
    if len(table) < n_written:
        log.warning(
            "%d of the %d rows of %s were deleted. Only the others count.",
            *(n_written - len(table), n_written, origin),
        )


def _check_by_signs(table: Table, origin: str) -> None:
    """The first release wrote no checksums, but its tables have other things that must hold."""
    measured = table[table["status"] == OK]
    values = [*measured["throughput"], *measured["throughput_err"]]
    if any(float(f"{value:.{_ROUNDED_DIGITS}g}") == value for value in values):
        log.warning("%s has rounded or retyped numbers, which change a ratio. %s", origin, CURE)
    _, n_selected = table.meta["cut_flow"][-1]
    if (n_rings := table["n_rings"].sum()) != n_selected:
        log.warning(
            "The rows of %s hold %d rings, but it was made of %d: rows were deleted, added or "
            "edited, which changes a ratio and its error.",
            *(origin, n_rings, n_selected),
        )


def _row_digests(table: Table, columns: Iterable[str]) -> list[str]:
    texts = ([_text(value) for value in table[name].tolist()] for name in columns)
    return [_digest(row) for row in zip(*texts, strict=True)]


def _text(value: Any) -> str:
    return f"{value:.{_DIGITS}g}" if isinstance(value, float) else str(value)


def _record_digest(table: Table) -> str:
    return _digest([table.meta.get(key) for key in _RECORD])


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:10]
