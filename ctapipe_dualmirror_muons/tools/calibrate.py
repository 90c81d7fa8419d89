"""Calibrate pixels and facets from muon rings."""

from contextlib import closing
from pathlib import Path

import numpy as np
from astropy.table import Table
from ctapipe.core import traits
from ctapipe.instrument import SubarrayDescription
from tqdm.auto import tqdm

from ..components.processor import DualMirrorMuonProcessor
from ..engine.image_fitter import ImageFitter
from ..engine.run_fit import RunFit
from ..engine.stack import new_events
from ..errors import ConfigurationError
from ..io.containers import DEFAULT_ROW, MODEL_ID, ROW_TYPE
from ..io.output import check_suffix, staged
from ..response.calibration import Calibration
from ..response.coefficients import AppliedCoefficients
from ..response.file import write_calibration
from ..response.store import RingStore
from ..response.telescope import fit_again, measure_response
from ..response.throughput import FittedRows, sample_of
from ..runs.events import EventReader
from ..runs.stacks import StackReader
from ..throughput import (
    ThroughputQuery,
    throughput_table,
    with_reference,
)
from ..throughput.stated_trigger import read_triggers
from ..throughput.summary import explain_doubts, explain_unknown_loss
from ..throughput.table import check_grouping
from .averaging import REPORT_FAILED, THROUGHPUT_SECTION, AveragingTool
from .fitting import FittingTool

__all__ = ["CalibrateTool", "main"]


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

        self.stores: dict[int, RingStore] = {}
        self.applied, self.has_unknown_origin = AppliedCoefficients(), False
        self.first = reader, processor = self._open(self.paths[0])
        self.subarray, self.simulated = reader.subarray, bool(reader.source.is_simulation)
        inputs = [*self.paths, *reader.input_files(), *processor.intensity_fitter.input_files()]
        self.check_outputs([self.output_path, self.report_path], [*inputs, self.reference_path])
        self.triggers = read_triggers(self.config.get(THROUGHPUT_SECTION, {}).get("triggers", []))
        self.reference = self.read_reference()
        # A reference of another model must fail now, and not after the work.
        self._throughput({i: _no_ring(processor.image_fitter(i)) for i in processor.tel_ids})

    def start(self) -> None:
        with self.progress("Reading", "image") as bar:
            self._read(*self.first, bar)
            for path in self.paths[1:]:
                self._read(*self._open(path), bar)
        if n_repeats := sum(store.n_repeats for store in self.stores.values()):
            self.log.warning("%d rings are repeats of others, and count only once.", n_repeats)

        responses, fitted = {}, {}
        with self.progress("Solving", "fit") as bar:
            for tel_id, store in sorted(self.stores.items()):
                with closing(store):
                    responses[tel_id] = measure_response(store, self.min_rings, bar.update)
                    events, rows = fit_again(store, responses[tel_id], bar.update)
                fitted[tel_id] = FittedRows(events, rows, store.fitter.model.meta)
        throughput = self._throughput(fitted)
        self.calibration = Calibration(
            self.subarray, self.simulated, responses, throughput, self.applied
        )
        doubts = [explain_unknown_loss(throughput), *explain_doubts(throughput)]
        for doubt in filter(None, [*doubts, *self.calibration.doubts()]):
            self.log.warning("%s", doubt)

    def finish(self) -> None:
        # Nested, so that an interrupted report leaves no file that would block the next attempt.
        with staged(self.output_path, "Muon calibration") as draft:
            write_calibration(self.calibration, draft, parent=self)
            complete = self.try_report("Calibration report", self._write_report)
        self.say(self.calibration.summary())
        if self.has_unknown_origin:
            self.say(
                "If the images were made with a monitoring file, name it with "
                "--monitoring-source, or the new coefficients will lack its own."
            )
        self.say(f"Wrote {self.output_path}")
        if not complete:
            self.exit(REPORT_FAILED)

    def _open(self, path: Path) -> tuple[EventReader, DualMirrorMuonProcessor]:
        reader = EventReader(self, path)
        processor = reader.processor()
        if not processor.tel_ids:
            raise ConfigurationError(
                f"{path} has no telescope to calibrate. For LSTs and MSTs, set "
                "DualMirrorMuonProcessor.include_single_mirror."
            )
        for tel_id in processor.tel_ids:
            if processor.image_fitter(tel_id).model.settings.light_model != "exact":
                raise ConfigurationError(
                    "Only the exact light model knows the facets. Leave out light_model."
                )
        return reader, processor

    def _read(self, reader: EventReader, processor: DualMirrorMuonProcessor, bar: tqdm) -> None:
        """Fit one input, and store its rings."""
        self._join(reader, processor)
        stacks = StackReader(reader, processor, peak_times=True)
        if not self.applied.read(reader):
            stacks.on_event = self.applied.note
            self.has_unknown_origin |= reader.calibrator is None
        with RunFit(processor.image_fitters(), self.n_jobs, self._scratch()) as run:
            run.fit(stacks, bar.update)
            for fitted in run:
                tel_id = fitted.candidates.tel_id
                store = self.stores[tel_id]
                factor = self.applied.relative_factor(tel_id, store.fitter.model.n_pixels)
                store.add(fitted, run.watches[tel_id].by_fault(), factor)
        reader.source.close()

    def _join(self, reader: EventReader, processor: DualMirrorMuonProcessor) -> None:
        """Add an input's new telescopes, and refuse those that are not as they were."""
        known, new, path = self.subarray, reader.subarray, reader.source.input_url
        self.simulated &= bool(reader.source.is_simulation)
        for tel_id in processor.tel_ids:
            fitter = processor.image_fitter(tel_id)
            if tel_id not in self.stores:
                store = RingStore(fitter, self._scratch(), self.n_jobs)
                self.stores[tel_id] = self.enter_context(closing(store))
            elif not _is_same(self.stores[tel_id].fitter, fitter):
                raise ConfigurationError(
                    f"Telescope {tel_id} has other pixels, optics or another charge extractor in "
                    f"{path} than in the files before it. Calibrate them separately."
                )
        if known.tel.keys() != new.tel.keys():
            self.log.warning(
                "%s has other telescopes than the files before it. ctapipe applies the result only "
                "to runs that have all of them: use --allowed-tels for the others.",
                path,
            )
            self.subarray = SubarrayDescription(
                known.name,
                {**new.positions, **known.positions},
                {**new.tel, **known.tel},
                known.reference_location,
            )

    def _throughput(self, fitted: dict[int, FittedRows]) -> Table:
        sample = sample_of(fitted, self.simulated, ThroughputQuery(parent=self))
        table = throughput_table(sample, min_rings=self.min_rings, triggers=self.triggers)
        return table if self.reference is None else with_reference(table, self.reference)

    def _write_report(self, path: Path) -> None:
        from ..visualization.response import write_report

        write_report(self.calibration, path)

    def _scratch(self) -> Path:
        """Beside the output, because the system's temporary folder is often held in memory."""
        return next(folder for folder in self.output_path.resolve().parents if folder.exists())


def _is_same(a: ImageFitter, b: ImageFitter) -> bool:
    ours, theirs = a.model.camera, b.model.camera
    return (
        a.model.model_id == b.model.model_id
        and np.array_equal(a.pixel_ids, b.pixel_ids)
        and np.allclose([ours.x, ours.y], [theirs.x, theirs.y], atol=0.1 * ours.pixel_size)
    )


def _no_ring(fitter: ImageFitter) -> FittedRows:
    rows = np.array([tuple((DEFAULT_ROW | {MODEL_ID: fitter.model.model_id}).values())], ROW_TYPE)
    return FittedRows(new_events(np.arange(1)), rows, fitter.model.meta)


def main() -> None:
    """Run ``ctapipe-dualmirror-calibrate``."""
    CalibrateTool().run()


if __name__ == "__main__":
    main()
