"""What the user is told during a run."""

import logging
from typing import Any

from tqdm.auto import tqdm


class WarnOnce:
    """Logs each distinct message once."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._said: set[str] = set()

    def __call__(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._log.warning(message)


def progress_bar(items: Any, title: str, unit: str, shown: bool, total: int | None = None) -> tqdm:
    """It is ``shown`` only on a terminal."""
    return tqdm(items, desc=title, unit=unit, total=total, disable=None if shown else True)
