"""Decides which rows and columns of a table are labels, when the key `labels` does not say.

Structure decides before words do:

1. A column whose heading is also a row's label holds gains, whatever that label is.
2. A square of numbers whose diagonal stands out holds gains only.
3. Among the other columns, a heading such as "ue" or "serving" marks one that holds no gains.
4. Bare numbers are labels if they count up and the shape has room for them.

A table with two readings is refused. A damaged cell ends in an error, never in a smaller matrix.
In the examples here, " / " separates the lines of a file.
"""

import re
from string import ascii_lowercase
from typing import Literal, NamedTuple

from .....nodes.base.errors import InputError
from ..file_array import ReadOptions, quoted
from .cells import Line, is_gain, is_missing
from .headings import (
    is_keyword,
    link_key,
    names_other_quantity,
    names_remarks,
    names_rows,
    names_serving_stations,
    party_named,
)
from .labels import (
    SAMPLE_SIZE,
    are_identifiers,
    are_numbered_alike,
    could_be_labels,
    counts_up,
    diagonal_stands_out,
    stand_apart,
    whole_numbers,
)

_MOST_LABEL_COLUMNS = 8


class Column(NamedTuple):
    """One column of a table."""

    position: int
    """From 0."""
    heading: str
    cells: list[str]
    has_heading: bool
    """Whether a row of headings reaches over it, even with an empty cell."""


def rows_of(columns: list[Column]) -> list[list[str]]:
    return [list(row) for row in zip(*(column.cells for column in columns), strict=True)]


def _headings_of(columns: list[Column]) -> list[str]:
    return [column.heading for column in columns]


def _sample_cells(columns: list[Column], first_row: int = 0) -> list[str]:
    sample = columns[:SAMPLE_SIZE]
    return [cell for column in sample for cell in column.cells[first_row:SAMPLE_SIZE]]


def _two_readings(edge: Literal["row", "column"]) -> InputError:
    advice = f'set labels = "first_{edge}", "both" or "none" in [channel]'
    return InputError(f"the first {edge} may be labels or gains; {advice}")


def _is_heading_after_corner(body: list[Line]) -> bool:
    """Whether a first row such as `id,1,2`, whose first cell is no number, labels the columns."""
    corner, *top = body[0].cells
    side = [row.cells[0] for row in body[1:]]
    if not are_identifiers(top):
        return False
    if sorted(top) == sorted(side):  # ,7,30 / 7,1,0.1 / 30,0.2,1
        return True
    rows_have_names = not any(map(is_gain, side))
    if rows_have_names and corner and len(top) == len(body):
        # a,60,95 / b,91,62 is square as it stands, and so has no room for a heading.
        return counts_up(top) and names_rows(corner)
    looks_like_heading = names_rows(corner) or counts_up(top) or (rows_have_names and not corner)
    return looks_like_heading and (rows_have_names or are_identifiers(side))


def _is_heading_of_bare_numbers(body: list[Line], has_heading: bool, is_cellular: bool) -> bool:
    """Whether a first row such as `0,1,2`, which starts with a number, labels the columns."""
    first = body[0].cells
    corner, *top = first
    side = [row.cells[0] for row in body[1:]]
    if corner == "0" and len(top) > 1 and top == side and counts_up(top):
        raise _two_readings("row")  # 0,1,2 / 1,5,0.1 / 2,0.1,5
    if has_heading or not counts_up(first):
        return False
    if len(top) == len(body) and counts_up([corner, *side]):
        return False  # 1,2,3 / 2,5,4 is a square beside its row numbers.
    if len(first) != len(body):
        return max(len(body), len(first)) > 2
    # The table is square as it stands, but 0,1,2 / -70,-90,-80 / -72,-95,-60 is suspect.
    next_cells = [cell for row in body[1:4] for cell in row.cells]
    if len(body) > 2 and stand_apart(first, next_cells):
        columns = [list(column) for column in zip(*(row.cells for row in body), strict=True)]
        if is_cellular or not diagonal_stands_out(columns):
            raise _two_readings("row")
    return False


def starts_with_heading(line_above: list[str], body: list[Line], options: ReadOptions) -> bool:
    """Whether the first row of numbers labels the columns. `line_above` may be empty."""
    first = body[0].cells
    if len(first) < 2 or len(body) < 2:
        return False
    if not is_gain(first[0]):
        return _is_heading_after_corner(body)
    is_title = " " in "".join(line_above) and not are_numbered_alike(line_above)
    has_heading = len(line_above) == len(first) and not is_title
    return _is_heading_of_bare_numbers(body, has_heading, options.cells)


def column_of_link_names(columns: list[Column], options: ReadOptions) -> Column | None:
    """The column whose cells are the headings of other columns, as in `,a,b / a,1,0 / b,0,1`."""
    keys = [link_key(column.heading) for column in columns]
    for column in (*columns[:_MOST_LABEL_COLUMNS], columns[-1]):
        # A column of each user's station also repeats the headings.
        if names_serving_stations(column.heading) and (column.position > 0 or options.cells):
            continue
        names = set(map(link_key, column.cells)) - {""}
        other_headings = {*keys[: column.position], *keys[column.position + 1 :]}
        if len(names) == len(column.cells) and names <= other_headings:
            return column
    return None


def _is_plainly_labels(column: Column) -> bool:
    """Whether it holds text, or counts up under a heading such as "id", or has an empty heading."""
    is_text = not any(map(is_gain, column.cells)) and not all(map(is_missing, column.cells))
    numbers_the_rows = names_rows(column.heading) and counts_up(column.cells)
    return is_text or numbers_the_rows or (column.has_heading and not column.heading)


def _is_surely_gains(column: Column, link_keys: set[str]) -> bool:
    """Whether its heading is a link's name, or is no keyword and has numbers below it."""
    if link_key(column.heading) in link_keys:
        return True
    if not column.heading or is_keyword(column.heading):
        return False
    numbers_the_rows = column.position == 0 and counts_up(column.cells)
    return not numbers_the_rows and any(map(is_gain, column.cells))


def _lists_stations(column: Column, gains: list[Column], column_count: int) -> bool:
    """Whether each cell could be a station's number, as in `bs1,bs2,serving / 7,9,1 / 9,7,2`."""
    in_headings = re.findall(r"\d+", " ".join(_headings_of(gains)))
    positions = map(str, range(column_count + 1))
    return set(column.cells) <= {*in_headings, *positions}


def _is_gains_despite_heading(column: Column, gains: list[Column], column_count: int) -> bool:
    """Whether a column in doubt belongs with `gains`, the columns that surely hold gains."""
    if names_other_quantity(column.heading):
        advice = 'remove it, or set labels = "first_row" if it is'
        raise InputError(f"column {quoted(column.heading)} is not a gain; {advice}")
    if not column.heading:
        return any(map(is_gain, column.cells))
    if names_remarks(column.heading):  # A link may be called "Notes" if that completes a square.
        return column_count == len(column.cells) and all(map(is_gain, column.cells))
    if not (is_keyword(column.heading) and could_be_labels(column.cells)):
        return True
    if stand_apart(column.cells, _sample_cells(gains)):
        return False
    if names_serving_stations(column.heading):
        return not _lists_stations(column, gains, column_count)
    # "cell" is a link among "macro" and "relay", but holds labels beside "bs1" and "bs2".
    return not are_numbered_alike(_headings_of(gains))


def _without_keyword_columns(columns: list[Column], link_keys: set[str]) -> list[Column]:
    """The columns, without those whose headings show that they hold no gains."""
    if "".join(_headings_of(columns)).lower() in ascii_lowercase:
        return columns  # In `x,y,z` the letters name links, and not coordinates.
    gains = [column for column in columns if _is_surely_gains(column, link_keys)]
    if not gains:
        return columns
    return [
        column
        for column in columns
        if _is_surely_gains(column, link_keys)
        or _is_gains_despite_heading(column, gains, len(columns))
    ]


def _is_labels_by_heading(columns: list[Column], is_cellular: bool) -> bool:
    """Whether the first column is like that of `ue,bs1,bs2 / 7,70,90 / 3,72,95`."""
    first = columns[0]
    if not (names_rows(first.heading) and could_be_labels(first.cells)):
        return False
    if is_cellular:  # Among stations, "cell" may well be the name of one.
        may_be_gains = party_named(first.heading) == "station"
    else:
        may_be_gains = len(columns) == len(first.cells)
    return not may_be_gains or stand_apart(first.cells, _sample_cells(columns[1:]))


def _is_labels_by_shape(columns: list[Column]) -> bool:
    """Whether the first column counts the rows of a table that is not square with it."""
    first = columns[0]
    other_headings = _headings_of(columns[1:])
    row_count = len(first.cells)
    if len(columns) > row_count:  # 1,5,0.1 / 2,0.2,5
        return counts_up(first.cells) and (row_count > 1 or columns[1].has_heading)
    if len(columns) < 3 or are_numbered_alike([first.heading, *other_headings]):
        return False
    if len(columns) < row_count:
        return counts_up(first.cells)
    # The table is square as it stands, but `imsi,bs1,bs2 / 501,70,90 / ...` is suspect.
    is_odd_one_out = (
        are_numbered_alike(other_headings)
        and are_identifiers(first.cells)
        and "0" not in first.cells
    )
    # Counting up proves nothing among other small whole numbers, which could be gains too.
    looks_like_labels = counts_up(first.cells) or is_odd_one_out
    if looks_like_labels and stand_apart(first.cells, _sample_cells(columns[1:])):
        raise _two_readings("column")
    return False


def _starts_with_row_labels(columns: list[Column], is_cellular: bool) -> bool:
    """Whether the first column, which may well hold numbers, labels the rows."""
    first = columns[0]
    # R writes no heading over the labels: V1,V2 / 1,5,0.1 / 2,0.2,5
    is_from_r = (
        not first.has_heading
        and are_numbered_alike(_headings_of(columns[1:]))
        and are_identifiers(first.cells)
    )
    return (
        is_from_r
        or _is_plainly_labels(first)
        or _is_labels_by_heading(columns, is_cellular)
        or _is_labels_by_shape(columns)
    )


def _may_drop_first(columns: list[Column], link_keys: set[str]) -> bool:
    is_link = link_key(columns[0].heading) in link_keys
    return len(columns) > 1 and columns[0].position < _MOST_LABEL_COLUMNS and not is_link


def gain_columns(columns: list[Column], names: Column | None, options: ReadOptions) -> list[Column]:
    """The columns that hold gains, by the steps 1 to 4. `names` is the `column_of_link_names`."""
    link_keys: set[str] = set(map(link_key, names.cells)) if names else set()
    columns = [column for column in columns if column is not names]
    while _may_drop_first(columns, link_keys) and _is_plainly_labels(columns[0]):
        columns = columns[1:]
    if not options.cells and diagonal_stands_out(rows_of(columns)):
        return columns
    if columns[0].has_heading:
        columns = _without_keyword_columns(columns, link_keys)
    while _may_drop_first(columns, link_keys) and _starts_with_row_labels(columns, options.cells):
        columns = columns[1:]
    return columns


def _are_distinct_whole_numbers(cells: list[str]) -> bool:
    numbers = whole_numbers(cells) or []
    return len(numbers) > 1 and len(set(numbers)) == len(numbers)


def _labels_could_be_gains(labels: list[str], gains: list[str]) -> bool:
    """Whether cells that were taken for labels are like the gains, as 1, 2 above 5, 3."""
    if not (gains and _are_distinct_whole_numbers(labels)):
        return False
    return counts_up(labels) and not stand_apart(labels, gains)


def _gains_could_be_labels(edge: list[str], rest: list[str]) -> bool:
    """Whether a first row or column of gains is like labels, as 101, 205, 307 beside 0.9, 0.5."""
    if not (rest and _are_distinct_whole_numbers(edge)):
        return False
    return counts_up(edge) or (len(edge) > 2 and stand_apart(edge, rest))


def check_cellular_labels(
    heading: list[str], heading_is_first_row: bool, non_gains: list[Column], gains: list[Column]
) -> None:
    """Refuse users by stations whose labels are in doubt, since no square shape confirms them.

    `heading_is_first_row` says that the heading was taken from the rows of numbers.
    """
    for column in gains:
        if names_rows(column.heading) and all(map(str.isdigit, column.cells)):
            advice = "remove it, or set labels in [channel]"
            raise InputError(f"column {quoted(column.heading)} may hold labels; {advice}")

    is_bare_numbers = heading_is_first_row and is_gain(heading[0])
    if is_bare_numbers and _labels_could_be_gains(heading, _sample_cells(gains)):
        raise _two_readings("row")
    first_row = [column.cells[0] for column in gains]
    if not heading and _gains_could_be_labels(first_row, _sample_cells(gains, first_row=1)):
        raise _two_readings("row")

    if non_gains:
        if not heading and _labels_could_be_gains(non_gains[0].cells, _sample_cells(gains)):
            raise _two_readings("column")
    elif not are_numbered_alike(_headings_of(gains)):
        other_cells = _sample_cells(gains[1:])
        if _gains_could_be_labels(gains[0].cells, other_cells):
            raise _two_readings("column")
