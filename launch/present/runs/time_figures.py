"""Figures against the slot, with all runs overlaid."""

from typing import Any

import numpy as np

from ....coordinator.results.metrics.allocation import GAP_TOLERANCE_DB, LIMIT_TOLERANCE_DB, POINTS
from ....coordinator.results.metrics.base import PointMetric
from ....coordinator.results.metrics.point_metrics import Excess, Gap, Violation, network_metrics
from ....nodes.base.numerics import Value
from ..style import Axes, Figure, colour, label_text, legend, new_figure
from ..tables import POINT_TITLES
from .sampling import LONG_RUN, SampledRun

_LEAST = 1e-6
DEEPEST_DRAWN_DB = 100.0
_DASHES = {"last": ":", "mean": "--", "weighted": "-"}
_MARKED_EVENTS = {
    "link_rejoined": "restart",
    "link_given_up": "given up",
    "link_missed": "missed",
    "started": "resumed",
}
_MOST_TIMELINE_ROWS = 30
_MOST_RECEIVERS = 4


def slot_axis(axes: Axes, runs: list[SampledRun]) -> None:
    last = max(run.slots[-1] for run in runs)
    axes.set(xlabel="Slot", xlim=(1, last) if last > LONG_RUN else (0, max(last, 1)))
    axes.set_xscale("log" if last > LONG_RUN else "linear")


def _style(runs: list[SampledRun], index: int, point: str) -> dict[str, Any]:
    """Colour tells the allocations apart for one run, and the runs apart for several."""
    faint = {"linewidth": 0.7, "alpha": 0.7} if point == "last" else {}
    if len(runs) == 1:
        return {
            "color": {"last": "#999999", "mean": colour(1), "weighted": colour(0)}[point],
            "label": POINT_TITLES[point],
        } | faint
    return {
        "color": colour(index),
        "linestyle": _DASHES[point],
        "label": f"{label_text(runs[index].label, 30)}: {point}",
    } | faint


def _logarithmic(axes: Axes, slots: Value, values: Value, **style: Any) -> None:
    known = np.isfinite(values)
    axes.plot(np.array(slots)[known], np.maximum(np.abs(values[known]), _LEAST), **style)
    axes.set_yscale("log" if known.any() else axes.get_yscale())


def violation(runs: list[SampledRun]) -> Figure:
    bounded = any(not isinstance(run.bounds, str) for run in runs)
    figure, grid = new_figure(1, 1 + bounded, 3.8)
    for index, run in enumerate(runs):
        for point, prefix in POINTS.items():
            style = _style(runs, index, point)
            _logarithmic(grid[0, 0], run.slots, run.series[f"{prefix}violation"], **style)
            if point != "last" and not isinstance(bounds := run.bounds, str):
                _logarithmic(grid[0, 1], bounds.slots, bounds.series[f"{point}_violation"], **style)
                bound = style | {"linewidth": 3, "alpha": 0.4, "label": f"{style['label']}, bound"}
                _logarithmic(
                    grid[0, 1], bounds.slots, bounds.series[f"{point}_violation_bound"], **bound
                )
    for axes, title in zip(grid[0], ("Measured", "With the paper's upper bounds"), strict=False):
        slot_axis(axes, runs)
        axes.set(ylabel="Norm of the constraint violation", title=title if bounded else "")
    legend(figure, 5 if len(runs) == 1 else 3)
    return figure


def _metric_panel(axes: Axes, runs: list[SampledRun], metric: PointMetric) -> None:
    later: list[Value] = []
    for index, run in enumerate(runs):
        series = run.judged if metric.needs_optimum else run.series
        for point, prefix in POINTS.items() if metric.key in series else ():
            values, style = series[prefix + metric.key], _style(runs, index, point)
            later += values[len(values) // 20 :].tolist()
            if metric.is_distance:
                _logarithmic(axes, series["slot"], values, **style)
            else:
                axes.plot(series["slot"], values, **style)
    # The first few slots would otherwise flatten the rest.
    shown = np.array(later)[np.isfinite(later)]
    if (
        not metric.is_distance
        and len(shown)
        and (spread := max(np.ptp(shown), 1e-4 * abs(shown).max()))
    ):
        axes.set_ylim(shown.min() - 0.3 * spread, shown.max() + 0.3 * spread)
    if isinstance(metric, Gap):
        axes.axhline(GAP_TOLERANCE_DB, color="black", linewidth=0.6)
    slot_axis(axes, runs)
    axes.set_ylabel(metric.title)


def metrics(runs: list[SampledRun]) -> Figure:
    """A panel for each metric, but for the two on limits, which have figures of their own."""

    def solved(metric: PointMetric) -> bool:
        return any(np.isfinite(run.judged.get(metric.key, np.nan)).any() for run in runs)

    shown = [
        metric
        for metric in network_metrics()
        if metric.in_runs
        and not isinstance(metric, Violation | Excess)
        and (
            solved(metric)
            if metric.needs_optimum
            else any(metric.key in run.series for run in runs)
        )
    ]
    columns = min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure, grid = new_figure(rows, columns, 0.6 + 2.8 * rows)
    for axes, metric in zip(grid.flat, shown, strict=False):
        _metric_panel(axes, runs, metric)
    for axes in grid.flat[len(shown) :]:
        axes.remove()
    legend(figure, 3)
    return figure


def receivers(runs: list[SampledRun]) -> Figure:
    """A panel for each of the receivers that came nearest to their limits, or went furthest past them."""
    peaks = {
        run.scenario.label(index): peak
        for run in runs
        for index, peak in enumerate(run.breaches.receiver_peaks.max(axis=0).tolist())
        if np.isfinite(peak)
    }
    shown = sorted(peaks, key=lambda label: -peaks[label])[:_MOST_RECEIVERS]
    figure, grid = new_figure(len(shown), 1, 1.2 + 1.5 * len(shown), sharex=True)
    for axes, label in zip(grid[:, 0], shown, strict=True):
        for place, run in enumerate(runs):
            for index in (
                own for own in range(run.scenario.processes) if run.scenario.label(own) == label
            ):
                levels = np.ma.masked_invalid(run.breaches.receiver_peaks[:, index])
                axes.step(
                    run.breaches.bin_starts,
                    levels,
                    where="post",
                    color=colour(place),
                    label=label_text(run.label),
                )
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(title=label_text(label), ylabel="dB over the limit")
    slot_axis(grid[-1, 0], runs)
    legend(figure)
    return figure


def breaches(runs: list[SampledRun]) -> Figure:
    figure, grid = new_figure(1, 3, 3.2, width_ratios=[1.6, 1, 1])
    for index, run in enumerate(runs):
        found, style = run.breaches, {"color": colour(index), "label": label_text(run.label)}
        grid[0, 0].step(
            found.bin_starts,
            np.minimum(found.worst_in_bin, DEEPEST_DRAWN_DB),
            where="post",
            linewidth=0.9,
            **style,
        )
        links = np.arange(1, run.scenario.processes + 1) + 0.5 * ((index + 0.5) / len(runs) - 0.5)
        for axes, values in (
            (grid[0, 1], 100 * found.share_by_link),
            (grid[0, 2], np.minimum(found.worst_by_link, DEEPEST_DRAWN_DB)),
        ):
            axes.vlines(
                links,
                0,
                values,
                linewidth=max(0.4, min(8, 70 / len(links) / len(runs))),
                color=colour(index),
            )
    grid[0, 0].set_yscale("symlog", linthresh=LIMIT_TOLERANCE_DB)
    grid[0, 0].axhline(LIMIT_TOLERANCE_DB, color="black", linewidth=0.6)
    grid[0, 0].set(
        ylabel="Worst broken limit (dB)", ylim=(0, max(1.0, 1.5 * grid[0, 0].get_ylim()[1]))
    )
    slot_axis(grid[0, 0], runs)
    for axes, label in (
        (grid[0, 1], "Slots with a limit broken (%)"),
        (grid[0, 2], "Deepest breach (dB)"),
    ):
        axes.set(
            xlabel="Link" + ", then monitor" * any(run.scenario.network.monitors for run in runs),
            ylabel=label,
            ylim=(0, None),
        )
        axes.xaxis.get_major_locator().set_params(integer=True)
    if len(runs) > 1:
        legend(figure)
    return figure


def _timeline_rows(run: SampledRun) -> list[tuple[str, list[int], bool]]:
    """(label, slots, whether they are the two ends of a span)."""
    end = run.slots[-1]
    rows = [
        (
            f"{fault.kind} on {fault.on}",
            [fault.first_slot, end if fault.last_slot is None else min(end, fault.last_slot + 1)],
            True,
        )
        for fault in run.scenario.faults
        if fault.first_slot <= end
    ]
    rows += [(run.timeline.changed_by, [0, end], True)] * run.timeline.continuous
    marks: dict[str, set[int]] = {
        "planned change": {change.slot for change in run.scenario.spec.changes}
    }
    for event in run.run.folder.events():
        if event.get("event") in _MARKED_EVENTS and event.get("slot"):
            marks.setdefault(f"real: {_MARKED_EVENTS[event['event']]}", set()).add(event["slot"])
    return rows + [
        (label, sorted(slots)[:: len(slots) // 2000 + 1], False)
        for label, slots in marks.items()
        if slots
    ]


def timeline(runs: list[SampledRun]) -> Figure:
    rows = [(index, *row) for index, run in enumerate(runs) for row in _timeline_rows(run)][
        :_MOST_TIMELINE_ROWS
    ]
    height = 0.25 * max(len(rows), 2)
    figure, grid = new_figure(2, 1, 2.6 + height, sharex=True, height_ratios=[height, 1.8])
    top, bottom = grid[:, 0]
    for place, (index, _, slots, is_span) in enumerate(rows):
        shape = (
            {"linewidth": 7, "solid_capstyle": "butt"}
            if is_span
            else {"linestyle": "none", "markersize": 9}
        )
        top.plot(slots, [place] * len(slots), marker="|", color=colour(index), **shape)
    top.set_yticks(range(len(rows)), [label_text(row[1]) for row in rows])
    top.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    if not rows:
        top.text(
            0.5, 0.5, "No faults and no changes", transform=top.transAxes, ha="center", va="center"
        )
    for index, run in enumerate(runs):
        errors = np.minimum(run.breaches.error_in_bin, 1e100)
        bottom.step(
            run.breaches.bin_starts,
            errors,
            where="post",
            linewidth=0.9,
            color=colour(index),
            label=label_text(run.label),
        )
    bottom.set_yscale("symlog", linthresh=1e-3)
    bottom.set(ylabel="Gradient error r(t)", ylim=(0, max(1e-2, 2 * bottom.get_ylim()[1])))
    slot_axis(bottom, runs)
    if len(runs) > 1:
        legend(figure)
    return figure
