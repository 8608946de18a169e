"""Powers and ratios as people write them. Inside the program powers are in mW and ratios are linear."""

import math
import re
from functools import lru_cache

from ....nodes.base.errors import InputError
from ....nodes.system.textfile import tidy
from .numerals import decimal_mark, parse_number

# Letter case is free, so "MW" is a milliwatt: no radio here sends megawatts.
_POWER_FACTORS = {"w": 1e3, "mw": 1.0, "uw": 1e-3, "nw": 1e-6, "pw": 1e-9}
_POWER_OFFSETS_DB = {"dbm": 0.0, "dbw": 30.0}
_LONGEST = 1000
_SMALLEST, _LARGEST = 1e-40, 1e40


def split_quantity(text: str) -> tuple[str, str]:
    """The number and the unit, either of which may be empty."""
    if len(text) > _LONGEST:
        return text, ""
    text = re.sub(r"^([+-])\s+", r"\1", tidy(text))
    found = re.fullmatch(
        r"([+-]?(?:(?i:nan|inf(?:inity)?)|[\d.,' ]*\d[.,]?(?:[eE][+-]?\d+)?))\s*(.*)", text
    )
    return (found[1], found[2]) if found else (text, "")


def _unit_key(unit: str) -> str:
    return (
        re.sub(r"\s", "", unit)
        .replace("\u00b5", "u")
        .replace("\u03bc", "u")
        .replace("\u039c", "u")
        .lower()
    )


def _parse(
    text: str, factors: dict[str, float], offsets_db: dict[str, float], units: str, zero: bool
) -> float:
    number, unit = split_quantity(text)
    value = parse_number(
        number, decimal_mark([number], "write it with a decimal point and no separator")
    )
    key = _unit_key(unit)
    if key not in factors and key not in offsets_db:
        raise ValueError(
            f"{text!r} has {f'the unknown unit {unit!r}' if unit else 'no unit'}; use {units}"
        )
    if isinstance(value, complex) or not math.isfinite(value):
        raise ValueError(f"{text!r} is not a finite number")
    linear = (
        value * factors[key]
        if key in factors
        else 10.0 ** min((value + offsets_db[key]) / 10.0, 300.0)
    )
    if value <= 0 and key in factors and not (zero and value == 0):
        raise ValueError(f"{text!r} must be positive")
    if not _SMALLEST <= linear <= _LARGEST and not (zero and linear == 0):
        raise ValueError(f"{text!r} is outside the range of -400 to 400 dB")
    return linear


@lru_cache(maxsize=4096)
def milliwatts(text: str, zero: bool = False) -> float:
    return _parse(text, _POWER_FACTORS, _POWER_OFFSETS_DB, "dBm, dBW, W, mW or uW", zero)


@lru_cache(maxsize=4096)
def noise_level(text: str, zero: bool = False) -> tuple[float, bool]:
    """A noise in mW or in mW/Hz, and whether it is the latter."""
    is_density = _unit_key(split_quantity(text)[1]).endswith("/hz")
    suffix = "/hz" if is_density else ""
    factors = {unit + suffix: factor for unit, factor in _POWER_FACTORS.items()}
    offsets_db = {unit + suffix: offset for unit, offset in _POWER_OFFSETS_DB.items()}
    units = "dBm, dBW, W, mW or uW, or one of them per hertz, such as dBm/Hz"
    return _parse(text, factors, offsets_db, units, zero), is_density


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
    return _parse(text, {"linear": 1.0}, {"db": 0.0}, "dB or linear", zero)


def hertz(text: str, zero: bool = False) -> float:
    return _parse(
        text, {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}, {}, "Hz, kHz, MHz or GHz", zero
    )
