"""Geometries from sim_telarray's configurations and histories."""

from functools import partial

import astropy.units as u
import pytest
from cfg import CFG, SST, read_cfg
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from ctapipe_dualmirror_muons import ConfigurationError, TelescopeGeometry, collecting_area
from ctapipe_dualmirror_muons.optics.lookup import geometry_among, matching_preset, read_simtel
from ctapipe_dualmirror_muons.optics.simtel.keys import parse_history
from ctapipe_dualmirror_muons.optics.simtel.values import Keys

preset = TelescopeGeometry.from_name


@pytest.fixture
def read(tmp_path):
    return partial(read_cfg, tmp_path)


def test_the_keys_become_parts_in_metres(read, caplog):
    geometry = read("secondary_baffle = 300 280 95 5 0\nsecondary_shadow_diameter = 210")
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
        "secondary_baffle = 300 280 95 5\nsecondary_baffle = all: 0.",
        "secondary_baffle = 300 280 95 5\nsecondary_baffle = 5*0",
        "focus_offset = ALL:0",
        'camera_depth = "50"',
        "camera_depth = 1\nSET camera_depth=50",
        "LOCK camera_depth\ncamera_depth = 1",
        "camera_depth = 1\nlock camera_depth\nunlock camera_depth\ncamera_depth = 50",
        "focal_surface_parameters = 260",
        "focal_surface_parameters = 0 0 7 7\nfocal_surface_parameters = 2-19: 0, 0: 260 -5e-3",
        'primary_segmentation = "None"\nsecondary_segmentation = none',
        "camera_scale_factor = 1.0\nmasts_file = none\nbypass_optics = all: 0",
        "camera_depth = 1\n#define N 2\n#if TELESCOPE + 1 == N\ncamera_depth = 50\n#endif",
        "#ifdef OTHER\ncamera_depth = 1\n#if ?\n#else\ncamera_depth = 2\n#endif\n#endif",
        "#ifndef TELESCOPE\ncamera_depth = 1\n#endif",
        "camera_depth = 1\n#define D 50\n#if defined(D) && !(D < 50)\ncamera_depth = $(D)\n#endif",
        "metaparam telescope add camera_depth\necho camera_depth = 1\n% base: SST",
    ],
)
def test_other_spellings_give_the_same_geometry(read, caplog, more):
    assert read(more) == read()
    assert not caplog.records


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 5), st.floats(-9, 9)), max_size=5))
def test_each_spelling_sets_its_own_elements_and_no_others(assignments):
    expected, spellings = [0] * 5, [Keys() for _ in range(3)]
    for first, count, value in assignments:
        count = min(count, 5 - first)
        expected[first : first + count] = [value] * count
        texts = (
            f"{first}-{first + count - 1}: {value}",
            f"{first}:{count}*{value}",
            f"{first} : " + ", ".join([str(value)] * count),
        )
        for keys, text in zip(spellings, texts, strict=True):
            keys.read(f"secondary_baffle {text}")
    assert [keys.numbers("secondary_baffle") for keys in spellings] == [expected] * 3


def test_a_short_assignment_keeps_the_other_elements(read):
    masts = "telescope_transmission = 0.92 1 14.9 310 1.2\n"
    assert read(masts + "telescope_transmission = 0.83").transmission.parameters == (
        (0.83, 1, 14.9, 310, 1.2, 0)
    )
    first, second = history("SECONDARY_MIRROR_PARAMeters 305", "").all
    assert first.numbers("secondary_mirror_parameters")[:2] == [305, 2e-3]
    assert second.numbers("secondary_mirror_parameters")[:2] == [310, 2e-3]


@pytest.mark.parametrize(
    "key, default",
    [
        ("camera_body_diameter", "160"),
        ("camera_depth", "0"),
        ("telescope_transmission", "0.89"),
        ("secondary_shadow_diameter", "180"),
    ],
)
def test_an_omitted_key_has_its_default(read, key, default):
    text = CFG.replace(key, "%") + "secondary_shadow_offset = 320\n"
    assert read(text=text) == read(f"{key} = {default}", text=text)


def test_the_transmissions_zeros_stand_for_defaults(read):
    edge = 20 / 215
    transmission = read("telescope_transmission = 0.9 1 0.5").transmission
    assert transmission.at(2) == approx(0.9 / (1 + 0.5 * (0.0348995 / edge) ** 2))


@pytest.mark.parametrize(
    "key, default",
    [("focus_offset", 2.8), ("camera_body_diameter", 160), ("telescope_transmission", 0.89)],
)
def test_a_default_that_changes_the_light_is_named(read, caplog, key, default):
    read(text=CFG.replace(key, "%"))
    assert f"{key} = {default} by default" in caplog.text


@pytest.mark.parametrize("sign", [1, -1])
def test_heights_count_from_the_primarys_vertex(read, sign):
    def lifted(z):
        geometry = read(
            f"primary_mirror_parameters {z}\nsecondary_mirror_parameters {sign * (310 + z)}\n"
            f"focal_surface_parameters {260 + z}\nsecondary_baffle {300 + z} {280 + z} 95\n"
            f"secondary_shadow_offset {320 + z}"
        )
        return geometry.dimensions()

    assert lifted(0) == lifted(25) == lifted(-25)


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


ARRAY = """\
#if TELESCOPE <= 2
focal_length = 2800
#elif TELESCOPE < 40
#include <sst.cfg>
#elif TELESCOPE == 40
#include <{}.cfg>
#else
#error No such telescope
#endif
"""


@pytest.mark.parametrize("tel_id", [1, 3, 77])
def test_an_observed_telescope_finds_its_kind_in_an_arrays_file(read, tmp_path, tel_id):
    sst = read(name="sst.cfg")
    (path := tmp_path / "array.cfg").write_text(ARRAY.format("sst"))
    assert read_simtel(path, tel_id, SST, pytest.fail).dimensions() == sst.dimensions()


def test_the_defaults_of_an_arrays_file_are_no_telescope(tmp_path):
    own = "#if TELESCOPE == 1\nfocal_length 2800\n#elif TELESCOPE == 2\ncamera_depth 60\n#endif"
    (path := tmp_path / "array.cfg").write_text(f"#if TELESCOPE == 0\n{CFG}#endif\n{own}")
    assert read_simtel(path, 1, SST, pytest.fail).camera_body.bottom == 2


@pytest.mark.parametrize(
    "text, message",
    [
        (ARRAY.format("other"), "differ in their geometry"),
        (ARRAY.replace("<sst.", "<lost.").format("lost"), "telescope 3 cannot be read.*lost.cfg"),
        ("focal_length = 2800", "they have 28 m and one mirror"),
    ],
    ids=["two kinds", "a lost file", "none"],
)
def test_an_arrays_file_is_refused_for_the_true_reason(read, tmp_path, text, message):
    read(name="sst.cfg")
    read("camera_depth = 60", name="other.cfg")
    (path := tmp_path / "array.cfg").write_text(text)
    with pytest.raises(ConfigurationError, match=message):
        read_simtel(path, 1, SST, pytest.fail)


def test_the_content_decides_what_a_file_is(read):
    assert read(text="base: GCT", name="old.cfg").dimensions() == preset("GCT").dimensions()
    assert read(name="dump.txt").dimensions() == read().dimensions()


@pytest.mark.parametrize(
    "line",
    [
        "secondary_shadow_diameter = 100",
        "secondary_mirror_shadow_diameter = 200",
        "primary_hole_diam = 10",
        "mirror_list = tiles.dat",
        "camera_degraded_map = dirt.dat",
        "camera_scale_factor = 1.1",
        "bypass_optics = 1",
        "focus_offset = 0 28 1",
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
        (CFG + "secondary_baffle = 5: 1", "from 0 to 4"),
        (CFG + "camera_depth = 999999999999*1", "from 0 to 0"),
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
    (message,) = caplog.messages
    assert "the 18 facets of the preset SST are taken" in message


@pytest.mark.reference_data
def test_prod3s_sct_is_read_from_its_history(reference_data):
    geometry = TelescopeGeometry.from_file(reference_data / "simtel/calib_events.simtel.gz", 7)
    annulus = 3.14159 * (4.8319**2 - 2.7083**2)
    assert collecting_area(geometry, 0 * u.deg).value == approx(0.81 * annulus, rel=1e-3)


@pytest.mark.reference_data
@pytest.mark.parametrize(
    "file, reason",
    [
        ("prod3_194_telescopes_no_events.simtel.gz", "merge_simtel has removed"),
        ("simtel/CTA-ULTRA6-SCT.cfg", "CTA-ULTRA6-site.cfg>, which is not in its folder"),
        ("simtel/calib_events.simtel.gz", "no tel_id picks one"),
    ],
)
def test_real_files_without_a_geometry_say_why(reference_data, file, reason):
    with pytest.raises(ConfigurationError, match=reason):
        TelescopeGeometry.from_file(reference_data / file)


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
