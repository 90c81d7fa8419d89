"""Calibrate pixels and facets from muon rings."""

from contextlib import closing
from pathlib import Path

import numpy as np
from astropy.table import Table
from ctapipe.core import Tool, traits
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import metadata
from tqdm.auto import tqdm

from ..calibration import (
    ThroughputQuery,
    throughput_table,
    with_reference,
)
from ..calibration.stated_trigger import read_triggers
from ..calibration.summary import explain_doubts, explain_unknown_loss
from ..calibration.throughput import MIN_RINGS, check_grouping
from ..components.containers import DEFAULT_ROW, MODEL_ID, ROW_TYPE
from ..components.image_fitter import ImageFitter
from ..components.intensity_fitter import DualMirrorMuonIntensityFitter
from ..components.processor import DualMirrorMuonProcessor
from ..components.run_fit import RunFit
from ..components.selection import DualMirrorMuonQuery
from ..components.stack import new_events
from ..errors import ConfigurationError
from ..response.calibration import Calibration
from ..response.coefficients import AppliedCoefficients
from ..response.file import write_calibration
from ..response.store import RingStore
from ..response.telescope import fit_again, measure_response
from ..response.throughput import FittedRows, sample_of
from ..runs.events import EventReader
from ..runs.stacks import StackReader
from .averaging import REPORT_FAILED, THROUGHPUT_SECTION, check_sections, read_reference, try_report
from .outputs import check_outputs, check_suffix, staged

__all__ = ["CalibrateTool", "main"]


class CalibrateTool(Tool):
    """Measure each pixel's efficiency and time and each facet's reflectivity from muon rings.

    The output is also a monitoring file, through which ctapipe-process applies the result.
    """

    name = "ctapipe-dualmirror-calibrate"
    description = __doc__
    examples = """
    ctapipe-dualmirror-calibrate run*.h5 -o calibration.h5 --report calibration.pdf
    ctapipe-dualmirror-calibrate rings*.h5 -c observations.yaml --reference simulation.h5
    """

    input_files = traits.List(
        traits.Path(exists=True, directory_ok=False),
        help="Files with images or waveforms, besides the positional arguments.",
    ).tag(config=True)
    output_path = traits.Path(
        default_value=Path("calibration.h5"), directory_ok=False, help="The calibration file."
    ).tag(config=True)
    report_path = traits.Path(
        default_value=None, allow_none=True, directory_ok=False, help="The report, a PDF."
    ).tag(config=True)
    reference_path = traits.Path(
        default_value=None,
        allow_none=True,
        exists=True,
        directory_ok=False,
        help="A processed muon simulation or a throughput table, to whose scale the factors lead.",
    ).tag(config=True)
    min_rings = traits.Int(MIN_RINGS, help="A telescope with fewer rings is left as it is.").tag(
        config=True
    )
    n_jobs = traits.Int(-1, help="The number of threads. -1 is one for each available core.").tag(
        config=True
    )
    progress_bar = traits.Bool(True, help="Show progress bars on a terminal.").tag(config=True)

    aliases = {
        ("i", "input"): "CalibrateTool.input_files",
        ("o", "output"): "CalibrateTool.output_path",
        "report": "CalibrateTool.report_path",
        "reference": "CalibrateTool.reference_path",
        "min-rings": "CalibrateTool.min_rings",
        ("j", "jobs"): "CalibrateTool.n_jobs",
        ("t", "allowed-tels"): "EventSource.allowed_tels",
        ("m", "max-events"): "EventSource.max_events",
        "monitoring-source": "EventReader.monitoring_source_list",
    }
    flags = {
        **traits.flag(
            "progress",
            "CalibrateTool.progress_bar",
            "Show progress bars.",
            "Hide the progress bars.",
        ),
        **traits.flag(
            "recompute-dl1",
            "EventReader.force_recompute_dl1",
            "Extract the charges from the waveforms.",
            "Use the input's images if it has any.",
        ),
    }
    classes = [
        DualMirrorMuonProcessor,
        DualMirrorMuonIntensityFitter,
        DualMirrorMuonQuery,
        ThroughputQuery,
        EventReader,
        *EventReader.classes,
        metadata.Contact,
        metadata.Instrument,
    ]

    def setup(self) -> None:
        self.paths = [*self.input_files, *(Path(name).expanduser() for name in self.extra_args)]
        if not self.paths:
            raise ConfigurationError(f"There is no input. Name files, as in '{self.name} run.h5'.")
        if missing := [path for path in self.paths if not path.is_file()]:
            raise ConfigurationError(f"There is no file {missing[0]}. Check its name.")
        if self.n_jobs == 0:
            raise ConfigurationError("--jobs is 0. Give a number of threads, or -1 for all cores.")
        check_sections(self)
        check_grouping(None, None, self.min_rings)
        check_suffix(self.output_path, ".h5", ".hdf5")
        if self.report_path:
            check_suffix(self.report_path, ".pdf")

        self.stores: dict[int, RingStore] = {}
        self.applied, self.has_unknown_origin = AppliedCoefficients(), False
        self.first = reader, processor = self._open(self.paths[0])
        self.subarray, self.simulated = reader.subarray, bool(reader.source.is_simulation)
        inputs = [*self.paths, *reader.input_files(), *processor.intensity_fitter.input_files()]
        check_outputs(
            self,
            filter(None, [self.output_path, self.report_path]),
            filter(None, [*inputs, self.reference_path]),
        )
        self.triggers = read_triggers(self.config.get(THROUGHPUT_SECTION, {}).get("triggers", []))
        self.reference = read_reference(
            self, self.reference_path, self.min_rings, self.progress_bar
        )
        # A reference of another model must fail now, and not after the work.
        self._throughput({i: _no_ring(processor.image_fitter(i)) for i in processor.tel_ids})

    def start(self) -> None:
        with self._bar("Reading", "image") as bar:
            self._read(*self.first, bar)
            for path in self.paths[1:]:
                self._read(*self._open(path), bar)
        if n_repeats := sum(store.n_repeats for store in self.stores.values()):
            self.log.warning("%d rings are repeats of others, and count only once.", n_repeats)

        responses, fitted = {}, {}
        with self._bar("Solving", "fit") as bar:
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
            complete = try_report(self, self.report_path, "Calibration report", self._write_report)
        if not self.quiet:
            print(self.calibration.summary())
            if self.has_unknown_origin:
                print(
                    "If the images were made with a monitoring file, name it with "
                    "--monitoring-source, or the new coefficients will lack its own."
                )
            print(f"Wrote {self.output_path}")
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
        with RunFit(processor, self.n_jobs, self._scratch()) as run:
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
        sample = sample_of(fitted, self.subarray, self.simulated, ThroughputQuery(parent=self))
        table = throughput_table(sample, min_rings=self.min_rings, triggers=self.triggers)
        return table if self.reference is None else with_reference(table, self.reference)

    def _write_report(self, path: Path) -> None:
        from ..visualization.response import write_report

        write_report(self.calibration, path)

    def _scratch(self) -> Path:
        """Beside the output, because the system's temporary folder is often held in memory."""
        return next(folder for folder in self.output_path.resolve().parents if folder.exists())

    def _bar(self, title: str, unit: str) -> tqdm:
        return tqdm(desc=title, unit=unit, disable=None if self.progress_bar else True)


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
