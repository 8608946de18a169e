"""A table in plain text, such as CSV. Each delimiter that the text may use is tried in turn."""

import re
from dataclasses import replace
from typing import NamedTuple

from .....nodes.base.errors import InputError
from ...parsing.numerals import COMPLEX_PAIR, with_pairs_as_complex
from ..file_array import FileArray, ReadOptions, quoted
from ..tables.cells import Line, Sheet, delimiters, is_gain, split_text
from ..tables.labels import SAMPLE_SIZE
from ..tables.sheets import is_square, sheet_array

_DEFAULT_OPTIONS = ReadOptions()
_MOST_CELLS_CHECKED = 50
_MOST_CHARACTERS_CHECKED = 400
_UNSIGNED_NUMBER = re.compile(r"\d[\d.]*(?:[eE][+-]?\d+)?")
# Nothing but numbers and delimiters, as "0.1;0.2".
_NUMBERS_RUN_TOGETHER = re.compile(r"[\d.,eEij()+-]*\d[;|,\s]+[\d.,;|\seEij()+-]+")
_TWO_NUMBERS = re.compile(r"\d[;|,\s]+[+-]?\.?\d")
_ENDS_WITH_DECIMAL_COMMA = re.compile(r".*\d,\d[^.]*")


class _Attempt(NamedTuple):
    """What came of one delimiter."""

    outcome: FileArray | InputError
    first_rows: list[Line]

    def number_count(self) -> int:
        return sum(is_gain(cell) for row in self.first_rows for cell in row.cells)


def _is_mostly_complex_pairs(text: str) -> bool:
    """Whether pairs such as "(3,4)" outnumber the other numbers. If not, they are labels."""
    rest, pair_count = COMPLEX_PAIR.subn(" ", text)
    return pair_count > 0 and pair_count > len(_UNSIGNED_NUMBER.findall(rest))


def _holds_several_numbers(cell: str, array: FileArray) -> bool:
    """Whether a cell of text shows that its line has another delimiter."""
    if _NUMBERS_RUN_TOGETHER.fullmatch(cell) and not COMPLEX_PAIR.fullmatch(cell):
        return True
    # A single gain is so unlikely that any two numbers in one cell speak against it.
    return array.shape == (1, 1) and _TWO_NUMBERS.search(cell) is not None


def _check_delimiter(sheet: Sheet, array: FileArray) -> None:
    """Refuse a wrong delimiter, under which rows look like titles and the rest may be square."""
    for row in sheet.rows:
        for cell in row.cells[:_MOST_CELLS_CHECKED]:
            if not is_gain(cell) and _holds_several_numbers(cell[:_MOST_CHARACTERS_CHECKED], array):
                raise InputError(
                    f"line {row.number}: {quoted(cell)} is not a number, "
                    "and the lines do not share one delimiter"
                )


def _may_be_one_number(row: Line) -> bool:
    text = ",".join(row.cells)[-_MOST_CHARACTERS_CHECKED:]
    return _ENDS_WITH_DECIMAL_COMMA.fullmatch(text) is not None


def _check_single_gain(rows: list[Line]) -> None:
    """Refuse to split "2,5" into a label and a single gain, unless a heading shows two columns."""
    with_two_cells = [row for row in rows if len(row.cells) == 2]
    suspects = list(filter(_may_be_one_number, with_two_cells))
    if not suspects:
        return
    last = suspects[-1].number
    if not any(row.number < last and " " not in "".join(row.cells) for row in with_two_cells):
        raise InputError(f"line {last}: the comma may be a decimal mark or a delimiter")


def _attempt(text: str, delimiter: str, options: ReadOptions) -> _Attempt:
    sheet = Sheet([], [])
    try:
        sheet = split_text(text, delimiter)
        array = replace(sheet_array(sheet, options), form="text")
        _check_delimiter(sheet, array)
        if delimiter == "," and array.shape == (1, 1):
            _check_single_gain(sheet.rows)
    except InputError as error:
        return _Attempt(error, sheet.rows[:SAMPLE_SIZE])
    return _Attempt(array, sheet.rows[:SAMPLE_SIZE])


def parse_matrix(text: str, options: ReadOptions = _DEFAULT_OPTIONS) -> FileArray:
    """The table under the first delimiter that gives a square matrix.

    If none does, the delimiter under which most cells are numbers gives the array or the error.
    """
    if _is_mostly_complex_pairs(text):
        text = with_pairs_as_complex(text)
    attempts: list[_Attempt] = []
    for delimiter in delimiters(text):
        attempt = _attempt(text, delimiter, options)
        if isinstance(attempt.outcome, FileArray) and is_square(attempt.outcome):
            return attempt.outcome
        attempts.append(attempt)
    best = max(attempts, key=_Attempt.number_count).outcome
    if isinstance(best, InputError):
        raise best
    return best
