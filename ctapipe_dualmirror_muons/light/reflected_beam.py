"""The edges that the beam meets between the two mirrors, traced back to the sky.

Light of one direction passes such an edge inside a closed curve on the primary. The curve is
described as the edge's own shape, shifted along the field direction and stretched along and across.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..errors import ConfigurationError
from ..optics.geometry import TelescopeGeometry
from .tracing import landing_points, off_primary

#: The photon slopes at which edges are traced: up to 11°, past any camera's corner.
SLOPES = np.linspace(0, 0.2, 41)


class Edge(NamedTuple):
    """An edge's outline in the plane z = 0, for each of `SLOPES`."""

    #: True if light must pass inside it, False if it is part of the camera body.
    admits: bool
    square: bool
    #: Rows: the shift of the centre, the half-axis along the field direction, and that across.
    outline: np.ndarray

    def unit_line(
        self, start: np.ndarray, step: np.ndarray, slope: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A line in the coordinates in which the outline is the unit circle or square."""
        shift, along, across = (np.interp(np.abs(slope), SLOPES, row) for row in self.outline)
        field = np.exp(1j * np.angle(slope))

        def scaled(vector: np.ndarray) -> np.ndarray:
            return field * (vector.real / along + 1j * vector.imag / across)

        return scaled(start / field - shift), scaled(step / field)


@lru_cache(maxsize=32)
def reflected_edges(geometry: TelescopeGeometry) -> tuple[Edge, ...]:
    """The secondary's rim, the baffle's mouth and the ends of the camera body.

    Empty for a geometry without the secondary's shape.
    """
    secondary, baffle, body = geometry.secondary, geometry.baffle, geometry.camera_body
    if secondary is None or secondary.sag is None:
        return ()
    rim = float(secondary.surface(secondary.radius))
    edges = [Edge(True, False, _trace_back(geometry, secondary.radius, rim))]
    if baffle and baffle.bottom < rim:
        edges.append(Edge(True, False, _trace_back(geometry, baffle.radius, baffle.bottom)))
    if body:
        square = body.shape == "square"
        # A square is stretched as the circle of its area is.
        ratio = 2 / np.sqrt(np.pi) if square else 1.0
        for height in (body.bottom, body.top):
            outline = _trace_back(geometry, ratio * body.radius, height)
            edges.append(Edge(False, square, outline / [[1], [ratio], [ratio]]))
    return tuple(edges)


def _trace_back(geometry: TelescopeGeometry, radius: float, height: float) -> np.ndarray:
    primary = geometry.primary
    slope = SLOPES[:, None] + 0j
    target = radius * np.exp(1j * np.linspace(0, np.pi, 25))
    point, miss, right, _ = landing_points(
        primary, partial(off_primary, primary), slope, target, height
    )
    if not np.all((np.abs(miss) < 1e-3 * primary.radius) & (right.real > 0)):
        raise ConfigurationError(
            f"Geometry '{geometry.name}': the primary does not send a converging beam to "
            f"z = {height:g} m. Check primary.sag, and the heights of the other parts."
        )

    # An ellipse x² + a x + b y² + c = 0, closest where the curve cuts light off the mirror.
    r = np.abs(point)
    inner = geometry.secondary.radius if geometry.secondary else 0
    weight = np.where((r < primary.radius) & (r > inner), 1, 0.03)
    ground = point - primary.height(r) * slope
    x, y = ground.real, ground.imag
    terms = np.stack([x, y**2, np.ones_like(x)], axis=-1) * weight[..., None]
    a, b, c = (np.linalg.pinv(terms) @ (-weight * x**2)[..., None])[..., 0].T
    along = np.sqrt(a**2 / 4 - c)
    return np.array([-a / 2, along, along / np.sqrt(b)])
