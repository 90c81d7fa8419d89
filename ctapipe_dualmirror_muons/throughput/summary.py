"""A throughput table in words."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from astropy.table import Row, Table

from ..waveforms.pulse import explain_other_pulse
from .averages import finite_mean, mean_and_error
from .checks import DOUBTS, OK, TOO_FEW
from .cuts import hides_tails
from .rings import RingSample
from .steps import trends

#: In p.e. It moves the throughput of an SST by about 1%, and that of an SCT by 2%.
_MAX_BASELINE = 0.04


def summary(table: Table) -> str:
    """The cut flow, a line for each row, and the reasons for any doubt."""
    flow, lines = table.meta["cut_flow"], []
    # Earlier tables can be the only input.
    if flow[0][1] or not table["n_rings"].any():
        width = max(len(step) for step, _ in flow)
        lines = ["Cut flow", *(f"  {step:{width}} {count:9d}" for step, count in flow)]
    for row in table:
        parts = [f"{row['n_rings']} rings", *(_results(row) if row["throughput"] > 0 else [])]
        if row["status"] != OK:
            parts.append(row["status"])
        start = row["time_start"].isot[:19]
        lines.append(f"Telescope {row['tel_id']} from {start}: {', '.join(parts)}")
    lines += [
        f"Telescope {trend.tel_id} changes by {trend.ageing:+.1%} "
        f"+- {trend.ageing_err:.1%} per year, apart from steps."
        for trend in trends(table)
        if trend.shows_ageing
    ]
    return "\n".join(lines + explain_doubts(table))


def _results(row: Row) -> list[str]:
    def has(name: str) -> bool:
        return math.isfinite(row.get(name, math.nan))

    parts = [f"throughput {row['throughput']:.4f} +- {row['throughput_err']:.4f}"]
    if has("true_throughput"):
        parts[-1] += f" (true {row['true_throughput']:.4f})"
    if has("throughput_sys"):
        parts.append(f"sys {row['throughput_sys']:.4f}")
        if f"{row['throughput_raw']:.4f}" != f"{row['throughput']:.4f}":
            parts.append(f"raw {row['throughput_raw']:.4f}")
        if row["lost_share"] >= 0.01:
            parts.append(f"{row['lost_share']:.0%} of the rings lost")
    if has("ratio"):
        parts.append(f"ratio {row['ratio']:.3f} +- {row['ratio_err']:.3f}")
    if has("ratio_sys"):
        parts.append(f"sys {row['ratio_sys']:.3f}")
    if has("ratio_gamma"):
        parts.append(f"for gamma rays {row['ratio_gamma']:.3f} +- {row['ratio_gamma_err']:.3f}")
    if has("step"):
        parts.append(f"step {row['step']:+.1%}")
    return [*parts, f"PSF {row['psf']:.4f} deg"]


def table_warnings(sample: RingSample, table: Table, min_rings: int) -> list[str]:
    """All that a user must know before trusting the table of this sample."""
    messages = [
        # Earlier tables can be the only input.
        explain_shortage(sample, table, min_rings) if sample.rings or not len(table) else None,
        explain_baseline(sample, min_rings),
        explain_unknown_loss(table),
        explain_idle_triggers(table),
        *_explain_other_corrections(table),
        *(explain_other_pulse(i, finite_mean(r["pulse_width"])) for i, r in sample.rings.items()),
        *explain_doubts(table),
        *explain_steps(table),
    ]
    return [message for message in messages if message]


def explain_unknown_loss(table: Table) -> str | None:
    """Why rows that could be corrected for lost rings are not."""
    if not np.any(np.isfinite(table["throughput_sys"]) & np.isnan(table["lost_share"])):
        return None
    names = [name for name, _ in table.meta.get("hiding_cuts", [])]
    cure = f"Drop the cuts {names}, which depend on the impact parameter" if names else "Add rings"
    return (
        "The throughput is not corrected for lost rings, as that needs impact points all over "
        f"the mirror, and throughput_sys allows for a loss of half of them. {cure}, or state the "
        "trigger in ThroughputTool.triggers."
    )


def explain_idle_triggers(table: Table) -> str | None:
    """Which stated triggers have corrected nothing."""
    corrected = set(table["tel_id"][np.isfinite(table["throughput_sys"])].tolist())
    idle = [
        trigger
        for trigger in table.meta["triggers"]
        if not corrected or not corrected.issuperset(trigger["tel_ids"])
    ]
    if not idle:
        return None
    return (
        f"The stated triggers {idle} are for telescopes without a corrected row. Check their "
        "tel_ids, and that the rings were fitted with this version."
    )


def _explain_other_corrections(table: Table) -> Iterator[str]:
    """Why rows are not corrected for the PSF's tails, or for the atmosphere that was given."""
    if names := [name for name, expression in table.meta["hiding_cuts"] if hides_tails(expression)]:
        yield (
            f"The throughput is not corrected for the PSF's tails, as the cuts {names} select on "
            "the light beside the rings. It is too low by whatever the tails hold. Drop these cuts."
        )
    is_plain = np.isfinite(table["throughput"]) & (np.nan_to_num(table["air_correction"]) == 0)
    if table.meta["atmosphere"] is not None and is_plain.any():
        yield (
            f"{np.count_nonzero(is_plain)} rows keep a clear night's extinction, as --atmosphere "
            "corrects neither the rows of earlier tables nor the rings of method 1."
        )


def explain_steps(table: Table) -> list[str]:
    """An alarm for each lasting step, for a last row that may start one, and for a new model."""
    messages = []
    for trend in trends(table):
        tel_id = trend.tel_id
        for row, (size, error) in trend.steps.items():
            causes = "a washed mirror" if size > 0 else "dust on the mirror"
            messages.append(
                f"The throughput of telescope {tel_id} has a step of {size:+.1%} +- {error:.1%} at "
                f"{table['time_start'][row].isot[:19]}. Look for {causes}, or for a change of the "
                "camera's calibration."
            )
        if trend.pending:
            messages.append(
                f"The last row of telescope {tel_id} differs by {trend.pending:+.1%} from those "
                "before it. Later rows will show whether that lasts."
            )
    models = Counter(i for i, model_id in set(table.iterrows("tel_id", "model_id")) if model_id)
    if changed := sorted(int(tel_id) for tel_id, n in models.items() if n > 1):
        messages.append(
            f"The rows of the telescopes {changed} were fitted with different models, whose scales "
            "may differ. A step at a change of model_id is not looked for."
        )
    return messages


def explain_doubts(table: Table) -> list[str]:
    """For each check that rows fail: which, the largest finding, and its likely cause and cure."""
    messages = []
    for status, message in DOUBTS.items():
        if len(rows := table[table["status"] == status]):
            tel_ids = np.unique(rows["tel_id"]).tolist()
            which = f"{len(rows)} rows" if len(rows) > 1 else "a row"
            which += f" of telescope{'s' * (len(tel_ids) > 1)} {', '.join(map(str, tel_ids))}"
            finding = message.format(max(rows["doubt"], key=abs))
            messages.append(f"The throughput is in doubt in {which} ('{status}'). {finding}")
    return messages


def explain_shortage(sample: RingSample, table: Table, min_rings: int) -> str | None:
    """Why some or all rows have no result. None if all have one."""
    counts, short = sample.counts(), table[table["status"] == TOO_FEW]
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
    """Which telescopes have charge where there is no light, in files whose fit subtracted none."""
    shifted = []
    for tel_id, rings in sample.rings.items():
        values = rings["baseline"][np.isnan(rings["subtracted_baseline"])]
        values = values[np.isfinite(values)]
        mean, error = mean_and_error(values)
        if len(values) >= min_rings and abs(mean) > max(_MAX_BASELINE, 5 * error):
            shifted.append(f"{mean:+.2f} p.e. in telescope {tel_id}")
    if not shifted:
        return None
    return (
        f"The pixels beside the rings hold on average {', '.join(shifted)}. An offset of 0.1 p.e. "
        "moves the throughput by 3 to 5%, as the fit that made these files did not subtract it. "
        "Process the images again with this version."
    )
