"""The numbers and ranges of a simulation file, as people write them."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import astropy.units as u
from pydantic import AfterValidator, BeforeValidator

from ..optics.schema import to_number


def _plain_number(value: Any) -> float:
    try:
        return to_number(value, u.one)
    except ValueError:
        raise ValueError(
            f"cannot read {value!r} as a number. Write it as in '0.2' or '2000'"
        ) from None


def _whole_number(value: Any) -> int:
    if str(value).isdecimal():
        return int(value)
    number = _plain_number(value)
    if not number.is_integer():
        raise ValueError(f"{value!r} is not a whole number. Round it")
    return int(number)


def _charge(value: Any) -> float:
    if isinstance(value, str):
        value = value.lower().removesuffix("p.e.").removesuffix("pe")
    return _plain_number(value)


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


Number = Annotated[float, BeforeValidator(_plain_number)]
Count = Annotated[int, BeforeValidator(_whole_number)]
Charge = Annotated[float, BeforeValidator(_charge)]
Seconds = Annotated[float, BeforeValidator(partial(to_number, unit=u.s))]
Nanoseconds = Annotated[float, BeforeValidator(partial(to_number, unit=u.ns))]
GeV = Annotated[float, BeforeValidator(partial(to_number, unit=u.GeV))]
AS_PAIR, IN_ORDER = BeforeValidator(_pair), AfterValidator(_ordered)
