"""Some events of one telescope, as a run is handed to the fit."""

from typing import NamedTuple

import numpy as np

from ..fit.pipeline import Frames
from ..status import MuonStatus
from ..waveforms import Waveforms

#: ``row`` is the event's place among its telescope's events, and ``mjd`` the array event's time in
#: TAI. ``status`` is VALID, or else why there is nothing to fit: the image is then all zeros.
#: ``reduced`` is whether the pixels' flags tell of a data volume reduction.
EVENT = np.dtype(
    [("obs_id", "i8"), ("event_id", "u8"), ("row", "i8"), ("mjd", "f8")]
    + [("status", "i1"), ("reduced", "?")]
)


class Stack(NamedTuple):
    tel_id: int
    #: Of the type `EVENT`, one for each image.
    events: np.ndarray
    frames: Frames
    #: [image, pixel], in ns, and NaN where the input has none. None unless they were asked for.
    peak_times: np.ndarray | None = None
    #: If the events have waveforms, `ImageFitter.with_charges` makes the images from these.
    waveforms: list[Waveforms | None] | None = None
    #: Of the type `PULSE`, if the images are the fit's own charges.
    pulses: np.ndarray | None = None

    def take(self, chosen: np.ndarray) -> "Stack":
        """These events, without their waveforms."""
        times, pulses = (None if a is None else a[chosen] for a in (self.peak_times, self.pulses))
        images, *others = self.frames
        frames = Frames(images[chosen], *(a if len(a) == 1 else a[chosen] for a in others))
        return Stack(self.tel_id, self.events[chosen], frames, times, pulses=pulses)

    def without(self, pixels: np.ndarray) -> "Stack":
        """With these pixels broken too, in all images or in each."""
        return self._replace(frames=self.frames._replace(broken=self.frames.broken | pixels))


def joined(stacks: list[Stack]) -> Stack:
    """One stack from several of one telescope, whose frames have a row for each image."""
    tel_ids, events, frames, times, waveforms, pulses = zip(*stacks, strict=True)
    return Stack(
        tel_ids[0],
        np.concatenate(events),
        Frames(*map(np.concatenate, zip(*frames, strict=True))),
        None if times[0] is None else np.concatenate(times),
        None if waveforms[0] is None else [one for some in waveforms for one in some],
        None if pulses[0] is None else np.concatenate(pulses),
    )


def new_events(rows: np.ndarray) -> np.ndarray:
    """Events with an image, but without ids and times."""
    events = np.zeros(len(rows), EVENT)
    events["row"], events["mjd"], events["status"] = rows, np.nan, MuonStatus.VALID
    return events
