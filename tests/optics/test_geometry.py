"""Geometries: presets, files as people save them, refusals, and the lookup by the optics."""

import astropy.units as u
import numpy as np
import pytest
from ctapipe.instrument import OpticsDescription
from ctapipe.io import EventSource
from pydantic import ValidationError
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError, TelescopeGeometry, collecting_area
from ctapipe_dualmirror_muons.optics.lookup import is_dual_mirror, matching_preset
from ctapipe_dualmirror_muons.optics.parts import Part

preset = TelescopeGeometry.from_name

TEXT = """\
# Größe geändert
base: SST
baffle:
  radius: 1.1
primary:
  hole_radius: 0.001
  rotation: 10
"""


def read(folder, content):
    path = folder / "mine.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return TelescopeGeometry.from_file(path)


@pytest.mark.parametrize("name", TelescopeGeometry.preset_names())
def test_a_preset_is_frozen_and_names_its_sources(name):
    geometry = preset(name)
    assert geometry is preset(f" {name.swapcase()} ")
    assert all(part.source for _, part in geometry if isinstance(part, Part))
    with pytest.raises(ValidationError, match="frozen"):
        geometry.primary.radius = 1


def test_the_sst_has_18_hexagons_with_flats_facing_fov_lat():
    polygons = preset("ASTRI").primary.polygons()
    assert len(polygons) == 18
    for x, y in (polygon.T for polygon in polygons):
        assert np.ptp(y) == approx(0.849)
        assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == approx(np.sqrt(3) / 2 * 0.849**2)
    assert polygons[0].mean(axis=0) == approx([0, 0.856485])
    turned = preset("SST").with_overrides({"primary.rotation": "90 deg"}).primary.polygons()
    assert turned[0].mean(axis=0) == approx([-0.856485, 0])


def test_facets_of_any_outline_give_their_area(tmp_path):
    geometry = read(
        tmp_path,
        "focal_length: 4\n"
        "primary: {radius: 2, sag: {coefficients: [0]}, facets: "
        "[{corners: [[0.1, 0.1], [0.1, 1.1], [1.3, 0.1]], copies: 4}]}",
    )
    assert collecting_area(geometry, 0 * u.deg).value == approx(4 * 0.6, rel=2e-3)


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("  ", "\t"),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}"),
        TEXT.upper(),
        f"---\n{TEXT}...\n",
        TEXT.replace("0.001", "1e-3"),
        TEXT.replace("0.001", "1 mm"),
        TEXT.replace("1.1", "110 cm"),
        TEXT.replace("1.1", "'110cm'"),
        TEXT.replace("1.1", "“1.1 m”"),
        TEXT.replace("10\n", "010\n"),
        TEXT.replace("10\n", "10°\n"),
        TEXT.replace("baffle:\n  radius", "baffle.radius"),
    ],
)
def test_a_file_reads_the_same_however_it_is_saved(tmp_path, content):
    geometry = read(tmp_path, content)
    primary = geometry.primary
    assert (geometry.baffle.radius, primary.hole_radius) == approx((1.1, 0.001))
    assert primary.rotation == 10
    assert (geometry.baffle.top, geometry.secondary) == (3.12, preset("SST").secondary)


@pytest.mark.parametrize(
    "content, message",
    [
        ("base: STT", "Did you mean 'SST'"),
        ("base: SST\nbafle: {radius: 1}", "Did you mean 'baffle'"),
        ("base: SST\nprimary.raduis: 2", "Did you mean 'radius'"),
        ("base: SST\nprimary.hole_radius: 3", "hole .* no smaller than the mirror"),
        ("base: SST\nbaffle.radius: -1", "baffle.radius: .*greater than 0"),
        ("base: SST\nbaffle.radius: nan", "baffle.radius: .*finite"),
        ("base: SST\nbaffle.radius: .inf", "baffle.radius: cannot read"),
        ("base: SST\nbaffle.radius: 107", "covers the whole primary.*units"),
        ("base: SST\nbaffle.radius: 1,07", "decimal point"),
        ("base: SST\nbaffle.radius: 1 deg", "as a number in m"),
        ("base: SST\nbaffle.radius: 0.5", "narrower than the secondary"),
        ("base: SST\nbaffle: {bottom: 3.2, top: 3.5}", "above its housing"),
        ("base: SST\nhousing.top: 314", "five times the focal length"),
        ("base: SST\nprimary.sag.unit: 1 mm", "the sag is negative or deeper"),
        ("base: SST\nprimary.facets: [{width: 1, distance: 0.5, copies: 6}]", "overlap"),
        ("base: SST\nprimary.facets: [{width: 0.001, distance: 1, copies: 1001}]", "limit of 1000"),
        ("base: SST\nprimary.facets: [{corners: [[0,0], [1,1], [1,0], [0,1]]}]", "convex"),
        ("base: SST\nbaffle.radius: 1.1\nbaffle.radius: 1.2", "line 3: .* set twice"),
        ("focal_length: 2", "'primary' is missing"),
        ("", "holds no settings"),
        ("base: [SST", "not valid YAML"),
        ("name: !!python/object/apply:os.getcwd []", "tag .* not allowed"),
        ("name: " + "[" * 2000 + "]" * 2000, "limit of 10 levels"),
        ("name: &a [*a]", "limit of 10 levels"),
        (f"a: &a [{'0,' * 200}]\nb: [{'*a,' * 200}]", "limit of 20000 values"),
        ("#" * 300_000, "limit of 256 KiB"),
    ],
    ids=lambda value: str(value)[-40:],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(ConfigurationError, match=message):
        read(tmp_path, content)


def optics(focal_length, area, n_mirrors=2, shape="SCHWARZSCHILD_COUDER", name="anything"):
    return OpticsDescription(
        name, "UNKNOWN", n_mirrors, focal_length * u.m, np.nan * u.m, area * u.m**2, 2, shape
    )


@pytest.mark.parametrize(
    "description, name, dual",
    [
        (optics(2.15, 14.13, name="SSTS-25"), "SST", True),
        (optics(2.15, 14.56, name="GCT"), "SST", True),
        (optics(2.283, 12.57, name="ASTRI"), "GCT", True),
        (optics(5.586, 73.3, n_mirrors=1), "SCT", True),
        (optics(5.586, 73.3, n_mirrors=1, shape="UNKNOWN"), "SCT", True),
        (optics(5.6, 9.4, 1, "DAVIES_COTTON", name="SCT"), None, False),
        (optics(28, 386.7, 1, "PARABOLIC"), "LST", False),
        (optics(3.0, 14.13, name="SST"), None, True),
        (optics(2.15, 30, name="SST"), None, True),
    ],
)
def test_the_preset_follows_the_optics_and_not_the_name(description, name, dual):
    assert matching_preset(description) is (name and preset(name))
    assert is_dual_mirror(description) == dual


@pytest.mark.reference_data
def test_the_presets_of_a_real_mixed_array(reference_data):
    path = reference_data / "prod3_194_telescopes_no_events.simtel.gz"
    with EventSource(path, focal_length_choice="EQUIVALENT") as source:
        found = {t.optics.name: matching_preset(t.optics) for t in source.subarray.telescope_types}
    assert (found["GCT"].name, found["LST"].name, found["MST"].name) == ("GCT", "LST", "MST_84")


def test_only_null_removes_a_part(tmp_path):
    (tmp_path / "g.yaml").write_text("base: SST\nbaffle:\n  # radius: 1.2\ncamera_body: null\n")
    geometry = TelescopeGeometry.from_file(tmp_path / "g.yaml")
    assert (geometry.baffle.radius, geometry.camera_body) == (1.07, None)
