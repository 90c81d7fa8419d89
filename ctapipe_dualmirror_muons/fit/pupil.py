"""A telescope's geometry, laid out once for the compiled fit.

The ring is cut into sectors. The photons of one sector land on the primary along parallel lines,
one for each impact, so each sector has a raster of the mirror with its rows across those lines.
Points and directions are complex numbers, x + iy, and lengths are in metres.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..light.aberration import aberration_map
from ..light.incidence import RADII, response_map
from ..light.intervals import Interval, in_circle, in_outline, overlap
from ..light.reflected_beam import SLOPES, reflected_edges
from ..light.secondary_gaps import mean_transmission
from ..light.struts import GRID, incoming_ends, reflected_ends
from ..optics.facets import facet_outlines
from ..optics.geometry import TelescopeGeometry
from ..optics.parts import Cylinder, Primary

#: Cells along each side of a raster.
N = 64
#: A span is an array [LOW or HIGH, line]: where each line enters and leaves a shape, in cells.
LOW, HIGH = 0, 1
#: A line that misses the shape has the span from FAR to -FAR.
FAR = 1e4
#: [along, across]: the distance of each cell's centre from the axis, in cells.
_FROM_AXIS = np.hypot(*(np.indices((N, N)) - (N - 1) / 2))

#: A column on the axis that shades the incoming light. It is round or square. A tube has the
#: inner radius `bore`, which is else zero. Light is lost to it if it is emitted above `lost_above`.
OBSTACLE = np.dtype(
    [(name, float) for name in ("radius", "bore", "bottom", "top", "lost_above")]
    + [("square", bool)],
    align=True,
)
#: An `Edge` of the reflected beam, for one slope of the photons: a circle or square whose centre is
#: moved by `shift` in the field direction, with half-axes `along` and `across` that direction.
EDGE = np.dtype(
    [(name, float) for name in ("shift", "along", "across")]
    + [(name, bool) for name in ("square", "admits")],
    align=True,
)


class Struts(NamedTuple):
    """The struts' shadows in the incoming or in the reflected light."""

    #: [piece, slope in x, slope in y, end, vector]: see `light.struts`. A vector
    #: is its `CENTRE`, `FIRST` or `SECOND`, in metres.
    ends: np.ndarray
    #: Light is lost to them if it is emitted above this height.
    lost_above: float


class Pupil(NamedTuple):
    """What `exact_table` needs of a telescope, as numbers and arrays."""

    #: Of the primary.
    radius: float
    #: The height of the plane in which rasters and impacts lie: that of the primary's rim.
    level: float
    #: The side of a raster's cell.
    cell: float
    #: For each sector, the unit vector along which its photons land.
    along: np.ndarray
    #: For each sector, its lines' offset in cells. It differs so that sampling errors average out.
    dither: np.ndarray
    #: [sector, along, across]: the share of each cell that is mirror.
    mirror: np.ndarray
    #: [sector, along, across]: the relative reflectivity there. Empty for an even mirror.
    reflectivity: np.ndarray
    #: [along, across]: how far the mirror lies below `level`, in cells.
    depth: np.ndarray
    #: `OBSTACLE` records. Where two shadows overlap, the first decides from which height on.
    obstacles: np.ndarray
    #: [edge, slope]: `EDGE` records, for photon slopes from zero in steps of `slope_step`.
    edges: np.ndarray
    slope_step: float
    #: In the reflected light, and in the incoming. They come before the obstacles.
    struts: tuple[Struts, Struts]
    #: [slope]: the geometry's transmission, at the slopes of `edges`.
    transmission: np.ndarray
    #: [slope, term, along, across]: the sensors' response to each cell's light is the first term,
    #: plus the second times its place along the field direction, in cells. Empty without a curve.
    response: np.ndarray
    #: [field angle, mirror radius, cosine, along or across the field], in rad: `aberration_map`.
    aberration: np.ndarray


@lru_cache(maxsize=16)
def make_pupil(geometry: TelescopeGeometry, n_sectors: int) -> Pupil:
    """Lay out a geometry for a ring of ``n_sectors`` equal sectors."""
    primary = geometry.primary
    # Two cells to spare on each side.
    cell = 2 * primary.radius / (N - 4)
    # Photons travel away from the side of the ring's centre that they are seen on.
    along = -np.exp(2j * np.pi * (np.arange(n_sectors) + 0.5) / n_sectors)
    dither = (np.arange(n_sectors) * (np.sqrt(5) - 1) / 2) % 1 - 0.5
    mirror = _mirror_rasters(primary, along, dither, cell)
    level = _rim_height(primary, area=mirror.sum() * cell**2 / n_sectors)
    return Pupil(
        radius=primary.radius,
        level=level,
        cell=cell,
        along=along,
        dither=dither,
        mirror=mirror,
        reflectivity=np.empty((0, N, N), np.float32),
        depth=_depth_raster(primary, level, cell),
        obstacles=_obstacles(geometry),
        edges=_edges(geometry),
        slope_step=float(SLOPES[1]),
        struts=_struts(geometry),
        transmission=mean_transmission(geometry, SLOPES),
        aberration=aberration_map(geometry),
        response=_response_rasters(geometry, cell),
    )


def with_reflectivities(pupil: Pupil, primary: Primary, values: Iterable[float]) -> Pupil:
    """A pupil whose facets, in the order of `facet_outlines`, reflect so much of the mean."""
    excess = np.zeros_like(pupil.mirror)
    for value, shares in zip(values, _each_facet(pupil, primary), strict=True):
        excess += (value - 1) * shares
    return pupil._replace(reflectivity=np.maximum(1 + excess / np.maximum(pupil.mirror, 1e-6), 0))


def facet_labels(pupil: Pupil, primary: Primary) -> np.ndarray:
    """[sector, along, across]: the facet that has the most of each cell. -1 off the mirror."""
    labels, most = np.full(pupil.mirror.shape, -1, np.int16), np.zeros_like(pupil.mirror)
    for facet, shares in enumerate(_each_facet(pupil, primary)):
        labels[shares > most] = facet
        most = np.maximum(most, shares)
    return labels


def _each_facet(pupil: Pupil, primary: Primary) -> Iterator[np.ndarray | float]:
    return _facet_rasters(primary, facet_outlines(primary), pupil.along, pupil.dither, pupil.cell)


def _rim_height(primary: Primary, area: float) -> float:
    """The height of the rim of an annulus with the mirror's area, as facets have no one rim."""
    return float(primary.height(np.sqrt(area / np.pi + primary.hole_radius**2)))


def _depth_raster(primary: Primary, level: float, cell: float) -> np.ndarray:
    """`Pupil.depth`. One serves all sectors, as the surface is the same at every azimuth."""
    depth = (level - primary.height(cell * _FROM_AXIS)) / cell
    return depth.astype(np.float32)


def _response_rasters(geometry: TelescopeGeometry, cell: float) -> np.ndarray:
    """`Pupil.response`. As with the depth, one serves all sectors."""
    rasters = np.empty((len(SLOPES) if geometry.incidence_response else 0, 2, N, N), np.float32)
    if geometry.incidence_response:
        radii = _FROM_AXIS * cell / geometry.primary.radius
        for raster, (mean, tilt) in zip(rasters, response_map(geometry), strict=True):
            raster[:] = np.interp(radii, RADII, mean), np.interp(radii, RADII, tilt) / _FROM_AXIS
    return rasters


def _mirror_rasters(
    primary: Primary, along: np.ndarray, dither: np.ndarray, cell: float
) -> np.ndarray:
    """`Pupil.mirror`: the sum over the facets of each one's share of a cell."""
    outlines = [polygon @ [1, 1j] for polygon in primary.polygons()]
    rasters = np.zeros((len(along), N, N), dtype=np.float32)
    for shares in _facet_rasters(primary, outlines, along, dither, cell):
        rasters += shares
    return np.clip(rasters, 0, 1)


def _facet_rasters(
    primary: Primary, outlines: list[np.ndarray], along: np.ndarray, dither: np.ndarray, cell: float
) -> Iterator[np.ndarray | float]:
    """[sector, along, across]: each facet's share of a cell. Without outlines, the annulus's."""
    step = cell * along[:, None] * np.ones(N)
    start = step * (1j * (np.arange(N) - (N - 1) / 2 + dither[:, None]) - N / 2)
    disc, hole = (
        in_circle(start / radius, step / radius)
        for radius in (primary.radius, max(primary.hole_radius, 1e-9))
    )
    for parts in [in_outline(start, step, list(outline)) for outline in outlines] or [[disc]]:
        yield sum(_cell_shares(overlap(p, disc)) - _cell_shares(overlap(p, hole)) for p in parts)


def _cell_shares(interval: Interval) -> np.ndarray | float:
    """[sector, along, across]: how much of each cell lies in its line's interval."""
    low, high = (end[:, None].astype(np.float32) for end in interval)
    if not np.isfinite(low).any():
        return 0.0
    cells = np.arange(N, dtype=np.float32)[:, None]
    return np.maximum(np.minimum(high, cells + 1) - np.maximum(low, cells), 0)


def _obstacles(geometry: TelescopeGeometry) -> np.ndarray:
    """`Pupil.obstacles`: the closed parts from the lowest up, and then the baffle."""
    rows = []
    if body := geometry.camera_body:
        rows.append(_obstacle(body, body.bottom, square=body.shape == "square"))
    if shadow := geometry.secondary_shadow:
        rows.append(_obstacle(shadow, shadow.bottom))
    if (secondary := geometry.secondary) and secondary.sag:
        # The dome has its rim's outline, and half its area lies above `typical`.
        rim, typical = secondary.surface(secondary.radius * np.array([1, np.sqrt(0.5)]))
        rows.append(_obstacle(Cylinder(radius=secondary.radius, bottom=rim, top=rim), typical))
    if housing := geometry.housing:
        rows.append(_obstacle(housing, housing.bottom))
    if baffle := geometry.baffle:
        rows.append(
            _obstacle(baffle.outside(), (baffle.bottom + baffle.top) / 2, bore=baffle.radius)
        )
    return np.array(rows, dtype=OBSTACLE)


def _obstacle(part: Cylinder, lost_above: float, square: bool = False, bore: float = 0.0) -> tuple:
    return part.radius, bore, part.bottom, part.top, lost_above, square


def _edges(geometry: TelescopeGeometry) -> np.ndarray:
    """`Pupil.edges`."""
    edges = reflected_edges(geometry)
    records = np.zeros((len(edges), len(SLOPES)), EDGE)
    for record, edge in zip(records, edges, strict=True):
        record["shift"], record["along"], record["across"] = edge.outline
        record["square"], record["admits"] = edge.square, edge.admits
    return records


def _struts(geometry: TelescopeGeometry) -> tuple[Struts, Struts]:
    """`Pupil.struts`. One height serves all rods, as little light starts below them."""
    rods, reflected = geometry.rods(), reflected_ends(geometry)
    incoming = np.array([incoming_ends(rod, GRID) for rod in rods], dtype=complex, order="C")
    heights = [z for *_, z in (rod.at(0.5) for rod in rods)]
    areas = [abs(complex(*(rod.end - rod.start)[:2])) * rod.radius + rod.radius**2 for rod in rods]
    typical = float(np.average(heights, weights=areas)) if rods else 0.0
    return Struts(reflected, 0.0), Struts(incoming.reshape(-1, *reflected.shape[1:]), typical)
