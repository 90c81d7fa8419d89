import numpy as np
import pytest
from ctapipe.instrument import CameraGeometry
from ctapipe.io import EventSource

from ctapipe_dualmirror_muons.engine.sky_camera import sky_camera
from ctapipe_dualmirror_muons.fit.camera import make_camera
from ctapipe_dualmirror_muons.response.modules import find_modules
from ctapipe_dualmirror_muons.simulation.cameras import LAYOUTS


def modules(points, area, square, turn=0.0):
    return find_modules(make_camera(points * np.exp(1j * turn), area, square, turn))


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_simulators_modules_are_found_and_square_ones_in_any_order(name):
    layout = LAYOUTS[name]
    points, area = layout.centres() @ [1, 1j], np.full(layout.n_pixels, layout.pixel_area)
    truth = np.arange(layout.n_pixels) // layout.module_size
    assert np.array_equal(modules(points, area, not layout.hexagonal, turn=0.3), truth)

    order = np.random.default_rng(1).permutation(layout.n_pixels)
    found = modules(points[order], area, not layout.hexagonal)
    if layout.hexagonal:
        assert 40 < np.median(np.bincount(found)) < 80
    else:
        assert (
            len(set(zip(found, truth[order], strict=True))) == found.max() + 1 == layout.n_modules
        )


@pytest.mark.reference_data
@pytest.mark.parametrize("name", ["gct_checs_muons.simtel.zst", "sst_muons.dl1.h5"])
def test_real_chec_geometries_have_32_modules(reference_data, name):
    with EventSource(reference_data / name) as source:
        camera, _ = sky_camera(source.subarray.tel[1], 2.2)
    assert np.bincount(find_modules(camera)).tolist() == [64] * 32


@pytest.mark.reference_data
def test_the_real_sct_camera_has_177_modules(reference_data):
    pixels = CameraGeometry.from_table(reference_data / "SCTCam.camgeom.fits.gz")
    points = pixels.pix_x.to_value("m") + 1j * pixels.pix_y.to_value("m")
    assert np.bincount(modules(points, pixels.pix_area.to_value("m2"), True)).tolist() == [64] * 177
