"""From sim_telarray's keys to the parts of a geometry. Its lengths are in centimetres."""

import re
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..parts import Primary, Sag
from .keys import Keys

Parts = dict[str, Any]

#: Keys that shape the light. Those that are set and not `_MODELLED` are named to the user.
_SHAPING = re.compile(
    r"masts?_.*|.*_degraded_map|secondary_(hole|segment|shadow|baffle).*|camera_body_.*"
    r"|flip_mirrors|bypass_optics"
)
_MODELLED = {
    "secondary_baffle",
    "secondary_shadow_diameter",
    "secondary_shadow_offset",
    "camera_body_diameter",
    "camera_body_shape",
}
_ROUND, _SQUARE, _HEXAGONS = 0, 2, (1, 3)
#: A diameter this close to the preset's is taken for a rounded outline of the same facets.
_SAME_OUTLINE = 0.02


class Preset(Protocol):
    """What a geometry lends to a telescope whose mirror is known only by a file's name."""

    name: str
    primary: Primary

    @property
    def plate_scale(self) -> float: ...


#: Takes the focal length, the mirror area if it is known, and whether there are two mirrors.
FindPreset = Callable[[float, float | None, bool], Preset | None]


def has_two_mirrors(keys: Keys) -> bool:
    return keys.number("mirror_class") == 2


class Translation:
    """``parts`` for `TelescopeGeometry.from_dict`, and a phrase for each key that they miss.

    ``mirror_area`` in m² tells single mirrors of one focal length apart. Raises ValueError.
    """

    def __init__(self, keys: Keys, mirror_area: float | None, find_preset: FindPreset) -> None:
        self.keys, self._find_preset = keys, find_preset
        self.left_out = [
            f"{name} = {value}"
            for name, value in keys.items()
            if _SHAPING.fullmatch(name) and name not in _MODELLED and keys.is_set(name)
        ]
        if keys.number("mirror_class") not in (0, 1, 2):
            raise ValueError(f"mirror_class = {keys['mirror_class']} cannot be modelled")
        shared = {
            "focal_length": keys.metres("focal_length"),
            "effective_focal_length": keys.metres("effective_focal_length") or None,
            "transmission": self._transmission(),
        }
        mirrors = self._two_mirrors() if has_two_mirrors(keys) else self._dish(mirror_area)
        self.parts: Parts = _rounded(shared | mirrors)

    def _note(self, name: str, instead: str) -> None:
        self.left_out.append(f"{name} = {self.keys.get(name, '(absent)')} ({instead})")

    def _dish(self, mirror_area: float | None) -> Parts:
        keys, focal_length = self.keys, self.keys.metres("focal_length")
        preset = self._find_preset(focal_length, mirror_area, False)
        if preset is None:
            raise ValueError(
                "the dish is known only by the name in mirror_list, and no preset has its size"
            )
        self._note("mirror_list", f"the outline is that of the preset {preset.name}")
        sag = {
            "unit": keys.metres("dish_shape_length") or focal_length,
            # A paraboloid of that focal length, or a sphere of that radius.
            "coefficients": [0.25] if keys.number("parabolic_dish") else [0.5, 0.125],
        }
        focus = focal_length + keys.metres("focus_offset")
        return {
            "effective_focal_length": keys.metres("effective_focal_length") or preset.plate_scale,
            "primary": _outline(preset) | {"sag": sag},
            "focal_surface": {"height": focus},
            "camera_body": self._camera_body(focus, focus + keys.metres("camera_depth")),
        }

    def _two_mirrors(self) -> Parts:
        keys = self.keys
        for name in ("primary_diameter", "secondary_diameter"):
            if keys.number(name) <= 0:
                raise ValueError(f"{name} is missing")
        vertex, primary_sag = self._surface("primary_mirror", "primary", sign=1)
        height, sag = self._surface("secondary_mirror", "secondary", sign=1)
        focus, focal_sag = self._surface("focal_surface", "focal_surface", sign=-1)
        if vertex:
            raise ValueError("primary_mirror_parameters must start with 0, the vertex's height")
        if keys.number("focus_offset"):
            self._note("focus_offset", "the camera lies on the focal surface")

        # Some files count the secondary's height downwards.
        height, radius = abs(height), keys.metres("secondary_diameter") / 2
        half_width = max(keys.metres("camera_body_diameter") / 2, 1e-3)
        front = focus - float(focal_sag.depth(half_width, half_width))
        back = min(focus - keys.metres("camera_depth"), front)
        return {
            "primary": self._primary_outline() | {"sag": primary_sag},
            "secondary": {"radius": radius, "height": height, "sag": sag},
            "baffle": self._baffle(),
            "secondary_shadow": self._shadow(radius, height - float(sag.depth(radius, radius))),
            "focal_surface": {"height": focus, "sag": focal_sag},
            "camera_body": self._camera_body(back, front),
        }

    def _surface(self, name: str, short_name: str, sign: int) -> tuple[float, Sag]:
        """An even polynomial, as its constant in metres and the rest times ``sign``."""
        if not (numbers := self.keys.numbers(f"{name}_parameters")):
            raise ValueError(f"{name}_parameters is missing")
        unit = self.keys.metres(f"{short_name}_ref_radius") or 0.01
        constant, *terms = numbers
        coefficients = np.trim_zeros(sign * np.array(terms), "b").tolist() or [0.0]
        sag = Sag.from_dict({"unit": unit, "coefficients": coefficients}, f"{name}_parameters")
        return constant * unit, sag

    def _primary_outline(self) -> Parts:
        keys = self.keys
        radius, hole = keys.metres("primary_diameter") / 2, keys.metres("primary_hole_diameter") / 2
        annulus = {"radius": radius, "hole_radius": hole}
        if keys.get("primary_segmentation", "").lower() == "none":
            return annulus
        preset = self._find_preset(keys.metres("focal_length"), np.pi * radius**2, True)
        if preset is None or not preset.primary.facets:
            self._note("primary_segmentation", "no preset has these facets, so there are no gaps")
        if preset is None:
            return annulus
        outline = _outline(preset)
        if not preset.primary.facets or abs(radius / preset.primary.radius - 1) > _SAME_OUTLINE:
            outline["radius"] = radius
        return outline | {"hole_radius": hole or preset.primary.hole_radius}

    def _baffle(self) -> Parts | None:
        z1, z2, r1, wall, r2 = np.divide(
            [*self.keys.numbers("secondary_baffle"), *[0] * 5][:5], 100
        )
        if r1 <= 0:
            return None
        (bottom, mouth), (top, other) = sorted([(z1, r1), (z2, r2 or r1)])
        if mouth != other:
            self._note("secondary_baffle", "the cone is a tube from its mouth to its widest radius")
        thickness = wall + max(other - mouth, 0)
        return {"radius": mouth, "thickness": thickness or None, "bottom": bottom, "top": top}

    def _shadow(self, secondary_radius: float, rim: float) -> Parts | None:
        radius = self.keys.metres("secondary_shadow_diameter") / 2
        offset = self.keys.metres("secondary_shadow_offset")
        # A negative diameter stands for the secondary's own.
        if radius < 0 and offset:
            radius = secondary_radius
        height = offset or rim
        return {"radius": radius, "bottom": height, "top": height} if radius > 0 else None

    def _camera_body(self, bottom: float, top: float) -> Parts | None:
        radius = self.keys.metres("camera_body_diameter") / 2
        shape = self.keys.number("camera_body_shape")
        if "camera_body_diameter" not in self.keys:
            self._note("camera_body_diameter", "the camera casts no shadow")
        if radius <= 0:
            return None
        if shape in _HEXAGONS:
            self._note("camera_body_shape", "the hexagon is a circle of its area")
            radius *= np.sqrt(2 * np.sqrt(3) / np.pi)
        elif shape not in (_ROUND, _SQUARE):
            self._note("camera_body_shape", "the camera is round")
        outline = "square" if shape == _SQUARE else "circle"
        return {"shape": outline, "radius": radius, "bottom": bottom, "top": top}

    def _transmission(self) -> Parts | None:
        if not (numbers := self.keys.numbers("telescope_transmission")):
            self._note("telescope_transmission", "there are no masts")
            return None
        on_axis, *rest = numbers
        # Older files have no switch p₁ for the dependence on the angle.
        if len(numbers) == 4 and rest[0] not in (0, 1):
            rest = [1, *rest]
        varies, loss, scale, power, outer_power = [*rest, *[0] * 5][:5]
        if varies and loss and scale and power:
            return {"parameters": [on_axis, varies, loss, scale, power, outer_power]}
        if varies and loss:
            self._note("telescope_transmission", "p3 or p4 is 0, so only p0 is applied")
        return None if on_axis == 1 else {"values": [on_axis]}


def _outline(preset: Preset) -> Parts:
    outline = preset.primary.model_dump(exclude={"sag"})
    return outline | {"source": f"The outline is that of the preset {preset.name}."}


def _rounded(value: Any) -> Any:
    """Lengths to a micrometre, so that the model's checksum is the same on every machine."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    return round(float(value), 6) if isinstance(value, float) else value
