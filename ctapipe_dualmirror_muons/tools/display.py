"""Draw one event's ring and its fit."""

from pathlib import Path

from ctapipe.core import traits

from ..errors import ConfigurationError
from ..io.containers import DEFAULT_ROW
from ..io.event import Event, event_ids, image_and_times, readout
from ..io.output import check_outputs, check_suffix, staged
from ..runs.events import EventReader
from .base import BaseTool
from .fitting import FIT_CLASSES, READER_ALIASES, recompute_flags

__all__ = ["DisplayTool", "main"]

#: The gaps between a camera's modules take a few percent of any ring.
_WHOLE = 0.85


class DisplayTool(BaseTool):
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
    whole_ring = traits.Bool(
        False, help="Draw the first valid ring that lies inside the camera, and is lit all round."
    ).tag(config=True)
    recompute_dl1 = traits.Bool(
        False, help="Make ctapipe's images anew from the waveforms, even if the input has some."
    ).tag(config=True)
    dpi = traits.Int(100, min=20, max=600, help="The resolution, in dots per inch.").tag(
        config=True
    )

    aliases = {
        ("i", "input"): "EventSource.input_url",
        ("e", "event"): "DisplayTool.event_id",
        ("t", "tel"): "DisplayTool.tel_id",
        "obs": "DisplayTool.obs_id",
        **READER_ALIASES,
    }
    flags = recompute_flags("DisplayTool.recompute_dl1") | traits.flag(
        "whole",
        "DisplayTool.whole_ring",
        "Draw the first whole ring.",
        "Draw the first valid ring.",
    )
    classes = FIT_CLASSES

    def setup(self) -> None:
        check_suffix(self.output_path, ".png", ".pdf", ".svg")
        if len(self.extra_args) > 1:
            raise ConfigurationError(f"There are several inputs, {self.extra_args}. Name one.")
        # Unless it is set here, the config of ctapipe-process decides.
        is_set = self.recompute_dl1 or "recompute_dl1" in self.config.get("DisplayTool", {})
        choice = {"force_recompute_dl1": self.recompute_dl1} if is_set else {}
        self.reader = EventReader(self, *self.extra_args, **choice)
        self.source = source = self.reader.source
        check_outputs(self, [self.output_path], self.reader.input_files())

        self.processor = self.reader.processor()
        fitted = self.processor.tel_ids
        self.tel_ids = [tel_id for tel_id in fitted if self.tel_id in (None, tel_id)]
        if not self.tel_ids:
            subject = (
                "No telescope is" if self.tel_id is None else f"Telescope {self.tel_id} is not"
            )
            cure = f"Choose --tel from {fitted}, or set" if fitted else "Set"
            raise ConfigurationError(
                f"{subject} fitted in {source.input_url}. {cure} "
                "DualMirrorMuonProcessor.include_single_mirror to fit LSTs and MSTs."
            )

    def start(self) -> None:
        n_images = 0
        for event in self.progress("Searching", "event", self.reader):
            obs_id, event_id = event_ids(event)
            if self.obs_id in (None, obs_id) and self.event_id in (None, event_id):
                tel_ids = [tel_id for tel_id in self.tel_ids if _has_data(event, tel_id)]
                n_images += len(tel_ids)
                if (tel_id := self._choose(event, tel_ids)) is not None:
                    self.event, self.chosen_tel_id = event, tel_id
                    return
            # As in ctapipe-process, the fit of an event uses what was learnt from earlier ones.
            self.processor(event)
        where = str(self.source.input_url)
        if self.obs_id is not None:
            where = f"observation {self.obs_id} of {where}"
        if self.event_id is not None:
            raise ConfigurationError(
                f"There is no event {self.event_id} in {where}. Check --event, and whether the "
                "config's EventTypeFilter or SoftwareTrigger drops it."
            )
        kind = "whole" if self.whole_ring else "valid"
        raise ConfigurationError(
            f"None of the {n_images} images in {where} is a {kind} ring. "
            "Name an event with --event to see why it is rejected."
        )

    def finish(self) -> None:
        from ..visualization.event import plot_event

        figure = plot_event(self.processor, self.event, self.chosen_tel_id)
        with staged(self.output_path, "Muon display") as draft:
            figure.savefig(draft, dpi=self.dpi)
        self.say(f"{figure.get_label()}\nWrote {self.output_path}")

    def _choose(self, event: Event, tel_ids: list[int]) -> int | None:
        """The first telescope with a valid ring, or else, if the event was named, any."""
        for tel_id in tel_ids:
            row = DEFAULT_ROW | self.processor.fit_event(event, tel_id).row(0)
            lit = min(row["muonparameters_containment"], row["muonparameters_completeness"])
            if row["muonefficiency_is_valid"] and (lit > _WHOLE or not self.whole_ring):
                return tel_id
        if self.event_id is None:
            return None
        if not tel_ids:
            raise ConfigurationError(
                f"Event {self.event_id} has no image of the telescopes {self.tel_ids}. "
                "Choose another --event or --tel."
            )
        return tel_ids[0]


def _has_data(event: Event, tel_id: int) -> bool:
    return image_and_times(event, tel_id)[0] is not None or readout(event, tel_id) is not None


main = DisplayTool.main

if __name__ == "__main__":
    main()
