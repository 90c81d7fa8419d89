"""The error that a user can cure by changing a setting or a file."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from ctapipe.core import ToolConfigurationError

__all__ = ["ConfigurationError"]


class ConfigurationError(ToolConfigurationError, ValueError):
    """A bad setting. ctapipe's tools print its message without a traceback."""


def nearest(word: str, choices: Iterable[str], likeness: float = 0) -> str:
    """The choice that is most like a word, in any letter case. Empty if none has this likeness."""
    known = {choice.lower(): choice for choice in choices}
    return next((known[match] for match in get_close_matches(word.lower(), known, 1, likeness)), "")


def suggest(word: str, choices: Collection[str]) -> str:
    """A sentence that names the choice nearest to a misspelt word, and all the others."""
    hint = f"Did you mean '{meant}'? " if (meant := nearest(word, choices, 0.5)) else ""
    return f"{hint}Choose from: {', '.join(choices)}."
