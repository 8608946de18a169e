"""The parts of an HTML page that holds its own style and images, and no script."""

import base64
import io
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
        elements.append(element(tag, cell, css_class))
    return f"<tr>{''.join(elements)}</tr>"


def table(table: Table) -> str:
    head = _row("th", table.heading, table.text_columns)
    body = "\n".join(_row("td", cells, table.text_columns) for cells in table.rows)
    markup = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
    note = element("p", table.note, "note") if table.note else ""
    return f'<div class="scroll">{markup}</div>{note}'


def image(figure: Figure, caption: str, stem: Path, formats: Sequence[str]) -> str:
    """The figure as embedded SVG. It is also saved as STEM.FORMAT in each of the formats."""
    save(figure, stem, formats)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg")
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return f'<img alt="{escape(caption)}" src="{source}">{element("p", caption, "note")}'


def document(title: str, sections: dict[str, list[str]]) -> str:
    """A whole page, from the pieces of HTML under each heading."""
    css = Path(__file__).with_name("page.css").read_text()
    links = " ".join(f'<a href="#{name}">{name}</a>' for name in sections)
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{element('title', title)}<style>{css}</style></head><body>",
        element("h1", title),
        f"<nav>{links}</nav>",
    ]
    for name, parts in sections.items():
        lines.append(f'<h2 id="{name}">{name}</h2>')
        lines += parts
    lines.append(element("p", f"{SIGNATURE} {VERSION}.", "note") + "</body></html>\n")
    return "\n".join(lines)
