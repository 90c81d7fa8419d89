"""Draw the struts' shadows into the raster of one sector.

A strut is about a cell wide, and the shadows of one mast lie on top of each other. So each cell is
cut into eight parts along its line, with a bit for each, and what two shadows share is lost once.
Places here are in cells: the real part counts along the lines, and the imaginary part across.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from ..light.struts import CENTRE, END, FIRST, MAX_SLOPE, SECOND, SLOPE_STEP, START
from .pupil import N

_PARTS = 8
#: The share of a cell that is still open, for each pattern of covered parts.
_OPEN = np.array([1 - bits.bit_count() / _PARTS for bits in range(2**_PARTS)], np.float32)
_FAR = 1e4


class Ellipse(NamedTuple):
    """centre + first cos t + second sin t."""

    centre: complex
    first: complex
    second: complex


@compiled
def shade_by_struts(
    pieces: np.ndarray,
    slope: complex,
    corner: complex,
    step: complex,
    lit: np.ndarray,
    covered: np.ndarray,
    clear: np.ndarray,
    lost: np.ndarray,
) -> None:
    """Add the shadows of `Struts.ends` to the raster whose ``corner`` and ``step`` lie in z = 0.

    The rasters are [along, across]. ``covered`` has a cell's bits, ``clear`` the share that they
    leave, and ``lost`` gets the share of the cell that was ``lit`` and is newly covered.
    """
    lows, highs = np.empty(N), np.empty(N)
    for line in range(N):
        lows[line], highs[line] = _FAR, -_FAR
    for cell in range(N):
        for line in range(N):
            lost[cell, line] = 0
    for k in range(len(pieces)):
        start = _end(pieces, k, START, slope, corner, step)
        end = _end(pieces, k, END, slope, corner, step)
        first, last = _outline(start, end, lows, highs)
        for line in range(first, last):
            b = np.uint64(line)
            low = int(min(max(lows[b], 0.0), N) * _PARTS + 0.5)
            high = int(min(max(highs[b], 0.0), N) * _PARTS + 0.5)
            lows[b], highs[b] = _FAR, -_FAR
            for cell in range(low // _PARTS, (high + _PARTS - 1) // _PARTS):
                s, begin = np.uint64(cell), cell * _PARTS
                bits = (1 << min(high - begin, _PARTS)) - (1 << max(low - begin, 0))
                covered[s, b] |= max(bits, 0)
                left = _OPEN[covered[s, b]]
                lost[s, b] += lit[s, b] * (clear[s, b] - left)
                clear[s, b] = left


@compiled
def _end(
    pieces: np.ndarray, piece: int, end: int, slope: complex, corner: complex, step: complex
) -> Ellipse:
    """The shadow of a piece's end, interpolated between the four nearest slopes of the grid."""
    x, y = (slope.real + MAX_SLOPE) / SLOPE_STEP, (slope.imag + MAX_SLOPE) / SLOPE_STEP
    last = pieces.shape[1] - 2
    i, k = min(max(int(x), 0), last), min(max(int(y), 0), last)
    centre = first = second = 0j
    for row in range(i, i + 2):
        for column in range(k, k + 2):
            weight = (x - i if row > i else 1 + i - x) * (y - k if column > k else 1 + k - y)
            centre += weight * pieces[piece, row, column, end, CENTRE]
            first += weight * pieces[piece, row, column, end, FIRST]
            second += weight * pieces[piece, row, column, end, SECOND]
    to_cells = step.conjugate() * (1 / (step.real**2 + step.imag**2))
    return Ellipse((centre - corner) * to_cells, first * to_cells, second * to_cells)


@compiled
def _outline(start: Ellipse, end: Ellipse, lows: np.ndarray, highs: np.ndarray) -> tuple[int, int]:
    """Widen each line's span to the hull of two ellipses. Returns the range of lines in it."""
    heading = end.centre - start.centre
    start_side, end_side = _side(start, heading), _side(end, heading)
    _add_segment(start.centre + start_side, end.centre + end_side, lows, highs)
    _add_segment(start.centre - start_side, end.centre - end_side, lows, highs)
    start_first, start_last = _add_ellipse(start, lows, highs)
    end_first, end_last = _add_ellipse(end, lows, highs)
    return min(start_first, end_first), max(start_last, end_last)


@compiled
def _side(ellipse: Ellipse, heading: complex) -> complex:
    """From an ellipse's centre to its point that lies furthest to the left of ``heading``."""
    a, b = (ellipse.first * heading.conjugate()).imag, (ellipse.second * heading.conjugate()).imag
    return (a * ellipse.first + b * ellipse.second) * (1 / (np.sqrt(a * a + b * b) + 1e-30))


@compiled
def _lines_between(low: float, high: float) -> tuple[int, int]:
    return int(min(max(low + 1, 0.0), N)), int(min(max(high + 1, 0.0), N))


@compiled
def _add_segment(a: complex, b: complex, lows: np.ndarray, highs: np.ndarray) -> None:
    first, last = _lines_between(min(a.imag, b.imag), max(a.imag, b.imag))
    rate = (b.real - a.real) / (b.imag - a.imag)
    for line in range(first, last):
        place, k = a.real + rate * (line - a.imag), np.uint64(line)
        lows[k], highs[k] = min(lows[k], place), max(highs[k], place)


@compiled
def _add_ellipse(ellipse: Ellipse, lows: np.ndarray, highs: np.ndarray) -> tuple[int, int]:
    """An ellipse is an upright one, of half-axes ``width`` and ``reach``, that has been sheared."""
    centre, u, v = ellipse
    reach = np.sqrt(u.imag**2 + v.imag**2) + 1e-15
    width = abs(u.real * v.imag - u.imag * v.real) / reach
    shear = (u.real * u.imag + v.real * v.imag) / reach
    first, last = _lines_between(centre.imag - reach, centre.imag + reach)
    for line in range(first, last):
        across, k = (line - centre.imag) / reach, np.uint64(line)
        middle, half = centre.real + shear * across, width * np.sqrt(max(1 - across**2, 0.0))
        lows[k], highs[k] = min(lows[k], middle - half), max(highs[k], middle + half)
    return first, last
