"""The numbers in the throughput table."""

import shutil
import statistics
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
import tables
from astropy.table import Table, vstack
from astropy.time import Time
from ctapipe.io import read_table
from hypothesis import given
from hypothesis import strategies as st
from inputs import merge, night, reference_sample, runs, simulated, throughput
from pytest import approx
from scipy import stats

from ctapipe_dualmirror_muons import ConfigurationError, DualMirrorMuonProcessor, fit_images
from ctapipe_dualmirror_muons.io import hdf5
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate
from ctapipe_dualmirror_muons.throughput import (
    RingSample,
    read_rings,
    read_throughput,
    throughput_table,
    with_reference,
    write_throughput,
)
from ctapipe_dualmirror_muons.throughput.rings import RING

pytestmark = pytest.mark.slow

MUONS = "/dl1/event/telescope/muon/tel_{:03d}"
NEW_YEAR = Time("2025-01-01").unix


def sample_of(efficiencies, times=None, model_ids=None, simulated=False):
    """A sample with these efficiencies by tel_id, and by default a ring a minute."""
    rings = {}
    for tel_id, values in efficiencies.items():
        rings[tel_id] = own = np.zeros(len(values), RING)
        own["efficiency"], own["true_efficiency"] = values, np.nan
        own["time"] = NEW_YEAR + (60 * np.arange(len(own)) if times is None else np.sort(times))
    flow = Table({"step": ["all"]} | {f"tel_{i:03d}": [len(own)] for i, own in rings.items()})
    model_ids = model_ids or dict.fromkeys(rings, 1)
    return RingSample(rings, (NEW_YEAR, NEW_YEAR + 1), flow, [], model_ids, {}, simulated)


def assert_same(table, other):
    assert table.colnames == other.colnames
    assert table.meta == other.meta
    for name in table.colnames:
        if name.startswith("time"):
            assert np.all(abs(table[name] - other[name]) < 2 * u.us)
        else:
            np.testing.assert_array_equal(np.array(table[name]), np.array(other[name]), name)
            assert table[name].unit == other[name].unit


def test_a_sound_row_is_the_plain_mean_of_the_valid_rings():
    table = throughput_table(read_rings(runs()))
    assert list(table["tel_id"]) == [1, 2]
    for row in table:
        muons = vstack([read_table(path, MUONS.format(row["tel_id"])) for path in runs()])
        valid = muons[muons["muonefficiency_is_valid"]]
        values = valid["muonefficiency_optical_efficiency"].tolist()
        assert row["n_rings"] == len(values) > 40
        assert row["throughput"] == approx(statistics.fmean(values), rel=1e-12)
        assert row["throughput_err"] == approx(stats.sem(values), rel=1e-12)
        assert row["true_throughput"] == approx(0.2)
        assert row["time_start"].isot.startswith("2025-01-01T00:0")
        assert row["time_end"].isot.startswith("2025-01-01T03:2")
    assert table.meta["cut_flow"][0] == ["telescope events", 160]
    assert table.meta["cut_flow"][-1][1] == table["n_rings"].sum()


def test_a_step_shows_in_its_own_telescope_alone(tmp_path):
    table = throughput(tmp_path, night(), "--interval=4h")
    assert list(table["tel_id"]) == [1, 1, 2, 2, 3, 3]
    assert [time[11:19] for time in table["time_start"].isot[:2]] == ["00:00:00", "04:00:00"]
    assert list(table["true_throughput"]) == approx([0.6, 0.6, 0.6, 0.57, 0.6, 0.6])
    before, after = table[::2], table[1::2]
    step = after["throughput"] / before["throughput"]
    error = np.hypot(before["throughput_err"], after["throughput_err"]) / before["throughput"]
    assert np.all(abs(step - [1, 0.95, 1]) < 3 * error)
    assert list(abs(step - 1) > 3 * error) == [False, True, False]


def test_the_error_matches_the_scatter_between_independent_runs():
    efficiencies, processor = {}, None
    for seed in range(1, 61):
        subarray, images, _ = simulate(SimulationSettings.from_dict({"n_muons": 35, "seed": seed}))
        processor = processor or DualMirrorMuonProcessor(subarray)
        fits = fit_images(processor, 1, images, n_jobs=1)
        valid = fits[fits["muonefficiency_is_valid"]]
        efficiencies[seed] = valid["muonefficiency_optical_efficiency"]
    table = throughput_table(sample_of(efficiencies), min_rings=10)
    ratio = np.var(table["throughput"], ddof=1) / np.mean(table["throughput_err"] ** 2)
    low, high = stats.chi2.interval(0.99, 59)
    assert low < 59 * ratio < high


def test_the_psf_follows_the_simulated_blur():
    sharp, blurred = (
        throughput_table(read_rings([simulated(f"psf{psf}", n_muons=70, psf=psf, efficiency=0.6)]))
        for psf in (0.04, 0.08)
    )
    assert sharp["psf"].unit == u.deg
    # The traced aberrations add in quadrature, and drop out of the difference.
    added = blurred["psf"][0] ** 2 - sharp["psf"][0] ** 2
    error = 2 * np.hypot(*(table["psf"][0] * table["psf_err"][0] for table in (sharp, blurred)))
    assert error < 0.1 * added
    assert added == approx(0.08**2 - 0.04**2, abs=3 * error)


@pytest.mark.reference_data
@pytest.mark.parametrize("name", ["sst_muons", "sct_muons"])
def test_the_ray_traced_samples_give_their_efficiency(reference_data, tmp_path, name):
    table = throughput(tmp_path, reference_sample(reference_data, name))
    assert table["throughput"][0] == approx(0.2, rel=0.01)


@pytest.mark.parametrize("grouping", [{}, {"interval": 1 * u.h}, {"rings_per_row": 25}])
def test_order_merging_repeats_and_chunks_change_nothing(tmp_path, monkeypatch, grouping):
    a, b, c, d = runs()
    merged = merge(tmp_path / "merged.h5", c, a, d)

    def measure(*paths):
        return throughput_table(read_rings(paths), min_rings=5, **grouping)

    expected = measure(a, b, c, d)
    for tel_id in (1, 2):
        assert np.all(np.diff(expected[expected["tel_id"] == tel_id]["time_start"].unix) > 0)
    assert_same(measure(b, merged), expected)
    monkeypatch.setattr(hdf5, "CHUNK_BYTES", 4000)
    assert_same(measure(d, merged, b, b, a), expected)


def test_one_run_split_into_overlapping_files(tmp_path):
    parts = [shutil.copy(night(), tmp_path / f"{name}.h5") for name in ("late", "early")]
    for path, (start, stop) in zip(parts, [(0, 90), (120, 210)], strict=True):
        with tables.open_file(path, "a") as file:
            for tel_id in (1, 2, 3):
                file.get_node(MUONS.format(tel_id)).remove_rows(start, stop)
    assert_same(throughput_table(read_rings(parts)), throughput_table(read_rings([night()])))


def test_memory_does_not_grow_with_the_images(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "CHUNK_BYTES", 2**18)

    def peak(n_runs):
        path = shutil.copy(runs()[0], tmp_path / f"{n_runs}.h5")
        with tables.open_file(path, "a") as file:
            table = file.get_node(MUONS.format(1))
            rows = np.repeat(table.read_where("~muonefficiency_is_valid")[:1], 10_000)
            rows["event_id"] = np.arange(len(rows))
            for obs_id in range(n_runs):
                rows["obs_id"] = 100 + obs_id
                table.append(rows)
        tracemalloc.start()
        assert read_rings([path]).counts()[0] == 40 + 10_000 * n_runs
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    # Under 4 bytes for each further image: not even its id is kept.
    few = peak(2)
    assert peak(12) - few < 4 * 100_000


@given(
    st.lists(st.integers(0, 10**5), min_size=1, max_size=60),
    st.sampled_from([60, 1000, 3600, 86400]),
)
def test_intervals_hold_each_ring_once(times, seconds):
    sample = sample_of({1: np.full(len(times), 0.2)}, np.array(times))
    table = throughput_table(sample, interval=seconds * u.s, min_rings=2)
    starts, ends = (np.round(table[name].unix - NEW_YEAR) for name in ("time_start", "time_end"))
    expected = [sum(a <= t < b for t in times) for a, b in zip(starts, ends, strict=True)]
    assert list(table["n_rings"]) == expected
    assert sum(expected) == len(times)
    assert list(np.isnan(table["throughput"])) == [n < 2 for n in expected]


def test_a_day_holds_a_night_and_a_silent_telescope_gets_its_rows():
    hours = np.array([-4, 0, 10, 20, 30])
    sample = sample_of({1: np.full(5, 0.2)}, 3600 * hours)
    sample.rings[2] = sample.rings[1][:0]
    sample.model_ids[2], sample.cut_flow["tel_002"] = 0, 0
    table = throughput_table(sample, interval=1 * u.day, min_rings=3)
    assert list(table["n_rings"]) == [3, 2, 0, 0]
    assert list(table["status"]) == ["ok"] + ["too few rings"] * 3
    assert table["time_start"][0].isot.startswith("2024-12-31T12:00:00")


@given(st.integers(0, 1000), st.integers(2, 30))
def test_a_reference_in_rows_equals_the_whole(seed, size):
    values = np.random.default_rng(seed).normal(0.2, 0.02, 4 * size)
    table = throughput_table(sample_of({1: 0.9 * values}), min_rings=2)
    reference = throughput_table(sample_of({1: values}), rings_per_row=size, min_rings=2)
    row = with_reference(table, reference)[0]
    assert row["reference_err"] == approx(stats.sem(values))
    assert row["ratio"] == approx(0.9)
    assert row["ratio_err"] == approx(0.9 * 2**0.5 * stats.sem(values) / values.mean())


def test_only_a_simulated_telescope_stands_in_for_another(caplog):
    values = np.linspace(0.19, 0.21, 30)
    table = throughput_table(sample_of({1: values, 5: values / 2}))
    earlier = throughput_table(sample_of({1: values}))
    assert list(with_reference(table, earlier)["ratio"]) == approx([1, np.nan], nan_ok=True)
    simulation = throughput_table(sample_of({1: values}, simulated=True))
    assert list(with_reference(table, simulation)["ratio"]) == approx([1, 0.5])
    with pytest.raises(ConfigurationError, match="none of the telescopes"):
        with_reference(table, throughput_table(sample_of({7: values})))
    for tel_id in (1, 7):
        other = sample_of({tel_id: values}, model_ids={tel_id: 2}, simulated=True)
        with pytest.raises(ConfigurationError, match="different models"):
            with_reference(table, throughput_table(other))
    with pytest.raises(ConfigurationError, match="enough rings"):
        with_reference(table, throughput_table(sample_of({1: values[:3]})))


@pytest.mark.parametrize("suffix", [".ecsv", ".fits", ".h5", ".FITS"])
@pytest.mark.parametrize("n_rows", [0, None])
def test_every_format_keeps_the_table_and_its_record(tmp_path, suffix, n_rows):
    table = throughput_table(read_rings(runs()), rings_per_row=30)[:n_rows]
    table.meta["cuts"].append(["it's 1° & more", "x" * 100_000])
    write_throughput(table, path := tmp_path / f"table{suffix}")
    assert_same(read_throughput(path), table)
    assert table.meta["models"][0]["geometry"]["baffle"]["radius"] == 1.07
    with pytest.raises(FileExistsError):
        write_throughput(table, path)
