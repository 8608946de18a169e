"""Figures against the slot, with all runs overlaid."""

import math
from collections.abc import Mapping

import numpy as np

from ....coordinator.results.analysis.bounds import Bounds
from ....coordinator.results.metrics.allocation import GAP_TOLERANCE_DB, LIMIT_TOLERANCE_DB, POINTS
from ....coordinator.results.metrics.base import PointMetric
from ....coordinator.results.metrics.point_metrics import Excess, Gap, Violation, network_metrics
from ....nodes.base.numerics import Array
from ..style import Axes, Figure, colour, label_text, legend, new_figure, side_by_side_offset
from ..tables import POINT_TITLES
from .sampling import LONG_RUN_SLOTS, SampledRun

# Smaller values are drawn at this one on a logarithmic axis.
_LOG_AXIS_MINIMUM = 1e-6
# A radio that is off violates a minimum by infinitely many dB.
_MAX_DRAWN_VIOLATION_DB = 100.0
_MAX_RECEIVER_PANELS = 4
_MAX_METRIC_COLUMNS = 3
_POINT_COLOURS = {"last": "#999999", "mean": colour(1), "weighted": colour(0)}
_POINT_DASHES = {"last": ":", "mean": "--", "weighted": "-"}


def set_slot_axis(axes: Axes, runs: list[SampledRun]) -> None:
    """Make the x axis span the slots of all runs, logarithmically if one is long."""
    last = max(run.slots[-1] for run in runs)
    if last > LONG_RUN_SLOTS:
        axes.set(xlabel="Slot", xlim=(1, last))
        axes.set_xscale("log")
    else:
        axes.set(xlabel="Slot", xlim=(0, max(last, 1)))


def point_style(runs: list[SampledRun], index: int, point: str) -> dict[str, object]:
    """The style of one run's point. Colour tells the runs apart, or a single run's points."""
    style: dict[str, object]
    if len(runs) == 1:
        style = {"color": _POINT_COLOURS[point], "label": POINT_TITLES[point]}
    else:
        label = f"{label_text(runs[index].label, max_length=30)}: {point}"
        style = {"color": colour(index), "linestyle": _POINT_DASHES[point], "label": label}
    if point == "last":
        style |= {"linewidth": 0.7, "alpha": 0.7}
    return style


def _plot_on_log_axis(
    axes: Axes, slots: list[int] | Array, values: Array, style: Mapping[str, object]
) -> None:
    """Plot the magnitudes of the finite values."""
    is_finite = np.isfinite(values)
    magnitudes = np.maximum(np.abs(values[is_finite]), _LOG_AXIS_MINIMUM)
    axes.plot(np.array(slots)[is_finite], magnitudes, **style)
    if is_finite.any():
        axes.set_yscale("log")


def has_violation_norm(run: SampledRun) -> bool:
    """Whether `violation_norm` would show more of this run than a line along its floor."""
    norms = np.array([run.series[f"{prefix}violation"] for prefix in POINTS.values()])
    return bool((norms[np.isfinite(norms)] > _LOG_AXIS_MINIMUM).any())


def _drawn_bounds(run: SampledRun) -> Bounds | None:
    """The paper's bounds, if the run has them for enough slots to make a line."""
    return run.bounds if isinstance(run.bounds, Bounds) and len(run.bounds.slots) > 1 else None


def violation_norm(runs: list[SampledRun]) -> Figure:
    """The paper's Fig. 1. Where its bounds apply, a second panel shows them."""
    has_bounds = any(_drawn_bounds(run) for run in runs)
    figure, grid = new_figure(1, 2 if has_bounds else 1, height=3.8)
    for index, run in enumerate(runs):
        bounds = _drawn_bounds(run)
        for point, prefix in POINTS.items():
            style = point_style(runs, index, point)
            _plot_on_log_axis(grid[0, 0], run.slots, run.series[f"{prefix}violation"], style)
            if point == "last" or bounds is None:
                continue
            measured = bounds.series[f"{point}_violation"]
            bound = bounds.series[f"{point}_violation_bound"]
            wide = style | {"linewidth": 3, "alpha": 0.4, "label": f"{style['label']}, bound"}
            _plot_on_log_axis(grid[0, 1], bounds.slots, measured, style)
            _plot_on_log_axis(grid[0, 1], bounds.slots, bound, wide)
    titles = ["Measured", "With the paper's upper bounds"] if has_bounds else [""]
    for axes, title in zip(grid[0], titles, strict=True):
        set_slot_axis(axes, runs)
        axes.set(ylabel="Norm of the constraint violation", title=title)
    legend(figure, columns=3)
    return figure


def fit_y_axis(axes: Axes, values: Array) -> None:
    """Make the y axis span the finite values, with a margin."""
    values = values[np.isfinite(values)]
    if not len(values):
        return
    spread = max(np.ptp(values), 1e-4 * abs(values).max())
    if spread:
        axes.set_ylim(values.min() - 0.3 * spread, values.max() + 0.3 * spread)


def _draw_metric(axes: Axes, runs: list[SampledRun], metric: PointMetric) -> None:
    # The y axis ignores the first twentieth of each run, which would flatten the rest.
    later_values: list[float] = []
    for index, run in enumerate(runs):
        series = run.series_with_optimum if metric.needs_optimum else run.series
        if metric.key not in series:
            continue
        for point, prefix in POINTS.items():
            values = series[prefix + metric.key]
            style = point_style(runs, index, point)
            if metric.is_distance:
                _plot_on_log_axis(axes, series["slot"], values, style)
            else:
                axes.plot(series["slot"], values, **style)
                later_values += values[len(values) // 20 :].tolist()
    fit_y_axis(axes, np.array(later_values))
    if isinstance(metric, Gap):
        axes.axhline(GAP_TOLERANCE_DB, color="black", linewidth=0.6)
    set_slot_axis(axes, runs)
    axes.set_ylabel(metric.title)


def _has_values(run: SampledRun, metric: PointMetric) -> bool:
    series = run.series_with_optimum if metric.needs_optimum else run.series
    keys = [prefix + metric.key for prefix in POINTS.values()]
    return any(np.isfinite(series[key]).any() for key in keys if key in series)


def metrics(runs: list[SampledRun]) -> Figure:
    """A panel for each metric of the network, except the two on violations, drawn elsewhere."""
    shown = [
        metric
        for metric in network_metrics()
        if metric.in_runs
        and not isinstance(metric, Violation | Excess)
        and any(_has_values(run, metric) for run in runs)
    ]
    columns = min(len(shown), _MAX_METRIC_COLUMNS)
    rows = math.ceil(len(shown) / columns)
    figure, grid = new_figure(rows, columns, height=0.6 + 2.8 * rows)
    for axes, metric in zip(grid.flat, shown, strict=False):
        _draw_metric(axes, runs, metric)
    for unused_axes in grid.flat[len(shown) :]:
        unused_axes.remove()
    legend(figure, columns=3)
    return figure


def _most_loaded_receivers(runs: list[SampledRun]) -> list[str]:
    """The labels of the receivers that came nearest to their maximum, or went furthest past it."""
    peaks_db: dict[str, float] = {}
    for run in runs:
        for receiver, peak_db in enumerate(run.violations.peak_load_db.max(axis=0).tolist()):
            if np.isfinite(peak_db):
                label = run.scenario.label(receiver)
                peaks_db[label] = max(peak_db, peaks_db.get(label, -math.inf))
    return sorted(peaks_db, key=lambda label: -peaks_db[label])[:_MAX_RECEIVER_PANELS]


def receivers(runs: list[SampledRun]) -> Figure:
    """A panel for each of the most loaded receivers, with what it received over its maximum."""
    labels = _most_loaded_receivers(runs)
    figure, grid = new_figure(len(labels), 1, height=1.2 + 1.5 * len(labels), sharex=True)
    for axes, label in zip(grid[:, 0], labels, strict=True):
        for index, run in enumerate(runs):
            style = {"where": "post", "color": colour(index), "label": label_text(run.label)}
            for receiver in range(run.scenario.processes):
                if run.scenario.label(receiver) == label:
                    load_db = np.ma.masked_invalid(run.violations.peak_load_db[:, receiver])
                    axes.step(run.violations.bin_starts, load_db, **style)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(title=label_text(label), ylabel="dB over the limit")
    set_slot_axis(grid[-1, 0], runs)
    legend(figure)
    return figure


def transmitted_violations(runs: list[SampledRun]) -> Figure:
    """The worst violation against the slot, and how often and how far each link had one."""
    figure, grid = new_figure(1, 3, height=3.2, width_ratios=[1.6, 1, 1])
    by_slot, how_often, how_far = grid[0]
    for index, run in enumerate(runs):
        violations = run.violations
        by_slot.step(
            violations.bin_starts,
            np.minimum(violations.worst_db_by_bin, _MAX_DRAWN_VIOLATION_DB),
            where="post",
            linewidth=0.9,
            color=colour(index),
            label=label_text(run.label),
        )
        numbers = np.arange(1, run.scenario.processes + 1)
        x = numbers + side_by_side_offset(index, len(runs), width=0.5)
        bar_width = max(0.4, min(8, 70 / len(numbers) / len(runs)))
        percent = 100 * violations.fraction_by_receiver
        worst_db = np.minimum(violations.worst_db_by_receiver, _MAX_DRAWN_VIOLATION_DB)
        how_often.vlines(x, 0, percent, linewidth=bar_width, color=colour(index))
        how_far.vlines(x, 0, worst_db, linewidth=bar_width, color=colour(index))

    by_slot.set_yscale("symlog", linthresh=LIMIT_TOLERANCE_DB)
    by_slot.axhline(LIMIT_TOLERANCE_DB, color="black", linewidth=0.6)
    by_slot.set(ylabel="Worst violation (dB)", ylim=(0, max(1.0, 1.5 * by_slot.get_ylim()[1])))
    set_slot_axis(by_slot, runs)
    how_often.set_ylabel("Slots with a violation (%)")
    how_far.set_ylabel("Worst violation (dB)")
    has_monitors = any(run.scenario.network.monitors for run in runs)
    for axes in (how_often, how_far):
        axes.set(xlabel="Link, then monitor" if has_monitors else "Link", ylim=(0, None))
        axes.xaxis.get_major_locator().set_params(integer=True)
    if len(runs) > 1:
        legend(figure)
    return figure
