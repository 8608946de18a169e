"""A comparison as tables, figures and one HTML page."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ....coordinator.scenario.settings import value_text
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array
from ....nodes.system.atomic import write_file
from ...present import html
from ...present.style import DASHES, Axes, Figure, colour, label_text, legend, new_figure, styled
from ...present.tables import Table
from ..summaries.tables import NOT_JUDGED, estimate_cell
from .entries import MEASURES, Entry, curve_key

_MOST_PANELS = 12
_PANELS_PER_ROW = 3
_CDF_POINTS = 400
_LONGEST_TITLE = 60
_UNITS_NOTE = (
    "Rates are in bit/s/Hz, at the last slot unless said otherwise. "
    "The 5% rate is over all links of all trials. "
    "Messages are those broadcast until the run converged or ended. "
    "Bits are those that one link broadcasts. "
    "95% intervals, over the networks if there are several."
)
_MEAN_RATES_NOTE = "A link's mean rate is its rate averaged over the slots."
CAPTIONS = {
    "rates": "The fraction of all links whose rate at the last slot is at most this.",
    "mean_rates": "The fraction of all links whose rate, averaged over the slots, is at most this.",
    "convergence": "The mean sum rate of the transmitted powers.",
    "bits": (
        "The mean sum rate against the bits that a link has broadcast so far. A method without "
        "messages is a level line, at its last sum rate."
    ),
}
"""The kinds of figure, each with its caption."""


class Compared(Protocol):
    """What this module needs of a `Comparison`, which cannot be imported since it imports this."""

    @property
    def methods(self) -> list[str]: ...

    @property
    def keys(self) -> list[str]: ...

    @property
    def curve_slots(self) -> dict[str, list[int]]: ...

    @property
    def curve_bits(self) -> dict[str, list[float]]: ...

    @property
    def channel_varies(self) -> bool: ...

    @cached_property
    def entries(self) -> list[Entry]: ...


def comparison_tables(result: Compared) -> list[Table]:
    """The table of the methods and, if there are several, that of their differences."""
    notes = [_UNITS_NOTE]
    if result.channel_varies:
        notes.append(_MEAN_RATES_NOTE)
    if any(entry.rows and not entry.estimates["settled"].samples for entry in result.entries):
        notes.append(NOT_JUDGED)
    differences_note = (
        f"Each method minus {result.methods[0]}, trial by trial, on the same networks and fault "
        "draws."
    )
    tables = [
        _table(result, "Methods", " ".join(notes), of_differences=False),
        _table(result, "Differences", differences_note, of_differences=True),
    ]
    return [table for table in tables if table.rows]


def _table(result: Compared, title: str, note: str, of_differences: bool) -> Table:
    measures = {
        name: measure
        for name, measure in MEASURES.items()
        if result.channel_varies or not measure.for_varying_channel
    }
    rows: list[list[str]] = []
    for entry in result.entries:
        estimates = entry.differences if of_differences else entry.estimates
        if not estimates:
            continue
        count = max(estimate.samples for estimate in estimates.values())
        row = [value_text(value) for value in entry.point.values()]
        row += [entry.method, str(count)]
        for name, measure in measures.items():
            row.append(estimate_cell(estimates[name], measure.form, count))
        rows.append(row)
    heading = [*result.keys, "Method", "n", *(measure.title for measure in measures.values())]
    return Table(title, heading, rows, len(result.keys) + 1, note)


def comparison_figure(result: Compared, kind: str) -> Figure:
    """A figure of one of the kinds in `CAPTIONS`, with a panel for each point of the grid."""
    points = _entries_by_point(result)[:_MOST_PANELS]
    # Four panels look better as a square than as three and one.
    columns = 2 if len(points) == 4 else min(len(points), _PANELS_PER_ROW)
    rows = math.ceil(len(points) / columns)
    figure, grid = new_figure(
        rows, columns, height=1.2 + 2.4 * rows, width=min(9.0, 4.0 + 2.5 * columns), sharey=True
    )
    for axes in grid.flat[len(points) :]:
        axes.remove()
    for axes, entries in zip(grid.flat, points, strict=False):
        _draw_panel(axes, result, entries, kind)
    legend(figure)
    return figure


def _entries_by_point(result: Compared) -> list[list[Entry]]:
    methods = len(result.methods)
    starts = range(0, len(result.entries), methods)
    return [result.entries[start : start + methods] for start in starts]


def _draw_panel(axes: Axes, result: Compared, entries: list[Entry], kind: str) -> None:
    """Draw a line for each method at one point of the grid."""
    for index, entry in enumerate(entries):
        if not entry.rows:
            continue
        style = {
            "color": colour(index),
            "linestyle": DASHES[index % len(DASHES)],
            "label": label_text(entry.method),
        }
        if kind == "rates":
            _draw_distribution(axes, entry.rates, "Rate of a link (bit/s/Hz)", style)
        elif kind == "mean_rates":
            _draw_distribution(axes, entry.mean_rates, "Mean rate of a link (bit/s/Hz)", style)
        elif kind == "bits":
            bits = result.curve_bits.get(curve_key(entry.point, entry.method), [])
            _draw_against_bits(axes, entry, np.array(bits), style)
        else:
            slots = result.curve_slots[curve_key(entry.point, entry.method)]
            _draw_convergence(axes, entry, slots, style)
    settings = [f"{key} = {value_text(value)}" for key, value in entries[0].point.items()]
    axes.set_title(label_text(", ".join(settings), _LONGEST_TITLE))


def _draw_distribution(axes: Axes, rates: Array, xlabel: str, style: dict[str, Any]) -> None:
    """Draw the empirical distribution function of the rates."""
    if rates.size:
        fractions = np.linspace(0, 1, _CDF_POINTS)
        axes.plot(np.quantile(rates, fractions, method="inverted_cdf"), fractions, **style)
    axes.set(xlabel=xlabel, ylabel="Fraction of links", ylim=(0, 1.02))


def _draw_convergence(axes: Axes, entry: Entry, slots: list[int], style: dict[str, Any]) -> None:
    """Draw the sum rate against the slot, averaged over the trials."""
    axes.plot(slots, np.mean([row["curve"] for row in entry.rows], axis=0), **style)
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    last_slot = slots[-1]
    if len(axes.lines) > 1:
        # A method that is drawn already may have more slots.
        last_slot = max(last_slot, axes.get_xlim()[1])
    axes.set(xlabel="Slot", ylabel="Sum rate (bit/s/Hz)", xlim=(0, last_slot))


def _draw_against_bits(axes: Axes, entry: Entry, bits: Array, style: dict[str, Any]) -> None:
    sum_rate = np.mean([row["curve"] for row in entry.rows], axis=0)
    if bits.any():
        axes.plot(bits[bits > 0], sum_rate[bits > 0], **style)
    else:
        axes.axhline(sum_rate[-1], **style)
    axes.set(xscale="log", xlabel="Bits broadcast per link", ylabel="Sum rate (bit/s/Hz)")


def write_page(
    result: Compared, name: str, page: Path, notices: Sequence[Notice], formats: Sequence[str]
) -> None:
    """Write the HTML page, and beside it each figure in these formats."""
    sections = {table.title: [html.table(table)] for table in comparison_tables(result)}
    sections["Methods"] += [html.element("p", notice.text, "warning") for notice in notices]
    with styled():
        for kind, caption in CAPTIONS.items():
            if kind == "mean_rates" and not result.channel_varies:
                continue
            if kind == "bits" and not any(any(bits) for bits in result.curve_bits.values()):
                continue
            if len(_entries_by_point(result)) > _MOST_PANELS:
                caption += f" Only the first {_MOST_PANELS} points are drawn."
            figure = comparison_figure(result, kind)
            title = kind.replace("_", " ").capitalize()
            sections[title] = [html.image(figure, caption, page.with_name(kind), formats)]
    write_file(page, html.document(f"{name}: {', '.join(result.methods)}", sections).encode())
