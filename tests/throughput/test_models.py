"""Which models can be each other's reference."""

import pytest

from ctapipe_dualmirror_muons import TelescopeGeometry
from ctapipe_dualmirror_muons.io.record import METHOD
from ctapipe_dualmirror_muons.throughput.models import (
    describe_difference,
    method_error,
    reservations,
)
from ctapipe_dualmirror_muons.waveforms import EXTRACTION

RECORD = {
    "version": "1.0",
    "method": METHOD,
    "light_model": "exact",
    "geometry": TelescopeGeometry.from_name("SST").dimensions(),
    "settings": {"fit_ring": True},
    "extraction": {"extractor": "GlobalPeakWindowSum", "window_width": 7},
}


def test_labels_do_not_matter():
    assert reservations(RECORD, RECORD | {"version": "2.0", "geometry_name": "mine"}) == []


@pytest.mark.parametrize("method", range(1, METHOD))
def test_every_earlier_method_has_its_difference_described(method):
    assert "%" in " ".join(reservations(RECORD, RECORD | {"method": method}))


@pytest.mark.parametrize(("name", "shift"), [("SST", 0.0046), ("SCT", 0.0098), ("LST", 0)])
def test_a_ratio_to_method_2_has_its_shift_in_its_error(name, shift):
    ours = RECORD | {"geometry": TelescopeGeometry.from_name(name).dimensions()}
    theirs = ours | {"method": 2}
    assert method_error(ours, theirs) == method_error(theirs, ours)
    assert method_error(ours, theirs) == pytest.approx(shift, abs=0.0005)
    assert method_error(ours, ours) == method_error(theirs, theirs) == 0


@pytest.mark.parametrize(("extractor", "loss"), [("MuonWindowSum", 0.03), ("Other", 0.11)])
def test_a_reference_from_ctapipes_images_serves_the_fits_own_charges(extractor, loss):
    ours = RECORD | {"extraction": EXTRACTION}
    earlier = RECORD | {"method": 2, "extraction": {"extractor": extractor}}
    assert "use_waveforms" in " ".join(reservations(ours, earlier))
    assert method_error(ours, earlier) == pytest.approx(loss, rel=0.15)
    # With this version, both sides can be fitted alike.
    assert reservations(ours, earlier | {"method": METHOD}) is None


def test_an_extractor_that_one_side_does_not_know_is_a_reservation():
    unknown = RECORD | {"extraction": None}
    for pair in [(RECORD, unknown), (unknown, RECORD)]:
        (note,) = reservations(*pair)
        assert "charge extractor" in note


@pytest.mark.parametrize(
    "change, words",
    [
        ({"extraction": RECORD["extraction"] | {"window_width": 9}}, "window_width is 7 and 9"),
        ({"settings": {"fit_ring": False}}, "fit_ring is True and False"),
        ({"light_model": "vacanti"}, "light_model is exact and vacanti"),
        ({"wavelengths_m": [3e-7, 7e-7]}, "wavelengths_m is absent and [3e-07, 7e-07]"),
        ({"method": METHOD + 1}, "method is"),
    ],
)
def test_another_model_is_no_reference(change, words):
    assert reservations(RECORD, RECORD | change) is None
    assert words in describe_difference(RECORD, RECORD | change)
