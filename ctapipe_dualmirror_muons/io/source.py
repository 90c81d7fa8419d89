"""Open and read an event source, or say what is wrong with its file."""

import logging
import os
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tables
from ctapipe.core import ToolConfigurationError
from ctapipe.instrument import UnknownTelescopeID
from ctapipe.io import EventSource

from ..errors import ConfigurationError
from .event import Event
from .hdf5 import blaming_newer_ctapipe, open_hdf5

_HDF5_SIGNATURE = b"\x89HDF"
_DAMAGED = "If it is cut short or damaged, make it again, or stop earlier with --max-events."
_AT_A_GAP = (
    "ctapipe's event loop stops where images, triggers or pointings have a gap. The direct fit "
    "does not, unless its config modifies images or waveforms, has a software trigger, or sets "
    "use_waveforms to false."
)


def open_source(url: str | Path, parent: Any = None) -> EventSource:
    """ctapipe's source for this input, with the settings of ``parent``."""
    if os.path.isfile(path := Path(url).expanduser()):
        with suppress(OSError), path.open("rb") as file:
            if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
                # ctapipe would only say that no source suits a damaged one.
                with open_hdf5(path):
                    pass
    try:
        with blaming_newer_ctapipe(path):
            try:
                return EventSource(str(url), parent=parent)
            except RuntimeError as error:
                if "effective focal length" not in str(error).lower():
                    raise
                # The fit places the pixels by the geometry's focal length anyway.
                return EventSource(str(url), parent=parent, focal_length_choice="EQUIVALENT")
    except ConfigurationError:
        raise
    except UnknownTelescopeID as error:
        raise ConfigurationError(
            f"{path} lacks the telescopes {error.args[0]}. Leave them out of --allowed-tels."
        ) from None
    except (OSError, ValueError, RuntimeError) as error:
        raise ConfigurationError(f"Cannot open the input: {error}") from None


def read_events(source: EventSource) -> Iterator[Event]:
    """Unlike sim_telarray's readers, which only warn, it refuses a file that is cut short."""
    with reading(source.input_url):
        events = iter(source)
        while True:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", ".*truncated", UserWarning)
                try:
                    if (event := next(events, None)) is None:
                        return
                except UserWarning as warning:
                    raise EOFError(str(warning)) from None
            yield event


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the errors of a damaged input into a message."""
    try:
        with blaming_newer_ctapipe(path):
            yield
    except (ToolConfigurationError, MemoryError):
        raise
    except Exception as error:
        if not _is_readers(error):
            raise
        logging.getLogger(__name__).debug("Reading failed.", exc_info=True)
        raise damaged(path, error) from None


def damaged(path: Path, error: Exception) -> ConfigurationError:
    """Unlike `reading` it does not open the file, and so serves in any thread."""
    cause = " ".join(str(error).split())[-200:]
    cure = _AT_A_GAP if "StopIteration" in cause or "interpolation range" in cause else _DAMAGED
    return ConfigurationError(f"Cannot read on in {path}: {cause} ({type(error).__name__}). {cure}")


def _is_readers(error: Exception) -> bool:
    """Each reader and each codec has errors of its own, so this goes by where it was raised."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames]
    beyond_ours = packages[::-1][: packages[::-1].index(__name__.partition(".")[0])]
    return "ctapipe" in beyond_ours or isinstance(error, OSError | EOFError | tables.HDF5ExtError)
