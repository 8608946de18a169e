"""The parts of an HTML page that holds its own style and images, and no script."""

import base64
import io
import math
from collections.abc import Sequence
from html import escape
from pathlib import Path

from ...nodes import VERSION
from .style import Figure, save
from .tables import VIOLATION_MARK, Table
from .text import printable

SIGNATURE = "Made by sinrlab"
"""It ends every page, so that a later command knows that it may replace the file."""
_CONTENT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# What fits across a window of 1,300 pixels in a wide font, in digits. page.css has the same limits.
_TABLE_CHARACTERS = 132
_PADDING_CHARACTERS = 2
_LONGEST_TEXT_LINE = 24
# A longer cell of numbers has one for each of many channels.
_LONGEST_NUMBER = 40
_MAX_OPEN_ROWS = 60
_FIRST_ROWS = 30
_PIXELS_PER_INCH = 96


def element(tag: str, text: object, css_class: str = "") -> str:
    """An element that holds this text, escaped."""
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{tag}{attribute}>{escape(printable(text))}</{tag}>"


def _row(tag: str, cells: list[str], text_columns: int) -> str:
    elements: list[str] = []
    for column, cell in enumerate(cells):
        if column < text_columns:
            css_class = ""
        elif cell.startswith(VIOLATION_MARK):
            css_class = "number violated"
        else:
            css_class = "number"
        if css_class:
            cell = cell.replace("+-", "±")
            if len(cell) > _LONGEST_NUMBER:
                css_class += " channels"
        elif len(cell) > _LONGEST_TEXT_LINE:
            css_class = "long"
        elements.append(element(tag, cell, css_class))
    return f"<tr>{''.join(elements)}</tr>"


def _column_characters(table: Table, column: int) -> int:
    """About how wide a column is. Headings and long texts wrap, and so do lists of numbers."""
    widest = max((len(cells[column]) for cells in table.rows), default=0)
    # A heading is bold.
    longest_word = 1.1 * max((len(word) for word in table.heading[column].split()), default=0)
    width = max(widest, math.ceil(longest_word))
    if column < table.text_columns:
        width = min(width, _LONGEST_TEXT_LINE)
    return min(width, _LONGEST_NUMBER) + _PADDING_CHARACTERS


def _column_groups(table: Table) -> list[list[int]]:
    """The columns, in groups that each fit the page. Each group repeats the columns of text."""
    widths = [_column_characters(table, column) for column in range(len(table.heading))]
    text_columns = list(range(min(table.text_columns, len(widths))))
    room = _TABLE_CHARACTERS - sum(widths[: table.text_columns])
    groups: list[list[int]] = [[]]
    for column in range(table.text_columns, len(widths)):
        if groups[-1] and sum(widths[other] for other in groups[-1]) + widths[column] > room:
            groups.append([])
        groups[-1].append(column)
    return [text_columns + group for group in groups]


def _table_markup(table: Table, columns: list[int], rows: list[list[str]]) -> str:
    def row(tag: str, cells: list[str]) -> str:
        return _row(tag, [cells[column] for column in columns], table.text_columns)

    body = "\n".join(row("td", cells) for cells in rows)
    markup = f"<table><thead>{row('th', table.heading)}</thead><tbody>{body}</tbody></table>"
    return f'<div class="scroll">{markup}</div>'


def table(table: Table) -> str:
    """A table that is too wide goes on below itself. The end of a long one opens on a click."""
    shown = _FIRST_ROWS if len(table.rows) > _MAX_OPEN_ROWS else len(table.rows)
    parts: list[str] = []
    for columns in _column_groups(table):
        parts.append(_table_markup(table, columns, table.rows[:shown]))
        if rest := table.rows[shown:]:
            summary = element("summary", f"The other {len(rest):,} rows")
            parts.append(f"<details>{summary}{_table_markup(table, columns, rest)}</details>")
    if table.note:
        parts.append(element("p", table.note, "note"))
    return "".join(parts)


def image(
    figure: Figure, caption: str, stem: Path, formats: Sequence[str], zoom: float = 1.0
) -> str:
    """The figure as embedded SVG. It is also saved as STEM.FORMAT in each of the formats."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg")
    # The layout takes most of the time of drawing, and need not be found again.
    figure.set_layout_engine(None)
    save(figure, stem, formats)
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    width = round(zoom * _PIXELS_PER_INCH * figure.get_figwidth())
    picture = f'<img alt="{escape(caption)}" width="{width}" src="{source}">'
    return f"<figure>{picture}{element('figcaption', caption, 'note')}</figure>"


def side_by_side(images: list[str]) -> str:
    return f'<div class="side-by-side">{"".join(images)}</div>'


def document(title: str, opening: list[str], sections: dict[str, list[str]]) -> str:
    """A whole page, from the pieces of HTML under its title and under each heading."""
    css = Path(__file__).with_name("page.css").read_text()
    links = " ".join(f'<a href="#{name}">{name}</a>' for name in sections)
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{element('title', title)}<style>{css}</style></head><body>",
        element("h1", title),
        *opening,
        f"<nav>{links}</nav>",
    ]
    for name, parts in sections.items():
        lines.append(f'<h2 id="{name}">{name}</h2>')
        lines += parts
    lines.append(element("p", f"{SIGNATURE} {VERSION}.", "note") + "</body></html>\n")
    return "\n".join(lines)
