"""The lines of a sim_telarray ``.cfg`` that hold for one telescope: #if, #define and #include."""

import ast
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...config.text import decode

MAX_BYTES = 1024 * 1024
MAX_FILES = 200

_DIRECTIVE = re.compile(
    r"\s*#\s*(if|ifdef|ifndef|elif|else|endif|define|undef|include|error)\b(.*)"
)
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@dataclass
class _Branch:
    """An open #if."""

    active: bool
    #: Whether no later #elif or #else can apply.
    settled: bool


def active_lines(path: Path, tel_id: int) -> list[str]:
    """Without comments and directives. A ValueError names a line that cannot be followed."""
    return list(_lines(path, {"TELESCOPE": str(tel_id)}, opened=[]))


def _lines(path: Path, macros: dict[str, str], opened: list[Path]) -> Iterator[str]:
    opened.append(path)
    if len(opened) > MAX_FILES or path.stat().st_size > MAX_BYTES:
        raise ValueError(f"over the limit of {MAX_FILES} files of {MAX_BYTES // 1024} KiB each")
    branches: list[_Branch] = []
    for text in re.sub(r"\\\r?\n", " ", decode(path.read_bytes())).splitlines():
        line = text.partition("%")[0]
        match = _DIRECTIVE.match(line)
        word, rest = (match[1], match[2].strip()) if match else ("", "")
        if word.startswith(("if", "el", "end")):
            _branch(branches, word, rest, macros)
        elif not all(branch.active for branch in branches):
            continue
        elif word == "include":
            yield from _lines(_included(path, _expanded(rest, macros)), macros, opened)
        elif word == "define":
            name, _, value = rest.replace("\t", " ").partition(" ")
            macros[name] = _expanded(value.strip(), macros) or "1"
        elif word == "undef":
            macros.pop(rest, None)
        elif word == "error":
            raise ValueError(f"{path.name} stops with '#error {rest}'")
        else:
            yield _expanded(line, macros)
    if branches:
        raise ValueError(f"an #if in {path.name} has no #endif")


def _expanded(text: str, macros: dict[str, str]) -> str:
    return re.sub(r"\$[({](\w+)[)}]", lambda match: macros.get(match[1], match[0]), text)


def _included(path: Path, name: str) -> Path:
    other = path.parent / name.strip('<>" ')
    if not other.is_file():
        raise ValueError(f"{path.name} includes {name}, which is not in its folder")
    return other


def _branch(branches: list[_Branch], word: str, condition: str, macros: dict[str, str]) -> None:
    if word.startswith("if"):
        skipped = not all(branch.active for branch in branches)
        branches.append(_Branch(active=False, settled=skipped))
    elif not branches:
        raise ValueError(f"a #{word} has no #if")
    if word == "endif":
        branches.pop()
        return
    spelled_out = {
        "ifdef": f"defined({condition})",
        "ifndef": f"!defined({condition})",
        "else": "1",
    }
    branch = branches[-1]
    branch.active = not branch.settled and _holds(spelled_out.get(word, condition), macros)
    branch.settled |= branch.active


def _holds(condition: str, macros: dict[str, str]) -> bool:
    """As in C, where a name that is not defined is 0."""
    text = _expanded(condition, macros)
    text = re.sub(
        r"defined\s*(?:\(\s*(\w+)\s*\)|(\w+))", lambda m: str(int((m[1] or m[2]) in macros)), text
    )
    text = re.sub(r"\b[A-Za-z_]\w*", lambda match: macros.get(match[0], "0"), text)
    text = re.sub("!(?!=)", " not ", text.replace("&&", " and ").replace("||", " or "))
    try:
        return bool(_value(ast.parse(text.strip(), mode="eval").body))
    except (SyntaxError, ValueError, RecursionError):
        raise ValueError(f"cannot follow the condition '{condition:.80}'") from None


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return number
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return not _value(operand)
        case ast.BoolOp(op=op, values=values):
            return (all if isinstance(op, ast.And) else any)(map(_value, values))
        case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _COMPARISONS:
            return _COMPARISONS[type(op)](_value(left), _value(right))
    raise ValueError
