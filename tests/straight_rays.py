"""Brute-force rays in three dimensions, to test the light models against.

Nothing here comes from the package but a geometry's dimensions. Lengths are in metres and angles in
radians, and points and directions have x, y and z along their first axis.
"""

import numpy as np
from matplotlib.path import Path
from scipy.spatial.transform import Rotation


def directions(nu, psi, theta_c, phi):
    """The muon's and the photon's: a vertical muon with its photon, tipped over towards psi."""
    tip = Rotation.from_rotvec(nu * np.array([np.sin(psi), -np.cos(psi), 0]))
    photon = [np.sin(theta_c) * np.cos(phi), np.sin(theta_c) * np.sin(phi), -np.cos(theta_c)]
    return tip.apply([0, 0, -1]), tip.apply(photon)


def emit(geometry, rho, phi0, nu, psi, theta_c, phi, distance):
    """The starts and directions of the photons emitted at these distances before the impact."""
    muon, photon = directions(nu, psi, theta_c, phi)
    impact = np.array([-rho * np.cos(phi0), -rho * np.sin(phi0), geometry.primary.height(rho)])
    start = impact[:, None] - muon[:, None] * np.atleast_1d(distance)
    return start, np.broadcast_to(photon[:, None], start.shape)


def radius(point):
    return np.hypot(point[0], point[1])


def at_height(start, direction, z):
    return start + direction * (z - start[2]) / direction[2]


def meet(start, direction, surface):
    """Where rays meet z = surface(r), by Newton's method."""
    point = at_height(start, direction, surface(0.0))
    for _ in range(6):
        rate = (_normal(point, surface) * direction).sum(axis=0)
        point = point + direction * (surface(radius(point)) - point[2]) / rate
    return point


def _normal(point, surface):
    r = np.maximum(radius(point), 1e-5)
    slope = (surface(r + 1e-5) - surface(r - 1e-5)) / 2e-5
    return np.array([-slope * point[0] / r, -slope * point[1] / r, np.ones_like(r)])


def reflect(point, direction, surface):
    normal = _normal(point, surface)
    return direction - 2 * normal * (direction * normal).sum(axis=0) / (normal**2).sum(axis=0)


def _inside(point, part):
    if getattr(part, "shape", "circle") == "square":
        return np.abs(point[:2]).max(axis=0) <= part.radius
    return radius(point) <= part.radius


def _hits(start, end, part, closed=True):
    """Whether segments touch a cylinder or box, from points along their stretch at its heights."""
    low = np.maximum(np.minimum(start[2], end[2]), part.bottom)
    high = np.minimum(np.maximum(start[2], end[2]), part.top)
    heights = np.linspace(low, high, 9)
    inside = np.array([_inside(at_height(start, end - start, z), part) for z in heights])
    touches = inside.any(axis=0) & (low <= high + 1e-9)
    return touches if closed else touches & ~inside.all(axis=0)


def _hits_tube(start, end, tube):
    """Whether segments touch a tube's outside, and do not stay within its opening."""
    outer = tube.model_copy(update={"radius": tube.radius + (tube.thickness or 0)})
    stays_inside = _hits(start, end, tube) & ~_hits(start, end, tube, closed=False)
    return _hits(start, end, outer) & ~stays_inside


def _hits_rod(start, end, first, last, rod_radius):
    """By the roots of the quadratic for an endless cylinder, cut to the rod and to the segment."""
    length = np.linalg.norm(last - first)
    axis, offset, step = (last - first) / length, start - first[:, None], end - start
    p, d = np.cross(offset.T, axis).T, np.cross(step.T, axis).T
    a, b, c = (d * d).sum(axis=0) + 1e-30, (p * d).sum(axis=0), (p * p).sum(axis=0) - rod_radius**2
    root = np.sqrt(np.maximum(b * b - a * c, 0))
    ends = np.sort((np.array([[0], [length]]) - axis @ offset) / (axis @ step + 1e-30), axis=0)
    enters = np.maximum(np.maximum((-b - root) / a, ends[0]), 0)
    return enters < np.minimum(np.minimum((-b + root) / a, ends[1]), 1)


def _blocked_by_struts(geometry, start, end):
    hit = np.zeros(start.shape[1], bool)
    for strut in geometry.struts or ():
        for copy in range(strut.copies):
            turn = Rotation.from_euler("z", 2 * np.pi * copy / strut.copies)
            hit |= _hits_rod(start, end, *turn.apply([strut.start, strut.end]), strut.radius)
    return hit


def _blocked(geometry, start, end, incoming=True):
    hit = _blocked_by_struts(geometry, start, end)
    for part in (geometry.housing, geometry.camera_body, incoming and geometry.secondary_shadow):
        if part:
            hit |= _hits(start, end, part)
    return hit | _hits_tube(start, end, geometry.baffle) if geometry.baffle else hit


def on_mirror(mirror, point):
    on = (radius(point) <= mirror.radius) & (radius(point) >= (mirror.hole_radius or 0))
    if mirror.facets:
        on &= np.any([Path(p).contains_points(point[:2].T) for p in mirror.polygons()], axis=0)
    return on


def arrives(geometry, start, direction):
    """Whether each photon reaches the primary, and then the secondary if that has a shape."""
    primary, secondary = geometry.primary, geometry.secondary
    landing = meet(start, direction, primary.height)
    good = on_mirror(primary, landing) & (landing[2] < start[2])
    good &= ~_blocked(geometry, start, landing)
    if secondary is None or secondary.sag is None:
        return good

    back = meet(start, direction, secondary.surface)
    good &= (radius(back) > secondary.radius) | (back[2] > start[2])
    landing = landing[:, good]
    onwards = reflect(landing, direction[:, good], primary.height)
    rim = at_height(landing, onwards, secondary.surface(secondary.radius))
    passes = (radius(rim) <= secondary.radius) & ~_blocked(geometry, landing, rim, False)
    if secondary.has_gaps:
        passes &= on_mirror(secondary, meet(landing, onwards, secondary.surface))
    good[good] = passes
    return good


def imaged_distances(geometry, rho, phi0, nu, psi, theta_c, phi, n_rays=4000):
    """The distances along the track whose photons arrive, and the step between the rays."""
    step = 1.1 * (rho + geometry.primary.radius) / theta_c / n_rays
    distance = step * (np.arange(n_rays) + 0.5)
    photons = emit(geometry, rho, phi0, nu, psi, theta_c, phi, distance)
    return distance[arrives(geometry, *photons)], step


def traced_length(geometry, *muon, n_rays=4000):
    distances, step = imaged_distances(geometry, *muon, n_rays=n_rays)
    return len(distances) * step


def focus(geometry, start, direction):
    """Where photons meet a paraboloid's focal plane, and how far from the vertex's ray."""
    primary = geometry.primary
    focal_length = _focal_length(primary)
    landing = meet(start, direction, primary.height)
    image = at_height(landing, reflect(landing, direction, primary.height), focal_length)[:2]
    return image, image + focal_length * direction[:2] / direction[2]


def coma_bias(geometry, rho, phi0, nu, theta_c):
    """The mean shift of a ring's outer edge less that of its inner edge, over the ring's radius."""
    shifts = []
    for phi in (0, np.pi):
        distances, _ = imaged_distances(geometry, rho, phi0, nu, 0, theta_c, phi, n_rays=1500)
        photons = emit(geometry, rho, phi0, nu, 0, theta_c, phi, distances)
        shifts.append(focus(geometry, *photons)[1][0].mean())
    return (shifts[0] - shifts[1]) / (_focal_length(geometry.primary) * theta_c)


def parallel_coma_bias(geometry, nu, theta_c):
    """`coma_bias` for light that fills the whole mirror."""
    primary = geometry.primary
    r = primary.radius * np.sqrt((np.arange(40) + 0.5) / 40)
    point = np.outer(r, np.exp(2j * np.pi * np.arange(12) / 12)).ravel()
    landing = np.array([point.real, point.imag, primary.height(np.abs(point))])
    shifts = []
    for phi in (0, np.pi):
        direction = np.outer(directions(nu, 0, theta_c, phi)[1], np.ones(len(point)))
        shifts.append(focus(geometry, landing - direction, direction)[1][0].mean())
    return (shifts[0] - shifts[1]) / (_focal_length(primary) * theta_c)


def mean_radius_bias(geometry, nu, theta_c, cut):
    """Half of `coma_bias` less `parallel_coma_bias`, over impacts beyond ``cut`` of the radius."""
    impacts = geometry.primary.radius * np.sqrt(cut**2 + (1 - cut**2) * (np.arange(8) + 0.5) / 8)
    azimuths = np.pi * (np.arange(6) + 0.5) / 6
    biases = [coma_bias(geometry, rho, phi0, nu, theta_c) for rho in impacts for phi0 in azimuths]
    return (np.mean(biases) - parallel_coma_bias(geometry, nu, theta_c)) / 2


def _focal_length(primary):
    return primary.sag.unit / (4 * primary.sag.coefficients[0])
