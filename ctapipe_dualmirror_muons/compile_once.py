"""Have numba optimise a tree of calls once, and not again at each of its levels.

numba turns every function, with all its callees, into machine code that Python can call. For one
that only compiled code calls, that is thrown away, and it is over half of the time.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

#: This leans on numba's internals. Other versions compile the usual way, to the same results.
IS_SUPPORTED = numba.__version__.startswith("0.68.")


class _SourceOnly(JITCodeLibrary):
    """LLVM code for callers to link, which is neither optimised nor loaded."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, env: None)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _SourceOnly(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


def callee(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """A version of the function that only compiled code can call."""
    options = options | {"pipeline_class": _CalleeCompiler, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)
