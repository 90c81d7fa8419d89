"""A telescope as frozen data."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from ..errors import ConfigurationError, suggest
from .parts import CameraBody, Cylinder, FocalSurface, Part, Primary, Secondary
from .schema import Area, Size
from .yaml_file import read_yaml

__all__ = ["TelescopeGeometry"]

_PRESETS = Path(__file__).parent / "presets"
_ALIASES = {"ASTRI": "SST"}


class TelescopeGeometry(Part):
    """The shapes that decide which of a muon's photons reach the camera.

    Every length is a float in metres, and every angle in degrees. x points to +fov_lon, y to
    +fov_lat, and z from the primary's vertex to the sky.
    """

    name: str = Field(default="custom", max_length=100)
    #: ctapipe's ``equivalent_focal_length``.
    focal_length: Size
    #: The plate scale, if it differs from ``focal_length``.
    effective_focal_length: Size | None = None
    #: ctapipe's ``mirror_area``. A preset that has one is found by it and by its focal length.
    mirror_area: Area | None = None
    primary: Primary
    secondary: Secondary | None = None
    #: An open tube round the secondary.
    baffle: Cylinder | None = None
    #: A closed cylinder behind the secondary.
    housing: Cylinder | None = None
    camera_body: CameraBody | None = None
    focal_surface: FocalSurface | None = None

    @classmethod
    def preset_names(cls) -> list[str]:
        """The names that `from_name` takes."""
        return sorted([*(path.stem for path in _PRESETS.glob("*.yaml")), *_ALIASES])

    @classmethod
    def from_name(cls, name: str) -> "TelescopeGeometry":
        """The preset of this name, in any letter case."""
        for known in cls.preset_names():
            if known.lower() == str(name).strip().lower():
                return _preset(_ALIASES.get(known, known))
        raise ConfigurationError(
            f"Unknown geometry preset '{name}'. {suggest(str(name), cls.preset_names())}"
        )

    @classmethod
    def from_file(cls, path: str | Path) -> "TelescopeGeometry":
        """Read a YAML file. With ``base: <preset>``, it lists only what differs from that."""
        content = read_yaml(path)
        content.setdefault("name", Path(path).stem[:100])
        if "base" in content:
            return cls.from_name(content.pop("base")).with_overrides(content, origin=str(path))
        return cls.from_dict(content, origin=str(path))

    def with_overrides(
        self, overrides: Mapping[str, Any], origin: str = "geometry overrides"
    ) -> "TelescopeGeometry":
        """A copy with other dimensions, such as ``{"baffle.radius": "110 cm", "housing": None}``.

        Keys are dotted or nested. None removes a part.
        """
        return self.from_dict(_merged(self.model_dump(), overrides), origin=origin)

    def dimensions(self) -> dict[str, Any]:
        """All that shapes the light, as plain data: no name, no sources, no absent parts."""
        parts = {key: {"source"} for key, value in self if isinstance(value, Part)}
        labels = dict.fromkeys(("name", "source", "mirror_area"), True)
        exclude: dict[str, Any] = parts | labels
        return self.model_dump(mode="json", exclude=exclude, exclude_none=True)

    @property
    def plate_scale(self) -> float:
        """The effective focal length, or else the nominal one."""
        return self.effective_focal_length or self.focal_length

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_sizes()
        self._check_order()
        return self

    def _check_sizes(self) -> None:
        units = "Check the units: a bare number is in metres"
        if abs(self.plate_scale / self.focal_length - 1) > 0.2:
            raise ValueError(f"effective_focal_length is far from focal_length. {units}")
        for key, part in self:
            if isinstance(part, Cylinder | Secondary) and part.radius >= self.primary.radius:
                raise ValueError(
                    f"{key}.radius ({part.radius:g} m) covers the whole primary "
                    f"({self.primary.radius:g} m). {units}"
                )
            if isinstance(part, Cylinder | Secondary | FocalSurface):
                top = part.top if isinstance(part, Cylinder) else part.height
                if top > 5 * self.focal_length:
                    raise ValueError(
                        f"{key} lies {top:g} m above the primary, more than five times the "
                        f"focal length ({self.focal_length:g} m). {units}"
                    )

    def _check_order(self) -> None:
        baffle, housing, secondary = self.baffle, self.housing, self.secondary
        if baffle and housing and (baffle.bottom > housing.bottom or baffle.top > housing.top):
            raise ValueError(
                f"the baffle ({baffle.bottom:g} to {baffle.top:g} m) lies above its housing "
                f"({housing.bottom:g} to {housing.top:g} m). Lower the baffle"
            )
        if secondary is None:
            if baffle:
                raise ValueError("a baffle needs a secondary. Add 'secondary', or remove 'baffle'")
            return
        if baffle and baffle.radius < secondary.radius:
            raise ValueError("the baffle is narrower than the secondary. Increase baffle.radius")
        if secondary.sag is None:
            if housing is None:
                raise ValueError("the secondary casts no shadow. Give it a 'sag' or a 'housing'")
            return
        if housing and housing.bottom < secondary.height:
            raise ValueError("the housing hides the secondary. Raise housing.bottom to its height")
        if secondary.surface(secondary.radius) <= self.primary.height(self.primary.radius):
            raise ValueError("the secondary lies inside the primary. Increase secondary.height")
        if self.camera_body and self.camera_body.top >= secondary.height:
            raise ValueError("the camera body reaches the secondary. Lower camera_body.top")
        if self.focal_surface and self.focal_surface.height >= secondary.height:
            raise ValueError("the focal surface lies behind the secondary. Lower its height")


@cache
def _preset(name: str) -> TelescopeGeometry:
    return TelescopeGeometry.from_file(_PRESETS / f"{name}.yaml")


def _merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for dotted, value in overrides.items():
        key, _, rest = str(dotted).partition(".")
        if rest:
            value = {rest: value}
        if isinstance(value, Mapping):
            old = result.get(key)
            value = _merged(old if isinstance(old, Mapping) else {}, value)
        result[key] = value
    return result
