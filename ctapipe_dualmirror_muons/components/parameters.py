"""Reading per-telescope settings."""

from typing import Any

from ctapipe.core import TelescopeComponent
from ctapipe.core.traits import CInt, List, TelescopeParameter

from ..errors import ConfigurationError


class PixelListParameter(TelescopeParameter):
    """A list of pixel ids for each telescope. A plain list is for all of them."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(trait=List(CInt()), default_value=[("type", "*", [])], **kwargs)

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
