"""The cheap first step: measure the noise, pick the lit pixels, and look for a circle in them."""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from .camera import Camera

#: No pixel counts as quieter than this, in p.e., so that a noiseless image has a likelihood.
MIN_NOISE = 0.15
#: A larger charge is a read-out error.
MAX_CHARGE = 1e6

#: The same numbers as in the muon table's status.
FOUND, NO_LIGHT, NO_RING = 0, 1, 2

_MIN_LIT = 6
_MAX_LIT_SHARE = 0.4
_MAX_POINTS = 192
_N_TRIALS = 96
#: The length of the mean unit vector from the centre to the light. A half ring has 0.64, and a
#: ring from the mirror's very edge 0.79.
_MAX_ONE_SIDEDNESS = 0.93
_MIN_SHARE_ON_CIRCLE = 0.6
#: An arc's width over its rms extent. A shower that lies along a circle is thicker.
_MAX_THICKNESS = 0.16
#: An image with more exact zeros than this is noiseless, rounded or zero-suppressed.
_MAX_DEAD_SHARE = 0.3


class Image(NamedTuple):
    #: Zero where the pixel is unusable.
    charge: np.ndarray
    #: Zero where the pixel is unusable.
    noise: np.ndarray
    #: The pixels that stand out of the noise together with a neighbour.
    lit: np.ndarray
    #: Their charges, with the few brightest cut down, so that a star cannot outvote a ring.
    vote: np.ndarray


class Ring(NamedTuple):
    centre: complex
    radius: float
    width: float


@compiled
def prepare(camera: Camera, raw: np.ndarray, known_noise: np.ndarray, broken: np.ndarray) -> Image:
    """Where ``known_noise`` is not above zero, the image's own noise stands in."""
    n = len(raw)
    charge, noise = np.empty(n, np.float32), np.empty(n, np.float32)
    zero = np.float32(0)
    n_usable = 0
    work = np.empty(n + 1, np.int32)
    for i in range(n):
        usable = (abs(raw[i]) < np.float32(MAX_CHARGE)) & (not broken[i])
        charge[i] = raw[i] if usable else zero
        noise[i] = np.float32(usable)
        n_usable += usable
    n_usable -= _drop_dead_patches(camera.neighbours, raw, noise, work)
    estimate = np.float32(_clipped_rms(charge, n - n_usable))
    for i in range(n):
        known = (known_noise[i] > zero) & (known_noise[i] < np.float32(MAX_CHARGE))
        noise[i] *= max(known_noise[i] if known else estimate, np.float32(MIN_NOISE))

    high, n_high = work, 0
    for i in range(n):
        high[n_high] = i
        n_high += charge[i] > np.float32(2) * noise[i]
    n_lit = 0
    for k in range(n_high):
        i = high[k]
        # Two sigma each, and 3.9 sigma together: noise lights about one pixel in 3000.
        needed = max(np.float32(2), np.float32(5.5) - charge[i] / noise[i])
        paired = False
        for m in range(camera.neighbours.shape[1]):
            j = camera.neighbours[i, m]
            paired |= j >= 0 and charge[j] > needed * noise[j]
        high[n_lit] = i
        n_lit += paired
    lit, vote = high[:n_lit], np.empty(n_lit, np.float32)
    for k in range(n_lit):
        vote[k] = charge[lit[k]]
    cap = np.float32(nth_largest(vote, max(3, min(10, n_lit // 4))))
    for k in range(n_lit):
        vote[k] = min(vote[k], cap)
    return Image(charge, noise, lit, vote)


@compiled
def _drop_dead_patches(
    neighbours: np.ndarray, raw: np.ndarray, usable: np.ndarray, zeros: np.ndarray
) -> int:
    """Mark patches of exact zeros unusable, and count them. DL1 files keep no flag for these."""
    n_zeros = 0
    for i in range(len(raw)):
        zeros[n_zeros] = i
        n_zeros += raw[i] == 0
    n_dropped = 0
    for k in range(n_zeros if n_zeros < _MAX_DEAD_SHARE * len(raw) else 0):
        i, n_around = zeros[k], 0
        for m in range(neighbours.shape[1]):
            j = neighbours[i, m]
            if j >= 0 and raw[j] != 0:
                n_around = 0
                break
            n_around += j >= 0
        if n_around >= 5:
            for m in range(-1, neighbours.shape[1]):
                j = i if m < 0 else neighbours[i, m]
                if j >= 0 and usable[j] > 0:
                    usable[j] = 0
                    n_dropped += 1
    return n_dropped


@compiled
def nth_largest(values: np.ndarray, n: int) -> float:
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
def _clipped_rms(charge: np.ndarray, n_unusable: int) -> float:
    rms = 25.0
    for _ in range(10):
        limit = np.float32(16 * rms * rms)
        total, count = np.float32(0), np.float32(0)
        for i in range(len(charge)):
            square = charge[i] * charge[i]
            total += square if square < limit else np.float32(0)
            count += np.float32(square < limit)
        if count - n_unusable < 1:
            break
        before, rms = rms, np.sqrt(total / (count - n_unusable))
        if rms > 0.97 * before or rms < MIN_NOISE:
            break
    return rms


@compiled
def find_ring(
    camera: Camera, image: Image, min_radius: float, max_radius: float
) -> tuple[int, Ring]:
    """The circle through most of the lit pixels, if they form an arc of one."""
    nothing = Ring(0j, 0.0, 0.0)
    if len(image.lit) < _MIN_LIT:
        return NO_LIGHT, nothing
    if len(image.lit) > _MAX_LIT_SHARE * len(image.charge):
        return NO_RING, nothing
    stride = 1 + (len(image.lit) - 1) // _MAX_POINTS
    n = len(image.lit) // stride
    x, y, vote = np.empty(n, np.float32), np.empty(n, np.float32), np.empty(n, np.float32)
    for k in range(n):
        i = image.lit[k * stride]
        x[k], y[k], vote[k] = camera.x[i], camera.y[i], image.vote[k * stride]

    # A pixel, or the few percent of the radius that scattering and optics give a ring.
    tolerance = max(camera.pixel_size, 0.07 * max_radius)
    centre, radius = _best_triplet(x, y, vote, min_radius, max_radius, tolerance)
    if radius == 0:
        return NO_RING, nothing
    reach = 1.5 * tolerance
    centre, radius = _refine(x, y, vote, centre, radius, reach)

    total = near = spread = 0.0
    direction = 0j
    for k in range(n):
        dx, dy = x[k] - centre.real, y[k] - centre.imag
        distance = np.sqrt(dx * dx + dy * dy)
        total += vote[k]
        if abs(distance - radius) < reach:
            near += vote[k]
            spread += vote[k] * (distance - radius) ** 2
            direction += complex(dx, dy) * (vote[k] / distance)
    variance = max(spread / near - camera.pixel_size**2 / 12, (0.03 * radius) ** 2)
    one_sidedness = abs(direction) / near
    if (
        0.9 * min_radius < radius < 1.1 * max_radius
        and near > _MIN_SHARE_ON_CIRCLE * total
        and one_sidedness < _MAX_ONE_SIDEDNESS
        and variance < (_MAX_THICKNESS * radius) ** 2 * (1 - one_sidedness**2)
    ):
        return FOUND, Ring(centre, radius, np.sqrt(variance))
    return NO_RING, nothing


@compiled
def _best_triplet(
    x: np.ndarray, y: np.ndarray, vote: np.ndarray, low: float, high: float, tolerance: float
) -> tuple[complex, float]:
    n = len(x)
    best_score, best_centre, best_radius = np.float32(0), 0j, 0.0
    # A fixed sequence: the same image always gives the same ring.
    state = 1
    for _ in range(_N_TRIALS):
        state = state * 48271 % 2147483647
        i, j, k = (state & 1023) * n >> 10, (state >> 10 & 1023) * n >> 10, (state >> 21) * n >> 10
        ax, ay, bx, by = x[j] - x[i], y[j] - y[i], x[k] - x[i], y[k] - y[i]
        determinant = 2 * (ax * by - ay * bx)
        a2, b2 = ax * ax + ay * ay, bx * bx + by * by
        dx, dy = (by * a2 - ay * b2) / determinant, (ax * b2 - bx * a2) / determinant
        radius = np.sqrt(dx * dx + dy * dy)
        if not low < radius < high:
            continue
        cx, cy, r2 = np.float32(x[i] + dx), np.float32(y[i] + dy), np.float32(radius * radius)
        scale = np.float32(1 / (2 * radius * tolerance))
        score = np.float32(0)
        for m in range(n):
            off = ((x[m] - cx) * (x[m] - cx) + (y[m] - cy) * (y[m] - cy) - r2) * scale
            score += vote[m] * max(np.float32(1) - off * off, np.float32(0))
        if score > best_score:
            best_score, best_centre, best_radius = score, complex(cx, cy), radius
    return best_centre, best_radius


@compiled
def _refine(
    x: np.ndarray, y: np.ndarray, vote: np.ndarray, centre: complex, radius: float, reach: float
) -> tuple[complex, float]:
    """Least squares with Tukey's weights, which ignore what lies beyond ``reach``."""
    for _ in range(3):
        w = sx = sy = sd = sxx = sxy = syy = sxd = syd = 0.0
        for k in range(len(x)):
            dx, dy = x[k] - centre.real, y[k] - centre.imag
            distance = np.sqrt(dx * dx + dy * dy) + 1e-12
            ux, uy, off = dx / distance, dy / distance, distance - radius
            weight = vote[k] * max(1 - (off / reach) ** 2, 0.0) ** 2
            w += weight
            sx += weight * ux
            sy += weight * uy
            sd += weight * off
            sxx += weight * ux * ux
            sxy += weight * ux * uy
            syy += weight * uy * uy
            sxd += weight * ux * off
            syd += weight * uy * off
        # The radius is eliminated, which leaves two equations for the centre.
        sxx, sxy, syy = sxx - sx * sx / w, sxy - sx * sy / w, syy - sy * sy / w
        sxd, syd = sxd - sx * sd / w, syd - sy * sd / w
        determinant = sxx * syy - sxy * sxy
        step_x, step_y = (
            (syy * sxd - sxy * syd) / determinant,
            (sxx * syd - sxy * sxd) / determinant,
        )
        centre += complex(step_x, step_y)
        radius += (sd - sx * step_x - sy * step_y) / w
    return centre, radius
