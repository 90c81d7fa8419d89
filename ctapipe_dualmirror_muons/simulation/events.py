"""A simulated run in ctapipe's containers."""

import json
import math
from collections.abc import Collection, Iterator
from itertools import islice

import astropy.units as u
import numpy as np
from astropy.time import Time, TimeDelta
from ctapipe import containers

from ..version import __version__
from .ground import telescope_axes
from .pulses import waveforms
from .records import GAMMA, MUON, SETTINGS_ATTRIBUTE, SimulatedMuonCameraContainer
from .run import SimulatedImage, Simulation
from .tracer import sky_direction

# Off the zenith, where the azimuth is ill-defined. The pointing has no effect on the light.
ALTITUDE, AZIMUTH = math.radians(70) * u.rad, 0.0 * u.rad
_AXES = telescope_axes(ALTITUDE.value, AZIMUTH.value)
_PRODUCER = "ctapipe_dualmirror_muons"
#: Events whose times are computed together, as astropy is slow on single ones.
_BATCH = 64


def _start_time(simulation: Simulation) -> Time:
    start = Time(simulation.settings.start_time).tai
    start.format = "isot"
    return start


def scheduling_block(simulation: Simulation) -> containers.SchedulingBlockContainer:
    return containers.SchedulingBlockContainer(
        sb_id=np.uint64(simulation.obs_id),
        sb_type=containers.SchedulingBlockType.OBSERVATION,
        producer_id=_PRODUCER,
        observing_mode=containers.ObservingMode.CUSTOM,
        pointing_mode=containers.PointingMode.DRIFT,
    )


def observation_block(simulation: Simulation) -> containers.ObservationBlockContainer:
    start, duration = _start_time(simulation), (simulation.settings.duration * u.s).to(u.min)
    return containers.ObservationBlockContainer(
        obs_id=np.uint64(simulation.obs_id),
        sb_id=np.uint64(simulation.obs_id),
        producer_id=_PRODUCER,
        state=containers.ObservationBlockState.COMPLETED_SUCCEDED,
        subarray_pointing_lat=ALTITUDE.to(u.deg),
        subarray_pointing_lon=AZIMUTH.to(u.deg),
        subarray_pointing_frame=containers.CoordinateFrameType.ALTAZ,
        scheduled_start_time=start,
        scheduled_duration=duration,
        actual_start_time=start,
        actual_duration=duration,
    )


def simulation_config(simulation: Simulation) -> containers.SimulationConfigContainer:
    settings = simulation.settings
    config = containers.SimulationConfigContainer(
        run_number=simulation.obs_id,
        n_showers=simulation.n_events,
        shower_reuse=1,
        min_alt=ALTITUDE,
        max_alt=ALTITUDE,
        min_az=AZIMUTH,
        max_az=AZIMUTH,
        diffuse=1,
        min_viewcone_radius=simulation.inclination[0] * u.deg,
        max_viewcone_radius=simulation.inclination[1] * u.deg,
        min_scatter_range=simulation.impact[0] * u.m,
        max_scatter_range=simulation.impact[1] * u.m,
        corsika_wlen_min=settings.wavelength[0] * u.nm,
        corsika_wlen_max=settings.wavelength[1] * u.nm,
    )
    resolved = {
        "obs_id": simulation.obs_id,
        "camera": simulation.camera.layout.name,
        "inclination": simulation.inclination,
        "impact": simulation.impact,
        "geometry": simulation.geometry.dimensions(),
        "version": __version__,
    }
    config.meta[SETTINGS_ATTRIBUTE] = json.dumps(settings.model_dump(mode="json") | resolved)
    return config


def array_events(
    simulation: Simulation, tel_ids: Collection[int]
) -> Iterator[containers.ArrayEventContainer]:
    """The events that these telescopes see."""
    start, images = _start_time(simulation), simulation.images(tel_ids)
    positions = {key: value.to_value(u.m) for key, value in simulation.subarray.positions.items()}
    count = 0
    while batch := list(islice(images, _BATCH)):
        times = start + TimeDelta([image.time for image in batch], format="sec")
        for image, time in zip(batch, times, strict=True):
            event = containers.ArrayEventContainer(
                count=count,
                index=containers.EventIndexContainer(
                    obs_id=np.int32(simulation.obs_id), event_id=np.int64(image.event_id)
                ),
                trigger=_trigger(image.tel_id, time),
                monitoring=_monitoring(image.tel_id, time, simulation.dead_pixels[image.tel_id]),
                simulation=_truth(image, positions[image.tel_id]),
            )
            if simulation.has_waveforms:
                event.r1.tel[image.tel_id] = _r1(image, time)
            else:
                event.dl1.tel[image.tel_id] = containers.DL1CameraContainer(
                    image=image.image, peak_time=image.peak_time, is_valid=True
                )
            yield event
            count += 1


def _trigger(tel_id: int, time: Time) -> containers.TriggerContainer:
    kind = containers.EventType.SUBARRAY
    trigger = containers.TriggerContainer(
        time=time, tels_with_trigger=np.array([tel_id]), event_type=kind
    )
    trigger.tel[tel_id] = containers.TelescopeTriggerContainer(time=time, event_type=kind)
    return trigger


def _monitoring(tel_id: int, time: Time, dead: np.ndarray) -> containers.MonitoringContainer:
    monitoring = containers.MonitoringContainer(
        pointing=containers.ArrayPointingContainer(array_altitude=ALTITUDE, array_azimuth=AZIMUTH)
    )
    telescope = monitoring.tel[tel_id]
    telescope.pointing.altitude, telescope.pointing.azimuth = ALTITUDE, AZIMUTH
    telescope.camera.coefficients.update(time=time, outlier_mask=dead[None].copy(), is_valid=True)
    return monitoring


def _r1(image: SimulatedImage, time: Time) -> containers.R1CameraContainer:
    n_pixels = len(image.image)
    return containers.R1CameraContainer(
        event_type=containers.EventType.SUBARRAY,
        event_time=time,
        waveform=waveforms(image.image, image.peak_time)[None],
        pixel_status=np.full(n_pixels, containers.PixelStatus.HIGH_GAIN_STORED, dtype=np.uint8),
        selected_gain_channel=np.zeros(n_pixels, dtype=np.int8),
    )


def _truth(image: SimulatedImage, position: np.ndarray) -> containers.SimulatedEventContainer:
    if image.muon is None:
        shower = containers.SimulatedShowerContainer(shower_primary_id=GAMMA)
        distance = math.nan
    else:
        muon = image.muon
        up = np.array(sky_direction(muon.lon, muon.lat)) @ _AXES
        impact = muon.impact_x * _AXES[0] + muon.impact_y * _AXES[1]
        core = position + impact - up * (position[2] + impact[2]) / up[2]
        distance = math.sqrt(max(impact @ impact - (impact @ up) ** 2, 0))
        shower = containers.SimulatedShowerContainer(
            alt=u.Quantity(math.degrees(math.asin(up[2])), u.deg),
            az=u.Quantity(math.degrees(math.atan2(-up[1], up[0])) % 360, u.deg),
            core_x=u.Quantity(core[0], u.m),
            core_y=u.Quantity(core[1], u.m),
            energy=u.Quantity(image.energy / 1e3, u.TeV),
            shower_primary_id=MUON,
        )
    truth = containers.SimulatedEventContainer(shower=shower)
    truth.tel[image.tel_id] = SimulatedMuonCameraContainer(
        true_image=image.true_image,
        true_image_sum=np.int32(image.true_image.sum()),
        true_optical_efficiency=image.efficiency,
        impact=containers.TelescopeImpactParameterContainer(
            distance=u.Quantity(distance, u.m),
            distance_uncert=u.Quantity(0.0, u.m),
            prefix="true_impact",
        ),
    )
    return truth
