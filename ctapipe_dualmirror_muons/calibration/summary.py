"""A throughput table in words."""

import math

import numpy as np
from astropy.table import Table

from .rings import RingSample
from .throughput import OK, mean_and_error

#: In p.e. It moves the throughput of an SST by about 1%, and that of an SCT by 2%.
_MAX_BASELINE = 0.04


def summary(table: Table) -> str:
    """The cut flow, and a line for each row."""
    width = max(len(step) for step, _ in table.meta["cut_flow"])
    lines = ["Cut flow"]
    lines += [f"  {step:{width}} {count:9d}" for step, count in table.meta["cut_flow"]]
    for row in table:
        parts = [f"{row['n_rings']} rings"]
        if row["status"] == OK:
            parts.append(f"throughput {row['throughput']:.4f} +- {row['throughput_err']:.4f}")
            if math.isfinite(truth := row.get("true_throughput", math.nan)):
                parts[-1] += f" (true {truth:.4f})"
            if math.isfinite(ratio := row.get("ratio", math.nan)):
                parts.append(f"ratio {ratio:.3f} +- {row['ratio_err']:.3f}")
            parts.append(f"PSF {row['psf']:.4f} deg")
        else:
            parts.append(row["status"])
        start = row["time_start"].isot[:19]
        lines.append(f"Telescope {row['tel_id']} from {start}: {', '.join(parts)}")
    return "\n".join(lines)


def explain_shortage(sample: RingSample, table: Table, min_rings: int) -> str | None:
    """Why some or all rows have no result. None if all have one."""
    counts, short = sample.counts(), table[table["status"] != OK]
    if counts[0] == 0:
        return "There is no throughput, as no input has results of the dual-mirror muon fit."
    if counts[-1] == 0:
        last = int(np.argmin(counts > 0))
        return (
            f"There is no throughput, as none of {counts[0]} telescope events is a selected ring. "
            f"The last {counts[last - 1]} fail at '{sample.cut_flow['step'][last]}'. Check the "
            "cuts, and look at an event with ctapipe-dualmirror-display --event."
        )
    if len(short):
        return (
            f"{len(short)} of {len(table)} rows, of the telescopes "
            f"{np.unique(short['tel_id']).tolist()}, have fewer than {min_rings} rings and so no "
            "result. Add files, put more rings in a row, or lower --min-rings."
        )
    return None


def explain_baseline(sample: RingSample, min_rings: int) -> str | None:
    """Which telescopes have charge where there is no light. The fit counts it as the ring's."""
    shifted = []
    for tel_id, rings in sample.rings.items():
        values = rings["baseline"][np.isfinite(rings["baseline"])]
        mean, error = mean_and_error(values)
        if len(values) >= min_rings and abs(mean) > max(_MAX_BASELINE, 5 * error):
            shifted.append(f"{mean:+.2f} p.e. in telescope {tel_id}")
    if not shifted:
        return None
    return (
        f"The pixels beside the rings hold on average {', '.join(shifted)}. An offset of 0.1 p.e. "
        "moves the throughput by 3 to 5%. Check the pedestal subtraction, keep negative charges, "
        "and use the charge extractor of the configs from ctapipe-dualmirror-quickstart."
    )
