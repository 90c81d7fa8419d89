"""The picture of one event."""

import astropy.units as u
import numpy as np
import pytest
from ctapipe.core import ToolConfigurationError, run_tool
from ctapipe.io import EventSource, read_table
from inputs import SIMULATIONS, process, runs, simulation_file
from matplotlib.image import imread
from pytest import approx

from ctapipe_dualmirror_muons import DualMirrorMuonProcessor, TelescopeGeometry
from ctapipe_dualmirror_muons.simulation.tracer import traced_collecting_area
from ctapipe_dualmirror_muons.tools.display import DisplayTool
from ctapipe_dualmirror_muons.visualization.event import plot_event
from ctapipe_dualmirror_muons.visualization.mirror import in_shadow

pytestmark = pytest.mark.slow

MUONS = "/dl1/event/telescope/muon/tel_{:03d}"


def display(where, *arguments):
    assert run_tool(DisplayTool(), [*map(str, arguments), "--dpi=30"], cwd=where, raises=True) == 0


def test_the_panels_show_the_image_the_model_and_the_true_impact(tmp_path):
    path = simulation_file(tmp_path, "one", n_muons=1, impact=1.6, inclination=1, efficiency=0.8)
    with EventSource(path) as source:
        event, processor = next(iter(source)), DualMirrorMuonProcessor(source.subarray)
    figure = plot_event(processor, event, 1)
    axes = {ax.get_title(): ax for ax in figure.axes}
    image, model, residual = (
        axes[name].collections[0].get_array() for name in ("Image", "Model", "Image − model")
    )
    truth = event.simulation.tel[1].true_image
    assert np.array_equal(image, event.dl1.tel[1].image)
    assert np.corrcoef(model, truth)[0, 1] > 0.95
    assert np.allclose(residual, image - model)

    azimuth, light = axes["Light round the ring"].containers[0].lines[0].get_data()
    assert sum(light) == approx(truth.sum(), rel=0.05)
    x, y = (values[0] for values in axes["Mirror, shadow and impact"].lines[0].get_data())
    assert np.hypot(x, y) == approx(1.6, abs=0.2)
    # The ring is brightest on the side that the impact points to.
    bright = np.sum(light * np.exp(1j * np.deg2rad(azimuth.astype(float))))
    assert abs(np.angle(bright / complex(x, y), deg=True)) < 25
    assert not event.muon.tel


@pytest.mark.parametrize("name", ["SST_paper", "SCT_paper"])
def test_the_shadow_is_the_ray_tracers(name):
    geometry = TelescopeGeometry.from_name(name)
    primary = geometry.primary
    axis, step = np.linspace(-primary.radius, primary.radius, 300, retstep=True)
    points = axis + 1j * axis[:, None]
    dark = in_shadow(geometry, points, 4j)
    lit = ~dark & (primary.hole_radius < abs(points)) & (abs(points) < primary.radius)
    traced = traced_collecting_area(geometry, 4 * u.deg).to_value(u.m**2)
    assert lit.sum() * step**2 == approx(traced, rel=0.01)
    assert points[dark].imag.mean() < -0.1, "a shadow falls away from its source"


def test_it_draws_the_first_valid_ring_with_the_fits_config(tmp_path, capsys):
    path = simulation_file(tmp_path, "run", n_muons=6, n_showers=12, n_telescopes=2, seed=3)
    (tmp_path / "nested.yaml").write_text(
        "ShowerProcessor: {DualMirrorMuonReconstructor: {DualMirrorMuonProcessor: "
        "{DualMirrorMuonIntensityFitter: {max_lambda_m: 4.0e-7}}}}"
    )
    muons = read_table(process(path, tmp_path / "m.h5", "--config=nested.yaml"), MUONS.format(2))
    valid = muons["muonefficiency_is_valid"]
    assert not valid[0]
    first = muons[valid][0]
    assert first["muonefficiency_optical_efficiency"] > 0.3

    display(tmp_path, "-i", path, "-c", SIMULATIONS, "-c", "nested.yaml", "--tel=2")
    printed = capsys.readouterr().out
    assert f"event {first['event_id']}, telescope 2: valid" in printed
    assert f"efficiency {first['muonefficiency_optical_efficiency']:.3f}" in printed
    assert np.mean(np.ptp(imread(tmp_path / "ring.png")[..., :3], axis=-1) > 0.1) > 0.01


@pytest.mark.parametrize(
    "settings, verdict",
    [
        ({"efficiency": 0, "noise": 0}, "no light"),
        ({"radius": 0.65, "efficiency": 1, "impact": 1.5}, "failed cuts (Cherenkov angle in air"),
    ],
)
def test_a_named_event_is_drawn_with_the_reason_for_its_rejection(
    tmp_path, capsys, settings, verdict
):
    path = simulation_file(tmp_path, "run", n_muons=3, inclination=1, **settings)
    display(tmp_path, path, "--event=2", "-o", "ring.pdf")
    assert f"event 2, telescope 1: {verdict}" in capsys.readouterr().out
    assert (tmp_path / "ring.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.reference_data
def test_it_calibrates_waveforms_as_the_fit_does(tmp_path, reference_data, capsys):
    path = reference_data / "gct_checs_muons.simtel.zst"
    muons = read_table(process(path, tmp_path / "m.h5", "--max-events=3"), MUONS.format(1))
    first = muons[muons["muonefficiency_is_valid"]][0]
    display(tmp_path, "-i", path, "-c", SIMULATIONS)
    assert f"efficiency {first['muonefficiency_optical_efficiency']:.3f}" in capsys.readouterr().out


@pytest.mark.parametrize(
    "arguments, message",
    [
        ([], "no input"),
        (["-i", "mine.png"], "Cannot open the input"),
        (["-i", "muons.h5"], "--write-images"),
        (["-i", "dark.muonsim.yaml"], "None of the 2 images"),
        (["-i", "dark.muonsim.yaml", "--event=9"], "no event 9"),
        (["-i", "dark.muonsim.yaml", "--event=1", "--obs=9"], "no event 1 in observation 9"),
        (["-i", "dark.muonsim.yaml", "--event=1", "--tel=2"], "Event 1 has no image"),
        (["-i", "dark.muonsim.yaml", "--tel=3"], r"--tel from \[1, 2\]"),
        (["-i", "dark.muonsim.yaml", "--recompute-dl1"], "no waveforms"),
        (["-i", "dark.muonsim.yaml", "-o", "mine.png"], "--overwrite"),
        (["-i", "dark.muonsim.yaml", "-o", "ring.txt"], r"\.png"),
        (["-i", "lst.muonsim.yaml"], "include_single_mirror"),
    ],
)
def test_a_mistake_is_named(tmp_path, arguments, message):
    simulation_file(tmp_path, "dark", n_muons=2, n_telescopes=2, efficiency=0)
    simulation_file(tmp_path, "lst", n_muons=1, telescope="LST")
    (tmp_path / "muons.h5").symlink_to(runs()[0])
    (tmp_path / "mine.png").write_text("mine")
    with pytest.raises(ToolConfigurationError, match=message):
        display(tmp_path, *arguments)
    assert (tmp_path / "mine.png").read_text() == "mine"
    assert not (tmp_path / "ring.png").exists()
