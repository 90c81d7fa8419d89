"""Say how the models behind two sets of fits differ, and whether their ratio means anything."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from ..errors import ConfigurationError
from ..optics.geometry import TelescopeGeometry
from ..waveforms import EXTRACTION

#: What `io.record.describe_model` returns.
ModelRecord = dict[str, Any]

_LABELS = ("format", "version", "model_id", "geometry_name", "uneven_facets")
_MAX_LISTED = 6
#: What a record may leave open, and what a ratio then risks.
_OPEN = {
    "settings": (
        "The fit's settings are recorded for one side only: they must have been the same."
    ),
    "extraction": (
        "The charge extractor is known for one side only: another one can move the ratio by 5%."
    ),
}
#: What each method has changed since the one before it.
_METHOD_CHANGES = {
    2: (
        "Method 2 subtracts each image's baseline, rejects showers and faulty pixels, and allows "
        "for the atmosphere. On an SST's clean muons it reads 0.2% to 0.6% below method 1. But "
        "method 1 reads 4% high for a baseline of 0.1 p.e., and up to 25% low among showers."
    ),
    3: (
        "Method 3 takes its own charges from waveforms, where there are any. It also corrects "
        "method 2's allowance for the atmosphere, and so reads 0.4% above it for an SST and 1% for "
        "an SCT, which ratio_sys includes."
    ),
}
_FIRST_WITH_OWN_CHARGES = 3
_OTHER_CHARGES = (
    "One side has the fit's own charges and the other ctapipe's image, in which an SST's rings "
    "read 2 to 4% low with MuonWindowSum and 11% low with the default. ratio_sys includes that. "
    "For a true ratio to such a reference, turn off DualMirrorMuonProcessor.use_waveforms, and "
    "name its extractor in CameraCalibrator.image_extractor_type."
)
#: How far ctapipe's extractors read below the fit's own charges: see `_OTHER_CHARGES`.
_EXTRACTOR_LOSS, _OTHER_LOSS = {"MuonWindowSum": 0.03, "GlobalPeakWindowSum": 0.03}, 0.11
#: Method 2 read cosmic muons low by this share for each metre of a dual mirror's radius, as the
#: heights of emission grow with it.
_AIR_SHIFT = 0.002


def method_error(ours: ModelRecord | None, theirs: ModelRecord | None) -> float:
    """The relative error of a ratio whose sides differ in their method or their charges."""
    shift = 0.0
    if ours and theirs and (ours.get("method") == 2) != (theirs.get("method") == 2):
        geometry = ours["geometry"]
        shift = _AIR_SHIFT * geometry["primary"]["radius"] if geometry.get("secondary") else 0.0
    return math.hypot(shift, extractor_error(ours, theirs))


def extractor_error(ours: ModelRecord | None, theirs: ModelRecord | None) -> float:
    """The relative error of a ratio between the fit's own charges and an extractor's. Else 0."""
    extractions = [(record or {}).get("extraction") for record in (ours, theirs)]
    others = [other for other in extractions if other and other != EXTRACTION]
    if EXTRACTION not in extractions or not others:
        return 0.0
    return _EXTRACTOR_LOSS.get(others[0]["extractor"], _OTHER_LOSS)


def reservations(ours: ModelRecord | None, theirs: ModelRecord | None) -> list[str] | None:
    """Sentences on what limits a ratio between two models. None if it would be no calibration."""
    if ours is None or theirs is None:
        return None
    a, b = _content(ours), _content(theirs)
    methods = a.pop("method"), b.pop("method")
    steps = range(min(methods) + 1, max(methods) + 1)
    notes = [_METHOD_CHANGES.get(step, "") for step in steps]
    if min(methods) < _FIRST_WITH_OWN_CHARGES and extractor_error(ours, theirs):
        notes.append(_OTHER_CHARGES)
        a["extraction"] = b["extraction"]
    one_sided = [key for key in _OPEN if (key in a) != (key in b)]
    if any(step not in _METHOD_CHANGES for step in steps) or any(
        a.get(key) != b.get(key) for key in a | b if key not in one_sided
    ):
        return None
    if notes:
        notes.insert(
            0,
            f"The reference has method {methods[1]} (version {theirs['version']}), and the table "
            f"method {methods[0]} (version {ours['version']}).",
        )
    return notes + [_OPEN[key] for key in one_sided]


def describe_difference(first: ModelRecord | None, second: ModelRecord | None) -> str:
    """A sentence. A record is None if only its checksum is known."""
    if first is None or second is None:
        return (
            "What differs is not recorded, as ctapipe-merge keeps the record of its first input "
            "only: pass the files that were merged to see it. It may be the geometry, a setting, "
            "or the facets of a calibration_file."
        )
    a, b = (dict(_leaves(_content(record))) for record in (first, second))
    changes = [
        f"{key} is {a.get(key, 'absent')} and {b.get(key, 'absent')}"
        for key in a | b
        if a.get(key) != b.get(key)
    ] or [f"version is {first['version']} and {second['version']}"]
    if len(changes) > _MAX_LISTED:
        changes[_MAX_LISTED:] = [f"{len(changes) - _MAX_LISTED} more values differ"]
    return f"In that order, {'; '.join(changes)}."


def _content(record: ModelRecord) -> ModelRecord:
    """What a record of any format knows of the model, as today's format would put it."""
    content: ModelRecord = {"method": 1} | {
        key: value for key, value in record.items() if key not in _LABELS and value is not None
    }
    # This fills in the defaults of dimensions that an earlier version did not have.
    with suppress(ConfigurationError):
        content["geometry"] = TelescopeGeometry.from_dict(record["geometry"]).dimensions()
    return content


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _leaves(item, f"{key}.{name}" if key else str(name))
    else:
        yield key, value
