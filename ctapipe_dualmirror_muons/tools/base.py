"""What all our tools share: their common options, progress and outputs."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ctapipe.core import Tool, traits
from tqdm.auto import tqdm

from ..io.output import check_outputs

#: A setting has the same option in every tool that has it.
_OPTIONS = {
    "input_files": ("i", "input"),
    "output_path": ("o", "output"),
    "report_path": "report",
    "reference_path": "reference",
    "min_rings": "min-rings",
    "n_jobs": ("j", "jobs"),
    "dpi": "dpi",
}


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

    def check_outputs(
        self, outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()
    ) -> None:
        """Refuse outputs that must not or cannot be written. None is a file that is not wanted."""
        check_outputs(self, filter(None, outputs), filter(None, inputs))

    def progress(self, title: str, unit: str, items: Any = None, total: int | None = None) -> tqdm:
        hidden = None if self.progress_bar else True
        return tqdm(items, desc=title, unit=unit, total=total, disable=hidden)

    def say(self, text: str) -> None:
        """Print a result, unless the tool is to be quiet."""
        if not self.quiet:
            print(text)


def _inherited(tool: type, table: str) -> dict[Any, Any]:
    return {key: value for base in tool.__bases__ for key, value in getattr(base, table).items()}
