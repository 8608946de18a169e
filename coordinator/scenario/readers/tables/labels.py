"""Which rows and columns of a table are labels, and which are gains.

Structure decides before words do:

1. A column whose heading is also a row's label holds gains, whatever that label is.
2. A square of numbers whose diagonal stands out holds gains only.
3. Among the other columns, a heading such as "ue" or "serving" marks one that holds no gains.
4. Bare numbers are labels if they count up and the shape has room for them.

A table with two readings is refused. A damaged cell ends in an error, never in a smaller matrix.
"""

import re
from contextlib import suppress
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from .....nodes.base.errors import InputError
from ..file_array import Decibels, FileArray, ReadOptions, quoted, some
from . import headings
from .cells import Line, is_gain, is_missing, numbers_in
from .headings import link_key, names_rows, names_stations, word
from .suspicions import summary_notes

# Whole numbers this far from all others are of another kind, as row numbers beside losses in dB.
_WIDE_GAP = 20
# So many rows and columns are enough to judge a table by.
_SAMPLE = 100


class _Column(NamedTuple):
    place: int
    heading: str
    cells: list[str]
    has_heading: bool
    """Whether a row of headings reaches over it, even with an empty cell."""


def whole_numbers(cells: list[str]) -> list[int] | None:
    """None unless every cell is a whole number from 0 on, however it is written."""
    with suppress(ValueError):
        values = [float(cell.replace(",", ".")) for cell in cells]
        if all(0 <= value < 2**53 and value.is_integer() for value in values):
            return list(map(int, values))
    return None


def counts_up(cells: list[str]) -> bool:
    numbers = whole_numbers(cells) if len(cells) > 2 or all(map(str.isdigit, cells)) else None
    return any(numbers == list(range(first, first + len(cells))) for first in (0, 1))


def is_measured(cell: str) -> bool:
    return is_gain(cell) and not cell.isdigit()


def stem(label: str) -> str:
    return re.sub(r"\d+", "#", label)


def repeats_row_labels(cells: list[str], rows: list[Line]) -> bool:
    """Whether the cells end with the first cell of each of the rows, in any order."""
    labels = sorted(link_key(row.cells[0]) for row in rows)
    return len(rows) > 1 and labels == sorted(map(link_key, cells[-len(rows) :]))


def diagonal_stands_out(rows: list[list[str]]) -> bool:
    """Whether the rows are square, and each has its greatest, or each its least, on the diagonal.

    Direct gains usually do that, and a column of labels or positions would break the pattern.
    """
    if len(rows) < 2 or any(len(row) != len(rows) for row in rows):
        return False
    corner = [Line(0, row[:_SAMPLE]) for row in rows[:_SAMPLE]]
    try:
        values, _ = numbers_in(corner, ReadOptions(missing="no_path"))
    except InputError:
        return False
    values = abs(values)
    direct = values.diagonal()[:, None]
    return len(values) in (np.sum(values >= direct), np.sum(values <= direct))


def _are_identifiers(cells: list[str]) -> bool:
    written_whole = all(re.fullmatch(r"\d+(\.0)?", cell) for cell in cells)
    return (written_whole and len(set(cells)) == len(cells)) or counts_up(cells)


def _is_series(labels: list[str]) -> bool:
    """As "bs1", "bs2". One label with a blank in it, as "Run 7", is a title."""
    if len(labels) == 1 and " " in labels[0]:
        return False
    return len(set(map(stem, labels))) == 1 and "#" in stem(labels[0])


def _is_unmeasured(cells: list[str]) -> bool:
    return not any(map(is_measured, cells)) or _are_identifiers(cells)


def _sample(columns: list[_Column], first_row: int = 0) -> list[str]:
    return [cell for column in columns[:_SAMPLE] for cell in column.cells[first_row:_SAMPLE]]


def _rows(columns: list[_Column]) -> list[list[str]]:
    return [list(row) for row in zip(*(column.cells for column in columns), strict=True)]


def _differs(cells: list[str], rest: list[str]) -> bool:
    """Whether a column of whole numbers is unlike the rest of its table."""
    numbers = whole_numbers(cells)
    others = whole_numbers(rest)
    if not (numbers and others):
        return True
    return max(min(numbers) - max(others), min(others) - max(numbers)) > _WIDE_GAP


def _two_readings(side: str) -> InputError:
    advice = f'set labels = "first_{side}", "both" or "none" in [channel]'
    return InputError(f"the first {side} may be labels or gains; {advice}")


def _starts_with_heading(body: list[Line], headed: bool, options: ReadOptions) -> bool:
    """Whether the first row of numbers labels the columns."""
    first = body[0].cells
    corner, *top = first
    side = [row.cells[0] for row in body[1:]]
    if not (top and side):
        return False
    if not is_gain(corner):
        if sorted(top) == sorted(side) and _are_identifiers(top):
            return True
        named = not any(map(is_gain, side))
        # Named rows that are square as they stand have no room for a heading.
        if not _are_identifiers(top) or (named and corner and len(top) == len(body)):
            return counts_up(top) and names_rows(corner)
        agrees = names_rows(corner) or counts_up(top) or (named and not corner)
        return agrees and (named or _are_identifiers(side))
    if corner == "0" and len(top) > 1 and top == side and counts_up(top):
        raise _two_readings("row")
    if headed or not counts_up(first) or (len(top) == len(body) and counts_up([corner, *side])):
        return False
    if len(first) != len(body):
        return max(len(body), len(first)) > 2
    columns = [list(column) for column in zip(*(row.cells for row in body), strict=True)]
    is_odd = len(body) > 2 and _differs(first, [cell for row in body[1:4] for cell in row.cells])
    if is_odd and (options.cells or not diagonal_stands_out(columns)):
        raise _two_readings("row")
    return False


def _column_of_link_names(columns: list[_Column], options: ReadOptions) -> _Column | None:
    """The column whose cells are the headings of other columns."""
    keys = [link_key(column.heading) for column in columns]
    for column in (*columns[:8], columns[-1]):
        # A column of each user's station also repeats the headings.
        if names_stations(column.heading) and (column.place > 0 or options.cells):
            continue
        names = set(map(link_key, column.cells)) - {""}
        others = {*keys[: column.place], *keys[column.place + 1 :]}
        if len(names) == len(column.cells) and names <= others:
            return column
    return None


def _is_plainly_labels(column: _Column) -> bool:
    is_text = not any(map(is_gain, column.cells)) and not all(map(is_missing, column.cells))
    numbers_the_rows = names_rows(column.heading) and counts_up(column.cells)
    return is_text or numbers_the_rows or (column.has_heading and not column.heading)


def _without_named_columns(columns: list[_Column], links: set[str]) -> list[_Column]:
    """Those that their headings do not give away. The headings in `links` are links' names."""
    if "".join(column.heading for column in columns).lower() in ascii_lowercase:
        return columns

    def is_surely_gains(column: _Column) -> bool:
        if link_key(column.heading) in links:
            return True
        is_numbering = column.place == 0 and counts_up(column.cells)
        is_plain = bool(column.heading) and not headings.is_keyword(column.heading)
        return is_plain and not is_numbering and any(map(is_gain, column.cells))

    gains = list(filter(is_surely_gains, columns))
    if not gains:
        return columns
    numbered = _is_series([column.heading for column in gains])

    def holds_gains(column: _Column) -> bool:
        if is_surely_gains(column):
            return True
        if headings.names_other_quantity(column.heading):
            advice = 'remove it, or set labels = "first_row" if it is'
            raise InputError(f"column {quoted(column.heading)} is not a gain; {advice}")
        if not column.heading:
            return any(map(is_gain, column.cells))
        if word(column.heading) in headings.REMARK_WORDS:
            return len(columns) == len(column.cells) and all(map(is_gain, column.cells))
        if not (headings.is_keyword(column.heading) and _is_unmeasured(column.cells)):
            return True
        if _differs(column.cells, _sample(gains)):
            return False
        if names_stations(column.heading):
            stations = re.findall(r"\d+", " ".join(other.heading for other in gains))
            return not {*column.cells} <= {*stations, *map(str, range(len(columns) + 1))}
        return not numbered

    return list(filter(holds_gains, columns))


def _starts_with_numbering(columns: list[_Column], cells: bool) -> bool:
    """Whether a first column of numbers labels the rows. `cells`: they are users or stations."""
    first = columns[0]
    rest = _sample(columns[1:])
    others = [column.heading for column in columns[1:]]
    spare_columns = len(columns) - len(first.cells)
    # R writes no heading over the labels.
    if not first.has_heading and _is_series(others) and _are_identifiers(first.cells):
        return True
    if _is_plainly_labels(first):
        return True
    if names_rows(first.heading) and _is_unmeasured(first.cells):
        # Among stations, "cell" may well be the name of one.
        may_be_gains = headings.names_user(first.heading) is False if cells else not spare_columns
        if not may_be_gains or _differs(first.cells, rest):
            return True
    if spare_columns > 0:
        return counts_up(first.cells) and (len(first.cells) > 1 or columns[1].has_heading)
    if len(columns) < 3 or _is_series([first.heading, *others]):
        return False
    if spare_columns < 0:
        return counts_up(first.cells)
    odd_one_out = _is_series(others) and _are_identifiers(first.cells) and "0" not in first.cells
    # Counting up proves nothing among other small whole numbers, which could be gains too.
    if (counts_up(first.cells) or odd_one_out) and _differs(first.cells, rest):
        raise _two_readings("column")
    return False


def _gain_columns(
    columns: list[_Column], names: _Column | None, options: ReadOptions
) -> list[_Column]:
    """The steps 1 to 4 above. `names` is the column of the links' names, if there is one."""
    links: set[str] = set(map(link_key, names.cells)) if names else set()
    columns = [column for column in columns if column is not names]

    def first_may_be_labels() -> bool:
        is_link = link_key(columns[0].heading) in links
        return len(columns) > 1 and columns[0].place < 8 and not is_link

    while first_may_be_labels() and _is_plainly_labels(columns[0]):
        columns = columns[1:]
    if not options.cells and diagonal_stands_out(_rows(columns)):
        return columns
    if columns[0].has_heading:
        columns = _without_named_columns(columns, links)
    while first_may_be_labels() and _starts_with_numbering(columns, options.cells):
        columns = columns[1:]
    return columns


def _check_bare_numbers(side: str, edge: list[str], rest: list[str], taken: bool) -> None:
    """With no square shape to go by, labels must count up, and the rest must be unlike them."""
    numbers = whole_numbers(edge)
    if rest and numbers and len(set(numbers)) == len(numbers) > 1:
        apart = _differs(edge, rest)
        if taken and counts_up(edge) and not apart:
            raise _two_readings(side)
        if not taken and (counts_up(edge) or (apart and len(edge) > 2)):
            raise _two_readings(side)


def _check_users_by_stations(
    header: list[str], numbered: bool, asides: list[_Column], gains: list[_Column]
) -> None:
    for column in gains:
        if names_rows(column.heading) and all(map(str.isdigit, column.cells)):
            advice = "remove it, or set labels in [channel]"
            raise InputError(f"column {quoted(column.heading)} may hold labels; {advice}")
    if numbered and is_gain(header[0]):
        _check_bare_numbers("row", header, _sample(gains), taken=True)
    elif not header:
        top = [column.cells[0] for column in gains]
        _check_bare_numbers("row", top, _sample(gains, first_row=1), taken=False)
    if asides and not header:
        _check_bare_numbers("column", asides[0].cells, _sample(gains), taken=True)
    elif not asides and not _is_series([column.heading for column in gains]):
        _check_bare_numbers("column", gains[0].cells, _sample(gains[1:]), taken=False)


def _row_labels(asides: list[_Column], names: _Column | None) -> tuple[str, list[str]]:
    """What the rows are called together, as "tx", and the label of each."""
    sides: list[str] = []
    labels: list[_Column] = []
    for column in asides:
        is_remark = word(column.heading) in headings.REMARK_WORDS
        if len(set(column.cells) - {""}) <= 1 < len(column.cells):  # As a merged heading leaves it.
            sides += filter(headings.side_named, column.cells)
        elif not (is_remark or names_stations(column.heading)):
            labels.append(column)
    telling = [column for column in labels if not counts_up(column.cells)]
    chosen = names or (telling or labels[-1:] or [_Column(0, "", [], False)])[0]
    return sides[0] if sides else chosen.heading, chosen.cells


def _array(
    body: list[Line],
    gains: list[_Column],
    asides: list[_Column],
    names: _Column | None,
    options: ReadOptions,
) -> FileArray:
    """The numbers in `gains`, with what the labels say about them."""
    corner, down = _row_labels(asides, names)
    across = [column.heading for column in gains] if gains[0].has_heading else []
    lines = [Line(row.line, cells) for row, cells in zip(body, _rows(gains), strict=True)]
    values, in_db = numbers_in(lines, options)
    notes = summary_notes(values, across, down)
    passed = [f"column labels {some(across, 3)}"] if across else []
    for _, heading, cells, _ in asides:
        passed.append(f"column {quoted(heading)}" if heading else f"row labels {some(cells, 3)}")
    order = [] if options.cells else headings.columns_by_label(down, across)
    if order != sorted(order):
        values = values[:, order]
        across = [across[place] for place in order]
        passed.append("the order of the columns, which were matched to the rows by label")
    units: set[Decibels | None] = {headings.decibels_in(label) for label in across}
    stations = [aside for aside in asides if names_stations(aside.heading) and aside is not names]
    crossed = [aside for aside in stations if aside.cells != across and not counts_up(aside.cells)]
    return FileArray(
        values,
        passed_over=tuple(passed),
        notes=notes,
        rows_are=headings.side_of_rows(corner, across, down),
        decibels=(units.pop() if len(units) == 1 else None) or ("db" if in_db else None),
        link_labels=tuple(down if down and not (across and counts_up(down)) else across),
        assignment=crossed[0].heading if crossed else None,
        axis_labels=(tuple(down), tuple(across)),
        users_in_rows=headings.users_in_rows(corner, across, down),
        assigned=(stations[0].heading, *stations[0].cells) if stations else (),
    )


def _columns(header: list[str], body: list[Line]) -> list[_Column]:
    lacking = len(body[0].cells) - len(header)
    return [
        _Column(place, heading, [row.cells[place] for row in body], place >= lacking)
        for place, heading in enumerate([""] * lacking + header)
    ]


def labelled_matrix(
    header: list[str], body: list[Line], options: ReadOptions, labelled: bool = False
) -> FileArray:
    """The gains of a table, with its columns in the order of its rows if the labels match.

    `header` is a line of text above `body`, or empty. It may lack a cell for the first column.
    `labelled` says that the first column is known to hold labels.
    """
    detect = options.labels is None
    if detect:
        is_title = " " in "".join(header) and not _is_series(header)
        headed = len(header) == len(body[0].cells) and not is_title
        numbered = not labelled and _starts_with_heading(body, headed, options)
    else:
        numbered = options.labels in ("first_row", "both") and not header and len(body) > 1
    title = header if numbered else []
    if numbered:
        header = body[0].cells
        body = body[1:]
        labelled = detect and not is_gain(header[0])
    columns = _columns(header, body)
    gains = columns[1:] if labelled or options.labels in ("first_column", "both") else columns
    if not gains:
        raise InputError("it has one column, which cannot be both labels and gains")
    names = _column_of_link_names(columns, options) if detect else None
    if detect:
        gains = _gain_columns(gains, names, options)
    kept = {column.place for column in gains}
    asides = [column for column in columns if column.place not in kept]
    if header and not gains[0].has_heading:  # The line above is too short to be their heading.
        title = header
        gains = [column._replace(heading="", has_heading=False) for column in gains]
    array = _array(body, gains, asides, names, options)
    if detect and options.cells:
        _check_users_by_stations(header, numbered, asides, gains)
    return array.passing_over(f"heading {quoted(' '.join(title))}") if title else array
