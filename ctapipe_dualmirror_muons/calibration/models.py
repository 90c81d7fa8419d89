"""Say how the models behind two sets of fits differ."""

from collections.abc import Iterator, Mapping
from typing import Any

#: What `components.provenance.describe_model` returns.
ModelRecord = dict[str, Any]

_LABELS = ("format", "model_id", "geometry_name")
_MAX_LISTED = 6


def describe_difference(first: ModelRecord | None, second: ModelRecord | None) -> str:
    """A sentence. A record is None if only its checksum is known."""
    if first is None or second is None:
        return (
            "What differs is not recorded, as ctapipe-merge keeps the record of its first input "
            "only: pass the files that were merged to see it."
        )
    a, b = dict(_leaves(first)), dict(_leaves(second))
    changes = [
        f"{key} is {a.get(key, 'absent')} and {b.get(key, 'absent')}"
        for key in a | b
        if key not in _LABELS and a.get(key) != b.get(key)
    ]
    if len(changes) > _MAX_LISTED:
        changes[_MAX_LISTED:] = [f"{len(changes) - _MAX_LISTED} more values differ"]
    return f"In that order, {'; '.join(changes)}."


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _leaves(item, f"{key}.{name}" if key else str(name))
    else:
        yield key, value
