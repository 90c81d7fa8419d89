"""Draw the figures of the paper that the package implements."""

from pathlib import Path

from ctapipe.core import traits

from ..io.output import check_outputs, staged
from ..visualization.paper import FIGURES
from .base import BaseTool

__all__ = ["PaperFiguresTool", "main"]


class PaperFiguresTool(BaseTool):
    """Draw the figures of Gaug, Giráldez-Segalàs and Redmen from the equations as printed."""

    name = "ctapipe-dualmirror-paper-figures"
    description = __doc__
    examples = """
    ctapipe-dualmirror-paper-figures --output figures
    ctapipe-dualmirror-paper-figures --output figures --figure maps_sct --format pdf
    """

    output_dir = traits.Path(
        default_value=Path("paper_figures"),
        file_ok=False,
        help="The folder for the figures. It is created if it does not exist.",
    ).tag(config=True)
    figures = traits.List(
        traits.CaselessStrEnum(list(FIGURES)),
        default_value=list(FIGURES),
        minlen=1,
        help="The figures to draw. Repeat the option for several.",
    ).tag(config=True)
    file_format = traits.CaselessStrEnum(
        ["png", "pdf", "svg"], default_value="png", help="The format of the files."
    ).tag(config=True)
    dpi = traits.Int(80, min=20, max=600, help="The resolution, in dots per inch.").tag(config=True)

    aliases = {
        ("o", "output"): "PaperFiguresTool.output_dir",
        "figure": "PaperFiguresTool.figures",
        "format": "PaperFiguresTool.file_format",
    }

    def setup(self) -> None:
        self.paths = {name: self.output_dir / f"{name}.{self.file_format}" for name in self.figures}
        check_outputs(self, self.paths.values())

    def start(self) -> None:
        for name, path in self.progress("Drawing", "figure", self.paths.items()):
            with staged(path, "Figure") as draft:
                FIGURES[name]().savefig(draft, dpi=self.dpi)

    def finish(self) -> None:
        self.log.info("Wrote %d figures to %s", len(self.paths), self.output_dir)


main = PaperFiguresTool.main

if __name__ == "__main__":
    main()
