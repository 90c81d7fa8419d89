"""Refuse a misspelt option, which ctapipe would ignore with at most a warning."""

import re
from collections.abc import Collection, Iterable
from itertools import takewhile

from ctapipe.core import non_abstract_children
from traitlets.config import Application, Configurable

from ..errors import ConfigurationError, nearest

_OPTION = re.compile(r"--?([A-Za-z][\w.-]*)(=.*)?", re.DOTALL)
_BUILT_IN = ["h", "help", "help-all", "V", "version"]


def check_options(tool: Application, arguments: Iterable[str]) -> None:
    """Each option must be one of the tool's own, or a setting as in ``--Class.trait``."""
    keys = [*tool.aliases, *tool.flags, *_BUILT_IN]
    own = [name for key in keys for name in (key if isinstance(key, tuple) else [key])]
    for argument in takewhile("--".__ne__, arguments):
        if match := _OPTION.fullmatch(argument):
            name = match[1]
            if "." in name:
                _check_setting(*name.split("."))
            elif name not in own and not _is_abbreviation(name, own):
                meant = nearest(name, own)
                raise ConfigurationError(
                    f"There is no option {argument.partition('=')[0]}. "
                    f"Did you mean {'--' if len(meant) > 1 else '-'}{meant}?"
                )


def _is_abbreviation(name: str, options: Collection[str]) -> bool:
    """traitlets completes the start of an option only if that has a hyphen."""
    return "-" in name and sum(option.startswith(name) for option in options) == 1


def _check_setting(*path: str) -> None:
    # A section serves its class and all subclasses.
    settings: dict[str, set[str]] = {}
    for component in non_abstract_children(Configurable):
        traits = component.class_trait_names(config=True)
        for section in component.section_names():
            settings.setdefault(section, set()).update(traits)
    *sections, name = path
    for section in sections:
        if section not in settings:
            raise ConfigurationError(
                f"Nothing reads --{'.'.join(path)}, as this tool has no component '{section}'. "
                f"Did you mean '{nearest(section, settings)}'?"
            )
    if name not in (known := settings[sections[-1]]):
        hint = f"Did you mean '{nearest(name, known)}'?" if known else "It has none."
        raise ConfigurationError(f"{sections[-1]} has no setting '{name}'. {hint}")
