"""The figures of the validation page."""

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scores import bias, half_spread

UNITS = {"impact": " (m)", "inclination": " (deg)", "radius": " (deg)"}


def profile(muons: Table, name: str, n_bins: int) -> np.ndarray:
    """Rows of the mean of ``name``, and of the bias, its error and the resolution in percent."""
    kept = muons[muons["kept"]]
    groups = [kept[members] for members in np.array_split(np.argsort(kept[name]), n_bins)]
    rows = [(g[name].mean(), *bias(g), 100 * half_spread(g["ratio"])) for g in groups if len(g)]
    return np.reshape(rows, (-1, 4)).T


def plot_dependences(results: dict[str, Table]) -> Figure:
    """``results`` holds the muons by method."""
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots(3, len(UNITS), sharex="col", sharey="row")
    for i, (method, muons) in enumerate(results.items()):
        for (close, wide, spread), name in zip(axes.T, UNITS, strict=True):
            x, mean, error, resolution = profile(muons, name, 8)
            for ax in (close, wide) if method == "exact" else (wide,):
                ax.errorbar(x, mean, error, fmt="o-", color=f"C{i}", markersize=3, label=method)
            spread.plot(x, resolution, "o-", color=f"C{i}", markersize=3)
            spread.set_xlabel(f"true {name}{UNITS[name]}")
    for ax in axes[0]:
        ax.axhspan(-1, 1, color="0.9")
    for ax in axes.flat:
        ax.grid(alpha=0.3)
    axes[0, 0].set_ylabel("bias of exact (%)")
    axes[1, 0].set_ylabel("bias (%)")
    axes[2, 0].set(ylabel="resolution (%)", ylim=(0, None))
    figure.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def plot_by_fitted_impact(results: dict[str, Table]) -> Figure:
    """The bias in bins of the true impact, and in bins of the fitted one, which a user has."""
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    axes = figure.subplots(1, len(results), sharey=True)
    for ax, (telescope, muons) in zip(axes, results.items(), strict=True):
        ax.axhspan(-1, 1, color="0.9")
        for name, label in [("impact", "by true impact"), ("fitted_impact", "by fitted impact")]:
            x, mean, error, _ = profile(muons, name, 16)
            ax.errorbar(x, mean, error, fmt="o-", markersize=3, label=label)
        ax.set(title=telescope, xlabel="impact (m)")
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("bias (%)")
    axes[0].legend()
    return figure
