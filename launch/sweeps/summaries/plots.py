"""A sweep's figures: the first varied key along the axis, and one line for each setting of the others."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ....coordinator.results.metrics.allocation import POINTS
from ....coordinator.results.metrics.base import PointMetric
from ....coordinator.results.metrics.point_metrics import network_metrics
from ....coordinator.results.metrics.run_metrics import RUN_METRICS
from ....coordinator.scenario.settings import value_text
from ...present.style import (
    DASHES,
    MARKERS,
    Axes,
    colour,
    fixed_margin_figure,
    label_text,
    legend,
    new_figure,
    save,
    styled,
)
from ...present.tables import POINT_TITLES
from .estimates import estimate_key
from .statistics import Estimate
from .survey import SweepSurvey

_LEAST_DB = 1e-4


def _line(
    axes: Axes, x: Sequence[float], estimates: Sequence[Estimate], least: float, **style: Any
) -> None:
    mean, low, high = np.maximum(
        np.array([estimate[1:] for estimate in estimates], dtype=float).T, least
    )
    mean[np.isinf(mean)] = np.nan
    axes.errorbar(
        x,
        mean,
        [np.maximum(mean - low, 0), np.maximum(high - mean, 0)],
        capsize=2,
        elinewidth=0.8,
        **style,
    )


def _lines(result: SweepSurvey) -> int:
    """Those that the legend names."""
    return (
        len({repr([*point.values()][1:]) for point, _ in result.points})
        if len(result.keys) > 1
        else 0
    )


def _log_scale(axes: Axes, name: str) -> None:
    """Plain labels and no minor ticks, which are slow to draw."""
    ticker: Any = import_module("matplotlib.ticker")
    axes.set(**{f"{name}scale": "log"})
    getattr(axes, f"{name}axis").set(
        major_formatter=ticker.FormatStrFormatter("%g"), minor_locator=ticker.NullLocator()
    )


def _panel(axes: Axes, result: SweepSurvey, metric: str, least: float = -np.inf) -> None:
    keys = result.keys
    along: list[Any] = [point[keys[0]] if keys else "" for point, _ in result.points]
    values: list[Any] = list({value_text(value): value for value in along}.values())
    numeric = all(type(value) in (int, float) for value in values)
    lines: dict[str, list[tuple[float, Estimate]]] = {}
    for value, (point, estimates) in zip(along, result.points, strict=True):
        others = [(key, point[key]) for key in keys[1:]]
        label = ", ".join(
            v if isinstance(v, str) else f"{k.rpartition('.')[2]} {value_text(v)}"
            for k, v in others
        )
        lines.setdefault(label, []).append(
            (value if numeric else values.index(value), estimates[metric])
        )
    for index, (label, line) in enumerate(lines.items()):
        x, estimates = zip(*sorted(line, key=lambda entry: entry[0]), strict=True)
        dash = DASHES[index % len(DASHES)] if numeric else "none"
        x = x if numeric else [place + 0.4 * ((index + 0.5) / len(lines) - 0.5) for place in x]
        style = {"color": colour(index), "marker": MARKERS[index % len(MARKERS)], "linestyle": dash}
        _line(axes, x, estimates, least, label=label_text(label) or None, **style)
    if not keys:
        axes.set_xticks([])
    elif not numeric:
        axes.set_xticks(range(len(values)), [label_text(value_text(value), 16) for value in values])
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif min(values) > 0 and max(values) >= 50 * min(values):
        _log_scale(axes, "x")
    if axes.get_subplotspec().is_last_row():
        axes.set_xlabel(label_text(keys[0]) if keys else "")


def _least(metric: PointMetric) -> float:
    return _LEAST_DB if metric.is_distance else -np.inf


def _grid_of_points(
    result: SweepSurvey, metrics: Sequence[PointMetric]
) -> tuple[Any, Sequence[Axes]]:
    figure, axes = fixed_margin_figure(
        len(metrics), 3, (2.55, 1.65), (0.15, 0.2), _lines(result), sharex=True, sharey="row"
    )
    for column, point in enumerate(POINTS):
        axes[0, column].set_title(POINT_TITLES[point])
        for own, metric in zip(axes[:, column], metrics, strict=True):
            _panel(own, result, estimate_key(point, metric), _least(metric))
    return figure, axes[:, 0]


def _points_side_by_side(
    result: SweepSurvey, metrics: Sequence[PointMetric]
) -> tuple[Any, Sequence[Axes]]:
    """With nothing varied, the axis is free for the last iterate and the averages."""
    figure, axes = fixed_margin_figure(-(-len(metrics) // 3), 3, (2.1, 1.8), (0.85, 0.45), 0)
    for spare in axes.flat[len(metrics) :]:
        spare.remove()
    places, (_, estimates) = range(len(POINTS)), result.points[0]
    for own, metric in zip(axes.flat, metrics, strict=False):
        shown = [estimates[estimate_key(point, metric)] for point in POINTS]
        _line(own, places, shown, _least(metric), color=colour(0), marker="o", linestyle="none")
        own.set(xticks=places, xticklabels=[*POINTS], xlim=(-0.5, len(POINTS) - 0.5))
    return figure, axes.flat[: len(metrics)]


def _accuracy(result: SweepSurvey) -> Any:
    shown = [
        metric
        for metric in network_metrics()
        if metric.in_sweeps
        and (
            not (metric.needs_optimum or metric.needs_bandwidth)
            or any(own[estimate_key("last", metric)].samples for _, own in result.points)
        )
    ]
    figure, first_axes = (_grid_of_points if result.keys else _points_side_by_side)(result, shown)
    for own, metric in zip(first_axes, shown, strict=True):
        own.set_ylabel(metric.title)
        if metric.is_distance:
            estimates = [
                at[estimate_key(point, metric)] for _, at in result.points for point in POINTS
            ]
            highs = [estimate.high or estimate.mean or 0 for estimate in estimates]
            own.set_ylim(0.7 * _LEAST_DB, 2 * max(10 * _LEAST_DB, *filter(np.isfinite, highs), 0))
            _log_scale(own, "y")
    failed = any(
        estimates["diverged"].mean or estimates["infeasible"].mean for _, estimates in result.points
    )
    note = "; diverged and infeasible trials are left out" * failed
    figure.suptitle(
        f"Means with 95% intervals; values below {_LEAST_DB:g} dB are drawn at it{note}",
        fontsize=8,
        y=0.995,
    )
    legend(figure)
    return figure


def _reliability(result: SweepSurvey) -> Any:
    panels = {
        "settled": ("Share of trials settled", 1.0),
        "diverged": ("Share of trials diverged", 1.0),
    }
    panels |= {
        key: (metric.title, metric.most)
        for key, metric in RUN_METRICS.items()
        if metric.in_sweeps and any(own[key].samples for _, own in result.points)
    }
    rows = -(-len(panels) // 4)
    figure, axes = fixed_margin_figure(rows, 4, (2.0, 1.9), (0.65, 0.7), _lines(result))
    for spare in axes.flat[len(panels) :]:
        spare.remove()
    for own, (key, (title, most)) in zip(axes.flat, panels.items(), strict=False):
        _panel(own, result, key)
        own.set_title(title)
        own.locator_params(axis="y", nbins=4)
        own.set_ylim((-0.03, 1.03) if most == 1 else (None, None))
    legend(figure)
    return figure


def figures_of(survey: SweepSurvey) -> dict[str, Callable[[], Any]]:
    return {"accuracy": partial(_accuracy, survey), "reliability": partial(_reliability, survey)}


def _draw(figure: Callable[[], Any], stem: Path, formats: Sequence[str]) -> None:
    with styled():
        save(figure(), stem, formats)


def jobs(survey: SweepSurvey, folder: Path, formats: Sequence[str]) -> list[Callable[[], None]]:
    """One for each figure."""
    return [
        partial(_draw, figure, folder.absolute() / name, formats)
        for name, figure in figures_of(survey).items()
    ]


def failures_figure(key: str, failed: dict[float, Estimate], level: float | None) -> Any:
    figure, axes = new_figure(1, 1, 3.2, width=5.5)
    _line(axes[0, 0], list(failed), list(failed.values()), 0.0, color=colour(0), marker="o")
    if level is not None:
        axes[0, 0].axvline(
            level, color=colour(1), linestyle="--", label=f"breaking point, {level:.4g}"
        )
    axes[0, 0].set(xlabel=label_text(key), ylabel="Share of trials that fail", ylim=(-0.03, 1.03))
    legend(figure)
    return figure
