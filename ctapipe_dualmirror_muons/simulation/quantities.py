"""The numbers and ranges of a simulation file, as people write them."""

from collections.abc import Mapping
from typing import Annotated, Any

import astropy.units as u
from pydantic import AfterValidator, BeforeValidator, TypeAdapter

from ..config.schema import in_unit, to_number


def _charge(value: Any) -> float:
    if isinstance(value, str):
        value = value.lower().removesuffix("p.e.").removesuffix("pe")
    return to_number(value, u.one)


def _pair(value: Any) -> Any:
    """A single value is a range of no width."""
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    if isinstance(value, Mapping) or (is_list and len(value) != 2):
        raise ValueError("this is not a range. Write '[lowest, highest]', or one value to fix it")
    return tuple(value) if is_list else (value, value)


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the range runs backwards. Write [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _switch(value: Any) -> Any:
    """``true`` stands for a group with its defaults, and ``false`` for none."""
    if not isinstance(value, str | bool):
        return value
    try:
        return {} if TypeAdapter(bool).validate_python(value) else None
    except ValueError:
        raise ValueError(f"cannot read {value!r}. Write true, false or '{{key: value}}'") from None


Charge = Annotated[float, BeforeValidator(_charge)]
Nanoseconds = Annotated[float, in_unit(u.ns)]
GeV = Annotated[float, in_unit(u.GeV)]
AS_PAIR, IN_ORDER = BeforeValidator(_pair), AfterValidator(_ordered)
SWITCH = BeforeValidator(_switch)
