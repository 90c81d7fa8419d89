"""One telescope's response: its tables, and its rings as fitted with it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, Table

from ..engine.faulty_pixels import NO_FAULT, SWAPPED, UNSTEADY, calibration_faults, unsteady_pixels
from ..engine.fits import Fits
from ..engine.image_fitter import ImageFitter
from ..engine.stack import EVENT
from ..engine.telescope_model import TelescopeModel
from ..fit.faults import MIN_TRUSTED
from ..io.containers import ROW_TYPE
from ..optics.facets import facet_centres
from ..throughput.checks import OK, TOO_FEW
from .late_pixels import without_timing_loss
from .light import USUAL_SPREAD, Light, solve_light
from .modules import find_modules
from .shrinkage import Estimate, PixelEstimate, module_means
from .store import Batch, RingStore
from .swaps import find_swaps
from .throughput import FittedRows
from .times import Times, solve_times

#: A value is marked if its own rings leave it a larger error: as a share, and in ns.
MAX_ERROR, MAX_TIME_ERROR = 0.15, 0.5


@dataclass
class TelescopeResponse:
    """What one telescope's rings say of its pixels and facets."""

    fitter: ImageFitter
    #: Each pixel's module, and its status.
    module: np.ndarray
    status: np.ndarray
    light: Light
    #: None if the peak times say nothing.
    times: Times | None
    #: For each module that records the light of another's place, that other module.
    swaps: dict[int, int] = field(default_factory=dict)

    @property
    def is_measured(self) -> bool:
        """False if there were too few rings to try."""
        return bool(np.isfinite(self.light.own_pixel_error).any())

    @property
    def working(self) -> np.ndarray:
        return np.isin(self.status, [OK, TOO_FEW])

    @property
    def factor(self) -> np.ndarray:
        """What flattens the working pixels. It is 1 for the others."""
        efficiency = np.maximum(self.light.efficiency.pixels.value, MIN_TRUSTED)
        return np.where(self.working, 1 / efficiency, 1.0)

    @property
    def time_offsets(self) -> Estimate:
        unknown = Estimate(np.zeros(len(self.module)), np.full(len(self.module), np.nan))
        return unknown if self.times is None else self.times.offsets.pixels

    def pixel_table(self) -> Table:
        efficiency, times = self.light.efficiency.pixels, self.time_offsets
        return _table(
            ("pix_id", self.fitter.pixel_ids, None, "the pixel"),
            ("module", self.module, None, "its module, as found from the camera's geometry"),
            ("efficiency", efficiency.value, None, "relative to the mean of the working pixels"),
            ("efficiency_err", efficiency.error, None, "its standard error"),
            ("time_offset", times.value, u.ns, "relative to the mean. Positive is late"),
            ("time_offset_err", times.error, u.ns, "its standard error. NaN without peak times"),
            ("status", self.status.astype(str), None, f"'{OK}', '{TOO_FEW}', or the pixel's fault"),
        )

    def facet_table(self) -> Table:
        centres = facet_centres(self.fitter.model.geometry.primary)
        value, error = self.light.reflectivity
        status = np.where(self.light.own_facet_error < MAX_ERROR, OK, TOO_FEW)
        return _table(
            ("facet", np.arange(len(value)), None, "the facet or sector, in the geometry's order"),
            ("x", centres.real, u.m, "of its centre, along fov_lon"),
            ("y", centres.imag, u.m, "of its centre, along fov_lat"),
            ("reflectivity", value, None, "relative to the mean of the facets"),
            ("reflectivity_err", error, None, "its standard error, with that of the light model"),
            ("status", status, None, f"'{OK}' or '{TOO_FEW}'"),
        )


def measure_response(
    store: RingStore, min_rings: int, progress: Callable[[int], Any] = int
) -> TelescopeResponse:
    """With fewer than ``min_rings``, all pixels and facets are taken to be alike."""
    model = store.fitter.model
    module, n_facets = find_modules(model.camera), len(facet_centres(model.geometry.primary))
    if store.n_sound < min_rings:
        light = _even_light(module, n_facets)
        return TelescopeResponse(
            store.fitter, module, _statuses(light, None, store.faults()), light, None
        )
    swaps = find_swaps(store, module)
    store.leave_out(np.isin(module, [*swaps, *swaps.values()]), SWAPPED)
    light = solve_light(store, module, n_facets, progress)
    suspect = store.tally.ever_blind() & (store.faults() != SWAPPED)
    for_a_time, unsteady = _unsteady(light, module, suspect)
    if for_a_time.any():
        store.leave_out(for_a_time, NO_FAULT)
        store.leave_out(unsteady, UNSTEADY)
        light = solve_light(store, module, n_facets, progress)
    if not np.isfinite([*light.efficiency.pixels.value, *light.reflectivity.value]).all():
        # A solution that has diverged must not reach anybody's coefficients.
        light = _even_light(module, n_facets)._replace(converged=False)
    times = solve_times(store.hits(), module)
    status = _statuses(light, times, store.faults())
    if times is not None:
        aligned = without_timing_loss(
            light.efficiency, times.offsets.pixels.value, module, status == OK
        )
        light = light._replace(efficiency=aligned)
    return TelescopeResponse(store.fitter, module, status, light, times, swaps)


def fit_again(
    store: RingStore, response: TelescopeResponse, progress: Callable[[int], Any] = int
) -> FittedRows:
    """The stored events, and their muon rows as fitted with flattened pixels and these facets."""
    model = store.fitter.model
    settings = model.settings._replace(reflectivities=tuple(response.light.reflectivity.value))
    fitter = replace(store.fitter, model=TelescopeModel(model.telescope, settings))
    measure = partial(_measure, fitter, response.factor.astype(np.float32), ~response.working)
    events, rows = [np.empty(0, EVENT)], [np.empty(0, ROW_TYPE)]
    for fits in store.map(measure):
        events.append(fits.stack.events)
        rows.append(fitter.select(fits).rows())
        progress(len(fits))
    return FittedRows(np.concatenate(events), np.concatenate(rows), fitter)


def _measure(fitter: ImageFitter, factor: np.ndarray, faulty: np.ndarray, batch: Batch) -> Fits:
    frames = batch.stack.frames
    flat = frames._replace(images=frames.images * factor, noise=frames.noise * factor)
    return fitter.measure(batch.stack._replace(frames=flat), faulty)


def _unsteady(
    light: Light, module: np.ndarray, suspect: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    weights = suspect / light.own_pixel_error**2
    value, dispersion = (
        module_means(values, module, weights)[module]
        for values in (light.efficiency.pixels.value, light.dispersion)
    )
    return unsteady_pixels(suspect, light.efficiency.pixels.value, value, dispersion)


def _statuses(light: Light, times: Times | None, lasting: np.ndarray) -> np.ndarray:
    known = light.own_pixel_error < MAX_ERROR
    faults = calibration_faults(lasting, *light.efficiency.pixels, known)
    if times is not None:
        known &= times.own_error < MAX_TIME_ERROR
    return np.where(faults != NO_FAULT, faults, np.where(known, OK, TOO_FEW))


def _even_light(module: np.ndarray, n_facets: int) -> Light:
    pixels, modules, facets = (
        Estimate(np.ones(n), np.full(n, USUAL_SPREAD))
        for n in (len(module), module.max() + 1, n_facets)
    )
    unknown = np.full(len(module), np.inf), np.full(n_facets, np.inf), np.ones(len(module))
    return Light(PixelEstimate(pixels, modules), facets, *unknown, lit_mean=1.0, converged=True)


def _table(*columns: tuple[str, np.ndarray, u.UnitBase | None, str]) -> Table:
    return Table(
        [Column(data, name, unit=unit, description=text) for name, data, unit, text in columns]
    )
