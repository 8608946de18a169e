"""A comparison as a table for a paper: a row for each point and method, with 95% intervals.

What does not fit on one page goes on in further tables.
"""

import math
from collections.abc import Mapping, Sequence

from ....coordinator.scenario.settings import value_text
from ...present import latex
from ...present.key_labels import KeyLabels
from ...present.latex import EMPTY, Cell, Column
from ..summaries.statistics import Estimate
from ..summaries.tables import half_width_of
from .conclusion import Judge
from .entries import Entry, Measure

_METHOD_POINTS = 84.0
_KEY_POINTS = 48.0
_HEADING_POINTS = 48.0
_BOLD_WIDENING = 1.17
# More varied keys than this share one column.
_MOST_KEY_COLUMNS = 2
# After the measure that ranks the methods, as many of these as fit.
_USUAL_MEASURES = ("sum_rate", "fairness", "power_mw", "rate_p5")


def _estimate_cell(estimate: Estimate | None, form: str) -> Cell:
    if estimate is None:
        return EMPTY
    _, mean, low, high = estimate
    if mean is None or math.isnan(mean):
        return Cell("--", 5.0)
    source = latex.number(mean, form)
    if low is None or high is None:
        return latex.math_cell(source)
    if math.isclose(high - mean, mean - low, rel_tol=1e-6, abs_tol=1e-12):
        half_width = latex.number(half_width_of(mean, high), ".2g" if form.endswith("g") else form)
        return latex.math_cell(rf"{source} \pm {half_width}")
    return latex.math_cell(rf"{source}\ [{latex.number(low, form)}, {latex.number(high, form)}]")


def _number_column(title: str, unit: str, cells: list[Cell]) -> Column:
    most_points = max(_HEADING_POINTS, *(cell.points for cell in cells))
    heading = [
        latex.text_cell(title, most_points, align="b"),
        latex.text_cell(f"({unit})" if unit else "", most_points),
    ]
    return Column("r", heading, cells)


def _measure_column(entries: Sequence[Entry], name: str, measure: Measure) -> Column:
    cells = [_estimate_cell(entry.estimates[name], measure.form) for entry in entries]
    return _number_column(measure.words[0].upper() + measure.words[1:], measure.unit, cells)


def _key_columns(points: Sequence[Sequence[Entry]], key_labels: KeyLabels) -> list[Column]:
    """The values of the varied keys, in the first row of each point."""
    keys = list(points[0][0].point)
    key_groups = [[key] for key in keys] if len(keys) <= _MOST_KEY_COLUMNS else [keys]
    most_points = _KEY_POINTS * (1.5 if len(key_groups) == 1 else 1)
    columns: list[Column] = []
    for group in key_groups:
        cells: list[Cell] = []
        for entries in points:
            values = ", ".join(value_text(entries[0].point[key]) for key in group)
            cell = latex.text_cell(values, most_points)
            if cell.source.startswith("-{}") and values[1:2].isdigit():
                cell = Cell(cell.source.replace("-{}", "$-$", 1), cell.points + 4)
            cells += [cell, *[EMPTY] * (len(entries) - 1)]
        title = ", ".join(key_labels[key].text for key in group)
        heading = [latex.text_cell(title, most_points, align="b"), EMPTY]
        columns.append(Column("l", heading, cells))
    return columns


def _method_column(points: Sequence[Sequence[Entry]], judge: Judge) -> Column:
    """The methods' names, with a winner in bold, and marks for violations and divergence."""
    cells: list[Cell] = []
    for entries in points:
        winner = judge.rank(entries).winner
        for entry in entries:
            source, width, lines = latex.text_cell(entry.method, _METHOD_POINTS)
            if entry is winner:
                source = rf"\textbf{{{source}}}"
                width *= _BOLD_WIDENING
            for count, mark in ((entry.violating, r"\dagger"), (entry.diverged, r"\ddagger")):
                if count:
                    source += f"$^{mark}$"
                    width += 4
            cells.append(Cell(source, width, lines))
    return Column("l", [Cell("Method", 32.0), EMPTY], cells)


def _caption(name: str, entries: Sequence[Entry], judge: Judge, has_winner: bool) -> str:
    counts = sorted({entry.estimates[judge.name].samples for entry in entries if entry.rows}) or [0]
    count = f"{counts[0]}" if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    samples = "trials on one network" if judge.one_network else "networks"
    sentences = [f"{latex.breakable(name)}:"]
    if counts[-1] > 1:
        sentences.append(rf"estimates from {count} {samples}, with 95\% confidence intervals.")
    else:
        sentences.append("one sample, which gives no confidence interval.")
    if any(entry.differences for entry in entries):
        words = latex.escaped(judge.measure.words)
        baseline = latex.breakable(entries[0].method)
        sentences.append(f"The difference is the {words} minus that of {baseline}, trial by trial.")
    if has_winner:
        sentences.append("A method in bold beats each other one by their paired interval.")
    if any(entry.violating for entry in entries):
        sentences.append(r"$\dagger$~Some trials end with a constraint violated.")
    if any(entry.diverged for entry in entries):
        sentences.append(r"$\ddagger$~Some trials diverged, and are left out.")
    return " ".join(sentences)


def _side_by_side(columns: Sequence[Column], room_points: float) -> list[list[Column]]:
    """The columns in order, in groups that each fit into this width."""
    groups: list[list[Column]] = []
    for column in columns:
        if groups and sum(other.points for other in groups[-1]) + column.points <= room_points:
            groups[-1].append(column)
        else:
            groups.append([column])
    return groups


def _pages(labels: Sequence[Column], methods: int) -> list[list[range]]:
    """Splits the table's rows into pages, each a list of groups of row numbers.

    A group is the methods at one setting of the varied keys. It stays on one page if it fits.
    """
    heights = [
        max(cell.lines for cell in row) for row in zip(*(c.cells for c in labels), strict=True)
    ]
    rows_at_once = max(1, min(methods, latex.LINES_PER_PAGE // max(heights)))
    pages: list[list[range]] = [[]]
    used = 0.0
    for first in range(0, len(heights), methods):
        for start in range(first, first + methods, rows_at_once):
            rows = range(start, min(start + rows_at_once, first + methods))
            # The space above a group is half a line.
            height = 0.5 + sum(heights[row] for row in rows)
            if pages[-1] and used + height > latex.LINES_PER_PAGE:
                pages.append([])
                used = 0.0
            pages[-1].append(rows)
            used += height
    return pages


def latex_tables(
    name: str,
    points: Sequence[Sequence[Entry]],
    judge: Judge,
    measures: Mapping[str, Measure],
    chosen: Sequence[str] | None,
    key_labels: KeyLabels,
) -> str:
    """The source of the table. Without `chosen` measures, it has the usual ones that fit."""
    entries = [entry for of_point in points for entry in of_point]
    columns: list[Column] = []
    for key in dict.fromkeys(chosen or (judge.name, *_USUAL_MEASURES)):
        columns.append(_measure_column(entries, key, measures[key]))
        if key == judge.name and len(points[0]) > 1:
            form = judge.measure.form
            cells = [_estimate_cell(entry.differences.get(key), form) for entry in entries]
            columns.append(_number_column("Difference", judge.measure.unit, cells))

    labels = [*_key_columns(points, key_labels), _method_column(points, judge)]
    groups = _side_by_side(columns, latex.LINE_POINTS - sum(column.points for column in labels))
    if not chosen:
        # The difference stays, even if it needs a table of its own.
        groups = groups[:1] if len(groups[0]) > 1 else [groups[0], groups[1][:1]]

    has_winner = any(judge.rank(of_point).winner is not None for of_point in points)
    caption = _caption(name, entries, judge, has_winner)
    tables: list[str] = []
    for group in groups:
        for rows in _pages(labels, len(points[0])):
            text = f"{latex.breakable(name)}, continued." if tables else caption
            tables.append(latex.table([*labels, *group], rows, text))
    return latex.FIRST_LINE + "\n".join(tables)
