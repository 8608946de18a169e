"""The figure of when faults, changes and real failures happened, above the gradient error."""

from typing import NamedTuple

import numpy as np

from ..style import Axes, Figure, colour, label_text, legend, new_figure
from .sampling import SampledRun
from .time_figures import set_slot_axis

_EVENT_LABELS = {
    "link_rejoined": "real: restart",
    "link_given_up": "real: given up",
    "link_missed": "real: missed",
    "started": "real: resumed",
}
_MAX_ROWS = 30
_MAX_TICKS_PER_ROW = 2000
# Matplotlib cannot scale an axis to the errors of a diverging run.
_MAX_DRAWN_ERROR = 1e100


class _Row(NamedTuple):
    """One row of the timeline: a bar between two slots, or a tick at each of some slots."""

    label: str
    slots: list[int]
    is_bar: bool
    colour: str


def _rows(run: SampledRun, run_colour: str) -> list[_Row]:
    last_slot = run.slots[-1]
    rows: list[_Row] = []
    for fault in run.scenario.faults:
        if fault.first_slot <= last_slot:
            end = last_slot if fault.last_slot is None else min(last_slot, fault.last_slot + 1)
            label = f"{fault.kind} on {fault.on}"
            rows.append(_Row(label, [fault.first_slot, end], True, run_colour))
    if run.timeline.continuous:
        rows.append(_Row(run.timeline.changed_by, [0, last_slot], True, run_colour))

    ticks = {"planned change": {change.slot for change in run.scenario.spec.changes}}
    for event in run.stored.folder.events():
        # A start at slot 0 is no resumption.
        if event.get("event") in _EVENT_LABELS and event.get("slot"):
            ticks.setdefault(_EVENT_LABELS[event["event"]], set()).add(event["slot"])
    for label, slots in ticks.items():
        if slots:
            stride = len(slots) // _MAX_TICKS_PER_ROW + 1
            rows.append(_Row(label, sorted(slots)[::stride], False, run_colour))
    return rows


def _draw_rows(axes: Axes, rows: list[_Row]) -> None:
    bar_style = {"linewidth": 7, "solid_capstyle": "butt"}
    tick_style = {"linestyle": "none", "markersize": 9}
    for y, row in enumerate(rows):
        style = bar_style if row.is_bar else tick_style
        axes.plot(row.slots, [y] * len(row.slots), marker="|", color=row.colour, **style)
    axes.set_yticks(range(len(rows)), [label_text(row.label) for row in rows])
    # The first row is at the top.
    axes.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    if not rows:
        text = "No faults and no changes"
        axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center")


def _draw_gradient_errors(axes: Axes, runs: list[SampledRun]) -> None:
    for index, run in enumerate(runs):
        axes.step(
            run.violations.bin_starts,
            np.minimum(run.violations.gradient_error_by_bin, _MAX_DRAWN_ERROR),
            where="post",
            linewidth=0.9,
            color=colour(index),
            label=label_text(run.label),
        )
    axes.set_yscale("symlog", linthresh=1e-3)
    axes.set(ylabel="Gradient error r(t)", ylim=(0, max(1e-2, 2 * axes.get_ylim()[1])))
    set_slot_axis(axes, runs)


def fault_timeline(runs: list[SampledRun]) -> Figure:
    rows: list[_Row] = []
    for index, run in enumerate(runs):
        rows += _rows(run, colour(index))
    rows = rows[:_MAX_ROWS]
    rows_height = 0.25 * max(len(rows), 2)
    figure, grid = new_figure(
        2, 1, height=2.6 + rows_height, sharex=True, height_ratios=[rows_height, 1.8]
    )
    _draw_rows(grid[0, 0], rows)
    _draw_gradient_errors(grid[1, 0], runs)
    if len(runs) > 1:
        legend(figure)
    return figure
