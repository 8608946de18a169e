"""Links from a table: one row a link, one column a link key, with the unit in the heading or in the cells."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.notices import Notice
from .....nodes.base.registry import suggestion
from .....nodes.system.textfile import MOST_TEXT_BYTES, check_file, path_from, read_text
from ...parsing.numerals import Decimal, decimal_mark, is_number, parse_number
from ...parsing.size_limits import check_size
from ...parsing.units import split_quantity
from ...schema import UNITS
from ..binary.workbook import is_workbook, read_sheets
from ..file_array import reading, some
from ..read_summary import LinksRead
from ..tables.cells import (
    DECIMAL_ADVICE,
    Line,
    Sheet,
    check_calculated,
    delimiters,
    sheet_of,
    split,
)
from ..tables.headings import REMARK_WORDS, SUMMARY_LABEL
from .geodetic import east_and_north

_TEXT = ("name", "role", "utility")
_NUMBERS = ("weight", "alpha")
_COORDINATES = tuple(f"{end}_{axis}" for end in ("tx", "rx") for axis in "xyz")
_DEGREES = tuple(f"{end}_{angle}" for end in ("tx", "rx") for angle in ("lat", "lon"))
_QUANTITIES = tuple(UNITS)
_KEYS = (*_TEXT, *_NUMBERS, *_COORDINATES, *_DEGREES, *_QUANTITIES)
_INDEX = ("", "#", "link", "id", "index", "unnamed_0")
_UNIT_SUFFIX = re.compile(r"(.+)_(dbm|dbw|db|mw|uw|w|linear|m|deg|degrees)")
_UNIT_ALONE = re.compile(r"(?:[(\[]\D*[)\]])?")
_DEGREE_UNITS = ("deg", "degree", "degrees", "\u00b0")
_SPELLINGS = {
    "latitude": "lat",
    **dict.fromkeys(("longitude", "long", "lng"), "lon"),
    **dict.fromkeys(("alt", "altitude", "height"), "z"),
    "transmitter": "tx",
    "receiver": "rx",
}


class _Column(NamedTuple):
    key: str
    unit: str | None


def _column(heading: str) -> _Column:
    heading = " ".join(heading[:100].split())
    bracketed = re.fullmatch(r"(.*?) ?[(\[] ?(.*?) ?[)\]]", heading)
    name, unit = (bracketed[1], bracketed[2]) if bracketed else (heading, None)
    key = re.sub(r"[\s_:.-]+", "_", name.lower())
    if unit is None and (suffixed := _UNIT_SUFFIX.fullmatch(key)):
        key, unit = suffixed[1], suffixed[2]
    words = [_SPELLINGS.get(word, word) for word in key.split("_")]
    key = "_".join(words[::-1] if words[-1] in ("tx", "rx") else words)
    return _Column(
        next((known for known in _KEYS if known.replace("_", "") == key.replace("_", "")), key),
        unit,
    )


def _known_keys(row: Line) -> int:
    return sum(_column(cell).key in (*_KEYS, "lat", "lon") for cell in row.cells[:100])


def _exact_keys(cells: list[str]) -> int:
    return sum(_column(cell).key in _KEYS for cell in cells[:100])


def _with_one_heading(rows: list[Line]) -> list[Line]:
    """Joins a heading of two rows: "Tx" merged over "x" and "y", or "p_max" over "(dBm)"."""
    for at, (upper, lower) in enumerate(pairwise(rows[:20])):
        joined: list[str] = []
        group = ""
        for top, cell in zip(upper.cells, lower.cells, strict=False):
            group = top or group
            stands_alone = cell == top or _column(cell).key in (*_KEYS, *REMARK_WORDS)
            joined.append(cell if stands_alone else f"{group} {cell}".strip() if cell else top)
        before = max(_exact_keys(upper.cells), _exact_keys(lower.cells))
        adds_units = (
            all(map(_UNIT_ALONE.fullmatch, lower.cells)) and _exact_keys(joined) == before > 0
        )
        if len(upper.cells) == len(lower.cells) and (_exact_keys(joined) > before or adds_units):
            return [*rows[:at], Line(lower.line, joined), *rows[at + 2 :]]
    return rows


def _most_known_keys(rows: list[Line]) -> int:
    return max(map(_known_keys, _with_one_heading(rows)[:20]), default=0)


def is_link_table(rows: list[Line]) -> bool:
    """Whether a row is mostly link keys, and not just the "name" in the corner of a matrix."""
    return any(
        2 * _known_keys(row) > sum(map(bool, row.cells)) > 1 for row in _with_one_heading(rows)[:20]
    )


def _with_ends(columns: list[_Column], line: int) -> list[_Column]:
    """A bare lat and lon belong to the end that has none of its own."""
    keys = {column.key for column in columns}
    free = [end for end in ("tx", "rx") if not keys & {f"{end}_lat", f"{end}_lon"}]
    if keys & {"lat", "lon"} and len(free) != 1:
        raise InputError(f"line {line}: say whose lat and lon these are: {', '.join(_DEGREES)}")
    return [
        _Column(f"{free[0]}_{key}" if key in ("lat", "lon") else key, unit) for key, unit in columns
    ]


def _table(lines: list[Line]) -> tuple[Line, list[_Column], list[Line]]:
    """The heading is the line with the most known keys."""
    most = _most_known_keys(lines)
    start = next((at for at, row in enumerate(lines[:20]) if _known_keys(row) == most), 0)
    if not most or len(lines) < start + 2:
        raise InputError(
            f"it needs a heading row with link keys ({', '.join(_KEYS)}) and a row for each link"
        )
    heading, *rows = lines[start:]
    columns = _with_ends([_column(cell) for cell in heading.cells], heading.line)
    for cell, (key, unit) in zip(heading.cells, columns, strict=True):
        if key not in (*_KEYS, *_INDEX, *REMARK_WORDS):
            raise InputError(
                f"line {heading.line}: unknown column {cell!r}; {suggestion(key, list(_KEYS))}"
            )
        if key in _KEYS and [column.key for column in columns].count(key) > 1:
            raise InputError(f"line {heading.line}: two columns give {key}")
        allowed = ("m",) if key in _COORDINATES else _DEGREE_UNITS if key in _DEGREES else ()
        if unit and key not in _QUANTITIES and unit.lower() not in allowed:
            rule = (
                "positions are in m, or in degrees as lat and lon, and other numbers have no unit"
            )
            raise InputError(f"line {heading.line}: column {cell!r}: {rule}")
    for row in rows:
        if len(row.cells) != len(columns):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells where the heading has {len(columns)}"
            )
    if SUMMARY_LABEL.fullmatch(label := next(filter(None, rows[-1].cells))):
        raise InputError(
            f"line {rows[-1].line}: {label!r} looks like a summary row; remove it, or rename the link"
        )
    return heading, columns, rows


def _check_index(columns: list[_Column], rows: list[Line]) -> None:
    for position, column in enumerate(columns):
        cells = [row.cells[position] for row in rows]
        if column.key in _INDEX and not any(
            cells == [str(first + step) for step in range(len(rows))] for first in (0, 1)
        ):
            name = (
                f"column {column.key!r}"
                if column.key
                else f"column {position + 1}, which has no heading,"
            )
            raise InputError(
                f"{name} must number the rows in order; for labels use a column called name"
            )


def _angle(key: str, cell: str, decimal: Decimal) -> float:
    number, side = split_quantity(cell)
    most, (positive, negative) = (90, "NS") if key.endswith("lat") else (360, "EW")
    value, side = parse_number(number, decimal), side.lstrip("\u00b0 ").upper()
    if (
        isinstance(value, complex)
        or not abs(value) <= most
        or side not in ("", *(positive + negative) * (value >= 0))
    ):
        raise ValueError(f"{cell!r} is not in decimal degrees from -{most} to {most}")
    return -value if side == negative else value


def _value(column: _Column, cell: str, decimal: Decimal) -> Any:
    if column.key in _DEGREES:
        return _angle(column.key, cell, decimal)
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
        raise ValueError(
            f"{cell!r} has no unit; put one in the cell or in the heading, as in {column.key} (dBm)"
        )
    return f"{value!r} {unit or column.unit}"


def _link(columns: list[_Column], row: Line, decimal: Decimal) -> dict[str, Any]:
    link: dict[str, Any] = {}
    for column, cell in zip(columns, row.cells, strict=True):
        if cell and column.key in _KEYS:
            try:
                link[column.key] = _value(column, cell, decimal)
            except ValueError as error:
                raise InputError(f"line {row.line}, {column.key}: {error}") from None
    return link


def _convert_degrees(links: list[dict[str, Any]], rows: list[Line]) -> None:
    """The origin is the centre of all positions, so none of them can be in metres or come from `[defaults]`."""
    for link, row in zip(links, rows, strict=True):
        if not link.keys() >= set(_DEGREES) or link.keys() & {"tx_x", "tx_y", "rx_x", "rx_y"}:
            raise InputError(
                f"line {row.line}: with degrees, every link needs {', '.join(_DEGREES)}, and no x or y"
            )
    degrees = np.array([[link.pop(key) for key in _DEGREES] for link in links]).reshape(-1, 2)
    for link, metres in zip(links, east_and_north(degrees).reshape(-1, 4).tolist(), strict=True):
        link.update(zip(("tx_x", "tx_y", "rx_x", "rx_y"), metres, strict=True))


def _gather_positions(link: dict[str, Any], row: Line) -> None:
    for end in ("tx", "rx"):
        axes = "".join(axis for axis in "xyz" if f"{end}_{axis}" in link)
        if axes not in ("", "xy", "xyz"):
            raise InputError(f"line {row.line}: a position needs both {end}_x and {end}_y")
        if axes:
            link[end] = [link.pop(f"{end}_{axis}") for axis in axes]


def links_in(sheet: Sheet, decimal: Decimal | None) -> tuple[list[dict[str, Any]], LinksRead]:
    """The rows as `[[links]]` tables. An empty cell leaves the key to `[defaults]`."""
    lines = _with_one_heading(sheet.rows)
    heading, columns, rows = _table(lines)
    check_size(len(rows), 1)
    for place, column in enumerate(columns):
        if column.key not in REMARK_WORDS:
            check_calculated(row.cells[place] for row in rows)
    _check_index(columns, rows)
    numbers = [
        split_quantity(cell)[0]
        for row in rows
        for column, cell in zip(columns, row.cells, strict=True)
        if column.key not in (*_TEXT, *REMARK_WORDS)
    ]
    mark = decimal or decimal_mark(filter(is_number, numbers), DECIMAL_ADVICE)
    links = [_link(columns, row, mark) for row in rows]
    if in_degrees := any(key in link for link in links for key in _DEGREES):
        _convert_degrees(links, rows)
    for link, row in zip(links, rows, strict=True):
        _gather_positions(link, row)
    passed = [
        str(row)
        for row in sorted([*sheet.comments, *(row for row in lines if row.line < heading.line)])
    ]
    passed += [
        f"column {cell!r}"
        for cell, own in zip(heading.cells, columns, strict=True)
        if own.key not in _KEYS
    ]
    keys = tuple(column.key for column in columns if column.key in _KEYS)
    return links, LinksRead(None, None, len(links), keys, in_degrees, tuple(passed))


def parse_link_table(text: str, decimal: Decimal | None) -> tuple[list[dict[str, Any]], LinksRead]:
    """Under the delimiter that shows the most known keys."""
    sheets = (split(text, delimiter, named_rows=True) for delimiter in delimiters(text))
    return links_in(max(sheets, key=lambda sheet: _most_known_keys(sheet.rows)), decimal)


def _from_workbook(
    path: Path, wanted: str | None, decimal: Decimal | None
) -> tuple[list[dict[str, Any]], LinksRead]:
    sheets = read_sheets(path, decimal, wanted)
    used = [title for title, lines in sheets.items() if lines]
    titles = [title for title in used if is_link_table(sheets[title])]
    titles = (
        titles
        or [title for title in used if _most_known_keys(sheets[title])]
        or [wanted or next(iter(sheets))]
    )
    if len(titles) > 1:
        raise InputError(
            f'the sheets {some(titles)} hold links; name one, as in links = "{path.name}#{titles[0]}"'
        )
    links, read = links_in(sheet_of(sheets[titles[0]], named_rows=True), decimal)
    others = [f"sheet {title!r}" for title in (sheets if wanted else used) if title != titles[0]]
    return links, replace(read, sheet=titles[0], passed_over=(*read.passed_over, *others))


def read_link_table(
    name: str, folder: Path, decimal: Decimal | None, notes: list[Notice]
) -> tuple[list[dict[str, Any]], LinksRead]:
    """`name` is a file's, or "book.xlsx#Sheet"."""
    with_sheet = re.fullmatch(r"(.+\.xls[xm])#(.+)", name, re.IGNORECASE)
    file, sheet = with_sheet.groups() if with_sheet else (name, None)
    path = path_from(folder, file)
    check_file(path, MOST_TEXT_BYTES)
    with reading(path):
        is_excel = is_workbook(path)
        links, read = (
            _from_workbook(path, sheet, decimal)
            if is_excel
            else parse_link_table(read_text(path, notes), decimal)
        )
    return links, replace(read, file=file)
