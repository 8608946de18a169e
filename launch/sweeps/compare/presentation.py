"""A comparison as tables, figures and one HTML page."""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from ....coordinator.scenario.settings import value_text
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ....nodes.system.atomic import write_file
from ...present import html
from ...present.style import DASHES, Axes, Figure, colour, label_text, legend, new_figure, styled
from ...present.tables import Table
from ..summaries.tables import NOT_JUDGED, estimate_cell
from .entries import MEASURES, Entry

_MOST_PANELS, _PANELS_A_ROW, _CDF_POINTS = 12, 3, 400
_UNITS = (
    "Rates are in bit/s/Hz, at the last slot unless said otherwise. The 5% rate is over all links of all trials. "
    "Messages are those broadcast until the run settled or ended. "
    "95% intervals, over the networks if there are several."
)
_MEAN_RATES = "A link's mean rate is its rate averaged over the slots."
CAPTIONS = {
    "rates": "The share of all links whose rate at the last slot is at most this.",
    "mean_rates": "The share of all links whose rate, averaged over the slots, is at most this.",
    "convergence": "The mean sum rate of the powers on the air.",
}


class Compared(Protocol):
    @property
    def methods(self) -> list[str]: ...

    @property
    def keys(self) -> list[str]: ...

    @property
    def curve_slots(self) -> dict[str, list[int]]: ...

    @property
    def channel_varies(self) -> bool: ...

    @cached_property
    def entries(self) -> list[Entry]: ...


def _table(result: Compared, title: str, paired: bool, note: str) -> Table:
    shown = {
        name: measure
        for name, measure in MEASURES.items()
        if result.channel_varies or not measure.for_varying_channel
    }
    rows: list[list[str]] = []
    for entry in result.entries:
        if estimates := entry.differences if paired else entry.estimates:
            count = max(estimate.samples for estimate in estimates.values())
            cells = [
                estimate_cell(estimates[name], measure.form, count)
                for name, measure in shown.items()
            ]
            rows.append([*map(value_text, entry.point.values()), entry.method, str(count), *cells])
    heading = [*result.keys, "Method", "n", *(measure.title for measure in shown.values())]
    return Table(title, heading, rows, len(result.keys) + 1, note)


def comparison_tables(result: Compared) -> list[Table]:
    paired = f"Each method less {result.methods[0]}, trial by trial, on the same networks and fault draws."
    notes = [_UNITS]
    if result.channel_varies:
        notes.append(_MEAN_RATES)
    if any(entry.rows and not entry.estimates["settled"].samples for entry in result.entries):
        notes.append(NOT_JUDGED)
    tables = (
        _table(result, "Methods", False, " ".join(notes)),
        _table(result, "Differences", True, paired),
    )
    return [table for table in tables if table.rows]


def _distribution(axes: Axes, rates: Array, xlabel: str, **style: object) -> None:
    if rates.size:
        shares = np.linspace(0, 1, _CDF_POINTS)
        axes.plot(np.quantile(rates, shares, method="inverted_cdf"), shares, **style)
    axes.set(xlabel=xlabel, ylabel="Share of links", ylim=(0, 1.02))


def _rates(axes: Axes, entry: Entry, slots: list[int], **style: object) -> None:
    _distribution(axes, entry.rates, "Rate of a link (bit/s/Hz)", **style)


def _mean_rates(axes: Axes, entry: Entry, slots: list[int], **style: object) -> None:
    _distribution(axes, entry.mean_rates, "Mean rate of a link (bit/s/Hz)", **style)


def _convergence(axes: Axes, entry: Entry, slots: list[int], **style: object) -> None:
    axes.plot(slots, np.mean([row["curve"] for row in entry.rows], axis=0), **style)
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    # Methods can differ in their slots.
    last = max(slots[-1], axes.get_xlim()[1] if len(axes.lines) > 1 else 0)
    axes.set(xlabel="Slot", ylabel="Sum rate (bit/s/Hz)", xlim=(0, last))


_DRAWINGS = {"rates": _rates, "mean_rates": _mean_rates, "convergence": _convergence}


def comparison_figure(result: Compared, name: str) -> Figure:
    """One panel for each point of the grid."""
    count = len(result.methods)
    points = [
        result.entries[first : first + count] for first in range(0, len(result.entries), count)
    ][:_MOST_PANELS]
    columns = 2 if len(points) == 4 else min(len(points), _PANELS_A_ROW)
    rows = -(-len(points) // columns)
    figure, grid = new_figure(
        rows, columns, 1.2 + 2.4 * rows, min(9.0, 4.0 + 2.5 * columns), sharey=True
    )
    for axes in grid.flat[len(points) :]:
        axes.remove()
    for axes, entries in zip(grid.flat, points, strict=False):
        values = list(entries[0].point.values())
        for index, entry in enumerate(entries):
            style = {
                "color": colour(index),
                "linestyle": DASHES[index % len(DASHES)],
                "label": label_text(entry.method),
            }
            if entry.rows:
                slots = result.curve_slots[json.dumps([*values, entry.method])]
                _DRAWINGS[name](axes, entry, slots, **style)
        axes.set_title(
            label_text(
                ", ".join(f"{key} = {value_text(v)}" for key, v in entries[0].point.items()), 60
            )
        )
    legend(figure)
    return figure


def write_page(
    result: Compared, name: str, page: Path, notices: Sequence[Notice], formats: Sequence[str]
) -> None:
    warnings = [html.element("p", notice.text, "warning") for notice in notices]
    sections = {table.title: [html.table(table)] for table in comparison_tables(result)}
    sections["Methods"] += warnings
    points = len(result.entries) // len(result.methods)
    cut = f" Only the first {_MOST_PANELS} points are drawn." if points > _MOST_PANELS else ""
    with styled():
        for kind, caption in CAPTIONS.items():
            if kind == "mean_rates" and not result.channel_varies:
                continue
            sections[kind.replace("_", " ").capitalize()] = [
                html.image(
                    comparison_figure(result, kind), caption + cut, page.with_name(kind), formats
                )
            ]
    write_file(page, html.document(f"{name}: {', '.join(result.methods)}", sections).encode())
