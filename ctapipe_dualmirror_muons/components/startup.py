"""Refuse a run of ctapipe-process that would lose its muon results, before it starts."""

from collections.abc import Iterable
from logging import Logger
from pathlib import Path
from typing import Any

from ctapipe.core import Tool
from ctapipe.io import DataLevel, DataWriter
from traitlets.config.loader import DeferredConfig

from ..errors import ConfigurationError
from ..io.event import MONITORS_IMAGES
from ..io.output import check_not_an_input


def check_run(tool: Tool) -> None:
    """Check the input and the settings of ctapipe-process, whose writer does not exist yet."""
    needed = ["write_muon_parameters"] + ([] if tool.force_recompute_dl2 else ["write_dl2"])
    if missing := [name for name in needed if not _writer_setting(tool, name)]:
        raise ConfigurationError(
            f"DualMirrorMuonReconstructor is listed, but DataWriter.{' and '.join(missing)} "
            f"{'is' if len(missing) == 1 else 'are'} off, so none of its results would be written. "
            "Set 'DataWriter: {write_muon_parameters: true, write_dl2: true}'."
        )

    source = tool.event_source
    levels = set(source.datalevels)
    if DataLevel.DL1_IMAGES not in levels:
        if not levels & {DataLevel.R1, DataLevel.DL0}:
            raise ConfigurationError(
                f"{source.input_url} has image parameters but no images, and muon rings are fitted "
                "to images. Use the file that it was made from, or make it with --write-images."
            )
        calibrates = tool.force_recompute_dl1 or _writer_setting(tool, "write_dl1_images")
        if DataLevel.DL1_PARAMETERS in levels and not calibrates:
            raise ConfigurationError(
                f"{source.input_url} has waveforms and image parameters but no images. "
                "Add --recompute-dl1 to make them."
            )

    if getattr(source, "select_gain", None) is False:
        raise ConfigurationError(
            "select_gain is off, and ctapipe cannot parametrise such images, which write_dl2 "
            "makes it do. Leave select_gain unset."
        )


def warn_of_unused_steps(log: Logger, image_processor: Any, monitors_images: bool = False) -> None:
    """For a run whose charges come from its waveforms."""
    if image_processor and any(value for _, _, value in image_processor.apply_image_modifier):
        log.warning(
            "The ImageModifier changes ctapipe's images, but the muon fit takes its charges from "
            "the waveforms. To fit those images, turn off DualMirrorMuonProcessor.use_waveforms."
        )
    if monitors_images and not MONITORS_IMAGES:
        log.warning(
            "ctapipe 0.28 ignores the monitoring for an input that has images, so the muon fit "
            "takes its charges from the waveforms without it. Add --recompute-dl1."
        )


def check_output(tool: Tool, geometry_files: Iterable[Path]) -> None:
    output = Path(_writer_setting(tool, "output_path")).expanduser()
    check_not_an_input(output, [tool.event_source.input_url, *tool.config_files, *geometry_files])


def _writer_setting(tool: Tool, name: str) -> Any:
    trait = DataWriter.class_traits()[name]
    value = trait.default()
    scopes = [tool.config, *(tool.config.get(section, {}) for section in tool.section_names())]
    for scope in scopes:
        value = scope.get("DataWriter", {}).get(name, value)
    return value.get_value(trait) if isinstance(value, DeferredConfig) else value
