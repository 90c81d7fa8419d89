"""Which models can be each other's reference."""

import pytest

from ctapipe_dualmirror_muons import TelescopeGeometry
from ctapipe_dualmirror_muons.io.record import METHOD
from ctapipe_dualmirror_muons.throughput.models import describe_difference, reservations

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
        ({"method": METHOD + 1}, "method is"),
    ],
)
def test_another_model_is_no_reference(change, words):
    assert reservations(RECORD, RECORD | change) is None
    assert words in describe_difference(RECORD, RECORD | change)
