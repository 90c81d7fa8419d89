"""The images of any input, in stacks for `RunFit`."""

from collections.abc import Callable, Iterator

from ctapipe.containers import ArrayEventContainer

from ..components.processor import DualMirrorMuonProcessor
from ..components.stack import Stack
from .event_stacks import event_stacks
from .events import EventReader, reading
from .table_stacks import table_stacks, usable_triggers
from .triggers import IMAGES

__all__ = ["StackReader"]


class StackReader:
    """The images that ctapipe-process would hand to the fit, for each fitted telescope.

    It yields callables that finish a stack in any thread. Go through it once.
    """

    def __init__(
        self, reader: EventReader, processor: DualMirrorMuonProcessor, peak_times: bool = False
    ) -> None:
        self._reader, self._peak_times = reader, peak_times
        self._fitters = [processor.image_fitter(tel_id) for tel_id in processor.tel_ids]
        #: Those of a DL1 file whose tables are read directly. None if events are read.
        with reading(reader.source.input_url):
            self.triggers = usable_triggers(reader)
        #: If events are read, it gets each one once its images have been taken.
        self.on_event: Callable[[ArrayEventContainer], None] | None = None

    def n_images(self) -> int | None:
        """At most this many, if that is known in advance."""
        if self.triggers is None or self._reader.source.max_events:
            return None
        tables = {self.triggers.table(IMAGES, fitter.tel_id) for fitter in self._fitters}
        return sum(int(table.nrows) for table in tables if table is not None)

    def __iter__(self) -> Iterator[Callable[[], Stack]]:
        if self.triggers is None:
            return event_stacks(self._events(), self._fitters, self._peak_times)
        return table_stacks(self._reader, self.triggers, self._fitters, self._peak_times)

    def _events(self) -> Iterator[ArrayEventContainer]:
        for event in self._reader:
            yield event
            if self.on_event is not None:
                self.on_event(event)
