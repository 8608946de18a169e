"""The base of all tables, and the types of value that several tables use."""

import math
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, cast

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from ....nodes.base.errors import InputError
from ..parsing.number_lists import number_list
from ..parsing.size_limits import MOST_SLOTS
from ..parsing.units import ratio

NO_LIMIT = "none"
"""The value that takes a constraint away, such as one from `[defaults]`."""

Positive: TypeAlias = Annotated[float, Field(gt=0)]
NotNegative: TypeAlias = Annotated[float, Field(ge=0)]
Name: TypeAlias = Annotated[str, Field(max_length=200)]
Position: TypeAlias = Annotated[list[float], Field(min_length=2, max_length=3)]
Slot: TypeAlias = Annotated[int, Field(ge=0, le=MOST_SLOTS)]
Seed: TypeAlias = Annotated[int, Field(ge=0, lt=2**63)]
Numbers: TypeAlias = Annotated[
    list[Annotated[int, Field(ge=1)]], Field(min_length=1), BeforeValidator(number_list)
]
"""The numbers, from 1, of some links, monitors or channels. Ranges such as "2-5" are allowed."""


class Section(BaseModel):
    """A table. It refuses unknown keys, and converts no value to another type."""

    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True
    )

    def written_keys(self) -> dict[str, Any]:
        """The keys that were written, with their checked values."""
        keys = [key for key in type(self).model_fields if key in self.model_fields_set]
        return {key: getattr(self, key) for key in keys}


def quantity(
    parse: Callable[[str, bool], object],
    example: str,
    *,
    optional: bool = False,
    may_be_list: bool = False,
    may_be_zero: bool = False,
) -> PlainValidator:
    """A validator of a number with its unit, such as the `example`.

    It keeps the text, so that a stored scenario reads as it was written. An `optional` quantity
    may be `NO_LIMIT`.
    """

    def check_one(value: object) -> str:
        if not isinstance(value, str):
            raise ValueError(f'{value!r} needs a unit, as text: "{example}"')
        if optional and value.strip().lower() == NO_LIMIT:
            return NO_LIMIT
        try:
            parse(value, may_be_zero)
        except InputError as error:
            raise ValueError(str(error)) from None
        return value

    def check(value: object) -> str | list[str]:
        if may_be_list and isinstance(value, list):
            return [check_one(item) for item in cast(list[object], value)]
        return check_one(value)

    return PlainValidator(check)


def _check_one_gain(value: object) -> float | str:
    if isinstance(value, str):
        if value.strip().lower() == NO_LIMIT:
            return NO_LIMIT
        try:
            ratio(value, True)
        except InputError as error:
            raise ValueError(str(error)) from None
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f'give a finite number in the channel\'s scale, "-20 dB" or "{NO_LIMIT}"')
    return float(value)


def _check_gain(value: object) -> float | str | list[float | str]:
    if isinstance(value, list):
        return [_check_one_gain(item) for item in cast(list[object], value)]
    return _check_one_gain(value)


Gain: TypeAlias = Annotated[float | str | list[float | str] | None, BeforeValidator(_check_gain)]
"""A number in the channel's scale or a ratio with its unit, or a list of one for each channel."""
