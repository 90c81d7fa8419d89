"""Fitted muons beside their truth, and the figures of merit of a set of them."""

import numpy as np
from astropy.table import Table


def compare(fits: Table, truth: Table, efficiency: float) -> Table:
    """A row for each muon. ``kept`` is CalibPipe's selection."""

    def fitted(name: str) -> np.ndarray:
        column = f"muonefficiency_{name}"
        return np.asarray(fits[column]) if column in fits.colnames else np.full(len(fits), np.nan)

    true = {name: np.asarray(truth[name]) for name in truth.colnames}
    impact = true["impact_x"] + 1j * true["impact_y"]
    return Table(
        {
            "kept": fitted("is_valid") & ~fitted("parameters_at_limit"),
            "ratio": fitted("optical_efficiency") / efficiency,
            "pull": (fitted("optical_efficiency") - efficiency) / fitted("optical_efficiency_err"),
            "miss": abs(fitted("impact_x") + 1j * fitted("impact_y") - impact),
            "radius_ratio": np.asarray(fits["muonring_radius"]) / true["radius"],
            "impact": abs(impact),
            "fitted_impact": fitted("impact"),
            "inclination": np.hypot(true["center_fov_lon"], true["center_fov_lat"]),
            "radius": true["radius"],
        }
    )


def half_spread(values: np.ndarray) -> float:
    """Half the central 68% interval."""
    return float(np.diff(np.percentile(values, [16, 84]))[0] / 2)


def bias(kept: Table) -> tuple[float, float]:
    """Of the plain mean, and its standard error, in percent."""
    return 100 * (kept["ratio"].mean() - 1), 100 * kept["ratio"].std() / np.sqrt(len(kept))


def scores(muons: Table) -> dict[str, str]:
    """The share kept and the resolutions are for impacts below 85% of the largest."""
    on_mirror = muons["impact"] < 0.85 * muons["impact"].max()
    kept, core = muons[muons["kept"]], muons[muons["kept"] & on_mirror]
    third = np.digitize(kept["inclination"], np.percentile(muons["inclination"], [33.3, 66.7]))
    trend = kept["ratio"][third == 2].mean() / kept["ratio"][third == 0].mean() - 1
    pull = half_spread(kept["pull"])
    return {
        "Bias": "{:+.2f} ± {:.2f}%".format(*bias(kept)),
        "Trend": f"{trend:+.1%}",
        "Resolution": f"{half_spread(core['ratio']):.1%}",
        "Pull": f"{pull:.2f}" if np.isfinite(pull) else "",
        "Impact": f"{np.percentile(core['miss'], 68):.2f} m",
        "Radius": f"{np.median(kept['radius_ratio']) - 1:+.2%}",
        "Kept": f"{muons['kept'][on_mirror].mean():.1%}",
    }
