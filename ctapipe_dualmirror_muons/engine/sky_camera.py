"""From ctapipe's camera geometry to the fit's pixels on the sky."""

from functools import lru_cache

import astropy.units as u
import numpy as np
from ctapipe.coordinates import CameraFrame
from ctapipe.instrument import PixelShape, TelescopeDescription

from ..errors import ConfigurationError
from ..fit.camera import Camera, make_camera


def sky_camera(telescope: TelescopeDescription, plate_scale: float) -> tuple[Camera, float]:
    """The pixels as angles on the sky, and the focal length that ctapipe uses for them.

    This is ctapipe's transform to the TelescopeFrame but for the focal length, which is always the
    geometry's, so that the choice between the effective and the nominal one changes no result.
    """
    pixels = telescope.camera.geometry
    # Not "or": a frame without data is false.
    frame = CameraFrame(focal_length=plate_scale * u.m) if pixels.frame is None else pixels.frame
    # Not isinstance: the EngineeringCameraFrame is a subclass with other axes.
    if type(frame) is not CameraFrame:
        length = getattr(frame, "focal_length", 0 * u.m)
        frame = CameraFrame(focal_length=length if length > 0 else plate_scale * u.m)
        pixels = pixels.transform_to(frame)
    focal_length = float(frame.focal_length.to_value(u.m))
    turn = float((frame.rotation - pixels.cam_rotation).to_value(u.rad))
    position = (pixels.pix_x.to_value(u.m) + 1j * pixels.pix_y.to_value(u.m)).astype(complex)
    area = pixels.pix_area.to_value(u.m**2).astype(float)
    if len(area) < 9 or not (np.isfinite(position).all() and np.all(area > 0)):
        raise ConfigurationError(
            f"The camera of {telescope} has too few pixels, or pixels without a place or an area. "
            "Correct its CameraGeometry, or leave it out with EventSource.allowed_tels."
        )
    # The camera's x is fov_lat, and its y is fov_lon.
    sky = 1j * np.conj(position * np.exp(1j * turn)) / plate_scale
    facing = np.pi / 2 - float(pixels.pix_rotation.to_value(u.rad)) - turn
    square = pixels.pix_type == PixelShape.SQUARE
    camera = _shared_camera(sky.tobytes(), (area / plate_scale**2).tobytes(), square, facing)
    return camera, focal_length if focal_length > 0 else plate_scale


@lru_cache(maxsize=16)
def _shared_camera(position: bytes, area: bytes, square: bool, facing: float) -> Camera:
    return make_camera(np.frombuffer(position, complex), np.frombuffer(area), square, facing)
