"""Validated, frozen records with units, for geometry and simulation files."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Self

import astropy.units as u
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ..errors import ConfigurationError, suggest
from .text import where

# astropy takes numbers inside a unit for factors, and so reads "1.2.5 m" as 0.6 m.
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_FACTOR = r"[^\d\s.+\-*/^()]+(?:(?:\^|\*\*)?(?:-[1-9]|[2-9]))?"
_QUANTITY = re.compile(
    rf"({_NUMBER})\s*((?:/\s*)?{_FACTOR}(?:(?:\s*[*/]\s*|\s+){_FACTOR})*)?", re.IGNORECASE
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")


def to_number(value: Any, unit: u.UnitBase) -> float:
    """A number, a Quantity or a text such as "107 cm", in ``unit``, which a bare number has."""
    if isinstance(value, str) and "," in value:
        raise ValueError(f"'{value}' has a comma. Write a decimal point, and no separators")
    try:
        quantity = _quantity(value)
        return float(quantity.value if quantity.unit == u.one else quantity.to_value(unit))
    except (TypeError, ValueError, OverflowError):
        kind, example = (f" in {unit}", f"1.5 {unit}") if unit != u.one else ("", "2000")
        raise ValueError(
            f"cannot read {value!r:.60} as a number{kind}. Write it as in '1.5' or '{example}'"
        ) from None


def _quantity(value: Any) -> u.Quantity:
    if isinstance(value, str):
        if (match := _QUANTITY.fullmatch(value.replace("°", " deg").strip())) is None:
            raise ValueError
        return u.Quantity(float(match[1]), u.Unit(match[2] or ""))
    if value is None or isinstance(value, bool) or not (quantity := u.Quantity(value)).isscalar:
        raise TypeError
    return quantity


def _whole_number(value: Any) -> int:
    if str(value).isdecimal():
        return int(value)
    if isinstance(value, str) and _THOUSANDS.fullmatch(value):
        raise ValueError(f"the point in '{value}' may part thousands. Write it without one")
    number = to_number(value, u.one)
    if not number.is_integer():
        raise ValueError(f"{value!r} is not a whole number. Write one, without separators")
    return int(number)


def in_unit(unit: u.UnitBase) -> BeforeValidator:
    """For a field that is read by `to_number`."""
    return BeforeValidator(partial(to_number, unit=unit))


Number = Annotated[float, in_unit(u.one)]
Count = Annotated[int, BeforeValidator(_whole_number)]
Seconds = Annotated[float, in_unit(u.s)]
#: In metres.
Length = Annotated[float, in_unit(u.m)]
#: In metres, and above zero.
Size = Annotated[Length, Field(gt=0)]
#: In square metres.
Area = Annotated[float, in_unit(u.m**2), Field(gt=0)]
#: In degrees.
Angle = Annotated[float, in_unit(u.deg)]


class _UnknownKey(ValueError):
    def __init__(self, key: Any, hint: str) -> None:
        super().__init__(f"unknown key '{key}'. {hint}")
        self.key = key


class Record(BaseModel):
    """Frozen and hashable data that refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise _UnknownKey(key, suggest(str(key), cls.model_fields))
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], origin: str = "settings") -> Self:
        """Validate ``data``. A `ConfigurationError` names ``origin`` and the keys at fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problems = " ".join(
                where(_culprit(data, problem)) + _describe(problem)
                for problem in error.errors()[:5]
            )
            raise ConfigurationError(f"{origin}: {problems}") from None


def _culprit(data: Any, problem: Mapping[str, Any]) -> Any:
    """The part of ``data`` that a problem is about. None if it is about the whole."""
    cause = problem.get("ctx", {}).get("error")
    steps = [*problem["loc"], *([cause.key] if isinstance(cause, _UnknownKey) else [])]
    for step in steps:
        if isinstance(data, Mapping):
            data = data.get(step, data)
        elif isinstance(data, list) and step in range(len(data)):
            data = data[step]
    return data if steps else None


def _describe(problem: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "missing":
        return f"'{key}' is missing. Add it."
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "too_long":
        message = f"over the limit of {problem['ctx']['max_length']} entries. Use fewer"
    elif problem["type"] != "value_error":
        message += f", but is {problem['input']!r:.60}. Correct it"
    return f"{key}: {message}." if key else f"{message}."
