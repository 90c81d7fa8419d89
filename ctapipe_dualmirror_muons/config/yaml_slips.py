"""Slips that are valid YAML, but for something else than was meant. Each raises a ValueError."""

import re
from itertools import pairwise

import yaml

_BEFORE_COMMA = re.compile(r"[-+]?\d+")
_AFTER_COMMA = re.compile(r"\d+([eE][-+]?\d+)?(\s*[^\d\s.].*)?")
_SETTING = re.compile(r"\s*[\w.]+\s*[:=]\s*[-+]?[\d.]+\s*\w*\s*")
#: Lists of any length, where the count of values does not give a decimal comma away.
_OPEN_LISTS = ("coefficients",)


def line_of(node: yaml.Node) -> int:
    return node.start_mark.line + 1


def is_blank(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.value.strip()


def check_mapping(node: yaml.MappingNode) -> None:
    """Refuse repeated keys, and the keys without a colon that ``{a: 0,95}`` and ``{a:1}`` have."""
    seen, previous = set(), None
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise ValueError(f"line {line_of(key)}: a key is missing. Write 'key: value'.")
        if is_blank(value) and ":" not in _between(key, value):
            if previous is not None and key.value[:1].isdigit():
                raise _decimal_comma(previous, key)
            raise ValueError(
                f"line {line_of(key)}: '{key.value:.60}' is no setting. Write 'key: value', with "
                "a space after the colon, and put text with commas in quotes."
            )
        if (name := key.value.strip().lower()) in seen:
            raise ValueError(f"line {line_of(key)}: '{name}' is set twice. Remove one.")
        if not is_blank(value):
            seen.add(name)
        previous = value


def check_numbers(node: yaml.SequenceNode, key: str) -> None:
    """Refuse decimal commas in brackets. ``[0,2]`` is a range, and ``[0,5, 2]`` is not."""
    pairs = list(pairwise(node.value))
    spaced = any(_between(*pair) != "," for pair in pairs)
    has_point = any("." in item.value for item in node.value if isinstance(item, yaml.ScalarNode))
    if spaced or (key.endswith(_OPEN_LISTS) and not has_point):
        for first, second in pairs:
            if (
                _between(first, second) == ","
                and _BEFORE_COMMA.fullmatch(_source(first))
                and _AFTER_COMMA.fullmatch(_source(second))
            ):
                raise _decimal_comma(first, second)


def check_scalar(node: yaml.ScalarNode) -> None:
    """Refuse a setting that is indented so far that it continues the text above it."""
    if node.style is None:
        for number, line in enumerate(_source(node).splitlines()[1:], line_of(node) + 1):
            if _SETTING.fullmatch(line):
                raise ValueError(
                    f"line {number}: '{line.strip()}' continues the value above it. Indent it "
                    "like the other keys, and put a space after its colon."
                )


def _decimal_comma(first: yaml.Node, second: yaml.Node) -> ValueError:
    typed = _source(first) + _between(first, second) + _source(second)
    return ValueError(
        f"line {line_of(second)}: the comma in '{typed:.60}' makes two values of it. Write a "
        "decimal point and no separators, or a space after a comma that parts two values."
    )


def _source(node: yaml.Node) -> str:
    return (node.start_mark.buffer or "")[node.start_mark.pointer : node.end_mark.pointer]


def _between(first: yaml.Node, second: yaml.Node) -> str:
    return (first.end_mark.buffer or "")[first.end_mark.pointer : second.start_mark.pointer]
