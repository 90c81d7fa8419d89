"""How the simulator's truth is named in a ctapipe file."""

#: An attribute of /configuration/simulation/run: the resolved settings, as JSON.
SETTINGS_ATTRIBUTE = "MUONSIM_SETTINGS"
#: The particle ids that are written.
GAMMA, MUON = 0, 2
#: Both charges, as sim_telarray (±2) and CORSIKA (5 and 6) number them.
MUON_IDS = (-2, 2, 5, 6)
