"""Telescopes with struts, for the tests of every package that models them."""

from ctapipe_dualmirror_muons import TelescopeGeometry


def strut(start, end, radius, copies=1):
    return {"start": start, "end": end, "radius": radius, "copies": copies}


#: A central tube and three braced legs, like ASTRI's mast.
MAST = [
    strut([0, 0, 0], [0, 0, 2.07], 0.2),
    strut([0, -1.1, 2.9], [0, -2.4, 0], 0.05, 3),
    strut([0, -1.1, 2.8], [0, 0, 1.5], 0.05, 3),
    strut([0, -2.2, 0.4], [0, 0, 1.6], 0.05, 3),
]


def with_struts(name, *struts):
    return TelescopeGeometry.from_name(name).with_overrides({"struts": list(struts)})
