"""Quantities as people write them, such as "-41 dBm", converted to mW, linear ratios and Hz.

A quantity must be positive. Where a function takes `zero=True`, it accepts 0 as well.
"""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from ....nodes.base.errors import InputError
from ....nodes.system.textfile import tidy
from .numerals import decimal_mark, parse_number

_MOST_CHARACTERS = 1000
_SMALLEST = 1e-40
_LARGEST = 1e40
# A larger power of ten could overflow before its range is checked.
_LARGEST_EXPONENT = 300.0
_NUMBER_AND_UNIT = re.compile(
    r"([+-]?(?:(?i:nan|inf(?:inity)?)|[\d.,' ]*\d[.,]?(?:[eE][+-]?\d+)?))\s*(.*)"
)
# The micro sign, and the Greek letter mu in both cases.
_MICRO = re.compile("[\u00b5\u03bc\u039c]")


class _Units(NamedTuple):
    """The units of one kind of quantity, in lower case, and how each converts to the base unit."""

    factors: dict[str, float]
    offsets_db: dict[str, float]
    listing: str
    """As an error message names them."""


# Letter case is free, so "MW" is a milliwatt: no radio here sends megawatts.
_POWER = _Units(
    {"w": 1e3, "mw": 1.0, "uw": 1e-3, "nw": 1e-6, "pw": 1e-9},
    {"dbm": 0.0, "dbw": 30.0},
    "dBm, dBW, W, mW or uW",
)
_RATIO = _Units({"linear": 1.0}, {"db": 0.0}, "dB or linear")
_FREQUENCY = _Units({"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}, {}, "Hz, kHz, MHz or GHz")


def split_quantity(text: str) -> tuple[str, str]:
    """The number and the unit. Text that starts with no number is returned whole, with no unit."""
    if len(text) > _MOST_CHARACTERS:
        return text, ""
    text = re.sub(r"^([+-])\s+", r"\1", tidy(text))
    match = _NUMBER_AND_UNIT.fullmatch(text)
    return (match[1], match[2]) if match else (text, "")


def _unit_key(unit: str) -> str:
    """The unit as `_Units` spells it: "dB m" gives "dbm"."""
    return _MICRO.sub("u", re.sub(r"\s", "", unit)).lower()


def _parse(text: str, units: _Units, zero: bool) -> float:
    """The quantity in the base unit of `units`. Raises ValueError if it is not one of them."""
    number, unit = split_quantity(text)
    decimal = decimal_mark([number], "write it with a decimal point and no separator")
    value = parse_number(number, decimal)
    key = _unit_key(unit)
    if key not in units.factors and key not in units.offsets_db:
        problem = f"the unknown unit {unit!r}" if unit else "no unit"
        raise ValueError(f"{text!r} has {problem}; use {units.listing}")
    if isinstance(value, complex) or not math.isfinite(value):
        raise ValueError(f"{text!r} is not a finite number")
    if key in units.factors:
        if value < 0 or (value == 0 and not zero):
            raise ValueError(f"{text!r} must be positive")
        linear = value * units.factors[key]
    else:
        linear = 10.0 ** min((value + units.offsets_db[key]) / 10.0, _LARGEST_EXPONENT)
    if not (_SMALLEST <= linear <= _LARGEST or (zero and linear == 0)):
        raise ValueError(f"{text!r} is outside the range of -400 to 400 dB")
    return linear


@lru_cache(maxsize=4096)
def milliwatts(text: str, zero: bool = False) -> float:
    return _parse(text, _POWER, zero)


@lru_cache(maxsize=4096)
def noise_level(text: str, zero: bool = False) -> tuple[float, bool]:
    """A noise in mW or in mW/Hz, and whether it is the latter."""
    _, unit = split_quantity(text)
    is_density = _unit_key(unit).endswith("/hz")
    suffix = "/hz" if is_density else ""
    units = _Units(
        {key + suffix: factor for key, factor in _POWER.factors.items()},
        {key + suffix: offset for key, offset in _POWER.offsets_db.items()},
        f"{_POWER.listing}, or one of them per hertz, such as dBm/Hz",
    )
    return _parse(text, units, zero), is_density


def noise_milliwatts(text: str, bandwidth: str | None) -> float:
    """The noise on one channel of this bandwidth."""
    level, is_density = noise_level(text)
    if not is_density:
        return level
    if bandwidth is None:
        raise InputError(
            f'{text!r} is a density, so set the width of a channel, as in bandwidth = "10 MHz"'
        )
    power = level * hertz(bandwidth)
    if not _SMALLEST <= power <= _LARGEST:
        raise InputError(f"{text!r} over {bandwidth} is outside the range of -400 to 400 dBm")
    return power


@lru_cache(maxsize=4096)
def ratio(text: str, zero: bool = False) -> float:
    """The linear value of "3 dB" or "2 linear"."""
    return _parse(text, _RATIO, zero)


def hertz(text: str, zero: bool = False) -> float:
    return _parse(text, _FREQUENCY, zero)
