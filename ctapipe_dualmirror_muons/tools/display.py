"""Draw one event's ring and its fit."""

from collections.abc import Iterator
from pathlib import Path

from ctapipe.calib import CameraCalibrator
from ctapipe.containers import ArrayEventContainer
from ctapipe.core import Tool, traits
from ctapipe.image import ImageExtractor
from ctapipe.io import DataLevel, EventSource
from ctapipe.reco import ShowerProcessor
from tqdm.auto import tqdm

from ..components.intensity_fitter import DualMirrorMuonIntensityFitter
from ..components.processor import DualMirrorMuonProcessor
from ..components.reconstructor import DualMirrorMuonReconstructor
from ..components.selection import DualMirrorMuonQuery
from ..errors import ConfigurationError
from .outputs import check_outputs, check_suffix, staged

__all__ = ["DisplayTool", "main"]


class DisplayTool(Tool):
    """Fit one muon ring, and draw its image, the model, the residuals and the mirror."""

    name = "ctapipe-dualmirror-display"
    description = __doc__
    examples = """
    ctapipe-dualmirror-display -i sst.muonsim.yaml -o ring.png
    ctapipe-dualmirror-display -i run.simtel.zst -c simulations.yaml --event 300 --tel 1 -o ring.pdf
    """

    output_path = traits.Path(
        default_value=Path("ring.png"), directory_ok=False, help="The picture: .png, .pdf or .svg."
    ).tag(config=True)
    event_id = traits.Int(
        None, allow_none=True, help="The event to draw, valid or not. By default the first valid."
    ).tag(config=True)
    obs_id = traits.Int(
        None, allow_none=True, help="The observation to look in, if the file has several."
    ).tag(config=True)
    tel_id = traits.Int(None, allow_none=True, help="The telescope to draw.").tag(config=True)
    recompute_dl1 = traits.Bool(
        False, help="Extract the charges from the waveforms, even if the input has images."
    ).tag(config=True)
    dpi = traits.Int(100, min=20, max=600, help="The resolution, in dots per inch.").tag(
        config=True
    )
    progress_bar = traits.Bool(True, help="Show a progress bar on a terminal.").tag(config=True)

    aliases = {
        ("i", "input"): "EventSource.input_url",
        ("o", "output"): "DisplayTool.output_path",
        ("e", "event"): "DisplayTool.event_id",
        ("t", "tel"): "DisplayTool.tel_id",
        ("m", "max-events"): "EventSource.max_events",
        "obs": "DisplayTool.obs_id",
        "dpi": "DisplayTool.dpi",
    }
    flags = traits.flag(
        "progress", "DisplayTool.progress_bar", "Show a progress bar.", "Hide the progress bar."
    ) | traits.flag(
        "recompute-dl1",
        "DisplayTool.recompute_dl1",
        "Extract the charges from the waveforms.",
        "Use the input's images if it has any.",
    )
    classes = [
        DualMirrorMuonProcessor,
        DualMirrorMuonIntensityFitter,
        DualMirrorMuonQuery,
        CameraCalibrator,
        *traits.classes_with_traits(ImageExtractor),
        *traits.classes_with_traits(EventSource),
    ]

    def setup(self) -> None:
        check_suffix(self.output_path, ".png", ".pdf", ".svg")
        self.source = source = self._open_input()
        check_outputs(self, [self.output_path], [source.input_url])

        self.calibrator = None
        if self.recompute_dl1 or DataLevel.DL1_IMAGES not in source.datalevels:
            if not source.has_any_datalevel([DataLevel.R1, DataLevel.DL0]):
                raise ConfigurationError(
                    f"{source.input_url} has no waveforms to make images of. "
                    + (
                        "Leave out --recompute-dl1."
                        if DataLevel.DL1_IMAGES in source.datalevels
                        else "It has no images either. Pass the input of ctapipe-process, or run "
                        "that with --write-images."
                    )
                )
            self.calibrator = CameraCalibrator(source.subarray, parent=self)

        # Under the same parents as in ctapipe-process, so that nested config sections apply.
        parent = ShowerProcessor(source.subarray, reconstructor_types=[], parent=self)
        self.processor = DualMirrorMuonReconstructor(source.subarray, parent=parent).processor
        fitted = self.processor.tel_ids
        self.tel_ids = [tel_id for tel_id in fitted if self.tel_id in (None, tel_id)]
        if not self.tel_ids:
            subject = (
                "No telescope is" if self.tel_id is None else f"Telescope {self.tel_id} is not"
            )
            choice = f"Choose --tel from {fitted}, or set" if fitted else "Set"
            raise ConfigurationError(
                f"{subject} fitted in {source.input_url}. {choice} "
                "DualMirrorMuonProcessor.include_single_mirror to fit LSTs and MSTs."
            )

    def start(self) -> None:
        n_images = 0
        for event in self._events():
            tel_ids = [tel_id for tel_id in self.tel_ids if _has_image(event, tel_id)]
            n_images += len(tel_ids)
            valid = (
                tel_id
                for tel_id in tel_ids
                if self.processor.fit_and_predict(event, tel_id)[0].efficiency.is_valid
            )
            tel_id = next(valid, None)
            if tel_id is None and self.event_id is not None:
                if not tel_ids:
                    raise ConfigurationError(
                        f"Event {self.event_id} has no image of the telescopes {self.tel_ids}. "
                        "Choose another --event or --tel."
                    )
                tel_id = tel_ids[0]
            if tel_id is not None:
                self.event, self.chosen_tel_id = event, tel_id
                return
        where = str(self.source.input_url)
        if self.obs_id is not None:
            where = f"observation {self.obs_id} of {where}"
        if self.event_id is not None:
            raise ConfigurationError(
                f"There is no event {self.event_id} in {where}. Check --event."
            )
        raise ConfigurationError(
            f"None of the {n_images} images in {where} is a valid ring. "
            "Name an event with --event to see why it is rejected."
        )

    def finish(self) -> None:
        from ..visualization.event import plot_event

        figure = plot_event(self.processor, self.event, self.chosen_tel_id)
        with staged(self.output_path, "Muon display") as draft:
            figure.savefig(draft, dpi=self.dpi)
        if not self.quiet:
            print(f"{figure.get_suptitle()}\nWrote {self.output_path}")

    def _open_input(self) -> EventSource:
        if len(self.extra_args) > 1:
            raise ConfigurationError(f"There are several inputs, {self.extra_args}. Name one.")
        scopes = (self.config, self.config.get(type(self).__name__, {}))
        named = any(scope.get("EventSource", {}).get("input_url") for scope in scopes)
        if not (self.extra_args or named):
            raise ConfigurationError("There is no input. Name one with --input.")
        try:
            return self.enter_context(EventSource(*self.extra_args, parent=self))
        except ConfigurationError:
            raise
        except (OSError, ValueError, RuntimeError) as error:
            raise ConfigurationError(f"Cannot open the input: {error}") from None

    def _events(self) -> Iterator[ArrayEventContainer]:
        hidden = None if self.progress_bar else True
        for event in tqdm(self.source, desc="Searching", unit="event", disable=hidden):
            index = event.index
            if self.obs_id in (None, index.obs_id) and self.event_id in (None, index.event_id):
                if self.calibrator is not None:
                    self.calibrator(event)
                yield event


def _has_image(event: ArrayEventContainer, tel_id: int) -> bool:
    return getattr(event.dl1.tel.get(tel_id), "image", None) is not None


def main() -> None:
    """Run ``ctapipe-dualmirror-display``."""
    DisplayTool().run()


if __name__ == "__main__":
    main()
