"""The stand-in for ctapipe's MuonIntensityFitter."""

import pathlib
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from ctapipe.core import Provenance, TelescopeComponent
from ctapipe.core.traits import (
    BoolTelescopeParameter,
    CaselessStrEnum,
    Dict,
    IntTelescopeParameter,
    Path,
    Unicode,
)
from ctapipe.instrument import SubarrayDescription
from traitlets import CFloat

from ..config.parameters import (
    PerTelescope,
    all_settings,
    checked_setting,
    setting,
    warn_of_absent_ids,
)
from ..errors import ConfigurationError
from ..io.containers import DualMirrorMuonEfficiencyContainer, telescope_container
from ..io.record import FitSettings, describe_extraction
from ..io.run_record import RunRecord
from ..log import WarnOnce
from ..status import MuonStatus

if TYPE_CHECKING:
    from ctapipe.calib import CameraCalibrator

    from ..engine.telescope_model import TelescopeModel
    from ..optics.geometry import TelescopeGeometry

__all__ = ["DualMirrorMuonIntensityFitter"]

_PLATE_SCALE_TOLERANCE = 0.005


class DualMirrorMuonIntensityFitter(TelescopeComponent):
    """Fit a muon's impact, its ring's width and the optical efficiency.

    It is called like ctapipe's ``MuonIntensityFitter``. Settings are read once, when a telescope is
    set up: on construction for those with two mirrors, and on first use for the others.
    ``calibrator`` is the one that makes the images, if any. Its charge extractor is recorded.
    Without one, the extractor in the input's ``record`` is.
    """

    geometry_preset = PerTelescope(
        Unicode(),
        help="The name of a geometry preset. By default it is found from the subarray's optics.",
    ).tag(config=True)

    geometry_file = PerTelescope(
        Path(directory_ok=False),
        help=(
            "A file that describes the telescope, in place of a preset: YAML, a sim_telarray .cfg, "
            "or a sim_telarray event file, whose history is read for each telescope."
        ),
    ).tag(config=True)

    geometry_overrides = PerTelescope(
        Dict(),
        help="Dimensions to change, as in {baffle.radius: 110 cm, primary.rotation: 30 deg}.",
    ).tag(config=True)

    calibration_file = PerTelescope(
        Path(directory_ok=False),
        help=(
            "An output of ctapipe-dualmirror-calibrate, whose facets' reflectivities the fit then "
            "uses. Its pixels' factors are for ctapipe's HDF5MonitoringSource to apply."
        ),
    ).tag(config=True)

    light_model = PerTelescope(
        CaselessStrEnum(["exact", "published", "vacanti"]),
        default_value="exact",
        help="The track length: exact, by the paper's equations, or with a flat hole.",
    ).tag(config=True)

    # CFloat, because YAML reads 3e-7 as text.
    spe_width = PerTelescope(
        CFloat(),
        default_value=0.5,
        help="The relative width of a single photoelectron's charge. It only weights the pixels.",
    ).tag(config=True)

    min_lambda_m = PerTelescope(
        CFloat(), default_value=300e-9, help="The shortest wavelength that counts, in m."
    ).tag(config=True)

    max_lambda_m = PerTelescope(
        CFloat(), default_value=600e-9, help="The longest wavelength that counts, in m."
    ).tag(config=True)

    hole_radius_m = PerTelescope(
        CFloat(),
        help="The radius of the hole in the primary, in m. By default the geometry's.",
    ).tag(config=True)

    oversampling = IntTelescopeParameter(
        default_value=3, help="The light is computed at 16 times this many azimuths."
    ).tag(config=True)

    fit_ring = BoolTelescopeParameter(
        default_value=True,
        help="Fit the ring's centre and radius together with its light. If false, they stay fixed.",
    ).tag(config=True)

    ring_shape_weight = PerTelescope(
        CFloat(),
        default_value=0.5,
        help=(
            "How far the ring's distortion by aberrations is trusted as evidence of the impact, "
            "from 0 (not at all) to 1 (the optics are exactly the geometry's)."
        ),
    ).tag(config=True)

    def __init__(
        self,
        subarray: SubarrayDescription,
        *,
        calibrator: "CameraCalibrator | None" = None,
        record: RunRecord | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(subarray=subarray, **kwargs)
        self._models: dict[int, TelescopeModel] = {}
        self._shared_models: dict[Any, TelescopeModel] = {}
        self._geometries: dict[Any, TelescopeGeometry] = {}
        self._warn_once = WarnOnce(self.log)
        self._calibrator = calibrator
        self._extractions = record.extractions if record and calibrator is None else {}
        warn_of_absent_ids(self)
        # ctapipe imports this module at every start, so the rest loads when it is needed.
        from ..optics.lookup import is_dual_mirror

        self.dual_mirror_tel_ids = [
            tel_id for tel_id, tel in subarray.tel.items() if is_dual_mirror(tel.optics)
        ]
        for tel_id in self.dual_mirror_tel_ids:
            self.model(tel_id)

    def __call__(
        self,
        tel_id: int,
        center_x: u.Quantity,
        center_y: u.Quantity,
        radius: u.Quantity,
        image: np.ndarray,
        pedestal: np.ndarray | float | None,
        mask: np.ndarray | None = None,
    ) -> DualMirrorMuonEfficiencyContainer:
        """Fit one ring. No quality cut is applied.

        Parameters
        ----------
        tel_id : int
            The telescope.
        center_x, center_y, radius : astropy.units.Quantity[angle]
            The ring in the TelescopeFrame: fov_lon, fov_lat and its radius.
        image : numpy.ndarray
            The charge of every pixel, in p.e.
        pedestal : numpy.ndarray, float or None
            Each pixel's noise in p.e. With None it is estimated from the image.
        mask : numpy.ndarray, optional
            The pixels that may be used. Choosing them by their charge biases the efficiency, so a
            cleaning mask is ignored, with a warning.

        Returns
        -------
        ctapipe.containers.MuonEfficiencyContainer
            With further fields for errors and quality. Invalid if the fit failed.
        """
        from ..engine.columns import rejected_row
        from ..engine.image_fitter import fit_given_ring

        model = self.model(tel_id)
        lon, lat, size = (float(angle.to_value(u.deg)) for angle in (center_x, center_y, radius))
        noise = None if pedestal is None else np.broadcast_to(pedestal, model.n_pixels)
        broken = None if mask is None else ~np.broadcast_to(mask, model.n_pixels).astype(bool)
        if not model.is_image(image):
            row = rejected_row(model, MuonStatus.NO_IMAGE)
        elif not (0 < size < 10 and np.hypot(lon, lat) < 30):
            row = rejected_row(model, MuonStatus.NO_RING)
        else:
            frames = model.frames(image, noise, broken)
            if self._is_cleaning(frames.images[0], ~frames.broken[0]):
                frames = frames._replace(broken=np.zeros_like(frames.broken))
            row = fit_given_ring(model, frames, complex(lon, lat), size)
        return telescope_container(row, model.meta).efficiency

    def geometry(self, tel_id: int) -> "TelescopeGeometry":
        """The geometry in use for a telescope, with all overrides."""
        return self.model(tel_id).geometry

    def _is_cleaning(self, image: np.ndarray, mask: np.ndarray) -> bool:
        """Whether a mask keeps a minority of the pixels, and only ones that stand out."""
        if not 0 < 2 * mask.sum() < len(mask):
            return False
        dropped = np.nan_to_num(image[~mask])
        cleaning = bool(image[mask].min() > max(np.percentile(dropped, 75), 0))
        if cleaning:
            self._warn_once(
                "The mask holds only bright pixels, which would bias the efficiency, so it is "
                "ignored. Pass no cleaning mask, only one of the working pixels."
            )
        return cleaning

    def has_geometry(self, tel_id: int) -> bool:
        """Whether a geometry is configured for a telescope, or a preset fits it."""
        from ..optics.lookup import matching_preset

        chosen = any(setting(self, name, tel_id) for name in ("geometry_preset", "geometry_file"))
        return chosen or matching_preset(self.subarray.tel[tel_id].optics) is not None

    def input_files(self) -> list[pathlib.Path]:
        """The geometry and calibration files that the settings name."""
        return [path for _, _, path in (*self.geometry_file, *self.calibration_file) if path]

    def model(self, tel_id: int) -> "TelescopeModel":
        """A telescope's fit, which is set up on first use."""
        if tel_id not in self._models:
            self._models[tel_id] = self._set_up(tel_id)
        return self._models[tel_id]

    def _set_up(self, tel_id: int) -> "TelescopeModel":
        from ..engine.telescope_model import TelescopeModel
        from ..light.track import check_light_model

        telescope = self.subarray.tel[tel_id]
        shortest = checked_setting(self, "min_lambda_m", tel_id, 1e-7, 2e-6)
        settings = FitSettings(
            self._geometry(tel_id),
            setting(self, "light_model", tel_id),
            (shortest, checked_setting(self, "max_lambda_m", tel_id, 1.001 * shortest, 2e-6)),
            checked_setting(self, "spe_width", tel_id, 0, 3),
            checked_setting(self, "oversampling", tel_id, 1, 32),
            setting(self, "fit_ring", tel_id),
            checked_setting(self, "ring_shape_weight", tel_id, 0, 1),
            self._extractions.get(tel_id) or describe_extraction(self._calibrator, tel_id),
        )
        check_light_model(settings.geometry, settings.light_model)
        settings = settings._replace(reflectivities=self._reflectivities(tel_id, settings))
        # Equal cameras may differ in their frames, so only the very same object is shared here.
        key = (id(telescope.camera.geometry), settings)
        if key not in self._shared_models:
            self._shared_models[key] = TelescopeModel(telescope, settings)
        return self._shared_models[key]

    def _reflectivities(self, tel_id: int, settings: FitSettings) -> tuple[float, ...]:
        from ..io.calibration_file import read_reflectivities

        if (path := setting(self, "calibration_file", tel_id)) is None:
            return ()
        if settings.light_model != "exact":
            raise ConfigurationError(
                f"The light model '{settings.light_model}' knows no facets. Leave out light_model "
                "or calibration_file."
            )
        if (values := read_reflectivities(path, tel_id, settings.geometry.primary)) is None:
            self.log.warning("%s lacks telescope %d, whose facets so count alike.", path, tel_id)
        Provenance().add_input_file(path, role="facet reflectivities", add_meta=False)
        return values or ()

    def _geometry(self, tel_id: int) -> "TelescopeGeometry":
        from ..engine.geometry_choice import choose_geometry
        from ..optics.simtel.keys import is_simtel

        telescope, path = self.subarray.tel[tel_id], setting(self, "geometry_file", tel_id)
        choices = (
            setting(self, "geometry_preset", tel_id),
            path,
            all_settings(self, "geometry_overrides", tel_id),
            setting(self, "hole_radius_m", tel_id),
        )
        # sim_telarray describes each telescope on its own.
        own = tel_id if path is not None and is_simtel(path) else None
        key = (str(telescope), telescope.optics, repr(choices), own)
        if key not in self._geometries:
            try:
                geometry, reason = choose_geometry(
                    telescope.optics, *choices, tel_id=tel_id, warn=self._warn_once
                )
            except ConfigurationError as error:
                raise ConfigurationError(f"Telescope {tel_id} ({telescope}): {error}") from None
            if own is None or geometry not in self._geometries.values():
                self._announce(tel_id, geometry, reason)
            self._geometries[key] = geometry
        return self._geometries[key]

    def _announce(self, tel_id: int, geometry: "TelescopeGeometry", reason: str) -> None:
        """Put a geometry that is new to the run into the log and the provenance."""
        telescope = self.subarray.tel[tel_id]
        self.log.info("Telescope %d and others of type %s: %s", tel_id, telescope, reason)
        effective = telescope.optics.effective_focal_length.to_value(u.m)
        if effective > 0 and abs(effective / geometry.plate_scale - 1) > _PLATE_SCALE_TOLERANCE:
            self.log.warning(
                "%s has an effective focal length of %.4f m, but the fit uses the %.4f m of "
                "geometry '%s', and the efficiency scales with it. If the telescope is not "
                "that geometry's, set geometry_file or geometry_overrides.",
                *(telescope, effective, geometry.plate_scale, geometry.name),
            )
        if (path := setting(self, "geometry_file", tel_id)) is not None:
            Provenance().add_input_file(path, role="telescope geometry", add_meta=False)
