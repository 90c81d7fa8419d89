"""Find and fit the muon rings of an event."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from ctapipe.core import TelescopeComponent
from ctapipe.core.traits import Bool
from ctapipe.instrument import SubarrayDescription
from traitlets import CFloat

from ..config.parameters import (
    PerTelescope,
    PixelListParameter,
    all_settings,
    checked_setting,
    warn_of_absent_ids,
)
from ..errors import ConfigurationError
from ..io.containers import FAULT_DELAY, MuonTelescopeContainer, telescope_container
from ..io.event import Event, image_and_times, readout, recorded_telescopes, set_muon
from ..io.run_record import RunRecord, pulse_table
from ..log import WarnOnce
from . import extractor  # noqa: F401 (a config can name it only once it is imported)
from .intensity_fitter import DualMirrorMuonIntensityFitter
from .selection import DualMirrorMuonQuery

if TYPE_CHECKING:
    from ctapipe.calib import CameraCalibrator

    from ..engine.fits import Fits
    from ..engine.image_fitter import ImageFitter

__all__ = ["DualMirrorMuonProcessor"]


class DualMirrorMuonProcessor(TelescopeComponent):
    """Fill ``event.muon.tel`` for the dual-mirror telescopes, from their waveforms or images.

    It needs no cleaning mask and no image parameters. Settings are read once, on construction.
    ``calibrator`` is the one that makes the images, if any. Its charge extractor is recorded.
    ``record`` is what is known of the whole input, such as the faulty pixels of an earlier fit.
    """

    include_single_mirror = Bool(
        default_value=False, help="Fit LSTs and MSTs too, in place of ctapipe's muon analysis."
    ).tag(config=True)

    use_waveforms = Bool(
        default_value=True,
        help=(
            "Take the charges from the waveforms wherever there are any, with each ring's pulse. "
            "If false, fit ctapipe's image, as a reference from before method 3 did."
        ),
    ).tag(config=True)

    pedestal = PerTelescope(
        CFloat(),
        help="The pedestal rms of every pixel, in p.e. By default the monitoring's or the image's.",
    ).tag(config=True)

    broken_pixels = PixelListParameter(
        help="The ids of pixels to leave out, besides those that the event flags."
    ).tag(config=True)

    min_radius_deg = PerTelescope(
        CFloat(), default_value=0.7, help="The smallest ring radius to search for."
    ).tag(config=True)

    max_radius_deg = PerTelescope(
        CFloat(), default_value=1.6, help="The largest ring radius to search for."
    ).tag(config=True)

    completeness_threshold = PerTelescope(
        CFloat(),
        default_value=3.0,
        help="The p.e. above which one of the ring's 30 sectors counts towards its completeness.",
    ).tag(config=True)

    classes = [DualMirrorMuonIntensityFitter, DualMirrorMuonQuery]

    def __init__(
        self,
        subarray: SubarrayDescription,
        *,
        calibrator: "CameraCalibrator | None" = None,
        record: RunRecord | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(subarray=subarray, **kwargs)
        from ..engine.faulty_pixels import PixelWatch

        self._record = record or RunRecord()
        self.intensity_fitter = DualMirrorMuonIntensityFitter(
            subarray, calibrator=calibrator, record=record, parent=self
        )
        self.quality_query = DualMirrorMuonQuery(parent=self)
        self._warn_once = WarnOnce(self.log)
        own_charges = bool(self._record.has_waveforms) and self.use_waveforms
        self._fitters = {
            tel_id: self._set_up(tel_id, own_charges) for tel_id in self._choose_telescopes()
        }
        self._watches = {tel_id: PixelWatch(fitter) for tel_id, fitter in self._fitters.items()}
        self._n_named = dict.fromkeys(self._fitters, 0)
        warn_of_absent_ids(self)

    @property
    def tel_ids(self) -> list[int]:
        """The telescopes that are fitted. The others' results are left as they are."""
        return list(self._fitters)

    def image_fitters(self) -> list["ImageFitter"]:
        """The `image_fitter` of each of `tel_ids`."""
        return list(self._fitters.values())

    def __call__(self, event: Event) -> None:
        """Give every image of our telescopes a result, valid or not.

        Pixels that the events so far have shown to be faulty are left out, and named in a warning.
        """
        for tel_id in recorded_telescopes(event):
            if tel_id in self._fitters:
                fits = self.fit_event(event, tel_id)
                row = fits.row(0) | {FAULT_DELAY: self._watches[tel_id].delay}
                set_muon(event, tel_id, telescope_container(row, self._fitters[tel_id].model.meta))
                self._learn(tel_id, fits)

    def warn_of_faulty_pixels(self) -> None:
        """Name all pixels found faulty so far. ``ctapipe-process`` calls this at the run's end."""
        for watch in self._watches.values():
            watch.warn_at_the_end(from_the_start=False)

    def fit_and_predict(
        self, event: Event, tel_id: int
    ) -> tuple[MuonTelescopeContainer, np.ndarray]:
        """One telescope's result, and the p.e. that its model expects in each pixel.

        The prediction is NaN for unusable pixels, and everywhere if there is no converged fit.
        """
        fits, model = self.fit_event(event, tel_id), self._fitters[tel_id].model
        return telescope_container(fits.row(0), model.meta), fits.prediction(0, model.camera)

    def finish_pulses(self) -> list[tuple[str, Table]]:
        """Warn of pulses unlike the reference, and give the mean pulses' paths and tables."""
        tables = []
        for tel_id, fitter in self._fitters.items():
            if fitter.mean_pulse is not None:
                tables += fitter.mean_pulse.finish(self._warn_once)
            elif (known := self._record.mean_pulses.get(tel_id)) is not None:
                tables.append(pulse_table(tel_id, *known.columns.values()))
        return tables

    def image_fitter(self, tel_id: int) -> "ImageFitter":
        """The object that turns one telescope's images into rows, for the plugin's own tools."""
        if tel_id not in self._fitters:
            raise ConfigurationError(
                f"Telescope {tel_id} is not among those that are fitted, {self.tel_ids}. Choose "
                "one of them, or set DualMirrorMuonProcessor.include_single_mirror."
            )
        return self._fitters[tel_id]

    def fit_event(self, event: Event, tel_id: int) -> "Fits":
        """All results for one telescope, with the charges that were fitted. Nothing is changed."""
        fitter = self.image_fitter(tel_id)
        if self._record.has_waveforms is None and self.use_waveforms:
            own_charges = readout(event, tel_id) is not None
            has_data = own_charges or image_and_times(event, tel_id)[0] is not None
            if has_data and own_charges != fitter.reads_waveforms:
                fitter = self._fitters[tel_id] = self._set_up(tel_id, own_charges)
        faulty = self._watches[tel_id].faulty
        stack = fitter.with_charges(fitter.event_stack(event), faulty)
        return fitter.select(fitter.measure(stack, faulty))

    def _learn(self, tel_id: int, fits: "Fits") -> None:
        watch = self._watches[tel_id]
        watch.observe(fits)
        # A module's pixels are found one by one, and each is not worth a warning.
        if watch.delay and (n_faulty := int(watch.lasting().sum())) > 4 * self._n_named[tel_id]:
            self._n_named[tel_id] = n_faulty
            watch.warn(from_the_start=False)

    def _choose_telescopes(self) -> list[int]:
        fitter = self.intensity_fitter
        chosen, unknown = [], set()
        for tel_id, telescope in self.subarray.tel.items():
            if tel_id in fitter.dual_mirror_tel_ids:
                chosen.append(tel_id)
            elif self.include_single_mirror:
                if fitter.has_geometry(tel_id):
                    chosen.append(tel_id)
                else:
                    unknown.add(str(telescope))
        if unknown:
            self.log.warning(
                "No geometry preset fits %s, so ctapipe's muon results stay for them. "
                "Set DualMirrorMuonIntensityFitter.geometry_file to fit them here.",
                ", ".join(sorted(unknown)),
            )
        if not chosen:
            self.log.warning(
                "The subarray has no dual-mirror telescope, so there is nothing to fit. "
                "Set DualMirrorMuonProcessor.include_single_mirror to fit LSTs and MSTs."
            )
        return chosen

    def _set_up(self, tel_id: int, own_charges: bool) -> "ImageFitter":
        from ..engine.image_fitter import ImageFitter
        from ..engine.mean_pulse import MeanPulse

        model = self.intensity_fitter.model(tel_id)
        model = model.for_waveforms if own_charges else model
        name = model.geometry.name
        if (earlier := self._record.geometries.get(tel_id, name)) != name:
            self._warn_once(
                f"The input's rings were fitted with the geometry '{earlier}', but now get "
                f"'{name}', whose efficiencies can differ by 10% or more. Unless you mean that, "
                "set the geometry of DualMirrorMuonIntensityFitter as for the first fit."
            )
        pedestal = checked_setting(self, "pedestal", tel_id, 1e-3, 1e3)
        pixel_ids = self.subarray.tel[tel_id].camera.geometry.pix_id
        listed = [i for ids in all_settings(self, "broken_pixels", tel_id) for i in ids]
        if absent := np.setdiff1d(listed, pixel_ids).tolist():
            raise ConfigurationError(
                f"DualMirrorMuonProcessor.broken_pixels lists {absent[:5]}, but telescope {tel_id} "
                f"has the pixels {pixel_ids.min()} to {pixel_ids.max()}. Correct the list, or give "
                f"it for one telescope, as in [[id, {tel_id}, [10, 11]]]."
            )
        smallest = checked_setting(self, "min_radius_deg", tel_id, 0.1, 3)
        largest = checked_setting(self, "max_radius_deg", tel_id, 1.01 * smallest, 4)
        return ImageFitter(
            tel_id=tel_id,
            model=model,
            query=self.quality_query,
            warn=self._warn_once,
            pixel_ids=pixel_ids,
            noise=None if pedestal is None else np.full(model.n_pixels, pedestal, np.float32),
            broken=np.isin(pixel_ids, listed) if listed else None,
            record=self._record,
            radii=(math.radians(smallest), math.radians(largest)),
            completeness_threshold=checked_setting(self, "completeness_threshold", tel_id, 0, 1e6),
            reads_waveforms=own_charges,
            mean_pulse=MeanPulse(tel_id, model.extractor) if own_charges else None,
        )
