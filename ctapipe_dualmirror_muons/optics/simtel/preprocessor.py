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
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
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


class Stopped(ValueError):
    """An #error was reached."""


class Preprocessor:
    """Reads one file for any telescope, and remembers what it has met on the way."""

    def __init__(self, path: Path) -> None:
        self.path = path
        #: Of the file and of those that it has included.
        self.folders: list[Path] = []
        self._named_ids: set[int] = set()

    def active_lines(self, tel_id: int) -> list[str]:
        """Without comments and directives. A ValueError names a line that cannot be followed."""
        return list(self._lines(self.path, {"TELESCOPE": str(tel_id)}, opened=[]))

    def distinct_ids(self) -> set[int]:
        """1, the ids that the conditions so far compare TELESCOPE with, and the next after each."""
        return {1} | {n + step for n in self._named_ids for step in (0, 1) if n > 0}

    def _lines(self, path: Path, macros: dict[str, str], opened: list[Path]) -> Iterator[str]:
        opened.append(path)
        if len(opened) > MAX_FILES or path.stat().st_size > MAX_BYTES:
            raise ValueError(f"over the limit of {MAX_FILES} files of {MAX_BYTES // 1024} KiB each")
        if path.parent not in self.folders:
            self.folders.append(path.parent)
        branches: list[_Branch] = []
        for text in re.sub(r"\\\r?\n", " ", decode(path.read_bytes())).splitlines():
            line = text.partition("%")[0]
            match = _DIRECTIVE.match(line)
            word, rest = (match[1], match[2].strip()) if match else ("", "")
            if word in ("if", "elif") and "TELESCOPE" in rest:
                self._named_ids |= _numbers_in(_substituted(rest, macros | {"TELESCOPE": "0"}))
            if word.startswith(("if", "el", "end")):
                _branch(branches, word, rest, macros)
            elif not all(branch.active for branch in branches):
                continue
            elif word == "include":
                included = self._included(path, _expanded(rest, macros))
                yield from self._lines(included, macros, opened)
            elif word == "define":
                name, _, value = rest.replace("\t", " ").partition(" ")
                macros[name] = _expanded(value.strip(), macros) or "1"
            elif word == "undef":
                macros.pop(rest, None)
            elif word == "error":
                raise Stopped(f"{path.name} stops with '#error {rest}'")
            else:
                yield _expanded(line, macros)
        if branches:
            raise ValueError(f"an #if in {path.name} has no #endif")

    def _included(self, path: Path, name: str) -> Path:
        for folder in (path.parent, self.path.parent):
            if (other := folder / name.strip('<>" ')).is_file():
                return other
        raise ValueError(f"{path.name} includes {name}, which is not in its folder")


def _expanded(text: str, macros: dict[str, str]) -> str:
    return re.sub(r"\$[({](\w+)[)}]", lambda match: macros.get(match[1], match[0]), text)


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


def _substituted(condition: str, macros: dict[str, str]) -> str:
    """In Python's syntax, and with numbers for all names. As in C, an undefined name is 0."""
    text = _expanded(condition, macros)
    text = re.sub(
        r"defined\s*(?:\(\s*(\w+)\s*\)|(\w+))", lambda m: str(int((m[1] or m[2]) in macros)), text
    )
    text = re.sub(r"\b[A-Za-z_]\w*", lambda match: macros.get(match[0], "0"), text)
    return re.sub("!(?!=)", " not ", text.replace("&&", " and ").replace("||", " or ")).strip()


def _holds(condition: str, macros: dict[str, str]) -> bool:
    try:
        return bool(_value(ast.parse(_substituted(condition, macros), mode="eval").body))
    except (SyntaxError, ValueError, RecursionError):
        raise ValueError(f"cannot follow the condition '{condition:.80}'") from None


def _numbers_in(expression: str) -> set[int]:
    """The values of an expression's terms. None if it is unreadable, as it may be if skipped."""
    try:
        nodes = ast.walk(ast.parse(expression, mode="eval"))
        return {int(_value(node)) for node in nodes if isinstance(node, ast.Constant | ast.BinOp)}
    except (SyntaxError, ValueError, OverflowError, RecursionError):
        return set()


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return number
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return not _value(operand)
        case ast.BoolOp(op=op, values=values):
            return (all if isinstance(op, ast.And) else any)(map(_value, values))
        case (
            ast.Compare(left=left, ops=[op], comparators=[right])
            | ast.BinOp(left=left, op=op, right=right)
        ) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left), _value(right))
    raise ValueError
