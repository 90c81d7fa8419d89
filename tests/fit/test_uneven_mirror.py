"""The light table of a mirror whose facets differ."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ctapipe_dualmirror_muons import TelescopeGeometry
from ctapipe_dualmirror_muons.fit.light_table import exact_table
from ctapipe_dualmirror_muons.fit.pupil import N, make_pupil, with_reflectivities
from ctapipe_dualmirror_muons.optics.facets import facet_centres


def table(geometry, values, centre=0j):
    pupil = with_reflectivities(make_pupil(geometry, 48), geometry.primary, values)
    return exact_table(pupil, centre, 0.02)


def test_a_muon_on_the_axis_sees_each_sector_of_the_mirror_opposite_in_its_ring():
    geometry, values = TelescopeGeometry.from_name("SCT"), np.linspace(0.3, 1.4, 12)
    uneven, even = (table(geometry, v)[:, N // 2, N // 2] for v in (values, np.ones(12)))
    assert_allclose(uneven / even, np.roll(values, 6).repeat(4), atol=0.03)


@pytest.mark.parametrize("struts", [[], [{"start": [0, -1.1, 2.9], "end": [0, -2.4, 0]}]])
def test_the_facets_add_up_to_the_mirror_with_their_shadows(struts):
    rods = [strut | {"radius": 0.1, "copies": 3} for strut in struts]
    geometry = TelescopeGeometry.from_name("SST").with_overrides({"struts": rods})
    outer = abs(facet_centres(geometry.primary)) > 1
    parts = [table(geometry, 0.5 + 1.0 * part, 0.04j) for part in (outer, ~outer)]
    assert_allclose(sum(parts), 2 * exact_table(make_pupil(geometry, 48), 0.04j, 0.02), atol=2e-3)
    assert parts[0].sum() > 2 * parts[1].sum()
