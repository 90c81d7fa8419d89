"""Step 2, the cheap first test: look for a thin circle in the lit pixels."""

from typing import NamedTuple

import numpy as np

from ..compilation import compiled
from ..status import MuonStatus
from .arithmetic import turns
from .camera import Camera
from .image import Image, pixels_between

_MIN_LIT = 6
#: Five times the share of the pixels that noise alone lights.
_MIN_LIT_SHARE = 5 / 3000
_MAX_LIT_SHARE = 0.4
_MAX_POINTS = 192
_N_TRIALS = 96
#: The length of the mean unit vector from the centre to the light. A half ring has 0.64, and a
#: ring from the mirror's very edge 0.79.
_MAX_ONE_SIDEDNESS = 0.93
_MIN_SHARE_ON_CIRCLE = 0.6
#: An arc's width over its rms extent. A shower that lies along a circle is thicker.
_MAX_THICKNESS = 0.16
#: A shower is one bright place on the circle. An arc has this many σ of light beyond the brightest
#: five of 24 sectors: a muon at the mirror's very edge still lights twelve.
_MIN_REST, _N_PLACE, _N_SECTORS = 6.0, 5, 24


class Ring(NamedTuple):
    """On the sky, in radians. ``width`` is the Gaussian's σ, without the pixel's size."""

    centre: complex
    radius: float
    width: float


@compiled
def find_ring(
    camera: Camera, image: Image, min_radius: float, max_radius: float
) -> tuple[MuonStatus, Ring]:
    """The circle through most of the lit pixels, if they form an arc of one."""
    nothing = Ring(0j, 0.0, 0.0)
    if len(image.lit) < max(_MIN_LIT, _MIN_LIT_SHARE * len(image.charge)):
        return MuonStatus.NO_LIGHT, nothing
    if len(image.lit) > _MAX_LIT_SHARE * len(image.charge):
        return MuonStatus.NO_RING, nothing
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
        return MuonStatus.NO_RING, nothing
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
    # The lit pixels are the crest alone, and a fit that starts too narrow cannot find its way out.
    variance = max(spread / near - camera.pixel_size**2 / 12, (0.03 * radius) ** 2)
    one_sidedness = abs(direction) / near
    if (
        0.9 * min_radius < radius < 1.1 * max_radius
        and near > _MIN_SHARE_ON_CIRCLE * total
        and one_sidedness < _MAX_ONE_SIDEDNESS
        and variance < (_MAX_THICKNESS * radius) ** 2 * (1 - one_sidedness**2)
        and _rest_of_arc(camera, image, centre, radius, tolerance) > _MIN_REST
    ):
        return MuonStatus.VALID, Ring(centre, radius, np.sqrt(variance))
    return MuonStatus.NO_RING, nothing


@compiled
def _rest_of_arc(
    camera: Camera, image: Image, centre: complex, radius: float, tolerance: float
) -> float:
    """The significance of the light along a circle, without that round its brightest place.

    It is the best of arcs of any length from that place, with a parabola across the circle.
    """
    signal, variance = np.zeros(_N_SECTORS), np.zeros(_N_SECTORS)
    for i in pixels_between(camera, image, centre, radius - tolerance, radius + tolerance):
        dx, dy = camera.x[i] - centre.real, camera.y[i] - centre.imag
        weight = 1 - ((np.sqrt(dx * dx + dy * dy) - radius) / tolerance) ** 2
        j = int(_N_SECTORS * turns(dx + 1e-12, dy))
        signal[j] += weight * image.charge[i]
        variance[j] += (weight * image.noise[i]) ** 2
    peak, most = 0, -1e30
    for j in range(_N_SECTORS):
        around = signal[j - 1] + signal[j] + signal[(j + 1) % _N_SECTORS]
        peak, most = (j, around) if around > most else (peak, most)
    best, total, spread = 0.0, 0.0, 1e-9
    for apart in range(_N_PLACE // 2 + 1, _N_SECTORS // 2):
        for j in (peak - apart, (peak + apart) % _N_SECTORS):
            total, spread = total + signal[j], spread + variance[j]
        best = max(best, total / np.sqrt(spread))
    return best


@compiled
def _best_triplet(
    x: np.ndarray, y: np.ndarray, vote: np.ndarray, low: float, high: float, tolerance: float
) -> tuple[complex, float]:
    """Of circles through three points, with radii from ``low`` to ``high``, the one most voted."""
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
