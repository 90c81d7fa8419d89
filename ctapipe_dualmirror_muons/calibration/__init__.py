"""From many fitted rings to the throughput and the PSF, with their errors."""

from .reference import with_reference
from .rings import RingSample, read_rings
from .selection import ThroughputQuery
from .stated_trigger import StatedTrigger
from .table_file import read_throughput, write_throughput
from .throughput import throughput_table

__all__ = [
    "RingSample",
    "StatedTrigger",
    "ThroughputQuery",
    "read_rings",
    "read_throughput",
    "throughput_table",
    "with_reference",
    "write_throughput",
]
