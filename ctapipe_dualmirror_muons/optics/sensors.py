"""How the camera's window and sensors respond to the angle at which light meets them."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..config.schema import Angle, Number
from .parts import Part

__all__ = ["IncidenceResponse"]

#: Enough for steps of half a degree.
_MAX_POINTS = 200


class IncidenceResponse(Part):
    """The ``efficiency`` at each ``angle`` of incidence, in degrees from the ``normal``.

    Only the curve's shape counts, as the throughput is that for parallel light on the axis.
    """

    angle: tuple[Annotated[Angle, Field(ge=0, le=90)], ...] = Field(max_length=_MAX_POINTS)
    efficiency: tuple[Annotated[Number, Field(ge=0)], ...] = Field(max_length=_MAX_POINTS)
    #: A flat window faces along the optical axis, and so do modules that follow the focal surface
    #: in steps. Modules that are tilted to lie on it take 'focal_surface'.
    normal: Literal["axis", "focal_surface"] = "axis"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.angle) != len(self.efficiency):
            raise ValueError(
                f"'angle' has {len(self.angle)} values and 'efficiency' {len(self.efficiency)}. "
                "Give one efficiency for each angle"
            )
        if len(self.angle) < 2:
            raise ValueError("a curve needs at least two angles. Add more")
        if np.any(np.diff(self.angle) <= 0):
            raise ValueError("the angles must rise. Sort them, and give each only once")
        if self.angle[-1] <= np.pi:
            raise ValueError(
                f"the angles end at {self.angle[-1]:g}, as radians or cosines would. "
                "Give them in degrees"
            )
        if not any(self.efficiency):
            raise ValueError("the efficiency is zero at every angle. Check the values")
        return self

    def at(self, angle: ArrayLike) -> np.ndarray:
        """The efficiency over its highest value: linear between the points, and constant beyond."""
        values = np.divide(self.efficiency, max(self.efficiency))
        return np.interp(np.asarray(angle, dtype=float), self.angle, values)
