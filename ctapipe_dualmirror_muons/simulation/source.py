"""The ``EventSource`` for ``*.muonsim.yaml`` files.

ctapipe imports this module at every start, so the simulator loads only when such a file is opened.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ctapipe.core import Provenance
from ctapipe.instrument import SubarrayDescription
from ctapipe.io import DataLevel, EventSource

from ..errors import ConfigurationError
from ..version import __version__  # noqa: F401 (ctapipe-info --plugins reads it here)

if TYPE_CHECKING:
    from ..io.event import Event

__all__ = ["MuonSimulationSource"]


class MuonSimulationSource(EventSource):
    """Images or waveforms of muons, traced photon by photon as a ``*.muonsim.yaml`` says."""

    def __init__(
        self, input_url: Any = None, config: Any = None, parent: Any = None, **kwargs: Any
    ) -> None:
        super().__init__(input_url=input_url, config=config, parent=parent, **kwargs)
        from . import events
        from .run import Simulation
        from .settings import SimulationSettings

        if self.input_url is None:
            raise ConfigurationError("There is no input. Set input_url to a *.muonsim.yaml file.")
        self.settings = SimulationSettings.from_file(self.input_url)
        self._simulation = simulation = Simulation(self.settings)
        self.simulated_geometry = simulation.geometry
        self._subarray = self._allowed(simulation.subarray)
        self._headers = events.run_headers(simulation)
        for path in filter(None, [self.input_url, self.settings.geometry_file]):
            Provenance().add_input_file(str(path), role="Muon simulation", add_meta=False)

    def _allowed(self, subarray: SubarrayDescription) -> SubarrayDescription:
        if not self.allowed_tels:
            return subarray
        tel_ids = sorted(self.allowed_tels.intersection(subarray.tel))
        if not tel_ids:
            raise ConfigurationError(
                f"allowed_tels {sorted(self.allowed_tels)} has none of the telescopes in "
                f"{self.input_url}. Use ids from 1 to {len(subarray)}, or raise 'n_telescopes'."
            )
        return subarray.select_subarray(tel_ids, name=subarray.name)

    @staticmethod
    def is_compatible(file_path: str | Path) -> bool:
        """Whether the name ends in ``.muonsim.yaml`` or ``.muonsim.yml``, in any letter case."""
        return Path(file_path).name.lower().endswith((".muonsim.yaml", ".muonsim.yml"))

    @property
    def subarray(self) -> SubarrayDescription:
        return self._subarray

    @property
    def is_simulation(self) -> bool:
        return True

    @property
    def datalevels(self) -> tuple[DataLevel]:
        return (DataLevel.R1 if self._simulation.has_waveforms else DataLevel.DL1_IMAGES,)

    @property
    def scheduling_blocks(self) -> dict[int, Any]:
        return self._headers.scheduling_blocks

    @property
    def observation_blocks(self) -> dict[int, Any]:
        return self._headers.observation_blocks

    @property
    def simulation_config(self) -> dict[int, Any]:
        return self._headers.simulation_config

    def __len__(self) -> int:
        return self._simulation.count(self._subarray.tel, self.max_events or None)

    def __bool__(self) -> bool:
        # Python would ask for the length, which with a trigger simulates the run.
        return self._simulation.count(self._subarray.tel, 1) > 0

    def _generator(self) -> Iterator["Event"]:
        from .events import array_events

        yield from array_events(self._simulation, self._subarray.tel)
