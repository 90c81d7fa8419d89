"""The Cramér-Rao bound on one ring's efficiency, from the expected image of its true muon."""

from collections.abc import Callable

import numpy as np
from scipy.stats import norm, poisson

from ctapipe_dualmirror_muons.engine.telescope_model import TelescopeModel
from ctapipe_dualmirror_muons.fit.band import SCALE, at_pixels, coverage, select_band
from ctapipe_dualmirror_muons.fit.distortion import bend_light, cell_offsets
from ctapipe_dualmirror_muons.fit.image import prepare
from ctapipe_dualmirror_muons.fit.impact import cells_at
from ctapipe_dualmirror_muons.fit.light_table import exact_table
from ctapipe_dualmirror_muons.fit.muon_fit import azimuthal_blur
from ctapipe_dualmirror_muons.fit.search import Ring
from ctapipe_dualmirror_muons.simulation.muon import photons_per_metre
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings

Information = Callable[[np.ndarray], np.ndarray]


def pixel_information(noise: float, spe_width: float) -> Information:
    """Fisher's information on a pixel's mean, from the full distribution of its charge."""
    means, counts = np.geomspace(1e-4, 100, 120), np.arange(200)
    charges, step = np.linspace(-8 * noise, 200, 8000, retstep=True)
    given_count = norm.pdf(charges[:, None], counts, np.sqrt(noise**2 + counts * spe_width**2)).T
    chances = poisson.pmf(counts, means[:, None])
    density = chances @ given_count
    slope = (chances * (counts / means[:, None] - 1)) @ given_count
    information = step * np.sum(slope**2 / (density + 1e-300), axis=1)
    return lambda mean: 1 / np.interp(mean, means, 1 / information)


def expected_image(model: TelescopeModel, ring: Ring, impact: complex) -> np.ndarray:
    """Each pixel's track length times sin²θ and its share of the ring's azimuth, in metres."""
    pupil, camera, n_sectors = model.pupil, model.camera, len(model.pupil.along)
    table, point = exact_table(pupil, ring.centre, ring.radius), impact + pupil.level * ring.centre
    x, y = np.float32([[point.real], [point.imag]])
    cell = cells_at(table, pupil, azimuthal_blur(camera, ring, n_sectors), x, y, 0.0)
    distortion = cell_offsets(table, pupil, ring, cell)
    bend_light(cell.light, distortion, ring.radius)

    ones = np.ones(model.n_pixels, np.float32)
    band = select_band(camera, prepare(camera, ones, ones, ones < 0), ring, n_sectors)
    light, offset = (at_pixels(band, a[:, 0].astype(float)) for a in (cell.light, distortion[0]))
    return np.bincount(band.pixels, light * coverage(band, ring, offset)[SCALE], model.n_pixels)


def relative_bounds(
    model: TelescopeModel, run: SimulationSettings, pixel: Information, ring: Ring, impact: complex
) -> tuple[float, float]:
    """The least relative error if all else is known, and if ring and impact are fitted too."""
    per_metre = run.efficiency * photons_per_metre(np.pi / 2, *(1e-9 * np.array(run.wavelength)))

    def image(change: np.ndarray) -> np.ndarray:
        x, y, radius, width = 0.1 * ring.width * change[:4]
        moved = Ring(ring.centre + complex(x, y), ring.radius + radius, ring.width + width)
        # Steps below a cell of the light table would take its sampling errors for information.
        shifted = impact + model.pupil.cell * complex(*change[4:])
        return per_metre / (2 * np.pi) * expected_image(model, moved, shifted)

    mean = image(np.zeros(6))
    slopes = np.array([mean, *((image(step) - image(-step)) / 2 for step in np.eye(6))])
    information = slopes * pixel(mean) @ slopes.T
    return information[0, 0] ** -0.5, np.linalg.inv(information)[0, 0] ** 0.5
