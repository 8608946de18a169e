"""Links from a CSV table: one row a link, one column a link key, with the unit in the heading or in the cells."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.base.registry import suggestion
from ....nodes.base.textfile import read_text
from ..caps import check_size
from ..numerals import Decimal, decimal_mark, is_number, parse_number
from ..schema import UNITS
from ..units import split_quantity
from .cells import Line, delimiters, split

_TEXT = ("name", "role", "utility")
_NUMBERS = ("weight", "alpha")
_COORDINATES = tuple(f"{end}_{axis}" for end in ("tx", "rx") for axis in "xyz")
_QUANTITIES = tuple(UNITS)
_KEYS = (*_TEXT, *_NUMBERS, *_COORDINATES, *_QUANTITIES)
_INDEX = ("", "#", "link", "id", "index", "unnamed_0")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_SUMMARY_ROW = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)
_UNIT_SUFFIX = re.compile(r"(.+)_(dbm|dbw|db|mw|uw|w|linear|m)")


class _Column(NamedTuple):
    key: str
    unit: str | None


def _column(heading: str) -> _Column:
    bracketed = re.fullmatch(r"(.*?)\s*[(\[]\s*(.*?)\s*[)\]]", heading)
    name, unit = (bracketed[1], bracketed[2]) if bracketed else (heading, None)
    key = re.sub(r"[\s_:.-]+", "_", name.lower())
    if unit is None and (suffixed := _UNIT_SUFFIX.fullmatch(key)):
        key, unit = suffixed[1], suffixed[2]
    return _Column(next((known for known in _KEYS if known.replace("_", "") == key.replace("_", "")), key), unit)


def _table(text: str) -> tuple[list[_Column], list[Line]]:
    """The heading is the line with the most known keys, under the delimiter that shows the most."""
    best: tuple[int, list[Line]] = (0, [])
    for delimiter in delimiters(text):
        rows = split(text, delimiter, named_rows=True)
        for index, row in enumerate(rows[:20]):
            if (known := sum(_column(cell).key in _KEYS for cell in row.cells)) > best[0]:
                best = known, rows[index:]
    if len(best[1]) < 2:
        raise InputError(f"it needs a heading row with link keys ({', '.join(_KEYS)}) and a row for each link")
    heading, *rows = best[1]
    columns = [_column(cell) for cell in heading.cells]
    for cell, (key, unit) in zip(heading.cells, columns, strict=True):
        if key not in (*_KEYS, *_INDEX, *_REMARKS):
            raise InputError(f"line {heading.line}: unknown column {cell!r}; {suggestion(key, list(_KEYS))}")
        if key in _KEYS and [column.key for column in columns].count(key) > 1:
            raise InputError(f"line {heading.line}: two columns give {key}")
        if unit and key not in _QUANTITIES and not (key in _COORDINATES and unit.lower() == "m"):
            raise InputError(
                f"line {heading.line}: column {cell!r}: positions are in m, and other numbers have no unit"
            )
    for row in rows:
        if len(row.cells) != len(columns):
            raise InputError(f"line {row.line} has {len(row.cells)} cells where the heading has {len(columns)}")
    if _SUMMARY_ROW.fullmatch(label := next(filter(None, rows[-1].cells))):
        raise InputError(f"line {rows[-1].line}: {label!r} looks like a summary row; remove it, or rename the link")
    return columns, rows


def _check_index(columns: list[_Column], rows: list[Line]) -> None:
    for position, column in enumerate(columns):
        cells = [row.cells[position] for row in rows]
        if column.key in _INDEX and not any(
            cells == [str(first + step) for step in range(len(rows))] for first in (0, 1)
        ):
            name = f"column {column.key!r}" if column.key else f"column {position + 1}, which has no heading,"
            raise InputError(f"{name} must number the rows in order; for labels use a column called name")


def _value(column: _Column, cell: str, decimal: Decimal) -> Any:
    if column.key in _TEXT:
        return cell.lower() if column.key == "utility" else cell
    if column.key in _QUANTITIES and cell.lower() == "none":
        return "none"
    number, unit = split_quantity(cell) if column.key in _QUANTITIES else (cell, "")
    value = parse_number(number, decimal)
    if isinstance(value, complex):
        raise ValueError(f"{cell!r} is not a real number")
    if column.key not in _QUANTITIES:
        return value
    if not (unit or column.unit):
        raise ValueError(f"{cell!r} has no unit; put one in the cell or in the heading, as in {column.key} (dBm)")
    return f"{value!r} {unit or column.unit}"


def _link(columns: list[_Column], row: Line, decimal: Decimal) -> dict[str, Any]:
    link: dict[str, Any] = {}
    for column, cell in zip(columns, row.cells, strict=True):
        if cell and column.key in _KEYS:
            try:
                link[column.key] = _value(column, cell, decimal)
            except ValueError as error:
                raise InputError(f"line {row.line}, {column.key}: {error}") from None
    for end in ("tx", "rx"):
        axes = "".join(axis for axis in "xyz" if f"{end}_{axis}" in link)
        if axes not in ("", "xy", "xyz"):
            raise InputError(f"line {row.line}: a position needs both {end}_x and {end}_y")
        if axes:
            link[end] = [link.pop(f"{end}_{axis}") for axis in axes]
    return link


def read_link_table(path: Path, decimal: Decimal | None, notes: list[Notice]) -> list[dict[str, Any]]:
    """The rows as `[[links]]` tables. An empty cell leaves the key to `[defaults]`."""
    text = read_text(path, notes)
    try:
        columns, rows = _table(text)
        check_size(len(rows), 1)
        _check_index(columns, rows)
        numbers = [
            split_quantity(cell)[0]
            for row in rows
            for column, cell in zip(columns, row.cells, strict=True)
            if column.key not in (*_TEXT, *_REMARKS)
        ]
        mark = decimal or decimal_mark(filter(is_number, numbers), 'set decimal = "," or decimal = "." in [channel]')
        return [_link(columns, row, mark) for row in rows]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
