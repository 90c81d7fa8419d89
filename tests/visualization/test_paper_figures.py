"""The paper's claims as docs/paper.md quotes them, and the command that draws its figures."""

import json

import astropy.units as u
import numpy as np
import pytest
import straight_rays as rays
from ctapipe.core import ToolConfigurationError, run_tool
from matplotlib.image import imread
from pytest import approx

from ctapipe_dualmirror_muons import TelescopeGeometry
from ctapipe_dualmirror_muons.light import published
from ctapipe_dualmirror_muons.light.vacanti import chord_length
from ctapipe_dualmirror_muons.tools.paper_figures import PaperFiguresTool, main
from ctapipe_dualmirror_muons.visualization.paper import FIGURES, plot_coma_bias
from ctapipe_dualmirror_muons.visualization.paper_maps import shadow_maps

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "name, model, fraction, least, most",
    [
        ("SCT_paper", "published", 83, -47, 54),
        ("SCT_paper", "exact", 81, -46, 52),
        ("SST_paper", "published", 74, -43, 46),
        ("SST_paper", "exact", 72, -43, 44),
    ],
)
def test_claims_about_the_shadow(name, model, fraction, least, most):
    maps = shadow_maps(TelescopeGeometry.from_name(name), model)
    kept = (maps.L_2min >= 0) | (model == "exact")
    assert kept.mean() > 0.98
    excess = maps.excess_over_flat_hole[kept]
    found = np.array([maps.shadow_fraction[kept].max(), excess.min(), excess.max()])
    assert 100 * found == approx([fraction, least, most], abs=0.5)


def test_claim_about_the_curvature():
    geometry = TelescopeGeometry.from_name("SST_paper")
    impact, phi = np.linspace(0, 2.028, 50)[:, None, None] * u.m, np.arange(0, 360, 15) * u.deg
    ray = (impact, 0 * u.deg, 4 * u.deg, phi[:, None], 1.3 * u.deg, phi)
    flat = chord_length(2.03 * u.m, impact, 0 * u.deg, phi) / np.deg2rad(1.3)
    percent = (published.curvature_correction(geometry, *ray) / flat).to_value(u.percent)
    assert [percent[0].min(), percent[0].max()] == approx([-0.6, 1.2], abs=0.05)
    assert [percent.min(), percent.max()] == approx([-1.2, 2.4], abs=0.05)


def test_claim_about_the_largest_radius_error():
    curves = plot_coma_bias().axes[1].lines
    assert max(np.max(line.get_ydata()) for line in curves) / 2 == approx(8.7, abs=0.05)
    primary = {"radius": 1, "sag": {"unit": 2.4, "coefficients": [0.25]}}
    dish = TelescopeGeometry.from_dict({"focal_length": 2.4, "primary": primary})
    angles = np.deg2rad([1, 1])
    traced = rays.coma_bias(dish, 0.99, np.pi, *angles) - rays.parallel_coma_bias(dish, *angles)
    assert 100 * traced / 2 == approx(7.5, abs=0.05)


def draw(folder, *options):
    arguments = ["--output", str(folder / "out"), f"--provenance-log={folder / 'log'}", *options]
    return run_tool(PaperFiguresTool(), arguments, cwd=folder, raises=True)


def test_the_command_draws_every_figure_and_records_it(tmp_path):
    assert draw(tmp_path, "--dpi=30") == 0
    paths = sorted((tmp_path / "out").iterdir())
    assert [path.stem for path in paths] == sorted(FIGURES)
    for path in paths:
        assert np.mean(np.ptp(imread(path)[..., :3], axis=-1) > 0.1) > 0.005, "nothing coloured"
    outputs = json.loads((tmp_path / "log").read_text())[-1]["output"]
    assert {str(path) for path in paths} <= {entry["url"] for entry in outputs}


def test_the_command_overwrites_only_when_told(tmp_path):
    path = tmp_path / "out" / "coma_bias.pdf"
    path.parent.mkdir()
    path.write_text("mine")
    options = ("--figure", "coma_bias", "--format", "pdf", "--no-progress")
    with pytest.raises(ToolConfigurationError, match="--overwrite"):
        draw(tmp_path, *options)
    assert path.read_text() == "mine"
    assert draw(tmp_path, *options, "--overwrite") == 0
    assert path.read_bytes().startswith(b"%PDF")
    assert list(path.parent.iterdir()) == [path]


def test_the_command_names_a_file_that_it_cannot_write(tmp_path):
    (tmp_path / "out" / "coma_bias.png").mkdir(parents=True)
    with pytest.raises(ToolConfigurationError, match="Cannot write .*coma_bias.png"):
        draw(tmp_path, "--figure", "coma_bias", "--overwrite")


def test_help(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["ctapipe-dualmirror-paper-figures", "--help"])
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 0
    assert "--output" in capsys.readouterr().out
