"""Finding rows by their ids, against a plain dictionary."""

import numpy as np
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

from ctapipe_dualmirror_muons.io.rows import EventIndex, as_type

IDS = st.lists(st.tuples(st.integers(-1, 1), st.sampled_from([0, 1, 255, 256, 2**53 + 1, 2**62])))


@settings(derandomize=True, deadline=None)
@given(IDS, IDS)
def test_each_event_gets_the_first_row_with_its_ids(stored, wanted):
    rows = np.array(stored, [("obs_id", "i4"), ("event_id", "u8")])
    events = np.array(wanted, [("obs_id", "i8"), ("event_id", "i8")])
    expected = [stored.index(ids) if ids in stored else -1 for ids in wanted]
    assert EventIndex(rows).find(events).tolist() == expected
    assert EventIndex(Table(rows)).find(Table(events)).tolist() == expected


def test_columns_that_rows_lack_are_unknown():
    rows = np.array([(3, 1.5)], [("id", "i2"), ("dropped", "f4")])
    (row,) = as_type(rows, np.dtype([("id", "i8"), ("count", "i4"), ("charge", "f4", 2)]))
    assert (row["id"], row["count"]) == (3, 0) and np.isnan(row["charge"]).all()
