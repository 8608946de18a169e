"""Finds the *body* of a table, its rows of numbers, between the lines of text above and below.

A title may have numbers in it, and a row of the body may have a label or a damaged cell. So each
line is compared with the typical row. A damaged row counts as a part of the body, where it ends in
an error: taken for a title, it would be lost in silence. In the examples here, " / " separates the
lines of a file.
"""

from collections import Counter
from statistics import median_low
from typing import NamedTuple

from .....nodes.base.errors import InputError
from .cells import MOST_LINES_ABOVE_HEADING, Line, is_gain, is_gain_or_missing, is_missing
from .headings import names_rows
from .labels import SAMPLE_SIZE, counts_up, is_measured, label_pattern, repeats_row_labels


class TableParts(NamedTuple):
    above: list[Line]
    body: list[Line]
    """All of one length."""
    below: list[Line]


def _word_count(row: Line) -> int:
    return sum(cell[:1].isalpha() and not is_gain_or_missing(cell) for cell in row.cells)


def _number_mask(row: Line) -> tuple[bool, ...]:
    return tuple(map(is_gain, row.cells))


def _commonest_width(rows: list[Line]) -> int:
    """Of widths that are equally common, the greatest."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _with_index_name_in_corner(rows: list[Line], width: int) -> list[Line]:
    """Join the two lines of pandas' heading: `rx,1,2 / tx,,` becomes `tx\\rx,1,2`."""
    for index in range(1, min(len(rows) - 1, MOST_LINES_ABOVE_HEADING)):
        upper = rows[index - 1]
        rows_name, *rest = rows[index].cells
        if len(upper.cells) not in (width, width - 1) or not all(upper.cells[1:]):
            continue
        columns_name = upper.cells[0] if len(upper.cells) == width else ""
        if not rows_name or any(rest) or is_gain(rows_name) or is_gain(columns_name):
            continue
        below = rows[index + 1 :]
        links = width - 1
        names_an_axis = names_rows(rows_name) or names_rows(columns_name)
        if names_an_axis or repeats_row_labels(upper.cells, below[:links]):
            heading = Line(upper.number, [f"{rows_name}\\{columns_name}", *upper.cells[-links:]])
            return [*rows[: index - 1], heading, *below]
    return rows


class _RowClassifier:
    """Tells the rows of one table's body from lines of text."""

    def __init__(
        self, rows: list[Line], numeric_rows: list[Line], width: int, allows_missing: bool
    ) -> None:
        """`numeric_rows` are those with any number in them, and `width` is their commonest."""
        self._top_rows = rows[:MOST_LINES_ABOVE_HEADING]
        self._width = width
        self._allows_missing = allows_missing
        labels = [row.cells[0] for row in numeric_rows if not is_gain(row.cells[0])]
        self._label_patterns = Counter(map(label_pattern, labels))
        sample = [row for row in numeric_rows if len(row.cells) == width][:SAMPLE_SIZE]
        self._typical_word_count = median_low(map(_word_count, sample))
        masks = set(map(_number_mask, sample))
        self._common_mask = masks.pop() if len(masks) == 1 and len(sample) > 1 else None

    def _is_labelled_like_another_row(self, row: Line) -> bool:
        """Whether its label is like that of another row of numbers, as "ue3" is like "ue1"."""
        pattern = label_pattern(row.cells[0])
        others = self._label_patterns[pattern]
        if any(map(is_gain, row.cells[1:])):
            others -= 1  # The row itself was counted.
        return "#" in pattern and others > 0

    def _is_data_with_gaps(self, row: Line) -> bool:
        """Whether a row with only numbers and gaps after its first cell is data, as `ue3,,`."""
        label, *rest = row.cells
        if not all(map(is_gain_or_missing, rest)):
            return False
        if self._is_labelled_like_another_row(row):
            return True
        return any(map(is_gain, row.cells)) and (self._allows_missing or is_missing(label))

    def _is_damaged_data(self, row: Line) -> bool:
        """Whether a row of numbers and text is data, as `a,n/a,95` is, or `a,x,95` below `,a,b`."""
        label, *rest = row.cells
        if not any(map(is_gain, rest)) or all(map(is_gain, rest)):
            return False
        if any(cell and is_missing(cell) for cell in rest):
            return True
        headings = [other.cells[1:] for other in self._top_rows if other.number < row.number]
        return any(label in heading and len(heading) == self._width - 1 for heading in headings)

    def is_data(self, row: Line) -> bool:
        has_full_width = len(row.cells) == self._width
        if has_full_width and (self._is_data_with_gaps(row) or self._is_damaged_data(row)):
            return True
        if _number_mask(row) == self._common_mask:  # It has its numbers where all rows have them.
            return True
        if _word_count(row) > self._typical_word_count + 1:
            return False  # As "Gains at 2.4 GHz", where blanks separate the cells.
        cells = row.trimmed_cells
        if len(cells) == self._width:
            after_label = cells[1:] or cells
            return all(map(is_gain, after_label)) or any(map(is_measured, cells))
        return 2 * sum(map(is_gain, cells)) > len(cells)  # It is mostly numbers.


def _lacks_its_corner(body: list[Line], width: int) -> bool:
    """Whether the first row is a heading with no cell above the row labels.

    R writes it so, and blanks cannot show an empty cell: `1 2 / 1 5 0.1 / 2 0.2 5`.
    """
    top = body[0].cells
    if len(body) < 2 or len(top) != width - 1:
        return False
    return counts_up(top) or repeats_row_labels(top, body[1:])


def find_body(rows: list[Line], allows_missing: bool) -> TableParts:
    """The rows from the first to the last that hold data, and the text above and below them."""
    numeric_rows = [row for row in rows if any(map(is_gain, row.cells))]
    if not numeric_rows:
        raise InputError("it holds no numbers")
    width = _commonest_width(numeric_rows)
    if width > 1:
        rows = _with_index_name_in_corner(rows, width)
    is_data = _RowClassifier(rows, numeric_rows, width, allows_missing).is_data
    indices = range(len(rows))
    first = next((index for index in indices if is_data(rows[index])), None)
    if first is None:
        raise InputError("it holds no row of numbers")
    last = next(index for index in reversed(indices) if is_data(rows[index]))

    body = rows[first : last + 1]
    if _lacks_its_corner(body, width):
        body[0] = Line(body[0].number, ["", *body[0].cells])
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.number} has {len(row.cells)} cells where other lines have {width}"
            )
    return TableParts(rows[:first], body, rows[last + 1 :])
