"""Ctrl-C and SIGTERM end a program in order: they neither crash it, nor get lost."""

# The module signal wraps this one, and would make each image's fit slower by several percent.
import _signal as signal  # type: ignore[import-not-found]
import threading
import weakref
from _thread import interrupt_main
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
#: In seconds, by when the code that dropped the exception has ended.
_REPEAT_AFTER = 0.1


def uninterrupted(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call a function, and handle the signals that came meanwhile once it has returned.

    numba runs Python code to build a call's results, and the process crashes if a handler raises
    there. That of a signal that came during the call would run just then.
    """
    # No other thread runs handlers.
    if threading.current_thread() is not threading.main_thread():
        return function(*args, **kwargs)
    held: list[int] = []
    handlers = {number: own for number in _SIGNALS if callable(own := signal.getsignal(number))}
    try:
        for number in handlers:
            signal.signal(number, lambda number, _: held.append(number))
        return function(*args, **kwargs)
    finally:
        for number, own in handlers.items():
            signal.signal(number, own)
        for came in held:
            signal.raise_signal(came)


class _Interrupted(KeyboardInterrupt):
    """Unlike its base, this can be referred to weakly."""


class _Terminated(SystemExit):
    """Batch systems end a job with SIGTERM, which by default runs no clean-up."""


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Both signals raise an exception, unless the program has handlers of its own.

    Python drops an exception that is raised in a destructor or a callback, and would go on. So if
    it is discarded before it has left this block, the signal comes again.
    """
    is_active = True

    def repeat(number: int) -> None:
        if is_active:
            threading.Timer(_REPEAT_AFTER, interrupt_main, [number]).start()

    def watched(number: int) -> BaseException:
        error = _Interrupted() if number == signal.SIGINT else _Terminated(128 + number)
        weakref.finalize(error, repeat, number)
        return error

    def stop(number: int, _: object) -> None:
        raise watched(number)

    defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    is_main = threading.current_thread() is threading.main_thread()
    taken = [n for n, default in defaults.items() if is_main and signal.getsignal(n) == default]
    try:
        for number in taken:
            signal.signal(number, stop)
        yield
    finally:
        is_active = False
        for number in taken:
            signal.signal(number, defaults[number])
