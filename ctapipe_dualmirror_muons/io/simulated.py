"""ctapipe's containers for a simulated run and its events. A pointing is (altitude, azimuth)."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.time import Time
from ctapipe import containers
from ctapipe.core import Field

from .event import Event

_PRODUCER = "ctapipe_dualmirror_muons"
_TYPE = containers.EventType.SUBARRAY


class SimulatedMuonCameraContainer(containers.SimulatedCameraContainer):
    """Adds a column, which unlike a table's attribute stays right when files are merged."""

    default_prefix = ""
    true_optical_efficiency = Field(np.nan, "The optical efficiency that was simulated")


class RunHeaders(NamedTuple):
    """Each by its id, as an ``EventSource`` offers them."""

    scheduling_blocks: dict[int, Any]
    observation_blocks: dict[int, Any]
    simulation_config: dict[int, Any]


def simulated_run(
    obs_id: int, start: Time, duration: u.Quantity, pointing: tuple, meta: dict, **fields: Any
) -> RunHeaders:
    """``meta`` and ``fields`` are those of the simulation's configuration."""
    altitude, azimuth = pointing
    ids = {"sb_id": np.uint64(obs_id), "producer_id": _PRODUCER}
    scheduling = containers.SchedulingBlockContainer(
        **ids,
        sb_type=containers.SchedulingBlockType.OBSERVATION,
        observing_mode=containers.ObservingMode.CUSTOM,
        pointing_mode=containers.PointingMode.DRIFT,
    )
    observation = containers.ObservationBlockContainer(
        **ids,
        obs_id=np.uint64(obs_id),
        state=containers.ObservationBlockState.COMPLETED_SUCCEDED,
        subarray_pointing_lat=altitude.to(u.deg),
        subarray_pointing_lon=azimuth.to(u.deg),
        subarray_pointing_frame=containers.CoordinateFrameType.ALTAZ,
        scheduled_start_time=start,
        scheduled_duration=duration,
        actual_start_time=start,
        actual_duration=duration,
    )
    config = containers.SimulationConfigContainer(
        **fields,
        run_number=obs_id,
        shower_reuse=1,
        min_alt=altitude,
        max_alt=altitude,
        min_az=azimuth,
        max_az=azimuth,
        diffuse=1,
    )
    config.meta.update(meta)
    return RunHeaders({obs_id: scheduling}, {obs_id: observation}, {obs_id: config})


def simulated_event(
    count: int, ids: tuple[int, int], tel_id: int, time: Time, pointing: tuple, dead: np.ndarray
) -> Event:
    """An event that one telescope has triggered. ``dead`` is true for its disabled pixels."""
    event = Event(count=count)
    event.index.update(obs_id=np.int32(ids[0]), event_id=np.int64(ids[1]))
    event.trigger.update(time=time, tels_with_trigger=np.array([tel_id]), event_type=_TYPE)
    event.trigger.tel[tel_id].update(time=time, event_type=_TYPE)
    event.monitoring.pointing.update(array_altitude=pointing[0], array_azimuth=pointing[1])
    telescope = event.monitoring.tel[tel_id]
    telescope.pointing.altitude, telescope.pointing.azimuth = pointing
    telescope.camera.coefficients.update(time=time, outlier_mask=dead[None].copy(), is_valid=True)
    return event


def add_readout(
    event: Event, tel_id: int, image: np.ndarray, times: np.ndarray, waveforms: np.ndarray | None
) -> None:
    """The ``waveforms`` if there are any, and else the image with its peak times."""
    if waveforms is None:
        event.dl1.tel[tel_id].update(image=image, peak_time=times, is_valid=True)
        return
    event.r1.tel[tel_id].update(
        event_type=_TYPE,
        event_time=event.trigger.time,
        waveform=waveforms[None],
        pixel_status=np.full(len(image), containers.PixelStatus.HIGH_GAIN_STORED, np.uint8),
        selected_gain_channel=np.zeros(len(image), np.int8),
    )


def add_truth(
    event: Event, tel_id: int, light: np.ndarray, efficiency: float, impact: float, shower: dict
) -> None:
    """``impact`` is in m, and ``shower`` has the fields of ctapipe's simulated shower."""
    event.simulation = containers.SimulatedEventContainer(
        shower=containers.SimulatedShowerContainer(**shower)
    )
    event.simulation.tel[tel_id] = SimulatedMuonCameraContainer(
        true_image=light,
        true_image_sum=np.int32(light.sum()),
        true_optical_efficiency=efficiency,
        impact=containers.TelescopeImpactParameterContainer(
            distance=u.Quantity(impact, u.m),
            distance_uncert=u.Quantity(0.0, u.m),
            prefix="true_impact",
        ),
    )
