"""No edit of a throughput table changes a ratio or its error unnoticed."""

import logging
import re
from pathlib import Path

import numpy as np
import pytest
import tables
from astropy.io import fits
from astropy.table import Table, vstack
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx
from throughput.test_throughput import sample_of

from ctapipe_dualmirror_muons import ConfigurationError
from ctapipe_dualmirror_muons.throughput import (
    read_throughput,
    throughput_table,
    with_reference,
    write_throughput,
)

VALUES = np.random.default_rng(1).normal(0.2, 0.01, 100)
TABLE = throughput_table(sample_of({1: VALUES}), rings_per_row=25)
DECIMAL = r"(?<= )0\.\d+"


def ratio(reference):
    row = with_reference(TABLE, reference)[0]
    return row["ratio"], row["ratio_err"]


@pytest.fixture
def saved(tmp_path):
    """The header's lines and the rows'."""
    write_throughput(TABLE, tmp_path / "written.ecsv")
    lines = (tmp_path / "written.ecsv").read_text().splitlines()
    return lines[: -len(TABLE)], lines[-len(TABLE) :]


@pytest.fixture
def read(tmp_path, caplog):
    def read(lines, name="t.ecsv", encoding="utf-8", end="\n"):
        (tmp_path / name).write_bytes((end.join(lines) + end).encode(encoding))
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            return read_throughput(tmp_path / name)

    # A tool's logging, once set up, keeps the package's messages from the root logger.
    log = logging.getLogger("ctapipe_dualmirror_muons")
    log.addHandler(caplog.handler)
    yield read
    log.removeHandler(caplog.handler)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name, end", [("t.csv", "\r\n"), ("t.ecsv.txt", "\r"), ("t", "\n\n")])
def test_any_name_encoding_and_line_end(saved, read, caplog, encoding, name, end):
    assert ratio(read(sum(saved, []), name, encoding, end)) == ratio(TABLE)
    assert not caplog.text


def test_the_digits_that_a_spreadsheet_keeps_are_enough(saved, read):
    header, rows = saved
    rows = [re.sub(DECIMAL, lambda number: f"{float(number[0]):.15g}", row) for row in rows]
    assert ratio(read(header + rows)) == approx(ratio(TABLE), rel=1e-12)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=20)
@given(order=st.lists(st.integers(0, 3), min_size=1, max_size=7))
def test_sorted_doubled_and_deleted_rows(saved, read, caplog, order):
    header, rows = saved
    table = read(header + [rows[i] for i in order])
    assert ("stand twice" in caplog.text) == (len(set(order)) < len(order))
    assert ("were deleted" in caplog.text) == (len(set(order)) < len(rows))
    assert ratio(table) == approx(ratio(TABLE[sorted(set(order))]), rel=1e-12)


def test_rows_that_were_doubled_in_python_count_once():
    doubled = vstack([TABLE, TABLE[:2]], metadata_conflicts="silent")
    assert ratio(doubled) == ratio(TABLE)


@pytest.mark.parametrize(
    "pattern, replacement, message",
    [
        (DECIMAL, lambda number: f"{float(number[0]):.6f}", "Row 1 .*rounded"),
        (DECIMAL, lambda number: number[0].replace(".", ","), r"line \d+ has a decimal comma"),
        (r"(?m) 25 ok", " 250 ok", "Row 1 .*edited"),
        (r"(?m)^1 ", "2 ", "Row 1 .*edited"),
        (r" ok ", " OK ", "Row 1 .*edited"),
        (r" ok 0\.\d+", ' ok ""', "throughput has an empty cell"),
        (r"(?m)^[^#].*$", lambda line: line[0].replace(" ", ";"), "semicolons"),
        (r"(?m)^#.*\n", "", "lacks the header"),
        (r"(?m)^#.*$", r'"\g<0>"', "quotes round the header"),
        (r"simulated: false", "simulated: true", "header .*was edited"),
        (r"throughput_err", "error", "has no throughput_err"),
    ],
)
def test_a_changed_value_is_refused(saved, read, pattern, replacement, message):
    text = re.sub(pattern, replacement, "\n".join(sum(saved, [])))
    with pytest.raises(ConfigurationError, match=message):
        read([text])


def test_other_columns_may_change(tmp_path, saved):
    table = Table.read(tmp_path / "written.ecsv")
    table["note"] = "fine"
    table.remove_column("psf")
    table[table.colnames[::-1]].write(tmp_path / "other.ecsv")
    assert ratio(read_throughput(tmp_path / "other.ecsv")) == ratio(TABLE)


def test_binary_tables_are_guarded_too(tmp_path):
    for name in ("t.fits", "t.h5"):
        write_throughput(TABLE, tmp_path / name)
    with fits.open(tmp_path / "t.fits", mode="update") as hdus:
        hdus[1].data["throughput_err"][1] /= 2
    with tables.open_file(tmp_path / "t.h5", "a") as file:
        file.root.throughput.cols.throughput[1] = 0.3
    for name in ("t.fits", "t.h5"):
        with pytest.raises(ConfigurationError, match="Row 2 .*edited"):
            read_throughput(tmp_path / name)


def test_a_table_without_checksums_shows_its_edits_by_other_signs(read, caplog):
    path = Path(__file__).parents[1] / "release/536cd60/throughput.ecsv"
    *lines, last = path.read_text().splitlines()
    assert len(read([*lines, last, last])) == len(read([*lines, last]))
    assert not caplog.text
    read(lines)
    assert "rows were deleted" in caplog.text
    read([re.sub(DECIMAL, lambda number: number[0][:8], line) for line in [*lines, last]])
    assert "rounded" in caplog.text
