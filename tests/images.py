"""Simulated images in memory, and short ways to fit them."""

import copy
from functools import cache

import numpy as np
from ctapipe.containers import ArrayEventContainer
from ctapipe.instrument import SubarrayDescription
from traitlets.config import Config

from ctapipe_dualmirror_muons import DualMirrorMuonProcessor, fit_images
from ctapipe_dualmirror_muons.simulation.run import SimulationSettings, simulate

EFFICIENCY = "muonefficiency_optical_efficiency"
VALID = "muonefficiency_is_valid"
STATUS = "muonefficiency_status"


@cache
def sample(**settings):
    """The subarray, the images and the truth. They are shared, so the images are read-only."""
    settings["geometry_overrides"] = dict(settings.get("geometry_overrides", ()))
    subarray, images, truth = simulate(SimulationSettings.from_dict(settings))
    images.flags.writeable = False
    return subarray, images, truth


def rings(telescope="SST", **settings):
    """Bright rings inside the camera, from muons that meet the lit part of the mirror."""
    impact = {"SST": (1.3, 1.7), "SCT": (3.3, 4.2), "LST": (3, 8)}[telescope]
    inclination = (0, 0.7 if telescope == "LST" else 2)
    defaults = {"n_muons": 12, "efficiency": 0.4, "impact": impact, "inclination": inclination}
    return sample(telescope=telescope, **defaults | settings)


def processor_for(subarray, fitter=(), **settings):
    config = Config(DualMirrorMuonIntensityFitter=dict(fitter))
    return DualMirrorMuonProcessor(subarray, config=config, **settings)


def fit(subarray, images, **settings):
    return fit_images(processor_for(subarray, **settings), 1, images, n_jobs=1)


def event_with(image, tel_id=1):
    event = ArrayEventContainer()
    event.dl1.tel[tel_id].image = image
    return event


def result(processor, event, tel_id=1):
    """The row that the processor leaves in an event, or in one with this image."""
    if not isinstance(event, ArrayEventContainer):
        event = event_with(event, tel_id)
    processor(event)
    row = event.muon.tel[tel_id].as_dict(recursive=True, flatten=True, add_prefix=True)
    return {name: getattr(value, "value", value) for name, value in row.items()}


def impacts(table, prefix="muonefficiency_"):
    return np.asarray(table[f"{prefix}impact_x"]) + 1j * np.asarray(table[f"{prefix}impact_y"])


def changed(subarray, camera=(), optics=()):
    """A copy with other attributes of the camera's geometry or of the optics."""
    telescope = copy.deepcopy(subarray.tel[1])
    for part, changes in [(telescope.camera.geometry, camera), (telescope.optics, optics)]:
        for name, value in dict(changes).items():
            setattr(part, name, value)
    telescopes = dict.fromkeys(subarray.tel, telescope)
    return SubarrayDescription(
        subarray.name, subarray.positions, telescopes, subarray.reference_location
    )
