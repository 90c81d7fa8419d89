"""Find the pixels that ctapipe has filled in, in images that do not say which they are.

Its ``NeighborAverage`` gives a masked pixel the mean of those neighbours that are not masked, or
zero if there is none. So the pixel equals the mean of one set of its neighbours in every image.
"""

import numpy as np
from ctapipe.instrument import CameraGeometry

from ..fit.image import MAX_CHARGE

#: A working pixel equals such a mean in at most this share of the images, or else they are rounded
#: too coarsely to tell. It then does so in all of `N_IMAGES` in under one camera of 10 million.
_MAX_CHANCE, N_IMAGES = 0.3, 24
#: The error of a sum in single precision, in p.e. and as a share.
_ROUNDING = 1e-5
#: The charge of the padding, and of a pixel without a number. No mean with it can match a pixel.
_MISSING = np.float32(1e12)


def neighbour_table(geometry: CameraGeometry) -> np.ndarray:
    """[pixel, k]: the neighbours as ctapipe has them, padded with -1."""
    matrix = geometry.neighbor_matrix_sparse.tocsr()
    counts = np.diff(matrix.indptr)
    table = np.full((len(counts), counts.max()), -1)
    table[np.arange(counts.max()) < counts[:, None]] = matrix.indices
    return table


def interpolated_pixels(images: np.ndarray, neighbours: np.ndarray) -> np.ndarray | None:
    """True for the pixels that are filled in all `N_IMAGES` images. None if these cannot tell."""
    n_sets = 2 ** neighbours.shape[1]
    # [set, k]: each choice of a pixel's neighbours but the empty one.
    sets = (np.arange(1, n_sets)[:, None] >> np.arange(neighbours.shape[1]) & 1).astype(np.float32)
    weights = sets / sets.sum(axis=1, keepdims=True)
    # Files round their charges, often to 0.1 p.e. The pixel and the mean are each off by half that.
    step = 1.01 * np.diff(np.unique(_padded(images[0]))).min(initial=1.0)

    def is_mean(charges: np.ndarray, means: np.ndarray) -> np.ndarray:
        return (charges != _MISSING) & (
            abs(means - charges) <= step + _ROUNDING * (1 + abs(charges))
        )

    first = _padded(images[0])
    # A matrix product would wake the threads of BLAS, which then spin on the other cores.
    matches = is_mean(first[:-1], np.einsum("sk,ki->si", weights, first[neighbours.T.copy()])).T
    pixels, chosen = np.nonzero(matches)
    for image in map(_padded, images[1:]):
        means = np.einsum("ik,ik->i", image[neighbours[pixels]], weights[chosen])
        holds = is_mean(image[pixels], means)
        pixels, chosen = pixels[holds], chosen[holds]
        if not len(pixels):
            return np.zeros(len(neighbours), bool)
    is_zero = np.append(((images == 0) | ~(abs(images) < MAX_CHARGE)).all(axis=0), True)
    if matches[~is_zero[:-1]].sum() > _MAX_CHANCE * (~is_zero).sum() * len(sets):
        return None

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


def _padded(image: np.ndarray) -> np.ndarray:
    return np.append(np.where(abs(image) < MAX_CHARGE, image, _MISSING), _MISSING)
