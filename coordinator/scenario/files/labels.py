"""Which rows and columns of a table are labels, and which are gains.

Numbers are taken for labels only if a heading or their counting up says so. Where both readings give a network, the
table is refused. A damaged cell therefore ends in an error and never in a smaller matrix.
"""

import re
from contextlib import suppress
from typing import NamedTuple

from ....nodes.base.errors import InputError
from .cells import Line, is_gain, is_missing, numbers_in
from .headings import (
    REMARK_WORDS,
    SUMMARY_LABEL,
    check_same_order,
    decibels_in,
    names_other_quantity,
    names_rows,
    names_stations,
    side_of_rows,
    users_in_rows,
    word,
)
from .opened import Decibels, FileArray, ReadOptions, quoted, some

# Whole numbers this far from all the others in a table are of another kind, as row numbers beside losses in dB.
_WIDE_GAP = 20


class _Aside(NamedTuple):
    """A column that holds no gains."""

    heading: str
    cells: list[str]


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


def _are_identifiers(cells: list[str]) -> bool:
    written_whole = all(re.fullmatch(r"\d+(\.0)?", cell) for cell in cells)
    return (written_whole and len(set(cells)) == len(cells)) or counts_up(cells)


def _is_series(labels: list[str]) -> bool:
    return len(set(map(stem, labels))) == 1 and "#" in stem(labels[0])


def _doubt(where: str, rest: list[str], size: int) -> None:
    """Counting up proves nothing among other small whole numbers, as in [[1, 2, 3], [4, 5, 6], [7, 8, 9]]."""
    numbers = whole_numbers(rest)
    if size > 2 and (numbers is None or min(numbers) > size + _WIDE_GAP):
        shape = f"{size - 1}x{size}" if where == "row" else f"{size}x{size - 1}"
        raise InputError(
            f"the first {where} may be labels or gains, so the shape is {shape} or {size}x{size}; "
            f'set labels = "first_{where}" or labels = "none" in [channel]'
        )


def _starts_with_heading(body: list[Line], headed: bool) -> bool:
    """Whether the first row of numbers numbers the columns."""
    corner, *top = first = body[0].cells
    side = [row.cells[0] for row in body[1:]]
    if not (top and side):
        return False
    if not is_gain(corner):
        named, says_so = not any(map(is_gain, side)), names_rows(corner)
        if not _are_identifiers(top) or (named and corner and not says_so and len(top) == len(body)):
            return False
        agrees = says_so or counts_up(top) or sorted(top) == sorted(side) or (named and not corner)
        return agrees and (named or _are_identifiers(side))
    if corner == "0" and len(top) > 1 and top == side and counts_up(top):
        raise InputError('the first row and column may be labels or gains; set labels = "both" or "none" in [channel]')
    if headed or not counts_up(first) or (len(top) == len(body) and counts_up([corner, *side])):
        return False
    if len(first) == len(body):
        _doubt("row", [cell for row in body[1:4] for cell in row.cells], len(body))
        return False
    return max(len(body), len(first)) > 2


def _starts_with_labels(header: list[str], body: list[Line]) -> bool:
    first, width = [row.cells[0] for row in body], len(body[0].cells)
    if not any(map(is_gain, first)):
        return not all(map(is_missing, first))
    if len(header) == width and (not header[0] or (names_rows(header[0]) and _is_unmeasured(first))):
        return True
    if len(header) == width - 1 and (first == header or (_is_series(header) and _are_identifiers(first))):
        return True
    if width > len(body):
        return first == header[-len(first) :] or (counts_up(first) and (len(first) > 1 or bool(header)))
    stands_apart = len(header) == width > 2 and _is_series(header[1:]) and not _is_series(header)
    if width == len(body) and not (len(header) == width and _is_series(header)):
        rest = [cell for row in body[:100] for cell in row.cells[1:100]]
        if counts_up(first) or (
            stands_apart and _are_identifiers(first) and "0" not in first and _differs(first, rest)
        ):
            _doubt("column", rest, width)
        return False
    return 2 < width < len(body) and counts_up(first) and not _is_series(header or [""])


def _is_unmeasured(cells: list[str]) -> bool:
    return not any(map(is_measured, cells)) or _are_identifiers(cells)


def _differs(cells: list[str], rest: list[str]) -> bool:
    """Whether a column of whole numbers is unlike the rest of its table."""
    own, others = whole_numbers(cells), whole_numbers(rest)
    return not (own and others) or max(min(own) - max(others), min(others) - max(own)) > _WIDE_GAP


def _named_asides(header: list[str], body: list[Line]) -> list[int]:
    """The columns that their headings give away. A link may also be called "x" or "cell"."""
    unknown = [at for at, own in enumerate(header) if not (names_rows(own) or names_stations(own))]
    identifying = set(range(len(header))) - set(unknown)
    gains = [
        at for at in unknown if not names_other_quantity(header[at]) and any(is_gain(row.cells[at]) for row in body)
    ]
    gains = [at for at in gains if header[at] and (at or not counts_up([row.cells[0] for row in body]))]
    if not gains or {header[at] for at in gains} <= set("uvw"):
        return []
    rest = [row.cells[at] for row in body[:100] for at in gains[:100]]
    asides: list[int] = []
    for column, heading in enumerate(header):
        if names_other_quantity(heading):
            raise InputError(f'column {quoted(heading)} is not a gain; remove it, or set labels = "first_row" if it is')
        is_labels = column > 0 and not heading and not any(is_gain(row.cells[column]) for row in body)
        if is_labels or word(heading) in REMARK_WORDS:
            asides.append(column)
        elif column in identifying and _is_unmeasured(cells := [row.cells[column] for row in body]):
            numbered = _is_series([header[at] for at in gains])
            asides += [column] * (names_stations(heading) or numbered or _differs(cells, rest))
    return asides


def _set_aside(header: list[str], body: list[Line], column: int) -> tuple[_Aside, list[str], list[Line]]:
    headed = len(header) == len(body[0].cells)
    aside = _Aside(header[column] if headed else "", [row.cells[column] for row in body])
    body = [Line(row.line, row.cells[:column] + row.cells[column + 1 :]) for row in body]
    return aside, header[:column] + header[column + 1 :] if headed else header, body


def _without_labels(
    header: list[str], body: list[Line], labelled: bool, detect: bool
) -> tuple[list[_Aside], list[str], list[Line]]:
    asides: list[_Aside] = []
    if labelled:
        if len(body[0].cells) < 2:
            raise InputError("it has one column, which cannot be both labels and gains")
        aside, header, body = _set_aside(header, body, 0)
        asides.append(aside)
    # Columns that their headings give away go first, since the rest is judged by its shape.
    if detect and len(header) == len(body[0].cells):
        for column in reversed(_named_asides(header, body)):
            if len(header) > 1:
                aside, header, body = _set_aside(header, body, column)
                asides.insert(labelled, aside)
    while detect and len(body[0].cells) > 1 and len(asides) < 8 and _starts_with_labels(header, body):
        aside, header, body = _set_aside(header, body, 0)
        asides.append(aside)
    return asides, header if len(header) == len(body[0].cells) else [], body


def _doubt_among_cells(where: str, edge: list[str], rest: list[str], taken: bool) -> None:
    """With no square shape to go by, bare numbers are labels only if they count up and the rest is unlike them."""
    numbers = whole_numbers(edge)
    if rest and numbers and len(set(numbers)) == len(numbers) > 1:
        apart, in_order = _differs(edge, rest), counts_up(edge)
        if (in_order and not apart) if taken else (in_order or (apart and len(edge) > 2)):
            raise InputError(
                f'the first {where} may be labels or gains; set labels = "first_{where}", "both" or "none" in [channel]'
            )


def _check_bare_edges(
    header: list[str], body: list[Line], numbered: bool, asides: list[_Aside], columns: list[str]
) -> None:
    """`body` holds what was taken for gains."""
    for at, heading in enumerate(columns):
        if names_rows(heading) and all(row.cells[at].isdigit() for row in body):
            raise InputError(f"column {quoted(heading)} may hold labels; remove it, or set labels in [channel]")
    cells = [row.cells[:100] for row in body[:100]]
    if numbered and is_gain(header[0]):
        _doubt_among_cells("row", header, [cell for row in cells for cell in row], taken=True)
    elif not header:
        _doubt_among_cells("row", body[0].cells, [cell for row in cells[1:] for cell in row], taken=False)
    if asides and not header:
        _doubt_among_cells("column", asides[0].cells, [cell for row in cells for cell in row], taken=True)
    elif not asides and not (columns and _is_series(columns)):
        first = [row.cells[0] for row in body]
        _doubt_among_cells("column", first, [cell for row in cells for cell in row[1:]], taken=False)


def labelled_matrix(header: list[str], body: list[Line], options: ReadOptions, labelled: bool = False) -> FileArray:
    """`header` is a line of text above `body` that fits its columns, or empty. `labelled`: column 1 is labels."""
    detect, passed = options.labels is None, list[str]()
    if detect:
        is_title = " " in "".join(header) and not _is_series(header)
        numbered = not labelled and _starts_with_heading(body, len(header) == len(body[0].cells) and not is_title)
    else:
        numbered = options.labels in ("first_row", "both") and not header and len(body) > 1
    if numbered:
        passed += [f"heading {quoted(' '.join(header))}"] * bool(header)
        header, body = body[0].cells, body[1:]
    labelled = labelled or options.labels in ("first_column", "both")
    labelled = labelled or (detect and numbered and not is_gain(header[0]))
    asides, columns, body = _without_labels(header, body, labelled, detect)
    labels = [
        aside for aside in asides if not names_stations(aside.heading) and word(aside.heading) not in REMARK_WORDS
    ]
    corner, rows = next(
        (aside for aside in labels if not counts_up(aside.cells)), labels[-1] if labels else _Aside("", [])
    )
    for label in (*columns[-1:], *rows[-1:]):
        if SUMMARY_LABEL.fullmatch(label) or label == "All":
            raise InputError(f"{label!r} looks like a summary row or column; remove it, or rename the link")
    values, in_db = numbers_in(body, options)
    if not options.cells:
        check_same_order(columns, rows, "the row labels and the column labels")
    elif detect:
        _check_bare_edges(header, body, numbered, asides, columns)
    units: set[Decibels | None] = {decibels_in(label) for label in columns}
    stations = [aside for aside in asides if names_stations(aside.heading)]
    passed += [f"column labels {some(columns, 3)}" if columns else f"heading {quoted(' '.join(header))}"] * bool(header)
    passed += [f"column {quoted(own.heading)}" if own.heading else f"row labels {some(own.cells, 3)}" for own in asides]
    return FileArray(
        values,
        passed_over=tuple(passed),
        rows_are=side_of_rows(corner, columns, rows),
        decibels=(units.pop() if len(units) == 1 else None) or ("db" if in_db else None),
        link_labels=tuple(rows if rows and not (columns and counts_up(rows)) else columns),
        assignment=next((own.heading for own in stations if own.cells != columns and not counts_up(own.cells)), None),
        axis_labels=(tuple(rows), tuple(columns)),
        users_in_rows=users_in_rows(corner, columns, rows),
        assigned=next(((own.heading, *own.cells) for own in stations), ()),
    )
