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
from .budget import TERMS
from .checks import CUT_PULSES, DOUBTS, MAX_CUT_PULSES, OK, TOO_FEW, status_of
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

_COLUMNS = {
    "tel_id": (np.int64, "the telescope"),
    "time_start": (float, "the interval's start, or else the first ring's time"),
    "time_end": (float, "the interval's end, or else the last ring's time"),
    "n_rings": (np.int64, "the number of rings that passed the cuts"),
    "status": (
        f"U{max(map(len, [TOO_FEW, *DOUBTS]))}",
        f"'{OK}', '{TOO_FEW}', or the check that the rings fail",
    ),
    "throughput": (
        float,
        "the optical efficiency, with all corrections",
    ),
    "throughput_err": (float, "its standard error"),
    "throughput_sys": (float, "its systematic error"),
    "throughput_raw": (float, "the plain mean of the rings' efficiencies"),
    "lost_share": (float, "the estimated share of the rings that were lost for being faint"),
    "selection_correction": (float, "the share that was added for the lost rings"),
    "tail_correction": (float, "the share that was added for the PSF's tails"),
    "air_correction": (float, "the share that was added for the extinction of --atmosphere"),
    "pulse_correction": (float, "the share that was added for charge beyond the fitted pulses"),
    **{name: (float, "a term of the error budget") for name in TERMS},
    "psf": (float, "the mean width (sigma) of the larger rings, whose muons scatter least"),
    "psf_err": (float, "its standard error"),
    "psf_d80": (float, "the diameter that holds 80% of the optical PSF"),
    "ring_rate": (float, "n_rings over the time with data, which leaves out gaps between runs"),
    "zenith": (float, "the mean zenith angle of the rings' pointing"),
    "pedestal_noise": (float, "the mean pedestal rms beside the rings, in p.e., with the NSB"),
    "model_id": (np.int64, "checksum of the method, the geometry and the settings"),
    "doubt": (float, "the size of what the failed check found, as a share"),
    "true_throughput": (float, "the mean simulated efficiency of the same rings"),
}
_UNITS = dict.fromkeys(["psf", "psf_err", "psf_d80", "zenith"], u.deg) | {"ring_rate": u.Hz}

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
        row: dict[str, Any] = dict.fromkeys(_COLUMNS, math.nan)
        row |= {"tel_id": tel_id, "time_start": start, "time_end": end, "n_rings": len(rings)}
        row |= {"status": TOO_FEW, "model_id": sample.model_ids[tel_id]}
        row |= _conditions(rings, sample.periods.get(tel_id), edges)
        if len(rings) >= min_rings:
            row |= estimators[tel_id](rings)
            row["psf"], row["psf_err"] = mean_and_error(_larger_half(rings)["width"])
            row["true_throughput"] = rings["true_efficiency"].mean()
            row["status"], row["doubt"] = status_of(rings, row)
        if (share := cut_share(sample, tel_id, rings)) > MAX_CUT_PULSES:
            # Also in place of too few rings, whose cause it is.
            row["status"], row["doubt"] = CUT_PULSES, share
        rows.append(tuple(row[name] for name in _COLUMNS))

    table = Table(np.array(rows, [(name, kind) for name, (kind, _) in _COLUMNS.items()]))
    for name in ("time_start", "time_end"):
        table[name] = Time(Time(table[name].data, format="unix"), format="isot", precision=6)
    for name, (_, description) in _COLUMNS.items():
        table[name].info.description = description
    for name, unit in _UNITS.items():
        table[name].unit = unit
    if np.isnan(table["true_throughput"]).all():
        table.remove_column("true_throughput")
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


def _conditions(
    rings: np.ndarray, periods: np.ndarray | None, edges: tuple[float, float]
) -> dict[str, float]:
    """The columns that even a row with too few rings has."""
    seconds = 0.0 if periods is None else duration(periods, *edges)
    return {
        "ring_rate": len(rings) / seconds if seconds else math.nan,
        "zenith": finite_mean(rings["zenith"]),
        "pedestal_noise": finite_mean(rings["noise"]),
    }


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
