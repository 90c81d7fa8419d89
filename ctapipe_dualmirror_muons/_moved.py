"""Import paths of earlier releases, for modules that have moved since (as ``six.moves`` does)."""

from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each old module, and the modules that hold its names today. Of equal names the first one counts.
MOVED: dict[str, list[str]] = {
    # The top level
    "compile_cache": ["compilation.cache"],
    "interrupts": ["compilation.signals"],
    # calibration
    "calibration.averages": ["throughput.averages"],
    "calibration.budget": ["throughput.budget"],
    "calibration.catalogue": ["throughput.files.catalogue", "io.paths"],
    "calibration.checks": ["throughput.checks"],
    "calibration.estimate": ["throughput.estimate"],
    "calibration.event_data": ["throughput.files.event_data", "throughput.rings"],
    "calibration.files": ["io.hdf5"],
    "calibration.loss": ["throughput.loss"],
    "calibration.models": ["throughput.models"],
    "calibration.psf": ["throughput.psf"],
    "calibration.reference": ["throughput.reference"],
    "calibration.repeats": ["throughput.repeats"],
    "calibration.rings": ["throughput.rings", "throughput.files.muon_files"],
    "calibration.selection": ["throughput.selection"],
    "calibration.stated_trigger": ["throughput.stated_trigger"],
    "calibration.summary": ["throughput.summary"],
    "calibration.table_edits": ["throughput.files.table_edits", "throughput.table"],
    "calibration.table_file": ["throughput.files.table_file"],
    "calibration.throughput": ["throughput.table", "throughput.checks"],
    # components
    "components.facet_file": ["io.calibration_file"],
    "components.batch": ["runs.batch"],
    "components.containers": ["io.containers"],
    "components.geometry_choice": ["engine.geometry_choice"],
    "components.image_fitter": ["engine.image_fitter"],
    "components.input_geometry": ["optics.comparison"],
    "components.log": ["log"],
    "components.monitoring": ["io.event"],
    "components.pixel_watch": ["engine.faulty_pixels"],
    "components.config_text": ["config.config_text"],
    "components.parameters": ["config.parameters"],
    "components.provenance": ["io.record"],
    "components.run_fit": ["engine.run_fit"],
    "components.run_record": ["io.run_record", "io.paths"],
    "components.sky_camera": ["engine.sky_camera"],
    "components.stack": ["engine.stack"],
    "components.telescope_model": ["engine.telescope_model"],
    # optics
    "optics.schema": ["config.schema"],
    "optics.simtel.reader": ["optics.lookup"],
    "optics.text": ["config.text"],
    "optics.yaml_file": ["config.yaml_file"],
    "optics.yaml_slips": ["config.yaml_slips"],
    # response
    "response.coefficients": ["io.coefficients", "response.calibration"],
    "response.file": ["response.calibration", "io.calibration_file"],
    # runs
    "runs.event_stacks": ["runs.stacks"],
    "runs.writer": ["io.writer"],
    # tools
    "tools.outputs": ["io.output"],
}
#: By old module: each old name, and today's in the modules above.
_RENAMED = {"calibration.catalogue": {"TRIGGERS": "ARRAY_TRIGGERS"}}

_PREFIX = f"{__package__}."


def spec_of(name: str) -> ModuleSpec | None:
    """How to import the module of this full name, if it is one that has moved."""
    return ModuleSpec(name, _FromNewHomes()) if name.removeprefix(_PREFIX) in MOVED else None


class _FromNewHomes(Loader):
    def exec_module(self, module: ModuleType) -> None:
        names, old = vars(module), module.__name__.removeprefix(_PREFIX)
        for new in reversed(MOVED[old]):
            home = vars(import_module(_PREFIX + new))
            names |= {name: value for name, value in home.items() if not name.startswith("__")}
        names |= {before: names[now] for before, now in _RENAMED.get(old, {}).items()}
