"""Read a small YAML file safely, however an editor has saved it."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from ..errors import ConfigurationError
from .text import decode, located, where
from .yaml_slips import check_mapping, check_numbers, check_scalar, is_blank, line_of

MAX_BYTES = 256 * 1024
MAX_DEPTH = 10
MAX_VALUES = 20_000

_TOO_DEEP = f"the nesting is over the limit of {MAX_DEPTH} levels. Flatten it."
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "‘": "'", "’": "'", "º": "°"})


def read_yaml(path: str | Path) -> dict[str, Any]:
    """The mapping in a YAML file, with lower-case keys and every scalar as text or None.

    Dotted keys are nested. The schema turns the text into numbers, as YAML's own rules misread
    ``1e-3`` and ``010``.
    """
    try:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigurationError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        if len(raw) > MAX_BYTES:
            raise ValueError(f"the file is over the limit of {MAX_BYTES // 1024} KiB. Shorten it.")
        content = _parse(_plain(decode(raw)))
    except yaml.YAMLError as error:
        detail = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise ConfigurationError(
            f"{path} is not valid YAML: {detail}. Write 'key: value', and indent with spaces."
        ) from None
    except RecursionError:
        raise ConfigurationError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        raise ConfigurationError(f"{path}: {error}") from None
    if not isinstance(content, dict):
        raise ConfigurationError(f"{path} holds no settings. Write one 'key: value' on each line.")
    return content


def nested(mapping: Mapping[str, Any], level: int = 0) -> dict[str, Any]:
    """With ``{"a.b": 1}`` as ``{"a": {"b": 1}}``. A ValueError if that sets something twice."""
    result: dict[str, Any] = {}
    for key, value in mapping.items():
        first, *rest = names = str(key).split(".")
        if level + len(names) > MAX_DEPTH:
            raise ValueError(where(key) + _TOO_DEEP)
        if isinstance(value, Mapping):
            value = nested(value, level + len(names))
        for name in reversed(rest):
            value = {name: value}
        if (repeat := _add(result, first, value)) is not None:
            raise ValueError(f"{where(key)}'{repeat}' is set twice. Remove one.")
    return result


def _add(mapping: dict[str, Any], key: str, value: Any) -> str | None:
    """Merge ``value`` into ``mapping[key]``. Return the dotted key of what both set, if any."""
    if key not in mapping:
        mapping[key] = value
        return None
    if not (isinstance(mapping[key], dict) and isinstance(value, dict)):
        return key
    for name, item in value.items():
        if (repeat := _add(mapping[key], name, item)) is not None:
            return f"{key}.{repeat}"
    return None


def _plain(text: str) -> str:
    """Without what a word processor puts in place of hyphens, quotes and spaces."""
    return "".join(
        " " if unicodedata.category(letter) == "Zs" else letter
        for letter in text.translate(_TYPOGRAPHY).expandtabs()
    )


def _parse(text: str) -> Any:
    n_values = 0

    def convert(node: yaml.Node, level: int, key: str = "") -> Any:
        nonlocal n_values
        n_values += 1
        # Aliases can multiply a small file, or nest it in itself.
        if level > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        if n_values > MAX_VALUES:
            raise ValueError(f"the file is over the limit of {MAX_VALUES} values. Shorten it.")
        if node.tag not in _PLAIN_TAGS:
            raise ValueError(
                f"line {line_of(node)}: the tag {node.tag} is not allowed. Write a plain value."
            )
        if isinstance(node, yaml.SequenceNode):
            items = [convert(item, level + 1) for item in node.value]
            check_numbers(node, key)
            return items
        if isinstance(node, yaml.MappingNode):
            check_mapping(node)
            mapping: dict[str, Any] = {}
            for key_node, value_node in node.value:
                name = located(str(convert(key_node, level + 1)).lower(), line_of(key_node))
                value = convert(value_node, level + 1, name)
                # A key whose lines are all commented out sets nothing. Only "null" removes a part.
                if not is_blank(value_node):
                    mapping[name] = value
            return nested(mapping, level)
        assert isinstance(node, yaml.ScalarNode)
        check_scalar(node)
        scalar = node.value.strip()
        return None if scalar.lower() in ("", "~", "null") else located(scalar, line_of(node))

    root = yaml.compose(text, Loader=yaml.BaseLoader)
    return None if root is None else convert(root, 0)
