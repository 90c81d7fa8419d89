"""The night's own air and the bandwidths, against closed forms and direct integration."""

import numpy as np
import pytest
from astropy.table import Table
from ctapipe.core import run_tool
from ctapipe.io import read_table
from direct import direct
from inputs import runs, simulation_file, throughput
from pytest import approx
from scipy.integrate import quad
from throughput.test_corrections import sample_of, toy_rings

from ctapipe_dualmirror_muons import ConfigurationError
from ctapipe_dualmirror_muons.io.calibration_file import TELESCOPES
from ctapipe_dualmirror_muons.throughput import (
    read_atmosphere,
    read_spectrum,
    throughput_table,
    with_reference,
)
from ctapipe_dualmirror_muons.throughput.air import Spectrum
from ctapipe_dualmirror_muons.throughput.bandwidth import with_bandwidths, with_gamma_ratio
from ctapipe_dualmirror_muons.tools.calibrate import CalibrateTool

HEIGHTS = np.array([0.05, 0.1, 0.2, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 10, 20, 50])
WAVELENGTHS = np.arange(250.0, 901, 10)
HC = 1239.842
CURVE = [250, 300, 400, 450, 700, 900], [0, 0.06, 0.31, 0.33, 0.05, 0]
SPECTRUM = Spectrum(WAVELENGTHS, np.interp(WAVELENGTHS, *CURVE))


def hazy(wavelength, km):
    """Rayleigh scattering and a layer of aerosols."""
    rayleigh = 0.28 * (400 / wavelength) ** 4 * (1 - np.exp(-km / 8))
    return rayleigh + 0.15 * (1 - np.exp(-km / 1.5))


def clear(wavelength, km):
    return km / 16


def table_text(depth=hazy, ground=2.15, wavelengths=WAVELENGTHS, per_km=1, per_nm=1, step=1):
    heights = HEIGHTS[::step]
    named = " ".join(f"{per_km * (ground + km):.3f}" for km in heights)
    rows = [" ".join(f"{v:.6g}" for v in [per_nm * w, *depth(w, heights)]) for w in wavelengths]
    return "\n".join(["# MODTRAN", f"# H2= {per_km * ground:.3f}, H1= {named}", *rows])


@pytest.fixture
def air(tmp_path):
    def read(**changes):
        (tmp_path / "air.dat").write_text(table_text(**changes))
        return read_atmosphere(tmp_path / "air.dat")

    return read


def sample(zenith=0.0, distance=150, efficiency=0.2, **changes):
    rings = toy_rings(2000, efficiency=efficiency)
    rings["zenith"], rings["emission_height"], rings["radius"] = zenith, distance, 1.21
    return sample_of(rings, **changes)


def traced_transmission(wavelength, distance, zenith):
    """Muons fall evenly on a disc, and their light is even along the track and in azimuth."""
    rng, cosine = np.random.default_rng(0), np.cos(np.radians(zenith))
    impact = np.sqrt(rng.random(4000))
    reach = rng.uniform(0, 2, 4000)
    reach = reach[abs(impact + reach * np.exp(2j * np.pi * rng.random(4000))) < 1]
    return np.exp(
        -hazy(wavelength, reach / reach.mean() * distance / 1000 * cosine) / cosine
    ).mean()


def test_the_default_air_is_a_clear_night(air):
    (plain,), (told,) = (throughput_table(sample(), atmosphere=a) for a in (None, air(depth=clear)))
    assert plain["air_correction"] == 0
    assert told["air_correction"] == approx(0, abs=1e-4)
    assert told["sys_air"] < 0.5 * plain["sys_air"]


@pytest.mark.parametrize("zenith", [0, 60])
def test_haze_and_a_slanted_track_are_corrected(air, zenith):
    energies = np.linspace(HC / 600, HC / 300, 41)
    transmission = np.mean([traced_transmission(HC / e, 150, zenith) for e in energies])
    # The ring's radius goes by the mean height of its azimuths, 0.72 of that of its photons.
    thinning = 0.72 * 150 / 19_600 * (1 - np.cos(np.radians(zenith)))
    (row,) = throughput_table(sample(zenith), atmosphere=air())
    expected = np.exp(-150 / 16_000) / transmission * (1 + thinning)
    assert 1 + row["air_correction"] == approx(expected, abs=3e-4)
    assert row["throughput"] == approx(row["throughput_raw"] * expected, rel=3e-4)


@pytest.mark.parametrize(
    "change",
    [
        {"per_km": 1000},
        {"per_nm": 1e-3},
        {"per_nm": 10},
        {"step": -1},
        {"wavelengths": WAVELENGTHS[::-1]},
    ],
)
def test_other_units_and_orders_are_read_rightly(air, change):
    for ours, theirs in zip(air(**change)[1:], air()[1:], strict=True):
        assert ours == approx(theirs)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ground": 1.8}, "site at a height of 1800 m"),
        ({"ground": 2.5}, "stands at 2150 m"),
        ({"wavelengths": WAVELENGTHS[abs(WAVELENGTHS - 350) > 40]}, "gap in wavelength"),
        ({"wavelengths": WAVELENGTHS[:20]}, "gap in wavelength"),
        ({"per_nm": 0.01}, "in nm"),
        ({"depth": lambda w, km: np.exp(-hazy(w, km))}, "as transmissions do"),
        ({"depth": lambda w, km: 100 * hazy(w, km)}, "other units"),
        ({"depth": lambda w, km: hazy(w, km) / 2.5}, "other units"),
        ({"depth": lambda w, km: hazy(w, km) + 99999 * (w == 350)}, "99999.* at 350 nm"),
        ({"depth": lambda w, km: hazy(w, km) * (w != 500)}, "depth of 0 at 500 nm"),
        ({"depth": lambda w, km: hazy(w, km)[1:]}, "names 15 heights"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(air, change, cause):
    with pytest.raises(ConfigurationError, match=cause):
        throughput_table(sample(), atmosphere=air(**change))


def test_the_site_is_the_subarrays(air):
    (low,) = throughput_table(sample(site_heights={1: 1800}), atmosphere=air(ground=1.8))
    (usual,) = throughput_table(sample(), atmosphere=air())
    assert low["air_correction"] == approx(usual["air_correction"], abs=0.001)


def integral(transmission, spectrum=SPECTRUM):
    def light(energy):
        return np.interp(HC / energy, *spectrum) * transmission(HC / energy)

    return quad(light, HC / 900, HC / 250, epsrel=1e-3, limit=200)[0]


def gamma_light(zenith, spectrum=SPECTRUM):
    cosine = np.cos(np.radians(zenith))
    return integral(lambda w: np.exp(-hazy(w, 10 - 2.15) / cosine), spectrum)


@pytest.mark.parametrize("zenith", [0, 60])
def test_the_bandwidths_agree_with_a_direct_integration(air, zenith):
    rings = sample(zenith)
    table = throughput_table(rings, atmosphere=air(), spectrum=SPECTRUM)
    (row,) = with_bandwidths(table, rings, air(), SPECTRUM, 10_000)
    scale = row["throughput"] * (HC / 300 - HC / 600) / integral(lambda _: 1)
    muon = integral(lambda w: traced_transmission(w, 150, zenith))
    assert row["bandwidth_muon"] == approx(scale * muon, rel=0.002)
    assert row["bandwidth_gamma"] == approx(scale * gamma_light(zenith), rel=0.002)


@pytest.mark.parametrize("blue, red", [(0.9, 0.9), (0.7, 1.0)])
def test_the_ratio_for_gamma_rays(air, blue, red):
    fine = np.arange(250.0, 901)
    new = Spectrum(fine, np.interp(fine, *CURVE))
    aged = new._replace(efficiency=new.efficiency * np.where(fine < 400, blue, red))
    ratio = integral(lambda _: 1, aged) / integral(lambda _: 1, new)
    table = with_reference(*(throughput_table(sample(40, efficiency=0.2 * r)) for r in (ratio, 1)))
    table["ratio_err"] = 0
    truth = gamma_light(40, aged) / gamma_light(40, new)
    (known,) = with_gamma_ratio(table, {}, air(), aged, 10_000, new)
    assert known["ratio_gamma"] == approx(truth, abs=0.001)
    for spectrum in (aged, new):
        (row,) = with_gamma_ratio(table, {}, air(), spectrum, 10_000, None)
        assert abs(row["ratio_gamma"] - truth) < row["ratio_gamma_err"] + 0.001 < 0.025


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("# from sim_telarray", "{nm:g}  {share:.4f}"),
        ("Mirror 7, washed\nWavelength (µm);Efficiency (%)", "{um};{percent}"),
        ("efficiency,wavelength", "{share:.4f},{nm:g}"),
        ("", "{share:.4f}\t{um}"),
        (",wavelength_nm,pde,pde_err", "1,{nm:g},{share:.4f},0.01"),
        ("", "{um} {percent}%"),
    ],
)
@pytest.mark.parametrize(("step", "encoding"), [(1, "utf-8-sig"), (-1, "utf-16")])
def test_a_spectrum_as_people_save_it(tmp_path, header, line, step, encoding):
    def comma(value):
        return f"{value:.4f}".replace(".", ",")

    rows = [
        line.format(nm=nm, um=comma(nm / 1000), share=share, percent=comma(100 * share))
        for nm, share in zip(*SPECTRUM, strict=True)
    ]
    (path := tmp_path / "s.csv").write_text("\r\n".join([header, *rows[::step]]), encoding)
    spectrum = read_spectrum(path)
    assert spectrum.wavelengths == approx(WAVELENGTHS)
    assert spectrum.efficiency == approx(SPECTRUM.efficiency / 0.33, abs=3e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no columns of numbers"),
        ("300,n/a\n400,3\n500,2", "line 1: a value is missing"),
        ("300 1\n400 -3\n500 2", "line 2: the efficiency is not positive"),
        ("300 1\n300 2\n500 2", "two values for the wavelength 300"),
        ("2 1\n3 2\n4 2", "Give them all in nm"),
        ("300 1 1\n500 2 2", "It has 3"),
        ("nm,pde\nn/a,1\n350,2\n500,2", "line 2: a value is missing"),
        ("300\t1\n#REF!\t2\n400\t2\n500\t1", "line 2: a value is missing"),
    ],
)
def test_a_bad_spectrum_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "s.dat").write_text(text)
    with pytest.raises(ConfigurationError, match=cause):
        read_spectrum(tmp_path / "s.dat")


@pytest.mark.slow
def test_the_tool_takes_the_air_and_each_sides_spectrum(tmp_path):
    (tmp_path / "air.dat").write_text(table_text())
    Table(SPECTRUM._asdict()).write(tmp_path / "new.ecsv")
    Table([WAVELENGTHS, SPECTRUM.efficiency * WAVELENGTHS]).write(tmp_path / "aged.ecsv")

    def measure(spectrum, *options):
        options = "--atmosphere=air.dat", f"--spectrum={spectrum}", "--overwrite", *options
        return throughput(tmp_path, *runs(), *options, output=f"{spectrum}.fits")[0]

    before, lower = measure("new.ecsv"), measure("new.ecsv", "--gamma-height=6km")
    assert before["bandwidth_gamma"] < lower["bandwidth_gamma"] < before["bandwidth_muon"]
    after = measure("aged.ecsv", "--reference=new.ecsv.fits")
    assert after["ratio_gamma"] == approx(after["bandwidth_gamma"] / before["bandwidth_gamma"])
    assert after["ratio_gamma"] > 1.02 * after["ratio"]
    with pytest.raises(ConfigurationError, match="--spectrum needs --atmosphere"):
        throughput(tmp_path, *runs(), "--spectrum=new.ecsv")


@pytest.mark.slow
def test_the_calibration_takes_the_air_and_checks_it_before_the_work(tmp_path):
    source = simulation_file(tmp_path, "run", n_muons=60)
    rings = direct(source, tmp_path / "rings.h5", "--keep-rings")
    (tmp_path / "air.dat").write_text(table_text())
    (row,) = throughput(tmp_path, rings, "--atmosphere=air.dat")
    for path in (rings, source):
        arguments = [str(path), "--atmosphere=air.dat", "--overwrite"]
        assert run_tool(CalibrateTool(), arguments, cwd=tmp_path, raises=True) == 0
        (calibrated,) = read_table(tmp_path / "calibration.h5", TELESCOPES)
        assert calibrated["air_correction"] == approx(row["air_correction"], rel=0.01)
    assert row["air_correction"] > 0.003

    (tmp_path / "air.dat").write_text(table_text(ground=1.5))
    with pytest.raises(ConfigurationError, match="site at a height of 1500 m"):
        run_tool(tool := CalibrateTool(), arguments, cwd=tmp_path, raises=True)
    assert not tool.is_setup


@pytest.mark.reference_data
def test_sim_telarrays_table_takes_what_the_traced_photons_lost(reference_data):
    """An SST's photons lose 0.3% more in it than on a clear night."""
    atmosphere = read_atmosphere(reference_data / "simtel/atm_trans_2150_1_10_0_0_2150.dat")
    (row,) = throughput_table(sample(distance=70), atmosphere=atmosphere)
    assert row["air_correction"] == approx(0.003, abs=0.001)
