"""Turn fitted rings into a throughput calibration."""

from pathlib import Path

import astropy.units as u
from ctapipe.core import Provenance, traits
from traitlets import CUnicode

from ..config.schema import to_number
from ..errors import ConfigurationError
from ..io.output import staged
from ..throughput import (
    ThroughputQuery,
    read_rings,
    throughput_table,
    with_reference,
    write_throughput,
)
from ..throughput.files.table_file import table_format
from ..throughput.stated_trigger import read_triggers
from ..throughput.summary import summary, table_warnings
from ..throughput.table import check_grouping
from .averaging import REPORT_FAILED, AveragingTool

__all__ = ["ThroughputTool", "main"]


class ThroughputTool(AveragingTool):
    """Measure each telescope's optical throughput and PSF from the rings of ctapipe-process."""

    name = "ctapipe-dualmirror-throughput"
    description = __doc__
    examples = """
    ctapipe-dualmirror-throughput run*.h5 -o throughput.ecsv --report report.pdf
    ctapipe-dualmirror-throughput run*.h5 -o hourly.fits --interval 1h --reference simulation.h5
    """

    output_path = traits.Path(
        default_value=Path("throughput.ecsv"),
        directory_ok=False,
        help="The table: .ecsv, .fits or .h5.",
    ).tag(config=True)
    interval = CUnicode(
        None,
        allow_none=True,
        help="Write a row for each such interval, as in 30min, 2h or 1d. Days start at noon UTC.",
    ).tag(config=True)
    rings_per_row = traits.Int(
        None, allow_none=True, help="Write a row for each so many rings."
    ).tag(config=True)
    triggers = traits.List(
        traits.Dict(),
        help=(
            "The cameras' triggers, if known, as in [{threshold: 12, pattern: two_patches, "
            "spread: 0.1, tel_ids: [1, 2]}]. By default the loss is found from the rings."
        ),
    ).tag(config=True)

    aliases = {
        "interval": "ThroughputTool.interval",
        "rings-per-row": "ThroughputTool.rings_per_row",
    }

    def setup(self) -> None:
        super().setup()
        table_format(self.output_path)
        self.check_outputs([self.output_path, self.report_path], [*self.paths, self.reference_path])
        self.duration = self._duration()
        check_grouping(self.duration, self.rings_per_row, self.min_rings)
        self.query = ThroughputQuery(parent=self)
        self.stated_triggers = read_triggers(self.triggers)
        self.reference = self.read_reference()

    def start(self) -> None:
        self.sample = read_rings(
            self.paths, self.query, true_tracks=bool(self.report_path), progress=self.progress_bar
        )
        for path in self.paths:
            Provenance().add_input_file(str(path), role="Muon rings", add_meta=False)
        self.table = throughput_table(
            self.sample,
            interval=self.duration,
            rings_per_row=self.rings_per_row,
            min_rings=self.min_rings,
            triggers=self.stated_triggers,
        )
        if self.reference is not None:
            self.table = with_reference(self.table, self.reference)
        for warning in table_warnings(self.sample, self.table, self.min_rings):
            self.log.warning("%s", warning)

    def finish(self) -> None:
        # Nested, so that an interrupted report leaves no table that would block the next attempt.
        with staged(self.output_path, "Throughput table") as table_draft:
            write_throughput(self.table, table_draft)
            complete = self.try_report("Throughput report", self._write_report)
        self.say(summary(self.table))
        if not complete:
            self.exit(REPORT_FAILED)

    def _write_report(self, path: Path) -> None:
        from ..visualization.report import write_report

        write_report(self.sample, self.table, path, progress=self.progress_bar)

    def _duration(self) -> u.Quantity | None:
        if self.interval is None:
            return None
        try:
            return to_number(self.interval, u.s) * u.s
        except ValueError:
            raise ConfigurationError(
                f"Cannot read the interval '{self.interval}'. Write it as in 30min, 2h or 1d."
            ) from None


def main() -> None:
    """Run ``ctapipe-dualmirror-throughput``."""
    ThroughputTool().run()


if __name__ == "__main__":
    main()
