"""The loss to a trigger that the user knows, by simulating muons at the measured efficiency."""

import json
import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..config.schema import Count
from ..errors import ConfigurationError
from ..optics.geometry import TelescopeGeometry
from ..simulation.effects import Trigger
from ..simulation.run import Simulation
from ..simulation.settings import SimulationSettings
from ..simulation.trigger import CameraTrigger
from .loss import Loss
from .models import ModelRecord

_N_MUONS = 1500
#: The slope is taken between efficiencies that lie this far to each side, in their logarithm.
_HALF_STEP = 0.15
#: Rows whose conditions agree to this share use one simulation.
_ROUNDING = 0.02


class StatedTrigger(Trigger):
    """A trigger as in a simulation file, for these telescopes, or by default for all."""

    tel_ids: tuple[Count, ...] = ()


class _Settings(SimulationSettings):
    fitted_geometry: TelescopeGeometry

    def geometry(self) -> TelescopeGeometry:
        return self.fitted_geometry


def read_triggers(entries: Iterable[Mapping[str, Any]]) -> list[StatedTrigger]:
    """Check a config's list of triggers."""
    return [StatedTrigger.from_dict(entry, origin="triggers") for entry in entries]


def trigger_of(tel_id: int, triggers: Iterable[StatedTrigger]) -> StatedTrigger | None:
    """The last of those that hold for a telescope."""
    own = [trigger for trigger in triggers if tel_id in trigger.tel_ids or not trigger.tel_ids]
    return own[-1] if own else None


def simulate_loss(
    trigger: Trigger, record: ModelRecord | None, rings: np.ndarray, efficiency: float, psf: float
) -> Loss:
    """For the geometry of ``record``, and the noise of ``rings``. ``psf`` is a sigma in deg."""
    if record is None:
        raise ConfigurationError(
            "A stated trigger needs the geometry, whose record ctapipe-merge has dropped. Pass the "
            "files that were merged, or remove 'triggers'."
        )
    settings = {
        "geometry": record["geometry"],
        "wavelength": [1e9 * length for length in record["wavelengths_m"]],
        "efficiency": min(_rounded(efficiency) * math.exp(_HALF_STEP), 1.0),
        "noise": _rounded(float(np.nanmedian(rings["noise"]))),
        "psf": round(psf, 2),
    }
    return _simulate(trigger, json.dumps(settings))


def _rounded(value: float) -> float:
    return math.exp(_ROUNDING * round(math.log(value) / _ROUNDING))


@lru_cache(maxsize=1024)
def _simulate(trigger: Trigger, conditions: str) -> Loss:
    """Each image is shown to the trigger twice, the second time with some p.e. taken away."""
    settings = json.loads(conditions)
    geometry = TelescopeGeometry.from_dict(settings.pop("geometry"), origin="model record")
    muons = {"n_muons": _N_MUONS, "cosmic_muons": True, "impact": (0, geometry.primary.radius)}
    simulation = Simulation(_Settings.from_dict(settings | muons | {"fitted_geometry": geometry}))
    camera = CameraTrigger(trigger, simulation.camera.layout)
    rng, n_bright, n_faint = np.random.default_rng(0), 0, 0
    for event in simulation.images():
        faint, lit = event.image.copy(), np.flatnonzero(event.true_image)
        faint[lit] -= rng.binomial(event.true_image[lit], -math.expm1(-2 * _HALF_STEP))
        # The same threshold for both, so that its scatter cancels.
        n_bright += camera.fires(event.image, np.random.default_rng(event.event_id))
        n_faint += camera.fires(faint, np.random.default_rng(event.event_id))
    slope = math.log(max(n_bright, 1) / max(n_faint, 1)) / (2 * _HALF_STEP)
    return Loss(1 - (n_bright + n_faint) / (2 * _N_MUONS), slope)
