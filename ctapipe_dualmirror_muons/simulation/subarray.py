"""The simulated telescopes as ctapipe describes them."""

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation
from ctapipe.coordinates import CameraFrame
from ctapipe.instrument import (
    CameraDescription,
    CameraGeometry,
    CameraReadout,
    OpticsDescription,
    PixelShape,
    ReflectorShape,
    SizeType,
    SubarrayDescription,
    TelescopeDescription,
)

from ..optics.geometry import TelescopeGeometry
from .cameras import Camera
from .pulses import N_SAMPLES, reference_pulse
from .tracer import has_aimed_facets

#: Between neighbours in the row of telescopes, in metres.
SPACING = 100.0


def build_subarray(
    geometry: TelescopeGeometry, camera: Camera, n_telescopes: int, waveforms: bool = False
) -> SubarrayDescription:
    """A row of equal telescopes, with ids from 1 and their primaries' vertices on the ground."""
    telescope = TelescopeDescription(
        name=geometry.name,
        optics=_optics(geometry),
        camera=_camera(camera, geometry.plate_scale, waveforms),
    )
    tel_ids = range(1, n_telescopes + 1)
    return SubarrayDescription(
        name="MuonSimulation",
        tel_positions={tel_id: [0, SPACING * (tel_id - 1), 0] * u.m for tel_id in tel_ids},
        tel_descriptions=dict.fromkeys(tel_ids, telescope),
        # ctapipe needs a site. This is near CTAO's southern one, and has no effect on the light.
        reference_location=EarthLocation(lon=-70.32 * u.deg, lat=-24.68 * u.deg, height=2150 * u.m),
    )


def _optics(geometry: TelescopeGeometry) -> OpticsDescription:
    radius = geometry.primary.radius
    if geometry.secondary is not None:
        shape = ReflectorShape.SCHWARZSCHILD_COUDER
    else:
        shape = ReflectorShape.HYBRID if has_aimed_facets(geometry) else ReflectorShape.PARABOLIC
    return OpticsDescription(
        name=geometry.name,
        size_type=SizeType.SST if radius < 4 else SizeType.MST if radius < 8 else SizeType.LST,
        n_mirrors=1 if geometry.secondary is None else 2,
        equivalent_focal_length=geometry.focal_length * u.m,
        effective_focal_length=geometry.plate_scale * u.m,
        mirror_area=(geometry.mirror_area or np.pi * radius**2) * u.m**2,
        n_mirror_tiles=max(len(geometry.primary.polygons()), 1),
        reflector_shape=shape,
    )


def _camera(camera: Camera, plate_scale: float, waveforms: bool) -> CameraDescription:
    layout, n_pixels = camera.layout, len(camera.centres)
    pixels = CameraGeometry(
        name=layout.name,
        pix_id=np.arange(n_pixels),
        pix_x=camera.centres[:, 0] * u.m,
        pix_y=camera.centres[:, 1] * u.m,
        pix_area=np.full(n_pixels, layout.pixel_area) * u.m**2,
        pix_type=PixelShape.HEXAGON if layout.hexagonal else PixelShape.SQUARE,
        frame=CameraFrame(focal_length=plate_scale * u.m),
    )
    # Without waveforms, the readout is one sample that holds the whole charge.
    shape, step = reference_pulse() if waveforms else (np.ones(1), 1.0)
    readout = CameraReadout(
        name=layout.name,
        sampling_rate=1 * u.GHz,
        reference_pulse_shape=shape[None],
        reference_pulse_sample_width=step * u.ns,
        n_channels=1,
        n_pixels=n_pixels,
        n_samples=N_SAMPLES if waveforms else 1,
    )
    return CameraDescription(name=layout.name, geometry=pixels, readout=readout)
