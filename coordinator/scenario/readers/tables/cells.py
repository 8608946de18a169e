"""Text to rows of cells, under whichever delimiter a file uses, and cells to numbers."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import AnyArray
from .....nodes.system.textfile import tidy
from ...parsing.numerals import (
    DecimalMark,
    decimal_mark,
    is_number,
    parse_number,
    without_blanks_in_complex,
)
from ..file_array import ReadOptions, quoted

DECIMAL_ADVICE = 'set decimal = "," or decimal = "." in [channel]'
MISSING_ADVICE = 'if it means that there is no path, set missing = "no_path" in [channel]'
UNCALCULATED = "=formula "
"""Starts a workbook's cell that was never calculated. It counts as a number until it is needed."""
MOST_LINES_ABOVE_HEADING = 20
"""A table's heading is sought among so many lines."""

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "-", "--"}
# Excel's errors, such as "#N/A" and "#DIV/0!", are not comments. Its line "sep=;" is one.
_COMMENT_START = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).|%|sep=")
_DECLARED_DELIMITER = re.compile(r"\"?sep=([^\"\n])\"?\n")
# As "-60 dB", "-inf dB" or "3dBm".
_NUMBER_WITH_UNIT = re.compile(r"(.*[\d.fFyY]) ?(db[mw]?)", re.IGNORECASE)
_BLANK_BEFORE_UNIT = re.compile(r"(?<=[\d.f]) (?=db[mw]?\b)", re.IGNORECASE)
_PLAIN_NUMBERS = re.compile(r"[0-9.eE+-]*")


class Line(NamedTuple):
    """One row of cells. It prints as a message refers to it."""

    number: int
    """In the file, from 1."""
    cells: list[str]

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells)).strip()

    @property
    def trimmed_cells(self) -> list[str]:
        """The cells up to the last that is not empty."""
        cells = self.cells[:]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def __str__(self) -> str:
        return f"line {self.number} {quoted(self.text)}"


class Sheet(NamedTuple):
    """The lines of a text file or worksheet that hold anything."""

    rows: list[Line]
    comments: list[Line]


def delimiters(text: str) -> list[str]:
    """The delimiters that this text may use, likeliest first. A space means any run of blanks."""
    declared = _DECLARED_DELIMITER.match(text)
    if declared:
        return [declared[1]]
    return [*(mark for mark in "\t;|," if mark in text), " "]


def _is_comment(line: Line, named_rows: bool) -> bool:
    if not _COMMENT_START.match(line.cells[0]):
        return False
    return not (named_rows and any(map(is_number, line.cells)))


def _is_title(row: Line) -> bool:
    """Whether the row has one cell that is not empty, and that is text, as `Survey,,`."""
    return row.cells.count("") == len(row.cells) - 1 and not is_gain(row.text)


def _without_empty_columns(rows: list[Line]) -> list[Line]:
    # A title to the left of a table does not give the table a column.
    table = [row for row in rows if not _is_title(row)] or rows
    used = {column for row in table for column, cell in enumerate(row.cells) if cell}
    has_gaps = used != set(range(len(used)))
    if not has_gaps and all(len(row.cells) <= len(used) for row in rows):
        return rows
    narrowed: list[Line] = []
    for row in rows:
        cells = [cell for column, cell in enumerate(row.cells) if column in used]
        narrowed.append(Line(row.number, cells if any(cells) else [row.text]))
    return narrowed


def sheet_of(lines: Iterable[Line], named_rows: bool = False) -> Sheet:
    """The lines sorted into rows and comments, without empty lines and empty columns.

    With `named_rows`, a line with a number in it is a row even if it starts like a comment, as
    that of a link called "#1" does.
    """
    rows: list[Line] = []
    comments: list[Line] = []
    for line in lines:
        if not any(line.cells):
            continue
        if not _is_comment(line, named_rows):
            rows.append(line)
        elif not line.cells[0].startswith("sep="):
            comments.append(line)
    return Sheet(_without_empty_columns(rows), comments)


def _with_blanks_only_between_cells(line: str) -> str:
    """Close up "3 + 4i", "-60 dB" and "# remark", and leave one blank between cells."""
    line = without_blanks_in_complex(" ".join(line.split()))
    joined, unit_count = _BLANK_BEFORE_UNIT.subn("", line)
    if unit_count > 1:  # A single "3 dB" is more likely a part of a title.
        line = joined
    return re.sub('^# (?!".*" ")', "#", line)


def split_text(text: str, delimiter: str, named_rows: bool = False) -> Sheet:
    """The text as rows of cells. For `named_rows`, see `sheet_of`."""
    lines = text.split("\n")
    if delimiter == " " and named_rows:
        lines = [" ".join(line.split()) for line in lines]
    elif delimiter == " ":
        lines = [_with_blanks_only_between_cells(line) for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = (Line(reader.line_num, [tidy(cell) for cell in cells]) for cells in reader if cells)
        # Split at its blanks, an ordinary comment often has a number among its cells.
        return sheet_of(rows, named_rows and delimiter != " ")
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def cell_text(value: object, decimal: DecimalMark | None = None) -> str:
    """A value from Python or a workbook, as the text of a cell that reads back as that value."""
    if isinstance(value, float | complex):
        return str(value).replace(".", decimal or ".")
    return "" if value is None else tidy(str(value))


def _split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of "-60 dB". Any other cell is returned whole, with no unit."""
    # The last letter rules out most cells sooner than the pattern does.
    match = _NUMBER_WITH_UNIT.fullmatch(cell) if cell[-1:] in "bBmMwW" else None
    return (match[1], match[2]) if match else (cell, "")


def is_gain(cell: str) -> bool:
    """Whether the cell is meant as a number, bare or in dB."""
    return is_number(cell) or is_number(_split_unit(cell)[0]) or cell.startswith(UNCALCULATED)


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or says that there is no value, as "n/a" does."""
    return cell.lower() in _MISSING


def is_gain_or_missing(cell: str) -> bool:
    return is_gain(cell) or is_missing(cell)


def check_calculated(cells: Iterable[str]) -> None:
    for cell in cells:
        if cell.startswith(UNCALCULATED):
            raise InputError(
                f"{cell.removeprefix(UNCALCULATED)} is a formula with no stored value, since it "
                "was never calculated; recalculate and save it in a spreadsheet program, or export "
                "it from there as CSV"
            )


def _decimal_mark_of(rows: list[Line]) -> DecimalMark:
    if not any("," in "".join(row.cells) for row in rows):
        return "."
    numbers = (_split_unit(cell)[0] for row in rows for cell in row.cells if is_gain(cell))
    return decimal_mark(numbers, DECIMAL_ADVICE)


class _GainParser:
    """Turns rows of cells into numbers, and notes which units it has met."""

    def __init__(self, decimal: DecimalMark, allows_missing: bool) -> None:
        self._decimal: DecimalMark = decimal
        self._allows_missing = allows_missing
        self.first_cell_by_unit: dict[str, str] = {}
        """The units are "db" and "", for none."""

    def _parse_cell(self, cell: str) -> float | complex:
        if is_missing(cell) and self._allows_missing:
            return np.nan
        number, unit = _split_unit(cell) if is_gain(cell) else (cell, "")
        try:
            value = parse_number(number, self._decimal)
        except ValueError as error:
            if is_missing(cell):
                raise ValueError(f"{error}; {MISSING_ADVICE}") from None
            raise
        if unit.lower() in ("dbm", "dbw"):
            raise ValueError(
                f"{quoted(cell)} is a power; subtract the transmit power to get a gain in dB"
            )
        if np.isfinite(value):  # A bare "-inf" may stand among cells in dB.
            self.first_cell_by_unit.setdefault(unit.lower(), cell)
        return value

    def parse_row(self, row: Line) -> AnyArray:
        if self._decimal == "." and _PLAIN_NUMBERS.fullmatch("".join(row.cells)):
            with suppress(ValueError):  # This is the quick way. The slow one explains an error.
                values = np.array(row.cells, dtype=float)
                self.first_cell_by_unit.setdefault("", row.cells[0])
                return values
        check_calculated(row.cells)
        try:
            return np.array([self._parse_cell(cell) for cell in row.cells])
        except ValueError as error:
            raise InputError(f"line {row.number}: {error}") from None


def numbers_in(rows: list[Line], options: ReadOptions) -> tuple[AnyArray, bool]:
    """The cells as an array `[row, column]`, and whether they say that they are in dB."""
    parser = _GainParser(options.decimal or _decimal_mark_of(rows), options.missing == "no_path")
    values = [parser.parse_row(row) for row in rows]
    examples = parser.first_cell_by_unit
    if len(examples) > 1:
        raise InputError(
            f"{quoted(examples['db'])} has a unit and {quoted(examples[''])} has none; "
            "write all cells alike"
        )
    return np.array(values), "db" in examples
