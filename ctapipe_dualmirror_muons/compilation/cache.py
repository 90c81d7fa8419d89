"""Where compiled code is kept, and when it is stale.

numba's own cache watches a function's file alone, though callees and constants of other files are
frozen into it, and it ignores a folder that cannot be written.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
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


def _cache_in(folder: Path, function: Callable[..., Any]) -> caching.FunctionCache:
    class Locator(caching._CacheLocator):
        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> str:
            return folder.name

        def get_disambiguator(self) -> str:
            return str(function.__code__.co_firstlineno)

    class Storage(caching.CompileResultCacheImpl):
        def __init__(self, _: Any) -> None:
            self._locator = Locator()
            self._filename_base = self.get_filename_base(function.__qualname__, "")

    class Cache(caching.FunctionCache):
        _impl_class = Storage

    return Cache(function)


@cache
def _announce() -> None:
    # Progress, and no warning: nothing is wrong with the data.
    print(
        f"{_NAME} is compiling, which takes half a minute. If this shows on every "
        "run, set NUMBA_CACHE_DIR to a folder that lasts.",
        file=sys.stderr,
    )


class CompileCache(caching.NullCache):
    """Loads from any folder that has the code, and saves to the first that can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._folders = _folders(Path(function.__code__.co_filename))
        # The machine code's symbols get this name, and two versions of one must never meet.
        function.__qualname__ += f"-{self._folders[0].name}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for folder in self._folders:
            with suppress(OSError):
                found = _cache_in(folder, self._function).load_overload(sig, target_context)
                if found is not None:
                    return found
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        for folder in self._folders:
            with suppress(OSError):
                _cache_in(folder, self._function).save_overload(sig, cres)
                return
