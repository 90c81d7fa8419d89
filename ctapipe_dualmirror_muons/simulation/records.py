"""How the simulator's truth is named in a ctapipe file."""

import numpy as np
from ctapipe.containers import SimulatedCameraContainer
from ctapipe.core import Field

#: An attribute of /configuration/simulation/run: the resolved settings, as JSON.
SETTINGS_ATTRIBUTE = "MUONSIM_SETTINGS"
#: sim_telarray's particle ids.
GAMMA, MUON = 0, 6


class SimulatedMuonCameraContainer(SimulatedCameraContainer):
    """Adds a column, which unlike a table's attribute stays right when files are merged."""

    default_prefix = ""
    true_optical_efficiency = Field(np.nan, "The optical efficiency that was simulated")
