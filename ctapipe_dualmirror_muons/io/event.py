"""All that is read from ctapipe's events, or put into them.

Their maps create what is looked up in them with [], which the writer would then store. So these
functions use ``get``.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import ctapipe
import numpy as np
from astropy.time import Time
from ctapipe.containers import ArrayEventContainer as Event
from ctapipe.containers import DL1CameraContainer, EventType, MuonTelescopeContainer, PixelStatus
from ctapipe.io import HDF5MonitoringSource, MonitoringSource

from ..waveforms import Waveforms

#: ctapipe-process 0.28 ignores the monitoring for an input that has images.
MONITORS_IMAGES = not ctapipe.__version__.startswith("0.28.")
#: The values of the event types up to this one are those of flat-field, pedestal and like events.
LAST_CALIBRATION_TYPE = EventType.OTHER_CALIBRATION.value
_CALIBRATION_TYPES = [kind for kind in EventType if kind.value <= LAST_CALIBRATION_TYPE]

_GAINS = PixelStatus.HIGH_GAIN_STORED, PixelStatus.LOW_GAIN_STORED
_STORED = np.uint8(sum(_GAINS))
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
    """Those with an entry for an image, or with waveforms."""
    raw = [i for i in (*event.r1.tel, *event.dl0.tel) if readout(event, i) is not None]
    return [int(tel_id) for tel_id in dict.fromkeys([*event.dl1.tel, *raw])]


def readout(event: Event, tel_id: int) -> Any:
    """The container with a telescope's waveforms, or None. R1 comes before any data reduction."""
    levels = event.r1.tel.get(tel_id), event.dl0.tel.get(tel_id)
    return next((raw for raw in levels if raw is not None and raw.waveform is not None), None)


def disabled_pixels(status: np.ndarray, selected: np.ndarray | None, n_channels: int) -> np.ndarray:
    """[..., channel, pixel]: what the ``pixel_status`` of one event or of several has switched off.

    A channel that the gain selection has dropped is not off, so it goes by the ``selected`` one.
    """
    high, low = (status & np.uint8(bit) == 0 for bit in _GAINS)
    if n_channels == 1:
        return np.stack([high & low], axis=-2)
    if selected is not None:
        high = low = np.where(selected == 1, low, high)
    return np.stack([high, low], axis=-2)


def stored_readout(row: np.void, waveform: np.ndarray, n_channels: int) -> Any:
    """As `readout`, from a row of an R1 table and its ``waveform`` as numbers."""
    columns = ("selected_gain_channel", "pixel_status", "pixel_time_shift")
    given = {
        name: row[name].copy() if name in (row.dtype.names or ()) else None for name in columns
    }
    raw = SimpleNamespace(waveform=waveform, **given)
    if n_channels > 1 and raw.pixel_status is not None:
        # As ctapipe's source does, disable the pixels whose selected channel was not stored.
        is_off = disabled_pixels(raw.pixel_status, raw.selected_gain_channel, n_channels)[0]
        raw.pixel_status[is_off] &= ~_STORED
    return raw


def camera_monitoring(event: Event, tel_id: int) -> Any:
    """The container with the coefficients and the pixels' statistics, or None."""
    return getattr(event.monitoring.tel.get(tel_id), "camera", None)


def waveforms_of(raw: Any, camera: Any, n_pixels: int) -> Waveforms | None:
    """A `readout` with the coefficients that ``CameraCalibrator`` takes from `camera_monitoring`.

    None unless it has samples for each pixel. It shares no array with the event.
    """
    shape: tuple[int, ...] = () if raw is None else np.shape(raw.waveform)
    if len(shape) not in (2, 3) or shape[-2] != n_pixels or 0 in shape:
        return None
    is_selected = np.shape(raw.selected_gain_channel) == (n_pixels,)
    gain = np.clip(raw.selected_gain_channel, 0, 1) if is_selected else np.zeros(n_pixels, np.int8)

    def selected(values: Any, default: float) -> np.ndarray:
        own = _per_pixel(values, gain, n_pixels)
        return np.full(n_pixels, default, np.float32) if own is None else own.astype(np.float32)

    channels = np.reshape(raw.waveform, (-1, *shape[-2:]))
    samples = channels[0] if len(channels) == 1 else channels[gain, np.arange(n_pixels)]
    pedestal, factor, shift = (
        None if camera is None else camera.coefficients[name]
        for name in ("pedestal_offset", "factor", "time_shift")
    )
    shifts = [one for one in (shift, getattr(raw, "pixel_time_shift", None)) if one is not None]
    return Waveforms(
        np.array(samples, np.float32, order="C"),
        gain,
        selected(pedestal, 0),
        selected(factor, 1),
        np.sum([selected(one, 0) for one in shifts], axis=0) if shifts else None,
    )


def is_calibration(event: Event, tel_id: int) -> bool:
    own = getattr(event.trigger.tel.get(tel_id), "event_type", None)
    return event.trigger.event_type in _CALIBRATION_TYPES or own in _CALIBRATION_TYPES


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


def monitored_camera(source: HDF5MonitoringSource, tel_id: int, time: Time) -> Any:
    """The `camera_monitoring` of this time, or None if the source's tables do not reach it."""
    try:
        return source.get_camera_monitoring_container(
            tel_id, None if source.is_simulation else time
        )
    except ValueError as error:
        if "out of bounds" not in str(error).lower():
            raise
        return None


def add_monitoring(event: Event, source: MonitoringSource) -> bool:
    """Return whether it covers the event. A telescope that it does not cover loses its data.

    ctapipe's way stops at a gap in the pointing, which no fit needs. It also makes entries for
    telescopes outside the event, whose blank pointing its writer would keep for the whole run.
    """
    if not isinstance(source, HDF5MonitoringSource):
        source.fill_monitoring_container(event)
        return True
    is_covered = True
    for tel_id in recorded_telescopes(event):
        if (camera := monitored_camera(source, tel_id, event.trigger.time)) is not None:
            event.monitoring.tel[tel_id].camera = camera
        else:
            event.r1.tel.pop(tel_id, None)
            event.dl0.tel.pop(tel_id, None)
            event.dl1.tel[tel_id], is_covered = DL1CameraContainer(), False
    return is_covered


def drop_idle_monitoring(event: Event) -> None:
    """Drop the entries that a monitoring source makes for the telescopes outside the event.

    Their pointing is blank, and ctapipe's writer keeps each telescope's first for a whole run.
    """
    for tel_id in event.monitoring.tel.keys() - {*event.trigger.tel, *recorded_telescopes(event)}:
        if np.isnan(event.monitoring.tel[tel_id].pointing.altitude):
            del event.monitoring.tel[tel_id]


def pixel_state(event: Event, tel_id: int, n_pixels: int) -> PixelState:
    """Each pixel's noise and health in ctapipe's image, from whatever the event carries."""
    raws = event.r1.tel.get(tel_id), event.dl0.tel.get(tel_id)
    return state_of(raws, camera_monitoring(event, tel_id), n_pixels)


def state_of(raws: Sequence[Any], camera: Any, n_pixels: int) -> PixelState:
    """As `pixel_state`, from some `readout` and a `camera_monitoring`. Each may be None."""
    noise, gain, dropped, flags = None, None, None, []
    for raw in raws:
        if raw is not None:
            if np.shape(raw.selected_gain_channel) == (n_pixels,):
                gain = raw.selected_gain_channel
            if np.shape(status := raw.pixel_status) == (n_pixels,):
                flags.append((status & _STORED == 0) | (status & _SATURATED != 0))
                # Sources that know no reduction leave these bits unset in all pixels.
                dropped = (status & _KEPT == 0) if (status & _KEPT).any() else None

    if camera is not None:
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
