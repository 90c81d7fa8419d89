"""ctapipe ignores a misnamed or misplaced section of a config, and with it every setting there."""

from typing import NamedTuple

from traitlets.config import Config

from ..errors import ConfigurationError, nearest, suggest

#: High enough that none of ctapipe's own names, such as MuonIntensityFitter, passes for ours.
_LIKENESS = 0.88


class Sections(NamedTuple):
    """A family of our sections."""

    #: Any name that starts like this, in any case, is meant to be one of them.
    stem: str
    #: Each section, and those that it may be nested in.
    parents: dict[str, list[str]]


FIT_SECTIONS = Sections(
    "dualmirror",
    {
        "DualMirrorMuonIntensityFitter": ["DualMirrorMuonProcessor"],
        "DualMirrorMuonProcessor": ["DualMirrorMuonReconstructor"],
        "DualMirrorMuonQuery": ["DualMirrorMuonProcessor"],
        "DualMirrorMuonReconstructor": ["ShowerProcessor"],
    },
)
THROUGHPUT_SECTIONS = Sections(
    "thro", {"ThroughputTool": [], "ThroughputQuery": ["Tool", "ThroughputTool", "CalibrateTool"]}
)


def check_section_names(
    config: Config, parent: str | None = None, ours: Sections = FIT_SECTIONS
) -> None:
    """Refuse a section that is meant to be one of ``ours``, and that nothing would read."""
    # A tool also has ctapipe's components below it.
    holds_only_ours = parent in ours.parents and not parent.endswith("Tool")
    for name, section in config.items():
        if name in ours.parents:
            if parent not in (None, *ours.parents[name]):
                raise ConfigurationError(
                    f"Nothing reads the section '{name}' inside '{parent}'. "
                    "Move it to the configuration's top level."
                )
        elif (
            name.lower().startswith(ours.stem)
            or nearest(name, ours.parents, _LIKENESS)
            or (holds_only_ours and isinstance(section, Config) and section)
        ):
            raise ConfigurationError(
                f"The configuration has a section '{name}', which nothing reads there. "
                f"{suggest(name, ours.parents)}"
            )
        if isinstance(section, Config):
            check_section_names(section, name, ours)
