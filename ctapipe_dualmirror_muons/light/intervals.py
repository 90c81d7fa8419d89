"""Where straight lines run inside convex shapes, and the arithmetic of those intervals.

A line is ``start + t * step`` in the complex plane, and an interval is the pair of arrays
(lowest t, highest t). An empty one runs from +inf to -inf.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

Interval = tuple[Any, Any]

EMPTY: Interval = (np.inf, -np.inf)
#: Stands in for infinity where lengths are subtracted.
FAR = 1e9


def only_where(condition: Any, low: Any, high: Any) -> Interval:
    return np.where(condition, low, np.inf), np.where(condition, high, -np.inf)


def overlap(*intervals: Interval) -> Interval:
    lows, highs = zip(*intervals, strict=True)
    low, high = reduce(np.maximum, lows), reduce(np.minimum, highs)
    return only_where(low <= high, low, high)


def hull(*intervals: Interval) -> Interval:
    lows, highs = zip(*intervals, strict=True)
    return reduce(np.minimum, lows), reduce(np.maximum, highs)


def in_any(intervals: Sequence[Interval], values: np.ndarray) -> np.ndarray:
    return np.any([(low < values) & (values < high) for low, high in (EMPTY, *intervals)], axis=0)


def cross(a: Any, b: Any) -> Any:
    return (np.conj(a) * b).imag


def in_circle(start: np.ndarray, step: np.ndarray) -> Interval:
    """Inside the circle of radius 1."""
    # A line that stands still is inside for ever or never, as a very slow one is.
    step = np.where(np.abs(step) < 1e-30, 1e-30, step)
    relative = start / step
    square = 1 / np.abs(step) ** 2 - relative.imag**2
    half = np.sqrt(np.maximum(square, 0))
    return only_where(square >= 0, -relative.real - half, -relative.real + half)


def in_square(start: np.ndarray, step: np.ndarray) -> Interval:
    """Inside the square from -1 to 1."""

    def in_strip(place: np.ndarray, speed: np.ndarray) -> Interval:
        speed = np.where(np.abs(speed) < 1e-30, 1e-30, speed)
        return (-place - np.sign(speed)) / speed, (-place + np.sign(speed)) / speed

    return overlap(in_strip(start.real, step.real), in_strip(start.imag, step.imag))


def in_polygon(start: np.ndarray, step: np.ndarray, corners: Sequence[Any]) -> Interval:
    """Inside the convex polygon with these corners."""
    return hull(*_crossings(start, step, corners))


def in_outline(start: np.ndarray, step: np.ndarray, corners: Sequence[Any]) -> list[Interval]:
    """Inside any polygon: a line can leave a concave one and come back."""
    ends = np.sort([t for t, _ in _crossings(start, step, corners)], axis=0)
    count = max(np.isfinite(ends).sum(axis=0).max(initial=0), 2)
    return [only_where(ends[k + 1] < np.inf, ends[k], ends[k + 1]) for k in range(0, count, 2)]


def _crossings(start: np.ndarray, step: np.ndarray, corners: Sequence[Any]) -> list[Interval]:
    """Where the line crosses each edge, as an interval of no length."""
    relative = [(corner - start) / step for corner in corners]
    crossings = []
    for a, b in zip(relative, relative[1:] + relative[:1], strict=True):
        crosses = (a.imag > 0) != (b.imag > 0)
        t = a.real + (b.real - a.real) * a.imag / np.where(crosses, a.imag - b.imag, 1)
        crossings.append(only_where(crosses, t, t))
    return crossings


def length_without(pieces: Sequence[Interval], cuts: Sequence[Interval]) -> np.ndarray:
    """The total length of disjoint ``pieces``, less what any of the ``cuts`` covers."""
    ends = np.broadcast_arrays(pieces[0][0], *(end for cut in (EMPTY, *cuts) for end in cut))
    lows, highs = np.clip(ends[1::2], -FAR, FAR), np.clip(ends[2::2], -FAR, FAR)
    highs = np.maximum(lows, highs)
    order = np.argsort(lows, axis=0)
    lows, highs = np.take_along_axis(lows, order, 0), np.take_along_axis(highs, order, 0)
    # The gaps between the cuts: from the furthest end so far to the next start.
    opens = np.maximum.accumulate(np.concatenate([np.full_like(lows[:1], -FAR), highs[:-1]]))
    total = np.zeros(lows.shape[1:])
    for low, high in pieces:
        total += np.maximum(np.minimum(high, lows) - np.maximum(low, opens), 0).sum(axis=0)
    return total
