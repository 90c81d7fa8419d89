"""Import paths of earlier releases, for modules that have moved since (as ``six.moves`` does)."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Each old module, and the modules that hold its names today. Of equal names the first one counts.
MOVED: dict[str, list[str]] = {
    # The top level
    # calibration
    # components
    "components.pixel_watch": ["engine.faulty_pixels"],
    "components.config_text": ["config.config_text"],
    "components.parameters": ["config.parameters"],
    # fit and light
    # optics
    "optics.schema": ["config.schema"],
    "optics.text": ["config.text"],
    "optics.yaml_file": ["config.yaml_file"],
    "optics.yaml_slips": ["config.yaml_slips"],
    # response
    # runs
    # tools
}

_PREFIX = f"{__package__}."


class _MovedModules(MetaPathFinder, Loader):
    """Makes up an old module from the contents of the new ones."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        old = name.removeprefix(_PREFIX)
        if not name.startswith(_PREFIX) or old not in MOVED:
            return None
        is_package = any(other.startswith(f"{old}.") for other in MOVED)
        return ModuleSpec(name, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        public = []
        for new in reversed(MOVED[module.__name__.removeprefix(_PREFIX)]):
            home = import_module(_PREFIX + new)
            # A package's old submodules have entries of their own.
            names = {
                name: value
                for name, value in vars(home).items()
                if not name.startswith("__") and not isinstance(value, ModuleType)
            }
            vars(module).update(names)
            public += getattr(home, "__all__", [name for name in names if name[0] != "_"])
        vars(module)["__all__"] = sorted(set(public))


def serve_moved_modules() -> None:
    """The finder comes last, so it is asked only for modules that no file provides."""
    sys.meta_path.append(_MovedModules())
