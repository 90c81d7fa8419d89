"""Fit the rings of a whole run, as fast as its images can be read."""

from pathlib import Path

import numpy as np
from ctapipe.core import traits
from ctapipe.io import DataWriter

from ..errors import ConfigurationError
from ..io.output import check_outputs, staged
from ..runs.events import EventReader
from ..runs.muon_file import MuonFile
from ..status import MuonStatus
from .fitting import FittingTool

__all__ = ["FitTool", "main"]

#: Settings of ctapipe-process whose effect a user would miss.
_UNUSED = ["output_path", "write_dl1_images", "write_r0_waveforms", "write_r1_waveforms"]


class FitTool(FittingTool):
    """Fit the muon rings of a run, without the cleaning and image parameters of ctapipe-process."""

    name = "ctapipe-dualmirror-fit"
    description = __doc__
    examples = """
    ctapipe-dualmirror-fit -i run.dl1.h5 -o muons.h5
    ctapipe-dualmirror-fit -i run.simtel.zst -c simulations.yaml -o rings.h5 --keep-rings --jobs 4
    """

    output_path = traits.Path(
        default_value=Path("muons.h5"), directory_ok=False, help="The ctapipe file to write."
    ).tag(config=True)
    keep_rings = traits.Bool(
        False, help="Write only the rings, valid or not, with their images and peak times."
    ).tag(config=True)

    aliases = {("i", "input"): "EventSource.input_url"}
    flags = traits.flag(
        "keep-rings",
        "FitTool.keep_rings",
        "Write only the rings, with their images.",
        "Write a row for every telescope event, and no images.",
    )
    classes = [*FittingTool.classes, DataWriter]

    def setup(self) -> None:
        super().setup()
        if len(self.extra_args) > 1:
            raise ConfigurationError(
                f"There are several inputs, {self.extra_args}. Fit each by itself: the throughput "
                "tool takes many files."
            )
        self.reader = EventReader(self, *self.extra_args)
        self.processor = self.reader.processor()
        check_outputs(self, [self.output_path], self.reader.input_files())
        writer = self.reader.section("DataWriter")
        if unused := [name for name in _UNUSED if writer.get(name)]:
            self.log.warning(
                "DataWriter.%s has no effect here. Use --output, and --keep-rings for images.",
                " and ".join(unused),
            )
        self.muon_file = MuonFile(self.reader, self.keep_rings)

    def start(self) -> None:
        with (
            staged(self.output_path, "DL1/Event") as draft,
            self.progress("Fitting", "image", total=self.muon_file.stacks.n_images()) as bar,
        ):
            self.muon_file.write(draft, self.n_jobs, bar.update)

    def finish(self) -> None:
        counts = sum(self.muon_file.counts.values(), np.zeros(len(MuonStatus), int))
        if not counts.any():
            self.log.warning(
                "No image of a fitted telescope is in the input, or passes its filters."
            )
        self.say(f"{counts[MuonStatus.VALID]} valid rings in {counts.sum()} images.")
        if others := len(self.reader.subarray) - len(self.processor.tel_ids):
            self.say(
                f"{others} single-mirror telescopes have no results. Use ctapipe-process for them, "
                "or set DualMirrorMuonProcessor.include_single_mirror."
            )
        self.say(f"Wrote {self.output_path}")


main = FitTool.main

if __name__ == "__main__":
    main()
