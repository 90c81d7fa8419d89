"""A run of simulated images, as a stream or as arrays."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from ctapipe.instrument import SubarrayDescription

from .cameras import LAYOUTS, camera_for, default_layout
from .muon import Muon, photons_per_metre, trace_muon
from .settings import MAX_OBS_ID, SimulationSettings
from .shower import shower_photons
from .subarray import build_subarray
from .tracer import build_scene, facet_outlines

__all__ = ["SimulationSettings", "simulate"]

# Separate random streams, so that no event depends on which others are simulated.
_ORDER, _DEAD_PIXELS, _EVENT = range(3)
#: The default limit of the impact, in radii of the primary.
_MAX_IMPACT = 1.1
_NO_MUON = Muon(*[math.nan] * 5)


class SimulatedImage(NamedTuple):
    """One telescope's view of a muon or a shower."""

    event_id: int
    tel_id: int
    #: Seconds since the run's start.
    time: float
    #: None for a shower.
    muon: Muon | None
    efficiency: float
    #: Photoelectrons, in dead pixels too.
    true_image: np.ndarray
    #: Charges, zero in dead pixels.
    image: np.ndarray


class Simulation:
    """The telescopes and the events that some settings describe."""

    def __init__(self, settings: SimulationSettings) -> None:
        self.settings = settings
        self.geometry = geometry = settings.geometry()
        layout = LAYOUTS[settings.camera] if settings.camera else default_layout(geometry)
        self.camera = camera_for(layout)
        self.subarray = build_subarray(geometry, self.camera, settings.n_telescopes)
        self.n_events = settings.n_muons + settings.n_showers
        self.obs_id = settings.seed & MAX_OBS_ID if settings.obs_id is None else settings.obs_id
        self.inclination = settings.inclination or (0.0, layout.max_inclination)
        self.impact = settings.impact or (0.0, _MAX_IMPACT * geometry.primary.radius)
        self.dead_pixels = {tel_id: self._dead_pixels(tel_id) for tel_id in self.subarray.tel}
        self._scene = build_scene(geometry, self.camera.radius)
        self._facets = facet_outlines(geometry)

    def count(self, tel_ids: Collection[int]) -> int:
        """The number of events that these telescopes see."""
        step = self.settings.n_telescopes
        return sum(len(range(tel_id - 1, self.n_events, step)) for tel_id in tel_ids)

    def images(self, tel_ids: Collection[int] | None = None) -> Iterator[SimulatedImage]:
        """The events in order of time. The telescopes take turns."""
        order = self._rng(_ORDER)
        showers_left = self.settings.n_showers
        for index in range(self.n_events):
            is_shower = order.random() * (self.n_events - index) < showers_left
            showers_left -= is_shower
            tel_id = index % self.settings.n_telescopes + 1
            if tel_ids is None or tel_id in tel_ids:
                yield self._image(index, tel_id, is_shower)

    def _rng(self, stream: int, index: int = 0) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.settings.seed, spawn_key=(stream, int(index)))
        return np.random.default_rng(seeds)

    def _dead_pixels(self, tel_id: int) -> np.ndarray:
        size = self.camera.layout.block_size
        n_blocks = len(self.camera.centres) // size
        rank = self._rng(_DEAD_PIXELS, tel_id).permutation(n_blocks)
        return np.repeat(rank < round(self.settings.dead_pixel_fraction * n_blocks), size)

    def _draw_muon(self, rng: np.random.Generator) -> Muon:
        low, high = (math.sin(math.radians(angle) / 2) ** 2 for angle in self.inclination)
        inclination = 2 * math.asin(math.sqrt(rng.uniform(low, high)))
        impact = math.sqrt(rng.uniform(self.impact[0] ** 2, self.impact[1] ** 2))
        tilt, azimuth = rng.uniform(0, 2 * math.pi, size=2)
        return Muon(
            lon=math.atan(math.tan(inclination) * math.cos(tilt)),
            lat=math.asin(math.sin(inclination) * math.sin(tilt)),
            cherenkov_angle=math.radians(rng.uniform(*self.settings.radius)),
            impact_x=impact * math.cos(azimuth),
            impact_y=impact * math.sin(azimuth),
        )

    def photoelectrons(self, muon: Muon, efficiency: float, rng: np.random.Generator) -> np.ndarray:
        """The true image of this muon."""
        shortest, longest = self.settings.wavelength
        density = photons_per_metre(muon.cherenkov_angle, 1e-9 * shortest, 1e-9 * longest)
        positions = trace_muon(self._scene, self._facets, muon, efficiency * density, rng)
        blur = math.radians(self.settings.psf) * self._scene.plate_scale
        return self.camera.count(positions + rng.normal(0, blur, positions.shape))

    def _image(self, index: int, tel_id: int, is_shower: bool) -> SimulatedImage:
        settings, rng = self.settings, self._rng(_EVENT, index)
        time = settings.duration * (index + 0.5) / self.n_events
        efficiency = settings.efficiency_at(tel_id, time)
        if is_shower:
            muon, scale = None, self._scene.plate_scale
            photons = shower_photons(0.75 * self.camera.radius / scale, rng)
            true_image = self.camera.count(scale * photons)
        else:
            muon = self._draw_muon(rng)
            true_image = self.photoelectrons(muon, efficiency, rng)

        image = settings.noise * rng.standard_normal(len(true_image), dtype=np.float32)
        lit = np.flatnonzero(true_image)
        counts = true_image[lit]
        image[lit] += counts + settings.spe_width * np.sqrt(counts) * rng.standard_normal(len(lit))
        image[self.dead_pixels[tel_id]] = 0
        return SimulatedImage(index + 1, tel_id, time, muon, efficiency, true_image, image)


def simulate(settings: SimulationSettings) -> tuple[SubarrayDescription, np.ndarray, Table]:
    """Simulate a whole run in memory. The events are those of `MuonSimulationSource`.

    Returns
    -------
    subarray
        The telescopes.
    images
        Charges in p.e., float32, of shape (n_events, n_pixels). Dead pixels are NaN.
    truth
        A row for each image: ``event_id``, ``tel_id``, ``is_muon``, ``center_fov_lon``,
        ``center_fov_lat`` and ``radius`` (deg), ``impact_x`` and ``impact_y`` (m, in the plane of
        the primary's vertex), ``efficiency`` and ``true_pe``. A shower has NaN for the track.
    """
    simulation = Simulation(settings)
    n_events = simulation.n_events
    images = np.empty((n_events, len(simulation.camera.centres)), dtype=np.float32)
    tracks, efficiency = np.empty((5, n_events)), np.empty(n_events)
    tel_id, true_pe = np.empty((2, n_events), dtype=int)
    for row, event in enumerate(simulation.images()):
        images[row] = event.image
        images[row, simulation.dead_pixels[event.tel_id]] = np.nan
        tracks[:, row] = event.muon or _NO_MUON
        tel_id[row], efficiency[row] = event.tel_id, event.efficiency
        true_pe[row] = event.true_image.sum()

    angles = dict(
        zip(("center_fov_lon", "center_fov_lat", "radius"), np.rad2deg(tracks[:3]), strict=True)
    )
    impact = {"impact_x": tracks[3], "impact_y": tracks[4]}
    truth = Table(
        {
            "event_id": np.arange(1, n_events + 1),
            "tel_id": tel_id,
            "is_muon": np.isfinite(tracks[0]),
            **angles,
            **impact,
            "efficiency": efficiency,
            "true_pe": true_pe,
        },
        units=dict.fromkeys(angles, "deg") | dict.fromkeys(impact, "m"),
    )
    return simulation.subarray, images, truth
