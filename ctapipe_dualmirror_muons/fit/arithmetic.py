"""Small sums as plain loops: numba compiles numpy's versions slowly, and some do not vectorise."""

import numpy as np

from ..compilation import compiled


@compiled
def largest(values: np.ndarray) -> float:
    best = -1e30
    for value in values:
        best = value if value > best else best
    return best


@compiled
def nth_largest(values: np.ndarray, n: int) -> float:
    """Zero if fewer than ``n`` values are positive."""
    top = np.zeros(n)
    for value in values:
        k = n - 1
        if value > top[k]:
            while k > 0 and value > top[k - 1]:
                top[k] = top[k - 1]
                k -= 1
            top[k] = value
    return top[n - 1]


@compiled
def true_indices(mask: np.ndarray) -> np.ndarray:
    """As ``np.flatnonzero``. Each index is written, and kept by moving on, with no branch."""
    index, n = np.empty(len(mask), np.int32), 0
    for i in range(len(mask)):
        index[np.uint64(n)] = i
        n += mask[i]
    return index[:n]


@compiled
def weighted_mean(values: np.ndarray, weights: np.ndarray) -> float:
    """Σ w v, for weights that add up to one."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k] * values[k]
    return total


@compiled
def spread_about(values: np.ndarray, weights: np.ndarray, centre: float) -> float:
    """Σ w (v − centre)², for weights that add up to one."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k] * (values[k] - centre) ** 2
    return total


@compiled
def invert(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a small positive matrix, by Gauss-Jordan. Not finite if it is singular."""
    result = matrix.copy()
    n = len(result)
    for p in range(n):
        pivot = 1 / result[p, p] if result[p, p] > 0 else np.nan
        result[p, p] = 1
        for b in range(n):
            result[p, b] *= pivot
        for a in range(n):
            if a != p:
                factor = result[a, p]
                result[a, p] = 0
                for b in range(n):
                    result[a, b] -= factor * result[p, b]
    return result


@compiled
def fast_log(value: np.float32) -> np.float32:
    """ln in single precision: the exponent's bits, and 2 artanh((m − 1) / (m + 1)) of the rest."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)
    mantissa = np.int32(bits - np.int32(exponent << np.int32(23))).view(np.float32)
    t = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    series = np.float32(2) + t * t * (np.float32(2 / 3) + t * t * np.float32(2 / 5))
    return t * series + np.float32(np.int32(exponent)) * np.float32(np.log(2))


@compiled
def turns(x: float, y: float) -> float:
    """The azimuth in turns, within [0, 1), to 1e-5."""
    t = min(abs(x), abs(y)) / max(abs(x), abs(y))
    t2 = t * t
    angle = t * (0.999866 + t2 * (-0.3302995 + t2 * (0.180141 + t2 * (-0.085133 + t2 * 0.0208351))))
    angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = np.pi - angle if x < 0 else angle
    angle = 2 * np.pi - angle if y < 0 else angle
    return min(angle / (2 * np.pi), 1 - 1e-9)
