"""A comparison as tables, figures and one HTML page."""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from ...coordinator.scenario.settings import value_text
from ...nodes.base.atomic import write_file
from ...nodes.base.notices import Notice
from ..present import html
from ..present.style import DASHES, Axes, Figure, colour, legend, literal, new_figure, styled
from ..present.tables import Table
from .entries import MEASURES, Entry
from .tables import estimate_cell

_MOST_PANELS, _PANELS_A_ROW, _CDF_POINTS = 12, 3, 400
_UNITS = (
    "Rates are in bit/s/Hz, at the last slot unless said otherwise. The 5% rate is over all links of all trials. "
    "Messages are those broadcast until the run settled or ended. "
    "95% intervals, over the networks if there are several."
)
CAPTIONS = {
    "rates": "The share of all links whose rate at the last slot is at most this.",
    "convergence": "The mean sum rate of the powers on the air.",
}


class Compared(Protocol):
    @property
    def methods(self) -> list[str]: ...

    @property
    def keys(self) -> list[str]: ...

    @property
    def curve_slots(self) -> dict[str, list[int]]: ...

    @cached_property
    def entries(self) -> list[Entry]: ...


def _table(result: Compared, title: str, paired: bool, note: str) -> Table:
    rows: list[list[str]] = []
    for entry in result.entries:
        if estimates := entry.differences if paired else entry.estimates:
            count = max(estimate.samples for estimate in estimates.values())
            cells = [estimate_cell(estimates[name], own.form, count) for name, own in MEASURES.items()]
            rows.append([*map(value_text, entry.point.values()), entry.method, str(count), *cells])
    heading = [*result.keys, "Method", "n", *(own.title for own in MEASURES.values())]
    return Table(title, heading, rows, len(result.keys) + 1, note)


def comparison_tables(result: Compared) -> list[Table]:
    paired = f"Each method less {result.methods[0]}, trial by trial, on the same networks and fault draws."
    tables = _table(result, "Methods", False, _UNITS), _table(result, "Differences", True, paired)
    return [table for table in tables if table.rows]


def _rates(axes: Axes, entry: Entry, slots: list[int], **style: object) -> None:
    if entry.rates.size:
        shares = np.linspace(0, 1, _CDF_POINTS)
        axes.plot(np.quantile(entry.rates, shares, method="inverted_cdf"), shares, **style)
    axes.set(xlabel="Rate of a link (bit/s/Hz)", ylabel="Share of links", ylim=(0, 1.02))


def _convergence(axes: Axes, entry: Entry, slots: list[int], **style: object) -> None:
    axes.plot(slots, np.mean([row["curve"] for row in entry.rows], axis=0), **style)
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set(xlabel="Slot", ylabel="Sum rate (bit/s/Hz)", xlim=(0, slots[-1]))


def comparison_figure(result: Compared, name: str) -> Figure:
    """One panel for each point of the grid."""
    count = len(result.methods)
    points = [result.entries[first : first + count] for first in range(0, len(result.entries), count)][:_MOST_PANELS]
    columns = 2 if len(points) == 4 else min(len(points), _PANELS_A_ROW)
    rows = -(-len(points) // columns)
    figure, grid = new_figure(rows, columns, 1.2 + 2.4 * rows, min(9.0, 4.0 + 2.5 * columns), sharey=True)
    for axes in grid.flat[len(points) :]:
        axes.remove()
    for axes, entries in zip(grid.flat, points, strict=False):
        values = list(entries[0].point.values())
        for index, entry in enumerate(entries):
            style = {"color": colour(index), "linestyle": DASHES[index % len(DASHES)], "label": literal(entry.method)}
            if entry.rows:
                draw = _rates if name == "rates" else _convergence
                draw(axes, entry, result.curve_slots[json.dumps(values)], **style)
        axes.set_title(literal(", ".join(f"{key} = {value_text(v)}" for key, v in entries[0].point.items()), 60))
    legend(figure)
    return figure


def write_page(result: Compared, name: str, page: Path, notices: Sequence[Notice], formats: Sequence[str]) -> None:
    warnings = [html.element("p", notice.text, "warning") for notice in notices]
    sections = {table.title: [html.table(table)] for table in comparison_tables(result)}
    sections["Methods"] += warnings
    cut = f" Only the first {_MOST_PANELS} points are drawn." * (len(result.curve_slots) > _MOST_PANELS)
    with styled():
        for kind, caption in CAPTIONS.items():
            sections[kind.title()] = [
                html.image(comparison_figure(result, kind), caption + cut, page.with_name(kind), formats)
            ]
    write_file(page, html.document(f"{name}: {', '.join(result.methods)}", sections).encode())
