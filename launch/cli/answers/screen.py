"""An *answer*, which is all that a command prints at its end, and how it is fitted to one screen.

From the top it has the verdict, a table, where the results are, and the warnings. The verdict is
always whole. The warnings and the table's rows share the lines that are left, and each says what it
leaves out.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

import click

from ....nodes.base.notices import Notice
from ...present.tables import Table
from ...present.text import counted
from ..columns import brief_table_lines
from ..display import HEIGHT, Messages, print_lines, say, show, warn
from ..wrapping import WIDTH, command_lines, cut_to, elided, shortened, text_width, wrapped
from .warning_order import by_importance, casts_doubt

_LABEL_WIDTH = 13
_PLACE_LABEL_WIDTH = 8
_MOST_FACT_LINES = 4
_MOST_PLACE_LINES = 2
_MOST_READ_LINES = 3
_WANTED_ROWS = 10
_WANTED_WARNING_LINES = 4
_FEWEST_TABLE_LINES = 6
_HINT = "  (--details prints more)"


class Mark(Enum):
    """How a verdict is marked. Each value is its colour on a terminal."""

    OK = "green"
    CHECK = "yellow"
    FAILED = "red"


@dataclass(frozen=True)
class Listing:
    """A table of which only some rows may fit.

    Attributes:
        urgency: For each row, a key by which the rows that matter most sort first.
        selection: What `{shown}` of `{total}` rows are, when the others are left out.
    """

    table: Table
    urgency: Sequence[tuple[float, ...]]
    selection: str

    @property
    def _title(self) -> list[str]:
        return shortened(wrapped(self.table.title), 2)

    @property
    def wanted_lines(self) -> int:
        """The lines that its title, its heading and a fair number of rows take."""
        return len(self._title) + 1 + min(len(self.table.rows), _WANTED_ROWS)

    def lines(self, most: int) -> list[str]:
        """Its title, its heading and as many rows as fit, in their order."""
        title = self._title
        total = len(self.table.rows)
        if len(title) + 1 + total <= most:
            return title + brief_table_lines(self.table)
        if most < len(title) + 3:
            title = shortened(title, 1)
        count = most - len(title) - 2
        if count < 1:
            return [f"The table of {total:,} rows has no room here; --details has it."]
        chosen = sorted(sorted(range(total), key=lambda row: self.urgency[row])[:count])
        table = self.table._replace(rows=[self.table.rows[row] for row in chosen])
        selection = self.selection.format(shown=count, total=f"{total:,}")
        return [*title, *brief_table_lines(table), f"({selection}; --details has all)"]


@dataclass
class Answer:
    """What a command has found.

    Attributes:
        headline: The verdict in a few words.
        subject: What was run.
        facts: The verdict in full, as a text for each label.
        next_command: Its words, from "sinrlab" on. It is empty if there is none to suggest.
        evidence: A small table that backs the verdict.
        read: How the input files were read.
        places: The digest and the paths, by label.
        print_details: Prints what only `--details` shows.
    """

    mark: Mark
    headline: str
    subject: str
    facts: dict[str, str]
    next_command: list[str]
    evidence: Table | None = None
    listing: Listing | None = None
    read: str = ""
    places: dict[str, str] = field(default_factory=dict[str, str])
    error: str | None = None
    warnings: Sequence[Notice] = ()
    print_details: Callable[[], None] | None = None


def short_path(path: str | Path) -> str:
    """The path as a command takes it: from the working folder, if it lies inside that."""
    path = Path(path).absolute()
    if path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    return f"./{path}" if str(path).startswith("-") else str(path)


def subject_of(*parts: str) -> str:
    """What was run. An example may have the name of its method, which is then said once."""
    return ", ".join(dict.fromkeys(parts))


def percent(fraction: float) -> str:
    """A fraction that is not zero never reads as 0%."""
    return f"{fraction:.1%}" if fraction >= 0.001 or not fraction else "<0.1%"


def _print_banner(answer: Answer) -> None:
    mark = answer.mark
    if mark is Mark.OK and any(casts_doubt(notice) for notice in answer.warnings):
        mark = Mark.CHECK
    verdict = f"== [{mark.name}] {answer.headline.upper()} =="
    line = f"{verdict} {elided(answer.subject, WIDTH - len(verdict) - 4)} "
    line += "=" * (WIDTH - text_width(line))
    # Click removes the style unless the output is a terminal.
    click.echo(line if os.environ.get("NO_COLOR") else click.style(line, mark.value, bold=True))


def _verdict_lines(answer: Answer, most_per_fact: int) -> list[str]:
    """The first fact matters most, so it is the only part that a crowded screen leaves whole."""
    lines: list[str] = []
    for label, text in answer.facts.items():
        paragraph = wrapped(text, label.ljust(_LABEL_WIDTH), " " * _LABEL_WIDTH)
        lines += cut_to(paragraph, most_per_fact if lines else max(most_per_fact, _MOST_FACT_LINES))
    if answer.evidence and most_per_fact >= _MOST_FACT_LINES:
        lines += brief_table_lines(answer.evidence)
    if answer.next_command:
        lines += command_lines(answer.next_command, "Next".ljust(_LABEL_WIDTH))
    return lines


def _place_lines(answer: Answer, most_per_place: int) -> list[str]:
    lines: list[str] = []
    for name, place in answer.places.items():
        label = name.ljust(_PLACE_LABEL_WIDTH)
        whole = command_lines([place], label)
        if len(whole) <= most_per_place:
            lines += whole
        else:
            lines.append(label + elided(place, WIDTH - len(label)))
    return lines


def _with_hint(place_lines: list[str]) -> list[str]:
    if place_lines and text_width(place_lines[-1] + _HINT) <= WIDTH:
        return [*place_lines[:-1], place_lines[-1] + _HINT]
    return [*place_lines, _HINT.strip()]


def _warning_lines(paragraphs: list[list[str]], most: int) -> list[str]:
    """The first paragraphs, whole where they fit, and a line that counts what is missing."""
    if sum(map(len, paragraphs)) <= most:
        return [line for paragraph in paragraphs for line in paragraph]
    # A warning takes about two lines. Each that is shown gets one, and the first ones the rest.
    shown = paragraphs[: most // 2]
    spare = most - 1 - len(shown)
    lines: list[str] = []
    cut_count = 0
    for paragraph in shown:
        length = min(len(paragraph), 1 + spare)
        spare -= length - 1
        lines += shortened(paragraph, length)
        if length < len(paragraph):
            cut_count += 1
    missing: list[str] = []
    if cut_count:
        missing.append(f"{cut_count} shortened")
    if len(shown) < len(paragraphs):
        missing.append(f"{len(paragraphs) - len(shown):,} left out")
    total = counted(len(paragraphs), "warning")
    return [*lines, f"Warning: of {total}, {' and '.join(missing)}; --details has them."]


def _print_short(answer: Answer, messages: Messages) -> None:
    notices = by_importance(answer.warnings)
    unsaid = [notice for notice in notices if f"Warning: {notice}" not in messages.said]
    warnings = [wrapped(f"Warning: {notice}") for notice in unsaid]
    error = wrapped(f"Error: {answer.error}") if answer.error else []
    read = wrapped(answer.read) if answer.read else []
    height = HEIGHT - messages.lines - 1  # The banner takes one.

    # What always stands. On a crowded screen it takes shorter forms.
    verdict = _verdict_lines(answer, _MOST_FACT_LINES)
    places = _with_hint(_place_lines(answer, _MOST_PLACE_LINES))
    read_lines = cut_to(read, _MOST_READ_LINES)
    least_table = _FEWEST_TABLE_LINES if answer.listing else 0
    least_warnings = min(sum(map(len, warnings)), _WANTED_WARNING_LINES)
    if len(verdict + places + read_lines + error) + least_table + least_warnings > height:
        verdict = _verdict_lines(answer, 2)
        places = _place_lines(answer, _MOST_PLACE_LINES)
        read_lines = cut_to(read, 1)
    if len(verdict + places + read_lines + error) + least_table + min(least_warnings, 2) > height:
        places = _place_lines(answer, 1)
    room = height - len(verdict + places + read_lines)

    # The error takes its lines, and then the warnings. Each leaves a line for what follows.
    table_line = 1 if answer.listing else 0
    error = cut_to(error, max(1, room - min(least_warnings, 1) - table_line))
    room -= len(error)
    # Those that cast doubt on the numbers matter more than the table's rows, and others less.
    doubts = [lines for notice, lines in zip(unsaid, warnings, strict=True) if casts_doubt(notice)]
    for_doubts = min(sum(map(len, doubts)) + 1, room - least_table)
    for_any = min(least_warnings, room - table_line)
    beside_full_table = room - (answer.listing.wanted_lines + 1 if answer.listing else 0)
    warning_lines = _warning_lines(warnings, max(for_doubts, for_any, beside_full_table, 1))
    room -= len(warning_lines)

    table: list[str] = []
    if answer.listing and room > _FEWEST_TABLE_LINES:
        table = ["", *answer.listing.lines(room - 1)]
    elif answer.listing:
        table = answer.listing.lines(room)
    room -= len(table)
    if len(read) - len(read_lines) <= room:
        room -= len(read) - len(read_lines)
        read_lines = read
    if room > 0:
        places = ["", *places]

    _print_banner(answer)
    print_lines(verdict + table + places + read_lines)
    print_lines(error + warning_lines, err=True)


def _print_all(answer: Answer) -> None:
    _print_banner(answer)
    print_lines([*_verdict_lines(answer, most_per_fact=HEIGHT), ""])
    if answer.read:
        say(answer.read)
    if answer.listing:
        say(answer.listing.table.title)
        show(answer.listing.table)
    if answer.print_details:
        answer.print_details()
    for name, place in answer.places.items():
        print_lines(command_lines([place], name.ljust(_PLACE_LABEL_WIDTH)))
    if answer.error:
        say(f"Error: {answer.error}", err=True)
    warn(by_importance(answer.warnings))


def print_answer(answer: Answer, details: bool, messages: Messages | None = None) -> None:
    """Print all of the answer with `details`, and else what fits below the earlier `messages`."""
    if details:
        _print_all(answer)
    else:
        _print_short(answer, messages or Messages(unlimited=False))
