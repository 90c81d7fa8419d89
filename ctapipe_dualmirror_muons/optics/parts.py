"""The parts of a telescope.

Lengths are in metres and angles in degrees. x points to +fov_lon, y to +fov_lat, and z from the
primary's vertex to the sky. Azimuths count from x towards y.
"""

from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..config.schema import Angle, Count, Length, Number, Record, Size
from .outlines import area, first_overlap, ring_segment

__all__ = [
    "Baffle",
    "CameraBody",
    "Cylinder",
    "Facets",
    "FocalSurface",
    "Primary",
    "RingSegment",
    "Sag",
    "Secondary",
]

MAX_FACETS = 1000
#: Enough for a polygon to stand in for a circle.
MAX_CORNERS = 60


class Part(Record):
    """Something whose numbers come from somewhere."""

    source: str | None = Field(default=None, max_length=1000)


class Sag(Record):
    """A surface's depth, a₁r² + a₂r⁴ + …, with both r and the depth in multiples of ``unit``."""

    coefficients: tuple[Number, ...] = Field(min_length=1, max_length=20)
    unit: Size = 1.0

    def _rate(self, square: np.ndarray) -> np.ndarray:
        """The derivative of the depth by r², in multiples of ``unit``."""
        return polyval(square, [n * a for n, a in enumerate(self.coefficients, start=1)])

    def depth(self, r: ArrayLike, rim: float) -> np.ndarray:
        """The depth at ``r``. Past ``rim``, where a fitted polynomial runs wild, a parabola."""
        square = np.square(np.divide(r, self.unit))
        inside = np.minimum(square, (rim / self.unit) ** 2)
        depth = polyval(inside, [0.0, *self.coefficients])
        return self.unit * (depth + self._rate(inside) * (square - inside))

    def slope_over_r(self, r: ArrayLike, rim: float) -> np.ndarray:
        """The derivative of `depth` divided by r, which stays finite on the axis."""
        return 2 * self._rate((np.minimum(r, rim) / self.unit) ** 2) / self.unit


class RingSegment(Record):
    """A piece of a ring round the axis, ``span`` degrees wide, less half a ``gap`` on each side."""

    inner_radius: Length = Field(ge=0)
    outer_radius: Size
    span: Angle = Field(gt=0, le=360)
    gap: Length = Field(default=0.0, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.inner_radius >= self.outer_radius:
            raise ValueError("the inner radius is no smaller than the outer one. Swap them")
        if self.gap >= self.outer_radius * np.sin(np.deg2rad(min(self.span, 180)) / 2):
            raise ValueError("the gap takes over half of the segment's width. Check its unit")
        return self


class Facets(Record):
    """A facet as seen from the sky, and its copies at equal steps round the axis.

    Give the ``corners`` of a convex polygon, or a ``ring`` segment and the ``azimuth`` of its
    middle, or a regular polygon: ``sides``, ``width`` (twice the distance from its centre to a
    flat), the ``distance`` and ``azimuth`` of its centre, and the azimuth that one of its flats is
    ``facing``. A regular polygon that leans towards the axis by a ``tilt`` looks narrower.
    """

    corners: tuple[tuple[Length, Length], ...] = Field(default=(), max_length=MAX_CORNERS)
    sides: Count = Field(default=6, ge=3, le=MAX_CORNERS)
    width: Size | None = None
    distance: Length = Field(default=0.0, ge=0)
    azimuth: Angle = 0.0
    facing: Angle = 0.0
    copies: Count = Field(default=1, ge=1)
    tilt: Angle | None = Field(default=None, gt=-90, lt=90)
    ring: RingSegment | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.corners, self.width, self.ring))) != 1:
            raise ValueError("give either 'corners' or 'width' or 'ring'")
        if self.tilt and not self.width:
            raise ValueError("only a facet with a 'width' can have a 'tilt'. Remove it")
        if self.corners:
            corners = self._outline()
            edges = np.roll(corners, -1) - corners
            sides = ((corners[:, None] - corners) * edges.conj()).imag
            if len(corners) < 3 or not edges.all() or sides.max() <= 0 or sides.min() < -1e-9:
                raise ValueError(
                    "the corners must go round a convex polygon. Split a concave facet"
                )
        return self

    def _outline(self) -> np.ndarray:
        """The corners as complex numbers, anticlockwise."""
        outwards = np.exp(1j * np.deg2rad(self.azimuth))
        if ring := self.ring:
            span = np.deg2rad(ring.span)
            return outwards * ring_segment(ring.inner_radius, ring.outer_radius, span, ring.gap)
        if self.width is None:
            corners = np.array([complex(*corner) for corner in self.corners])
            return corners if area(corners) > 0 else corners[::-1]
        step = 2 * np.pi / self.sides
        angles = np.deg2rad(self.facing) + step * (np.arange(self.sides) + 0.5)
        spokes = self.width / 2 / np.cos(step / 2) * np.exp(1j * angles)
        foreshortening = (1 - np.cos(np.deg2rad(self.tilt or 0))) * (spokes / outwards).real
        return (self.distance - foreshortening) * outwards + spokes

    def outlines(self, rotation: float) -> list[np.ndarray]:
        """The corners of each copy as complex numbers, turned by ``rotation`` about the axis."""
        turns = np.deg2rad(rotation + 360 * np.arange(self.copies) / self.copies)
        return list(np.exp(1j * turns)[:, None] * self._outline())


class Primary(Part):
    """The primary mirror: an annulus, or its facets' parts that lie inside that annulus."""

    radius: Size
    hole_radius: Length = Field(default=0.0, ge=0)
    sag: Sag
    facets: tuple[Facets, ...] = Field(default=(), max_length=MAX_FACETS)
    rotation: Angle = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_depth(self.sag, self.radius)
        _check_outline(self.radius, self.hole_radius, self.facets)
        return self

    def height(self, r: ArrayLike) -> np.ndarray:
        """z of the surface at a distance ``r`` from the axis."""
        return self.sag.depth(r, self.radius)

    def polygons(self) -> list[np.ndarray]:
        """Each facet's corners as an (n, 2) array, anticlockwise. Empty for a round mirror."""
        return _polygons(self.facets, self.rotation)


class Secondary(Part):
    """The secondary mirror, with its vertex at z = ``height``. Its ``sag`` points down.

    Without a sag it neither casts a shadow nor is traced: light is followed to the primary only.
    With ``facets`` or a ``hole_radius`` it reflects as a `Primary` does, and shades as a whole.
    """

    radius: Size
    height: Size
    sag: Sag | None = None
    hole_radius: Length | None = Field(default=None, ge=0)
    facets: tuple[Facets, ...] | None = Field(default=None, max_length=MAX_FACETS)

    @field_validator("hole_radius", "facets")
    @classmethod
    def _none_if_empty(cls, value: Any) -> Any:
        """So that a whole mirror has one spelling in a model's record."""
        return value or None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sag is not None:
            check_depth(self.sag, self.radius)
        elif self.has_gaps:
            raise ValueError("a secondary with facets or a hole must be traced. Give it a 'sag'")
        _check_outline(self.radius, self.hole_radius or 0, self.facets or ())
        return self

    @property
    def has_gaps(self) -> bool:
        """Whether some of the surface within ``radius`` does not reflect."""
        return bool(self.facets or self.hole_radius)

    def polygons(self) -> list[np.ndarray]:
        """Each facet's corners as an (n, 2) array, anticlockwise. Empty for a round mirror."""
        return _polygons(self.facets or (), 0)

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


def _polygons(facets: tuple[Facets, ...], rotation: float) -> list[np.ndarray]:
    outlines = (outline for entry in facets for outline in entry.outlines(rotation))
    return [np.column_stack([outline.real, outline.imag]) for outline in outlines]


def _check_outline(radius: float, hole_radius: float, facets: tuple[Facets, ...]) -> None:
    if hole_radius >= radius:
        raise ValueError(
            f"the hole ({hole_radius:g} m) is no smaller than the mirror "
            f"({radius:g} m). Reduce 'hole_radius'"
        )
    if (count := sum(entry.copies for entry in facets)) > MAX_FACETS:
        raise ValueError(f"{count} facets are over the limit of {MAX_FACETS}. Use fewer")
    outlines = [outline for entry in facets for outline in entry.outlines(0)]
    if any(abs(outline.mean()) > radius for outline in outlines):
        raise ValueError(f"a facet lies outside the radius ({radius:g} m). Check their units")
    if outlines and (pair := first_overlap(outlines)):
        raise ValueError(
            f"facets {pair[0] + 1} and {pair[1] + 1} overlap. "
            "Check their widths, places and 'facing'"
        )
