"""Tables for LaTeX. They need only the package booktabs, and compile with pdflatex."""

import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...nodes.base.errors import InputError
from ...nodes.system.atomic import is_taken, write_file
from .tables import format_number
from .text import printable

FIRST_LINE = "% Made by sinrlab. It needs \\usepackage{booktabs}.\n"
"""It starts every file, so that a later command knows that it may replace the file."""
LINE_POINTS = 345.0
"""The width of the text in LaTeX's class `article`. Journals' pages are wider."""
LINES_PER_PAGE = 42
"""How many lines of a table fit on such a page, with its heading and its caption."""
# Widths in \footnotesize, a little above the true ones.
_COLUMN_GAP_POINTS = 8.0
_CHARACTER_POINTS = {
    "il.,:;![]'": 2.4,
    "jtfrs()_ -": 3.4,
    "0123456789acegoz/": 4.3,
    "mwM%&@#+=<>": 7.8,
    "W": 9.0,
}
_CAPITAL_POINTS = 6.7
_USUAL_POINTS = 4.8
# For a character that is printed as its number, such as "U+4E2D".
_CODE_POINT_POINTS = 32.0
_WIDEST_WORD_POINTS = 42.0
_BREAK = r"\allowbreak{}"

_ESCAPES = {
    **{character: f"\\{character}" for character in "_%&#{}"},
    # A row that starts with one of these would be read as an argument of the row before.
    **{character: f"{{{character}}}" for character in "[]*"},
    # The default font has other glyphs in the places of these.
    **{character: f"${character}$" for character in "<>|"},
    "$": r"{\char36}",
    '"': r"\texttt{\char34}",
    "\\": r"$\backslash$",
    "^": r"\^{}",
    "~": r"\~{}",
    # The braces keep these from forming ligatures.
    "-": "-{}",
    "`": "{}`",
    "ß": r"{\ss}",
    "ø": r"{\o}",
    "\u00b5": r"$\mu$",
}
# From Unicode's combining accents to LaTeX's commands.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = re.compile(r"GREEK SMALL LETTER (?!OMICRON)([A-Z]+)")


def _escaped_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isascii():
        return character
    letter, *marks = unicodedata.normalize("NFD", character)
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    greek = _GREEK.fullmatch(unicodedata.name(character, ""))
    if greek and "\u03b1" <= character <= "\u03c9":
        # Unicode spells lambda without its b.
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    # pdflatex stops at a character that its fonts lack.
    return f"U+{ord(character):04X}"


def escaped(text: str) -> str:
    """Any text as LaTeX that prints it."""
    return "".join(_escaped_character(character) for character in printable(text))


def breakable(text: str) -> str:
    """As `escaped`, with places where a line may break within a long name."""
    source = ""
    word_points = 0.0
    for character in printable(text):
        word_points += text_points(character)
        if word_points > _WIDEST_WORD_POINTS:
            source += _BREAK
        source += escaped(character)
        if character in ".,_=[":
            source += _BREAK
        if character in ".,_=[ ":
            word_points = 0.0
    return source


def text_points(text: str) -> float:
    """About how wide this text is."""
    width = 0.0
    for character in printable(text):
        points = _CAPITAL_POINTS if character.isupper() else _USUAL_POINTS
        for characters, special_points in _CHARACTER_POINTS.items():
            if character in characters:
                points = special_points
        if _escaped_character(character).startswith("U+"):
            points = _CODE_POINT_POINTS
        width += points
    return width


class Cell(NamedTuple):
    """LaTeX source, with its width in points and its height in lines."""

    source: str
    points: float
    lines: int = 1


EMPTY = Cell("", 0.0)


def text_cell(text: str, most_points: float, align: str = "t") -> Cell:
    """Text that is wrapped if it is too wide. `align` is "t" or "b", for its first or last line."""
    points = text_points(text)
    if points <= most_points:
        return Cell(escaped(text), points)
    box = rf"\parbox[{align}]{{{most_points:.0f}pt}}{{\raggedright\strut {breakable(text)}\strut}}"
    # Wrapped lines are not full.
    return Cell(box, most_points, math.ceil(1.4 * points / most_points))


def number(value: float, form: str) -> str:
    """A number in the format `form`, for mathematics mode."""
    text = format_number(value, form).replace("%", r"\%").replace("inf", r"\infty")
    return re.sub(r"e\+?(-?)0*(\d+)", r"{\\cdot}10^{\1\2}", text)


def math_cell(source: str) -> Cell:
    """A cell of numbers that `number` gave."""
    shown = source.replace(r"\pm", "=").replace(r"{\cdot}", ".").replace("-", "+")
    return Cell(f"${source}$", text_points(re.sub(r"[\\{}^]", "", shown)))


class Column(NamedTuple):
    """A column: `align` is "l" or "r", and `heading` has a cell for each line of the heading."""

    align: str
    heading: list[Cell]
    cells: list[Cell]

    @property
    def points(self) -> float:
        return _COLUMN_GAP_POINTS + max(cell.points for cell in self.heading + self.cells)


def _row(cells: Sequence[Cell]) -> str:
    return "    " + " & ".join(cell.source for cell in cells) + r" \\"


def table(columns: Sequence[Column], groups: Sequence[range], caption: str) -> str:
    """One floating table of the rows in `groups`, with a space between two groups."""
    lines = [
        r"\begin{table*}[tp]",
        r"  \centering",
        rf"  \caption{{{caption}}}",
        r"  \smallskip",
        r"  \footnotesize",
        r"  \setlength{\tabcolsep}{4pt}",
        rf"  \begin{{tabular}}{{{''.join(column.align for column in columns)}}}",
        r"    \toprule",
    ]
    lines += [_row(cells) for cells in zip(*(column.heading for column in columns), strict=True)]
    for index, group in enumerate(groups):
        lines.append(r"    \addlinespace" if index else r"    \midrule")
        lines += [_row([column.cells[row] for column in columns]) for row in group]
    lines += [r"    \bottomrule", r"  \end{tabular}", r"\end{table*}"]
    return "\n".join(lines) + "\n"


def check_path(path: Path) -> None:
    """Raises InputError unless a table may be written there."""
    if is_taken(path) and not (
        path.is_file() and path.read_bytes().startswith(FIRST_LINE.encode())
    ):
        raise InputError(f"{path} exists and is no table that sinrlab wrote; choose another name")


def write(path: Path, source: str) -> None:
    check_path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_file(path, source.encode())
