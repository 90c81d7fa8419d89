"""numba, set up in one place."""

import gc
from collections.abc import Callable
from functools import update_wrapper
from inspect import signature
from typing import Any

import numba
from ctapipe.core import env

from .cache import CompileCache
from .signals import uninterrupted

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Everything but the promises that no value is NaN or infinite.
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the GIL, and keep the result on disk where that is possible."""
    return function if vars(numba.config)["DISABLE_JIT"] else _Compiled(function, options)


def compiled_in_place(function: Callable[..., Any]) -> Any:
    """For a kernel that is called often, and neither makes nor returns an array.

    numba then counts no references to its arguments, which would take a tenth of a ring's time.
    """
    return compiled(function, _nrt=False)


class _Compiled:
    """numba's dispatcher with our cache. Python calls it through here, compiled code directly."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._dispatcher = numba.njit(**_OPTIONS, **options)(function)
        if not env.CTAPIPE_DISABLE_NUMBA_CACHE:
            self._dispatcher._cache = CompileCache(function)
        self._numba_type_ = numba.typeof(self._dispatcher)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not self._dispatcher.overloads:
            self._compile(signature(self._dispatcher.py_func).bind(*args, **kwargs).args)
        return uninterrupted(self._dispatcher, *args, **kwargs)

    def _compile(self, args: tuple[Any, ...]) -> None:
        """Apart from the call, as this takes long and can be interrupted."""
        was_collecting = gc.isenabled()
        # While numba compiles, the collector would walk all of ctapipe's objects again and again.
        gc.disable()
        try:
            self._dispatcher.compile(tuple(map(numba.typeof, args)))
        finally:
            if was_collecting:
                gc.enable()
