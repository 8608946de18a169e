"""A square matrix from CSV, TSV or plain text, with or without a title and labels.

A row or column is dropped as labels only if it could not be gains, and the rest must be square. A damaged cell
therefore ends in an error and never in a smaller matrix.
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Value
from ..caps import check_size
from ..numerals import Decimal, decimal_mark, is_number, parse_number
from .cells import Line, delimiters, split


class TextMatrix(NamedTuple):
    values: Value
    rows_are: str | None
    """"transmitter" or "receiver", if the labels say so."""


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + step) for step in range(len(cells))] for first in (0, 1))


def _is_data(cells: list[str]) -> bool:
    return all(map(is_number, cells[1:] or cells))


def _is_measured(cell: str) -> bool:
    return is_number(cell) and not cell.isdigit()


def _trimmed(row: Line) -> Line:
    cells = row.cells[:]
    while not cells[-1]:
        cells.pop()
    return Line(row.line, cells)


def _body(rows: list[Line]) -> tuple[list[str], list[Line]]:
    """The last line of text above the numbers, and the rows of numbers."""
    widths = Counter(len(row.cells) for row in rows if any(map(is_number, row.cells)))
    if not widths:
        raise InputError("it holds no numbers")
    width = max(widths, key=lambda width: (widths[width], width))

    def is_prose(row: Line) -> bool:
        cells = _trimmed(row).cells
        if len(cells) == width:
            return not _is_data(cells) and not any(map(_is_measured, cells))
        return sum(map(is_number, cells)) * 2 <= len(cells) and not all(map(is_number, cells))

    kept = [index for index, row in enumerate(rows) if not is_prose(row)]
    if not kept:
        raise InputError("it holds no row of numbers")
    header = rows[kept[0] - 1].cells if kept[0] else []
    body = rows[kept[0] : kept[-1] + 1]
    if len(body) == width > 1 and len(body[0].cells) == width - 1 and _counts_up(body[0].cells):
        body[0] = Line(body[0].line, ["", *body[0].cells])  # Blank-separated text cannot show an empty corner.
    for row in body:
        if len(row.cells) != width:
            raise InputError(f"line {row.line} has {len(row.cells)} cells where other lines have {width}")
    return header, body


def _without_labels(header: list[str], body: list[Line]) -> tuple[list[str], list[str], list[Line]]:
    """Column labels, row labels and the gains."""
    corner, *top = body[0].cells
    side = [row.cells[0] for row in body[1:]]
    if top and side:
        whole = all(cell.isdigit() for cell in top) and len(set(top)) == len(top)
        named_rows = not any(map(is_number, side))
        if not is_number(corner) and whole and (top == side or _counts_up(top)) and len(top) == len(side):
            if named_rows or top == side or _counts_up(side):
                return top, side, [Line(row.line, row.cells[1:]) for row in body[1:]]
        elif corner == "0" and len(top) > 1 and top == side and _counts_up(top):
            raise InputError("the first row and column may be labels or gains; if labels, empty the corner cell")
    labels: list[str] = []
    while len(body[0].cells) > len(body):
        first = [row.cells[0] for row in body]
        same_as_header = first == header[-len(first) :]
        if any(map(is_number, first)) and not (same_as_header or (_counts_up(first) and (len(first) > 1 or header))):
            break
        labels = labels or first
        body = [Line(row.line, row.cells[1:]) for row in body]
    if len(body) == len(body[0].cells) + 1 and _counts_up(body[0].cells) and len(body) > 2:
        return body[0].cells, labels, body[1:]
    if header and len(header) == len(body) > 1 and not any(map(is_number, [row.cells[0] for row in body])):
        raise InputError(f"there are {len(body)} labelled rows but {len(body) - 1} columns of gains")
    return header[-len(body[0].cells) :], labels, body


def _role(labels: list[str]) -> str | None:
    for role, pattern in (("transmitter", r"(tx|transmitter)\W*_?\d+"), ("receiver", r"(rx|receiver)\W*_?\d+")):
        if labels and all(re.fullmatch(pattern, label, re.IGNORECASE) for label in labels):
            return role
    return None


def _check_order(columns: list[str], rows: list[str]) -> None:
    """The diagonal holds the direct gains only if rows and columns list the links in the same order."""
    numbered = [[re.sub(r"\D", "", label) for label in labels] for labels in (columns, rows)]
    for across, down in ((columns, rows), numbered):
        if across != down and sorted(across) == sorted(down):
            raise InputError("the row labels and the column labels list the links in different orders")


def _matrix(rows: list[Line], decimal: Decimal | None) -> TextMatrix:
    column_labels, row_labels, body = _without_labels(*_body(rows))
    check_size(len(body), 1)
    cells = (cell for row in body for cell in row.cells if is_number(cell))
    mark = decimal or decimal_mark(cells, 'set decimal = "," or decimal = "." in [channel]')
    values: list[Value] = []
    for row in body:
        try:
            values.append(np.array([parse_number(cell, mark) for cell in row.cells]))
        except ValueError as error:
            raise InputError(f"line {row.line}: {error}") from None
    if len(body) != len(body[0].cells):
        raise InputError(f"it has shape {len(body)}x{len(body[0].cells)}; a square links-by-links matrix is needed")
    _check_order(column_labels, row_labels)
    opposite = {"transmitter": "receiver", "receiver": "transmitter", None: None}
    return TextMatrix(np.array(values), _role(row_labels) or opposite[_role(column_labels)])


def _check_delimiter(rows: list[Line], matrix: TextMatrix) -> None:
    """Under a wrong delimiter the numbers look like prose, and what is left over can happen to be square."""
    prose = [(row.line, cell) for row in rows for cell in row.cells if not is_number(cell)]
    for line, cell in prose:
        run_together = re.fullmatch(r"[\d.,eEij()+-]*\d[;|,\s]+[\d.,;|\seEij()+-]+", cell)
        if run_together or (matrix.values.size == 1 and re.search(r"\d[;|,\s]+[+-]?\.?\d", cell)):
            raise InputError(f"line {line}: {cell[:40]!r} is not a number, and the lines do not share one delimiter")


def parse_matrix(text: str, decimal: Decimal | None = None) -> TextMatrix:
    """If no delimiter works, the error is that of the one under which most cells are numbers."""
    failures: list[tuple[int, InputError]] = []
    for delimiter in delimiters(text):
        rows: list[Line] = []
        try:
            rows = split(text, delimiter)
            matrix = _matrix(rows, decimal)
            _check_delimiter(rows, matrix)
            return matrix
        except InputError as error:
            failures.append((sum(is_number(cell) for row in rows[:100] for cell in row.cells), error))
    raise max(failures, key=lambda failure: failure[0])[1]
