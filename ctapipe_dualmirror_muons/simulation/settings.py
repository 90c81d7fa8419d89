"""What a ``*.muonsim.yaml`` file can set."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import astropy.units as u
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..config.schema import Angle, Count, Length, Number, Record, Seconds, in_unit
from ..config.yaml_file import read_yaml
from ..errors import ConfigurationError, suggest
from ..optics.geometry import TelescopeGeometry
from .cameras import LAYOUTS, Layout, default_layout
from .effects import CosmicMuons, Fault, Pulses, Spread, Trigger
from .quantities import AS_PAIR, IN_ORDER, SWITCH, Charge
from .response import check_faults

__all__ = ["SimulationSettings"]

MAX_EVENTS = 10**9
MAX_TELESCOPES = 200
MAX_OBS_ID = 2**31 - 1
#: Python reads "22.30" as 22:00:00.3, and "2025-01-01+02:00" as two o'clock.
_MISREAD_TIME = re.compile(r"\d[Tt ]\d\d(:\d\d)?[.,]|^\d{4}-\d\d-\d\d[^Tt ]")


def _utc_time(value: Any) -> datetime:
    try:
        if _MISREAD_TIME.search(str(value)):
            raise ValueError
        time = datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError(
            f"cannot read {value!r} as a time. Write it as in '2025-01-31T22:00:00'"
        ) from None
    if not 1972 <= time.year <= 2100:
        raise ValueError(f"the year {time.year} is not between 1972 and 2100. Correct it")
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


Nanometres = Annotated[float, in_unit(u.nm), Field(ge=100, le=2000)]
_Radius = Annotated[Angle, Field(ge=0.1, le=3)]
_Inclination = Annotated[Angle, Field(ge=0, le=10)]
_Impact = Annotated[Length, Field(ge=0)]


class EfficiencyStep(Record):
    """From ``after`` seconds into the run, one telescope's efficiency is multiplied by a factor."""

    tel_id: Count = Field(ge=1)
    after: Seconds = Field(default=0.0, ge=0)
    factor: Number = Field(ge=0)


class SimulationSettings(Record):
    """A run of simulated muons. Bare numbers are in metres, degrees, seconds and p.e."""

    #: A preset's name. The SST, if neither this nor ``geometry_file`` is set.
    telescope: str | None = None
    geometry_file: Path | None = None
    geometry_overrides: dict[str, Any] = Field(default_factory=dict)
    camera: str | None = None
    n_telescopes: Count = Field(default=1, ge=1, le=MAX_TELESCOPES)

    n_muons: Count = Field(default=1000, ge=0, le=MAX_EVENTS)
    n_showers: Count = Field(default=0, ge=0, le=MAX_EVENTS)
    shower_shape: Literal["ellipse", "clumpy"] = "ellipse"
    cosmic_muons: Annotated[CosmicMuons | None, SWITCH] = None
    radius: Annotated[tuple[_Radius, _Radius], AS_PAIR, IN_ORDER] = (0.95, 1.25)
    inclination: Annotated[tuple[_Inclination, _Inclination], AS_PAIR, IN_ORDER] | None = None
    impact: Annotated[tuple[_Impact, _Impact], AS_PAIR, IN_ORDER] | None = None

    efficiency: Number = Field(default=0.2, ge=0, le=1)
    efficiency_steps: tuple[EfficiencyStep, ...] = Field(default=(), max_length=1000)
    #: In nanometres.
    wavelength: Annotated[tuple[Nanometres, Nanometres], AS_PAIR, IN_ORDER] = (300.0, 600.0)
    psf: Angle = Field(default=0.03, ge=0, le=1)
    psf_tail: Number = Field(default=0.0, ge=0, le=1)
    noise: Charge = Field(default=0.7, ge=0, le=1000)
    spe_width: Charge = Field(default=0.3, ge=0, le=2)
    night_sky: Charge = Field(default=0.0, ge=0, le=1000)
    cross_talk: Number = Field(default=0.0, ge=0, le=0.5)
    baseline: Charge = Field(default=0.0, ge=-1000, le=1000)
    trigger: Annotated[Trigger | None, SWITCH] = None
    pulses: Annotated[Pulses | None, SWITCH] = None

    dead_pixel_fraction: Number = Field(default=0.0, ge=0, le=1)
    spread: Spread = Field(default_factory=Spread)
    faults: tuple[Fault, ...] = Field(default=(), max_length=1000)

    seed: Count = Field(default=1, ge=0)
    obs_id: Count | None = Field(default=None, ge=0, le=MAX_OBS_ID)
    start_time: Annotated[datetime, BeforeValidator(_utc_time)] = datetime(2025, 1, 1, tzinfo=UTC)
    duration: Seconds = Field(default=1800.0, gt=0, le=1e9)

    @classmethod
    def from_file(cls, path: str | Path) -> Self:
        """Read a YAML file. A key without a value keeps its default."""
        content = {
            key: value
            for key, value in read_yaml(path).items()
            if value is not None or key not in cls.model_fields
        }
        if isinstance(name := content.get("geometry_file"), str):
            content["geometry_file"] = Path(path).parent / Path(name).expanduser()
        return cls.from_dict(content, origin=str(path))

    def geometry(self) -> TelescopeGeometry:
        """The preset or the geometry file, with the overrides."""
        if self.geometry_file is not None:
            geometry = TelescopeGeometry.from_file(self.geometry_file)
        else:
            geometry = TelescopeGeometry.from_name(self.telescope or "SST")
        if self.geometry_overrides:
            geometry = geometry.with_overrides(self.geometry_overrides, "geometry_overrides")
        if self.impact and self.impact[1] > 10 * geometry.primary.radius:
            raise ConfigurationError(
                f"impact: {self.impact[1]:g} m is over ten times the primary's radius "
                f"({geometry.primary.radius:g} m). Check the units: a bare number is in metres."
            )
        return geometry

    def layout(self, geometry: TelescopeGeometry) -> Layout:
        """The camera that is named, or else the one that suits the geometry."""
        return LAYOUTS[self.camera] if self.camera else default_layout(geometry)

    @field_validator("camera")
    @classmethod
    def _known_camera(cls, name: str | None) -> str | None:
        if name is None:
            return None
        for known in LAYOUTS:
            if known.lower() == name.lower():
                return known
        raise ValueError(f"unknown camera '{name}'. {suggest(name, LAYOUTS)}")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.telescope is not None and self.geometry_file is not None:
            raise ValueError(
                "both 'telescope' and 'geometry_file' are set. Remove one: a geometry file can "
                "start from a preset with 'base'"
            )
        if self.wavelength[0] == self.wavelength[1]:
            raise ValueError("wavelength: the band is empty. Write it as in '[300 nm, 600 nm]'")
        for step in self.efficiency_steps:
            if step.tel_id > self.n_telescopes:
                raise ValueError(
                    f"efficiency_steps: there is no telescope {step.tel_id}. Use an id from 1 to "
                    f"{self.n_telescopes}, or raise 'n_telescopes'"
                )
            if step.after >= self.duration:
                raise ValueError(
                    f"efficiency_steps: {step.after:g} s is past the run's end "
                    f"({self.duration:g} s). Lower 'after', or raise 'duration'"
                )
            if self.efficiency_at(step.tel_id, step.after) > 1:
                raise ValueError("efficiency_steps: the efficiency rises above 1. Lower 'factor'")
        geometry = self.geometry()
        check_faults(self.faults, self.n_telescopes, geometry, self.layout(geometry))
        return self

    @model_validator(mode="after")
    def _refuse_idle_keys(self) -> Self:
        if self.cosmic_muons and self.radius != type(self).model_fields["radius"].default:
            raise ValueError(
                "'radius' has no effect on 'cosmic_muons', whose energy sets it. Remove it"
            )
        if not self.pulses and (self.spread.times or any(fault.delay for fault in self.faults)):
            raise ValueError(
                "pixels differ in time, but no times are simulated. Add 'pulses: true'"
            )
        return self

    def efficiency_at(self, tel_id: int, time: float) -> float:
        """A telescope's efficiency, ``time`` seconds into the run."""
        efficiency = self.efficiency
        for step in self.efficiency_steps:
            if step.tel_id == tel_id and time >= step.after:
                efficiency *= step.factor
        return efficiency
