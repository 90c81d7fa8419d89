"""numba, set up in one place."""

import gc
from collections.abc import Callable
from functools import update_wrapper
from inspect import signature
from typing import Any

import numba
from ctapipe.core import env

from . import compile_once
from .compile_cache import CompileCache
from .interrupts import uninterrupted

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Everything but the promises that no value is NaN or infinite.
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, without the GIL, and keep the result on disk where that is possible."""
    return function if vars(numba.config)["DISABLE_JIT"] else _Compiled(function)


class _Compiled:
    """One version of a function for Python to call, and one for compiled code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._for_python = numba.njit(**_OPTIONS)(function)
        if not env.CTAPIPE_DISABLE_NUMBA_CACHE:
            self._for_python._cache = CompileCache(function)
        callee = self._for_python
        if compile_once.IS_SUPPORTED:
            callee = compile_once.callee(function, _OPTIONS)
        # The type refers to it only weakly.
        self._callee = callee
        self._numba_type_ = numba.typeof(callee)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not self._for_python.overloads:
            self._compile(signature(self._for_python.py_func).bind(*args, **kwargs).args)
        return uninterrupted(self._for_python, *args, **kwargs)

    def _compile(self, args: tuple[Any, ...]) -> None:
        """Apart from the call, as this takes long and can be interrupted."""
        was_collecting = gc.isenabled()
        # While numba compiles, the collector would walk all of ctapipe's objects again and again.
        gc.disable()
        try:
            self._for_python.compile(tuple(map(numba.typeof, args)))
        finally:
            if was_collecting:
                gc.enable()
