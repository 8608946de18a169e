"""The heading of a table of links: which line it is, and which link key each column gives."""

import re
from itertools import pairwise
from typing import NamedTuple

from .....nodes.base.errors import InputError
from .....nodes.base.registry import suggestion
from ...schema import UNITS
from ..tables.cells import MOST_LINES_ABOVE_HEADING, Line
from ..tables.headings import REMARK_WORDS

TEXT_KEYS = ("name", "role", "utility")
DEGREE_KEYS = ("tx_lat", "tx_lon", "rx_lat", "rx_lon")
KEYS_WITH_UNITS = tuple(UNITS)
_COORDINATE_KEYS = ("tx_x", "tx_y", "tx_z", "rx_x", "rx_y", "rx_z")
_KEYS_WITH_OPTIONAL_UNITS = ("self_interference", "mean_rate_min", "amplifier_efficiency")
LINK_KEYS = (
    *TEXT_KEYS,
    "weight",
    "alpha",
    *_COORDINATE_KEYS,
    *DEGREE_KEYS,
    *KEYS_WITH_UNITS,
    *_KEYS_WITH_OPTIONAL_UNITS,
    "power_levels",
)
# A title or a sheet of parameters may name these, which release 0.2.0 did not know. So they only
# break ties in the choice of a heading or a sheet.
_LATER_KEYS = ("snr_gap", "sinr_cap", "circuit_power", "power_levels", *_KEYS_WITH_OPTIONAL_UNITS)
INDEX_KEYS = ("", "#", "link", "id", "index", "unnamed_0")
"""The headings of a column that only numbers the rows."""

_BARE_ANGLES = ("lat", "lon")
_DEGREE_UNITS = ("deg", "degree", "degrees", "\u00b0")
_SYNONYMS = {
    "latitude": "lat",
    "longitude": "lon",
    "long": "lon",
    "lng": "lon",
    "alt": "z",
    "altitude": "z",
    "height": "z",
    "transmitter": "tx",
    "receiver": "rx",
}
_KEYS_WITHOUT_UNDERSCORES = {key.replace("_", ""): key for key in LINK_KEYS}
_UNIT_IN_BRACKETS = re.compile(r"(.*?) ?[(\[] ?(.*?) ?[)\]]")
_UNIT_AS_SUFFIX = re.compile(r"(.+)_(dbm|dbw|db|mw|uw|w|linear|m|deg|degrees)")
_UNIT_OR_NOTHING = re.compile(r"(?:[(\[]\D*[)\]])?")
_LONGEST_HEADING = 100
_MOST_CELLS_COUNTED = 100


class LinkColumn(NamedTuple):
    """What one cell of the heading says. Its key need not be a known one."""

    key: str
    unit: str | None


def _parse_heading(cell: str) -> LinkColumn:
    """Both "P Max [dBm]" and "pmax_dbm" give the key `p_max`; "Latitude Rx" gives `rx_lat`."""
    cell = " ".join(cell[:_LONGEST_HEADING].split())
    bracketed = _UNIT_IN_BRACKETS.fullmatch(cell)
    name, unit = bracketed.groups() if bracketed else (cell, None)
    name = re.sub(r"[\s_:.-]+", "_", name.lower())
    suffixed = _UNIT_AS_SUFFIX.fullmatch(name)
    if unit is None and suffixed:
        name, unit = suffixed.groups()
    words = [_SYNONYMS.get(word, word) for word in name.split("_")]
    if words[-1] in ("tx", "rx"):
        words.reverse()
    return LinkColumn(_KEYS_WITHOUT_UNDERSCORES.get("".join(words), "_".join(words)), unit)


def _count_keys(cells: list[str], keys: tuple[str, ...] = LINK_KEYS) -> int:
    return sum(_parse_heading(cell).key in keys for cell in cells[:_MOST_CELLS_COUNTED])


def _known_key_count(row: Line) -> int:
    return _count_keys(row.cells, LINK_KEYS + _BARE_ANGLES)


def _earlier_key_count(row: Line) -> int:
    return _known_key_count(row) - _count_keys(row.cells, _LATER_KEYS)


def _joined_cells(upper: Line, lower: Line) -> list[str]:
    """Two rows as one heading. An upper cell also stands over the empty ones to its right."""
    joined: list[str] = []
    group = ""
    for top, bottom in zip(upper.cells, lower.cells, strict=True):
        group = top or group
        if bottom == top or _parse_heading(bottom).key in LINK_KEYS + REMARK_WORDS:
            joined.append(bottom)
        elif bottom:
            joined.append(f"{group} {bottom}".strip())
        else:
            joined.append(top)
    return joined


def with_one_heading(rows: list[Line]) -> list[Line]:
    """Join a heading of two rows: "Tx" merged over "x" and "y", or "p_max" over "(dBm)"."""
    for index, (upper, lower) in enumerate(pairwise(rows[:MOST_LINES_ABOVE_HEADING])):
        if len(upper.cells) != len(lower.cells):
            continue
        joined = _joined_cells(upper, lower)
        keys_apart = max(_count_keys(upper.cells), _count_keys(lower.cells))
        keys_joined = _count_keys(joined)
        lower_is_units = all(map(_UNIT_OR_NOTHING.fullmatch, lower.cells))
        if keys_joined > keys_apart or (lower_is_units and keys_joined == keys_apart > 0):
            return [*rows[:index], Line(lower.number, joined), *rows[index + 2 :]]
    return rows


def _heading_candidates(rows: list[Line]) -> list[Line]:
    return with_one_heading(rows)[:MOST_LINES_ABOVE_HEADING]


def most_known_keys(rows: list[Line]) -> int:
    """The number of link keys in the best heading that the rows have."""
    return max(map(_known_key_count, _heading_candidates(rows)), default=0)


def is_link_table(rows: list[Line], with_later_keys: bool = True) -> bool:
    """Whether a row is mostly link keys, and not just the "name" in the corner of a matrix."""
    count = _known_key_count if with_later_keys else _earlier_key_count
    for row in _heading_candidates(rows):
        filled = sum(map(bool, row.cells))
        if filled > 1 and 2 * count(row) > filled:
            return True
    return False


def heading_index(rows: list[Line]) -> int:
    """The index of the first row with the most link keys. At least one row must follow it."""
    top_rows = rows[:MOST_LINES_ABOVE_HEADING]
    counts = [(_earlier_key_count(row), _known_key_count(row)) for row in top_rows]
    index = counts.index(max(counts)) if counts else 0
    if not most_known_keys(rows) or index + 1 >= len(rows):
        raise InputError(
            f"it needs a heading row with link keys ({', '.join(LINK_KEYS)}) "
            "and a row for each link"
        )
    return index


def _with_ends_for_angles(columns: list[LinkColumn], line_number: int) -> list[LinkColumn]:
    """Give a bare "lat" and "lon" to the end that has none, as to tx in `lat,lon,rx_lat,rx_lon`."""
    keys = {column.key for column in columns}
    if keys.isdisjoint(_BARE_ANGLES):
        return columns
    ends = [end for end in ("tx", "rx") if keys.isdisjoint((f"{end}_lat", f"{end}_lon"))]
    if len(ends) != 1:
        raise InputError(
            f"line {line_number}: say whose lat and lon these are: {', '.join(DEGREE_KEYS)}"
        )
    return [
        LinkColumn(f"{ends[0]}_{key}" if key in _BARE_ANGLES else key, unit)
        for key, unit in columns
    ]


def _allows_its_unit(column: LinkColumn) -> bool:
    if not column.unit or column.key in KEYS_WITH_UNITS:  # The schema checks those.
        return True
    if column.key in (*_KEYS_WITH_OPTIONAL_UNITS, "power_levels"):  # Checked with each cell.
        return True
    if column.key in _COORDINATE_KEYS:
        return column.unit.lower() == "m"
    return column.key in DEGREE_KEYS and column.unit.lower() in _DEGREE_UNITS


def link_columns(heading: Line) -> list[LinkColumn]:
    """The columns under a heading. An unknown or repeated key and a wrong unit are refused."""
    columns = _with_ends_for_angles(list(map(_parse_heading, heading.cells)), heading.number)
    keys = [column.key for column in columns]
    for cell, column in zip(heading.cells, columns, strict=True):
        if column.key not in LINK_KEYS + INDEX_KEYS + REMARK_WORDS:
            advice = suggestion(column.key, list(LINK_KEYS))
            if column.key == "objective":
                advice = "it is the same for all links, so set it at the top of the scenario"
            raise InputError(f"line {heading.number}: unknown column {cell!r}; {advice}")
        if column.key in LINK_KEYS and keys.count(column.key) > 1:
            raise InputError(f"line {heading.number}: two columns give {column.key}")
        if not _allows_its_unit(column):
            raise InputError(
                f"line {heading.number}: column {cell!r}: positions are in m, or in degrees as lat "
                "and lon, and other numbers have no unit"
            )
    return columns
