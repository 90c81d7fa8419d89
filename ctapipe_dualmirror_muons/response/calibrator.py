"""From the inputs of a calibration to its result."""

import logging
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from ..engine.image_fitter import ImageFitter
from ..engine.run_fit import RunFit
from ..errors import ConfigurationError
from ..io.coefficients import InputCoefficients
from ..io.monitoring_file import Header
from ..runs.coefficients import coefficients_of
from ..runs.events import EventReader
from ..runs.stacks import StackReader
from ..throughput import RingSample, ThroughputQuery
from ..throughput.sample import check_not_mixed
from .calibration import Calibration
from .store import RingStore
from .telescope import fit_again, measure_response
from .throughput import FittedRows, sample_of

log = logging.getLogger(__name__)


def _fitters_of(reader: EventReader) -> list[ImageFitter]:
    if not (fitters := reader.processor().image_fitters()):
        raise ConfigurationError(
            f"{reader.source.input_url} has no telescope to calibrate. For LSTs and MSTs, set "
            "DualMirrorMuonProcessor.include_single_mirror."
        )
    if any(fitter.model.settings.light_model != "exact" for fitter in fitters):
        raise ConfigurationError(
            "Only the exact light model knows the facets. Leave out light_model."
        )
    return fitters


class Calibrator:
    """Collects the rings of one input after another, and then solves for each telescope's response.

    Parameters
    ----------
    first : EventReader
        That of the first input, which has yet to be `read`.
    query : ThroughputQuery
        Selects the rings for the throughput.
    average : callable
        Makes the throughput table of these rings.
    n_jobs : int
        The number of threads. -1 is one for each available core.
    folder : pathlib.Path
        For the temporary files, which `close` removes.
    """

    def __init__(
        self,
        first: EventReader,
        query: ThroughputQuery,
        average: Callable[[RingSample], Table],
        n_jobs: int,
        folder: Path,
    ) -> None:
        self._header, self._query, self._average = Header.of(first.source), query, average
        self._n_jobs, self._folder = n_jobs, folder
        self._stores: dict[int, RingStore] = {}
        #: By obs_id.
        self._inputs: dict[int, Path] = {}
        self._applied: list[InputCoefficients] = []
        # So that a reference of another model fails now, and not after the work.
        self._throughput({f.tel_id: FittedRows.empty(f) for f in _fitters_of(first)})

    @property
    def has_unknown_origin(self) -> bool:
        """Whether some input has images that do not say what they were calibrated with."""
        return not all(applied.is_known for applied in self._applied)

    def close(self) -> None:
        for store in self._stores.values():
            store.close()

    def read(self, reader: EventReader, progress: Callable[[int], Any]) -> None:
        """Fit one input, store its rings, and close it. ``progress`` gets numbers of images."""
        self._join(reader, fitters := _fitters_of(reader))
        stacks = StackReader(reader, reader.processor(), peak_times=True)
        self._applied.append(coefficients_of(reader, stacks.triggers))
        stacks.on_event = self._applied[-1].note_event
        stacks.minding_gaps(partial(self._fit, stacks, fitters, progress))
        reader.source.close()

    def _fit(
        self, stacks: StackReader, fitters: list[ImageFitter], progress: Callable[[int], Any]
    ) -> None:
        with RunFit(fitters, self._n_jobs, self._folder) as run:
            run.fit(stacks, progress)
            for fitted in run:
                store = self._stores[fitted.tel_id]
                factor = self._applied[-1].relative_factor(fitted.tel_id)
                store.add(fitted.fits, run.watches[fitted.tel_id].by_fault(), factor)

    def solve(self, min_rings: int, progress: Callable[[int], Any]) -> Calibration:
        """A telescope with fewer rings is left as it is. ``progress`` gets numbers of fits."""
        if n_repeats := sum(store.n_repeats for store in self._stores.values()):
            log.warning("%d rings are repeats of others, and count only once.", n_repeats)
        responses, fitted = {}, {}
        for tel_id, store in sorted(self._stores.items()):
            with closing(store):
                responses[tel_id] = measure_response(store, min_rings, progress)
                fitted[tel_id] = fit_again(store, responses[tel_id], progress)
        return Calibration(self._header, responses, self._throughput(fitted), self._applied)

    def _join(self, reader: EventReader, fitters: list[ImageFitter]) -> None:
        """Add an input's new telescopes, and refuse those that are not as they were."""
        path = reader.source.input_url
        before = next(iter(self._inputs.values()), path)
        check_not_mixed({self._header.simulated: before, bool(reader.source.is_simulation): path})
        self._inputs |= dict.fromkeys(reader.source.obs_ids, path)
        for fitter in fitters:
            if fitter.tel_id not in self._stores:
                self._stores[fitter.tel_id] = RingStore(fitter, self._folder, self._n_jobs)
            elif not _is_same(self._stores[fitter.tel_id].fitter, fitter):
                raise ConfigurationError(
                    f"Telescope {fitter.tel_id} has other pixels, optics or another charge "
                    f"extractor in {path} than in the files before it. Calibrate them separately."
                )
        if self._header.subarray.tel.keys() != reader.subarray.tel.keys():
            log.warning(
                "%s has other telescopes than the files before it. ctapipe applies the result only "
                "to runs that have all of them: use --allowed-tels for the others.",
                path,
            )
        self._header = self._header.joined(Header.of(reader.source))

    def _throughput(self, fitted: dict[int, FittedRows]) -> Table:
        return self._average(sample_of(fitted, self._header, self._inputs, self._query))


def _is_same(a: ImageFitter, b: ImageFitter) -> bool:
    ours, theirs = a.model.camera, b.model.camera
    return (
        a.model.model_id == b.model.model_id
        and np.array_equal(a.pixel_ids, b.pixel_ids)
        and np.allclose([ours.x, ours.y], [theirs.x, theirs.y], atol=0.1 * ours.pixel_size)
    )
