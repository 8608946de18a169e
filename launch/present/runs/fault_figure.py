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
# Smaller errors come from rounding.
_LEAST_DRAWN_ERROR = 1e-9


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
    axes.set_ylim(len(rows) - 0.4, -0.6)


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


def _has_gradient_errors(run: SampledRun) -> bool:
    return bool((run.violations.gradient_error_by_bin > _LEAST_DRAWN_ERROR).any())


def has_faults(run: SampledRun) -> bool:
    """Whether `fault_timeline` has anything to show of this run."""
    return bool(_rows(run, colour(0))) or _has_gradient_errors(run)


def fault_timeline(runs: list[SampledRun]) -> Figure:
    """The timeline above the gradient error. A panel that would be empty is left out."""
    rows: list[_Row] = []
    for index, run in enumerate(runs):
        rows += _rows(run, colour(index))
    rows = rows[:_MAX_ROWS]
    shows_errors = not rows or any(_has_gradient_errors(run) for run in runs)
    heights = [0.25 * max(len(rows), 2)] if rows else []
    if shows_errors:
        heights.append(1.8)
    figure, grid = new_figure(
        len(heights), 1, height=0.8 + sum(heights), sharex=True, height_ratios=heights
    )
    if rows:
        _draw_rows(grid[0, 0], rows)
    if shows_errors:
        _draw_gradient_errors(grid[-1, 0], runs)
    set_slot_axis(grid[-1, 0], runs)
    if len(runs) > 1:
        legend(figure)
    return figure
