"""Struts and transmissions as users write them."""

import numpy as np
import pytest
from masts import MAST, strut, with_struts
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError, TelescopeGeometry
from ctapipe_dualmirror_muons.optics.parts import Cylinder

preset = TelescopeGeometry.from_name


def test_copies_go_round_the_axis(tmp_path):
    (path := tmp_path / "g.yaml").write_text(
        "base: SST\nstruts:\n  - {start: [0, -1.1, 2.9], end: [0, -2, 1], radius: 5 cm, copies: 4}"
    )
    rods = TelescopeGeometry.from_file(path).rods()
    assert [rod.radius for rod in rods] == [0.05] * 4
    assert np.array([rods[1].start, rods[1].end]) == approx(np.array([[1.1, 0, 2.9], [2, 0, 1]]))


def test_only_what_is_there_enters_the_dimensions():
    bare = preset("SST").dimensions()
    assert bare["baffle"].keys() == {"radius", "bottom", "top"}
    assert not bare.keys() & {"struts", "transmission", "secondary_shadow"}
    assert with_struts("SST").dimensions() == bare
    labelled = with_struts("SST", MAST[0] | {"source": "a drawing"})
    assert labelled.dimensions() == with_struts("SST", MAST[0]).dimensions() != bare


def test_a_cylinder_serves_as_a_baffle():
    tube = Cylinder(radius=1.1, bottom=2.8, top=3)
    assert preset("SST").with_overrides({"baffle": tube}).baffle.outside() == tube


@pytest.mark.parametrize(
    "transmission, shares",
    [
        ({"values": [0.9]}, [0.9, 0.9, 0.9]),
        ({"angles": [1, "3 deg"], "values": [0.9, 0.8]}, [0.9, 0.85, 0.8]),
        ({"parameters": [0.9, 0, 1, 1, 1]}, [0.9, 0.9, 0.9]),
        ({"parameters": [0.921, 1, 14.924, 310.479, 1.21, 0]}, [0.921, 0.891, 0.855]),
        ({"parameters": [1, 1, 1, 4, 1, 2]}, [1, 1 / 1.5**2, 1 / 2**2]),
    ],
)
def test_a_transmission_at_0_2_and_4_degrees(transmission, shares):
    geometry = preset("SST").with_overrides({"transmission": transmission})
    assert geometry.transmission.at([0, 2, 4]) == approx(shares, abs=6e-4)


@pytest.mark.parametrize(
    "name, changes, message",
    [
        ("SST", {"struts": [strut([0, 1, 1], [0, 1, 1], 0.1)]}, "no length"),
        ("SST", {"struts": [strut([0, 110, 290], [0, 240, 0], 0.05)]}, "strut 1 .* units"),
        ("SST", {"struts": [strut([0, 1, 3], [0, 2, 0], 5)]}, "strut 1 .* units"),
        ("SST", {"struts": [strut([0, 1, -3], [0, 2, 0], 0.05)]}, "behind the primary"),
        ("SST", {"struts": [strut([0, 1, 3], [0, 2, 0], 0.05, 101)]}, "limit of 100"),
        ("SST", {"struts": [strut([0, 1], [0, 2, 0], 0.05)]}, "start.2' is missing"),
        ("MST", {"struts": [strut([4, 0, 0], [0, 0, 16], 0.1)]}, "into the focus"),
        ("SST", {"transmission": {"values": [92]}}, "less than or equal to 1"),
        ("SST", {"transmission": {"values": [0.9, 0.8]}}, "one of 'angles' for each"),
        ("SST", {"transmission": {"values": [0.9, 0.8], "angles": [2, 1]}}, "must rise"),
        ("SST", {"transmission": {"parameters": [0.9, 1, 1, 0, 1]}}, "no share from 0 to 1"),
        ("SST_prod6", {"transmission.values": [0.9]}, r"set the other to \[\]"),
        ("SST_prod6", {"baffle.thickness": 10}, "baffle.thickness"),
    ],
)
def test_bad_masts_are_refused(name, changes, message):
    with pytest.raises(ConfigurationError, match=message):
        preset(name).with_overrides(changes)
