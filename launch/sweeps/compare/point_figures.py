"""A comparison's figures with a panel for each point of the grid, and a line for each method."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from ...present.key_labels import KeyLabels
from ...present.style import Axes, Figure, label_text, legend, line_style, new_figure, wrapped_label
from .entries import Entry, curve_key

MOST_PANELS = 12
_PANELS_PER_ROW = 3
_CDF_POINTS = 400
_LONGEST_TITLE = 38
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


class CurveAxes(NamedTuple):
    """For each sample of a trial's `curve`, by `curve_key`: its slot, and the bits sent so far."""

    slots: Mapping[str, list[int]]
    bits: Mapping[str, list[float]]


def drawn_points(points: Sequence[list[Entry]], curves: CurveAxes, kind: str) -> list[list[Entry]]:
    """The points at which this kind of figure has something to show."""

    def has_line(entry: Entry) -> bool:
        if kind == "mean_rates":
            return entry.mean_rates.size > 0
        if kind == "bits" and not any(curves.bits.get(curve_key(entry.point, entry.method), ())):
            return False
        return bool(entry.rows)

    return [entries for entries in points if any(has_line(entry) for entry in entries)]


def point_figure(
    points: Sequence[list[Entry]], curves: CurveAxes, kind: str, key_labels: KeyLabels
) -> Figure:
    """A figure of one of the kinds in `CAPTIONS`."""
    points = (drawn_points(points, curves, kind) or points)[:MOST_PANELS]
    # Four panels look better as a square than as three and one.
    columns = 2 if len(points) == 4 else min(len(points), _PANELS_PER_ROW)
    rows = math.ceil(len(points) / columns)
    width = min(9.0, 4.0 + 2.5 * columns)
    figure, grid = new_figure(rows, columns, height=1.2 + 2.4 * rows, width=width, sharey=True)
    for axes in grid.flat[len(points) :]:
        axes.remove()
    for axes, entries in zip(grid.flat, points, strict=False):
        _draw_panel(axes, entries, curves, kind)
        settings = [key_labels[key].with_value(value) for key, value in entries[0].point.items()]
        axes.set_title("\n".join(wrapped_label(setting, _LONGEST_TITLE) for setting in settings))
    legend(figure)
    return figure


def _draw_panel(axes: Axes, entries: list[Entry], curves: CurveAxes, kind: str) -> None:
    """Draw a line for each method at one point of the grid."""
    for index, entry in enumerate(entries):
        if not entry.rows:
            continue
        style = line_style(index) | {"label": label_text(entry.method)}
        key = curve_key(entry.point, entry.method)
        if kind == "rates":
            _draw_distribution(axes, entry.rates, "Rate of a link (bit/s/Hz)", style)
        elif kind == "mean_rates":
            _draw_distribution(axes, entry.mean_rates, "Mean rate of a link (bit/s/Hz)", style)
        elif kind == "bits":
            _draw_against_bits(axes, entry, np.array(curves.bits.get(key, [])), style)
        else:
            _draw_convergence(axes, entry, curves.slots[key], style)


def _draw_distribution(axes: Axes, rates: Array, xlabel: str, style: dict[str, object]) -> None:
    """Draw the empirical distribution function of the rates."""
    if rates.size:
        fractions = np.linspace(0, 1, _CDF_POINTS)
        axes.plot(np.quantile(rates, fractions, method="inverted_cdf"), fractions, **style)
    axes.set(xlabel=xlabel, ylabel="Fraction of links", ylim=(0, 1.02))


def _draw_convergence(axes: Axes, entry: Entry, slots: list[int], style: dict[str, object]) -> None:
    """Draw the sum rate against the slot, averaged over the trials."""
    axes.plot(slots, np.mean([row["curve"] for row in entry.rows], axis=0), **style)
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    last_slot = slots[-1]
    if len(axes.lines) > 1:
        # A method that is drawn already may have more slots.
        last_slot = max(last_slot, axes.get_xlim()[1])
    axes.set(xlabel="Slot", ylabel="Sum rate (bit/s/Hz)", xlim=(0, last_slot))


def _draw_against_bits(axes: Axes, entry: Entry, bits: Array, style: dict[str, object]) -> None:
    sum_rate = np.mean([row["curve"] for row in entry.rows], axis=0)
    if bits.any():
        axes.plot(bits[bits > 0], sum_rate[bits > 0], **style)
    else:
        axes.axhline(sum_rate[-1], **style)
    axes.set(xscale="log", xlabel="Bits broadcast per link", ylabel="Sum rate (bit/s/Hz)")
