"""A telescope as frozen data."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from ..config.schema import Area, Size
from ..config.yaml_file import nested, read_yaml
from ..errors import ConfigurationError, suggest
from .masts import MAX_STRUTS, Rod, Strut, Transmission
from .parts import Baffle, CameraBody, Cylinder, FocalSurface, Part, Primary, Secondary
from .sensors import IncidenceResponse
from .simtel.choice import FOCAL_LENGTH_TOLERANCE, read_parts
from .simtel.keys import is_simtel

__all__ = ["TelescopeGeometry"]

_PRESETS = Path(__file__).parent / "presets"
_ALIASES = {"ASTRI": "SST"}
#: Files count a mirror's area with or without its gaps and its hole.
AREA_TOLERANCE = 0.1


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
    baffle: Baffle | None = None
    #: A closed cylinder behind the secondary.
    housing: Cylinder | None = None
    #: A closed cylinder or disc that shades the incoming light only, wherever it lies.
    secondary_shadow: Cylinder | None = None
    camera_body: CameraBody | None = None
    focal_surface: FocalSurface | None = None
    #: Rods, which shade the incoming and the reflected light.
    struts: tuple[Strut, ...] | None = None
    #: For masts that are known only by the light that they leave.
    transmission: Transmission | None = None
    #: The efficiency of the camera's window and sensors against the angle of incidence.
    incidence_response: IncidenceResponse | None = None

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
    def from_file(cls, path: str | Path, tel_id: int | None = None) -> "TelescopeGeometry":
        """Read a YAML file, a sim_telarray ``.cfg``, or the history of a sim_telarray event file.

        With ``base: <preset>``, a YAML file lists only what differs from that. ``tel_id`` picks one
        of sim_telarray's telescopes. Its keys that cannot be modelled are logged as a warning.
        """
        if is_simtel(file := Path(path).expanduser()):
            return cls.from_dict(read_parts(file, tel_id, None, preset_of_size), origin=file.name)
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
        try:
            changes = nested(overrides)
        except ValueError as error:
            raise ConfigurationError(f"{origin}: {error}") from None
        return self.from_dict(_merged(self.model_dump(), changes), origin=origin)

    def dimensions(self) -> dict[str, Any]:
        """All that shapes the light, as plain data: no name, no sources, no absent parts."""
        parts = {key: {"source"} for key, value in self if isinstance(value, Part)}
        labels = dict.fromkeys(("name", "source", "mirror_area"), True)
        exclude: dict[str, Any] = parts | labels | {"struts": {"__all__": {"source"}}}
        return self.model_dump(mode="json", exclude=exclude, exclude_none=True)

    @property
    def plate_scale(self) -> float:
        """The effective focal length, or else the nominal one."""
        return self.effective_focal_length or self.focal_length

    def solids(self) -> list[Cylinder]:
        """The closed parts on the axis that shade the incoming light."""
        return [part for part in (self.camera_body, self.secondary_shadow, self.housing) if part]

    def rods(self) -> list[Rod]:
        """Each copy of each strut, as far as it lies over the primary's surface."""
        rods = (rod.over(self.primary) for strut in self.struts or () for rod in strut.rods())
        return [rod for rod in rods if rod]

    def transmitted(self, slope: ArrayLike) -> np.ndarray:
        """The share that `transmission` leaves of light whose field angle has this tangent."""
        angle = np.rad2deg(np.arctan(np.abs(slope)))
        return self.transmission.at(angle) if self.transmission else np.ones(angle.shape)

    @field_validator("struts")
    @classmethod
    def _count_struts(cls, struts: tuple[Strut, ...] | None) -> tuple[Strut, ...] | None:
        if (count := sum(strut.copies for strut in struts or ())) > MAX_STRUTS:
            raise ValueError(
                f"{count} struts are over the limit of {MAX_STRUTS}. "
                "Put the thinnest into a 'transmission'"
            )
        return struts or None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_sizes()
        self._check_struts()
        self._check_order()
        has_shapes = self.secondary is None or self.secondary.sag is not None
        if self.incidence_response and not (self.focal_surface and has_shapes):
            raise ValueError(
                "incidence_response needs rays that reach the camera. Give a 'focal_surface', "
                "and a 'sag' for a secondary"
            )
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

    def _check_struts(self) -> None:
        for number, strut in enumerate(self.struts or (), start=1):
            reach = np.abs([strut.start, strut.end]).max()
            if reach > 5 * self.focal_length or strut.radius > self.primary.radius / 4:
                raise ValueError(
                    f"strut {number} reaches out to {reach:g} m with a radius of {strut.radius:g} "
                    "m, too much for this telescope. Check the units: a bare number is in metres"
                )
            if strut.rods()[0].over(self.primary) is None:
                raise ValueError(
                    f"strut {number} lies behind the primary, and casts no shadow. Give its ends "
                    "as [x, y, z], with z from the primary's vertex to the sky"
                )
            if self.secondary is None and strut.rods()[0].reaches_focus(
                self.primary, self.focal_length
            ):
                raise ValueError(
                    f"strut {number} runs into the focus, where it would hide the image. "
                    "Let it end at the side of the camera"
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
        if baffle and baffle.outside().radius >= self.primary.radius:
            raise ValueError("the baffle's wall covers the whole primary. Check baffle.thickness")
        if secondary.sag is None:
            if housing is None and self.secondary_shadow is None:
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


def preset_of_size(
    focal_length: float, area: float | None, two_mirrors: bool | None
) -> TelescopeGeometry | None:
    """The preset of this focal length that is nearest in area. None stands for any."""
    best, smallest = None, AREA_TOLERANCE
    for preset in map(TelescopeGeometry.from_name, TelescopeGeometry.preset_names()):
        same_kind = two_mirrors in (None, preset.secondary is not None)
        same_focus = abs(focal_length / preset.focal_length - 1) < FOCAL_LENGTH_TOLERANCE
        if preset.mirror_area and same_kind and same_focus:
            mismatch = 0 if area is None else abs(area / preset.mirror_area - 1)
            if mismatch < smallest:
                best, smallest = preset, mismatch
    return best


@cache
def _preset(name: str) -> TelescopeGeometry:
    return TelescopeGeometry.from_file(_PRESETS / f"{name}.yaml")


def _merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in overrides.items():
        if isinstance(value, Mapping):
            old = result.get(key)
            value = _merged(old if isinstance(old, Mapping) else {}, value)
        result[key] = value
    return result
