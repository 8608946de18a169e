"""A sweep's figures.

The first varied key runs along the x axis, and each setting of the other keys has its own line.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....coordinator.results.metrics.allocation import POINTS
from ....coordinator.results.metrics.base import PointMetric
from ....coordinator.results.metrics.over_time import OVER_TIME_METRICS
from ....coordinator.results.metrics.point_metrics import Excess, network_metrics
from ....coordinator.results.metrics.run_metrics import RUN_METRICS, SettledAt
from ....coordinator.scenario.settings import value_text
from ...present.key_axis import KeyAxis, set_log_scale
from ...present.key_labels import KeyLabel
from ...present.style import (
    DASHES,
    MARKERS,
    Axes,
    Figure,
    colour,
    fixed_margin_figure,
    label_text,
    legend,
    new_figure,
    save,
    styled,
    wrapped_label,
)
from ...present.tables import POINT_TITLES
from .estimates import estimate_key
from .statistics import Estimate
from .survey import SweepSurvey

# Distances in dB have a logarithmic axis, so smaller ones are drawn at this value.
_LEAST_DB = 1e-4
# Where x is not a number, the lines' markers are spread over this width, so that none is hidden.
_MARKER_SPREAD = 0.4
_LONGEST_X_LABEL = 36
_FRACTION_LIMITS = (-0.03, 1.03)


def sweep_figures(survey: SweepSurvey) -> dict[str, Callable[[], Figure]]:
    """For each kind of figure, a function that draws it."""
    counts = survey.tally.counts
    takes_turns = 0 < counts["judged_over_time"] == counts["finished"]
    return {
        "accuracy": partial(_mean_rates_figure if takes_turns else _accuracy_figure, survey),
        "reliability": partial(_reliability_figure, survey),
    }


def drawing_jobs(
    survey: SweepSurvey, folder: Path, formats: Sequence[str]
) -> list[Callable[[], None]]:
    """For each figure with something to show, a job that saves it. A worker can run it."""
    figures = sweep_figures(survey)
    if not survey.tally.counts["finished"]:
        del figures["accuracy"]
    return [
        partial(_draw_and_save, draw, folder.absolute() / name, formats)
        for name, draw in figures.items()
    ]


def _draw_and_save(draw: Callable[[], Figure], stem: Path, formats: Sequence[str]) -> None:
    with styled():
        save(draw(), stem, formats)


def failures_figure(label: KeyLabel, failed: dict[float, Estimate], level: float | None) -> Figure:
    """The fraction of failed trials at each level of a key, and the breaking point `level`."""
    figure, grid = new_figure(1, 1, height=3.2, width=5.5)
    axes = grid[0, 0]
    _draw_estimates(axes, list(failed), list(failed.values()), 0.0, color=colour(0), marker="o")
    if level is not None:
        axes.axvline(level, color=colour(1), linestyle="--", label=f"breaking point, {level:.4g}")
    axes.set(
        xlabel=label_text(label.text), ylabel="Fraction of trials that fail", ylim=_FRACTION_LIMITS
    )
    legend(figure)
    return figure


def _accuracy_figure(survey: SweepSurvey) -> Figure:
    """The figures of the last iterate and of both averages."""
    metrics = [metric for metric in network_metrics() if _is_plotted(survey, metric)]
    if survey.keys:
        figure, labelled_axes = _panels_by_allocation(survey, metrics)
    else:
        figure, labelled_axes = _allocations_side_by_side(survey, metrics)
    for axes, metric in zip(labelled_axes, metrics, strict=True):
        axes.set_ylabel(metric.title)
        if metric.is_distance:
            axes.set_ylim(0.7 * _LEAST_DB, 2 * _largest_distance_db(survey, metric))
            set_log_scale(axes, "y")
    title = f"Means with 95% intervals; values below {_LEAST_DB:g} dB are drawn at it"
    if survey.ever_happened("diverged") or survey.ever_happened("infeasible"):
        title += "; diverged and infeasible trials are left out"
    figure.suptitle(title, fontsize=8, y=0.995)
    legend(figure)
    return figure


def _mean_rates_figure(survey: SweepSurvey) -> Figure:
    """The figures of trials that are judged by their mean rates."""
    metrics = [metric for metric in OVER_TIME_METRICS if survey.has_samples(metric.key)]
    figure, grid = fixed_margin_figure(1, 3, (2.2, 1.9), (0.75, 0.7), _legend_entries(survey))
    for spare in grid.flat[len(metrics) :]:
        spare.remove()
    for axes, metric in zip(grid.flat, metrics, strict=False):
        _draw_panel(axes, survey, metric.key)
        axes.set_title(metric.title)
    legend(figure)
    return figure


def _is_plotted(survey: SweepSurvey, metric: PointMetric) -> bool:
    if not metric.in_sweeps:
        return False
    if isinstance(metric, Excess) and not _is_ever_positive(survey, metric):
        return False
    if metric.needs_optimum or metric.needs_bandwidth or metric.needs_energy_model:
        return survey.has_samples(estimate_key("last", metric))
    return True


def _is_ever_positive(survey: SweepSurvey, metric: PointMetric) -> bool:
    names = [estimate_key(allocation, metric) for allocation in POINTS]
    return any(estimates[name].mean for _, estimates in survey.points for name in names)


def _largest_distance_db(survey: SweepSurvey, metric: PointMetric) -> float:
    """The highest finite value to be drawn, and at least a decade above the lowest."""
    largest = 10 * _LEAST_DB
    for _, estimates in survey.points:
        for allocation in POINTS:
            estimate = estimates[estimate_key(allocation, metric)]
            top = estimate.high or estimate.mean or 0
            if math.isfinite(top):
                largest = max(largest, top)
    return largest


def _least_drawn(metric: PointMetric) -> float:
    return _LEAST_DB if metric.is_distance else -np.inf


def _panels_by_allocation(
    survey: SweepSurvey, metrics: Sequence[PointMetric]
) -> tuple[Figure, Sequence[Axes]]:
    """A row of panels per metric and a column per allocation. Also returns each row's first."""
    figure, grid = fixed_margin_figure(
        len(metrics),
        len(POINTS),
        (2.55, 1.65),
        (0.15, 0.2),
        _legend_entries(survey),
        sharex=True,
        sharey="row",
    )
    for column, allocation in enumerate(POINTS):
        grid[0, column].set_title(POINT_TITLES[allocation])
        for axes, metric in zip(grid[:, column], metrics, strict=True):
            _draw_panel(axes, survey, estimate_key(allocation, metric), _least_drawn(metric))
    return figure, grid[:, 0]


def _allocations_side_by_side(
    survey: SweepSurvey, metrics: Sequence[PointMetric]
) -> tuple[Figure, Sequence[Axes]]:
    """A panel per metric, for a sweep that varies nothing and so has the x axis free."""
    figure, grid = fixed_margin_figure(math.ceil(len(metrics) / 3), 3, (2.1, 1.8), (0.85, 0.45), 0)
    for spare in grid.flat[len(metrics) :]:
        spare.remove()
    _, estimates = survey.points[0]
    x = range(len(POINTS))
    style = {"color": colour(0), "marker": "o", "linestyle": "none"}
    for axes, metric in zip(grid.flat, metrics, strict=False):
        of_allocations = [estimates[estimate_key(allocation, metric)] for allocation in POINTS]
        _draw_estimates(axes, x, of_allocations, _least_drawn(metric), **style)
        axes.set(xticks=x, xticklabels=list(POINTS), xlim=(-0.5, len(POINTS) - 0.5))
    return figure, grid.flat[: len(metrics)]


def _reliability_figure(survey: SweepSurvey) -> Figure:
    """How the trials ended, and their figures over all slots."""
    # The title of each estimate that is shown, and whether it is a fraction.
    panels = {
        "settled": ("Fraction of trials converged", True),
        "diverged": ("Fraction of trials diverged", True),
    }
    if not survey.has_samples("settled"):
        del panels["settled"]
    for key, metric in RUN_METRICS.items():
        if metric.in_sweeps and survey.has_samples(key):
            panels[key] = (metric.title, metric.most == 1)
    # A figure that is zero throughout shows nothing, unless it is that no trial converged.
    for name in [name for name in panels if name != "settled"]:
        if len(panels) > 1 and not any(estimates[name].mean for _, estimates in survey.points):
            del panels[name]
    # A legend needs the whole width.
    columns = 4 if _legend_entries(survey) else min(len(panels), 4)
    rows = math.ceil(len(panels) / columns)
    figure, grid = fixed_margin_figure(
        rows, columns, (2.0, 1.9), (0.65, 0.7), _legend_entries(survey)
    )
    for spare in grid.flat[len(panels) :]:
        spare.remove()
    for axes, name in zip(grid.flat, panels, strict=False):
        title, is_fraction = panels[name]
        _draw_panel(axes, survey, name)
        axes.set_title(title)
        if name == SettledAt.key:
            axes.set_ylabel("Mean of converged trials only")
        axes.locator_params(axis="y", nbins=4)
        axes.set_ylim(_FRACTION_LIMITS if is_fraction else (None, None))
    legend(figure)
    return figure


def _legend_entries(survey: SweepSurvey) -> int:
    """The number of settings of the varied keys after the first."""
    other_keys = survey.keys[1:]
    if not other_keys:
        return 0
    return len({repr([point[key] for key in other_keys]) for point, _ in survey.points})


def _line_label(point: dict[str, Any], keys: list[str]) -> str:
    """The point's values of these keys, such as "adp, step 0.3"."""
    parts: list[str] = []
    for key in keys:
        value = point[key]
        short_key = key.rpartition(".")[2]
        parts.append(value if isinstance(value, str) else f"{short_key} {value_text(value)}")
    return ", ".join(parts)


def _draw_panel(axes: Axes, survey: SweepSurvey, name: str, least: float = -np.inf) -> None:
    """Draw the estimate `name` against the first varied key."""
    x_key = survey.keys[0] if survey.keys else None
    x_of_points: list[Any] = [point[x_key] if x_key else "" for point, _ in survey.points]
    axis = KeyAxis.of(x_key or "", x_of_points, survey.labels.get(x_key or ""))
    numeric = axis.is_numeric

    lines: dict[str, list[tuple[float, Estimate]]] = {}
    for x, (point, estimates) in zip(x_of_points, survey.points, strict=True):
        label = _line_label(point, survey.keys[1:])
        lines.setdefault(label, []).append((axis.place(x), estimates[name]))
    for index, (label, line) in enumerate(lines.items()):
        line.sort(key=lambda entry: entry[0])
        offset = 0 if numeric else _MARKER_SPREAD * ((index + 0.5) / len(lines) - 0.5)
        _draw_estimates(
            axes,
            [position + offset for position, _ in line],
            [estimate for _, estimate in line],
            least,
            label=label_text(label) or None,
            color=colour(index),
            marker=MARKERS[index % len(MARKERS)],
            linestyle=DASHES[index % len(DASHES)] if numeric else "none",
        )

    if x_key is None:
        axes.set_xticks([])
    else:
        # A point without this estimate still has its place, as in the other panels.
        axes.update_datalim([(place, 0) for place in axis.places.values()], updatey=False)
        axis.set_scale(axes)
    if axes.get_subplotspec().is_last_row():
        axes.set_xlabel(wrapped_label(axis.label, _LONGEST_X_LABEL))


def _draw_estimates(
    axes: Axes, x: Sequence[float], estimates: Sequence[Estimate], least: float, **style: Any
) -> None:
    """Draw means with error bars. Values below `least` are drawn at it."""
    # As a float, None becomes NaN, which is not drawn.
    values = [(estimate.mean, estimate.low, estimate.high) for estimate in estimates]
    mean, low, high = np.maximum(np.array(values, dtype=float).T, least)
    mean[np.isinf(mean)] = np.nan
    errors = [np.maximum(mean - low, 0), np.maximum(high - mean, 0)]
    axes.errorbar(x, mean, errors, capsize=2, elinewidth=0.8, **style)
