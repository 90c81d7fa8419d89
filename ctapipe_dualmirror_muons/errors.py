"""The error that a user can cure by changing a setting or a file."""

from collections.abc import Iterable
from difflib import get_close_matches

from ctapipe.core import ToolConfigurationError

__all__ = ["ConfigurationError"]


class ConfigurationError(ToolConfigurationError, ValueError):
    """A bad setting. ctapipe's tools print its message without a traceback."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to a misspelt word, and all the others."""
    known = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    hint = f"Did you mean '{known[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(known.values())}."
