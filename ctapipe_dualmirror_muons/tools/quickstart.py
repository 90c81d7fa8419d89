"""Write files to start from."""

from importlib.resources import files
from pathlib import Path

from ctapipe.core import traits

from .. import resources
from ..errors import ConfigurationError
from ..io.output import check_outputs, staged
from .base import BaseTool

__all__ = ["QuickstartTool", "main"]

_NEXT = """\
Wrote {count} files to {folder}. In that folder, try:

  ctapipe-process -i sst.muonsim.yaml -c simulations.yaml -o muons.h5 --progress
  ctapipe-dualmirror-throughput muons.h5 -o throughput.ecsv --report report.pdf
  ctapipe-dualmirror-display -i sst.muonsim.yaml -c simulations.yaml -o ring.png"""


class QuickstartTool(BaseTool):
    """Write commented configs, a muon simulation, a geometry to edit and a CWL workflow."""

    name = "ctapipe-dualmirror-quickstart"
    description = __doc__
    examples = "ctapipe-dualmirror-quickstart --workdir muons"

    workdir = traits.Path(
        default_value=Path("dualmirror"),
        file_ok=False,
        help="The folder for the files. It is created if it does not exist.",
    ).tag(config=True)

    aliases = {("d", "workdir"): "QuickstartTool.workdir"}

    def setup(self) -> None:
        if self.extra_args:
            raise ConfigurationError(f"Name the folder with --workdir {self.extra_args[0]}.")
        self.sources = {
            self.workdir / source.name: source
            for source in sorted(files(resources).iterdir(), key=lambda source: source.name)
            if source.name.endswith((".yaml", ".cwl"))
        }
        check_outputs(self, self.sources)

    def start(self) -> None:
        for path, source in self.sources.items():
            with staged(path, "Quickstart file") as draft:
                draft.write_bytes(source.read_bytes())

    def finish(self) -> None:
        self.say(_NEXT.format(count=len(self.sources), folder=self.workdir))


main = QuickstartTool.main

if __name__ == "__main__":
    main()
