"""A run of simulated images, as a stream or as arrays."""

import math
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from ctapipe.instrument import SubarrayDescription

from .air import Air, energy_quantile
from .cameras import camera_for
from .muon import Muon, photons_per_metre, trace_muon
from .photons import blurred, trace_photons
from .pulses import peak_times
from .readout import add_faults, charges, fired_cells
from .response import Response, draw_response
from .settings import MAX_OBS_ID, SimulationSettings
from .shower import clumpy_photons, shower_photons
from .subarray import build_subarray
from .tracer import axial_response, build_scene, facet_outlines
from .trigger import CameraTrigger

__all__ = ["Simulation", "SimulationSettings", "simulate"]

# Separate random streams, so that no event depends on which others are simulated, and a camera's
# effects leave the light as it is.
_ORDER, _DEAD_PIXELS, _EVENT, _RESPONSE, _CELLS, _TRIGGER, _FAULTS, _TIMES = range(8)
#: The default limits of the impact, in radii of the primary.
_MAX_IMPACT, _MAX_COSMIC_IMPACT = 1.1, 1.6
#: Showers are centred within this share of the camera's radius.
_SHOWER_FIELD = 0.75
_NO_MUON = Muon(*[math.nan] * 5)
_ANGLES, _IMPACT = ("center_fov_lon", "center_fov_lat", "radius"), ("impact_x", "impact_y")
_UNITS = dict.fromkeys(_ANGLES, "deg") | dict.fromkeys(_IMPACT, "m") | {"energy": "GeV"}
_TRUTH = (
    {"event_id": int, "tel_id": int, "is_muon": bool}
    | dict.fromkeys(_ANGLES + _IMPACT, float)
    | {"efficiency": float, "true_pe": int, "energy": float}
)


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
    #: In ns. Zero without ``pulses``.
    peak_time: np.ndarray
    #: A cosmic muon's, in GeV. Else NaN.
    energy: float


class Simulation:
    """The telescopes and the events that some settings describe."""

    def __init__(self, settings: SimulationSettings) -> None:
        self.settings = settings
        self.geometry = geometry = settings.geometry()
        layout = settings.layout(geometry)
        self.camera = camera_for(layout)
        self.has_waveforms = bool(settings.pulses and settings.pulses.waveforms)
        self.subarray = build_subarray(
            geometry, self.camera, settings.n_telescopes, self.has_waveforms
        )
        #: Before the trigger.
        self.n_events = settings.n_muons + settings.n_showers
        self.obs_id = settings.seed & MAX_OBS_ID if settings.obs_id is None else settings.obs_id
        self.inclination = settings.inclination or (0.0, layout.max_inclination)
        reach = _MAX_COSMIC_IMPACT if settings.cosmic_muons else _MAX_IMPACT
        self.impact = settings.impact or (0.0, reach * geometry.primary.radius)
        self.dead_pixels = {tel_id: self._dead_pixels(tel_id) for tel_id in self.subarray.tel}
        #: By tel_id, the truth about its facets and pixels.
        self.responses = {tel_id: self._response(tel_id) for tel_id in self.subarray.tel}
        self._scene = build_scene(geometry, self.camera.radius)
        self._facets = facet_outlines(geometry)
        self._axial_response = axial_response(self._scene, self._facets)
        self._air = Air(settings.cosmic_muons, settings.wavelength)
        self._trigger = CameraTrigger(settings.trigger, layout) if settings.trigger else None

    def count(self, tel_ids: Collection[int], limit: int | None = None) -> int:
        """The number of events that these telescopes record. With a trigger, it simulates them."""
        if self._trigger:
            return sum(1 for _ in islice(self.images(tel_ids), limit))
        step = self.settings.n_telescopes
        total = sum(len(range(tel_id - 1, self.n_events, step)) for tel_id in tel_ids)
        return total if limit is None else min(total, limit)

    def images(self, tel_ids: Collection[int] | None = None) -> Iterator[SimulatedImage]:
        """The events that trigger, in order of time. The telescopes take turns."""
        order = self._rng(_ORDER)
        showers_left = self.settings.n_showers
        for index in range(self.n_events):
            is_shower = order.random() * (self.n_events - index) < showers_left
            showers_left -= is_shower
            tel_id = index % self.settings.n_telescopes + 1
            is_wanted = tel_ids is None or tel_id in tel_ids
            if is_wanted and (image := self._image(index, tel_id, is_shower)):
                yield image

    def _rng(self, stream: int, index: int = 0) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.settings.seed, spawn_key=(stream, int(index)))
        return np.random.default_rng(seeds)

    def _dead_pixels(self, tel_id: int) -> np.ndarray:
        size = self.camera.layout.block_size
        n_blocks = len(self.camera.centres) // size
        rank = self._rng(_DEAD_PIXELS, tel_id).permutation(n_blocks)
        return np.repeat(rank < round(self.settings.dead_pixel_fraction * n_blocks), size)

    def _response(self, tel_id: int) -> Response:
        faults = [fault for fault in self.settings.faults if fault.tel_id in (None, tel_id)]
        rng = self._rng(_RESPONSE, tel_id)
        return draw_response(self.settings.spread, faults, self.geometry, self.camera.layout, rng)

    def _draw_muon(self, rng: np.random.Generator) -> tuple[Muon, float]:
        """A track and its energy."""
        low, high = (math.sin(math.radians(angle) / 2) ** 2 for angle in self.inclination)
        inclination = 2 * math.asin(math.sqrt(rng.uniform(low, high)))
        impact = math.sqrt(rng.uniform(self.impact[0] ** 2, self.impact[1] ** 2))
        tilt, azimuth = rng.uniform(0, 2 * math.pi, size=2)
        if cosmic := self.settings.cosmic_muons:
            energy = energy_quantile(rng.random(), *cosmic.energy)
            angle = self._air.cherenkov_angle(energy)
        else:
            energy, angle = math.nan, math.radians(rng.uniform(*self.settings.radius))
        muon = Muon(
            lon=math.atan(math.tan(inclination) * math.cos(tilt)),
            lat=math.asin(math.sin(inclination) * math.sin(tilt)),
            cherenkov_angle=angle,
            impact_x=impact * math.cos(azimuth),
            impact_y=impact * math.sin(azimuth),
        )
        return muon, energy

    def photoelectrons(
        self, muon: Muon, efficiency: float, rng: np.random.Generator, tel_id: int = 1
    ) -> np.ndarray:
        """The true image of this muon."""
        settings, response = self.settings, self.responses[tel_id]
        efficiency *= response.headroom / self._axial_response
        if settings.cosmic_muons or not response.has_even_mirror:
            best = response.facets.max() or 1.0
            size = math.hypot(self._scene.primary.rim, self._scene.depth)
            rays = self._air.emit(muon, size, efficiency * best, rng)
            positions = trace_photons(self._scene, self._facets, *rays, response.facets / best, rng)
        else:
            shortest, longest = settings.wavelength
            density = photons_per_metre(muon.cherenkov_angle, 1e-9 * shortest, 1e-9 * longest)
            positions = trace_muon(self._scene, self._facets, muon, efficiency * density, rng)
        blur = math.radians(settings.psf) * self._scene.plate_scale
        positions = blurred(positions, blur, settings.psf_tail, rng)
        return response.detected(self.camera.count(positions), rng)

    def _shower(self, efficiency: float, rng: np.random.Generator, tel_id: int) -> np.ndarray:
        scale, response = self._scene.plate_scale, self.responses[tel_id]
        field = _SHOWER_FIELD * self.camera.radius / scale
        if self.settings.shower_shape == "clumpy":
            photons = clumpy_photons(
                self.camera.radius / scale, efficiency * response.headroom, rng
            )
        else:
            photons = shower_photons(field, rng)
        return response.detected(self.camera.count(scale * photons), rng)

    def _image(self, index: int, tel_id: int, is_shower: bool) -> SimulatedImage | None:
        """None if the event does not trigger."""
        settings, rng = self.settings, self._rng(_EVENT, index)
        time = settings.duration * (index + 0.5) / self.n_events
        efficiency = settings.efficiency_at(tel_id, time)
        if is_shower:
            muon, energy = None, math.nan
            light = self._shower(efficiency, rng, tel_id)
        else:
            muon, energy = self._draw_muon(rng)
            light = self.photoelectrons(muon, efficiency, rng, tel_id)
        if (image := self._record(light, index, tel_id, rng)) is None:
            return None
        if settings.pulses:
            delays = self.responses[tel_id].delays
            times = peak_times(light, delays, settings.pulses.jitter, self._rng(_TIMES, index))
        else:
            times = np.zeros_like(image)
        return SimulatedImage(
            index + 1, tel_id, time, muon, efficiency, light, image, times, energy
        )

    def _record(
        self, light: np.ndarray, index: int, tel_id: int, rng: np.random.Generator
    ) -> np.ndarray | None:
        """The charges. The trigger comes before the baseline and the pixels' false charges."""
        settings, dead, cells = self.settings, self.dead_pixels[tel_id], light
        if settings.night_sky or settings.cross_talk:
            own = self._rng(_CELLS, index)
            cells = fired_cells(light, settings.night_sky, settings.cross_talk, own)
        image = charges(cells, settings, rng)
        image[dead] = 0
        if self._trigger and not self._trigger.fires(image, self._rng(_TRIGGER, index)):
            return None
        if settings.baseline:
            image += settings.baseline
        if settings.faults:
            add_faults(image, self.responses[tel_id], self._rng(_FAULTS, index))
        image[dead] = 0
        return image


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
        Cosmic muons also have an ``energy`` (GeV). Events that do not trigger have no row.
    """
    simulation = Simulation(settings)
    # Rows that the trigger leaves unwritten take no memory.
    images = np.empty((simulation.n_events, len(simulation.camera.centres)), dtype=np.float32)
    truth = np.empty(simulation.n_events, list(_TRUTH.items()))
    n_rows = 0
    for event in simulation.images():
        images[n_rows] = event.image
        images[n_rows, simulation.dead_pixels[event.tel_id]] = np.nan
        truth[n_rows] = _truth_row(event)
        n_rows += 1
    table = Table(truth[:n_rows], units=_UNITS)
    if not settings.cosmic_muons:
        table.remove_column("energy")
    return simulation.subarray, images[:n_rows], table


def _truth_row(event: SimulatedImage) -> tuple[float, ...]:
    muon = event.muon or _NO_MUON
    angles = np.rad2deg([muon.lon, muon.lat, muon.cherenkov_angle])
    track = (*angles, muon.impact_x, muon.impact_y)
    light = (event.efficiency, event.true_image.sum(), event.energy)
    return event.event_id, event.tel_id, event.muon is not None, *track, *light
