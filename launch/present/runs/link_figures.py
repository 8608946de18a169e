"""Figures of the links: where they are, and what each achieves against its constraints."""

import warnings
from collections.abc import Mapping
from importlib import import_module

import numpy as np

from ....coordinator.scenario.model import Scenario
from ....nodes.base.numerics import Array, to_db
from ....nodes.problem.params import LinkParams
from ..style import (
    MARKERS,
    Axes,
    Figure,
    colour,
    label_text,
    legend,
    new_figure,
    side_by_side_offset,
)
from .sampling import SampledRun
from .time_figures import set_slot_axis

_AXIS_LABELS = {
    "power_dbm": "Power (dBm)",
    "sinr_db": "SINR (dB)",
    "interference_dbm": "Interference (dBm)",
}
# With more links or channels than these, a history shows percentiles instead of lines.
_MAX_LINKS_AS_LINES = 10
_MAX_CHANNELS_AS_LINES = 4
_MAX_LINKS_NAMED = 40
_MAX_MATRIX_ROWS = 1000
# More markers than this are drawn as a bitmap, to keep the file small.
_MAX_VECTOR_MARKERS = 3000
# Matplotlib's numbers for these markers.
_CARET_UP = 6
_CARET_DOWN = 7


def _constraints_db(params: LinkParams, quantity: str) -> tuple[Array, Array]:
    """A quantity's minimum and maximum in dB, `[link, channel]`; not finite where there is none."""
    zeros = np.zeros_like(params.direct)
    minimum, maximum = {
        "power_dbm": (params.p_min, params.ceiling),
        "sinr_db": (zeros + params.sinr_min, zeros + params.sinr_max),
        "interference_dbm": (zeros, params.bounds["interference_max"].values),
    }[quantity]
    return to_db(minimum).T, to_db(maximum).T


def _gain_matrix(scenario: Scenario) -> Figure:
    figure, grid = new_figure(1, 1, height=4.6, width=6.0)
    axes = grid[0, 0]
    stride = scenario.size // _MAX_MATRIX_ROWS + 1
    gains_db = np.ma.masked_invalid(to_db(scenario.network.gains()[0, ::stride, ::stride]))
    edge = scenario.size + 0.5
    image = axes.imshow(gains_db, extent=(0.5, edge, edge, 0.5), interpolation="nearest")
    axes.set(xlabel="Receiver", ylabel="Transmitter")
    axes.grid(False)
    axes.locator_params(integer=True)
    label = "Gain (dB) on channel 1" if scenario.channels > 1 else "Gain (dB)"
    figure.colorbar(image, label=label)
    return figure


def _draw_segments(axes: Axes, starts: Array, ends: Array, **style: object) -> None:
    """A line from each start to its end. Both are `[link, xy]`."""
    collections = import_module("matplotlib.collections")
    axes.add_collection(collections.LineCollection(np.stack([starts, ends], axis=1), **style))


def network_map(run: SampledRun) -> Figure:
    """A map of the links at the last slot, or the gain matrix if they have no positions."""
    scenario = run.scenario
    geometry = scenario.geometry
    if geometry is None:
        return _gain_matrix(scenario)
    figure, grid = new_figure(1, 1, height=5.2, width=6.6)
    axes = grid[0, 0]
    last_slot = run.slots[-1]
    tx, rx = geometry.places_on_map(last_slot)
    _draw_segments(axes, tx, rx, colors="#777777", linewidths=0.8)
    if geometry.torus is not None:
        axes.set_title("The area wraps around: opposite edges are neighbours", fontsize=9)
    elif geometry.moving:
        _draw_segments(axes, geometry.tx[:, :2], tx, colors="#BBBBBB", linestyles=":")

    area = float(np.clip(6000 / scenario.size, 8, 55))
    power_dbm = run.series["weighted_power_dbm"][-1].reshape(scenario.size, -1)
    total_mw: Array = (10 ** (power_dbm / 10)).sum(axis=1)
    total_dbm = to_db(total_mw)
    rx_style = {"facecolors": "white", "edgecolors": "#555555", "linewidths": 0.7, "zorder": 2}
    tx_style = {"marker": "^", "edgecolors": "black", "linewidths": 0.3, "zorder": 3}
    axes.scatter(rx[:, 0], rx[:, 1], s=area / 3, label="Receiver", **rx_style)
    markers = axes.scatter(tx[:, 0], tx[:, 1], s=area, c=total_dbm, plotnonfinite=True, **tx_style)
    # This only gives the legend a marker in a neutral colour.
    axes.scatter([], [], marker="^", color="#777777", label="Transmitter")

    if scenario.size <= _MAX_LINKS_NAMED:
        for index, link in enumerate(scenario.links):
            name = link.name or (link.role or "")[:1].upper()
            text = label_text(f"{index + 1} {name}".strip(), max_length=16)
            axes.annotate(text, tx[index], xytext=(5, 4), textcoords="offset points", fontsize=8)
    monitors = scenario.network.monitors
    if monitors is not None and monitors.places:
        x, y = np.array([position[:2] for position in monitors.places.values()]).T
        axes.scatter(x, y, s=area, marker="s", color=colour(1), zorder=2, label="Monitor")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    figure.colorbar(markers, label="Power (dBm), weighted average")
    legend(figure)
    return figure


def _mark_constraints(axes: Axes, params: LinkParams, quantity: str, marker_size: float) -> None:
    minimum, maximum = _constraints_db(params, quantity)
    links = np.broadcast_to(np.arange(1, len(minimum) + 1)[:, None], minimum.shape)
    style = {"linestyle": "none", "markersize": 1.3 * marker_size, "color": "black", "alpha": 0.6}
    kinds = ((minimum, _CARET_UP, "Minimum"), (maximum, _CARET_DOWN, "Maximum"))
    for levels_db, marker, label in kinds:
        is_set = np.isfinite(levels_db)
        if is_set.any():
            axes.plot(links[is_set], levels_db[is_set], marker=marker, label=label, **style)


def levels(points: Mapping[str, Mapping[str, Array]], params: LinkParams) -> Figure:
    """Each link's power, SINR and interference, against the constraints in `params`.

    `points` maps a label to those three arrays in dB, each `[link]` or `[link, channel]`.
    """
    figure, grid = new_figure(3, 1, height=6.0, sharex=True)
    link_count = max(len(point["power_dbm"]) for point in points.values())
    marker_size = float(np.clip(200 / link_count, 2, 6))
    for axes, (quantity, axis_label) in zip(grid[:, 0], _AXIS_LABELS.items(), strict=True):
        _mark_constraints(axes, params, quantity, marker_size)
        for index, (label, point) in enumerate(points.items()):
            values = point[quantity].reshape(len(point[quantity]), -1)
            links = np.repeat(np.arange(1, len(values) + 1), values.shape[1])
            axes.plot(
                links + side_by_side_offset(index, len(points), width=0.4),
                values.ravel(),
                linestyle="none",
                marker=MARKERS[index % len(MARKERS)],
                markersize=marker_size,
                color=colour(index),
                label=label_text(label),
                rasterized=values.size > _MAX_VECTOR_MARKERS,
            )
        axes.set_ylabel(axis_label)
    grid[-1, 0].set_xlabel("Link")
    grid[-1, 0].xaxis.get_major_locator().set_params(integer=True)
    legend(figure)
    return figure


def final_levels(runs: list[SampledRun]) -> Figure:
    """The `levels` of each run's weighted average at its end, with the first run's constraints."""
    points = {
        run.label: {quantity: run.series[f"weighted_{quantity}"][-1] for quantity in _AXIS_LABELS}
        for run in runs
    }
    first = runs[0]
    return levels(points, first.timeline.network_at(first.slots[-1]).links)


def _draw_each_link(axes: Axes, run: SampledRun, quantity: str) -> None:
    """A line for each link and channel, and dashed ones for the constraints in each epoch."""
    scenario = run.scenario
    values = np.atleast_3d(run.series[quantity])
    epoch_ends = [*(epoch.first_slot for epoch in scenario.epochs[1:]), run.slots[-1]]
    for link in range(scenario.size):
        link_colour = f"C{link}"
        lines = axes.plot(run.slots, values[:, link], color=link_colour, linewidth=0.9)
        lines[0].set_label(label_text(scenario.label(link), max_length=22))
        for epoch, end in zip(scenario.epochs, epoch_ends, strict=True):
            minimum, maximum = _constraints_db(epoch.params, quantity)
            levels_db = np.unique([minimum[link], maximum[link]])
            levels_db = levels_db[np.isfinite(levels_db)]
            axes.hlines(levels_db, epoch.first_slot, end, link_colour, "--", linewidth=0.6)


def _draw_percentiles(axes: Axes, run: SampledRun, quantity: str) -> None:
    """The median over all links and channels, with bands for their spread."""
    values = np.atleast_3d(run.series[quantity])
    values = np.where(np.isfinite(values), values, np.nan)
    # NumPy warns of a slot in which no link has a value.
    with warnings.catch_warnings(action="ignore"):
        percentiles = np.nanpercentile(values, [0, 10, 50, 90, 100], axis=(1, 2))
    least, low, median, high, greatest = percentiles
    style = {"color": colour(0), "linewidth": 0}
    axes.fill_between(run.slots, least, greatest, alpha=0.15, label="All links", **style)
    axes.fill_between(run.slots, low, high, alpha=0.3, label="Middle 80%", **style)
    axes.plot(run.slots, median, color=colour(0), label="Median")


def link_history(run: SampledRun) -> Figure:
    """The links' power, SINR and interference against the slot."""
    scenario = run.scenario
    is_small = scenario.size <= _MAX_LINKS_AS_LINES and scenario.channels <= _MAX_CHANNELS_AS_LINES
    figure, grid = new_figure(3, 1, height=6.4, sharex=True)
    for axes, (quantity, axis_label) in zip(grid[:, 0], _AXIS_LABELS.items(), strict=True):
        if is_small:
            _draw_each_link(axes, run, quantity)
        else:
            _draw_percentiles(axes, run, quantity)
        axes.set_ylabel(axis_label)
    set_slot_axis(grid[-1, 0], [run])
    legend(figure, columns=5)
    return figure
