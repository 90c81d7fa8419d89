"""What an output records of the model that made it."""

import hashlib
import json
from typing import Any

from ..optics.geometry import TelescopeGeometry
from ..version import __version__

#: The attribute of each muon table that holds the record, as JSON.
MODEL_ATTRIBUTE = "DUALMIRROR_MODEL"
FORMAT_VERSION = 1


def describe_model(
    geometry: TelescopeGeometry, light_model: str, wavelengths: tuple[float, float]
) -> dict[str, Any]:
    """All that decides what an efficiency means.

    ctapipe-merge keeps the attributes of its first input only. So every row also carries
    ``model_id``, which differs if any of this does, bar the geometry's name.
    """
    record = {
        "version": __version__,
        "light_model": light_model,
        "wavelengths_m": list(wavelengths),
        "geometry": geometry.dimensions(),
    }
    digest = hashlib.sha256(json.dumps(record, sort_keys=True).encode()).digest()
    # 48 bits survive a detour through a float.
    model_id = int.from_bytes(digest[:6])
    labels = {"format": FORMAT_VERSION, "model_id": model_id, "geometry_name": geometry.name}
    return labels | record
