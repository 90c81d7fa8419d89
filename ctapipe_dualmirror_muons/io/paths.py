"""Where ctapipe keeps its tables in an HDF5 file.

A path is typed out only if ctapipe 0.28 does not export it.
"""

from ctapipe.io import hdf5dataformat as _format

SUBARRAY_LAYOUT = f"{_format.CONFIG_GROUP}/instrument/subarray/layout"
OPTICS = f"{_format.CONFIG_GROUP}/instrument/telescope/optics"
OBSERVATION_BLOCKS = _format.OBSERVATION_BLOCK_TABLE
SCHEDULING_BLOCKS = _format.SCHEDULING_BLOCK_TABLE
#: Only a simulation's file has this group.
SIMULATION_CONFIG = f"{_format.CONFIG_GROUP}/simulation"
SIMULATION_RUNS = _format.SIMULATION_RUN_TABLE
TRUE_SHOWERS = _format.SIMULATION_SHOWER_TABLE
DL1_EVENTS = f"{_format.DL1_GROUP}/event"
ARRAY_TRIGGERS = _format.DL1_SUBARRAY_TRIGGER_TABLE
TEL_TRIGGERS = _format.DL1_TEL_TRIGGER_TABLE
STATISTICS = _format.DL2_EVENT_STATISTICS_GROUP
DL0_MONITORING = f"{_format.DL0_GROUP}/monitoring"
CAMERA_MONITORING = _format.DL1_CAMERA_MONITORING_GROUP
ARRAY_POINTING = _format.DL1_SUBARRAY_POINTING_GROUP

# Groups with a table for each telescope: see `tel_path`.
R1_WAVEFORMS = _format.R1_TEL_GROUP
IMAGES = _format.DL1_TEL_IMAGES_GROUP
MUONS = _format.DL1_TEL_MUON_GROUP
TRUE_IMAGES = _format.SIMULATION_IMAGES_GROUP
TRUE_IMPACTS = _format.SIMULATION_IMPACT_GROUP
FIXED_POINTING = _format.FIXED_POINTING_GROUP
DL0_TEL_POINTING = _format.DL0_TEL_POINTING_GROUP
DL1_TEL_POINTING = _format.DL1_TEL_POINTING_GROUP
PIXEL_STATISTICS = _format.DL1_PIXEL_STATISTICS_GROUP
CAMERA_COEFFICIENTS = _format.DL1_CAMERA_COEFFICIENTS_GROUP
MUON_THROUGHPUT = f"{_format.DL1_TEL_CALIBRATION_GROUP}/optical_throughput/muon"
OPTICAL_PSF = f"{_format.DL1_GROUP}/monitoring/telescope/optical_psf"


def tel_name(tel_id: int) -> str:
    """ctapipe's name for a telescope's table, as in ``tel_001``."""
    return f"tel_{tel_id:03d}"


def tel_path(group: str, tel_id: int) -> str:
    """The path of a telescope's table in one of these groups."""
    return f"{group}/{tel_name(tel_id)}"
