"""Geometries from sim_telarray's configurations and histories."""

import astropy.units as u
import numpy as np
import pytest
from ctapipe.instrument import OpticsDescription
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError, TelescopeGeometry
from ctapipe_dualmirror_muons.optics.lookup import matching_preset
from ctapipe_dualmirror_muons.optics.simtel.keys import parse_history
from ctapipe_dualmirror_muons.optics.simtel.reader import geometry_among

preset = TelescopeGeometry.from_name

CFG = """\
% Roughly an SST
mirror_class = 2
focal_length = 215
primary_diameter = 424.1
primary_segmentation = facets.dat
primary_mirror_parameters = 0 6e-4 0 0
secondary_diameter = 180
secondary_mirror_parameters = 310 2e-3
focal_surface_parameters = 260 -5e-3
camera_body_diameter = 40
camera_depth = 50
telescope_transmission = 0.9
"""
SST = OpticsDescription(
    "any", "SST", 2, 2.15 * u.m, np.nan * u.m, 14.126 * u.m**2, 18, "SCHWARZSCHILD_COUDER"
)


@pytest.fixture
def read(tmp_path):
    def read(more="", text=CFG, name="tel.cfg", tel_id=None):
        (tmp_path / name).write_text(text + more)
        return TelescopeGeometry.from_file(tmp_path / name, tel_id)

    return read


def test_the_keys_become_parts_in_metres(read, caplog):
    geometry = read("secondary_baffle = 300 280 95 5 0\nsecondary_shadow_diameter = 210")
    assert geometry.primary.facets == preset("SST").primary.facets
    assert geometry.primary.height(1) == approx(0.06)
    assert geometry.secondary.surface(0.5) == approx(3.05)
    baffle, disc, body = geometry.baffle, geometry.secondary_shadow, geometry.camera_body
    assert (baffle.radius, baffle.thickness, baffle.bottom, baffle.top) == (0.95, 0.05, 2.8, 3)
    assert (disc.radius, disc.bottom, disc.top) == (1.05, 2.938, 2.938)
    assert (body.shape, body.radius, body.bottom, body.top) == ("circle", 0.2, 2.1, 2.58)
    assert geometry.transmission.at(3) == 0.9
    assert not caplog.records


@pytest.mark.parametrize(
    "more",
    [
        "CAMERA_DEPTH 50 % cm",
        "Focal_Surface_Param 260,-5e-3",
        "focal_surface_parameters = 260, \\\n -5e-3",
        "secondary_mirror_parameters = -310 2e-3",
        "secondary_baffle = 0 0 0 0 0\nsecondary_shadow_diameter = -1",
        "telescope_transmission = 0.9 0 0.1 4 1",
        "#ifdef OTHER\ncamera_depth = 1\n#if ?\n#else\ncamera_depth = 2\n#endif\n#endif",
        "#ifndef TELESCOPE\ncamera_depth = 1\n#endif",
        "camera_depth = 1\n#define D 50\n#if defined(D) && !(D < 50)\ncamera_depth = $(D)\n#endif",
        "metaparam telescope add camera_depth\necho camera_depth = 1\n% base: SST",
    ],
)
def test_other_spellings_give_the_same_geometry(read, more):
    assert read(more) == read()


def test_a_polynomial_is_in_units_of_its_reference_radius(read):
    scaled = read("secondary_ref_radius = 200\nsecondary_mirror_parameters = 1.55 0.4")
    assert scaled.secondary.surface([0, 0.5]) == approx([3.1, 3.05])


def test_an_old_transmission_has_four_numbers(read):
    old = read("telescope_transmission = 0.9, 0.1, 4.0, 2")
    assert old.transmission.at([0, 4]) == approx([0.9, 0.9 / 1.1], rel=1e-3)


def test_without_segments_the_primary_is_an_annulus(read):
    primary = read("primary_segmentation = none\nprimary_hole_diameter = 100").primary
    assert (primary.facets, primary.radius, primary.hole_radius) == ((), 2.1205, 0.5)


def test_an_arrays_file_includes_one_for_each_telescope(read):
    read(name="sst.cfg")
    array = (
        "#if TELESCOPE == 0\n# include <sst.cfg>\n#elif TELESCOPE == 1 || TELESCOPE == 3\n"
        "camera_body_diameter = 50\n#else\ncamera_body_diameter = 60\n#endif"
    )
    radii = [read(text=array, tel_id=tel_id).camera_body.radius for tel_id in (None, 2, 3)]
    assert radii == [0.25, 0.3, 0.25]


def test_the_content_decides_what_a_file_is(read):
    assert read(text="base: GCT", name="old.cfg").dimensions() == preset("GCT").dimensions()
    assert read(name="dump.txt").dimensions() == read().dimensions()


@pytest.mark.parametrize(
    "line",
    [
        "secondary_hole_diameter = 10",
        "secondary_segmentation = ring.dat",
        "primary_degraded_map = dirt.dat",
        "masts_file = masts.dat",
        "camera_body_shape = 1",
        "camera_body_offset = 5",
        "focus_offset = 1",
        "secondary_baffle = 300 280 95 0 99",
        "telescope_transmission = 0.9 1 0.1 0 2",
    ],
)
def test_a_key_that_is_not_modelled_is_named(read, caplog, line):
    read(line)
    (message,) = caplog.messages
    assert line in message


@pytest.mark.parametrize(
    "text, message",
    [
        ("% empty", "no telescope's configuration"),
        (CFG + "camera_depth = deep", "camera_depth = deep"),
        (CFG + "camera_depth = nan", "camera_depth = nan"),
        (CFG + "mirror_class = 3", "mirror_class = 3"),
        (CFG + "mirror_class = 0", "mirror_list"),
        (CFG + "secondary_baffle = 300 280 50", "narrower than the secondary"),
        (CFG.replace("secondary_diameter", "%"), "secondary_diameter is missing"),
        (CFG + "#include <absent.cfg>", "absent.cfg"),
        (CFG + "#include <tel.cfg>", "limit of 200 files"),
        (CFG + "#if f(1)\n#endif", r"condition 'f\(1\)'"),
        (CFG + "#ifdef A", "no #endif"),
        (CFG + "#else", "no #if"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_configuration_is_refused(read, text, message):
    with pytest.raises(ConfigurationError, match=message):
        read(text=text)


def history(*sections, first=()):
    lines = [*first, "./bin/sim_telarray -c array.cfg", *CFG.splitlines()]
    for section in sections:
        lines += ["# Telescope-specific configuration follows ...", section]
    return parse_history((0, line.encode()) for line in lines)


def test_a_history_gives_each_telescope_its_own_section():
    telescopes = history("CAMERA_BODY_DIAMETER 50", "", "FOCAL_Length 2800")
    radii = [geometry_among(telescopes, "run", n, SST)[0].camera_body.radius for n in (1, 2)]
    assert radii == [0.25, 0.2]
    with pytest.raises(ValueError, match="differ in their geometry"):
        geometry_among(telescopes, "run", 3, SST)


def test_an_observed_telescope_finds_its_kind_under_another_id():
    telescopes = history("FOCAL_Length 2800", "CAMERA_BODY_DIAMETER 50", "CAMERA_BODY_DIAMETER 50")
    for tel_id in (1, 77):
        assert geometry_among(telescopes, "run", tel_id, SST)[0].camera_body.radius == 0.25


def test_the_order_in_a_merged_file_is_not_trusted():
    merged = ["   Telescope ID 1 from input file 1 mapped to telescope ID 2."]
    with pytest.raises(ValueError, match="differ in their geometry"):
        geometry_among(history("CAMERA_BODY_DIAMETER 50", "", first=merged), "run", 1, SST)


def test_prod6_is_chosen_by_name_only():
    assert matching_preset(SST) is preset("SST")


@pytest.mark.reference_data
def test_the_prod6_preset_is_ctaos_configuration(reference_data, caplog):
    geometry = TelescopeGeometry.from_file(reference_data / "CTA-South-SSTS-01_6.0.2.cfg")
    assert geometry.dimensions() == preset("SST_prod6").dimensions()
    assert not caplog.records


@pytest.mark.reference_data
@pytest.mark.parametrize(
    "file, tel_id, name, half_width, on_axis",
    [
        ("gct_checs_muons", None, "GCT", 0.2475, 0.8659),
        ("lst_muons", None, "LST", 1.25, 0.954),
        ("prod5_lst_mst_shower", 4, "LST", 1.74, 0.969),
        ("prod5_lst_mst_shower", 5, "MST", 1.459, 0.908661),
    ],
)
def test_real_histories(reference_data, file, tel_id, name, half_width, on_axis):
    geometry = TelescopeGeometry.from_file(reference_data / f"{file}.simtel.zst", tel_id)
    assert (geometry.camera_body.radius, geometry.transmitted(0)) == (half_width, on_axis)
    assert geometry.dimensions()["primary"] == preset(name).dimensions()["primary"]
    assert geometry.plate_scale == approx(preset(name).plate_scale)


@pytest.mark.reference_data
@pytest.mark.parametrize("size", [200, 3000])
def test_a_cut_event_file_is_refused(reference_data, tmp_path, size):
    start = (reference_data / "lst_muons.simtel.zst").read_bytes()[:size]
    (path := tmp_path / "cut.simtel.zst").write_bytes(start)
    with pytest.raises(ConfigurationError, match="cut.simtel.zst"):
        TelescopeGeometry.from_file(path)
