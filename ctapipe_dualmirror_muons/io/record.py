"""What an output records of the model that made it."""

import hashlib
import json
from typing import TYPE_CHECKING, Any, NamedTuple

from ctapipe.core.traits import TelescopeParameter

from ..version import __version__

if TYPE_CHECKING:
    import tables
    from ctapipe.calib import CameraCalibrator

    from ..optics.geometry import TelescopeGeometry

#: The attribute of each muon table that holds the record, as JSON.
MODEL_ATTRIBUTE = "DUALMIRROR_MODEL"
FORMAT_VERSION = 2
#: Raise this with any change of the fit or its default cuts that moves the mean efficiency.
#: Records of format 1 have none, and stand for method 1.
METHOD = 3


class FitSettings(NamedTuple):
    geometry: "TelescopeGeometry"
    light_model: str
    wavelengths: tuple[float, float]
    spe_width: float
    oversampling: int
    fit_ring: bool
    shape_weight: float
    #: See `describe_extraction`. It is only recorded.
    extraction: str
    #: Each facet's, with the mean 1, so that the efficiency keeps its meaning. Empty if all are 1.
    reflectivities: tuple[float, ...] = ()


def describe_model(settings: FitSettings) -> dict[str, Any]:
    """All that decides an efficiency, and some labels.

    ctapipe-merge keeps the attributes of its first input only. So every row also carries
    ``model_id``, a checksum of all but the names and the versions.
    """
    record = {
        "method": METHOD,
        "light_model": settings.light_model,
        "wavelengths_m": list(settings.wavelengths),
        "geometry": settings.geometry.dimensions(),
        "settings": {
            "fit_ring": settings.fit_ring,
            "oversampling": settings.oversampling,
            "ring_shape_weight": settings.shape_weight,
        },
        "extraction": json.loads(settings.extraction),
    }
    # Fits with and without measured facets can be compared, but not averaged.
    facets = {"uneven_facets": True} if settings.reflectivities else {}
    digest = hashlib.sha256(json.dumps(record | facets, sort_keys=True).encode()).digest()
    labels = {
        "format": FORMAT_VERSION,
        "version": __version__,
        # 48 bits survive a detour through a float.
        "model_id": int.from_bytes(digest[:6]),
        "geometry_name": settings.geometry.name,
        "uneven_facets": bool(settings.reflectivities),
    }
    return labels | record


def read_model(muons: "tables.Table") -> dict[str, Any] | None:
    """The record of a muon table. None for one of ctapipe's own."""
    return json.loads(muons.attrs[MODEL_ATTRIBUTE]) if MODEL_ATTRIBUTE in muons.attrs else None


def describe_extraction(calibrator: "CameraCalibrator | None", tel_id: int) -> str:
    """A telescope's charge extractor and its settings, as JSON: null for ready-made images."""
    if calibrator is None:
        return "null"
    name = calibrator.image_extractor_type.tel[tel_id]
    extractor, record = calibrator.image_extractors[name], {"extractor": name}
    for key, trait in sorted(extractor.traits(config=True).items()):
        value = getattr(extractor, key)
        try:
            record[key] = value.tel[tel_id] if isinstance(trait, TelescopeParameter) else value
        except KeyError:
            record[key] = None
    return json.dumps(record, default=str)
