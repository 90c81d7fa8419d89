"""The parts of a telescope.

Lengths are in metres and angles in degrees. x points to +fov_lon, y to +fov_lat, and z from the
primary's vertex to the sky. Azimuths count from x towards y.
"""

from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from ..config.schema import Angle, Count, Length, Number, Record, Size

__all__ = [
    "Baffle",
    "CameraBody",
    "Cylinder",
    "Facets",
    "FocalSurface",
    "Primary",
    "Sag",
    "Secondary",
]

MAX_FACETS = 1000
MAX_FACET_ENTRIES = 100
MAX_CORNERS = 12


class Part(Record):
    """Something whose numbers come from somewhere."""

    source: str | None = Field(default=None, max_length=1000)


class Sag(Record):
    """A surface's depth, a₁r² + a₂r⁴ + …, with both r and the depth in multiples of ``unit``."""

    coefficients: tuple[Number, ...] = Field(min_length=1, max_length=20)
    unit: Size = 1.0

    def _polynomial(self) -> Polynomial:
        return Polynomial([0.0, *self.coefficients])

    def depth(self, r: ArrayLike, rim: float) -> np.ndarray:
        """The depth at ``r``. Past ``rim``, where a fitted polynomial runs wild, a parabola."""
        square = np.square(np.divide(r, self.unit))
        inside = np.minimum(square, (rim / self.unit) ** 2)
        polynomial = self._polynomial()
        return self.unit * (polynomial(inside) + polynomial.deriv()(inside) * (square - inside))

    def slope_over_r(self, r: ArrayLike, rim: float) -> np.ndarray:
        """The derivative of `depth` divided by r, which stays finite on the axis."""
        return 2 * self._polynomial().deriv()((np.minimum(r, rim) / self.unit) ** 2) / self.unit


class Facets(Record):
    """A convex facet as seen from the sky, and its copies at equal steps round the axis.

    Give either ``corners``, or a regular polygon: ``sides``, ``width`` (twice the distance from its
    centre to a flat), the ``distance`` and ``azimuth`` of its centre, and the azimuth that one of
    its flats is ``facing``.
    """

    corners: tuple[tuple[Length, Length], ...] = Field(default=(), max_length=MAX_CORNERS)
    sides: Count = Field(default=6, ge=3, le=MAX_CORNERS)
    width: Size | None = None
    distance: Length = Field(default=0.0, ge=0)
    azimuth: Angle = 0.0
    facing: Angle = 0.0
    copies: Count = Field(default=1, ge=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.width is None) == (not self.corners):
            raise ValueError("give either 'corners' or 'width'")
        corners = self._outline()
        edges = np.roll(corners, -1) - corners
        sides = ((corners[:, None] - corners) * edges.conj()).imag
        if len(corners) < 3 or not edges.all() or sides.max() <= 0 or sides.min() < -1e-9:
            raise ValueError("the corners must go round a convex polygon. Split a concave facet")
        return self

    def _outline(self) -> np.ndarray:
        """The corners as complex numbers, anticlockwise."""
        if self.width is None:
            corners = np.array([complex(*corner) for corner in self.corners])
            anticlockwise = (corners.conj() * np.roll(corners, -1)).imag.sum() > 0
            return corners if anticlockwise else corners[::-1]
        step = 2 * np.pi / self.sides
        angles = np.deg2rad(self.facing) + step * (np.arange(self.sides) + 0.5)
        centre = self.distance * np.exp(1j * np.deg2rad(self.azimuth))
        return centre + self.width / 2 / np.cos(step / 2) * np.exp(1j * angles)

    def outlines(self, rotation: float) -> list[np.ndarray]:
        """The corners of each copy as complex numbers, turned by ``rotation`` about the axis."""
        turns = np.deg2rad(rotation + 360 * np.arange(self.copies) / self.copies)
        return list(np.exp(1j * turns)[:, None] * self._outline())


class Primary(Part):
    """The primary mirror: an annulus, or its facets' parts that lie inside that annulus."""

    radius: Size
    hole_radius: Length = Field(default=0.0, ge=0)
    sag: Sag
    facets: tuple[Facets, ...] = Field(default=(), max_length=MAX_FACET_ENTRIES)
    rotation: Angle = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.hole_radius >= self.radius:
            raise ValueError(
                f"the hole ({self.hole_radius:g} m) is no smaller than the mirror "
                f"({self.radius:g} m). Reduce 'hole_radius'"
            )
        check_depth(self.sag, self.radius)
        n_facets = sum(entry.copies for entry in self.facets)
        if n_facets > MAX_FACETS:
            raise ValueError(f"{n_facets} facets are over the limit of {MAX_FACETS}. Use fewer")
        if self.facets:
            _check_facets(self.polygons(), self.radius)
        return self

    def height(self, r: ArrayLike) -> np.ndarray:
        """z of the surface at a distance ``r`` from the axis."""
        return self.sag.depth(r, self.radius)

    def polygons(self) -> list[np.ndarray]:
        """Each facet's corners as an (n, 2) array, anticlockwise. Empty for a round mirror."""
        return [
            np.column_stack([outline.real, outline.imag])
            for entry in self.facets
            for outline in entry.outlines(self.rotation)
        ]


class Secondary(Part):
    """The secondary mirror, with its vertex at z = ``height``. Its ``sag`` points down.

    Without a sag it neither casts a shadow nor is traced: light is followed to the primary only.
    """

    radius: Size
    height: Size
    sag: Sag | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sag is not None:
            check_depth(self.sag, self.radius)
        return self

    def surface(self, r: ArrayLike) -> np.ndarray:
        """z of the surface at a distance ``r`` from the axis."""
        if self.sag is None:
            return np.full(np.shape(r), self.height)
        return self.height - self.sag.depth(r, self.radius)


class Cylinder(Part):
    """A cylinder on the axis from z = ``bottom`` to ``top``. A disc, if the two are equal."""

    radius: Size
    bottom: Length = Field(ge=0)
    top: Length = Field(ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bottom > self.top:
            raise ValueError(
                f"the bottom ({self.bottom:g} m) lies above the top ({self.top:g} m). "
                "Give both as heights over the primary's vertex"
            )
        return self


class Baffle(Cylinder):
    """An open tube. ``radius`` is the inner one, and the wall is thin without a ``thickness``."""

    thickness: Size | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_cylinder(cls, data: Any) -> Any:
        return data.model_dump() if type(data) is Cylinder else data

    def outside(self) -> Cylinder:
        """The cylinder that encloses the wall."""
        return Cylinder(
            radius=self.radius + (self.thickness or 0), bottom=self.bottom, top=self.top
        )


class CameraBody(Cylinder):
    """The camera's body. ``radius`` is half the width of a square, whose flats face x and y."""

    shape: Annotated[Literal["circle", "square"], BeforeValidator(lambda s: str(s).lower())] = (
        "circle"
    )


class FocalSurface(Part):
    """Where the pixels lie: at z = ``height`` on the axis, and lower by ``sag`` away from it."""

    height: Size
    sag: Sag = Field(default_factory=lambda: Sag(coefficients=(0.0,)))


def check_depth(sag: Sag, radius: float) -> None:
    with np.errstate(all="ignore"):
        depths = sag.depth(np.linspace(0, radius, 20), radius)
    if not np.all((depths >= 0) & (depths <= radius)):
        raise ValueError(
            f"the sag is negative or deeper than the radius ({radius:g} m). "
            "Check 'radius', and the sag's 'coefficients' and 'unit'"
        )


def _check_facets(polygons: list[np.ndarray], radius: float) -> None:
    centres = np.array([polygon.mean(axis=0) for polygon in polygons])
    if np.hypot(*centres.T).max() > radius:
        raise ValueError(f"a facet lies outside the radius ({radius:g} m). Check their units")
    reach = np.array([np.hypot(*(p - c).T).max() for p, c in zip(polygons, centres, strict=True)])
    near = np.linalg.norm(centres[:, None] - centres, axis=-1) < reach[:, None] + reach
    for i, j in np.argwhere(np.triu(near, 1)):
        if not (_separates(polygons[i], polygons[j]) or _separates(polygons[j], polygons[i])):
            raise ValueError(
                f"facets {i + 1} and {j + 1} overlap. Check their widths, places and 'facing'"
            )


def _separates(polygon: np.ndarray, other: np.ndarray) -> bool:
    """Whether ``other`` lies beyond one of the polygon's edges, to a millimetre."""
    edges = np.roll(polygon, -1, axis=0) - polygon
    normals = edges[:, ::-1] * [1, -1] / np.hypot(*edges.T)[:, None]
    beyond = np.einsum("ek,oek->oe", normals, other[:, None] - polygon)
    return bool((beyond.min(axis=0) > -1e-3).any())
