"""A table of gains with labels around it, as an array with what those labels say."""

from .....nodes.base.errors import InputError
from ..file_array import Decibels, FileArray, ReadOptions, first_few, quoted
from .cells import Line, is_gain, numbers_in
from .headings import (
    columns_by_label,
    decibels_in,
    names_remarks,
    names_serving_stations,
    side_named,
    side_of_rows,
    users_in_rows,
)
from .label_detection import (
    Column,
    check_cellular_labels,
    column_of_link_names,
    gain_columns,
    rows_of,
    starts_with_heading,
)
from .labels import counts_up
from .suspicions import summary_notes

_LABELS_SHOWN = 3


def _columns(heading: list[str], body: list[Line]) -> list[Column]:
    """The table by columns. A heading that is too short belongs to the last ones."""
    first_headed = len(body[0].cells) - len(heading)
    padded = [""] * first_headed + heading
    return [
        Column(position, label, [row.cells[position] for row in body], position >= first_headed)
        for position, label in enumerate(padded)
    ]


def _is_merged_label(column: Column) -> bool:
    """Whether it has one text for all its rows, as a label merged down the side leaves it."""
    return len(column.cells) > 1 and len(set(column.cells) - {""}) <= 1


def _likeliest_labels(columns: list[Column]) -> Column | None:
    """The first column that does more than count the rows, or else the last."""
    for column in columns:
        if not counts_up(column.cells):
            return column
    return columns[-1] if columns else None


def _row_labels(non_gains: list[Column], names: Column | None) -> tuple[str, list[str]]:
    """What the rows are called together, as "tx", and the label of each. Both may be empty."""
    merged_sides: list[str] = []
    candidates: list[Column] = []
    for column in non_gains:
        if _is_merged_label(column):
            merged_sides += filter(side_named, column.cells)
        elif not (names_remarks(column.heading) or names_serving_stations(column.heading)):
            candidates.append(column)
    chosen = names or _likeliest_labels(candidates)
    heading, labels = (chosen.heading, chosen.cells) if chosen else ("", [])
    return (merged_sides[0] if merged_sides else heading), labels


def _link_labels(row_labels: list[str], column_labels: list[str]) -> list[str]:
    """The row labels, unless there are none, or they only count and the columns have labels."""
    if not row_labels or (column_labels and counts_up(row_labels)):
        return column_labels
    return row_labels


def _common_decibels(labels: list[str]) -> Decibels | None:
    """The unit that all labels name, as "bs1 (dB)" and "bs2 (dB)" do."""
    units: set[Decibels | None] = {decibels_in(label) for label in labels}
    return units.pop() if len(units) == 1 else None


def _off_diagonal_serving(serving: list[Column], column_labels: list[str]) -> str | None:
    """The heading of the first of these columns in which row i is not served by column i."""
    for column in serving:
        if column.cells != column_labels and not counts_up(column.cells):
            return column.heading
    return None


def _described(column: Column) -> str:
    if column.heading:
        return f"column {quoted(column.heading)}"
    return f"row labels {first_few(column.cells, _LABELS_SHOWN)}"


def _array_of(
    body: list[Line],
    gains: list[Column],
    non_gains: list[Column],
    names: Column | None,
    options: ReadOptions,
) -> FileArray:
    """The numbers in the columns `gains`, with what their headings and `non_gains` say of them."""
    corner, row_labels = _row_labels(non_gains, names)
    column_labels = [column.heading for column in gains] if gains[0].has_heading else []
    lines = [Line(row.number, cells) for row, cells in zip(body, rows_of(gains), strict=True)]
    values, cells_say_db = numbers_in(lines, options)
    notes = summary_notes(values, column_labels, row_labels)

    passed_over: list[str] = []
    if column_labels:
        passed_over.append(f"column labels {first_few(column_labels, _LABELS_SHOWN)}")
    passed_over += map(_described, non_gains)
    order = [] if options.cells else columns_by_label(row_labels, column_labels)
    if order != sorted(order):
        values = values[:, order]
        column_labels = [column_labels[index] for index in order]
        passed_over.append("the order of the columns, which were matched to the rows by label")

    serving = [
        column
        for column in non_gains
        if names_serving_stations(column.heading) and column is not names
    ]
    return FileArray(
        values,
        passed_over=tuple(passed_over),
        notes=notes,
        rows_are=side_of_rows(corner, column_labels, row_labels),
        decibels=_common_decibels(column_labels) or ("db" if cells_say_db else None),
        link_labels=tuple(_link_labels(row_labels, column_labels)),
        assignment=_off_diagonal_serving(serving, column_labels),
        axis_labels=(tuple(row_labels), tuple(column_labels)),
        users_in_rows=users_in_rows(corner, column_labels, row_labels),
        assigned=(serving[0].heading, *serving[0].cells) if serving else (),
    )


def labelled_matrix(
    line_above: list[str], body: list[Line], options: ReadOptions, has_row_labels: bool = False
) -> FileArray:
    """The gains of a table, with its columns in the order of its rows if the labels match.

    Args:
        line_above: The cells of a line of text above `body`, or none. They are the heading, which
            may lack a cell for the first column, unless `body` starts with one.
        body: The rows with numbers, all of one length.
        options: If its `labels` is None, the labels are detected.
        has_row_labels: Whether the first column is known to hold labels.
    """
    detects = options.labels is None
    if detects:
        heading_is_first_row = not has_row_labels and starts_with_heading(line_above, body, options)
    else:
        wants_heading = options.labels in ("first_row", "both")
        heading_is_first_row = wants_heading and not line_above and len(body) > 1

    heading = line_above
    unused_line: list[str] = []
    if heading_is_first_row:
        unused_line = line_above
        heading = body[0].cells
        body = body[1:]
        has_row_labels = detects and not is_gain(heading[0])

    columns = _columns(heading, body)
    gains = columns[1:] if has_row_labels or options.labels in ("first_column", "both") else columns
    if not gains:
        raise InputError("it has one column, which cannot be both labels and gains")
    names = None
    if detects:
        names = column_of_link_names(columns, options)
        gains = gain_columns(gains, names, options)
    gain_positions = {column.position for column in gains}
    non_gains = [column for column in columns if column.position not in gain_positions]
    if heading and not gains[0].has_heading:  # The line above is too short to be their heading.
        unused_line = heading
        gains = [column._replace(heading="", has_heading=False) for column in gains]

    array = _array_of(body, gains, non_gains, names, options)
    if detects and options.cells:
        check_cellular_labels(heading, heading_is_first_row, non_gains, gains)
    if unused_line:
        array = array.passing_over(f"heading {quoted(' '.join(unused_line))}")
    return array
