"""All that is read from ctapipe's events, or put into them.

Their maps create what is looked up in them with [], which the writer would then store. So these
functions use ``get``.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import ctapipe
import numpy as np
from astropy.time import Time
from ctapipe.containers import ArrayEventContainer as Event
from ctapipe.containers import EventType, MuonTelescopeContainer, PixelStatus

#: ctapipe-process 0.28 ignores the monitoring for an input that has images.
MONITORS_IMAGES = not ctapipe.__version__.startswith("0.28.")
#: The values of the event types up to this one are those of flat-field, pedestal and like events.
LAST_CALIBRATION_TYPE = EventType.OTHER_CALIBRATION.value

_STORED = np.uint8(PixelStatus.HIGH_GAIN_STORED | PixelStatus.LOW_GAIN_STORED)
_SATURATED, _KEPT = np.uint8(PixelStatus.SATURATED), np.uint8(PixelStatus.DVR_STATUS)


class PixelState(NamedTuple):
    """Each is None if the event does not say."""

    #: In p.e.
    noise: np.ndarray | None
    broken: np.ndarray | None
    #: The working pixels that a data volume reduction has dropped.
    dropped: np.ndarray | None


def event_ids(event: Event) -> tuple[int, int]:
    """The obs_id and the event_id."""
    return int(event.index.obs_id), int(event.index.event_id)


def event_mjd(event: Event) -> float:
    """In TAI."""
    return float(event.trigger.time.tai.mjd)


def recorded_telescopes(event: Event) -> list[int]:
    """Those for which ctapipe's writer stores a row."""
    return [int(tel_id) for tel_id in event.dl1.tel]


def is_calibration(event: Event, tel_id: int) -> bool:
    own = getattr(event.trigger.tel.get(tel_id), "event_type", None)
    kinds = (kind for kind in (event.trigger.event_type, own) if isinstance(kind, EventType))
    return any(kind.value <= LAST_CALIBRATION_TYPE for kind in kinds)


def image_and_times(event: Event, tel_id: int) -> tuple[Any, Any]:
    """ctapipe's image and peak times, as they are. None for what the event lacks."""
    dl1 = event.dl1.tel.get(tel_id)
    return (None, None) if dl1 is None else (dl1.image, dl1.peak_time)


def modify_images(event: Event, image_processor: Any) -> None:
    """The first step of ctapipe's ``ImageProcessor``."""
    for tel_id, dl1 in event.dl1.tel.items():
        if image_processor.apply_image_modifier.tel[tel_id]:
            dl1.image = image_processor.modify(tel_id=tel_id, image=dl1.image)


def set_muon(event: Event, tel_id: int, muon: MuonTelescopeContainer) -> None:
    event.muon.tel[tel_id] = muon


def monitored_event(sources: Sequence[Any], time: Time) -> Event:
    """An event that has nothing but the monitoring of this time."""
    event = Event()
    event.trigger.time = time
    for source in sources:
        source.fill_monitoring_container(event)
    return event


def pixel_state(event: Event, tel_id: int, n_pixels: int) -> PixelState:
    """Each pixel's noise and health, from whatever the event carries."""
    noise, gain, dropped, flags = None, None, None, []
    for raw in (event.r1.tel.get(tel_id), event.dl0.tel.get(tel_id)):
        if raw is not None:
            if np.shape(raw.selected_gain_channel) == (n_pixels,):
                gain = raw.selected_gain_channel
            if np.shape(status := raw.pixel_status) == (n_pixels,):
                flags.append((status & _STORED == 0) | (status & _SATURATED != 0))
                # Sources that know no reduction leave these bits unset in all pixels.
                dropped = (status & _KEPT == 0) if (status & _KEPT).any() else None

    if (monitoring := event.monitoring.tel.get(tel_id)) is not None:
        camera = monitoring.camera
        noise = _per_pixel(camera.pixel_statistics.pedestal_image.std, gain, n_pixels)
        # The factor is derived from these statistics, so they do not have it yet.
        factor = _per_pixel(camera.coefficients.factor, gain, n_pixels)
        if noise is not None and factor is not None:
            noise = noise * np.abs(factor)
        # In ctapipe 0.28 the statistics have masks of their own.
        for source in (camera.coefficients, *camera.pixel_statistics.values()):
            mask = _per_pixel(getattr(source, "outlier_mask", None), gain, n_pixels)
            if mask is not None:
                flags.append(mask)
        # ctapipe's monitoring source passes outliers on as NaN. All NaN means no statistics.
        for statistics in camera.pixel_statistics.values():
            for name in ("mean", "median", "std"):
                values = _per_pixel(getattr(statistics, name, None), gain, n_pixels)
                if values is not None and not (outliers := np.isnan(values)).all():
                    flags.append(outliers)

    broken = np.any(flags, axis=0) if flags else None
    if dropped is not None:
        dropped &= ~np.any(flags, axis=0)
    return PixelState(noise, broken, dropped if dropped is not None and dropped.any() else None)


def _per_pixel(values: Any, gain: np.ndarray | None, n_pixels: int) -> np.ndarray | None:
    """The selected gain channel's values. Without a selection the first: muons are faint."""
    if values is None or np.shape(values)[-1:] != (n_pixels,):
        return None
    channels = np.asarray(values).reshape(-1, n_pixels)
    if gain is None or len(channels) == 1:
        return channels[0]
    return channels[np.clip(gain, 0, len(channels) - 1), np.arange(n_pixels)]
