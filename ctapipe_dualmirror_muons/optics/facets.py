"""The pieces of a primary that can each have a reflectivity of their own."""

import numpy as np

from .parts import Primary

#: A mirror without facets has so many sectors, counted from +fov_lon towards +fov_lat.
N_SECTORS = 12


def facet_outlines(primary: Primary) -> list[np.ndarray]:
    """Each facet's or sector's corners as x + iy, anticlockwise. They may overhang the annulus."""
    if primary.facets:
        return [polygon @ [1, 1j] for polygon in primary.polygons()]
    rim = 2 * primary.radius * np.exp(2j * np.pi * np.arange(N_SECTORS + 1) / N_SECTORS)
    return [np.array([0, rim[k], rim[k + 1]]) for k in range(N_SECTORS)]


def facet_centres(primary: Primary) -> np.ndarray:
    """The middle of each of `facet_outlines`, as x + iy."""
    if primary.facets:
        return np.array([outline.mean() for outline in facet_outlines(primary)])
    azimuths = 2 * np.pi * (np.arange(N_SECTORS) + 0.5) / N_SECTORS
    return (primary.radius + primary.hole_radius) / 2 * np.exp(1j * azimuths)
