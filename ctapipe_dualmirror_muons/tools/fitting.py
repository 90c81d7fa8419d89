"""What the tools share that fit the images of whole runs."""

from ctapipe.core import traits
from ctapipe.io import metadata

from ..components.intensity_fitter import DualMirrorMuonIntensityFitter
from ..components.processor import DualMirrorMuonProcessor
from ..components.selection import DualMirrorMuonQuery
from ..errors import ConfigurationError
from ..runs.events import EventReader
from .base import BaseTool

#: The components between an input and its rings, for a tool's help.
FIT_CLASSES = [
    DualMirrorMuonProcessor,
    DualMirrorMuonIntensityFitter,
    DualMirrorMuonQuery,
    EventReader,
    *EventReader.classes,
]
READER_ALIASES = {
    ("m", "max-events"): "EventSource.max_events",
    "monitoring-source": "EventReader.monitoring_source_list",
}


def recompute_flags(setting: str) -> dict[str, tuple[dict, str]]:
    return traits.flag(
        "recompute-dl1",
        setting,
        "Make ctapipe's images anew. The fit takes them only if use_waveforms is false.",
        "Use the input's images if it has any.",
    )


class FittingTool(BaseTool):
    """A tool that fits on several cores."""

    n_jobs = traits.Int(-1, help="The number of threads. -1 is one for each available core.").tag(
        config=True
    )

    aliases = {("t", "allowed-tels"): "EventSource.allowed_tels", **READER_ALIASES}
    flags = recompute_flags("EventReader.force_recompute_dl1")
    classes = [*FIT_CLASSES, metadata.Contact, metadata.Instrument]

    def setup(self) -> None:
        super().setup()
        if self.n_jobs == 0:
            raise ConfigurationError("--jobs is 0. Give a number of threads, or -1 for all cores.")
