"""Turn fitted rings into a throughput calibration."""

from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
from ctapipe.core import Provenance, traits
from traitlets import CUnicode

from ..config.schema import to_number
from ..errors import ConfigurationError
from ..io.output import check_outputs, check_suffix
from ..throughput import (
    ThroughputQuery,
    read_rings,
    read_spectrum,
    read_throughput,
    throughput_table,
    with_reference,
    write_throughput,
)
from ..throughput.air import GAMMA_HEIGHT
from ..throughput.bandwidth import recorded_spectrum, with_bandwidths, with_gamma_ratio
from ..throughput.files.monitoring import write_monitoring
from ..throughput.files.table_file import holds_table, table_format
from ..throughput.history import with_history
from ..throughput.stated_trigger import read_triggers
from ..throughput.summary import summary, table_warnings
from ..throughput.table import check_grouping
from .averaging import AveragingTool
from .base import optional_file

__all__ = ["ThroughputTool", "main"]


class ThroughputTool(AveragingTool):
    """Measure each telescope's optical throughput and PSF from the rings of ctapipe-process.

    Earlier throughput tables may stand among the inputs, and their rows are carried on.
    """

    name = "ctapipe-dualmirror-throughput"
    description = __doc__
    examples = """
    ctapipe-dualmirror-throughput run*.h5 -o throughput.ecsv --report report.pdf
    ctapipe-dualmirror-throughput run*.h5 -o hourly.fits --interval 1h --reference simulation.h5
    ctapipe-dualmirror-throughput year.ecsv tonight*.h5 --interval 1d -o longer.ecsv
    """

    output_path = traits.Path(
        default_value=Path("throughput.ecsv"),
        directory_ok=False,
        help="The table: .ecsv, .fits or .h5.",
    ).tag(config=True)
    interval = CUnicode(
        None,
        allow_none=True,
        help="Write a row for each such interval, as in 30min, 2h or 1d. Days start at noon UTC.",
    ).tag(config=True)
    rings_per_row = traits.Int(
        None, allow_none=True, help="Write a row for each so many rings."
    ).tag(config=True)
    triggers = traits.List(
        traits.Dict(),
        help=(
            "The cameras' triggers, if known, as in [{threshold: 12, pattern: two_patches, "
            "spread: 0.1, tel_ids: [1, 2]}]. By default the loss is found from the rings."
        ),
    ).tag(config=True)

    monitoring_path = optional_file(
        "A ctapipe monitoring file (.h5) with CTAO's tables of the throughput and the PSF. "
        "ctapipe-merge takes it into a file that has the same runs as the inputs."
    )
    spectrum_path = optional_file(
        "The telescopes' relative efficiency against wavelength, as ECSV, CSV or two columns. "
        "With an atmosphere, it gives the bandwidths for muons and gamma rays.",
        exists=True,
    )
    reference_spectrum_path = optional_file(
        "The same for the reference. By default that in the reference's table, if it differs "
        "from the spectrum. Without one, ratio_gamma_err spans grey and ultraviolet ageing.",
        exists=True,
    )
    gamma_height = CUnicode(
        f"{GAMMA_HEIGHT / 1000:g} km",
        help="The height above the sea at which the light of gamma rays starts, as in 8km.",
    ).tag(config=True)

    aliases = {
        "interval": "ThroughputTool.interval",
        "rings-per-row": "ThroughputTool.rings_per_row",
        "monitoring": "ThroughputTool.monitoring_path",
        "spectrum": "ThroughputTool.spectrum_path",
        "reference-spectrum": "ThroughputTool.reference_spectrum_path",
        "gamma-height": "ThroughputTool.gamma_height",
    }

    def setup(self) -> None:
        super().setup()
        table_format(self.output_path)
        spectra = [self.atmosphere_path, self.spectrum_path, self.reference_spectrum_path]
        check_outputs(
            self,
            [self.output_path, self.report_path, self.monitoring_path],
            [*self.paths, self.reference_path, *spectra],
        )
        self.duration = _quantity("interval", self.interval, u.s, "30min, 2h or 1d")
        self.height = _quantity("gamma_height", self.gamma_height, u.km, "8km").to_value(u.m)
        check_grouping(self.duration, self.rings_per_row, self.min_rings)
        self.query = ThroughputQuery(parent=self)
        self.stated_triggers = read_triggers(self.triggers)

        self.muon_paths = [path for path in self.paths if not holds_table(path)]
        self.earlier = {str(p): read_throughput(p) for p in self.paths if p not in self.muon_paths}
        self._check_options()
        self.reference = self.read_reference()
        self.spectrum = self.read_input(self.spectrum_path, read_spectrum, "Spectrum")
        self.reference_spectrum = self.read_input(
            self.reference_spectrum_path, read_spectrum, "Reference spectrum"
        ) or recorded_spectrum(self.reference, unless=self.spectrum)

    def start(self) -> None:
        self.sample = sample = read_rings(
            self.muon_paths,
            self.query,
            true_tracks=bool(self.report_path),
            progress=self.progress_bar,
        )
        for path in self.paths:
            Provenance().add_input_file(str(path), role="Muon rings", add_meta=False)
        atmosphere, spectrum = self.atmosphere, self.spectrum
        self.new_rows = table = throughput_table(
            sample,
            interval=self.duration,
            rings_per_row=self.rings_per_row,
            min_rings=self.min_rings,
            triggers=self.stated_triggers,
            atmosphere=atmosphere,
            spectrum=spectrum,
        )
        if atmosphere and spectrum:
            table = with_bandwidths(table, sample, atmosphere, spectrum, self.height)
        if self.earlier:
            table = with_history(table, self.earlier)
        if self.reference is not None:
            table = with_reference(table, self.reference)
            if atmosphere and spectrum:
                sites, theirs = sample.site_heights, self.reference_spectrum
                table = with_gamma_ratio(table, sites, atmosphere, spectrum, self.height, theirs)
        self.table = table
        for warning in table_warnings(sample, table, self.min_rings):
            self.log.warning("%s", warning)

    def finish(self) -> None:
        monitoring = partial(write_monitoring, self.sample, self.new_rows, self.muon_paths)
        results = [
            (self.output_path, "Throughput table", partial(write_throughput, self.table)),
            (self.monitoring_path, "Throughput monitoring", partial(monitoring, parent=self)),
        ]
        report = self.report_path, "Throughput report", self._write_report
        self.write(results, report, summary(self.table))

    def _check_options(self) -> None:
        if self.monitoring_path:
            check_suffix(self.monitoring_path, ".h5", ".hdf5")
            if not self.muon_paths:
                raise ConfigurationError("--monitoring needs muon files. Add them to the inputs.")
        if self.spectrum_path and not self.atmosphere_path:
            raise ConfigurationError("--spectrum needs --atmosphere. Add that, or leave it out.")
        if self.reference_spectrum_path and not (self.spectrum_path and self.reference_path):
            raise ConfigurationError(
                "--reference-spectrum needs --spectrum and --reference. Add them, or leave it out."
            )

    def _write_report(self, path: Path) -> None:
        from ..visualization.report import write_report

        write_report(self.sample, self.table, path, progress=self.progress_bar)


def _quantity(name: str, text: str | None, unit: u.UnitBase, examples: str) -> Any:
    try:
        return None if text is None else to_number(text, unit) * unit
    except ValueError:
        raise ConfigurationError(
            f"Cannot read the {name} '{text}'. Write it as in {examples}."
        ) from None


main = ThroughputTool.main

if __name__ == "__main__":
    main()
