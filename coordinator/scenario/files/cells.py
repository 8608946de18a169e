"""Text to rows of cells, under whichever delimiter a file uses."""

import csv
import re
from typing import NamedTuple

from ....nodes.base.errors import InputError
from ....nodes.base.textfile import tidy
from ..numerals import is_number


class Line(NamedTuple):
    line: int
    cells: list[str]


def delimiters(text: str) -> list[str]:
    """The delimiters that this text may use, likeliest first. A space stands for any run of blanks."""
    declared = re.match(r"\"?sep=(.)\"?\n", text)
    return [declared[1]] if declared else [*(mark for mark in "\t;|," if mark in text), " "]


def split(text: str, delimiter: str, named_rows: bool = False) -> list[Line]:
    """The rows that hold anything, without comment lines and without columns that are empty throughout.

    With `named_rows`, a row with a number in it is kept even if it starts like a comment, as the name "#1" does.
    """
    rows: list[Line] = []
    lines = text.split("\n")
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [tidy(cell) for cell in cells]
            named = named_rows and sum(map(is_number, cells)) > 0 and delimiter != " "
            if any(cells) and (named or not re.match(r"#.|%|sep=", cells[0])):
                rows.append(Line(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    used = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    return [Line(row.line, [cell for column, cell in enumerate(row.cells) if column in used]) for row in rows]
