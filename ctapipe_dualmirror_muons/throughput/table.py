"""From selected rings to the throughput and the PSF, with their errors."""

import logging
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from ..errors import ConfigurationError
from ..version import __version__
from .air import Atmosphere, Spectrum
from .averages import finite_mean, mean_and_error
from .checks import CUT_PULSES, MAX_CUT_PULSES, TOO_FEW, status_of
from .columns import OF_A_ROW, TYPES, with_columns
from .cuts import hiding_cuts
from .estimate import Estimator
from .exposure import duration
from .pulses import cut_share
from .rings import RingSample
from .stated_trigger import StatedTrigger
from .steps import with_steps

__all__ = ["throughput_table"]

#: Of the table and its ``meta``.
FORMAT_VERSION = 3
MIN_RINGS = 20
#: Intervals count from noon UTC, so that a day holds a whole night at both of CTAO's sites.
_ORIGIN = 12 * 3600.0

log = logging.getLogger(__name__)


def check_grouping(interval: u.Quantity | None, rings_per_row: int | None, min_rings: int) -> None:
    if interval is not None and rings_per_row is not None:
        raise ConfigurationError("Both interval and rings_per_row are set. Choose one.")
    if interval is not None and not 1 * u.s <= interval <= 100 * u.yr:
        raise ConfigurationError(f"interval is {interval}. Set one from 1 s to 100 yr.")
    if min_rings < 2:
        raise ConfigurationError(f"min_rings is {min_rings}, but an error needs two. Raise it.")
    if rings_per_row is not None and rings_per_row < min_rings:
        raise ConfigurationError(
            f"rings_per_row ({rings_per_row}) is below min_rings ({min_rings}), so no row would "
            "have enough. Raise the one or lower the other."
        )


def throughput_table(
    sample: RingSample,
    *,
    interval: u.Quantity | None = None,
    rings_per_row: int | None = None,
    min_rings: int = MIN_RINGS,
    triggers: Sequence[StatedTrigger] = (),
    atmosphere: Atmosphere | None = None,
    spectrum: Spectrum | None = None,
) -> Table:
    """The throughput and the PSF of each telescope.

    The throughput is the plain mean, corrected for lost rings and for the PSF's tails. A ring's
    error grows with its fitted efficiency, so weights from it would bias the mean. A row whose
    rings fail a check keeps its numbers, and has that check's name as its status.

    Parameters
    ----------
    sample : RingSample
        From `read_rings`.
    interval : astropy.units.Quantity[time], optional
        Give a row for each such interval in which any telescope has a ring.
    rings_per_row : int, optional
        Give a row for each so many rings, and one for the rest.
    min_rings : int
        A row with fewer has NaN for its results, and the status "too few rings".
    triggers : sequence of StatedTrigger
        The cameras' triggers, if they are known. Without one, the loss is found from the rings.
    atmosphere : Atmosphere, optional
        From `read_atmosphere`. By default the air is that of a clear night at 2150 m.
    spectrum : Spectrum, optional
        From `read_spectrum`. It weighs the atmosphere's wavelengths, in place of the model's band.

    Returns
    -------
    astropy.table.Table
        In order of telescope and time. Its ``meta`` records the models and the cuts.
    """
    check_grouping(interval, rings_per_row, min_rings)
    estimators = {
        tel_id: Estimator(sample, tel_id, triggers, atmosphere, spectrum) for tel_id in sample.rings
    }
    rows = []
    for tel_id, start, end, rings, edges in _groups(sample, interval, rings_per_row):
        row: dict[str, Any] = dict.fromkeys(OF_A_ROW, math.nan)
        row |= {"tel_id": tel_id, "time_start": start, "time_end": end, "n_rings": len(rings)}
        row |= {"status": TOO_FEW, "model_id": sample.model_ids[tel_id]}
        row |= {
            "zenith": finite_mean(rings["zenith"]),
            "pedestal_noise": finite_mean(rings["noise"]),
        }
        if tel_id in sample.periods and (seconds := duration(sample.periods[tel_id], *edges)):
            row["ring_rate"] = len(rings) / seconds
        if len(rings) >= min_rings:
            row |= estimators[tel_id](rings)
            row["psf"], row["psf_err"] = mean_and_error(_larger_half(rings)["width"])
            row["true_throughput"] = rings["true_efficiency"].mean()
            row["status"], row["doubt"] = status_of(rings, row)
        if (share := cut_share(sample, tel_id, rings)) > MAX_CUT_PULSES:
            # Also in place of too few rings, whose cause it is.
            row["status"], row["doubt"] = CUT_PULSES, share
        rows.append(row)

    columns = {name: np.array([r[name] for r in rows], TYPES.get(name, float)) for name in OF_A_ROW}
    for name in ("time_start", "time_end"):
        columns[name] = Time(Time(columns[name], format="unix"), format="isot", precision=6)
    if np.isnan(columns["true_throughput"]).all():
        del columns["true_throughput"]
    table = with_columns(Table(), **columns)
    table.meta = {
        "format": FORMAT_VERSION,
        "version": __version__,
        "simulated": sample.simulated,
        "cuts": sample.cuts,
        "hiding_cuts": hiding_cuts(sample),
        "cut_flow": [
            [str(step), int(count)]
            for step, count in zip(sample.cut_flow["step"], sample.counts(), strict=True)
        ],
        "triggers": [trigger.model_dump(mode="json") for trigger in triggers],
        "models": list(sample.models.values()),
        "atmosphere": Path(atmosphere.name).name if atmosphere else None,
        "spectrum": [values.tolist() for values in spectrum] if spectrum else None,
    }
    return with_steps(table)


def without_repeats(table: Table, origin: str) -> Table:
    """Each row once: one that stands twice would shrink the error of a mean."""
    values = table.iterrows("tel_id", "n_rings", "status", "model_id")
    # A spreadsheet may have changed the last digits of one copy.
    means = (f"{mean:.10g}" for mean in table["throughput"])
    first: dict[tuple, int] = {}
    for number, key in enumerate(zip(values, means, table["time_start"].isot, strict=True)):
        first.setdefault(key, number)
    if len(first) == len(table):
        return table
    log.warning("%d rows of %s stand twice, and count only once.", len(table) - len(first), origin)
    return table[list(first.values())]


def _larger_half(rings: np.ndarray) -> np.ndarray:
    """The rings of the faster muons, which scatter least."""
    return rings[np.argsort(rings["radius"], kind="stable")[(len(rings) - 1) // 2 :]]


class _Group(NamedTuple):
    """What makes a row."""

    tel_id: int
    start: float
    end: float
    rings: np.ndarray
    #: The times between which it stands for all rings. Those of a telescope's rows leave no gap.
    edges: tuple[float, float]


def _groups(
    sample: RingSample, interval: u.Quantity | None, rings_per_row: int | None
) -> Iterator[_Group]:
    if sample.span is None:
        return
    if interval is not None and any(len(rings) for rings in sample.rings.values()):
        yield from _intervals(sample, float(interval.to_value(u.s)))
        return
    for tel_id, rings in sample.rings.items():
        if len(rings) == 0:
            yield _Group(tel_id, *sample.span, rings, sample.span)
            continue
        size = rings_per_row or len(rings)
        edges = pairwise([-math.inf, *rings["time"][size::size], math.inf])
        for first in range(0, len(rings), size):
            group = rings[first : first + size]
            yield _Group(tel_id, group["time"][0], group["time"][-1], group, next(edges))


def _intervals(sample: RingSample, length: float) -> Iterator[_Group]:
    numbers = {i: (rings["time"] - _ORIGIN) // length for i, rings in sample.rings.items()}
    occupied = np.unique(np.concatenate(list(numbers.values())))
    for tel_id, rings in sample.rings.items():
        groups = np.split(rings, np.searchsorted(numbers[tel_id], occupied[1:]))
        for number, group in zip(occupied, groups, strict=True):
            edges = _ORIGIN + number * length, _ORIGIN + (number + 1) * length
            yield _Group(tel_id, *edges, group, edges)
