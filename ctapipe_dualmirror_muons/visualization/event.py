"""One event: its image, the fitted model, and the muon's place on the mirror."""

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..components.processor import DualMirrorMuonProcessor
from ..errors import ConfigurationError
from ..io.containers import DEFAULT_ROW, STATUS, Row
from ..io.event import Event, event_ids
from ..status import MuonStatus
from .camera import draw_camera, sky_pixels
from .mirror import draw_mirror
from .text import literal

__all__ = ["plot_event"]

_N_SECTORS = 24
_CIRCLE = ("center_fov_lon", "center_fov_lat", "radius")


def plot_event(processor: DualMirrorMuonProcessor, event: Event, tel_id: int) -> Figure:
    """Fit one telescope's image and draw the result. The title says why a ring is not valid.

    Parameters
    ----------
    processor : DualMirrorMuonProcessor
        Its settings and cuts apply.
    event : ctapipe.containers.ArrayEventContainer
        With waveforms or a DL1 image of the telescope. It is not changed.
    tel_id : int
        The telescope.

    Returns
    -------
    matplotlib.figure.Figure
        The image, the model, the residuals, the light round the ring and the mirror. Without a
        converged fit, only the image. Its label is the title as plain text.
    """
    fits, telescope = processor.fit_event(event, tel_id), processor.image_fitter(tel_id).model
    row, model = DEFAULT_ROW | fits.row(0), fits.prediction(0, telescope.camera)
    if row[STATUS] == MuonStatus.NO_IMAGE:
        raise ConfigurationError(
            f"Event {event_ids(event)[1]} does not have one charge for each pixel of telescope "
            f"{tel_id}. Calibrate it first, or choose another event."
        )
    image = np.ma.masked_invalid(fits.frames.images[0].astype(float)).filled(np.nan)
    pixels, charges = sky_pixels(telescope), Normalize(0, np.nanmax(image, initial=1))

    fitted = bool(np.isfinite(model).any())
    figure = Figure(figsize=(11, 7) if fitted else (7, 6), layout="constrained")
    title = _title(processor.quality_query.criteria_names, event, tel_id, row)
    figure.set_label(title)
    figure.suptitle(literal(title))
    if not fitted:
        draw_camera(figure.subplots(), pixels, image, "Image", charges, label="p.e.")
        return figure

    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    whole, predicted, residual = top.subplots(1, 3)
    draw_camera(whole, pixels, image, "Image", charges, label="p.e.")
    draw_camera(predicted, pixels, model, "Model", charges, label="p.e.")
    largest = float(np.nanmax(abs(image - model), initial=1))
    draw_camera(
        residual, pixels, image - model, "Image − model", Normalize(-largest, largest), label="p.e."
    )

    lon, lat, radius = (row[f"muonring_{key}"] for key in _CIRCLE)
    reach = 1.5 * radius
    for ax in (predicted, residual):
        ax.set(xlim=(lon - reach, lon + reach), ylim=(lat - reach, lat + reach))
    residual.add_patch(Circle((lon, lat), radius, fill=False, color="0.2", linewidth=0.6))

    profile, mirror = bottom.subplots(1, 2, width_ratios=[2, 1])
    offsets = pixels.pix_x.to_value(u.deg) - lon + 1j * (pixels.pix_y.to_value(u.deg) - lat)
    _draw_profile(profile, offsets, image, model)
    to_sky = row["muonefficiency_cherenkov_angle"] / radius
    draw_mirror(mirror, telescope.geometry, to_sky * complex(lon, lat))
    x, y, x_err, y_err = (row[f"muonefficiency_impact_{k}"] for k in ("x", "y", "x_err", "y_err"))
    mirror.errorbar(x, y, xerr=x_err, yerr=y_err, fmt="o", color="C3", markersize=4)
    mirror.set(xlim=_holding(mirror.get_xlim(), x), ylim=_holding(mirror.get_ylim(), y))
    mirror.set_title("Mirror, shadow and impact")
    return figure


def _holding(limits: tuple[float, float], value: float) -> tuple[float, float]:
    return min(limits[0], 1.1 * value), max(limits[1], 1.1 * value)


def _title(names: list[str], event: Event, tel_id: int, row: Row) -> str:
    """``names`` are those of the cuts."""
    fit = {column.removeprefix("muonefficiency_"): value for column, value in row.items()}
    verdict = MuonStatus(fit["status"]).name.lower().replace("_", " ")
    if failed := [name for bit, name in enumerate(names) if fit["failed_cuts"] >> bit & 1]:
        verdict += f" ({', '.join(failed)})"
    obs_id, event_id = event_ids(event)
    title = f"Observation {obs_id}, event {event_id}, telescope {tel_id}: {verdict}"
    if np.isfinite(fit["optical_efficiency"]):
        title += (
            "\nefficiency {optical_efficiency:.3f} ± {optical_efficiency_err:.3f}, radius "
            "{cherenkov_angle:.2f}°, impact {impact:.2f} m, reduced χ² {reduced_chi2:.2f}"
        ).format_map(fit)
    return title


def _draw_profile(ax: Axes, offsets: np.ndarray, image: np.ndarray, model: np.ndarray) -> None:
    usable = np.isfinite(model) & np.isfinite(image)
    # Pixels are chosen by the model, because choosing them by their charge would bias the sums.
    lit = usable & (model > 0.01 * np.nanmax(model))
    edges = np.linspace(-180, 180, _N_SECTORS + 1)
    azimuth = np.angle(offsets[lit], deg=True)
    seen, expected, n_pixels = (
        np.histogram(azimuth, edges, weights=weights)[0]
        for weights in (image[lit], model[lit], None)
    )
    dark = image[usable & ~lit]
    errors = np.sqrt(expected + n_pixels * (dark.var() if len(dark) else 0))
    ax.stairs(expected, edges, baseline=None, color="C1", linewidth=2, label="model")
    centres = (edges[1:] + edges[:-1]) / 2
    ax.errorbar(centres, seen, errors, fmt="o", color="0.15", markersize=4, label="image")
    ax.set(xlim=(-180, 180), xticks=range(-180, 181, 60), title="Light round the ring")
    ax.set(xlabel="azimuth from +fov_lon towards +fov_lat (deg)", ylabel="p.e. in a sector")
    ax.grid(alpha=0.3)
    ax.legend()
