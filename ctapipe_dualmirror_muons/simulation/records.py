"""How the simulator's truth is named in a ctapipe file."""

import numpy as np
from ctapipe.containers import SimulatedCameraContainer
from ctapipe.core import Field

#: An attribute of /configuration/simulation/run: the resolved settings, as JSON.
SETTINGS_ATTRIBUTE = "MUONSIM_SETTINGS"
#: The particle ids that are written.
GAMMA, MUON = 0, 2
#: Both charges, as sim_telarray (±2) and CORSIKA (5 and 6) number them.
MUON_IDS = (-2, 2, 5, 6)


class SimulatedMuonCameraContainer(SimulatedCameraContainer):
    """Adds a column, which unlike a table's attribute stays right when files are merged."""

    default_prefix = ""
    true_optical_efficiency = Field(np.nan, "The optical efficiency that was simulated")
