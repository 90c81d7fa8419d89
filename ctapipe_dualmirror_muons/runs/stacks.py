"""The images of any input, in stacks for `RunFit`."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..components.processor import DualMirrorMuonProcessor
from ..engine.image_fitter import ImageFitter
from ..engine.stack import EVENT, Stack, joined
from ..io.event import Event, event_ids, event_mjd, image_and_times, recorded_telescopes
from ..io.paths import IMAGES
from ..status import MuonStatus
from .events import EventReader, reading
from .table_stacks import table_stacks, usable_triggers

__all__ = ["StackReader"]

#: Each telescope of an array has a stack waiting, with its own noise for each image.
_PIXELS_IN_A_STACK = 2**17


class StackReader:
    """The images that ctapipe-process would hand to the fit, for each fitted telescope.

    It yields callables that finish a stack in any thread. Go through it once.
    """

    def __init__(
        self, reader: EventReader, processor: DualMirrorMuonProcessor, peak_times: bool = False
    ) -> None:
        self._reader, self._peak_times = reader, peak_times
        self._fitters = processor.image_fitters()
        #: Those of a DL1 file whose tables are read directly. None if events are read.
        with reading(reader.source.input_url):
            self.triggers = usable_triggers(reader)
        #: If events are read, it gets each one once its images have been taken.
        self.on_event: Callable[[Event], None] | None = None

    def n_images(self) -> int | None:
        """At most this many, if that is known in advance."""
        if self.triggers is None or self._reader.source.max_events:
            return None
        tables = {self.triggers.table(IMAGES, fitter.tel_id) for fitter in self._fitters}
        return sum(int(table.nrows) for table in tables if table is not None)

    def __iter__(self) -> Iterator[Callable[[], Stack]]:
        if self.triggers is None:
            return self._event_stacks()
        return table_stacks(self._reader, self.triggers, self._fitters, self._peak_times)

    def _event_stacks(self) -> Iterator[Callable[[], Stack]]:
        fitters = {fitter.tel_id: fitter for fitter in self._fitters}
        waiting: dict[int, list[Stack]] = {}
        rows: Counter[int] = Counter()
        for event in self._reader:
            for tel_id in filter(fitters.__contains__, recorded_telescopes(event)):
                single = _single(event, fitters[tel_id], rows[tel_id], self._peak_times)
                rows[tel_id] += 1
                if tel_id in waiting and not _has_room(waiting[tel_id], single):
                    yield partial(joined, waiting.pop(tel_id))
                waiting.setdefault(tel_id, []).append(single)
            if self.on_event is not None:
                self.on_event(event)
        yield from (partial(joined, singles) for singles in waiting.values())


def _has_room(singles: list[Stack], single: Stack) -> bool:
    is_alike = singles[0].frames.reduced == single.frames.reduced
    return is_alike and len(singles) * single.frames.images.size < _PIXELS_IN_A_STACK


def _single(event: Event, fitter: ImageFitter, row: int, timed: bool) -> Stack:
    found = fitter.event_frames(event)
    if isinstance(found, MuonStatus):
        frames, status = fitter.frames(np.zeros(fitter.model.n_pixels, np.float32)), found
    else:
        frames, status = found, MuonStatus.VALID
    assert frames is not None
    # A source may fill the same array again.
    frames = frames._replace(images=frames.images.copy())
    times = np.full(frames.images.shape, np.nan, np.float32) if timed else None
    if times is not None and fitter.model.is_image(
        given := image_and_times(event, fitter.tel_id)[1]
    ):
        times[:] = given
    obs_id, event_id = event_ids(event)
    events = np.array([(obs_id, event_id % 2**64, row, event_mjd(event), status)], EVENT)
    return Stack(fitter.tel_id, events, frames, times)
