"""A camera's pixels, as seen on the sky."""

from typing import Any

import astropy.units as u
import numpy as np
from ctapipe.coordinates import CameraFrame, TelescopeFrame
from ctapipe.instrument import CameraGeometry
from ctapipe.visualization import CameraDisplay
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from ..engine.telescope_model import TelescopeModel

#: For values on both sides of a centre. A pixel without a value is grey.
DIVERGING = colormaps["RdBu_r"].with_extremes(bad="0.6")


def sky_pixels(model: TelescopeModel) -> CameraGeometry:
    """The pixels in the frame of the fitted ring."""
    if (camera := model.telescope.camera.geometry).frame is None:
        camera = camera[:]
        camera.frame = CameraFrame(focal_length=model.geometry.plate_scale * u.m)
    return camera.transform_to(TelescopeFrame())


def draw_camera(
    ax: Axes, pixels: CameraGeometry, values: np.ndarray, title: str, span: Normalize, **bar: Any
) -> None:
    """A ``span`` from zero is one of charges. ``bar`` is for the colour bar."""
    colours = DIVERGING if span.vmin else colormaps["inferno"].with_extremes(bad="0.6")
    display = CameraDisplay(pixels, ax=ax, cmap=colours, autoupdate=False, show_frame=False)
    display.image = np.ma.masked_invalid(values)
    display.set_limits_minmax(span.vmin, span.vmax)
    # Gaps narrower than a dot would show as stripes.
    display.pixels.set(edgecolor="face", linewidth=0.5, snap=False)
    ax.figure.colorbar(display.pixels, ax=ax, shrink=0.7, **bar)
    ax.set(title=title, xlabel="fov_lon (deg)", ylabel="fov_lat (deg)")
    ax.set_aspect("equal", adjustable="box")
