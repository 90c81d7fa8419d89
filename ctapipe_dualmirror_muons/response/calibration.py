"""All that a calibration has found, and how to tell the user of it."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from ..engine.faulty_pixels import BROKEN
from ..io.calibration_file import FACETS, PIXELS, TELESCOPES, write_tables
from ..io.coefficients import InputCoefficients, joined_table, make_finite, write_coefficients
from ..io.monitoring_file import Header, monitoring_file
from ..io.paths import tel_path
from ..throughput.checks import OK, TOO_FEW
from ..waveforms import EXTRACTION
from .findings import find_faults
from .late_pixels import MAX_OFFSET
from .telescope import TelescopeResponse

_FROM_THROUGHPUT = (
    "throughput",
    "throughput_err",
    "throughput_sys",
    "ratio",
    "ratio_err",
    "air_correction",
)
_COMMON_WINDOWS = (
    EXTRACTION["extractor"],
    "MuonWindowSum",
    "GlobalPeakWindowSum",
    "FixedWindowSum",
)
_DESCRIPTIONS = {
    "n_rings": "the rings that passed the cuts",
    "status": "that of the throughput",
    "throughput": "the efficiency of a pixel and a facet that have the response 1",
    "air_correction": "the share that was added to the throughput for the night's air",
    "ratio": "the throughput over the reference's",
    "lit_mean": "the facets' mean reflectivity, each weighted with the light that it gathers",
    "scale": "ratio x lit_mean, which the factors divide by. NaN if they do not",
}


@dataclass
class Calibration:
    header: Header
    #: By tel_id, for the telescopes that were fitted.
    responses: dict[int, TelescopeResponse]
    #: From `throughput_table` and perhaps `with_reference`, of the rings as fitted with them.
    throughput: Table
    applied: list[InputCoefficients]

    def telescope_table(self) -> Table:
        """A row for each of `responses`."""
        table = Table([self._row(tel_id) for tel_id in self.responses])
        for name, description in _DESCRIPTIONS.items():
            table[name].description = description
        return table

    def coefficients(self) -> dict[int, Table]:
        """By tel_id. ctapipe needs them for every telescope, so the others keep what they had."""
        tables = {}
        for tel_id, telescope in self.header.subarray.tel.items():
            make_finite(table := joined_table(self.applied, tel_id, telescope))
            if tel_id in self.responses and self.responses[tel_id].is_measured:
                scale = np.nan_to_num(self._row(tel_id)["scale"], nan=1.0)
                table = with_response(table, self.responses[tel_id], scale)
            tables[tel_id] = table
        return tables

    def describe(self, tel_id: int) -> list[str]:
        """Lines on one telescope's results, without its `find_faults`."""
        response, row = self.responses[tel_id], self._row(tel_id)
        measured = response.status == OK
        n_rings, share = row["n_rings"], measured.mean()
        lines = [f"Telescope {tel_id}: {n_rings} rings measure {share:.0%} of the pixels."]
        if measured.any():
            pixels, facets = response.light.efficiency.pixels, response.light.reflectivity
            times = response.time_offsets
            lines.append(
                f"Efficiencies differ by {pixels.value[measured].std():.1%} (median error "
                f"{np.median(pixels.error[measured]):.1%}), and reflectivities by "
                f"{facets.value.std():.1%} ({np.median(facets.error):.1%})."
            )
            if response.times is not None:
                lines.append(
                    f"Times differ by {times.value[measured].std():.2f} ns "
                    f"({np.median(times.error[measured]):.2f} ns)."
                )
        if np.isfinite(row["throughput"]):
            doubt = "" if row["status"] == OK else f", in doubt for '{row['status']}'"
            lines.append(
                f"Throughput {row['throughput']:.4f} ± {row['throughput_err']:.4f}{doubt}. The "
                f"facets that gather its light have {row['lit_mean']:.3f} of the mean reflectivity."
            )
        if np.isfinite(scale := row["scale"]):
            advice = f"mirror_degraded_reflection = {scale:.4f} if it was 1."
            if scale > 1:
                advice = (
                    "sim_telarray allows no mirror_degraded_reflection above 1, so if it would "
                    "pass that, correct the simulation's reflectivities or efficiencies."
                )
            lines.append(
                f"Ratio {row['ratio']:.4f} ± {row['ratio_err']:.4f}. The factors are divided by "
                f"{scale:.4f}. To adapt the simulation instead, multiply its value by that: "
                f"{advice}"
            )
        return lines

    def summary(self) -> str:
        blocks = [
            "\n  ".join([*self.describe(tel_id), *(found.text for found in find_faults(response))])
            for tel_id, response in self.responses.items()
        ]
        return "\n".join(blocks)

    def doubts(self) -> list[str]:
        """What the file lacks, or holds with less certainty than it seems to."""
        by_doubt: dict[str, list[int]] = {}
        for tel_id in self.responses:
            for doubt in self.doubts_of(tel_id):
                by_doubt.setdefault(doubt, []).append(int(tel_id))
        return [f"Telescopes {tel_ids}: {doubt}" for doubt, tel_ids in by_doubt.items()]

    def doubts_of(self, tel_id: int) -> list[str]:
        response, row, doubts = self.responses[tel_id], self._row(tel_id), []
        if np.mean(response.status == TOO_FEW) > 0.5:
            doubts.append(
                "most pixels have too few rings, and so get their module's value or no correction. "
                "Add runs: half the pixels are known to 15% from about 1000 rings."
            )
        if response.times is None and response.is_measured:
            doubts.append(
                "the peak times are missing, constant or random, so no time is corrected. Pass "
                "waveforms, or images with their peak times."
            )
        if _window_cuts_pulses(response):
            doubts.append(
                "some pixels' times are so far off that they look dim, as all pixels are read at "
                "the ring's time. Calibrate the waveforms again, with this file as the monitoring. "
                "Without use_waveforms, also set CameraCalibrator.apply_waveform_time_shift."
            )
        if not response.light.converged:
            doubts.append(
                "the solution did not converge, and is not to be trusted. Check the geometry, "
                "and calibrate runs apart between which the telescope has changed."
            )
        if "ratio" in self.throughput.colnames and np.isnan(row["scale"]):
            cause = "there is no ratio" if row["status"] == OK else f"it is '{row['status']}'"
            doubts.append(
                f"the factors do NOT include the throughput, as {cause}. They only flatten the "
                "camera. Cure that, and calibrate again."
            )
        return doubts

    def _row(self, tel_id: int) -> dict[str, Any]:
        lit_mean = self.responses[tel_id].light.lit_mean
        row: dict[str, Any] = {"tel_id": tel_id, "n_rings": 0, "status": TOO_FEW}
        row |= dict.fromkeys(_FROM_THROUGHPUT, np.nan)
        for own in self.throughput[self.throughput["tel_id"] == tel_id]:
            row |= {name: own[name] for name in row if name in own.colnames}
        scale = row["ratio"] * lit_mean if row["status"] == OK else np.nan
        return row | {"lit_mean": lit_mean, "scale": scale}


def with_response(applied: Table, response: TelescopeResponse, ratio: float) -> Table:
    """The coefficients that also flatten and align the pixels, and divide all by ``ratio``.

    ctapipe multiplies the charges by ``factor``, and subtracts ``time_shift`` from the times. Muons
    are seen in the high gain alone, but the light's path is that of both channels.
    """
    table = applied.copy()
    table["factor"] *= (response.factor / ratio).astype(np.float32)
    table["time_shift"] += response.time_offsets.value.astype(np.float32)
    # What the input's own mask has flagged keeps its times and its gain channels.
    carried_on = (response.status == BROKEN) & applied["outlier_mask"].any(axis=(0, 1))
    table["outlier_mask"] |= ~response.working & ~carried_on
    return table


def write_calibration(calibration: Calibration, path: Path, parent: Any = None) -> None:
    """``parent`` is the tool, whose config may name a contact and an instrument."""
    coefficients, ours = calibration.coefficients(), {TELESCOPES: calibration.telescope_table()}
    for tel_id, response in calibration.responses.items():
        ours[tel_path(PIXELS, tel_id)] = response.pixel_table()
        ours[tel_path(FACETS, tel_id)] = response.facet_table()
    # ctapipe takes only the first row of a simulation's coefficients.
    is_timeless = all(len(table) == 1 for table in coefficients.values())
    header = calibration.header._replace(simulated=calibration.header.simulated and is_timeless)
    description = "Camera coefficients and facet reflectivities from muon rings"
    with monitoring_file(path, header, description, parent) as file:
        write_coefficients(file, coefficients)
        write_tables(file, ours, calibration.throughput.meta)


def _window_cuts_pulses(response: TelescopeResponse) -> bool:
    extraction = json.loads(response.fitter.model.settings.extraction) or {}
    far_off = np.mean(abs(response.time_offsets.value) > MAX_OFFSET) > 0.01
    return bool(far_off) and extraction.get("extractor") in _COMMON_WINDOWS
