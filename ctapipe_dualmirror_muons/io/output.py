"""Write files without harming others, and without leaving half of one."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ctapipe.core import Provenance, Tool

from ..compilation.signals import stop_on_signals
from ..errors import ConfigurationError


def check_outputs(tool: Tool, outputs: Iterable[Path], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, outputs that must not or cannot be written."""
    inputs = [*inputs, *tool.config_files]
    taken = {Path(path).resolve() for path in (tool.provenance_log, tool.log_file) if path}
    for path in outputs:
        if (target := path.resolve()) in taken:
            raise ConfigurationError(f"{path} is named for two outputs. Give each its own name.")
        taken.add(target)
        check_not_an_input(path, inputs)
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
    """A path to write to. The file gets its name, and its provenance, once the block succeeds."""
    target = path.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # Beside the target, because a rename is atomic only within one file system.
        with (
            stop_on_signals(),
            TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder,
        ):
            draft = Path(folder, path.name)
            yield draft
            draft.replace(target)
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from None
    Provenance().add_output_file(str(path), role=role, add_meta=False)


def _unwritable(path: Path, cause: str) -> ConfigurationError:
    return ConfigurationError(f"Cannot write {path}: {cause}. Choose another output.")
