"""The columns of a throughput table, in their order."""

from typing import Any

import astropy.units as u
from astropy.table import Table

from .budget import TERMS
from .checks import DOUBTS, OK, TOO_FEW

#: Those that each row of `throughput_table` fills.
OF_A_ROW = {
    "tel_id": "the telescope",
    "time_start": "the interval's start, or else the first ring's time",
    "time_end": "the interval's end, or else the last ring's time",
    "n_rings": "the number of rings that passed the cuts",
    "status": f"'{OK}', '{TOO_FEW}', or the check that the rings fail",
    "throughput": "the optical efficiency, with all corrections",
    "throughput_err": "its standard error",
    "throughput_sys": "its systematic error",
    "throughput_raw": "the plain mean of the rings' efficiencies",
    "lost_share": "the estimated share of the rings that were lost for being faint",
    "selection_correction": "the share that was added for the lost rings",
    "tail_correction": "the share that was added for the PSF's tails",
    "air_correction": "the share that was added for the extinction of --atmosphere",
    "pulse_correction": "the share that was added for charge beyond the fitted pulses",
    **{name: "a term of the error budget" for name in TERMS},
    "psf": "the mean width (sigma) of the larger rings, whose muons scatter least",
    "psf_err": "its standard error",
    "psf_d80": "the diameter that holds 80% of the optical PSF",
    "ring_rate": "n_rings over the time with data, which leaves out gaps between runs",
    "zenith": "the mean zenith angle of the rings' pointing",
    "pedestal_noise": "the mean pedestal rms beside the rings, in p.e., with the NSB",
    "model_id": "checksum of the method, the geometry and the settings",
    "doubt": "the size of what the failed check found, as a share",
    "true_throughput": "the mean simulated efficiency of the same rings",
}
#: The others are floats.
TYPES: dict[str, Any] = dict.fromkeys(["tel_id", "n_rings", "model_id"], "i8")
TYPES["status"] = f"U{max(map(len, [TOO_FEW, *DOUBTS]))}"
#: With those that later steps add.
DESCRIPTIONS = OF_A_ROW | {
    "step": "the lasting change of the throughput that starts with this row, as a share",
    "step_err": "its standard error",
    "reference": "the reference's throughput",
    "reference_err": "its standard error, which a telescope's rows share",
    "ratio": "the throughput over the reference's",
    "ratio_err": "its standard error",
    "ratio_sys": "its systematic error: what does not cancel against the reference",
    **{
        f"bandwidth_{name}": (
            f"the integral over energy of the efficiency and the transmission of {light} light"
        )
        for name, light in [("muon", "muon"), ("gamma", "gamma-ray")]
    },
    "ratio_gamma": "the ratio for the light of gamma rays",
    "ratio_gamma_err": "its standard error, with the colour of the ageing if that is unknown",
}
#: Those of `with_reference`.
OF_A_RATIO = ("reference", "reference_err", "ratio", "ratio_err", "ratio_sys")
UNITS = dict.fromkeys(["psf", "psf_err", "psf_d80", "zenith"], u.deg)
UNITS |= {"ring_rate": u.Hz, "bandwidth_muon": u.eV, "bandwidth_gamma": u.eV}


def with_columns(table: Table, **columns: Any) -> Table:
    """A copy of the table that has these too, each with its unit and description."""
    result = table.copy()
    for name, values in columns.items():
        result[name] = values
        result[name].info.description = DESCRIPTIONS[name]
        if name in UNITS:
            result[name].unit = UNITS[name]
    return result
