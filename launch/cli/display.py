"""Tables, messages and progress on the terminal. Text from a scenario is never read as markup."""

import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from ..present.text import printable

if TYPE_CHECKING:
    from ..present.tables import Table


def say(text: object, err: bool = False) -> None:
    # Named here, since a progress bar puts its own stream in their place, to keep lines apart from itself.
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "rich_proxied_file", stream).encoding or "ascii"
    click.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding), stream)


def warn(warnings: Iterable[object]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", err=True)


def show(table: "Table") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    def cell(text: str) -> Text:
        return Text(
            printable(text).encode(console.encoding, "backslashreplace").decode(console.encoding)
        )

    # A narrow terminal wraps the lines, which is better than digits cut from a result.
    console = Console(width=2000)
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(table.heading):
        drawn.add_column(cell(heading), justify="left" if index < table.text_columns else "right")
    for row in table.rows:
        drawn.add_row(*map(cell, row))
    console.print(drawn)
    if table.note:
        say(table.note)
    say("")


@contextmanager
def progress_bar(quiet: bool = False) -> Generator[Callable[[int, int, str], None] | None]:
    """Yields a function of (done, total, text), or None when standard error is not a terminal."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        MofNCompleteColumn,
        Progress,
        TextColumn,
        TimeRemainingColumn,
    )

    columns: Any = (
        BarColumn(20),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda done, total, text: bar.update(
            task, completed=done, total=total, description=text, refresh=True
        )
