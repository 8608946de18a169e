"""Signs in the numbers themselves that a file does not hold the gains as they were meant."""

import re

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.notices import Notice
from .....nodes.base.numerics import Array, Value
from .headings import SUMMARY_LABEL

_MOST_VALUES = 100_000
# Rounding to fewer decimals than this is taken to be meant.
_FEWEST_DECIMALS = 4
_SMALL_GAIN = 0.01


def _ends_with_summary(rows: Array) -> bool:
    """Whether the last row is the sum of the others, also of powers in dB, or lies among them."""
    last = rows[-1]
    others = np.ma.masked_invalid(rows[:-1])
    with np.errstate(all="ignore"):
        sums = [step * np.ma.log10((10 ** (others / step)).sum(axis=0)) for step in (10, -10)]
    if any(np.ma.allclose(total, last, rtol=0.01, atol=0) for total in (others.sum(axis=0), *sums)):
        return True
    return not np.any((last < others.min(axis=0)) | (last > others.max(axis=0)))


def summary_notes(values: Value, across: list[str], down: list[str]) -> tuple[Notice, ...]:
    """A last row or column called "Total" is refused, unless its numbers show it to be a link."""
    named = [
        (labels[-1], rows)
        for labels, rows in ((down, values.real), (across, values.real.T))
        if labels and len(rows) > 1 and (SUMMARY_LABEL.fullmatch(labels[-1]) or labels[-1] == "All")
    ]
    if not named:
        return ()
    label = repr(named[0][0])
    if len(values) != len(values.T) or all(_ends_with_summary(rows) for _, rows in named):
        advice = "remove it, or rename the link"
        raise InputError(f"{label} looks like a summary row or column; {advice}")
    return (
        Notice("summary_suspect", f"{label} was read as a link; if it is a summary, remove it"),
    )


def _are_whole(numbers: Array) -> Value:
    return np.isclose(numbers, numbers.round(), rtol=1e-13, atol=0)


def rounding_notes(values: Value, text: str = "") -> tuple[Notice, ...]:
    """Warns of small values that were written with a fixed number of decimals, and too few.

    They are all multiples of one power of ten, and even the largest of a row reach down to that
    digit. Typed values keep a few significant digits instead, so that the large ones end sooner.
    `values` has any shape, and `text` is the file's.
    """
    rows: Value = np.ma.masked_invalid(np.ma.atleast_2d(values))
    rows = rows.reshape(-1, rows.shape[-1])[: max(1, _MOST_VALUES // rows.shape[-1])]
    parts: Value = np.ma.hstack([rows.real, rows.imag]) if rows.dtype.kind == "c" else rows
    sizes: Array = abs(parts.compressed().astype(float))
    largest: Array = abs(parts.filled(0).astype(float)).max(axis=1)
    largest = largest[largest > 0]
    if not largest.size or largest.min() >= _SMALL_GAIN or largest.max() > 1e3:
        return ()
    decimals = next((count for count in range(21) if _are_whole(sizes * 10.0**count).all()), 0)
    steps = (sizes * 10.0**decimals).round()
    reach_last_digit = ~_are_whole(largest * 10.0 ** (decimals - 1))
    zeros = np.count_nonzero(steps == 0)
    least = steps[steps > 0].min(initial=np.inf)
    if decimals < _FEWEST_DECIMALS or least >= (1e5 if zeros else 10):
        return ()
    is_fixed_point = re.search(r"(?<![\d.])0[.,]0000", text[:_MOST_VALUES]) is not None
    # A few short numbers such as 2.5e-6, or one gain for all, could just as well have been typed.
    is_short = sizes.size <= 16 and steps.max() < 1000 and 4 * zeros <= sizes.size
    looks_typed = not is_fixed_point and (is_short or least == steps.max())
    if looks_typed or 3 * np.count_nonzero(reach_last_digit) < largest.size:
        return ()
    lost = f"{zeros:,} of {sizes.size:,} are 0" if zeros else "the smallest keep one digit"
    problem = f"the values seem rounded to {decimals} decimals, and {lost}"
    return (Notice("rounded_to_zero", f"{problem}; save them in dB, as .npy, or with an exponent"),)
