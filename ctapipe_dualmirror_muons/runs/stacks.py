"""The images of any input, in stacks for `RunFit`."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

from ..components.processor import DualMirrorMuonProcessor
from ..engine.stack import Stack, joined
from ..io.event import Event, event_mjd, recorded_telescopes
from ..io.paths import IMAGES, R1_WAVEFORMS
from ..io.source import reading
from .event_rows import OutOfStepError
from .events import EventReader
from .table_stacks import table_stacks, usable_triggers

__all__ = ["StackReader"]

#: Each telescope of an array has a stack waiting, with its own noise for each image.
_PIXELS_IN_A_STACK = 2**17


class StackReader:
    """The images that ctapipe-process would hand to the fit, for each fitted telescope.

    It yields callables that finish a stack in any thread. Go through it once, and in
    `minding_gaps`.
    """

    def __init__(
        self, reader: EventReader, processor: DualMirrorMuonProcessor, peak_times: bool = False
    ) -> None:
        self._reader, self.peak_times = reader, peak_times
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
        group = R1_WAVEFORMS if self._reader.reads_waveforms else IMAGES
        tables = {self.triggers.table(group, fitter.tel_id) for fitter in self._fitters}
        return sum(int(table.nrows) for table in tables if table is not None)

    def minding_gaps(self, work: Callable[[], None]) -> None:
        """Do the ``work`` that reads the input, and once more if its tables prove to have gaps."""
        try:
            work()
        except OutOfStepError as error:
            assert self.triggers is not None
            self._reader.log.info("%s is out of step with the triggers. Starting again.", error)
            self.triggers.by_id = True
            work()
        self._reader.check_coverage()

    def __iter__(self) -> Iterator[Callable[[], Stack]]:
        if self.triggers is None:
            return self._event_stacks()
        return table_stacks(self._reader, self.triggers, self._fitters, self.peak_times)

    def _event_stacks(self) -> Iterator[Callable[[], Stack]]:
        fitters = {fitter.tel_id: fitter for fitter in self._fitters}
        waiting: dict[int, list[Stack]] = {}
        rows: Counter[int] = Counter()
        for event in self._reader:
            for tel_id in filter(fitters.__contains__, recorded_telescopes(event)):
                single = fitters[tel_id].event_stack(event, self.peak_times)
                single.events["row"], single.events["mjd"] = rows[tel_id], event_mjd(event)
                rows[tel_id] += 1
                waiting.setdefault(tel_id, []).append(single)
                if len(waiting[tel_id]) * _size(single) >= _PIXELS_IN_A_STACK:
                    yield partial(joined, waiting.pop(tel_id))
            if self.on_event is not None:
                self.on_event(event)
        yield from (partial(joined, singles) for singles in waiting.values())


def _size(single: Stack) -> int:
    """A sample counts for an eighth of a pixel, which has its own noise and flags."""
    waveforms = (single.waveforms or [None])[0]
    return single.frames.images.size + (waveforms.samples.size // 8 if waveforms else 0)
