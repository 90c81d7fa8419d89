"""The best estimate of a row's throughput: the plain mean, its corrections and their budget."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from . import budget
from .air import Atmosphere, Extinction, Spectrum, flat_spectrum
from .averages import finite_mean, mean_and_error
from .cuts import hides_tails, hiding_cuts
from .loss import UNKNOWN_LOSS, Loss, measure_loss, relative_variance, with_trigger
from .psf import Profile, containment_diameter, has_profile, optical_variances, stack_profile
from .pulses import pulse_correction
from .rings import RingSample
from .stated_trigger import StatedTrigger, simulate_loss, trigger_of


class _Run(NamedTuple):
    """One telescope's rings of some observations: what is too faint for one row shows in them."""

    obs_ids: set[int]
    rings: np.ndarray
    profile: Profile
    #: The share that the fitted pulses miss, and the extraction's term of the budget.
    pulse: tuple[float, float]
    geometry_error: float
    remaining_bias: float


class Estimator:
    """Gives the rows of one telescope their throughput."""

    def __init__(
        self,
        sample: RingSample,
        tel_id: int,
        triggers: Iterable[StatedTrigger],
        atmosphere: Atmosphere | None = None,
        spectrum: Spectrum | None = None,
    ) -> None:
        self._rings = sample.rings[tel_id]
        self._record = sample.models.get(sample.model_ids[tel_id])
        self._trigger = trigger_of(tel_id, triggers)
        cuts = hiding_cuts(sample)
        self._has_even_impacts = not cuts
        self._sees_tails = not any(hides_tails(expression) for _, expression in cuts)
        self._air = None
        if atmosphere is not None:
            spectrum = spectrum or flat_spectrum(self._record)
            self._air = Extinction(atmosphere, spectrum, sample.site_heights.get(tel_id))
        self._run: _Run | None = None

    def __call__(self, rings: np.ndarray) -> dict[str, float]:
        """A row's columns, and what its checks need. Rings of method 1 get the plain mean."""
        raw, error = mean_and_error(rings["efficiency"])
        row = {"throughput": raw, "throughput_err": error, "throughput_raw": raw}
        if not (raw > 0 and has_profile(rings).any() and (run := self._run_of(rings))):
            return row
        profile = run.profile
        if not self._sees_tails:
            missed_err = math.hypot(profile.missed, profile.missed_err)
            profile = profile._replace(missed=0.0, missed_err=missed_err)

        variance = relative_variance(rings)
        loss = self._loss(rings, run.rings, profile, raw, variance)
        selection = 1 / (1 + variance * loss.slope)
        air, air_error = self._air_correction(rings)
        pulse, pulse_error = run.pulse
        factor = selection * (1 + profile.missed) * air * (1 + pulse)
        # The correction has its own scatter, and that is not independent of the mean's.
        _, error = mean_and_error(rings["efficiency"] - raw * selection * variance * loss.influence)
        terms = budget.Budget(
            selection=budget.selection_error(loss, variance),
            showers=budget.shower_error(rings),
            baseline=budget.baseline_error(profile),
            geometry=run.geometry_error,
            tail=budget.tail_error(profile),
            air=air_error,
            extraction=pulse_error,
        )
        throughput = raw * factor
        return row | {
            "throughput": throughput,
            "throughput_err": error * factor,
            "throughput_sys": throughput * math.hypot(*terms),
            "lost_share": loss.share,
            "selection_correction": selection - 1,
            "remaining_bias": run.remaining_bias,
            "tail_correction": profile.missed,
            "air_correction": air - 1,
            "pulse_correction": pulse,
            "psf_d80": containment_diameter(rings, profile),
            **{name: throughput * term for name, term in zip(budget.TERMS, terms, strict=True)},
        }

    def _run_of(self, rings: np.ndarray) -> _Run | None:
        """The rows come in order of time, so the last one's run often serves again."""
        obs_ids = set(np.unique(rings["obs_id"]).tolist())
        if self._run is None or self._run.obs_ids != obs_ids:
            run = self._rings[np.isin(self._rings["obs_id"], list(obs_ids))]
            if (profile := stack_profile(run)) is None:
                return None
            bias = budget.remaining_bias(run) if self._has_even_impacts else math.nan
            pulse, geometry = pulse_correction(run), budget.geometry_error(run)
            self._run = _Run(obs_ids, run, profile, pulse, geometry, bias)
        return self._run

    def _air_correction(self, rings: np.ndarray) -> tuple[float, float]:
        """The factor, and its term of the budget."""
        if self._air is None:
            return 1.0, budget.air_error(rings)
        distance, zenith = finite_mean(rings["emission_height"]), finite_mean(rings["zenith"])
        factor = self._air.correction(distance, float(rings["radius"].mean()), zenith)
        return factor, budget.air_error(rings, 1 - self._air.for_muons(distance, zenith))

    def _loss(
        self, rings: np.ndarray, run: np.ndarray, profile: Profile, raw: float, variance: float
    ) -> Loss:
        found = measure_loss(rings, run) if self._has_even_impacts else UNKNOWN_LOSS
        if self._trigger is None:
            return found
        efficiency = raw * (1 + profile.missed) / (1 + variance * found.slope)
        core, _ = optical_variances(rings, profile)
        stated = simulate_loss(self._trigger, self._record, rings, efficiency, math.sqrt(core))
        return with_trigger(found, stated)
