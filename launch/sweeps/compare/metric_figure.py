"""The figure for a paper: one measure against a varied key, with a line for each method.

It is one journal column wide. Each setting of any other varied keys has its own panel, and more
than four panels take two columns.
"""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from ....coordinator.scenario.settings import value_text
from ...present.key_axis import KeyAxis
from ...present.key_labels import KeyLabels
from ...present.style import (
    Axes,
    Figure,
    line_style,
    new_figure,
    side_by_side_offset,
    wrapped_label,
)
from .entries import Entry, Measure

COLUMN_INCHES = 3.5
_TWO_COLUMNS_INCHES = 7.16
_MOST_PANELS_IN_A_COLUMN = 4
_MOST_PANELS = 12
_FONT_POINTS = 8
# At that size, for a legend.
_INCHES_PER_CHARACTER = 0.066
_HANDLE_INCHES = 0.5
_LEGEND_ROW_INCHES = 0.165
_LONGEST_LABEL = 38
_LONGEST_ROW_LABEL = 22
_LONGEST_Y_LABEL = 30


def x_key_of(entries: Sequence[Entry]) -> str | None:
    """The key along the x axis: the first that takes several values. None if none is varied."""
    keys = list(entries[0].point)
    for key in keys:
        if len({value_text(entry.point[key]) for entry in entries}) > 1:
            return key
    return keys[0] if keys else None


def has_values(entries: Sequence[Entry], name: str) -> bool:
    """Whether any method has a finite mean of this measure."""
    means = [entry.estimates[name].mean for entry in entries]
    return any(mean is not None and math.isfinite(mean) for mean in means)


def metric_figure(
    entries: Sequence[Entry], name: str, measure: Measure, key_labels: KeyLabels
) -> Figure:
    """The measure `name` against the varied key, or for each method if no key is varied."""
    x_key = x_key_of(entries)
    if x_key is None:
        figure = _by_method(entries, name, measure)
    else:
        figure = _against_key(entries, name, measure, x_key, key_labels)
    for axes in figure.axes:
        axes.tick_params(labelsize=_FONT_POINTS)
        for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
            text.set_fontsize(_FONT_POINTS)
    return figure


def _axis_label(measure: Measure) -> str:
    label = measure.words[0].upper() + measure.words[1:]
    unit = "%" if measure.form.endswith("%") else measure.unit
    return f"{label} ({unit})" if unit else label


def _estimates(entries: Sequence[Entry], name: str, measure: Measure) -> list[list[float]]:
    """The means, the intervals' lower ends and their upper ends. NaN, for none, is not drawn."""
    values = np.array([entry.estimates[name][1:] for entry in entries], dtype=float)
    values[np.isinf(values)] = np.nan
    scale = 100 if measure.form.endswith("%") else 1
    return (scale * values.T).tolist()


def _by_method(entries: Sequence[Entry], name: str, measure: Measure) -> Figure:
    """A row for each method, with its mean and its interval."""
    labels = [wrapped_label(entry.method, _LONGEST_ROW_LABEL) for entry in entries]
    row_height = 0.1 + 0.14 * max(len(label.splitlines()) for label in labels)
    figure, grid = new_figure(1, 1, height=0.7 + row_height * len(entries), width=COLUMN_INCHES)
    axes = grid[0, 0]
    estimates = zip(*_estimates(entries, name, measure), strict=True)
    for row, (mean, low, high) in enumerate(estimates):
        style = line_style(row, with_marker=True) | {"linestyle": "none"}
        errors = np.maximum([[mean - low], [high - mean]], 0)
        axes.errorbar([mean], [row], xerr=errors, capsize=2.5, **style)
    axes.set_yticks(range(len(entries)), labels)
    axes.set(xlabel=_axis_label(measure), ylim=(len(entries) - 0.5, -0.5))
    axes.locator_params(axis="x", nbins=4)
    return figure


def _panels(entries: Sequence[Entry], x_key: str, key_labels: KeyLabels) -> dict[str, list[Entry]]:
    """The entries for each setting of the other keys, by the title of its panel."""
    panels: dict[str, list[Entry]] = {}
    for entry in entries:
        others = [
            key_labels[key].with_value(value) for key, value in entry.point.items() if key != x_key
        ]
        panels.setdefault("\n".join(others), []).append(entry)
    return panels


def _against_key(
    entries: Sequence[Entry], name: str, measure: Measure, x_key: str, key_labels: KeyLabels
) -> Figure:
    axis = KeyAxis.of(x_key, [entry.point[x_key] for entry in entries], key_labels[x_key])
    panels = _panels(entries, x_key, key_labels)
    count = min(len(panels), _MOST_PANELS)
    columns = 1 if count <= _MOST_PANELS_IN_A_COLUMN else 3
    rows = math.ceil(count / columns)
    width = COLUMN_INCHES if columns == 1 else _TWO_COLUMNS_INCHES

    methods = list(dict.fromkeys(entry.method for entry in entries))
    labels = [wrapped_label(method, _LONGEST_LABEL) for method in methods]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    label_lines = sum(len(label.split("\n")) for label in labels)
    legend_columns = max(1, int(width / (_HANDLE_INCHES + _INCHES_PER_CHARACTER * longest)))
    legend_height = _LEGEND_ROW_INCHES * math.ceil(label_lines / legend_columns)
    height = 0.55 + 1.85 * rows + legend_height
    figure, grid = new_figure(rows, columns, height, width, sharey=True)

    for spare in grid.flat[count:]:
        spare.remove()
    for index, (title, panel) in enumerate(list(panels.items())[:count]):
        axes = grid.flat[index]
        for number, method in enumerate(methods):
            line = [entry for entry in panel if entry.method == method]
            line.sort(key=lambda entry: axis.place(entry.point[x_key]))
            x = [axis.place(entry.point[x_key]) for entry in line]
            if not axis.is_numeric:
                x = [place + side_by_side_offset(number, len(methods), width=0.5) for place in x]
            style = line_style(number, with_marker=True)
            style["label"] = labels[number]
            _draw_line(axes, x, _estimates(line, name, measure), axis.is_numeric, style)
        axis.set_scale(axes)
        axes.set_title("\n".join(wrapped_label(part, 36) for part in title.splitlines()))
        if index % columns == 0:
            axes.set_ylabel(textwrap.fill(_axis_label(measure), _LONGEST_Y_LABEL))
        if index >= count - columns:
            axes.set_xlabel(wrapped_label(axis.label, _LONGEST_LABEL))
    if len(panels) > count:
        figure.supxlabel(f"The first {count} of {len(panels)} panels", fontsize=_FONT_POINTS)
    _add_legend(figure, legend_columns)
    return figure


def _draw_line(
    axes: Axes, x: list[float], estimates: list[list[float]], joined: bool, style: dict[str, object]
) -> None:
    """Draw a line in its confidence band. Categories, and a point alone, get error bars."""
    mean, low, high = np.array(estimates)
    has_interval = np.isfinite(low) & np.isfinite(high)
    needs_bar = has_interval
    if joined:
        axes.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
        padded = np.pad(has_interval, 1)
        needs_bar = has_interval & ~padded[:-2] & ~padded[2:]
    else:
        style = style | {"linestyle": "none"}
    axes.plot(x, mean, **style)
    if needs_bar.any():
        places = np.array(x)[needs_bar]
        axes.vlines(places, low[needs_bar], high[needs_bar], color=style["color"], linewidth=0.9)


def _add_legend(figure: Figure, columns: int) -> None:
    """Above the panels, where it hides no line. Long handles show their dashes."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside upper center",
        ncols=columns,
        fontsize=_FONT_POINTS,
        handlelength=2.8,
        handletextpad=0.5,
        columnspacing=1.0,
        labelspacing=0.35,
        borderpad=0.1,
    )
