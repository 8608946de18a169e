"""The parts of an HTML page that holds its own style and images, and no script."""

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path

from ...nodes import VERSION
from .style import Figure, save
from .tables import Table
from .text import printable

SIGNATURE = "Made by sinrlab"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def element(tag: str, text: object, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(printable(text))}</{tag}>"


def table(table: Table) -> str:
    def row(tag: str, cells: list[str]) -> str:
        kinds = [
            "" if column < table.text_columns else "number broken" if cell[:1] == "*" else "number"
            for column, cell in enumerate(cells)
        ]
        return f"<tr>{''.join(element(tag, cell, kind) for cell, kind in zip(cells, kinds, strict=True))}</tr>"

    body = "\n".join(row("td", cells) for cells in table.rows)
    note = element("p", table.note, "note") if table.note else ""
    return f'<div class="scroll"><table><thead>{row("th", table.heading)}</thead><tbody>{body}</tbody></table></div>{note}'


def image(figure: Figure, caption: str, stem: Path, formats: Sequence[str]) -> str:
    """The figure is also saved as a file in each of the formats."""
    save(figure, stem, formats)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg")
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return f'<img alt="{escape(caption)}" src="{source}">{element("p", caption, "note")}'


def document(title: str, sections: dict[str, list[str]]) -> str:
    page = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{element('title', title)}<style>{Path(__file__).with_name('page.css').read_text()}</style></head><body>",
        element("h1", title),
        "<nav>" + " ".join(f'<a href="#{name}">{name}</a>' for name in sections) + "</nav>",
        *(
            html
            for name, parts in sections.items()
            for html in (f'<h2 id="{name}">{name}</h2>', *parts)
        ),
        element("p", f"{SIGNATURE} {VERSION}.", "note") + "</body></html>\n",
    ]
    return "\n".join(page)
