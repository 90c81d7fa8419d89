"""Stacks from the events of any ``EventSource``."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from ctapipe.containers import ArrayEventContainer

from ..components.image_fitter import ImageFitter
from ..components.stack import EVENT, Stack
from ..fit.pipeline import Frames
from ..status import MuonStatus

#: Each telescope of an array has a stack waiting, with its own noise for each image.
_PIXELS_IN_A_STACK = 2**17


class _Single(NamedTuple):
    event: tuple[int, int, int, float, int]
    frames: Frames
    peak_time: np.ndarray | None


def event_stacks(
    events: Iterable[ArrayEventContainer], fitters: list[ImageFitter], peak_times: bool
) -> Iterator[Callable[[], Stack]]:
    by_id = {fitter.tel_id: fitter for fitter in fitters}
    waiting: dict[int, list[_Single]] = {}
    rows: Counter[int] = Counter()
    for event in events:
        for tel_id in [int(i) for i in event.dl1.tel if i in by_id]:
            single = _single(event, by_id[tel_id], rows[tel_id], peak_times)
            rows[tel_id] += 1
            if tel_id in waiting and not _has_room(waiting[tel_id], single):
                yield partial(_stack, tel_id, waiting.pop(tel_id))
            waiting.setdefault(tel_id, []).append(single)
    for tel_id, singles in waiting.items():
        yield partial(_stack, tel_id, singles)


def _has_room(singles: list[_Single], single: _Single) -> bool:
    is_alike = singles[0].frames.reduced == single.frames.reduced
    return is_alike and len(singles) * single.frames.images.size < _PIXELS_IN_A_STACK


def _single(event: ArrayEventContainer, fitter: ImageFitter, row: int, timed: bool) -> _Single:
    found = fitter.event_frames(event)
    if isinstance(found, MuonStatus):
        frames, status = fitter.frames(np.zeros(fitter.model.n_pixels, np.float32)), found
    else:
        frames, status = found, MuonStatus.VALID
    assert frames is not None
    # A source may fill the same array again.
    frames = frames._replace(images=frames.images.copy())
    peak_time = None
    if timed:
        peak_time = np.full(frames.images.shape, np.nan, np.float32)
        if fitter.model.is_image(given := event.dl1.tel[fitter.tel_id].peak_time):
            peak_time[:] = given
    index = event.index
    ids = int(index.obs_id), int(index.event_id) % 2**64
    return _Single((*ids, row, event.trigger.time.tai.mjd, status), frames, peak_time)


def _stack(tel_id: int, singles: list[_Single]) -> Stack:
    all_frames = [single.frames for single in singles]
    frames = all_frames[0]._replace(
        images=np.concatenate([frames.images for frames in all_frames]),
        noise=np.concatenate([frames.noise for frames in all_frames]),
        broken=np.concatenate([frames.broken for frames in all_frames]),
    )
    times = [single.peak_time for single in singles if single.peak_time is not None]
    events = np.array([single.event for single in singles], EVENT)
    return Stack(tel_id, events, frames, np.concatenate(times) if times else None)
