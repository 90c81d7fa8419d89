"""A list in a temporary file, so that memory does not grow with a run."""

import pickle
from collections.abc import Iterator
from os import SEEK_END
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Generic, TypeVar

#: In bytes. A short run never touches the disk, and a whole array's spools still fit in memory.
_IN_MEMORY = 2**21

T = TypeVar("T")


class Spool(Generic[T]):
    """Gives copies of what was appended, in order and as often as they are needed.

    ``folder`` is that of the temporary file, and by default the system's.
    """

    def __init__(self, folder: Path | None = None) -> None:
        where = None if folder is None else str(folder)
        self._file = SpooledTemporaryFile(_IN_MEMORY, dir=where)  # noqa: SIM115 (see `close`)

    def append(self, item: T) -> None:
        self._file.seek(0, SEEK_END)
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)

    def __iter__(self) -> Iterator[T]:
        place, end = 0, self._file.seek(0, SEEK_END)
        while self._file.seek(place) < end:
            item = pickle.load(self._file)
            place = self._file.tell()
            yield item

    def close(self) -> None:
        self._file.close()
