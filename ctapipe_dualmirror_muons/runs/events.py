"""Events as ctapipe-process hands them to the fit."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any

import ctapipe.image
import tables
from ctapipe.calib import CameraCalibrator
from ctapipe.core import Component, Tool, traits
from ctapipe.image import ImageExtractor, ImageProcessor
from ctapipe.instrument import SoftwareTrigger
from ctapipe.io import DataLevel, EventSource, HDF5EventSource, MonitoringSource
from ctapipe.reco import ShowerProcessor
from ctapipe.tools.process import COMPATIBLE_MONITORINGTYPES, ProcessorTool
from ctapipe.utils import EventTypeFilter
from traitlets.config import Config

from ..components.processor import DualMirrorMuonProcessor
from ..components.reconstructor import DualMirrorMuonReconstructor
from ..components.startup import warn_of_unused_steps
from ..config.config_text import check_config_files
from ..errors import ConfigurationError, suggest
from ..io.event import MONITORS_IMAGES, Event, add_monitoring, modify_images
from ..io.monitoring_source import open_monitoring
from ..io.paths import DL1_EVENTS
from ..io.run_record import RunRecord
from ..io.source import open_source, read_events, reading

__all__ = ["EventReader"]


class EventReader(Component):
    """The steps of ctapipe-process up to the image, without cleaning and image parameters.

    It takes that tool's config, with what stands under ``ProcessorTool``. What stands under the
    name of our own tool comes on top. The tool closes the files.

    Parameters
    ----------
    tool : ctapipe.core.Tool
        The parent.
    input_url : path, optional
        By default ``EventSource.input_url``.
    """

    force_recompute_dl1 = traits.Bool(
        False, help="Make ctapipe's images anew from the waveforms, even if the input has some."
    ).tag(config=True)
    monitoring_source_list = traits.List(
        traits.ComponentName(MonitoringSource),
        help="The sources of calibration coefficients and pixel statistics. Later ones win.",
    ).tag(config=True)
    add_nsb_in_waveforms = traits.Bool(
        False, help="Add NSB to the waveforms, with ctapipe's WaveformModifier."
    ).tag(config=True)

    #: For a tool's help.
    classes = [
        CameraCalibrator,
        EventTypeFilter,
        *traits.classes_with_traits(ImageExtractor),
        *traits.classes_with_traits(EventSource),
        *traits.classes_with_traits(MonitoringSource),
    ]

    def __init__(self, tool: Tool, input_url: str | Path | None = None, **kwargs: Any) -> None:
        check_config_files(tool.config_files)
        tool.config["EventReader"] = _own_section(tool)
        super().__init__(parent=tool, **kwargs)
        if not (url := input_url or self.section("EventSource").get("input_url")):
            raise ConfigurationError("There is no input. Name one with --input.")
        self.source = tool.enter_context(open_source(url, self))
        self.subarray = subarray = self.source.subarray
        with reading(self.source.input_url):
            self.record = RunRecord.of(self.source)
        makes_images = self._calibrates()
        calibrator = CameraCalibrator(subarray, parent=self)
        self.monitoring_sources = [self._monitoring(tool, n) for n in self.monitoring_source_list]
        #: For the events so far, whether the monitoring covered their times.
        self.coverage: set[bool] = set()
        self.event_type_filter = EventTypeFilter(parent=self)
        self.software_trigger = SoftwareTrigger(subarray=subarray, parent=self)
        self.waveform_modifier = self._waveform_modifier()
        self.image_processor = self._image_processor()
        self._reconstructor = DualMirrorMuonReconstructor(
            subarray,
            calibrator=calibrator if makes_images else None,
            record=self.record,
            # Only a parent, so that config sections that are nested in it apply.
            parent=ShowerProcessor(subarray, reconstructor_types=[], parent=self),
        )
        self._reconstructor.compare_with_input(self.source)
        #: Whether the fit takes its own charges from the waveforms, so that no image is needed.
        self.reads_waveforms = any(f.reads_waveforms for f in self.processor().image_fitters())
        #: None if the input's own images are used.
        self.calibrator = calibrator if makes_images or self.reads_waveforms else None
        if self.reads_waveforms:
            warn_of_unused_steps(self.log, self.image_processor)
            self.image_processor = None
        if self.monitoring_sources and self.calibrator is None and not MONITORS_IMAGES:
            self.log.warning(
                "ctapipe 0.28 ignores the monitoring for an input that has images. Upgrade it, or "
                "set DualMirrorMuonProcessor.pedestal and broken_pixels."
            )

    def processor(self) -> DualMirrorMuonProcessor:
        """The processor for these events, configured as in ctapipe-process."""
        return self._reconstructor.processor

    def input_files(self) -> list[Path]:
        """Those of the events, the monitoring, the geometry and the facets."""
        lists = [getattr(source, "input_files", []) for source in self.monitoring_sources]
        lists.append(self.processor().intensity_fitter.input_files())
        return [self.source.input_url, *(Path(path) for paths in lists for path in paths)]

    def __iter__(self) -> Iterator[Event]:
        """The events that pass the config's filters."""
        for event in read_events(self.source):
            if not self.event_type_filter(event):
                continue
            if self.waveform_modifier is not None:
                self.waveform_modifier(event)
            if self.software_trigger(event):
                self._make_images(event)
                yield event

    def _make_images(self, event: Event) -> None:
        if self.calibrator is not None or MONITORS_IMAGES:
            for monitoring in self.monitoring_sources:
                self.coverage.add(add_monitoring(event, monitoring))
        if self.calibrator is not None and not self.reads_waveforms:
            self.calibrator(event)
        if self.image_processor is not None:
            modify_images(event, self.image_processor)

    def check_coverage(self) -> None:
        """At the end of the input. A gap in the monitoring costs only its own events."""
        cause = "The monitoring's coefficients or pixel statistics do not cover the times of"
        if self.coverage == {False}:
            raise ConfigurationError(
                f"{cause} any event in {self.source.input_url}. Pass the monitoring of this run."
            )
        if False in self.coverage:
            self.log.warning("%s some events. Their muon rows have the status NO_IMAGE.", cause)

    def section(self, name: str) -> dict[str, Any]:
        """A component's settings, from the top level and from below the tools."""
        return {**self.config.get(name, {}), **self.config["EventReader"].get(name, {})}

    def _calibrates(self) -> bool:
        has_images = DataLevel.DL1_IMAGES in self.source.datalevels
        if has_images and not self.force_recompute_dl1:
            return False
        if isinstance(self.source, HDF5EventSource) and not _has_events(self.source.file_):
            return False
        if not self.record.has_waveforms:
            cure = (
                "Leave out --recompute-dl1."
                if has_images
                else "It has no images either. Pass the input of ctapipe-process, or run that "
                "with --write-images."
            )
            raise ConfigurationError(
                f"{self.source.input_url} has no waveforms to make images of. {cure}"
            )
        return True

    def _monitoring(self, tool: Tool, name: str) -> MonitoringSource:
        source = tool.enter_context(open_monitoring(name, self.subarray, self))
        if not source.has_any_monitoring_types(COMPATIBLE_MONITORINGTYPES):
            raise ConfigurationError(
                f"The monitoring source {name} has no camera coefficients, pixel statistics or "
                "pointings. Check its input files."
            )
        return source

    def _waveform_modifier(self) -> Callable[[Event], None] | None:
        if not self.add_nsb_in_waveforms:
            return None
        if not hasattr(ctapipe.image, "WaveformModifier"):
            raise ConfigurationError("add_nsb_in_waveforms needs a newer ctapipe. Upgrade it.")
        return ctapipe.image.WaveformModifier(subarray=self.subarray, parent=self)

    def _image_processor(self) -> ImageProcessor | None:
        """For its ImageModifier, which acts only where ctapipe-process computes parameters."""
        has_parameters = DataLevel.DL1_PARAMETERS in self.source.datalevels
        if "apply_image_modifier" in self.section("ImageProcessor") and (
            self.force_recompute_dl1 or not has_parameters
        ):
            return ImageProcessor(self.subarray, parent=self)
        return None


def _has_events(file: tables.File) -> bool:
    """ctapipe makes its tables with the first event, and a run may have had no ring to keep."""
    return DL1_EVENTS in file and any(table.nrows for table in file.walk_nodes(DL1_EVENTS, "Table"))


def _own_section(tool: Tool) -> Config:
    """What the reader takes of the sections of ctapipe-process and of ``tool``."""
    known = ProcessorTool.class_trait_names(config=True)
    for key, value in tool.config.get("ProcessorTool", {}).items():
        if not isinstance(value, Config) and key not in known:
            raise ConfigurationError(f"ProcessorTool has no setting '{key}'. {suggest(key, known)}")

    own, section = EventReader.class_trait_names(config=True), Config()
    for name in ("Tool", "ProcessorTool", type(tool).__name__):
        for key, value in deepcopy(tool.config.get(name, {})).items():
            if isinstance(value, Config) or key in own:
                section.merge({key: value})
    section.merge(deepcopy(tool.config.get("EventReader", {})))
    # --input and --max-events must win over a nested section.
    section.merge({"EventSource": deepcopy(tool.cli_config.get("EventSource", Config()))})
    return section
