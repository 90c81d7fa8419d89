"""What the tools share that average over rings: their inputs, the reference and the report."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

from astropy.table import Table
from ctapipe.core import Provenance, traits

from ..config.config_text import check_config_files
from ..config.sections import THROUGHPUT_SECTIONS, check_section_names
from ..errors import ConfigurationError
from ..io.output import check_suffix, staged
from ..throughput import (
    ThroughputQuery,
    read_atmosphere,
    read_rings,
    read_throughput,
    throughput_table,
)
from ..throughput.files.table_file import holds_events
from ..throughput.table import MIN_RINGS
from .base import BaseTool, optional_file

#: The exit code if the result is written, but not the report.
REPORT_FAILED = 3
#: Both tools take the stated triggers from it, so that one config gives them one number.
THROUGHPUT_SECTION = "ThroughputTool"

T = TypeVar("T")
#: A file's path, its role in the provenance, and what writes it to a given path.
Output = tuple[Path | None, str, Callable[[Path], None]]


class AveragingTool(BaseTool):
    """A tool that makes one result, and a report of it, from the rings of many files."""

    input_files = traits.List(
        traits.Path(exists=True, directory_ok=False),
        help="The input files, besides the positional arguments.",
    ).tag(config=True)
    report_path = optional_file("The report, a PDF.")
    reference_path = optional_file(
        "A processed muon simulation or a throughput table, to compare the throughput with.",
        exists=True,
    )
    atmosphere_path = optional_file(
        "The night's atmospheric extinction, as sim_telarray's table of optical depths. By "
        "default the air is that of a clear night at 2150 m.",
        exists=True,
    )
    min_rings = traits.Int(MIN_RINGS, help="Fewer rings give no result.").tag(config=True)

    classes = [ThroughputQuery]

    def setup(self) -> None:
        super().setup()
        check_config_files(self.config_files)
        check_section_names(self.config, ours=THROUGHPUT_SECTIONS)
        self.paths = [*self.input_files, *(Path(name).expanduser() for name in self.extra_args)]
        if not self.paths:
            raise ConfigurationError(f"There is no input. Name files, as in '{self.name} run.h5'.")
        if self.report_path:
            check_suffix(self.report_path, ".pdf")
        self.atmosphere = self.read_input(self.atmosphere_path, read_atmosphere, "Atmosphere")

    def read_input(self, path: Path | None, read: Callable[[Path], T], role: str) -> T | None:
        """Read a file that may not be given, and record it in the provenance."""
        if path is None:
            return None
        Provenance().add_input_file(str(path), role=role, add_meta=False)
        return read(path)

    def read_reference(self) -> Table | None:
        """A throughput table, or that of a file's rings under the tool's cuts."""
        return self.read_input(self.reference_path, self._reference_table, "Throughput reference")

    def _reference_table(self, path: Path) -> Table:
        if not holds_events(path):
            return read_throughput(path)
        sample = read_rings([path], ThroughputQuery(parent=self), progress=self.progress_bar)
        return throughput_table(sample, min_rings=self.min_rings)

    def write(self, results: Iterable[Output], report: Output, summary: str) -> None:
        """Write the files that are named. No fault of a picture may cost a result."""
        # Nested, so that an interrupted report leaves no file that would block the next attempt.
        with ExitStack() as drafts:
            for path, role, write in results:
                if path:
                    write(drafts.enter_context(staged(path, role)))
            is_complete = self._try_report(*report)
        self.say(summary)
        if not is_complete:
            self.exit(REPORT_FAILED)

    def _try_report(self, path: Path | None, role: str, write: Callable[[Path], None]) -> bool:
        try:
            if path:
                with staged(path, role) as draft:
                    write(draft)
        except Exception as error:
            self.log.debug("The report failed.", exc_info=True)
            self.log.error(
                "The report %s was not written (%s: %s). The table is not affected.",
                *(path, type(error).__name__, error),
            )
            return False
        return True
