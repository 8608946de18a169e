"""Tables, messages and progress on the terminal. Text from a scenario is never read as markup."""

import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import contextmanager

import click

from ..present.tables import Table
from .columns import table_lines
from .wrapping import shortened, visible, wrapped

HEIGHT = 23
"""The lines that a command prints by default. The next prompt is the last of a screen's 24."""
_MOST_MESSAGE_LINES = 7


def print_lines(lines: Iterable[str], err: bool = False) -> None:
    """Print lines as they are, to standard error if `err`."""
    for line in lines:
        # The stream may be a progress bar's proxy, which keeps printed lines apart from the bar.
        click.echo(visible(line), sys.stderr if err else sys.stdout)


def say(text: object, err: bool = False) -> None:
    """Print a paragraph, to standard error if `err`."""
    print_lines(wrapped(text), err)


def warn(warnings: Iterable[object]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", err=True)


def show(table: Table) -> None:
    """Print all of a table, its note and a blank line."""
    print_lines(table_lines(table))
    if table.note:
        say(table.note)
    say("")


class Messages:
    """What a command says on standard error while it works. It leaves room for the answer.

    Attributes:
        unlimited: Whether all messages are printed.
        lines: How many have been printed.
        said: The messages that were printed whole.
    """

    def __init__(self, unlimited: bool) -> None:
        self.lines = 0
        self.said: set[str] = set()
        self.unlimited = unlimited
        self._is_full = False

    def say(self, text: str) -> None:
        lines = wrapped(text)
        room = _MOST_MESSAGE_LINES - self.lines
        if self.unlimited or len(lines) <= room:
            self.said.add(text)
            self.print(lines)
        elif not self._is_full:
            self._is_full = True
            if room > 0:
                self.print(shortened(lines, room))
            self.print(["Further messages are left out; --details prints them all."])

    def print(self, lines: list[str]) -> None:
        """Print lines that must be neither wrapped nor left out."""
        print_lines(lines, err=True)
        self.lines += len(lines)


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
