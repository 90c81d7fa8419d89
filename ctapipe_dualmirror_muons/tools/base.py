"""What all our tools share: their common options, progress, outputs and errors."""

import logging
import sys
import traceback
from pathlib import Path
from typing import Any

from ctapipe.core import Tool, traits
from tqdm.auto import tqdm

from ..config.options import check_options
from ..log import progress_bar
from ..version import __version__

#: A setting has the same option in every tool that has it.
_OPTIONS = {
    "input_files": ("i", "input"),
    "output_path": ("o", "output"),
    "report_path": "report",
    "reference_path": "reference",
    "atmosphere_path": "atmosphere",
    "min_rings": "min-rings",
    "n_jobs": ("j", "jobs"),
    "dpi": "dpi",
}


def optional_file(help: str, exists: bool | None = None) -> traits.Path:
    """A setting for a file that need not be named."""
    path = traits.Path(None, allow_none=True, exists=exists, directory_ok=False, help=help)
    return path.tag(config=True)


class BaseTool(Tool):
    """A tool lists only the aliases and flags that are its own."""

    progress_bar = traits.Bool(True, help="Show progress bars on a terminal.").tag(config=True)

    aliases: dict[Any, Any] = {}
    flags: dict[Any, Any] = Tool.flags
    classes: list[type] = []

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # Under the tool's own name, so that they win over its section of a config.
        own = cls.__name__
        shared = {key: f"{own}.{name}" for name, key in _OPTIONS.items() if hasattr(cls, name)}
        progress = traits.flag(
            "progress", f"{own}.progress_bar", "Show progress bars.", "Hide the progress bars."
        )
        cls.aliases = _inherited(cls, "aliases") | shared | vars(cls).get("aliases", {})
        cls.flags = _inherited(cls, "flags") | progress | vars(cls).get("flags", {})

    @classmethod
    def main(cls) -> None:
        """Run the tool from the command line."""
        cls().run()

    def parse_command_line(self, argv: list[str] | None = None) -> None:
        check_options(self, sys.argv[1:] if argv is None else argv)
        super().parse_command_line(argv)

    def run(self, argv: list[str] | None = None, raises: bool = False) -> None:
        """Run the tool. Unless it ``raises``, an error ends it with a message and no traceback."""
        if raises:
            super().run(argv, raises)
            return
        # ctapipe logs the tracebacks of setup, start and finish, and lets later errors through.
        self.log.addFilter(self._without_traceback)
        try:
            super().run(argv, raises)
        except Exception as error:
            self.log.error("%s", self._explain(error))
            self.exit(1)
        finally:
            self.log.removeFilter(self._without_traceback)

    def _without_traceback(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and record.exc_info and (error := record.exc_info[1]):
            record.msg, record.args, record.exc_info = "%s", (self._explain(error),), None
        return True

    def _explain(self, error: BaseException) -> str:
        self.log.debug("The traceback:", exc_info=error)
        if isinstance(error, MemoryError):
            return "The memory has run out. Give the job more, or give it fewer inputs."
        if isinstance(error, OSError) and error.errno:
            return f"The system has refused a file or a resource: {error}."
        path = Path(f"{self.name}.traceback.log").absolute()
        try:
            with path.open("a", encoding="utf-8") as file:
                traceback.print_exception(error, file=file)
            where = f"which is in {path}"
        except OSError:
            where = "which --verbose shows"
        return (
            f"{type(error).__name__}: {' '.join(str(error).split()):.200}. This is a fault of "
            f"ctapipe_dualmirror_muons {__version__}, and no sign of a damaged input. Please "
            f"report it with its traceback, {where}."
        )

    def progress(self, title: str, unit: str, items: Any = None, total: int | None = None) -> tqdm:
        return progress_bar(items, title, unit, self.progress_bar, total)

    def say(self, text: str) -> None:
        """Print a result, unless the tool is to be quiet."""
        if not self.quiet:
            print(text)


def _inherited(tool: type, table: str) -> dict[Any, Any]:
    return {key: value for base in tool.__bases__ for key, value in getattr(base, table).items()}
