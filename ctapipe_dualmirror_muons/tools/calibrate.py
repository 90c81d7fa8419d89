"""Calibrate pixels and facets from muon rings."""

from contextlib import closing
from functools import partial
from pathlib import Path

from astropy.table import Table
from ctapipe.core import traits

from ..errors import ConfigurationError
from ..io.output import check_outputs, check_suffix
from ..response.calibration import write_calibration
from ..response.calibrator import Calibrator
from ..runs.events import EventReader
from ..throughput import RingSample, ThroughputQuery, throughput_table, with_reference
from ..throughput.stated_trigger import read_triggers
from ..throughput.summary import table_warnings
from ..throughput.table import check_grouping
from .averaging import THROUGHPUT_SECTION, AveragingTool
from .fitting import FittingTool

__all__ = ["CalibrateTool", "main"]

_UNKNOWN_ORIGIN = (
    "If the images were made with a monitoring file, name it with --monitoring-source, or the new "
    "coefficients will lack its own."
)


class CalibrateTool(AveragingTool, FittingTool):
    """Measure each pixel's efficiency and time and each facet's reflectivity from muon rings.

    The output is also a monitoring file, through which ctapipe-process applies the result.
    """

    name = "ctapipe-dualmirror-calibrate"
    description = __doc__
    examples = """
    ctapipe-dualmirror-calibrate run*.h5 -o calibration.h5 --report calibration.pdf
    ctapipe-dualmirror-calibrate rings*.h5 -c observations.yaml --reference simulation.h5
    """

    output_path = traits.Path(
        default_value=Path("calibration.h5"), directory_ok=False, help="The calibration file."
    ).tag(config=True)

    classes = [*FittingTool.classes, *AveragingTool.classes]

    def setup(self) -> None:
        super().setup()
        if missing := [path for path in self.paths if not path.is_file()]:
            raise ConfigurationError(f"There is no file {missing[0]}. Check its name.")
        check_grouping(None, None, self.min_rings)
        check_suffix(self.output_path, ".h5", ".hdf5")

        self.first = EventReader(self, self.paths[0])
        inputs = [*self.paths, *self.first.input_files(), self.reference_path, self.atmosphere_path]
        check_outputs(self, [self.output_path, self.report_path], inputs)
        self.triggers = read_triggers(self.config.get(THROUGHPUT_SECTION, {}).get("triggers", []))
        self.reference = self.read_reference()
        # Beside the output, because the system's temporary folder is often held in memory.
        scratch = next(folder for folder in self.output_path.resolve().parents if folder.exists())
        query = ThroughputQuery(parent=self)
        self.calibrator = Calibrator(self.first, query, self._average, self.n_jobs, scratch)
        self.enter_context(closing(self.calibrator))

    def start(self) -> None:
        with self.progress("Reading", "image") as bar:
            self.calibrator.read(self.first, bar.update)
            for path in self.paths[1:]:
                self.calibrator.read(EventReader(self, path), bar.update)
        with self.progress("Solving", "fit") as bar:
            self.calibration = self.calibrator.solve(self.min_rings, bar.update)
        for doubt in [*self.throughput_warnings, *self.calibration.doubts()]:
            self.log.warning("%s", doubt)

    def finish(self) -> None:
        lines = [self.calibration.summary(), f"Wrote {self.output_path}"]
        if self.calibrator.has_unknown_origin:
            lines.insert(1, _UNKNOWN_ORIGIN)
        write = partial(write_calibration, self.calibration, parent=self)
        report = self.report_path, "Calibration report", self._write_report
        self.write([(self.output_path, "Muon calibration", write)], report, "\n".join(lines))

    def _average(self, sample: RingSample) -> Table:
        table = throughput_table(
            sample, min_rings=self.min_rings, triggers=self.triggers, atmosphere=self.atmosphere
        )
        self.throughput_warnings = table_warnings(sample, table, self.min_rings)
        return table if self.reference is None else with_reference(table, self.reference)

    def _write_report(self, path: Path) -> None:
        from ..visualization.response import write_report

        write_report(self.calibration, path)


main = CalibrateTool.main

if __name__ == "__main__":
    main()
