"""Signs in the numbers themselves that a file does not hold the gains as they were meant."""

import re

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.notices import Notice
from .....nodes.base.numerics import AnyArray, Array, Mask
from .headings import SUMMARY_LABEL

_SUM_TOLERANCE = 0.01

# Rounding is judged by so many of the first values, and so many characters of the text.
_SAMPLE_SIZE = 100_000
# Rounding to fewer decimals than this is taken to be meant.
_FEWEST_DECIMALS = 4
_MOST_DECIMALS = 20
# Rounding matters if some row lies wholly below the first, and no value above the second.
_SMALL_GAIN = 0.01
_LARGE_GAIN = 1e3
# The smallest value that is not 0, in units of the last decimal, from which no harm is feared.
_SAFE_STEPS = 10
_SAFE_STEPS_BESIDE_ZEROS = 1e5
# A person may type so many values, each with up to three digits.
_MOST_TYPED_VALUES = 16
_TYPED_STEPS = 1000
_FIXED_POINT_ZEROS = re.compile(r"(?<![\d.])0[.,]0000")


def _is_summary_label(label: str) -> bool:
    return label == "All" or SUMMARY_LABEL.fullmatch(label) is not None  # pandas writes "All".


def _ends_with_summary(rows: Array) -> bool:
    """Whether the last row could sum up the others: it is their sum, or lies within their range."""
    last = rows[-1]
    others = np.ma.masked_invalid(rows[:-1])
    sums = [others.sum(axis=0)]
    with np.errstate(all="ignore"):
        for db_per_decade in (10, -10):  # Gains in dB, and losses in dB.
            linear = 10 ** (others / db_per_decade)
            sums.append(db_per_decade * np.ma.log10(linear.sum(axis=0)))
    if any(np.ma.allclose(total, last, rtol=_SUM_TOLERANCE, atol=0) for total in sums):
        return True
    return not np.any((last < others.min(axis=0)) | (last > others.max(axis=0)))


def summary_notes(
    values: AnyArray, column_labels: list[str], row_labels: list[str]
) -> tuple[Notice, ...]:
    """Refuse a last row or column called "Total". If its numbers show a link, only warn."""
    suspects: list[tuple[str, Array]] = []
    real: Array = np.real(values)
    for labels, rows in ((row_labels, real), (column_labels, real.T)):
        if labels and len(rows) > 1 and _is_summary_label(labels[-1]):
            suspects.append((labels[-1], rows))
    if not suspects:
        return ()
    label, _ = suspects[0]
    is_square = values.shape[0] == values.shape[1]
    if not is_square or all(_ends_with_summary(rows) for _, rows in suspects):
        raise InputError(
            f"{label!r} looks like a summary row or column; remove it, or rename the link"
        )
    text = f"{label!r} was read as a link; if it is a summary, remove it"
    return (Notice("summary_suspect", text),)


def _are_whole(numbers: Array) -> Mask:
    return np.isclose(numbers, numbers.round(), rtol=1e-13, atol=0)


def _sample_magnitudes(values: AnyArray) -> tuple[Array, Array]:
    """The magnitudes of the first rows' finite numbers, and each row's largest if that is not 0."""
    rows = np.ma.masked_invalid(np.ma.atleast_2d(values))
    width = rows.shape[-1]
    rows = rows.reshape(-1, width)[: max(1, _SAMPLE_SIZE // width)]
    if rows.dtype.kind == "c":  # The two parts were rounded each by itself.
        rows = np.ma.hstack([np.real(rows), np.imag(rows)])
    magnitudes = abs(rows.compressed().astype(np.float64))
    row_maxima = abs(rows.filled(0).astype(np.float64)).max(axis=1)
    return magnitudes, row_maxima[row_maxima > 0]


def _decimals_of(magnitudes: Array) -> int:
    """The fewest decimals that write all values exactly, or 0 if that takes too many."""
    for decimals in range(_MOST_DECIMALS + 1):
        if _are_whole(magnitudes * 10.0**decimals).all():
            return decimals
    return 0


def _look_typed(steps: Array, text: str) -> bool:
    """Whether a person could have typed the values: a few such as 2.5e-6, or one gain for all.

    `steps` are the values in units of their last decimal. Nobody types "0.0000025".
    """
    if _FIXED_POINT_ZEROS.search(text[:_SAMPLE_SIZE]):
        return False
    has_few_zeros = 4 * np.count_nonzero(steps == 0) <= steps.size
    are_few_and_short = steps.size <= _MOST_TYPED_VALUES and steps.max() < _TYPED_STEPS
    are_all_equal = steps[steps > 0].min(initial=np.inf) == steps.max()
    return bool((are_few_and_short and has_few_zeros) or are_all_equal)


def _use_last_decimal(row_maxima: Array, decimals: int) -> bool:
    """Whether at least a third of the rows' largest values need all the decimals."""
    needs_all = ~_are_whole(row_maxima * 10.0 ** (decimals - 1))
    return bool(3 * np.count_nonzero(needs_all) >= row_maxima.size)


def rounding_notes(values: AnyArray, text: str = "") -> tuple[Notice, ...]:
    """Warn of small values that were written with a fixed number of decimals, and too few.

    They are all multiples of one power of ten, and even the largest of a row reach down to that
    digit. Typed values keep a few significant digits instead, so that the large ones end sooner.
    `values` has any shape, and `text` is the file's.
    """
    magnitudes, row_maxima = _sample_magnitudes(values)
    if not row_maxima.size or row_maxima.min() >= _SMALL_GAIN or row_maxima.max() > _LARGE_GAIN:
        return ()
    decimals = _decimals_of(magnitudes)
    if decimals < _FEWEST_DECIMALS:
        return ()
    steps = (magnitudes * 10.0**decimals).round()
    zeros = np.count_nonzero(steps == 0)
    smallest = steps[steps > 0].min(initial=np.inf)
    if smallest >= (_SAFE_STEPS_BESIDE_ZEROS if zeros else _SAFE_STEPS):
        return ()
    if _look_typed(steps, text) or not _use_last_decimal(row_maxima, decimals):
        return ()
    loss = f"{zeros:,} of {magnitudes.size:,} are 0" if zeros else "the smallest keep one digit"
    problem = f"the values seem rounded to {decimals} decimals, and {loss}"
    return (Notice("rounded_to_zero", f"{problem}; save them in dB, as .npy, or with an exponent"),)
