"""From sim_telarray's keys to the parts of a geometry. Its lengths are in centimetres."""

import re
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..outlines import area, first_overlap
from ..parts import Primary, Sag
from .segments import read_segments
from .values import Keys

Parts = dict[str, Any]

#: Keys that shape the light. Those that are set and not `_MODELLED` are named to the user.
_SHAPING = re.compile(
    r"(masts?|primary|secondary|focal_surface|camera_body|lens)_.*|.*_degraded_map"
    r"|camera_(scale_factor|offset|rotation)|flip_mirrors|bypass_optics|mirror_list|dead_pixels"
)
_MODELLED = re.compile(
    r"(primary|secondary)_(diameter|hole_diameter|mirror_parameters|ref_radius|segmentation)"
    r"|secondary_(baffle|shadow_diameter|shadow_offset)|camera_body_(diameter|shape)"
    r"|focal_surface_(parameters|ref_radius)"
)
_ONE_PARABOLOID, _TWO_MIRRORS = 1, 2
_ROUND, _SQUARE, _HEXAGONS = 0, 2, (1, 3)
#: A diameter this close to the preset's is taken for a rounded outline of the same facets.
_SAME_OUTLINE = 0.02
#: Segments that cover less of their mirror are in the wrong unit. One of a thousand covers more.
_LEAST_COVER = 5e-4
#: A secondary with less mirror than this has gaps that show in the shape of a ring.
_EVEN_COVER = 0.9
#: In the note on a mirror whose segments are only stand-ins.
NOT_FOUND = "the file is not in the same folder"


class Preset(Protocol):
    """What a geometry lends to a telescope whose mirror is known only by a file's name."""

    name: str
    primary: Primary

    @property
    def plate_scale(self) -> float: ...


#: Takes the focal length, the mirror area if it is known, and whether there are two mirrors.
FindPreset = Callable[[float, float | None, bool], Preset | None]


def has_two_mirrors(keys: Keys) -> bool:
    return keys.number("mirror_class") == _TWO_MIRRORS


class Translation:
    """``parts`` for `TelescopeGeometry.from_dict`, and a phrase for each key that they miss.

    ``mirror_area`` in m² tells single mirrors of one focal length apart. Raises ValueError.
    """

    def __init__(self, keys: Keys, mirror_area: float | None, find_preset: FindPreset) -> None:
        self.keys, self._find_preset = keys, find_preset
        self._notes = {
            name: keys.quoted(name)
            for name in keys.assigned
            if _SHAPING.fullmatch(name) and not _MODELLED.fullmatch(name) and keys.is_set(name)
        }
        for name in ("camera_body_diameter", "telescope_transmission"):
            if name not in keys:
                self._note(name, "as in sim_telarray, though a real telescope will differ")
        if keys.number("mirror_class") not in (0, _ONE_PARABOLOID, _TWO_MIRRORS):
            raise ValueError(f"{keys.quoted('mirror_class')} cannot be modelled")
        shared = {
            "focal_length": keys.metres("focal_length"),
            "effective_focal_length": keys.metres("effective_focal_length") or None,
            "transmission": self._transmission(),
        }
        mirrors = self._two_mirrors() if has_two_mirrors(keys) else self._dish(mirror_area)
        self.parts: Parts = _rounded(shared | mirrors)
        self.left_out = list(self._notes.values())

    def _note(self, name: str, instead: str) -> None:
        self._notes[name] = f"{self.keys.quoted(name)} ({instead})"

    def _dish(self, mirror_area: float | None) -> Parts:
        keys, focal_length = self.keys, self.keys.metres("focal_length")
        preset = self._find_preset(focal_length, mirror_area, False)
        if preset is None:
            raise ValueError(
                "the dish is known only by the name in mirror_list, and no preset has its size"
            )
        self._note("mirror_list", f"the outline is that of the preset {preset.name}")
        if any(keys.numbers("focal_surface_parameters")):
            self._note("focal_surface_parameters", "a single mirror's focal surface is flat")
        if any(keys.numbers("focus_offset")[2:]):
            self._note("focus_offset", "it does not change with the zenith angle")
        parabolic = keys.number("parabolic_dish") or keys.number("mirror_class") == _ONE_PARABOLOID
        sag = {
            "unit": keys.metres("dish_shape_length") or focal_length,
            # A paraboloid of that focal length, or a sphere of that radius.
            "coefficients": [0.25] if parabolic else [0.5, 0.125],
        }
        focus = focal_length + keys.metres("focus_offset")
        return {
            "effective_focal_length": keys.metres("effective_focal_length") or preset.plate_scale,
            "primary": _preset_outline(preset) | {"sag": sag},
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
        offset, _, *with_zenith = keys.numbers("focus_offset")
        if offset or any(with_zenith):
            self._note("focus_offset", "the camera lies on the focal surface")

        # Heights count from the primary's vertex. Some files count the secondary's downwards.
        height, focus = abs(height) - vertex, focus - vertex
        secondary = self._outline("secondary", sag)
        radius = secondary["radius"]
        half_width = max(keys.metres("camera_body_diameter") / 2, 1e-3)
        front = focus - float(focal_sag.depth(half_width, half_width))
        back = min(focus - keys.metres("camera_depth"), front)
        rim = height - float(sag.depth(radius, radius))
        return {
            "primary": self._outline("primary", primary_sag) | {"sag": primary_sag},
            "secondary": secondary | {"height": height, "sag": sag},
            "baffle": self._baffle(vertex),
            "secondary_shadow": self._shadow(radius, rim, vertex),
            "focal_surface": {"height": focus, "sag": focal_sag},
            "camera_body": self._camera_body(back, front),
        }

    def _surface(self, name: str, short_name: str, sign: int) -> tuple[float, Sag]:
        """An even polynomial, as its constant in metres and the rest times ``sign``."""
        if f"{name}_parameters" not in self.keys:
            raise ValueError(f"{name}_parameters is missing")
        unit = self.keys.metres(f"{short_name}_ref_radius") or 0.01
        constant, *terms = self.keys.numbers(f"{name}_parameters")
        coefficients = np.trim_zeros(sign * np.array(terms), "b").tolist() or [0.0]
        sag = Sag.from_dict({"unit": unit, "coefficients": coefficients}, f"{name}_parameters")
        return constant * unit, sag

    def _outline(self, mirror: str, sag: Sag) -> Parts:
        """The mirror's two diameters apply to its segments too."""
        radius, hole = (self.keys.metres(f"{mirror}_{d}diameter") / 2 for d in ("", "hole_"))
        annulus = {"radius": radius, "hole_radius": hole}
        if (name := self.keys.file_name(key := f"{mirror}_segmentation")) is None:
            return annulus
        if (path := self.keys.find(name)) is None:
            outline, instead = self._stand_in(mirror, radius, hole)
            self._note(key, f"{NOT_FOUND}, so {instead}")
            return annulus | outline

        facets = read_segments(path, sag, radius)
        outlines = [outline for entry in facets for outline in entry.outlines(0)]
        if pair := first_overlap(outlines):
            raise ValueError(f"segments {pair[0] + 1} and {pair[1] + 1} of {name} overlap")
        cover = sum(area(o) for o in outlines if np.abs(o).max() > hole) / (np.pi * radius**2)
        if cover < _LEAST_COVER:
            raise ValueError(f"the segments in {name} leave next to no mirror. Give them in cm")
        if mirror == "secondary" and cover < _EVEN_COVER:
            self._note(key, "its wide gaps take the same share of the light all round a ring")
        dumps = [_rounded(entry.model_dump()) for entry in facets]
        return annulus | {"facets": dumps, "source": f"The segments are those of {path.name}."}

    def _stand_in(self, mirror: str, radius: float, hole: float) -> tuple[Parts, str]:
        """The outline for a mirror whose segment file is missing, and a phrase that says so."""
        preset = self._find_preset(self.keys.metres("focal_length"), np.pi * radius**2, True)
        if preset is None or mirror == "secondary":
            return {}, "the mirror has no gaps"
        outline = _preset_outline(preset) | {"hole_radius": hole or preset.primary.hole_radius}
        if not preset.primary.facets:
            instead = f"the mirror has no gaps, as in the preset {preset.name}"
            return outline | {"radius": radius}, instead
        if abs(radius / preset.primary.radius - 1) > _SAME_OUTLINE:
            outline["radius"] = radius
        count = len(preset.primary.polygons())
        return outline, f"the {count} facets of the preset {preset.name} are taken"

    def _baffle(self, vertex: float) -> Parts | None:
        z1, z2, r1, wall, r2 = np.divide(self.keys.numbers("secondary_baffle")[:5], 100)
        if r1 <= 0:
            return None
        (bottom, mouth), (top, other) = sorted([(z1 - vertex, r1), (z2 - vertex, r2 or r1)])
        if mouth != other:
            self._note("secondary_baffle", "the cone is a tube from its mouth to its widest radius")
        thickness = wall + max(other - mouth, 0)
        return {"radius": mouth, "thickness": thickness or None, "bottom": bottom, "top": top}

    def _shadow(self, secondary_radius: float, rim: float, vertex: float) -> Parts | None:
        radius = self.keys.metres("secondary_shadow_diameter") / 2
        offset = self.keys.metres("secondary_shadow_offset")
        if 0 <= radius < secondary_radius:
            self._note("secondary_shadow_diameter", "the whole secondary casts a shadow")
        # A negative diameter stands for the secondary's own.
        if radius < 0 and offset:
            radius = secondary_radius
        height = offset - vertex if offset else rim
        return {"radius": radius, "bottom": height, "top": height} if radius > 0 else None

    def _camera_body(self, bottom: float, top: float) -> Parts | None:
        radius = self.keys.metres("camera_body_diameter") / 2
        shape = self.keys.number("camera_body_shape")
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
        key = "telescope_transmission"
        on_axis, varies, loss, scale, power, outer_power = self.keys.numbers(key)[:6]
        # Prod5's MST has four numbers, of which the second is no switch.
        if varies not in (0, 1) and not power:
            self._note(key, "p1 is neither 0 nor 1, so the numbers are taken as p0, p2, p3 and p4")
            varies, loss, scale, power = 1, varies, loss, scale
        if not (varies and loss):
            return None if on_axis == 1 else {"values": [on_axis]}
        if not scale:
            self._note(key, "p3 is 0, so half the camera body's width stands for the field's")
            width = self.keys.number("camera_body_diameter") / self.keys.number("focal_length")
            scale = np.rad2deg(width / 2)
        return {"parameters": [on_axis, varies, loss, scale, power or 2, outer_power]}


def _preset_outline(preset: Preset) -> Parts:
    outline = preset.primary.model_dump(exclude={"sag"})
    return outline | {"source": f"The outline is that of the preset {preset.name}."}


def _rounded(value: Any) -> Any:
    """Lengths to a micrometre, so that the model's checksum is the same on every machine."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    return round(float(value), 6) if isinstance(value, float) else value
