"""numba, set up in one place."""

from collections.abc import Callable
from typing import Any

import numba
from ctapipe.core import env

from .compile_cache import CompileCache

# Everything but the promises that no value is NaN or infinite.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, without the GIL, and keep the result on disk where that is possible."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(function)
    if not (env.CTAPIPE_DISABLE_NUMBA_CACHE or numba.config.DISABLE_JIT):
        dispatcher._cache = CompileCache(function)
    return dispatcher
