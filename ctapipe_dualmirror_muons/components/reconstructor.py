"""The way into an unmodified ctapipe-process."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ctapipe.calib import CameraCalibrator
from ctapipe.core import Tool
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import DataLevel, write_table
from ctapipe.reco import Reconstructor

from ..config.sections import check_section_names
from ..io.event import Event, drop_idle_monitoring
from ..io.run_record import RunRecord
from ..version import __version__  # noqa: F401 (ctapipe-info --plugins reads it here)
from .processor import DualMirrorMuonProcessor
from .startup import check_output, check_run, warn_of_unused_steps

__all__ = ["DualMirrorMuonReconstructor"]

_SKIP_WARNING = re.compile(r"Skipping non-single mirror telescope (\d+)")


class DualMirrorMuonReconstructor(Reconstructor):
    """Runs `DualMirrorMuonProcessor` from ``ShowerProcessor.reconstructor_types``.

    ctapipe has no entry point for muons. Its reconstructors run after its own muon step and before
    the writer, so this one's results replace that step's for the telescopes that it fits.
    """

    classes = [DualMirrorMuonProcessor]
    needs_atmosphere_profile = False

    def __init__(
        self,
        subarray: SubarrayDescription,
        atmosphere_profile: Any = None,
        *,
        calibrator: CameraCalibrator | None = None,
        record: RunRecord | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(subarray=subarray, atmosphere_profile=atmosphere_profile, **kwargs)
        check_section_names(self.config)
        tool = self._process_tool()
        if tool is not None:
            from ..config.config_text import check_config_files

            check_config_files(tool.config_files)
            check_run(tool)
            if tool.force_recompute_dl1 or DataLevel.DL1_IMAGES not in tool.event_source.datalevels:
                calibrator = tool.calibrate
            record = RunRecord.of(tool.event_source)
        self.processor = DualMirrorMuonProcessor(
            subarray, calibrator=calibrator, record=record, parent=self
        )
        # ctapipe-process stores this query's counts in the output.
        self.quality_query = self.processor.quality_query
        if tool is not None:
            check_output(tool, self.processor.intensity_fitter.input_files())
            self.compare_with_input(tool.event_source)
            stock_log = tool.log.getChild("MuonProcessor")
            tool.enter_context(_without_skip_warnings(stock_log, self.processor.tel_ids))
            if record and record.has_waveforms and self.processor.use_waveforms:
                monitors_images = calibrator is None and tool.monitoring_source_list
                warn_of_unused_steps(self.log, tool.process_images, monitors_images)
            tool.enter_context(self._until_the_end(tool))

    def __call__(self, event: Event) -> None:
        """Fill ``event.muon.tel``. Nothing in ``event.dl2`` changes."""
        self.processor(event)
        drop_idle_monitoring(event)

    def compare_with_input(self, source: Any) -> None:
        """Warn if an event source has simulated another geometry than the fitted one."""
        # ctapipe imports this module at every start, so the geometry loads when it is needed.
        from ..optics.comparison import geometry_mismatch

        fitter = self.processor.intensity_fitter
        fitted = {tel_id: fitter.geometry(tel_id) for tel_id in self.processor.tel_ids}
        if warning := geometry_mismatch(source, fitted):
            self.log.warning("%s", warning)

    @contextmanager
    def _until_the_end(self, tool: Tool) -> Iterator[None]:
        """ctapipe-process leaves this after it has closed its output."""
        try:
            yield
        finally:
            self.processor.warn_of_faulty_pixels()
        for path, table in self.processor.finish_pulses():
            write_table(table, tool.write.output_path, path, append=True)

    def _process_tool(self) -> Tool | None:
        """ctapipe-process, if that is what is being set up.

        It is known by its traits: importing it from here would be circular, as it loads plugins.
        """
        parent = self.parent
        while parent is not None:
            if isinstance(parent, Tool) and parent.has_trait("force_recompute_dl2"):
                return parent if hasattr(parent, "event_source") else None
            parent = parent.parent
        return None


@contextmanager
def _without_skip_warnings(log: logging.Logger, tel_ids: Iterable[int]) -> Iterator[None]:
    """For one run, drop the stock step's claim that these telescopes are skipped."""
    fitted = set(tel_ids)

    def keep(record: logging.LogRecord) -> bool:
        match = _SKIP_WARNING.match(record.getMessage())
        return match is None or int(match[1]) not in fitted

    log.addFilter(keep)
    try:
        yield
    finally:
        log.removeFilter(keep)
