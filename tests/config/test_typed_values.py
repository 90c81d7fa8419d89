"""Every typed value is read as it was meant, or refused with its line and the cause."""

import astropy.units as u
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError, TelescopeGeometry
from ctapipe_dualmirror_muons.config.schema import Count, to_number
from ctapipe_dualmirror_muons.config.yaml_file import nested
from ctapipe_dualmirror_muons.simulation.settings import SimulationSettings


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("typed") / "typed.yaml"

    def read(text, kind=TelescopeGeometry):
        path.write_text(("base: SST\n" if kind is TelescopeGeometry else "seed: 1\n") + text)
        return kind.from_file(path)

    return read


@pytest.mark.parametrize(
    "text, message",
    [
        ("baffle: {radius: 1,08 m}", "line 2: the comma in '1,08 m'"),
        ("primary: {hole_radius: 0, 5}", "line 2: the comma in '0, 5'"),
        ("baffle: {radius:1.2}", "line 2: 'radius:1.2' .*space after the colon"),
        ("baffle: {radius = 1.2}", "line 2: 'radius = 1.2' is no setting"),
        ("baffle: {radius: 1.2, cm}", "line 2: 'cm' is no setting"),
        ("baffle: {{radius: 1.2}}", "line 2: a key is missing"),
        ("focal_surface.sag.coefficients: [0,49]", "line 2: the comma in '0,49'"),
        ("primary.facets: [{corners: [[0,5, 1], [1, 1], [1, 0]]}]", "line 2: the comma in '0,5'"),
        ("name: mine\n  baffle.radius:1.2", "line 3: .*continues the value above"),
        ("baffle.radius: 1.2\nbaffle:\n  radius: 1.1", "line 3: 'baffle.radius' is set twice"),
        ("primary: {sag.unit: 1}\nprimary.sag: {Unit: 2}", "line 3: 'primary.sag.unit' is set"),
        ("baffle: null\nbaffle.radius: 1.2", "line 3: 'baffle' is set twice"),
        ("? " + ".".join(["a"] * 5000) + "\n: 1", "line 2: .*limit of 10 levels"),
        ("baffle:\n  top: 3.12\n  radius: 1.2.9", "line 4: baffle.radius: cannot read"),
        ("baffle:\n  top: 3.12\n  radius: -1", "line 4: baffle.radius: .*greater than 0"),
        ("baffle:\n  top: 3.12\n  radus: 1", "line 4: baffle: unknown key 'radus'"),
        ("baffle:\n  top: 1\n  bottom: 2", "lines 3 to 4: baffle: the bottom"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_slip_is_refused_with_its_line(read, text, message):
    with pytest.raises(ConfigurationError, match=message):
        read(text)


def test_what_only_looks_like_a_slip_is_read(read):
    geometry = read(
        "baffle.radius: 1.2\nbaffle: {top: 3.1,bottom: }\nhousing: ' '\n"
        "focal_surface.sag.coefficients: [0.49,0,0]\nsource: A paper,\n  doi:10.5281/zenodo.1"
    )
    assert (geometry.baffle.radius, geometry.baffle.top, geometry.baffle.bottom) == (1.2, 3.1, 2.82)
    assert geometry.housing is not None
    assert geometry.focal_surface.sag.coefficients == (0.49, 0, 0)
    assert read("impact: [0,2]", SimulationSettings).impact == (0, 2)


@given(
    st.integers(1, 99),
    st.sampled_from([".", ",", ", ", " ", "'", ":", "·", "..", ".0."]),
    st.sampled_from([": ", ":", " : ", "=", " = ", " "]),
    st.sampled_from(["- {tel_id: 1, %s}", "- {%s, tel_id: 1}", "- tel_id: 1\n  %s"]),
)
def test_a_factor_is_the_one_meant_or_refused(read, hundredths, point, colon, form):
    text = "efficiency_steps:\n" + form % f"factor{colon}0{point}{hundredths:02d}"
    if point == "." and colon.endswith(": "):
        assert read(text, SimulationSettings).efficiency_steps[0].factor == hundredths / 100
    else:
        with pytest.raises(ConfigurationError, match=r"line \d"):
            read(text, SimulationSettings)


@given(
    st.floats(-1e6, 1e6),
    st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}"]),
    st.sampled_from(["", " ", "  "]),
    st.sampled_from([("", 1), ("m", 1), ("cm", 0.01), ("mm", 0.001)]),
)
def test_a_length_is_read_in_any_notation(value, form, gap, unit):
    name, size = unit
    assert to_number(form.format(value) + gap + name, u.m) == approx(value * size)


@pytest.mark.parametrize("text", ["2 m2", "2 m²", "2 m^2", "2m**2", "2e4 cm2"])
def test_an_area_is_read_in_any_notation(text):
    assert to_number(text, u.m**2) == approx(2)


@pytest.mark.parametrize(
    "value",
    ["1 200 mm", "1.2.5 m", "1-2 m", "1/2 m", "2 10 cm", "1 m 20", "1m1", "10²", "1 +2 m", [1.0]],
)
def test_two_numbers_are_never_taken_for_one(value):
    with pytest.raises(ValueError, match="cannot read"):
        to_number(value, u.m)


@pytest.mark.parametrize("value", ["2.000", "2,000", "2 000", "1 500", "2.5", True])
def test_a_count_has_no_separators(value):
    with pytest.raises(ValueError):
        TypeAdapter(Count).validate_python(value)


@given(st.lists(st.lists(st.sampled_from("ab"), min_size=1, max_size=3), max_size=4, unique_by=str))
def test_dotted_keys_lose_no_value(paths):
    mapping = {".".join(path): number for number, path in enumerate(paths)}
    if any(a != b and a == b[: len(a)] for a in paths for b in paths):
        with pytest.raises(ValueError, match="set twice"):
            nested(mapping)
        return
    for number, path in enumerate(paths):
        value = nested(mapping)
        for name in path:
            value = value[name]
        assert value == number
