"""The earlier name of the package `throughput`."""

from ..throughput import *  # noqa: F403
from ..throughput import __all__ as __all__
