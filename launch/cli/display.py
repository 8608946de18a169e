"""Tables, messages and progress on the terminal. Text from a scenario is never read as markup."""

import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from ..present.text import printable

if TYPE_CHECKING:
    from ..present.tables import Table

# Rich would cut digits to fit a narrow terminal. With this width, the terminal wraps lines instead.
_TABLE_WIDTH = 2000


def _encodable(text: object, encoding: str) -> str:
    """The text with escapes for control characters, and for those that the encoding lacks."""
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def say(text: object, err: bool = False) -> None:
    """Print one line, to standard error if `err`."""
    # A progress bar replaces both streams by proxies, which keep printed lines apart from it.
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "rich_proxied_file", stream).encoding or "ascii"
    click.echo(_encodable(text, encoding), stream)


def warn(warnings: Iterable[object]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", err=True)


def show(table: "Table") -> None:
    """Print a table, its note and a blank line."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    console = Console(width=_TABLE_WIDTH)

    def cell(text: str) -> Text:
        return Text(_encodable(text, console.encoding))

    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, heading in enumerate(table.heading):
        grid.add_column(cell(heading), justify="left" if column < table.text_columns else "right")
    for row in table.rows:
        grid.add_row(*map(cell, row))
    console.print(grid)
    if table.note:
        say(table.note)
    say("")


@contextmanager
def progress_bar() -> Generator[Callable[[int, int, str], None] | None]:
    """Yield a function of (done, total, text), or None when standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(20),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
    )
    with bar:
        task = bar.add_task("starting", total=None)

        def update(done: int, total: int, text: str) -> None:
            bar.update(task, completed=done, total=total, description=text, refresh=True)

        yield update
