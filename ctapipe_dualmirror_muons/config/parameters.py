"""Declaring and reading per-telescope settings."""

from collections import UserList
from fnmatch import fnmatch
from typing import Any

import yaml
from ctapipe.core import TelescopeComponent
from ctapipe.core.traits import CInt, Enum, Float, Int, List, TelescopeParameter, TraitError

from ..errors import ConfigurationError
from .text import leaves


class PerTelescope(TelescopeParameter):
    """ctapipe's parameter, with YAML on the command line and errors that name the setting."""

    def __init__(self, trait: Any, default_value: Any = None, **kwargs: Any) -> None:
        """Without a default the setting is None."""
        super().__init__(trait, default_value, allow_none=default_value is None, **kwargs)

    def from_string(self, s: str) -> Any:
        if s.lstrip().startswith(("{", "[")) and "(" not in s:
            # ctapipe imports this module at every start, so the rest loads when it is needed.
            from .config_text import check_value

            # traitlets swallows what is raised here, so `set` raises it.
            try:
                check_value(yaml.compose(s), self.name)
                return yaml.safe_load(s)
            except yaml.YAMLError:
                return self._refusal(s)
            except ValueError as error:
                return ConfigurationError(f"{self.name}: {str(error).removeprefix('line 1: ')}")
        # ctapipe would first try None, which a choice refuses.
        return s if isinstance(self._trait, Enum) else super().from_string(s)

    def set(self, obj: Any, value: Any) -> None:
        if isinstance(value, ConfigurationError):
            raise value
        # ctapipe casts a single value before `validate` sees it.
        super().set(obj, value if isinstance(value, list | UserList) else self.validate(obj, value))

    def from_string_list(self, s_list: list[str]) -> Any:
        if len(s_list) == 1 and s_list[0] != "None":
            return self.from_string(s_list[0])
        return super().from_string_list(s_list)

    def validate(self, obj: Any, value: Any) -> Any:
        if isinstance(value, list) and len(value) == 3 and value[0] in ("type", "id"):
            value = [value]
        if any(self._is_lossy(item) for _, item in leaves(value)):
            raise self._refusal(value)
        try:
            return super().validate(obj, value)
        except (TraitError, TypeError) as error:
            raise self._refusal(value, f" ({error})" if isinstance(value, str) else "") from None

    def _is_lossy(self, item: Any) -> bool:
        """Whether casting would change it, as from YAML's "yes" to 1, or from 10.11 to 10."""
        kind = self._trait._trait if isinstance(self._trait, List) else self._trait
        if isinstance(item, bool):
            return isinstance(kind, Int | Float)
        return isinstance(kind, Int) and isinstance(item, float) and not item.is_integer()

    def _refusal(self, value: Any, detail: str = "") -> ConfigurationError:
        return ConfigurationError(
            f"Cannot read {value!r:.200} as {self.name}{detail}. Give {self._trait.info()} for all "
            "telescopes, or a list such as [[type, 'SST*', VALUE], [id, 2, VALUE]]."
        )


class PixelListParameter(PerTelescope):
    """A list of pixel ids for each telescope. A plain list is for all of them."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(trait=List(CInt()), default_value=[("type", "*", [])], **kwargs)

    def from_string(self, s: str) -> Any:
        return super().from_string(f"[{s}]" if s[:1].isdigit() else s)

    def validate(self, obj: Any, value: Any) -> Any:
        if isinstance(value, list) and not any(isinstance(item, list | tuple) for item in value):
            value = [("type", "*", value)]
        return super().validate(obj, value)


def setting(component: TelescopeComponent, name: str, tel_id: int) -> Any:
    """A trait's value for a telescope, or its default if the user's patterns leave that one out."""
    try:
        return getattr(component, name).tel[tel_id]
    except KeyError:
        return component.traits()[name].default()[0][2]


def all_settings(component: TelescopeComponent, name: str, tel_id: int) -> list[Any]:
    """The values of all patterns that match a telescope, since the last that is empty."""
    kind = str(component.subarray.tel[tel_id])
    values: list[Any] = []
    for command, argument, value in getattr(component, name):
        if argument == tel_id if command == "id" else fnmatch(kind, argument):
            values = [*values, value] if value else []
    return values


def checked_setting(
    component: TelescopeComponent, name: str, tel_id: int, low: float, high: float
) -> Any:
    """`setting`, which must be None or lie from ``low`` to ``high``."""
    value = setting(component, name, tel_id)
    if value is not None and not low <= value <= high:
        raise ConfigurationError(
            f"{type(component).__name__}.{name} is {value:g} for telescope {tel_id}. "
            f"Set a value from {low:g} to {high:g}."
        )
    return value


def warn_of_absent_ids(component: TelescopeComponent) -> None:
    """ctapipe warns of a type that matches no telescope, but not of such an id."""
    for name, trait in component.traits().items():
        patterns = getattr(component, name) if isinstance(trait, TelescopeParameter) else ()
        ids = {argument for command, argument, _ in patterns if command == "id"}
        if absent := sorted(ids - set(component.subarray.tel)):
            component.log.warning("%s is set for the absent telescopes %s.", name, absent)
