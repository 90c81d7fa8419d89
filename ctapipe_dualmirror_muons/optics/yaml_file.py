"""Read a small YAML file safely, however an editor has saved it."""

import codecs
import unicodedata
from pathlib import Path
from typing import Any

import yaml

from ..errors import ConfigurationError

__all__ = ["read_yaml"]

MAX_BYTES = 256 * 1024
MAX_DEPTH = 10
MAX_VALUES = 20_000

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")
}
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "“": '"', "”": '"', "‘": "'", "’": "'", "º": "°"}
    | dict.fromkeys("\ufeff\u200b\x1a")
)


def read_yaml(path: str | Path) -> dict[str, Any]:
    """The mapping in a YAML file, with lower-case keys and every scalar as text or None.

    The schema turns the text into numbers, as YAML's own rules misread ``1e-3`` and ``010``.
    """
    try:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigurationError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        if len(raw) > MAX_BYTES:
            raise ValueError(f"the file is over the limit of {MAX_BYTES // 1024} KiB. Shorten it.")
        content = _parse(_decode(raw))
    except yaml.YAMLError as error:
        detail = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise ConfigurationError(
            f"{path} is not valid YAML: {detail}. Write 'key: value', and indent with spaces."
        ) from None
    except ValueError as error:
        raise ConfigurationError(f"{path}: {error}") from None
    if not isinstance(content, dict):
        raise ConfigurationError(f"{path} holds no settings. Write one 'key: value' on each line.")
    return content


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so a wrong guess cannot change them.
        text = raw.decode("cp1252", errors="replace")
    return "".join(
        " " if unicodedata.category(letter) == "Zs" else letter
        for letter in text.translate(_TYPOGRAPHY).expandtabs()
    )


def _parse(text: str) -> Any:
    too_deep = f"the nesting is over the limit of {MAX_DEPTH} levels. Flatten it."
    # The composer recurses, so the depth is checked on the flat stream of events first.
    depth = 0
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise ValueError(too_deep)

    n_values = 0

    def convert(node: yaml.Node, level: int) -> Any:
        nonlocal n_values
        n_values += 1
        line = f"line {node.start_mark.line + 1}"
        # Aliases can multiply a small file, or nest it in itself.
        if level > MAX_DEPTH:
            raise ValueError(too_deep)
        if n_values > MAX_VALUES:
            raise ValueError(f"the file is over the limit of {MAX_VALUES} values. Shorten it.")
        if node.tag not in _PLAIN_TAGS:
            raise ValueError(f"{line}: the tag {node.tag} is not allowed. Write a plain value.")
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, level + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            mapping = {}
            for key_node, value in node.value:
                key = str(convert(key_node, level + 1)).lower()
                if key in mapping:
                    raise ValueError(
                        f"line {key_node.start_mark.line + 1}: '{key}' is set twice. Remove one."
                    )
                mapping[key] = convert(value, level + 1)
                # A key whose lines are all commented out sets nothing. Only "null" removes a part.
                if value.value == "":
                    del mapping[key]
            return mapping
        scalar = node.value.strip()
        return None if scalar.lower() in ("", "~", "null") else scalar

    root = yaml.compose(text, Loader=yaml.BaseLoader)
    return None if root is None else convert(root, 0)
