"""From many fitted rings to the throughput and the PSF, with their errors."""

from .files.muon_files import read_rings
from .files.spectra import read_atmosphere, read_spectrum
from .files.table_file import read_throughput, write_throughput
from .reference import with_reference
from .rings import RingSample
from .selection import ThroughputQuery
from .stated_trigger import StatedTrigger
from .table import throughput_table

__all__ = [
    "RingSample",
    "StatedTrigger",
    "ThroughputQuery",
    "read_atmosphere",
    "read_rings",
    "read_spectrum",
    "read_throughput",
    "throughput_table",
    "with_reference",
    "write_throughput",
]
