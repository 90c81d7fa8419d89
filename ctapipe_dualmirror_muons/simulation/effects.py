"""The groups of a simulation file that make the sky and the telescope less than ideal."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..config.schema import Count, Number, Record
from .quantities import AS_PAIR, IN_ORDER, Charge, GeV, Nanoseconds

#: Slower muons give no light at the site.
_Energy = Annotated[GeV, Field(ge=5, le=1e6)]
_Ids = tuple[Annotated[Count, Field(ge=0)], ...]


class CosmicMuons(Record):
    """Muons with the spectrum at the ground, in air whose effects can each be switched off."""

    #: In GeV, at the mirror.
    energy: Annotated[tuple[_Energy, _Energy], AS_PAIR, IN_ORDER] = (6.0, 1000.0)
    scattering: bool = True
    energy_loss: bool = True
    dispersion: bool = True
    thinning: bool = True
    absorption: bool = True


class Trigger(Record):
    """A threshold in p.e., which varies from event to event by the share ``spread``."""

    threshold: Charge = Field(gt=0)
    pattern: Literal["two_patches", "cluster_sum", "three_pixels"] = "two_patches"
    spread: Number = Field(default=0.1, ge=0, le=1)


class Pulses(Record):
    """Peak times, and on request waveforms in place of images."""

    #: The scatter of one p.e.'s time, in ns.
    jitter: Nanoseconds = Field(default=1.0, ge=0, le=10)
    waveforms: bool = False


class Spread(Record):
    """The standard deviations by which a telescope's parts differ: as shares, and times in ns."""

    facets: Number = Field(default=0.0, ge=0, le=0.5)
    modules: Number = Field(default=0.0, ge=0, le=0.5)
    pixels: Number = Field(default=0.0, ge=0, le=0.5)
    times: Nanoseconds = Field(default=0.0, ge=0, le=5)


class Fault(Record):
    """What is wrong with some pixels, modules or facets. No flag tells of it."""

    #: All telescopes, if None.
    tel_id: Count | None = Field(default=None, ge=1)
    pixels: _Ids = ()
    modules: _Ids = ()
    facets: _Ids = ()
    #: A factor on the light.
    efficiency: Number = Field(default=1.0, ge=0, le=10)
    #: The mean and the standard deviation of a false charge, in p.e.
    offset: Charge = 0.0
    noise: Charge = Field(default=0.0, ge=0)
    #: In ns.
    delay: Nanoseconds = Field(default=0.0, ge=-15, le=15)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.pixels or self.modules or self.facets):
            raise ValueError("the fault has no place. Add 'pixels', 'modules' or 'facets'")
        is_electronic = self.offset or self.noise or self.delay
        if self.efficiency == 1 and not is_electronic:
            raise ValueError("nothing is wrong. Add 'efficiency', 'offset', 'noise' or 'delay'")
        if self.facets and is_electronic:
            raise ValueError("a facet has only an 'efficiency'. Give the rest a fault of its own")
        return self
