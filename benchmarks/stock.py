"""ctapipe's own muon analysis, made to accept a telescope with two mirrors."""

import copy

import numpy as np
from astropy.table import Table
from ctapipe.containers import ArrayEventContainer
from ctapipe.image import ImageProcessor
from ctapipe.image.muon import MuonProcessor
from ctapipe.instrument import SubarrayDescription
from traitlets.config import Config

from ctapipe_dualmirror_muons import TelescopeGeometry


def stock_config(preset: str, noise: float) -> dict:
    """The secondary's shadow as a hole, and a cleaning and cuts that let faint rings through."""
    lit = "dl1_params.morphology.n_pixels > 5"
    return {
        "TailcutsImageCleaner": {
            "picture_threshold_pe": 5 * noise,
            "boundary_threshold_pe": 2 * noise,
        },
        "ImageParameterQuery": {"quality_criteria": [["lit", lit]]},
        "RingQuery": {"quality_criteria": [["found", "np.isfinite(ring.radius.value)"]]},
        "MuonProcessor": {"pedestal": noise},
        "MuonIntensityFitter": {"hole_radius_m": TelescopeGeometry.from_name(preset).baffle.radius},
    }


class StockAnalysis:
    """`stock_config`, on a copy of the subarray that claims to have one mirror."""

    def __init__(self, subarray: SubarrayDescription, preset: str, noise: float) -> None:
        config = Config(stock_config(preset, noise))
        subarray = copy.deepcopy(subarray)
        subarray.tel[1].optics.n_mirrors = 1
        self._clean = ImageProcessor(subarray, config=config)
        self.processor = MuonProcessor(subarray, config=config)

    def cleaned(self, images: np.ndarray) -> list[ArrayEventContainer]:
        events = [ArrayEventContainer() for _ in images]
        for event, image in zip(events, images, strict=True):
            event.dl1.tel[1].image = image
            self._clean(event)
        return events

    def fit(self, images: np.ndarray) -> Table:
        """The muon table, in plain numbers."""
        rows = []
        for event in self.cleaned(images):
            self.processor(event)
            row = event.muon.tel[1].as_dict(recursive=True, flatten=True, add_prefix=True)
            rows.append({name: getattr(value, "value", value) for name, value in row.items()})
        return Table(rows)
