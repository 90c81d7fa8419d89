"""From the muons' throughput to that for gamma rays (Gaug et al. 2019, ApJS 243, 11).

A bandwidth is the integral over photon energy of the telescope's efficiency times the air's
transmission. Muon light crosses little air, so it is bluer than a shower's.
"""

from collections.abc import Mapping

import astropy.units as u
import numpy as np
from astropy.table import Table

from .air import Atmosphere, Extinction, Spectrum, flat_spectrum
from .averages import finite_mean
from .columns import with_columns
from .rings import RingSample

#: In nm. Mirrors and windows that do not age evenly do so mostly below this.
_ULTRAVIOLET = 400.0


def with_bandwidths(
    table: Table, sample: RingSample, atmosphere: Atmosphere, spectrum: Spectrum, height: float
) -> Table:
    """A copy of this sample's table, with the bandwidths. Gamma-ray light starts at ``height``."""
    muon, gamma = np.full((2, len(table)), np.nan)
    for tel_id, rings in sample.rings.items():
        air = Extinction(atmosphere, spectrum, sample.site_heights.get(tel_id))
        band = flat_spectrum(sample.models.get(sample.model_ids[tel_id])).wavelengths * u.nm
        width = np.ptp(band.to_value(u.eV, u.spectral()))
        distance = finite_mean(rings["emission_height"])
        for i in np.flatnonzero((table["tel_id"] == tel_id) & np.isfinite(table["air_correction"])):
            # The throughput is the flat efficiency within the model's band that gives this light.
            without_air, zenith = table["throughput"][i] * width, table["zenith"][i]
            muon[i] = without_air * air.for_muons(distance, zenith)
            gamma[i] = without_air * (air.transmission(height, zenith) @ air.shares)

    result = with_columns(table, bandwidth_muon=muon, bandwidth_gamma=gamma)
    result.meta["gamma_height_m"] = height
    return result


def with_gamma_ratio(
    table: Table,
    sites: Mapping[int, float],
    atmosphere: Atmosphere,
    spectrum: Spectrum,
    height: float,
    reference_spectrum: Spectrum | None,
) -> Table:
    """A copy of a table from `with_reference`, with ``ratio_gamma`` and its error.

    Both telescopes are put under this atmosphere and the row's pointing, so that the ratio is that
    of the telescopes alone.
    """
    values, errors = np.full((2, len(table)), np.nan)
    for tel_id in np.unique(table["tel_id"]).tolist():
        ours, theirs = (
            Extinction(atmosphere, own or spectrum, sites.get(tel_id))
            for own in (spectrum, reference_spectrum)
        )
        for i in np.flatnonzero(table["tel_id"] == tel_id):
            ratio, zenith = table["ratio"][i], table["zenith"][i]
            seen = ours.shares * ours.transmission(height, zenith)
            if reference_spectrum is None:
                low, high = _ageing_range(ratio, ours, seen)
            else:
                seen_before = theirs.shares @ theirs.transmission(height, zenith)
                low = high = ratio * seen.sum() / seen_before
            values[i] = (low + high) / 2
            errors[i] = np.hypot(values[i] * table["ratio_err"][i] / ratio, (high - low) / 2)
    return with_columns(table, ratio_gamma=values, ratio_gamma_err=errors)


def recorded_spectrum(table: Table | None, unless: Spectrum | None) -> Spectrum | None:
    """The spectrum that a table was made with.

    One that is the same as ``unless`` does not count: a nominal curve that serves for both sides
    says nothing of the ageing's colour.
    """
    if table is None or (values := table.meta.get("spectrum")) is None:
        return None
    is_same = unless is not None and values == [own.tolist() for own in unless]
    return None if is_same else Spectrum(*np.array(values))


def _ageing_range(ratio: float, air: Extinction, seen: np.ndarray) -> tuple[float, float]:
    """The gamma rays' ratios for grey ageing, and for ageing only in the ultraviolet."""
    is_blue = air.wavelengths < _ULTRAVIOLET
    blue_share = air.shares[is_blue].sum()
    # What a loss in the ultraviolet takes from the gamma rays, for each share of the muons' light.
    weight = seen[is_blue].sum() / seen.sum() / blue_share if blue_share else 1.0
    # The spectrum may have been measured before the ageing or after it.
    ratios = ratio, 1 - (1 - ratio) * weight, 1 / (1 + (1 / ratio - 1) * weight)
    return min(ratios), max(ratios)
