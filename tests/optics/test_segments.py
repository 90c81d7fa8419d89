"""sim_telarray's segment files, against rays that meet each segment as the format defines it."""

from types import SimpleNamespace

import astropy.units as u
import numpy as np
import pytest
from cfg import CFG, SST, read_cfg
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial.transform import Rotation
from straight_rays import arrives, meet, reflect

from ctapipe_dualmirror_muons import ConfigurationError, TelescopeGeometry, collecting_area
from ctapipe_dualmirror_muons.optics.comparison import geometry_mismatch
from ctapipe_dualmirror_muons.optics.outlines import area, covers, ring_segment
from ctapipe_dualmirror_muons.simulation.tracer import traced_collecting_area


def hexagons(kind, pitch, width, turn):
    """Two rings of them, whose flats face each other if the first faces ``turn``."""
    first = np.exp(1j * np.deg2rad(turn + 60 * np.arange(6)))
    places = pitch * np.r_[first, 2 * first, first + np.roll(first, 1)]
    return [(kind, 1, p.real, p.imag, width, turn - 90 * (kind == "yhex")) for p in places]


#: The mirror, and the lines of its file.
FILES = {
    "rings": ("primary", [("ring", 6, 60, 140, 60, 10, 3), ("ring", 12, 143, 230, 30, 0, 2)]),
    "open ring": ("primary", [("ring", 2, 100, 200, 110, 20, 0), ("ring", 1, 0, 99, 360, 0, 0)]),
    "hexagons": ("primary", hexagons("hex", 86, 84, 0)),
    "turned": ("primary", hexagons("yhex", 86, 84, 100)),
    "others": ("primary", [("square", 1, 140, 20, 110, 15), ("circular", 1, -60, 130, 120, 0)]),
    "petals": ("secondary", [("ring", 5, 0, 60, 60, 5, 2), ("ring", 8, 62, 90, 45, 0, 3)]),
    "small hexagons": ("secondary", hexagons("hex", 35, 34, 0)),
}


def read(folder, text, mirror="primary", more=""):
    (folder / "segments.dat").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_cfg(folder, f"{mirror}_segmentation = segments.dat\n{more}")


def as_text(lines):
    return "\n".join(" ".join(map(str, line)) for line in lines)


def on_segment(line, point, surface):
    """In sim_telarray's frame and in cm."""
    kind, count, *numbers = line
    x, y = -100 * point[1], -100 * point[0]
    if kind == "ring":
        inner, outer, span, first, gap = numbers
        r = np.hypot(x, y)
        number, angle = np.divmod((np.rad2deg(np.arctan2(y, x)) - first) % 360, span)
        to_side = r * np.sin(np.deg2rad(np.minimum(np.minimum(angle, span - angle), 90)))
        return (r > inner) & (r < outer) & (number < count) & (to_side >= gap / 2)
    x0, y0, width, turn = numbers
    r = np.hypot(x0, y0)
    rise = (surface(r / 100 + 1e-5) - surface(r / 100 - 1e-5)) / 2e-5
    in_plane = [x - x0, y - y0, rise * ((x - x0) * x0 + (y - y0) * y0) / r]
    level = Rotation.from_rotvec(np.arctan(rise) * np.array([-y0, x0, 0]) / r)
    a, b, _ = level.apply(np.transpose(in_plane)).T
    if kind == "circular":
        return np.hypot(a, b) < width / 2
    flats = np.deg2rad(
        turn + np.array({"hex": [0, 60, 120], "yhex": [90, 150, 210]}.get(kind, [0, 90]))
    )
    return np.all([abs(a * np.cos(f) + b * np.sin(f)) < width / 2 for f in flats], axis=0)


def area_by_rays(whole, mirror, lines, angle, azimuth, n=120_000):
    k, reach = np.arange(n) + 0.5, 2.16
    ground = reach * np.sqrt(k / n) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * k)
    slope = np.tan(np.deg2rad(angle)) * np.exp(1j * np.deg2rad(azimuth))
    down = np.outer([-slope.real, -slope.imag, -1], np.ones(n))
    start = np.array([ground.real, ground.imag, 0 * k]) - 10 * down
    good = arrives(whole, start, down)
    surface = whole.primary.height
    point = meet(start[:, good], down[:, good], surface)
    if mirror == "secondary":
        up, surface = reflect(point, down[:, good], surface), whole.secondary.surface
        point = meet(point, up, surface)
    count = np.any([on_segment(line, point, surface) for line in lines], axis=0).sum()
    return 0.9 * count / n * np.pi * reach**2 * np.cos(np.deg2rad(angle))


@pytest.mark.parametrize("name", FILES)
def test_the_collecting_area_agrees_with_rays(tmp_path, name):
    mirror, lines = FILES[name]
    geometry = read(tmp_path, as_text(lines), mirror)
    expected = area_by_rays(read_cfg(tmp_path), mirror, lines, 3, 90)
    assert collecting_area(geometry, 3 * u.deg).value == approx(expected, rel=3e-3)
    assert traced_collecting_area(geometry, 3 * u.deg).value == approx(expected, rel=3e-3)


def test_a_secondarys_hole_reflects_nothing(tmp_path):
    geometry = read_cfg(tmp_path, "secondary_hole_diameter = 100")
    ring = [("ring", 1, 50, 90, 360, 0, 0)]
    expected = area_by_rays(read_cfg(tmp_path), "secondary", ring, 2, 0)
    assert collecting_area(geometry, 2 * u.deg).value == approx(expected, rel=3e-3)
    assert traced_collecting_area(geometry, 2 * u.deg).value == approx(expected, rel=3e-3)


def test_each_segment_is_one_facet(tmp_path, caplog):
    assert len(read(tmp_path, as_text(FILES["rings"][1])).primary.polygons()) == 18
    assert not caplog.records


@given(st.floats(0, 3), st.floats(0.5, 2), st.floats(0.2, 2 * np.pi), st.floats(0, 0.02))
def test_a_ring_segment_has_its_area(inner, width, span, gap):
    outline = ring_segment(inner, inner + width, span, gap)
    assert area(outline) == approx(
        width * (span * (inner + width / 2) - gap), rel=0.02 * (inner < 0.2) + 1e-3
    )
    middle = inner + width / 2
    assert covers(outline, np.array([middle, middle + width, -middle - width])).tolist() == [
        1,
        0,
        0,
    ]


@pytest.mark.parametrize(
    "text",
    [
        "R 6 60 200 60",
        "Ring 6 60 200",
        "# Radii in cm\r\n\r\n  RING\t6, 60.0, 200.0, 60, 0, 0  % six petals\r\n",
        "ring 6 60 200 60".encode("utf-16"),
    ],
)
def test_other_spellings_give_the_same_segments(tmp_path, text):
    assert read(tmp_path, text) == read(tmp_path, "ring 6 60 200 60 0 0")


@pytest.mark.parametrize(
    "text, message",
    [
        ("# nothing", "has no segments"),
        ("\npoly 1 0 0 1 1 0 1", "line 2 of segments.dat.*POLYGON"),
        ("oval 1 100 0 50", "none of RING"),
        ("hex 2 100 0 50", "one segment"),
        ("hex 1 100 0", "width"),
        ("hex 1 100 0 nan", "only numbers"),
        ("hex 1 100 0 50 0 0", "takes 5"),
        ("hex 1 100,5 0 50", "decimal"),
        ("hex 1 1.0 0 0.5", "in cm"),
        ("hex 1 1000 0 500", "outside the radius"),
        ("hex 1 100 0 50\nhex 1 130 0 50", "segments 1 and 2 of segments.dat overlap"),
        ("ring 7 60 200 60", "overlap"),
        ("ring 6 200 60", "Swap"),
        ("ring 6 600 2000", "outside"),
        ("ring 1e9 60 200", "from 1 to 1000"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    with pytest.raises(ConfigurationError, match=message):
        read(tmp_path, text)


def test_the_file_is_found_beside_an_included_one(tmp_path):
    (folder := tmp_path / "sst").mkdir()
    primary = read(folder, "ring 6 60 200").primary
    assert read_cfg(tmp_path, text="#include <sst/tel.cfg>").primary == primary


def test_a_missing_file_is_named_with_what_stands_in(tmp_path, caplog):
    primary = read_cfg(tmp_path, "primary_segmentation = lost.dat").primary
    assert primary.facets == TelescopeGeometry.from_name("SST").primary.facets
    assert "lost.dat" in caplog.text and "the 18 facets of the preset SST" in caplog.text
    other = CFG.replace("= 215", "= 300")
    assert not read_cfg(tmp_path, "primary_segmentation = lost.dat", text=other).primary.facets
    assert "has no gaps" in caplog.messages[-1]


def test_a_history_is_compared_by_its_segments_only_if_they_are_found(tmp_path):
    lines = f"{CFG}primary_segmentation = segments.dat".encode().splitlines()
    source = SimpleNamespace(
        file_=SimpleNamespace(history=[(0, line) for line in lines]),
        subarray=SimpleNamespace(tel={1: SimpleNamespace(optics=SST)}),
        input_url=tmp_path / "run.simtel",
    )
    other, own = (read(tmp_path, f"ring {count} 60 200") for count in (5, 6))
    assert geometry_mismatch(source, {1: own}) is None
    assert "in primary, and" in geometry_mismatch(source, {1: other})
    (tmp_path / "segments.dat").unlink()
    assert geometry_mismatch(source, {1: own}) is None


def test_a_secondary_with_wide_gaps_is_named(tmp_path, caplog):
    read(tmp_path, as_text(FILES["small hexagons"][1]), "secondary")
    assert "secondary_segmentation = segments.dat (its wide gaps" in caplog.text


@pytest.mark.reference_data
def test_astris_file_has_2_percent_less_mirror_than_the_preset(reference_data, tmp_path):
    name = "astri_M1_segments_pre-production.dat"
    (tmp_path / name).write_bytes((reference_data / "simtel" / name).read_bytes())
    text = (reference_data / "CTA-South-SSTS-01_6.0.2.cfg").read_text()
    own, preset = (
        collecting_area(geometry, 0 * u.deg).value
        for geometry in (read_cfg(tmp_path, text=text), TelescopeGeometry.from_name("SST_prod6"))
    )
    assert own / preset == approx(0.98, abs=0.005)


@pytest.mark.parametrize("gap", [3, 15])
def test_another_secondary_in_the_history_is_named_however_wide_its_gaps(tmp_path, gap):
    fitted = read(tmp_path, "ring 6 0 90 60 0 0.5", "secondary")
    read(tmp_path, f"ring 6 0 90 60 0 {gap}", "secondary")
    lines = f"{CFG}secondary_segmentation = segments.dat".encode().splitlines()
    source = SimpleNamespace(
        file_=SimpleNamespace(history=[(0, line) for line in lines]),
        subarray=SimpleNamespace(tel={1: SimpleNamespace(optics=SST)}),
        input_url=tmp_path / "run.simtel",
    )
    assert "in secondary, and" in geometry_mismatch(source, {1: fitted})
