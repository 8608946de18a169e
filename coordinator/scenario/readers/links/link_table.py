"""Links from a table with one row for each link, and one column for each link key.

    name,  tx_x, tx_y, rx_x, rx_y, p_max (dBm), sinr_min
    north, 0,    0,    1.5,  0,    -3.5,        2 dB

A unit stands in the heading or in the cell. Each row becomes the keys of one `[[links]]` table.
"""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .....nodes.base.errors import InputError
from .....nodes.base.notices import Notice
from .....nodes.base.numerics import Array
from .....nodes.system.textfile import MOST_TEXT_BYTES, check_file, path_from, read_text
from ...parsing.numerals import DecimalMark, decimal_mark, is_number, parse_number
from ...parsing.size_limits import check_size
from ...parsing.units import split_quantity
from ..binary.workbook import is_workbook, read_sheets
from ..file_array import first_few, reading_file
from ..read_summary import LinksRead
from ..tables.cells import (
    DECIMAL_ADVICE,
    Line,
    Sheet,
    check_calculated,
    delimiters,
    sheet_of,
    split_text,
)
from ..tables.headings import REMARK_WORDS, SUMMARY_LABEL
from .columns import (
    DEGREE_KEYS,
    INDEX_KEYS,
    KEYS_WITH_UNITS,
    LINK_KEYS,
    TEXT_KEYS,
    LinkColumn,
    heading_index,
    is_link_table,
    link_columns,
    most_known_keys,
    with_one_heading,
)
from .geodetic import east_and_north
from .level_lists import split_levels

LinkKeys: TypeAlias = dict[str, Any]
"""The keys of one link, as a `[[links]]` table gives them."""
LinkTable: TypeAlias = tuple[list[LinkKeys], LinksRead]
"""The links, and an account of what was read."""

# What the `DEGREE_KEYS` become.
_EAST_AND_NORTH_KEYS = ("tx_x", "tx_y", "rx_x", "rx_y")
_PLAIN_UNITS: dict[str, dict[str, float]] = {
    "amplifier_efficiency": {"%": 100.0, "percent": 100.0, "linear": 1.0},
    "mean_rate_min": {"bit/s/hz": 1.0, "bits/s/hz": 1.0, "bps/hz": 1.0, "b/s/hz": 1.0},
}
"""For keys that are plain numbers: the units that a table may name, and what each divides by."""
_WORKBOOK_AND_SHEET = re.compile(r"(.+\.xls[xm])#(.+)", re.IGNORECASE)


def _check_rows(rows: list[Line], width: int) -> None:
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.number} has {len(row.cells)} cells where the heading has {width}"
            )
    last_label = next(filter(None, rows[-1].cells))
    if SUMMARY_LABEL.fullmatch(last_label):
        raise InputError(
            f"line {rows[-1].number}: {last_label!r} looks like a summary row; "
            "remove it, or rename the link"
        )
    check_size(len(rows), 1)


def _check_index_columns(columns: list[LinkColumn], rows: list[Line]) -> None:
    """Refuse a column such as "id" unless it counts from 0 or 1, since it is then passed over."""
    counting = [str(number) for number in range(len(rows) + 1)]
    for position, column in enumerate(columns):
        if column.key not in INDEX_KEYS:
            continue
        if [row.cells[position] for row in rows] not in (counting[:-1], counting[1:]):
            name = repr(column.key) if column.key else f"{position + 1}, which has no heading,"
            raise InputError(
                f"column {name} must number the rows in order; for labels use a column called name"
            )


def _decimal_mark_of(columns: list[LinkColumn], rows: list[Line]) -> DecimalMark:
    numbers: list[str] = []
    for row in rows:
        for column, cell in zip(columns, row.cells, strict=True):
            if column.key == "power_levels":
                with suppress(ValueError):  # `_parse_row` reports it, with its line.
                    numbers += [split_quantity(level)[0] for level in split_levels(cell)]
            elif column.key not in TEXT_KEYS + REMARK_WORDS:
                number, _ = split_quantity(cell)
                numbers.append(number)
    return decimal_mark(filter(is_number, numbers), DECIMAL_ADVICE)


def _parse_angle(key: str, cell: str, decimal: DecimalMark) -> float:
    """A latitude or longitude in degrees, from a cell such as "-48.85" or "48.85 S"."""
    is_latitude = key.endswith("lat")
    limit = 90 if is_latitude else 360
    positive, negative = ("N", "S") if is_latitude else ("E", "W")
    number, unit = split_quantity(cell)
    value = parse_number(number, decimal)
    hemisphere = unit.lstrip("\u00b0 ").upper()
    if not isinstance(value, complex) and abs(value) <= limit:
        if not hemisphere:
            return value
        if value >= 0 and hemisphere in (positive, negative):
            return value if hemisphere == positive else -value
    raise ValueError(f"{cell!r} is not in decimal degrees from -{limit} to {limit}")


def _parse_real(number: str, cell: str, decimal: DecimalMark) -> float:
    value = parse_number(number, decimal)
    if isinstance(value, complex):
        raise ValueError(f"{cell!r} is not a real number")
    return value


def _parse_quantity(column: LinkColumn, cell: str, decimal: DecimalMark) -> str:
    """A number with its unit as a scenario writes it: "-3,5" under "(dBm)" gives "-3.5 dBm"."""
    if cell.lower() == "none":
        return "none"
    number, unit = split_quantity(cell)
    value = _parse_real(number, cell, decimal)
    if not (unit or column.unit):
        raise ValueError(
            f"{cell!r} has no unit; put one in the cell or in the heading, as in {column.key} (dBm)"
        )
    return f"{value!r} {unit or column.unit}"


def _parse_levels(column: LinkColumn, cell: str, decimal: DecimalMark) -> list[str]:
    """A unit after the last level alone holds for all, as in "0, 0.5, 1 mW"."""
    levels = split_levels(cell)
    units = [split_quantity(level)[1] for level in levels]
    if units and units[-1] and not any(units[:-1]):
        column = column._replace(unit=column.unit or units[-1])
    powers: list[str] = []
    for level in levels:
        is_off = level.lower() == "off" or split_quantity(level)[0].lower() == "-inf"
        powers.append("0 mW" if is_off else _parse_quantity(column, level, decimal))
    return powers


def _parse_self_interference(column: LinkColumn, cell: str, decimal: DecimalMark) -> str | float:
    """Without a unit, the number is in the channel's scale."""
    number, unit = split_quantity(cell)
    if cell.lower() == "none" or number.lower() == "-inf":
        return "none"
    if unit or column.unit:
        return _parse_quantity(column, cell, decimal)
    return _parse_real(cell, cell, decimal)


def _parse_plain_number(column: LinkColumn, cell: str, decimal: DecimalMark) -> float:
    number, unit = split_quantity(cell)
    value = _parse_real(number, cell, decimal)
    unit = unit or column.unit
    divisors = _PLAIN_UNITS[column.key]
    if not unit:
        return value
    if unit.lower() not in divisors:
        raise ValueError(f"its unit is {unit!r}; use {next(iter(divisors))}, or none")
    return value / divisors[unit.lower()]


def _parse_cell(column: LinkColumn, cell: str, decimal: DecimalMark) -> str | float | list[str]:
    if column.key == "power_levels":
        return _parse_levels(column, cell, decimal)
    if column.key == "self_interference":
        return _parse_self_interference(column, cell, decimal)
    if column.key in _PLAIN_UNITS:
        return _parse_plain_number(column, cell, decimal)
    if column.key in DEGREE_KEYS:
        return _parse_angle(column.key, cell, decimal)
    if column.key in TEXT_KEYS:
        return cell.lower() if column.key == "utility" else cell
    if column.key in KEYS_WITH_UNITS:
        return _parse_quantity(column, cell, decimal)
    return _parse_real(cell, cell, decimal)


def _parse_row(columns: list[LinkColumn], row: Line, decimal: DecimalMark) -> LinkKeys:
    link: LinkKeys = {}
    for column, cell in zip(columns, row.cells, strict=True):
        if cell and column.key in LINK_KEYS:
            try:
                link[column.key] = _parse_cell(column, cell, decimal)
            except ValueError as error:
                raise InputError(f"line {row.number}, {column.key}: {error}") from None
    return link


def _convert_degrees(links: list[LinkKeys], rows: list[Line]) -> None:
    """Replace the links' latitudes and longitudes by x and y in metres.

    The origin is the centre of all positions, so none can be in metres or come from `[defaults]`.
    """
    for link, row in zip(links, rows, strict=True):
        has_all_angles = all(key in link for key in DEGREE_KEYS)
        if not has_all_angles or any(key in link for key in _EAST_AND_NORTH_KEYS):
            raise InputError(
                f"line {row.number}: with degrees, every link needs {', '.join(DEGREE_KEYS)}, "
                "and no x or y"
            )
    degrees = np.array([[link.pop(key) for key in DEGREE_KEYS] for link in links])
    metres: Array = east_and_north(degrees.reshape(-1, 2)).reshape(degrees.shape)
    for link, coordinates in zip(links, metres, strict=True):
        link.update(zip(_EAST_AND_NORTH_KEYS, coordinates.tolist(), strict=True))


def _gather_positions(link: LinkKeys, row: Line) -> None:
    """Replace the keys `tx_x`, `tx_y` and `tx_z` by one list `tx`, and likewise for `rx`."""
    for end in ("tx", "rx"):
        axes = "".join(axis for axis in "xyz" if f"{end}_{axis}" in link)
        if axes not in ("", "xy", "xyz"):
            raise InputError(f"line {row.number}: a position needs both {end}_x and {end}_y")
        if axes:
            link[end] = [link.pop(f"{end}_{axis}") for axis in axes]


def links_in(sheet: Sheet, decimal: DecimalMark | None) -> LinkTable:
    """The links in a sheet of cells. An empty cell leaves its key to `[defaults]`."""
    lines = with_one_heading(sheet.rows)
    start = heading_index(lines)
    heading, *rows = lines[start:]
    columns = link_columns(heading)
    _check_rows(rows, len(columns))
    for position, column in enumerate(columns):
        if column.key not in REMARK_WORDS:
            check_calculated(row.cells[position] for row in rows)
    _check_index_columns(columns, rows)

    decimal = decimal or _decimal_mark_of(columns, rows)
    links = [_parse_row(columns, row, decimal) for row in rows]
    in_degrees = any(key in link for link in links for key in DEGREE_KEYS)
    if in_degrees:
        _convert_degrees(links, rows)
    for link, row in zip(links, rows, strict=True):
        _gather_positions(link, row)

    passed_over = [str(line) for line in sorted(sheet.comments + lines[:start])]
    for cell, column in zip(heading.cells, columns, strict=True):
        if column.key not in LINK_KEYS:
            passed_over.append(f"column {cell!r}")
    read = LinksRead(
        file=None,
        sheet=None,
        links=len(links),
        columns=tuple(column.key for column in columns if column.key in LINK_KEYS),
        from_degrees=in_degrees,
        passed_over=tuple(passed_over),
    )
    return links, read


def _from_text(text: str, decimal: DecimalMark | None) -> LinkTable:
    """The links in a text, under the delimiter that shows the most link keys."""
    sheets = (split_text(text, delimiter, named_rows=True) for delimiter in delimiters(text))
    return links_in(max(sheets, key=lambda sheet: most_known_keys(sheet.rows)), decimal)


def _from_workbook(path: Path, wanted: str | None, decimal: DecimalMark | None) -> LinkTable:
    """The links in the `wanted` sheet, or else in the only sheet that has link keys."""
    sheets = read_sheets(path, decimal, wanted)
    filled = [title for title, lines in sheets.items() if lines]
    candidates = [title for title in filled if is_link_table(sheets[title], with_later_keys=False)]
    if not candidates:
        candidates = [title for title in filled if is_link_table(sheets[title])]
    if not candidates:
        candidates = [title for title in filled if most_known_keys(sheets[title])]
    if len(candidates) > 1:
        raise InputError(
            f"the sheets {first_few(candidates)} hold links; "
            f'name one, as in links = "{path.name}#{candidates[0]}"'
        )
    # With no candidate, reading any sheet ends in the error that says what is needed.
    chosen = candidates[0] if candidates else wanted or next(iter(sheets))
    links, read = links_in(sheet_of(sheets[chosen], named_rows=True), decimal)
    # If a sheet was named, the others were not read, and so are not known to be empty.
    titles = sheets if wanted else filled
    others = [f"sheet {title!r}" for title in titles if title != chosen]
    return links, replace(read, sheet=chosen, passed_over=(*read.passed_over, *others))


def read_link_table(
    name: str, folder: Path, decimal: DecimalMark | None, notes: list[Notice]
) -> LinkTable:
    """The links in the file `name`, which may be "book.xlsx#Sheet". Warnings go to `notes`."""
    with_sheet = _WORKBOOK_AND_SHEET.fullmatch(name)
    file, sheet = with_sheet.groups() if with_sheet else (name, None)
    path = path_from(folder, file)
    check_file(path, MOST_TEXT_BYTES)
    with reading_file(path):
        if is_workbook(path):
            links, read = _from_workbook(path, sheet, decimal)
        else:
            links, read = _from_text(read_text(path, notes), decimal)
    return links, replace(read, file=file)
