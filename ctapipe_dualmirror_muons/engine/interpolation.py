"""Find the pixels that ctapipe has filled in, in images that do not say which they are.

Its ``NeighborAverage`` gives a masked pixel the mean of those neighbours that are not masked, or
zero if there is none. So the pixel equals the mean of one set of its neighbours in every image.
"""

import numpy as np
from ctapipe.instrument import CameraGeometry

#: A working pixel equals such a mean in at most this share of the images, or else they are rounded
#: too coarsely to tell. It then does so in all of `N_IMAGES` in under one camera of 10 million.
_MAX_CHANCE, N_IMAGES = 0.3, 24
#: The error of a sum in single precision, in p.e. and as a share.
_ROUNDING = 1e-5


def neighbour_table(geometry: CameraGeometry) -> np.ndarray:
    """[pixel, k]: the neighbours as ctapipe has them, padded with -1."""
    rows = geometry.neighbor_matrix_sparse.tolil().rows
    width = max(map(len, rows))
    return np.array([[*row, *[-1] * (width - len(row))] for row in rows], int)


def interpolated_pixels(images: np.ndarray, neighbours: np.ndarray) -> np.ndarray | None:
    """True for the pixels that are filled in all `N_IMAGES` images. None if these cannot tell."""
    n_sets = 2 ** neighbours.shape[1]
    # [set, k]: each choice of a pixel's neighbours but the empty one.
    sets = (np.arange(1, n_sets)[:, None] >> np.arange(neighbours.shape[1]) & 1).astype(np.float32)
    weights = sets / sets.sum(axis=1, keepdims=True)
    # The padding, and a pixel without a number, get a charge that no mean with it can match.
    images = np.pad(images, [(0, 0), (0, 1)], constant_values=np.nan)
    is_missing = ~(abs(images) < 1e6)
    images = np.where(is_missing, np.float32(1e12), images)
    # Files round their charges, often to 0.1 p.e. The pixel and the mean are each off by half that.
    steps = np.diff(np.unique(images[0]))
    tolerance = 1.01 * steps.min(initial=1.0) + _ROUNDING * (1 + abs(images))
    tolerance[is_missing] = -1

    matches = (
        abs(images[0, neighbours] @ weights.T - images[0, :-1, None]) <= tolerance[0, :-1, None]
    )
    pixels, chosen = np.nonzero(matches)
    for image, own_tolerance in zip(images[1:], tolerance[1:], strict=True):
        means = np.einsum("ik,ik->i", image[neighbours[pixels]], weights[chosen])
        holds = abs(means - image[pixels]) <= own_tolerance[pixels]
        pixels, chosen = pixels[holds], chosen[holds]
    is_zero = ((images == 0) | is_missing).all(axis=0)
    if not len(pixels) or matches[~is_zero[:-1]].sum() > _MAX_CHANCE * (~is_zero).sum() * len(sets):
        return None if len(pixels) else np.zeros(len(neighbours), bool)

    # A pixel that is the only source of its neighbour equals it too. But only a masked pixel
    # leaves out nothing but other masked ones.
    filled = np.zeros(len(is_zero), bool)
    while not np.array_equal(np.flatnonzero(filled), np.unique(pixels)):
        filled[:] = False
        filled[pixels] = True
        holds = ((filled | is_zero)[neighbours[pixels]] | (sets[chosen] > 0)).all(axis=1)
        pixels, chosen = pixels[holds], chosen[holds]
    # Pixels that are always zero equal each other, but that alone is no sign of interpolation.
    is_enclosed = is_zero[:-1] & (filled | is_zero)[neighbours].all(axis=1)
    return (filled[:-1] | is_enclosed) & (filled & ~is_zero).any()
