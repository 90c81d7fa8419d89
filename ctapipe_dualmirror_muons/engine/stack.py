"""Some events of one telescope, as a run is handed to the fit."""

from typing import NamedTuple

import numpy as np

from ..fit.pipeline import Frames
from ..status import MuonStatus

#: ``row`` is the event's place in its telescope's tables, and ``mjd`` the array event's time in
#: TAI. ``status`` is VALID, or else why there is nothing to fit: the image is then all zeros.
EVENT = np.dtype(
    [("obs_id", "i8"), ("event_id", "u8"), ("row", "i8"), ("mjd", "f8"), ("status", "i1")]
)


class Stack(NamedTuple):
    tel_id: int
    #: Of the type `EVENT`, one for each image.
    events: np.ndarray
    frames: Frames
    #: [image, pixel], in ns, and NaN where the input has none. None unless they were asked for.
    peak_times: np.ndarray | None = None

    def take(self, chosen: np.ndarray) -> "Stack":
        times = None if self.peak_times is None else self.peak_times[chosen]
        return Stack(self.tel_id, self.events[chosen], take_frames(self.frames, chosen), times)


def joined(stacks: list[Stack]) -> Stack:
    """One stack from several of one telescope, whose frames have a row for each image."""
    _, events, frames, times = zip(*stacks, strict=True)
    images, noise, broken, reduced = zip(*frames, strict=True)
    return Stack(
        stacks[0].tel_id,
        np.concatenate(events),
        Frames(np.concatenate(images), np.concatenate(noise), np.concatenate(broken), reduced[0]),
        None if times[0] is None else np.concatenate(times),
    )


def new_events(rows: np.ndarray) -> np.ndarray:
    """Events with an image, but without ids and times."""
    events = np.zeros(len(rows), EVENT)
    events["row"], events["mjd"], events["status"] = rows, np.nan, MuonStatus.VALID
    return events


def take_frames(frames: Frames, chosen: np.ndarray) -> Frames:
    noise, broken = (a if len(a) == 1 else a[chosen] for a in (frames.noise, frames.broken))
    return frames._replace(images=frames.images[chosen], noise=noise, broken=broken)
