"""One event: its image, the fitted model, and the muon's place on the mirror."""

import astropy.units as u
import numpy as np
from ctapipe.coordinates import CameraFrame, TelescopeFrame
from ctapipe.instrument import CameraGeometry
from ctapipe.visualization import CameraDisplay
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..components.processor import DualMirrorMuonProcessor
from ..errors import ConfigurationError
from ..io.containers import MuonTelescopeContainer, telescope_container
from ..io.event import Event, event_ids
from ..status import MuonStatus
from .mirror import draw_mirror
from .text import literal

__all__ = ["plot_event"]

_N_SECTORS = 24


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
    fits = processor.fit_event(event, tel_id)
    muon, model = telescope_container(fits.row(0), {}), fits.prediction(0)
    geometry = processor.intensity_fitter.geometry(tel_id)
    pixels = sky_pixels(processor.subarray.tel[tel_id].camera.geometry, geometry.plate_scale)
    if muon.efficiency.status == MuonStatus.NO_IMAGE:
        raise ConfigurationError(
            f"Event {event_ids(event)[1]} does not have one charge for each pixel of telescope "
            f"{tel_id}. Calibrate it first, or choose another event."
        )
    image = np.ma.masked_invalid(fits.frames.images[0].astype(float)).filled(np.nan)
    brightest = float(np.nanmax(image, initial=1))

    fitted = bool(np.isfinite(model).any())
    figure = Figure(figsize=(11, 7) if fitted else (7, 6), layout="constrained")
    title = _title(processor, event, tel_id, muon)
    figure.set_label(title)
    figure.suptitle(literal(title))
    if not fitted:
        _draw_camera(figure.subplots(), pixels, image, "Image", 0, brightest)
        return figure

    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    whole, predicted, residual = top.subplots(1, 3)
    _draw_camera(whole, pixels, image, "Image", 0, brightest)
    _draw_camera(predicted, pixels, model, "Model", 0, brightest)
    largest = float(np.nanmax(abs(image - model), initial=1))
    _draw_camera(residual, pixels, image - model, "Image − model", -largest, largest)

    lon, lat, radius = (
        float(muon.ring[key].to_value(u.deg))
        for key in ("center_fov_lon", "center_fov_lat", "radius")
    )
    reach = 1.5 * radius
    for ax in (predicted, residual):
        ax.set(xlim=(lon - reach, lon + reach), ylim=(lat - reach, lat + reach))
    residual.add_patch(Circle((lon, lat), radius, fill=False, color="0.2", linewidth=0.6))

    profile, mirror = bottom.subplots(1, 2, width_ratios=[2, 1])
    offsets = pixels.pix_x.to_value(u.deg) - lon + 1j * (pixels.pix_y.to_value(u.deg) - lat)
    _draw_profile(profile, offsets, image, model)
    to_sky = float(muon.efficiency.cherenkov_angle.to_value(u.deg)) / radius
    draw_mirror(mirror, geometry, to_sky * complex(lon, lat))
    x, y, x_err, y_err = (
        muon.efficiency[f"impact_{key}"].to_value(u.m) for key in ("x", "y", "x_err", "y_err")
    )
    mirror.errorbar(x, y, xerr=x_err, yerr=y_err, fmt="o", color="C3", markersize=4)
    mirror.set(xlim=_holding(mirror.get_xlim(), x), ylim=_holding(mirror.get_ylim(), y))
    mirror.set_title("Mirror, shadow and impact")
    return figure


def _holding(limits: tuple[float, float], value: float) -> tuple[float, float]:
    return min(limits[0], 1.1 * value), max(limits[1], 1.1 * value)


def sky_pixels(camera: CameraGeometry, plate_scale: float) -> CameraGeometry:
    """The pixels in the frame of the fitted ring."""
    if camera.frame is None:
        camera = camera[:]
        camera.frame = CameraFrame(focal_length=plate_scale * u.m)
    return camera.transform_to(TelescopeFrame())


def _title(
    processor: DualMirrorMuonProcessor,
    event: Event,
    tel_id: int,
    muon: MuonTelescopeContainer,
) -> str:
    fit = muon.efficiency
    verdict = MuonStatus(fit.status).name.lower().replace("_", " ")
    names = processor.quality_query.criteria_names
    if failed := [name for bit, name in enumerate(names) if fit.failed_cuts >> bit & 1]:
        verdict += f" ({', '.join(failed)})"
    obs_id, event_id = event_ids(event)
    title = f"Observation {obs_id}, event {event_id}, telescope {tel_id}: {verdict}"
    if np.isfinite(fit.optical_efficiency):
        title += (
            f"\nefficiency {fit.optical_efficiency:.3f} ± {fit.optical_efficiency_err:.3f}, "
            f"radius {fit.cherenkov_angle.to_value(u.deg):.2f}°, "
            f"impact {fit.impact.to_value(u.m):.2f} m, reduced χ² {fit.reduced_chi2:.2f}"
        )
    return title


def _draw_camera(
    ax: Axes, pixels: CameraGeometry, values: np.ndarray, title: str, low: float, high: float
) -> None:
    colours = colormaps["RdBu_r" if low < 0 else "inferno"].with_extremes(bad="0.6")
    display = CameraDisplay(pixels, ax=ax, cmap=colours, autoupdate=False, show_frame=False)
    display.image = np.ma.masked_invalid(values)
    display.set_limits_minmax(low, high)
    # Gaps narrower than a dot would show as stripes.
    display.pixels.set(edgecolor="face", linewidth=0.5, snap=False)
    ax.figure.colorbar(display.pixels, ax=ax, label="p.e.", shrink=0.75)
    ax.set(title=title, xlabel="fov_lon (deg)", ylabel="fov_lat (deg)")
    ax.set_aspect("equal", adjustable="box")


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
