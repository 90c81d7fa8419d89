"""A small sim_telarray configuration, and a way to read it with further lines."""

import astropy.units as u
import numpy as np
from ctapipe.instrument import OpticsDescription

from ctapipe_dualmirror_muons import TelescopeGeometry

CFG = """\
% Roughly an SST
mirror_class = 2
focal_length = 215
primary_diameter = 424.1
primary_mirror_parameters = 0 6e-4 0 0
secondary_diameter = 180
secondary_mirror_parameters = 310 2e-3
focal_surface_parameters = 260 -5e-3
focus_offset = 0
camera_body_diameter = 40
camera_depth = 50
telescope_transmission = 0.9
"""
SST = OpticsDescription(
    "any", "SST", 2, 2.15 * u.m, np.nan * u.m, 14.126 * u.m**2, 18, "SCHWARZSCHILD_COUDER"
)


def read_cfg(folder, more="", text=CFG, name="tel.cfg", tel_id=None):
    (folder / name).write_text(text + more)
    return TelescopeGeometry.from_file(folder / name, tel_id)
