"""Where compiled code is kept, and when it is stale.

numba's own cache watches a function's file alone, though callees and constants of other files are
frozen into it. It ignores a folder that cannot be written, trusts whatever a file holds, and lets
jobs that write at the same time swap each other's code.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

_NAME = "ctapipe_dualmirror_muons"
_RELATIVE_IMPORT = re.compile(
    r"^from (\.+)([\w.]*) import \(?([\w\s,]+?)\)? *(?:#.*)?$", re.MULTILINE
)


@cache
def _imports(path: Path) -> tuple[Path, ...]:
    found = []
    for dots, module, names in _RELATIVE_IMPORT.findall(path.read_text(encoding="utf-8")):
        target = path.parents[len(dots) - 1].joinpath(*module.split("."))
        found += [target.with_suffix(".py"), target / "__init__.py"]
        found += [target / f"{name}.py" for name in re.findall(r"\w+", names)]
    return tuple(file for file in found if file.is_file())


@cache
def source_key(path: Path) -> str:
    """A checksum of a module, and of all that it imports from its package, however indirectly."""
    files = [path]
    for file in files:
        files += [other for other in dict.fromkeys(_imports(file)) if other not in files]
    sources = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]


def _folders(path: Path) -> list[Path]:
    """In order of preference. Their names do not depend on where the package is installed."""
    user = AppDirs(appname="numba", appauthor=False).user_cache_dir
    wanted = vars(numba.config)["CACHE_DIR"]
    chosen = [Path(wanted, _NAME)] if wanted else []
    roots = [*chosen, path.parent / "__pycache__", Path(user, _NAME)]
    return [root / f"{path.stem}-{source_key(path)}" for root in roots]


class _CheckedFiles(caching.IndexDataCacheFile):
    """A file that is empty, cut short or corrupt counts as absent, and is then written anew."""

    def _dump(self, obj: Any) -> bytes:
        # pickle ignores what follows its data.
        data = super()._dump(obj)
        return data + hashlib.sha256(data).digest()

    def _load_index(self) -> dict[Any, str]:
        path = Path(self._index_path)
        # numba puts its version before the data.
        header = pickle.dumps(self._version, protocol=-1)
        is_whole = path.exists() and _is_whole(path.read_bytes().removeprefix(header))
        return super()._load_index() if is_whole else {}

    def _load_data(self, name: str) -> Any:
        is_whole = _is_whole(Path(self._data_path(name)).read_bytes())
        return super()._load_data(name) if is_whole else None


def _is_whole(content: bytes) -> bool:
    size = hashlib.sha256().digest_size
    return hashlib.sha256(content[:-size]).digest() == content[-size:]


@cache
def _announce() -> None:
    # Progress, and no warning: nothing is wrong with the data.
    print(
        f"{_NAME} is compiling, which takes a minute or two. If this shows on every "
        "run, set NUMBA_CACHE_DIR to a folder that lasts.",
        file=sys.stderr,
    )


class CompileCache(caching.NullCache):
    """Loads from any folder that has the code, and saves to the first that can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__name__}-{function.__code__.co_firstlineno}"
        self._folders = _folders(Path(function.__code__.co_filename))
        # The machine code's symbols get this name, and two versions of one must never meet.
        function.__qualname__ += f"-{self._folders[0].name}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        key = (sig, target_context.codegen().magic_tuple())
        for folder in self._folders:
            with suppress(OSError):
                if (found := self._files(folder, key).load(key)) is not None:
                    return CompileResult._rebuild(target_context, *found)
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            # It holds addresses of this process, such as a large constant array's.
            return
        key = (sig, cres.codegen.magic_tuple())
        for folder in self._folders:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                self._files(folder, key).save(key, cres._reduce())
                return

    def _files(self, folder: Path, key: Any) -> _CheckedFiles:
        """Each signature, CPU and Python has its own, so jobs that share one write the same."""
        variant = hashlib.sha256(repr((key, sys.implementation.cache_tag)).encode()).hexdigest()
        return _CheckedFiles(str(folder), f"{self._name}-{variant[:16]}", folder.name)
