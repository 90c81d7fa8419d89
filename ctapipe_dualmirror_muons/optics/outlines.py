"""Plane geometry of polygons. Points are x + iy, and outlines run anticlockwise."""

import numpy as np

#: Chords of this angle lose 0.02% of a ring's area, and stay within 1 mm of an arc of radius 6 m.
_ARC_STEP = np.deg2rad(2)
#: In metres. Facets that touch overlap by the rounding of their published sizes.
_ROUNDING = 1e-3


def ring_segment(inner: float, outer: float, span: float, gap: float) -> np.ndarray:
    """The part of a ring within ``span`` / 2 radians of +x, less half a ``gap`` on either side."""
    # The two sides meet here, unless the hole ends the segment earlier.
    apex = gap / 2 / np.sin(min(span, np.pi) / 2)
    steps = np.linspace(-1, 1, int(np.ceil(span / _ARC_STEP)) + 1)

    def arc(radius: float) -> np.ndarray:
        return radius * np.exp(1j * steps * (span / 2 - np.arcsin(gap / 2 / radius)))

    return np.concatenate([arc(outer), arc(max(inner, apex + _ROUNDING))[::-1]])


def area(outline: np.ndarray) -> float:
    """By the shoelace formula. It is negative for a clockwise outline."""
    return float((outline.conj() * np.roll(outline, -1)).imag.sum() / 2)


def covers(outline: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each point lies inside, by the even-odd rule."""
    centre = outline.mean()
    inside = np.abs(points - centre) <= np.abs(outline - centre).max()
    start = outline - points[inside][:, None]
    end = np.roll(start, -1, axis=1)
    rises, falls = (start.imag <= 0) & (end.imag > 0), (start.imag > 0) & (end.imag <= 0)
    on_the_left = (start.conj() * end).imag > 0
    inside[inside] = np.where(on_the_left, rises, falls).sum(axis=1) % 2
    return inside


def first_overlap(outlines: list[np.ndarray]) -> tuple[int, int] | None:
    """The indices of two outlines of which one reaches into the other, if there are any."""
    centres = np.array([outline.mean() for outline in outlines])
    reach = np.array([np.abs(o - c).max() for o, c in zip(outlines, centres, strict=True)])
    near = np.abs(centres[:, None] - centres) < reach[:, None] + reach
    probes = [_just_inside(outline) for outline in outlines]
    for i, j in np.argwhere(np.triu(near, 1)):
        if covers(outlines[i], probes[j]).any() or covers(outlines[j], probes[i]).any():
            return int(i), int(j)
    return None


def _just_inside(outline: np.ndarray) -> np.ndarray:
    """Points along the edges that are long enough to have an inside at that depth."""
    edges = np.roll(outline, -1) - outline
    long = np.abs(edges) > 10 * _ROUNDING
    inwards = 1j * _ROUNDING * np.exp(1j * np.angle(edges[long]))
    return (outline[long] + inwards + np.linspace(0.1, 0.9, 5)[:, None] * edges[long]).ravel()
