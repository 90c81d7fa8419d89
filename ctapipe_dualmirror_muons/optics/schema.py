"""Validated, frozen records with units, for geometry and simulation files."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Self

import astropy.units as u
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ..errors import ConfigurationError, suggest

__all__ = ["Angle", "Area", "Length", "Record", "Size", "to_number"]


def to_number(value: Any, unit: u.UnitBase) -> float:
    """A number, a Quantity or a text such as "107 cm", in ``unit``, which a bare number has."""
    if isinstance(value, str):
        if "," in value:
            raise ValueError(f"'{value}' has a comma. Write a decimal point, and no separators")
        value = value.replace("°", " deg").replace("²", "2")
    try:
        if value is None or isinstance(value, bool):
            raise TypeError
        quantity = u.Quantity(value)
        return float(quantity.value if quantity.unit == u.one else quantity.to_value(unit))
    except (TypeError, ValueError):
        raise ValueError(
            f"cannot read {value!r} as a number in {unit}. Write it as in '1.5' or '1.5 {unit}'"
        ) from None


#: In metres.
Length = Annotated[float, BeforeValidator(partial(to_number, unit=u.m))]
#: In metres, and above zero.
Size = Annotated[Length, Field(gt=0)]
#: In square metres.
Area = Annotated[float, BeforeValidator(partial(to_number, unit=u.m**2)), Field(gt=0)]
#: In degrees.
Angle = Annotated[float, BeforeValidator(partial(to_number, unit=u.deg))]


class Record(BaseModel):
    """Frozen and hashable data that refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], origin: str = "settings") -> Self:
        """Validate ``data``. A `ConfigurationError` names ``origin`` and the keys at fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problems = " ".join(_describe(problem) for problem in error.errors()[:5])
            raise ConfigurationError(f"{origin}: {problems}") from None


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
