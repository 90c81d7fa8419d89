"""Check our settings as they were typed: ctapipe reads configs by YAML's own, lenient rules."""

import re
from collections.abc import Iterable
from pathlib import Path

import yaml

from ..errors import ConfigurationError
from .text import decode
from .yaml_slips import check_mapping, check_numbers, is_blank, line_of

_OUR_SECTIONS = ("DualMirror", "Throughput", "DisplayTool")
_OVERRIDES = "geometry_overrides"
#: Numbers that YAML reads in base 8 or 60. One digit is the same in any base.
_OTHER_BASE = re.compile(r"[-+]?(0+[1-7][0-7_]+|[\d_]+(:\d+)+(\.\d*)?)")


def check_config_files(paths: Iterable[Path]) -> None:
    """Refuse what ctapipe has misread in our sections of a tool's YAML and JSON configs."""
    for path in map(Path, paths):
        if path.suffix in (".yaml", ".yml", ".json") and path.is_file():
            try:
                _check_sections(yaml.compose(decode(path.read_bytes())))
            except yaml.YAMLError:
                # ctapipe has read it, so it is JSON that is no YAML, as with tabs.
                continue
            except ValueError as error:
                raise ConfigurationError(f"{path}: {error}") from None


def check_value(node: yaml.Node | None, key: str, in_geometry: bool = False) -> None:
    """Raise a ValueError if YAML reads the value of this setting as it cannot have been meant."""
    in_geometry |= key == _OVERRIDES
    if isinstance(node, yaml.MappingNode):
        check_mapping(node)
        for name, value in node.value:
            if in_geometry and is_blank(value):
                raise ValueError(
                    f"line {line_of(name)}: '{name.value}' has no value, which would remove it. "
                    "Give it one, write 'null' to remove it, or delete the key."
                )
            check_value(value, name.value, in_geometry)
    elif isinstance(node, yaml.SequenceNode):
        if in_geometry:
            check_numbers(node, key)
        for item in node.value:
            check_value(item, "", in_geometry)
    elif node and node.tag.endswith((":int", ":float")) and _OTHER_BASE.fullmatch(node.value):
        raise ValueError(
            f"line {line_of(node)}: YAML reads '{node.value}' as {yaml.safe_load(node.value)}. "
            "Write a number without leading zeros or colons."
        )


def _check_sections(node: yaml.Node | None) -> None:
    if not isinstance(node, yaml.MappingNode):
        return
    seen = set()
    for key, section in node.value:
        if not (name := str(key.value)).startswith(_OUR_SECTIONS):
            _check_sections(section)
        elif name in seen:
            raise ValueError(
                f"line {line_of(key)}: the section '{name}' stands twice, so the first would be "
                "ignored. Join the two."
            )
        elif not is_blank(section):
            seen.add(name)
            check_value(section, name)
