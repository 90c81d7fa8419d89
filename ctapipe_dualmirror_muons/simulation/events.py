"""A simulated run in ctapipe's containers."""

import json
import math
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time, TimeDelta

from ..io.event import Event
from ..io.simulated import RunHeaders, add_readout, add_truth, simulated_event, simulated_run
from ..version import __version__
from .ground import telescope_axes
from .pulses import waveforms
from .records import GAMMA, MUON, SETTINGS_ATTRIBUTE
from .run import SimulatedImage, Simulation
from .tracer import sky_direction

# Off the zenith, where the azimuth is ill-defined. The pointing has no effect on the light.
ALTITUDE, AZIMUTH = math.radians(70) * u.rad, 0.0 * u.rad
_AXES = telescope_axes(ALTITUDE.value, AZIMUTH.value)
#: Events whose times are computed together, as astropy is slow on single ones.
_BATCH = 64


def _start_time(simulation: Simulation) -> Time:
    start = Time(simulation.settings.start_time).tai
    start.format = "isot"
    return start


def run_headers(simulation: Simulation) -> RunHeaders:
    settings = simulation.settings
    resolved = {
        "obs_id": simulation.obs_id,
        "camera": simulation.camera.layout.name,
        "inclination": simulation.inclination,
        "impact": simulation.impact,
        "geometry": simulation.geometry.dimensions(),
        "version": __version__,
    }
    meta = {SETTINGS_ATTRIBUTE: json.dumps(settings.model_dump(mode="json") | resolved)}
    duration = (settings.duration * u.s).to(u.min)
    return simulated_run(
        *(simulation.obs_id, _start_time(simulation), duration, (ALTITUDE, AZIMUTH), meta),
        n_showers=simulation.n_events,
        min_viewcone_radius=simulation.inclination[0] * u.deg,
        max_viewcone_radius=simulation.inclination[1] * u.deg,
        min_scatter_range=simulation.impact[0] * u.m,
        max_scatter_range=simulation.impact[1] * u.m,
        corsika_wlen_min=settings.wavelength[0] * u.nm,
        corsika_wlen_max=settings.wavelength[1] * u.nm,
    )


def array_events(simulation: Simulation, tel_ids: Collection[int]) -> Iterator[Event]:
    """The events that these telescopes see."""
    start, images = _start_time(simulation), simulation.images(tel_ids)
    positions = {key: value.to_value(u.m) for key, value in simulation.subarray.positions.items()}
    count = 0
    while batch := list(islice(images, _BATCH)):
        times = start + TimeDelta([image.time for image in batch], format="sec")
        for image, time in zip(batch, times, strict=True):
            tel_id, ids = image.tel_id, (simulation.obs_id, image.event_id)
            dead = simulation.dead_pixels[tel_id]
            event = simulated_event(count, ids, tel_id, time, (ALTITUDE, AZIMUTH), dead)
            samples = waveforms(image.image, image.peak_time) if simulation.has_waveforms else None
            add_readout(event, tel_id, image.image, image.peak_time, samples)
            track = _track(image, positions[tel_id])
            add_truth(event, tel_id, image.true_image, image.efficiency, *track)
            yield event
            count += 1


def _track(image: SimulatedImage, position: np.ndarray) -> tuple[float, dict[str, Any]]:
    """The impact parameter in m, and the fields of ctapipe's simulated shower."""
    if (muon := image.muon) is None:
        return math.nan, {"shower_primary_id": GAMMA}
    up = np.array(sky_direction(muon.lon, muon.lat)) @ _AXES
    impact = muon.impact_x * _AXES[0] + muon.impact_y * _AXES[1]
    core = position + impact - up * (position[2] + impact[2]) / up[2]
    return math.sqrt(max(impact @ impact - (impact @ up) ** 2, 0)), {
        "alt": u.Quantity(math.degrees(math.asin(up[2])), u.deg),
        "az": u.Quantity(math.degrees(math.atan2(-up[1], up[0])) % 360, u.deg),
        "core_x": u.Quantity(core[0], u.m),
        "core_y": u.Quantity(core[1], u.m),
        "energy": u.Quantity(image.energy / 1e3, u.TeV),
        "shower_primary_id": MUON,
    }
