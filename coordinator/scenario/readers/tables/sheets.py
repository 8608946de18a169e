"""The gains in a sheet of cells: an edge list or a matrix, with any titles, labels and comments.

In the examples here, " / " separates the lines of a file.
"""

from dataclasses import replace

from .....nodes.base.errors import InputError
from ..file_array import FileArray, ReadOptions, quoted
from .body import TableParts, find_body
from .cells import MOST_LINES_ABOVE_HEADING, Line, Sheet, is_gain, is_gain_or_missing
from .edge_lists import are_paths, could_be_edges, edge_matrix, names_both_ends
from .headings import other_side, side_named
from .labels import is_measured, repeats_row_labels, whole_numbers
from .matrix import labelled_matrix
from .remarks import with_remarks

_NO_HEADING = Line(0, [])
_MOST_COMMENTS_SEARCHED = 100
# A heading that repeats the row labels may be this many lines above the numbers.
_NEAREST_LINES = 3


def is_square(array: FileArray) -> bool:
    return array.shape[-1] == array.shape[-2]


def _uncommented(line: Line) -> Line:
    """The line without its comment sign. NumPy's `savetxt` writes a heading as a comment."""
    first, *rest = line.cells
    label = first.lstrip("#% ")
    if first and not label:  # The sign had a cell to itself.
        return Line(line.number, rest)
    return Line(line.number, [label, *rest])


def _check_no_row_is_lost(remarks: list[Line], width: int) -> None:
    """Refuse a remark such as `#3,0.5,0.1`. Only a square shape would show that a row is lost."""
    for line in remarks:
        is_like_a_row = len(line.cells) == width and all(map(is_gain, line.cells[1:]))
        if is_like_a_row and any(map(is_measured, line.cells)):
            raise InputError(f"{line} may be a comment or a damaged row; remove it or mend it")


def _is_footer(last: Line, paths: list[Line]) -> bool:
    """Whether the last row of an edge list is text such as "Measured in May".

    A damaged path such as `b,a,` or `c,c,x` is not, and nor is a row that starts with a known link.
    """
    if is_gain(last.cells[0]):
        return False
    filled = list(filter(None, last.cells))
    has_gain = any(map(is_gain, last.cells[2:]))
    has_gap = 1 < len(filled) < len(last.cells)
    repeats_a_name = len(set(filled)) < len(filled)
    if len(last.cells) == len(paths[0].cells) and (has_gain or has_gap or repeats_a_name):
        return False
    ends = filter(None, last.cells[:2])
    return not any(end in path.cells[:3] for end in ends for path in paths)


def _without_footer(rows: list[Line]) -> list[Line]:
    while len(rows) > 2 and _is_footer(rows[-1], rows[:-1]):
        rows = rows[:-1]
    return rows


def _edges_under_heading(sheet: Sheet, options: ReadOptions) -> FileArray | None:
    """The edge list below a row or comment such as `tx,rx,gain`, if there is one."""
    candidates = sheet.rows[:MOST_LINES_ABOVE_HEADING] + sheet.comments[:_MOST_COMMENTS_SEARCHED]
    for line in sorted(candidates):
        heads_row_numbers = line.cells[0] == "#" and line not in sheet.comments  # #,tx,rx,gain
        heading = line.cells if heads_row_numbers else _uncommented(line).cells
        if not names_both_ends(heading, options):
            continue
        body = _without_footer([row for row in sheet.rows if row.number > line.number])
        if body and are_paths(heading, body, options):
            used = {line.number, *(row.number for row in body)}
            remarks = [row for row in sheet.rows + sheet.comments if row.number not in used]
            _check_no_row_is_lost(remarks, len(heading))
            return with_remarks(edge_matrix(heading, body, options), remarks)
    return None


def _is_like_a_path(row: Line) -> bool:
    return len(row.cells) > 2 and is_gain(row.cells[-1])


def _edges_on_request(sheet: Sheet, options: ReadOptions) -> FileArray:
    """The edge list that `format = "edges"` asks for, though no heading names both its ends."""
    start = next((index for index, row in enumerate(sheet.rows) if _is_like_a_path(row)), None)
    if start is None:
        raise InputError("it holds no row of transmitter, receiver and gain")
    above = sheet.rows[:start]
    body = sheet.rows[start:]
    if len(body) > 1 and body[0].cells in (["0", "1", "2"], ["", "0", "1", "2"]):  # As by pandas.
        raise InputError(
            f"{body[0]} may be a heading or a path; put the heading tx, rx, gain at the top"
        )
    heading = _NO_HEADING
    if above and len(above[-1].cells) == len(body[0].cells):
        heading = above.pop()
        if whole_numbers(heading.cells[:2]):  # `1,2,x` is a damaged path.
            raise InputError(f"line {heading.number}: {quoted(heading.cells[-1])} is not a number")
    return with_remarks(edge_matrix(heading.cells, body, options), above + sheet.comments)


def _heading_that_repeats_labels(lines: list[Line], body: list[Line]) -> Line | None:
    """The first of the lines that ends with the row labels. What comes before is its corner."""
    links = len(body)
    if len(body[0].cells) != links + 1:
        return None
    for line in lines:
        cells = line.trimmed_cells
        if repeats_row_labels(cells, body):
            corner = " ".join(cells[:-links]).strip()
            return Line(line.number, [corner, *cells[-links:]])
    return None


def _fits_as_heading(line: Line, first_row: Line) -> bool:
    """Whether the line has a label over each number, but for the first. `Survey,,` does not."""
    if len(first_row.cells) - len(line.cells) not in (0, 1):
        return False
    pairs = zip(reversed(line.cells[1:]), reversed(first_row.cells), strict=False)
    return all(label for label, cell in pairs if is_gain_or_missing(cell))


def _looks_like_labels(cells: list[str]) -> bool:
    """Whether the words of a comment are like `bs1 bs2`, and not like prose."""
    return len(cells) > 1 and cells[-1][-1:].isdigit() and not any(map(is_gain, cells))


def _matrix_heading(parts: TableParts, comments: list[Line]) -> Line:
    """A line that repeats the row labels, or else the last line of text, if it fits the columns."""
    first_row = parts.body[0]
    comments = [_uncommented(line) for line in comments if line.number < first_row.number]
    nearest = [*reversed(parts.above[-_NEAREST_LINES:]), *reversed(comments[-_NEAREST_LINES:])]
    heading = _heading_that_repeats_labels(nearest, parts.body)
    if heading is not None:
        return heading
    if parts.above:
        line = parts.above[-1]
    elif comments and _looks_like_labels(comments[-1].cells):
        line = comments[-1]
    else:
        return _NO_HEADING
    return line if _fits_as_heading(line, first_row) else _NO_HEADING


def _with_side_from_above(array: FileArray, above: list[Line]) -> FileArray:
    """Use a line such as `,,Receiver`, merged over the columns, to tell what the rows are."""
    if array.rows_are is None:
        for line in above:
            side = side_named(line.text)
            if side and not line.cells[0]:
                return replace(array, rows_are=other_side(side))
    return array


def _check_no_user_is_lost(parts: TableParts) -> None:
    """Refuse text that is as wide as the table and has a number, as `97,8l` below `82,99`."""
    width = len(parts.body[0].cells)
    if width == 1:
        return
    # A heading may have numbers too, but not in its corner.
    suspects = [line for line in parts.above if is_gain(line.cells[0])]
    suspects += [line for line in parts.below if any(map(is_gain, line.cells))]
    for line in suspects:
        if len(line.cells) == width:
            raise InputError(f"{line} may be a remark or a damaged row; remove it or mend it")


def _matrix(sheet: Sheet, options: ReadOptions) -> FileArray:
    if options.variable is not None:
        raise InputError("it holds one matrix with no name; leave out variable")
    parts = find_body(sheet.rows, allows_missing=options.missing == "no_path")
    if options.format is None and options.labels is None and could_be_edges(parts.body, options):
        raise InputError(
            "its rows may be transmitter, receiver and gain; "
            'set format = "edges" or "matrix" in [channel]'
        )
    heading = _matrix_heading(parts, sheet.comments)
    array = _with_side_from_above(labelled_matrix(heading.cells, parts.body, options), parts.above)
    remarks = parts.above + parts.below + sheet.comments
    if options.cells or not is_square(array):
        _check_no_row_is_lost(remarks, len(parts.body[0].cells))
    if options.cells:
        _check_no_user_is_lost(parts)
    return with_remarks(array, remarks, heading_line=heading.number)


def sheet_array(sheet: Sheet, options: ReadOptions) -> FileArray:
    """The sheet as an edge list if a heading or the key `format` says so, and else as a matrix."""
    if options.format != "matrix":
        edges = _edges_under_heading(sheet, options)
        if edges is not None:
            return edges
    if options.format == "edges":
        return _edges_on_request(sheet, options)
    return _matrix(sheet, options)
