"""What holds the secondary and the camera: as rods, or as the share of the light that they leave.

Units and axes are those of `parts`.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..config.schema import Angle, Count, Length, Number, Size
from .parts import Part, Primary

__all__ = ["Rod", "Strut", "Transmission"]

#: Copies count. Each strut adds to the time for a ring.
MAX_STRUTS = 100
MAX_ANGLES = 100
#: Rays cross near a focus, so shadows are not modelled in this last share of their way to it.
NEAR_FOCUS = 0.03
#: In degrees: past any camera's corner.
_WIDEST_FIELD = 12.0

Point = tuple[Length, Length, Length]


class Rod(NamedTuple):
    """A solid cylinder with flat ends. ``start`` and ``end`` are arrays of x, y and z."""

    start: np.ndarray
    end: np.ndarray
    radius: float

    def at(self, share: ArrayLike) -> np.ndarray:
        """[..., xyz]: the points of the axis that lie this share of the way to the end."""
        return self.start + np.multiply.outer(share, self.end - self.start)

    def spokes(self) -> np.ndarray:
        """[2, xyz]: two radii at right angles to each other and to the axis."""
        return self.radius * np.linalg.svd([self.end - self.start])[2][1:]

    def profile(self) -> tuple[np.ndarray, np.ndarray]:
        """The distance from the telescope's axis and the height, at many equal steps along it."""
        x, y, z = self.at(np.linspace(0, 1, 1001)).T
        return np.hypot(x, y), z

    def part_where(self, inside: np.ndarray) -> "Rod | None":
        """From the first to the last point of the `profile` that is ``inside``."""
        shares = np.linspace(0, 1, len(inside))[inside]
        return (
            Rod(self.at(shares[0]), self.at(shares[-1]), self.radius) if inside.sum() > 1 else None
        )

    def over(self, primary: Primary) -> "Rod | None":
        """Without an end that lies behind the primary's surface, where it casts no shadow."""
        r, z = self.profile()
        return self.part_where(z >= primary.height(np.minimum(r, primary.radius)))

    def reaches_focus(self, primary: Primary, focal_length: float) -> bool:
        """Whether it enters a single mirror's axial beam within `NEAR_FOCUS` of the focus."""
        r, z = self.profile()
        left = 1 - z / focal_length
        return bool(
            np.any((left >= 0) & (left < NEAR_FOCUS) & (r < self.radius + left * primary.radius))
        )


class Strut(Part):
    """A round rod from ``start`` to ``end``, and its copies at equal steps round the axis."""

    start: Point
    end: Point
    radius: Size
    copies: Count = Field(default=1, ge=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if np.linalg.norm(np.subtract(self.end, self.start)) < 1e-6:
            raise ValueError("the strut has no length. Give two points as 'start' and 'end'")
        return self

    def rods(self) -> list[Rod]:
        """Each copy."""

        def turned(point: Point, turn: complex) -> np.ndarray:
            x, y, z = point
            place = complex(x, y) * turn
            return np.array([place.real, place.imag, z])

        turns = np.exp(2j * np.pi * np.arange(self.copies) / self.copies)
        return [Rod(turned(self.start, t), turned(self.end, t), self.radius) for t in turns]


class Transmission(Part):
    """The share of the light that gets past all that has no shape here, by its field angle θ.

    Give ``values`` at rising ``angles``, or one value for all angles, or the ``parameters`` of
    sim_telarray's ``telescope_transmission``.
    """

    values: tuple[Annotated[Number, Field(gt=0, le=1)], ...] = Field((), max_length=MAX_ANGLES)
    angles: tuple[Annotated[Angle, Field(ge=0)], ...] = Field((), max_length=MAX_ANGLES)
    parameters: tuple[Number, ...] = Field((), max_length=6)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.values or self.angles) == bool(self.parameters):
            raise ValueError("give either 'values' or 'parameters', and set the other to []")
        if not self.parameters and len(self.values) != max(len(self.angles), 1):
            raise ValueError("give one of 'angles' for each of 'values'")
        if np.any(np.diff(self.angles) <= 0):
            raise ValueError("the angles must rise. Sort them")
        with np.errstate(all="ignore"):
            shares = self.at(np.linspace(0, _WIDEST_FIELD, 50))
        if not np.all((shares > 0) & (shares <= 1)):
            raise ValueError("the parameters give no share from 0 to 1 at some angle. Check them")
        return self

    def at(self, field_angle: ArrayLike) -> np.ndarray:
        """The share at θ in degrees. A table is interpolated linearly, and constant past its ends.

        sim_telarray's is p₀ if p₁ = 0, and else p₀ / (1 + p₂ (sin θ / p₃)^p₄)^p₅. There p₃ is in
        degrees, and p₅ = 0 stands for 1.
        """
        angle = np.asarray(field_angle, dtype=float)
        if self.values:
            return np.interp(angle, self.angles or [0], self.values)
        on_axis, varies, loss, scale, power, outer_power = (*self.parameters, *[0.0] * 5)[:6]
        if not varies:
            return np.full(angle.shape, on_axis)
        ratio = np.sin(np.deg2rad(angle)) / np.deg2rad(scale)
        return on_axis / (1 + loss * ratio**power) ** (outer_power or 1)
