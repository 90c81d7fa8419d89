"""Write files without harming others, and without leaving half of one."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import tables
from ctapipe.core import Provenance, Tool

from ..compilation.signals import stop_on_signals
from ..errors import ConfigurationError
from .hdf5 import pieces

#: In bytes: more than a file system's block, which a failed write may leave free.
_SPARE_ROOM = 2**16
#: How HDF5 quotes the system's cause in the text of its errors.
_FAILED_WRITE = re.compile(r"write failed.*?error message = '(.*?)'", re.DOTALL)


def check_outputs(
    tool: Tool, outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()
) -> None:
    """Refuse outputs that must not or cannot be written. None is a file that was not named."""
    sources = [*filter(None, inputs), *tool.config_files]
    taken = {Path(path).resolve() for path in (tool.provenance_log, tool.log_file) if path}
    for path in filter(None, outputs):
        if (target := path.resolve()) in taken:
            raise ConfigurationError(f"{path} is named for two outputs. Give each its own name.")
        taken.add(target)
        check_not_an_input(path, sources)
        if os.path.exists(target):
            if not target.is_file():
                raise _unwritable(path, "it is not a file")
            if not tool.overwrite:
                raise ConfigurationError(f"{path} exists. Use --overwrite, or another output.")
        folder = next(parent for parent in target.parents if os.path.exists(parent))
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise _unwritable(path, f"{folder} is not a folder that you may write to")


def check_not_an_input(output: Path, inputs: Iterable[Path]) -> None:
    if os.path.exists(output) and any(os.path.exists(p) and output.samefile(p) for p in inputs):
        raise ConfigurationError(f"The output {output} is also an input. Choose another.")


def check_suffix(path: Path, *suffixes: str) -> None:
    if path.suffix.lower() not in suffixes:
        raise ConfigurationError(
            f"Cannot write {path} in that format. End its name in {' or '.join(suffixes)}."
        )


@contextmanager
def staged(path: Path, role: str) -> Iterator[Path]:
    """A path to write to. The file gets its name, and its provenance, once it is whole on disk."""
    target = path.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # Beside the target, because a rename is atomic only within one file system.
        with (
            stop_on_signals(),
            TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder,
        ):
            draft = Path(folder, path.name)
            try:
                yield draft
            except (OSError, tables.HDF5ExtError) as error:
                _check_room(draft)
                if cause := _FAILED_WRITE.search(str(error)):
                    raise OSError(cause[1]) from None
                raise
            _check_room(draft)
            if tables.is_hdf5_file(draft):
                _read_back(draft)
            draft.replace(target)
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from None
    Provenance().add_output_file(str(path), role=role, add_meta=False)


def _check_room(draft: Path) -> None:
    """Raise the system's OSError if the file could not grow, or does not reach the disk.

    PyTables ignores the errors that come when it closes a file, and numpy those of its last write.
    Network file systems report a full quota only on fsync.
    """
    with draft.open("ab") as file:
        size = file.tell()
        # Random, as some file systems compress.
        file.write(os.urandom(_SPARE_ROOM))
        file.flush()
        os.fsync(file.fileno())
        file.truncate(size)
        os.fsync(file.fileno())


def _read_back(draft: Path) -> None:
    """Raise an OSError for a gap in an HDF5 file, as from a disk that was full for a moment."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "problems loading leaf")
            with tables.open_file(draft) as file:
                for table in file.walk_nodes("/", "Table"):
                    _read_table(table)
    except (tables.HDF5ExtError, tables.NodeError, UserWarning, EOFError):
        raise OSError("it cannot be read back, so the disk may have been full") from None


def _read_table(table: tables.Table) -> None:
    for start, stop in pieces(table):
        table.read(start, stop)
    # HDF5 reads a chunk that was never stored as zeros. It stores the last one on closing.
    if table.nrows and table.chunk_info((table.nrows - 1,)).offset is None:
        raise EOFError


def _unwritable(path: Path, cause: str) -> ConfigurationError:
    return ConfigurationError(f"Cannot write {path}: {cause}. Choose another output.")
