"""A table as lines of text that fit the width of a terminal. No number is ever cut."""

import re

from ..present.tables import Table
from .wrapping import WIDTH, elided, text_width, visible

_GAP = "  "
_NARROWEST_HEADING = 10
_NARROWEST_TEXT = 12
# After a space, or after a dot in a key such as "defaults.p_max".
_HEADING_BREAK = re.compile(r"(?<= )|(?<=\.)(?=[a-z])")


class _Column:
    """A column's cells, and its heading, which may take several lines."""

    def __init__(self, heading: str, cells: list[str], is_text: bool) -> None:
        self.heading = [visible(heading)]
        self.cells = [visible(cell) for cell in cells]
        self.is_text = is_text

    @property
    def width(self) -> int:
        return max(text_width(text) for text in (*self.heading, *self.cells))

    def fold_heading(self) -> None:
        width = max(_NARROWEST_HEADING, *(text_width(cell) for cell in ("", *self.cells)))
        lines = [""]
        for word in _HEADING_BREAK.split(self.heading[0]):
            if lines[-1] and text_width(lines[-1] + word.rstrip()) > width:
                lines.append("")
            lines[-1] += word
        self.heading = [line.rstrip() for line in lines]

    def elide(self, width: int) -> None:
        self.heading = [elided(text, width) for text in self.heading]
        self.cells = [elided(cell, width) for cell in self.cells]

    def padded(self, heading_lines: int) -> list[str]:
        width = self.width
        above = [""] * (heading_lines - len(self.heading))
        lines: list[str] = []
        for text in (*above, *self.heading, *self.cells):
            padding = " " * (width - text_width(text))
            lines.append(text + padding if self.is_text else padding + text)
        return lines


def _columns_of(table: Table) -> list[_Column]:
    return [
        _Column(heading, [row[index] for row in table.rows], index < table.text_columns)
        for index, heading in enumerate(table.heading)
    ]


def _width(block: list[_Column], gap: str = _GAP) -> int:
    return sum(column.width for column in block) + len(gap) * (len(block) - 1)


def _elide_texts(block: list[_Column]) -> None:
    """Narrow the widest column of text until the block fits, or until none can be narrower."""
    texts = [column for column in block if column.is_text]
    while texts and _width(block) > WIDTH:
        widest = max(texts, key=lambda column: column.width)
        widest.elide(max(_NARROWEST_TEXT, widest.width - (_width(block) - WIDTH)))
        texts.remove(widest)


def _lines(block: list[_Column], ruled: bool, gap: str = _GAP) -> list[str]:
    heading_lines = max(len(column.heading) for column in block)
    padded = [column.padded(heading_lines) for column in block]
    lines = [gap.join(cells).rstrip() for cells in zip(*padded, strict=True)]
    if ruled:
        lines.insert(heading_lines, "-" * _width(block, gap))
    return lines


def table_lines(table: Table) -> list[str]:
    """All of a table. One that is too wide goes on below, with its columns of text repeated."""
    every_column = _columns_of(table)
    if _width(every_column) > WIDTH:
        for column in every_column:
            column.fold_heading()
    if _width(every_column, " ") <= WIDTH < _width(every_column):
        return _lines(every_column, ruled=True, gap=" ")
    texts = every_column[: table.text_columns]
    numbers = every_column[table.text_columns :]
    widest_number = sorted(numbers, key=lambda column: column.width)[-1:]
    _elide_texts(texts + widest_number)

    lines: list[str] = []
    block = list(texts)
    for column in numbers:
        if len(block) > len(texts) and _width([*block, column]) > WIDTH:
            lines += [*_lines(block, ruled=True), ""]
            block = list(texts)
        block.append(column)
    return lines + _lines(block, ruled=True)


def brief_table_lines(table: Table) -> list[str]:
    """One line for the heading, and one for each row. The last columns go if there is no room."""
    block = _columns_of(table)
    numbers = block[table.text_columns :]
    width_of_texts = sum(
        min(column.width, 2 * _NARROWEST_TEXT) + len(_GAP) for column in block[: table.text_columns]
    )
    while len(numbers) > 1 and width_of_texts + _width(numbers) > WIDTH:
        numbers.pop()
    block = block[: table.text_columns] + numbers
    _elide_texts(block)
    return _lines(block, ruled=False)
