"""Text to rows of cells, under whichever delimiter a file uses, and cells to numbers."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.numerics import Value
from .....nodes.system.textfile import tidy
from ...parsing.numerals import (
    Decimal,
    decimal_mark,
    is_number,
    parse_number,
    with_complex_closed_up,
)
from ..file_array import ReadOptions, quoted

DECIMAL_ADVICE = 'set decimal = "," or decimal = "." in [channel]'
MISSING_ADVICE = 'if it means that there is no path, set missing = "no_path" in [channel]'
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "-", "--"}
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).|%|sep=")
_WITH_UNIT = re.compile(r"(.*[\d.fFyY]) ?(db[mw]?)", re.IGNORECASE)
_SPACED_UNIT = re.compile(r"(?<=[\d.f]) (?=db[mw]?\b)", re.IGNORECASE)
# A workbook's cell whose formula was never calculated. It counts as a number until it is needed.
UNCALCULATED = "=formula "
_PLAIN_NUMBERS = re.compile(r"[0-9.eE+-]*")


class Line(NamedTuple):
    line: int
    cells: list[str]

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells)).strip()

    def __str__(self) -> str:
        return f"line {self.line} {quoted(self.text)}"


class Sheet(NamedTuple):
    rows: list[Line]
    comments: list[Line]


def delimiters(text: str) -> list[str]:
    """The delimiters that this text may use, likeliest first. A space stands for any run of blanks."""
    declared = re.match(r"\"?sep=([^\"\n])\"?\n", text)
    return [declared[1]] if declared else [*(mark for mark in "\t;|," if mark in text), " "]


def sheet_of(lines: Iterable[Line], named_rows: bool = False) -> Sheet:
    """The rows that hold anything, apart from comment lines, and without columns that are empty throughout.

    With `named_rows`, a row with a number in it is kept even if it starts like a comment, as the name "#1" does.
    """
    rows: list[Line] = []
    comments: list[Line] = []
    for row in lines:
        if any(row.cells):
            is_comment = _COMMENT.match(row.cells[0]) and not (
                named_rows and any(map(is_number, row.cells))
            )
            (comments if is_comment else rows).append(row)
    # A title to the left of a table does not give the table a column.
    titles = {
        row.line
        for row in rows
        if row.cells.count("") == len(row.cells) - 1 and not is_gain(row.text)
    }
    titles = titles if len(titles) < len(rows) else set[int]()
    used = {
        column
        for row in rows
        if row.line not in titles
        for column, cell in enumerate(row.cells)
        if cell
    }
    if any(len(row.cells) > len(used) for row in rows) or len(used) <= max(used, default=-1):
        kept = ([cell for column, cell in enumerate(row.cells) if column in used] for row in rows)
        rows = [
            Line(row.line, cells if any(cells) else [row.text])
            for row, cells in zip(rows, kept, strict=True)
        ]
    return Sheet(rows, [row for row in comments if not row.cells[0].startswith("sep=")])


def _blank_separated(line: str) -> str:
    line = with_complex_closed_up(" ".join(line.split()))
    joined, units = _SPACED_UNIT.subn("", line)
    return re.sub('^# (?!".*" ")', "#", joined if units > 1 else line)


def split(text: str, delimiter: str, named_rows: bool = False) -> Sheet:
    lines = text.split("\n")
    if delimiter == " ":
        lines = [" ".join(line.split()) if named_rows else _blank_separated(line) for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = (Line(reader.line_num, [tidy(cell) for cell in cells]) for cells in reader if cells)
        return sheet_of(rows, named_rows and delimiter != " ")
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def cell_text(value: Any, decimal: Decimal | None = None) -> str:
    """A value that came typed, as the text that reads back as it."""
    if isinstance(value, float | complex):
        return str(value).replace(".", decimal or ".")
    return "" if value is None else tidy(str(value))


def _without_unit(cell: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(cell) if cell[-1:] in "bBmMwW" else None
    return (found[1], found[2]) if found else (cell, "")


def is_gain(cell: str) -> bool:
    """Whether the cell is meant as a number, bare or in dB."""
    return is_number(cell) or is_number(_without_unit(cell)[0]) or cell.startswith(UNCALCULATED)


def check_calculated(cells: Iterable[str]) -> None:
    for cell in cells:
        if cell.startswith(UNCALCULATED):
            problem = f"{cell.removeprefix(UNCALCULATED)} is a formula with no stored value"
            advice = (
                "recalculate and save it in a spreadsheet program, or export it from there as CSV"
            )
            raise InputError(f"{problem}, since it was never calculated; {advice}")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _number(
    cell: str, mark: Decimal, options: ReadOptions, units: dict[str, str]
) -> float | complex:
    if is_missing(cell) and options.missing == "no_path":
        return np.nan
    number, unit = _without_unit(cell) if is_gain(cell) else (cell, "")
    try:
        value = parse_number(number, mark)
    except ValueError as error:
        raise ValueError(str(error) + f"; {MISSING_ADVICE}" * is_missing(cell)) from None
    if len(unit) > 2:
        raise ValueError(
            f"{quoted(cell)} is a power; subtract the transmit power to get a gain in dB"
        )
    if np.isfinite(value):
        units.setdefault(unit.lower(), cell)
    return value


def numbers_in(body: list[Line], options: ReadOptions) -> tuple[Value, bool]:
    """The rows as an array, and whether their cells say that they are in dB."""
    mark = options.decimal or "."
    if options.decimal is None and any("," in "".join(row.cells) for row in body):
        cells = (_without_unit(cell)[0] for row in body for cell in row.cells if is_gain(cell))
        mark = decimal_mark(cells, DECIMAL_ADVICE)
    values: list[Value] = []
    units: dict[str, str] = {}
    for row in body:
        if mark == "." and _PLAIN_NUMBERS.fullmatch("".join(row.cells)):
            with suppress(ValueError):
                values.append(np.array(row.cells, dtype=float))
                units.setdefault("", row.cells[0])
                continue
        check_calculated(row.cells)
        try:
            values.append(np.array([_number(cell, mark, options, units) for cell in row.cells]))
        except ValueError as error:
            raise InputError(f"line {row.line}: {error}") from None
    if len(units) > 1:
        raise InputError(
            f"{quoted(units['db'])} has a unit and {quoted(units[''])} has none; write all cells alike"
        )
    return np.array(values), "db" in units
