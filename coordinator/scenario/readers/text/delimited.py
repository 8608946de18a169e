"""A matrix or an edge list from rows of cells, with or without a title, labels and comments."""

import re
from collections import Counter
from dataclasses import replace
from statistics import median_low

from .....nodes.base.errors import InputError
from ...parsing.numerals import PAIR, with_pairs_as_complex
from ..file_array import FileArray, ReadOptions, quoted
from ..tables.cells import Line, Sheet, delimiters, is_gain, is_missing, split
from ..tables.edge_lists import are_paths, could_be_edges, edge_matrix, names_both_ends
from ..tables.headings import names_rows, side_named, side_of_rows, with_remarks
from ..tables.labels import (
    counts_up,
    is_measured,
    labelled_matrix,
    repeats_row_labels,
    stem,
    whole_numbers,
)

_DEFAULTS = ReadOptions()


def _trimmed(row: Line) -> list[str]:
    cells = row.cells[:]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _words(row: Line) -> int:
    return sum(cell[:1].isalpha() and not (is_gain(cell) or is_missing(cell)) for cell in row.cells)


def _uncommented(row: Line) -> Line:
    """NumPy's `savetxt` writes its header as a comment."""
    first = row.cells[0].lstrip("#% ")
    return Line(row.line, [first, *row.cells[1:]] if first or not row.cells[0] else row.cells[1:])


def _with_axis_names(rows: list[Line], width: int) -> list[Line]:
    """pandas puts the name of a table's index on a line of its own, below the column labels."""
    for at in range(1, min(len(rows) - 1, 20)):
        line, above = rows[at - 1]
        name, *rest = rows[at].cells
        fits = len(above) in (width, width - 1) and all(above[1:])
        across = above[0] if len(above) == width else ""
        if not fits or not name or any(rest) or is_gain(name) or is_gain(across):
            continue
        below = rows[at + 1 :]
        if names_rows(name) or names_rows(across) or repeats_row_labels(above, below[: width - 1]):
            return [*rows[: at - 1], Line(line, [f"{name}\\{across}", *above[1 - width :]]), *below]
    return rows


def _body(rows: list[Line], options: ReadOptions) -> tuple[list[Line], list[Line], list[Line]]:
    """The lines of text above the numbers, the rows of numbers, and the text below."""
    numeric = [row for row in rows if any(map(is_gain, row.cells))]
    if not numeric:
        raise InputError("it holds no numbers")
    widths = Counter(len(row.cells) for row in numeric)
    width = max(widths, key=lambda width: (widths[width], width))
    rows = _with_axis_names(rows, width) if width > 1 else rows
    stems = Counter(stem(row.cells[0]) for row in numeric if not is_gain(row.cells[0]))
    full_rows = [row for row in numeric if len(row.cells) == width][:100]
    usual_words = median_low(map(_words, full_rows))
    patterns = Counter(tuple(map(is_gain, row.cells)) for row in full_rows)

    def is_damaged(row: Line) -> bool:
        """Whether a row of numbers and text is data: it has a cell such as n/a, or a heading above."""
        rest = row.cells[1:]
        if not any(map(is_gain, rest)) or all(map(is_gain, rest)):
            return False
        if any(cell and is_missing(cell) for cell in rest):
            return True
        above = [other.cells[1:] for other in rows[:20] if other.line < row.line]
        return any(row.cells[0] in cells and len(cells) == width - 1 for cells in above)

    def is_prose(row: Line) -> bool:
        label, *rest = row.cells
        if len(row.cells) == width and all(is_gain(cell) or is_missing(cell) for cell in rest):
            in_series = "#" in stem(label) and stems[stem(label)] > any(map(is_gain, rest))
            if in_series or (
                any(map(is_gain, row.cells)) and (options.missing == "no_path" or is_missing(label))
            ):
                return False
        if len(row.cells) == width and is_damaged(row):
            return False
        if patterns[tuple(map(is_gain, row.cells))] == len(full_rows) > 1:
            return False
        cells = _trimmed(row)
        if _words(row) > usual_words + 1:  # As "Gains at 2.4 GHz" where blanks separate the cells.
            return True
        if len(cells) == width:
            return not all(map(is_gain, cells[1:] or cells)) and not any(map(is_measured, cells))
        return sum(map(is_gain, cells)) * 2 <= len(cells) and not all(map(is_gain, cells))

    start = next((at for at, row in enumerate(rows) if not is_prose(row)), None)
    if start is None:
        raise InputError("it holds no row of numbers")
    end = next(at for at in range(len(rows), 0, -1) if not is_prose(rows[at - 1]))
    body = rows[start:end]
    top = body[0].cells
    is_short = len(body) > 1 and len(top) == width - 1
    if is_short and (counts_up(top) or repeats_row_labels(top, body[1:])):
        body[0] = Line(body[0].line, ["", *top])  # R and blank-separated text show no empty corner.
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells where other lines have {width}"
            )
    return rows[:start], body, rows[end:]


def _without_footer(rows: list[Line]) -> list[Line]:
    """A footer is text that is no whole path, and that does not start with a link of the list."""
    while len(rows) > 2 and not is_gain(rows[-1].cells[0]):
        cells = _trimmed(rows[-1])
        filled = list(filter(None, cells))
        is_path = any(map(is_gain, cells[2:])) or 1 < len(filled) < len(rows[-1].cells)
        is_path = is_path or len(set(filled)) < len(filled)
        is_complete = is_path and len(rows[-1].cells) == len(rows[0].cells)
        if is_complete or any(
            cell in row.cells[:3] for cell in cells[:2] for row in rows[:-1] if cell
        ):
            break
        rows = rows[:-1]
    return rows


def _edges(sheet: Sheet, options: ReadOptions) -> FileArray | None:
    """The edge list that a heading announces, or that `format` asks for."""
    for line in (
        sorted([*sheet.rows[:20], *sheet.comments[:100]]) if options.format != "matrix" else ()
    ):
        heading = (
            _uncommented(line).cells
            if line.cells[0] != "#" or line in sheet.comments
            else line.cells
        )
        if not names_both_ends(heading, options):
            continue
        body = _without_footer([row for row in sheet.rows if row.line > line.line])
        if body and are_paths(heading, body, options):
            used = {line.line, *(row.line for row in body)}
            others = [row for row in (*sheet.rows, *sheet.comments) if row.line not in used]
            _check_no_row_is_lost(others, len(heading))
            return with_remarks(edge_matrix(heading, body, options), others)
    if options.format != "edges":
        return None
    start = next(
        (at for at, row in enumerate(sheet.rows) if len(row.cells) > 2 and is_gain(row.cells[-1])),
        None,
    )
    if start is None:
        raise InputError("it holds no row of transmitter, receiver and gain")
    above, body = sheet.rows[:start], sheet.rows[start:]
    if len(body) > 1 and body[0].cells in (["0", "1", "2"], ["", "0", "1", "2"]):
        raise InputError(
            f"{body[0]} may be a heading or a path; put the heading tx, rx, gain at the top"
        )
    heading = above.pop() if above and len(above[-1].cells) == len(body[0].cells) else Line(0, [])
    if heading.cells and whole_numbers(heading.cells[:2]):
        raise InputError(f"line {heading.line}: {quoted(heading.cells[-1])} is not a number")
    return with_remarks(edge_matrix(heading.cells, body, options), [*above, *sheet.comments])


def _check_no_row_is_lost(remarks: list[Line], width: int) -> None:
    """Outside a square matrix, no shape would show that a row of numbers was taken for a comment."""
    for row in remarks:
        if (
            len(row.cells) == width
            and all(map(is_gain, row.cells[1:]))
            and any(map(is_measured, row.cells))
        ):
            raise InputError(f"{row} may be a comment or a damaged row; remove it or mend it")


def _heading(above: list[Line], comments: list[Line], body: list[Line]) -> Line:
    """The line that repeats the row labels, or else the last line of text, if it fits the columns.

    A comment must also look like labels.
    """
    first = body[0].cells
    for number, written in [*above[:-4:-1], *map(_uncommented, comments[:-4:-1])]:
        cells = _trimmed(Line(number, written))
        if len(first) == len(body) + 1 and repeats_row_labels(cells, body):
            return Line(number, [" ".join(cells[: -len(body)]).strip(), *cells[-len(body) :]])
    line = above[-1] if above else _uncommented(comments[-1]) if comments else Line(0, [])
    cells = line.cells
    is_numbered = len(cells) > 1 and cells[-1][-1:].isdigit() and not any(map(is_gain, cells))
    pairs = zip(cells[:0:-1], first[::-1], strict=False)
    covers = all(label or not (is_gain(cell) or is_missing(cell)) for label, cell in pairs)
    fits = len(first) - len(cells) in (0, 1) and covers
    return line if fits and (above or is_numbered) else Line(0, [])


def _with_side_above(array: FileArray, above: list[Line]) -> FileArray:
    """A heading such as "Receiver", merged over the columns, says what the rows are not."""
    for line in above:
        if not line.cells[0] and side_named(line.text) and array.rows_are is None:
            return replace(array, rows_are=side_of_rows(f"\\{line.text}", (), ()))
    return array


def _is_square(array: FileArray) -> bool:
    return array.shape[-1] == array.shape[-2]


def sheet_array(sheet: Sheet, options: ReadOptions) -> FileArray:
    if (edges := _edges(sheet, options)) is not None:
        return edges
    if options.variable is not None:
        raise InputError("it holds one matrix with no name; leave out variable")
    above, body, below = _body(sheet.rows, options)
    width = len(body[0].cells)
    if options.format is None and options.labels is None and could_be_edges(body, options):
        raise InputError(
            'its rows may be transmitter, receiver and gain; set format = "edges" or "matrix" in [channel]'
        )
    remarks = [*above, *below, *sheet.comments]
    heading = _heading(above, [row for row in sheet.comments if row.line < body[0].line], body)
    array = _with_side_above(labelled_matrix(heading.cells, body, options), above)
    if options.cells or not _is_square(array):
        _check_no_row_is_lost(remarks, width)
    for row in (*above, *below) if options.cells and width > 1 else ():
        if len(row.cells) == width and any(
            map(is_gain, row.cells if row in below else row.cells[:1])
        ):
            raise InputError(f"{row} may be a remark or a damaged row; remove it or mend it")
    return with_remarks(array, remarks, but=heading.line)


def _check_delimiter(sheet: Sheet, array: FileArray) -> None:
    """Under a wrong delimiter the numbers look like prose, and what is left over can happen to be square."""
    prose = [
        (row.line, cell[:400]) for row in sheet.rows for cell in row.cells[:50] if not is_gain(cell)
    ]
    for line, cell in prose:
        run_together = re.fullmatch(
            r"[\d.,eEij()+-]*\d[;|,\s]+[\d.,;|\seEij()+-]+", cell
        ) and not PAIR.fullmatch(cell)
        if run_together or (array.shape == (1, 1) and re.search(r"\d[;|,\s]+[+-]?\.?\d", cell)):
            raise InputError(
                f"line {line}: {quoted(cell)} is not a number, and the lines do not share one delimiter"
            )


def _check_lone_number(rows: list[Line]) -> None:
    """In a file of one gain, "2,5" is that gain, unless a heading shows two columns."""
    pairs = [
        row
        for row in rows
        if len(row.cells) == 2 and re.fullmatch(r".*\d,\d[^.]*", ",".join(row.cells)[-400:])
    ]
    if pairs and not any(
        len(row.cells) == 2 and " " not in "".join(row.cells) for row in rows if row < pairs[-1]
    ):
        raise InputError(f"line {pairs[-1].line}: the comma may be a decimal mark or a delimiter")


def parse_matrix(text: str, options: ReadOptions = _DEFAULTS) -> FileArray:
    """If no delimiter gives a square matrix, the outcome is that of the one under which most cells are numbers."""
    rest, pairs = PAIR.subn(" ", text)
    if pairs and pairs > len(
        re.findall(r"\d[\d.]*(?:[eE][+-]?\d+)?", rest)
    ):  # Else they are labels.
        text = with_pairs_as_complex(text)
    outcomes: list[tuple[int, FileArray | InputError]] = []
    for delimiter in delimiters(text):
        sheet = Sheet([], [])
        try:
            sheet = split(text, delimiter)
            outcome = replace(sheet_array(sheet, options), form="text")
            _check_delimiter(sheet, outcome)
            if delimiter == "," and outcome.shape == (1, 1):
                _check_lone_number(sheet.rows)
            if _is_square(outcome):
                return outcome
        except InputError as error:
            outcome = error
        outcomes.append(
            (sum(is_gain(cell) for row in sheet.rows[:100] for cell in row.cells), outcome)
        )
    if isinstance(best := max(outcomes, key=lambda own: own[0])[1], InputError):
        raise best
    return best
