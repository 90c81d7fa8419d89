"""What the tests of ctapipe-dualmirror-fit share."""

import shutil

import tables
from ctapipe.core import run_tool
from inputs import simulated
from numpy.testing import assert_array_equal

from ctapipe_dualmirror_muons.tools.fit import FitTool

MUONS = "/dl1/event/telescope/muon"
RUN = {"n_telescopes": 3, "n_muons": 60, "n_showers": 30, "impact": [0, 2.2], "seed": 5}


def dl1(name="direct_images", **settings):
    options = ["--write-images", "--no-write-parameters"]
    return simulated(name, *options, config=None, **(settings or RUN))


def direct(source, output, *options):
    arguments = [f"--input={source}", f"--output={output}", *options]
    assert run_tool(FitTool(), arguments, cwd=output.parent, raises=True) == 0
    return output


def edited(source, path):
    return tables.open_file(shutil.copy(source, path), "a")


def rows(path, name):
    with tables.open_file(path) as file:
        return file.get_node(name).read()


def attributes(path, name):
    with tables.open_file(path) as file:
        attrs = file.get_node(name).attrs
        return {key: repr(attrs[key]) for key in attrs._v_attrnames}


def assert_same_rows(ours, theirs, name):
    """Truth and pointing stay as the input has them, with columns that ctapipe-process drops."""
    found, expected = rows(ours, name), rows(theirs, name)
    if name.startswith("/dl1"):
        assert found.dtype == expected.dtype, name
    for column in expected.dtype.names:
        pair = found[column], expected[column]
        if column == "time" and pair[0].ndim == 2:
            # Seconds and quarter nanoseconds. ctapipe-process may carry between the two.
            pair = tuple(time.astype(int) @ [4_000_000_000, 1] for time in pair)
        assert_array_equal(*pair, f"{name}: {column}")
