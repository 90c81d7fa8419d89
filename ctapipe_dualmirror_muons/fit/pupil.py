"""A telescope's geometry, laid out once for the compiled fit.

The ring is cut into sectors. The photons of one sector land on the primary along parallel lines,
one for each impact, so each sector has a raster of the mirror with its rows across those lines.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..light.aberration import aberration_map
from ..light.intervals import in_circle, in_polygon, overlap
from ..light.reflected_beam import SLOPES, reflected_edges
from ..optics.geometry import TelescopeGeometry
from ..optics.parts import Primary

#: Cells along each side of a raster.
N = 64

#: The kinds of row in `Pupil.obstacles`.
CIRCLE, SQUARE, TUBE = 0, 1, 2


class Pupil(NamedTuple):
    radius: float
    #: The height of the plane in which rasters and impacts lie: that of the primary's rim.
    level: float
    cell: float
    #: For each sector, the unit vector along which its photons land.
    along: np.ndarray
    #: For each sector, its lines' offset in cells. It differs so that sampling errors average out.
    dither: np.ndarray
    #: [sector, along, across]: the share of each cell that is mirror.
    mirror: np.ndarray
    #: [along, across]: how far the mirror lies below `level`, in cells.
    depth: np.ndarray
    #: Rows of (kind, radius, bottom, top, the height above which light is lost), by precedence.
    obstacles: np.ndarray
    #: Rows of (admits, square) for the edges of the reflected beam.
    edge_kinds: np.ndarray
    #: [edge, slope, (shift, along, across)].
    edge_outlines: np.ndarray
    slope_step: float
    #: See `aberration_map`.
    aberration: np.ndarray


@lru_cache(maxsize=16)
def make_pupil(geometry: TelescopeGeometry, n_sectors: int) -> Pupil:
    primary = geometry.primary
    cell = 2 * primary.radius / (N - 4)
    # Photons travel away from the side of the ring's centre that they are seen on.
    along = -np.exp(2j * np.pi * (np.arange(n_sectors) + 0.5) / n_sectors)
    dither = (np.arange(n_sectors) * (np.sqrt(5) - 1) / 2) % 1 - 0.5
    mirror = _mirror_rasters(primary, along, dither, cell)

    area = mirror.sum() * cell**2 / n_sectors
    level = float(primary.height(np.sqrt(area / np.pi + primary.hole_radius**2)))
    centres = cell * (np.arange(N) - (N - 1) / 2)
    depth = (level - primary.height(np.hypot(centres[:, None], centres))) / cell

    edges = reflected_edges(geometry)
    return Pupil(
        primary.radius,
        level,
        cell,
        along,
        dither,
        mirror,
        depth.astype(np.float32),
        _obstacles(geometry),
        np.array([(edge.admits, edge.square) for edge in edges], dtype=bool).reshape(-1, 2),
        np.array([edge.outline.T for edge in edges]).reshape(-1, len(SLOPES), 3),
        float(SLOPES[1]),
        aberration_map(geometry),
    )


def _mirror_rasters(
    primary: Primary, along: np.ndarray, dither: np.ndarray, cell: float
) -> np.ndarray:
    step = cell * along[:, None] * np.ones(N)
    start = step * (1j * (np.arange(N) - (N - 1) / 2 + dither[:, None]) - N / 2)
    disc, hole = (
        in_circle(start / radius, step / radius)
        for radius in (primary.radius, max(primary.hole_radius, 1e-9))
    )
    facets = [in_polygon(start, step, polygon @ [1, 1j]) for polygon in primary.polygons()]
    cells = np.arange(N, dtype=np.float32)[:, None]
    rasters = np.zeros((len(along), N, N), dtype=np.float32)
    for piece in facets or [disc]:
        for sign, (low, high) in ((1, overlap(piece, disc)), (-1, overlap(piece, hole))):
            if np.isfinite(low).any():
                low, high = (end[:, None].astype(np.float32) for end in (low, high))
                rasters += sign * np.maximum(
                    np.minimum(high, cells + 1) - np.maximum(low, cells), 0
                )
    return np.clip(rasters, 0, 1)


def _obstacles(geometry: TelescopeGeometry) -> np.ndarray:
    rows = []
    if body := geometry.camera_body:
        kind = SQUARE if body.shape == "square" else CIRCLE
        rows.append((kind, body.radius, body.bottom, body.top, body.bottom))
    if (secondary := geometry.secondary) and secondary.sag:
        rim, typical = secondary.surface(secondary.radius * np.array([1, np.sqrt(0.5)]))
        rows.append((CIRCLE, secondary.radius, rim, rim, typical))
    if housing := geometry.housing:
        rows.append((CIRCLE, housing.radius, housing.bottom, housing.top, housing.bottom))
    if tube := geometry.baffle:
        rows.append((TUBE, tube.radius, tube.bottom, tube.top, (tube.bottom + tube.top) / 2))
    return np.array(rows, dtype=float).reshape(-1, 5)
