"""Text as editors save it, and the line that a piece of it came from."""

import codecs
from collections.abc import Iterator, Mapping
from typing import Any

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = str.maketrans(dict.fromkeys("\ufeff\u200b\x1a"))


def decode(raw: bytes) -> str:
    """From UTF-8, UTF-16, UTF-32 or a Windows code page, without any byte-order mark."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so a wrong guess cannot change them.
        text = raw.decode("cp1252", errors="replace")
    return text.translate(_INVISIBLE)


class Located(str):
    """A key or a value that knows its line, so that a later refusal can name it."""

    line: int


def located(text: str, line: int) -> Located:
    result = Located(text)
    result.line = line
    return result


def where(value: Any) -> str:
    """A prefix such as "line 3: ", for a value or a collection. Empty if it is from no file."""
    if not (lines := sorted({one.line for _, one in leaves(value) if isinstance(one, Located)})):
        return ""
    return f"line {lines[0]}: " if len(lines) == 1 else f"lines {lines[0]} to {lines[-1]}: "


def leaves(value: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Each plain value in nested mappings and lists, with the keys and indices that lead to it."""
    if not isinstance(value, Mapping | list | tuple):
        yield path, value
        return
    for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
        yield from leaves(item, (*path, key))
