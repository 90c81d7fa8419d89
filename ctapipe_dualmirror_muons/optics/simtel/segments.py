"""sim_telarray's segment files, as the facets of a mirror.

A line has a type, a number of segments, and numbers in cm and degrees. sim_telarray's x points
to -fov_lat and its y to -fov_lon, so its azimuth φ is 270° - φ here.
"""

import math
import re
from pathlib import Path
from typing import Any

from ...config.text import decode
from ..parts import MAX_CORNERS, MAX_FACETS, Facets, Sag
from .preprocessor import MAX_BYTES

#: The sides of each shape, and the azimuth that one of its flats faces if it is not turned.
_SHAPES = {"HEX": (6, 0), "YHEX": (6, 90), "SQUARE": (4, 0), "CIRCULAR": (MAX_CORNERS, 0)}
_TYPES = ("RING", *_SHAPES, "POLYGON")
#: In degrees. A ring's segments that add up to a full turn within this are equally spaced.
_FULL_TURN = 0.01


def read_segments(path: Path, sag: Sag, radius: float) -> list[Facets]:
    """For a mirror of this sag and radius. A ValueError names the line that cannot be read."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path.name} is over the limit of {MAX_BYTES // 1024} KiB")
    facets = []
    for number, line in enumerate(decode(path.read_bytes()).splitlines(), start=1):
        if not (text := re.split("[#%]", line)[0].strip()):
            continue
        try:
            entries = _entries(text, sag, radius)
            facets += [Facets.from_dict(entry, "its segments") for entry in entries]
        except ValueError as error:
            cause = str(error).rstrip(".")
            raise ValueError(f"line {number} of {path.name}, '{text:.60}': {cause}") from None
    if not facets:
        raise ValueError(f"{path.name} has no segments")
    return facets


def _entries(text: str, sag: Sag, radius: float) -> list[dict[str, Any]]:
    if re.search(r"\d,\d", text) and re.search(r"\d\s+[-\d]", text) and "." not in text:
        raise ValueError("its commas may be decimal ones. Write decimal points")
    word, *words = text.replace(",", " ").split() or [text]
    kind = next((name for name in _TYPES if name.startswith(word.upper())), None)
    if kind is None:
        raise ValueError(f"its type is none of {', '.join(_TYPES[:-1])}")
    if kind == "POLYGON":
        raise ValueError(
            "the type POLYGON is not supported. Give these segments by their 'corners' in YAML"
        )
    if kind == "RING":
        return _ring(radius, *_numbers(words, 6))
    return [_shape(kind, sag, radius, *_numbers(words, 5))]


def _numbers(words: list[str], size: int) -> list[float]:
    """Omitted last ones are 0."""
    if len(words) > size:
        raise ValueError(f"it has {len(words)} numbers, and its type takes {size}")
    try:
        if all(map(math.isfinite, numbers := [float(word) for word in words])):
            return numbers + [0.0] * (size - len(words))
    except ValueError:
        pass
    raise ValueError("only numbers may follow its type")


def _ring(
    radius: float, count: float, inner: float, outer: float, span: float, first: float, gap: float
) -> list[dict[str, Any]]:
    """The segments follow each other from the azimuth ``first``, at which the first one starts."""
    if not (count.is_integer() and 1 <= count <= MAX_FACETS):
        raise ValueError(f"its number of segments must be a whole one from 1 to {MAX_FACETS}")
    if inner / 100 >= radius:
        raise ValueError(f"the ring lies outside the mirror's radius of {100 * radius:g} cm")
    span = span or 360 / count
    # Only a full turn can be written as copies, which are equally spaced.
    copies = int(count) if abs(count * span - 360) < _FULL_TURN * count else 1
    ring = {
        "inner_radius": inner / 100,
        "outer_radius": min(outer / 100, radius),
        "span": span if copies < count else 360 / count,
        "gap": gap / 100,
    }
    return [
        {"ring": ring, "azimuth": _azimuth(first + (k + 0.5) * span), "copies": copies}
        for k in range(int(count) // copies)
    ]


def _shape(
    kind: str, sag: Sag, radius: float, count: float, x: float, y: float, width: float, turn: float
) -> dict[str, Any]:
    """The width lies in the plane that touches the mirror at the segment's centre."""
    if count != 1:
        raise ValueError(f"a line of the type {kind} describes one segment, so write 1 after that")
    sides, facing = _SHAPES[kind]
    if kind == "CIRCULAR":
        # The polygon of the circle's area.
        width *= math.sqrt(math.pi / sides / math.tan(math.pi / sides))
    distance = math.hypot(x, y) / 100
    return {
        "sides": sides,
        "width": width / 100,
        "distance": distance,
        "azimuth": _azimuth(math.degrees(math.atan2(y, x))),
        "facing": _azimuth(facing + turn),
        "tilt": math.degrees(math.atan(distance * sag.slope_over_r(distance, radius))),
    }


def _azimuth(degrees: float) -> float:
    return (270 - degrees) % 360
