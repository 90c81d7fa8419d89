"""The kernels' small sums, against numpy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ctapipe_dualmirror_muons.fit.arithmetic import true_indices


@given(st.lists(st.booleans(), max_size=70))
def test_true_indices_are_those_of_numpy(values):
    mask = np.array(values, bool)
    assert true_indices(mask).tolist() == np.flatnonzero(mask).tolist()
