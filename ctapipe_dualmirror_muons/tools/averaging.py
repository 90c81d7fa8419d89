"""What the tools share that average over rings: the cuts' section, the reference and the report."""

from collections.abc import Callable
from pathlib import Path

from astropy.table import Table
from ctapipe.core import Provenance, Tool

from ..calibration import ThroughputQuery, read_rings, read_throughput, throughput_table
from ..calibration.table_file import holds_events
from ..config.sections import THROUGHPUT_SECTIONS, check_section_names
from .outputs import staged

#: The exit code if the result is written, but not the report.
REPORT_FAILED = 3
#: Both tools take the stated triggers from it, so that one config gives them one number.
THROUGHPUT_SECTION = "ThroughputTool"


def check_sections(tool: Tool) -> None:
    check_section_names(tool.config, ours=THROUGHPUT_SECTIONS)


def read_reference(tool: Tool, path: Path | None, min_rings: int, progress: bool) -> Table | None:
    """A throughput table, or that of a file's rings under the tool's cuts."""
    if path is None:
        return None
    Provenance().add_input_file(str(path), role="Throughput reference", add_meta=False)
    if not holds_events(path):
        return read_throughput(path)
    sample = read_rings([path], ThroughputQuery(parent=tool), progress=progress)
    return throughput_table(sample, min_rings=min_rings)


def try_report(tool: Tool, path: Path | None, role: str, write: Callable[[Path], None]) -> bool:
    """False if a report was wanted and failed. No fault of a picture may cost the result."""
    if path is None:
        return True
    try:
        with staged(path, role) as draft:
            write(draft)
    except Exception as error:
        tool.log.debug("The report failed.", exc_info=True)
        tool.log.error(
            "The report %s was not written (%s: %s). The table is not affected.",
            *(path, type(error).__name__, error),
        )
        return False
    return True
