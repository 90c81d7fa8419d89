"""Warnings that would otherwise come with every event."""

import logging


class WarnOnce:
    """Logs each distinct message once."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._said: set[str] = set()

    def __call__(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._log.warning(message)
