"""Draw the struts' shadows into the raster of one sector.

A strut is about a cell wide, and the shadows of one mast lie on top of each other. So each cell is
cut into eight parts along its line, with a bit for each, and what two shadows share is lost once.
Places here are in cells: the real part counts along the lines, and the imaginary part across.
"""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from ..light.struts import CENTRE, END, FIRST, MAX_SLOPE, SECOND, SLOPE_STEP, START
from .pupil import FAR, HIGH, LOW, N

_PARTS = 8
_ALL = 2**_PARTS - 1


class Ellipse(NamedTuple):
    """centre + first cos t + second sin t."""

    centre: complex
    first: complex
    second: complex


@compiled
def draw_struts(
    pieces: np.ndarray, slope: complex, corner: complex, step: complex, covered: np.ndarray
) -> None:
    """Set the bits of `Struts.ends` in the raster whose ``corner`` and ``step`` lie in z = 0."""
    span = np.empty((2, N))
    for line in range(N):
        span[LOW, line], span[HIGH, line] = FAR, -FAR
    for k in range(len(pieces)):
        start = _end(pieces, k, START, slope, corner, step)
        end = _end(pieces, k, END, slope, corner, step)
        first, last = _outline(start, end, span)
        for line in range(first, last):
            b = np.uint64(line)
            low = int(min(max(span[LOW, b], 0.0), N) * _PARTS + 0.5)
            high = int(min(max(span[HIGH, b], 0.0), N) * _PARTS + 0.5)
            span[LOW, b], span[HIGH, b] = FAR, -FAR
            if low < high:
                cell, last_cell = low // _PARTS, (high - 1) // _PARTS
                bits = _ALL << (low % _PARTS)
                while cell < last_cell:
                    covered[np.uint64(cell), b] |= bits
                    cell, bits = cell + 1, _ALL
                covered[np.uint64(cell), b] |= bits & (_ALL >> (-high % _PARTS))


@compiled
def take_covered(
    covered: np.ndarray, lit: np.ndarray, shift: int, clear: np.ndarray, gain: np.ndarray
) -> None:
    """Lower ``clear`` to the share that the bits leave. All four rasters are [along, across].

    The light that this takes from a ``lit`` cell is taken from ``gain``, ``shift`` cells upstream.
    """
    for cell in range(N):
        s, upstream = np.uint64(cell), np.uint64(max(cell - shift, 0))
        for b in range(N):
            left = np.float32(1) - np.float32(_count_bits(covered[s, b])) * np.float32(1 / _PARTS)
            gain[upstream, b] -= lit[s, b] * (clear[s, b] - left)
            clear[s, b] = left


@compiled
def _count_bits(byte: np.uint8) -> np.int32:
    """In pairs and then in fours, which vectorises as a loop or a table would not."""
    pairs = (byte & 0b01010101) + (byte >> 1 & 0b01010101)
    fours = (pairs & 0b00110011) + (pairs >> 2 & 0b00110011)
    return np.int32((fours & 0b1111) + (fours >> 4))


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
def _outline(start: Ellipse, end: Ellipse, span: np.ndarray) -> tuple[int, int]:
    """Widen each line's span to the hull of two ellipses. Returns the range of lines in it."""
    heading = end.centre - start.centre
    start_side, end_side = _side(start, heading), _side(end, heading)
    _add_segment(start.centre + start_side, end.centre + end_side, span)
    _add_segment(start.centre - start_side, end.centre - end_side, span)
    start_first, start_last = _add_ellipse(start, span)
    end_first, end_last = _add_ellipse(end, span)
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
def _add_segment(a: complex, b: complex, span: np.ndarray) -> None:
    first, last = _lines_between(min(a.imag, b.imag), max(a.imag, b.imag))
    rate = (b.real - a.real) / (b.imag - a.imag)
    for line in range(first, last):
        place, k = a.real + rate * (line - a.imag), np.uint64(line)
        span[LOW, k], span[HIGH, k] = min(span[LOW, k], place), max(span[HIGH, k], place)


@compiled
def _add_ellipse(ellipse: Ellipse, span: np.ndarray) -> tuple[int, int]:
    """An ellipse is an upright one, of half-axes ``width`` and ``reach``, that has been sheared."""
    centre, u, v = ellipse
    reach = np.sqrt(u.imag**2 + v.imag**2) + 1e-15
    width = abs(u.real * v.imag - u.imag * v.real) / reach
    shear = (u.real * u.imag + v.real * v.imag) / reach
    first, last = _lines_between(centre.imag - reach, centre.imag + reach)
    for line in range(first, last):
        across, k = (line - centre.imag) / reach, np.uint64(line)
        middle, half = centre.real + shear * across, width * np.sqrt(max(1 - across**2, 0.0))
        span[LOW, k], span[HIGH, k] = (
            min(span[LOW, k], middle - half),
            max(span[HIGH, k], middle + half),
        )
    return first, last
