"""Figures of the links: where they are, and what each achieves against its limits."""

import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from ....nodes.base.numerics import Array, to_db
from ....nodes.problem.params import LinkParams
from ..style import MARKERS, Axes, Figure, colour, label_text, legend, new_figure
from .sampling import SampledRun
from .time_figures import slot_axis

_QUANTITIES = {
    "power_dbm": "Power (dBm)",
    "sinr_db": "SINR (dB)",
    "interference_dbm": "Interference (dBm)",
}
_MOST_LINES = 10
_MOST_NAMED = 40


def _limits(params: LinkParams, quantity: str) -> tuple[Array, Array]:
    """The lower and upper limit in dB, `[link, channel]`; not finite where there is none."""
    nothing = np.zeros_like(params.direct)
    low, high = {
        "power_dbm": (params.p_min, params.ceiling),
        "sinr_db": (nothing + params.sinr_min, nothing + params.sinr_max),
        "interference_dbm": (nothing, params.bounds["interference_max"].values),
    }[quantity]
    return to_db(low).T, to_db(high).T


def _gain_matrix(run: SampledRun) -> Figure:
    figure, grid = new_figure(1, 1, 4.6, width=6.0)
    size, step = run.scenario.size, run.scenario.size // 1000 + 1
    gains = np.ma.masked_invalid(to_db(run.scenario.network.gains()[0, ::step, ::step]))
    image = grid[0, 0].imshow(
        gains, extent=(0.5, size + 0.5, size + 0.5, 0.5), interpolation="nearest"
    )
    grid[0, 0].set(xlabel="Receiver", ylabel="Transmitter")
    grid[0, 0].grid(False)
    grid[0, 0].locator_params(integer=True)
    figure.colorbar(image, label="Gain (dB)" + " on channel 1" * (run.scenario.channels > 1))
    return figure


def network_map(run: SampledRun) -> Figure:
    """Positions at the last slot, or the gains where there are no positions."""
    scenario, geometry = run.scenario, run.scenario.geometry
    if geometry is None:
        return _gain_matrix(run)
    figure, grid = new_figure(1, 1, 5.2, width=6.6)
    axes, slot = grid[0, 0], run.slots[-1]
    tx, rx = (
        (geometry.tx + slot * geometry.tx_velocity)[:, :2],
        (geometry.rx + slot * geometry.rx_velocity)[:, :2],
    )
    lines: Any = import_module("matplotlib.collections").LineCollection
    axes.add_collection(lines(np.stack([tx, rx], axis=1), colors="#777777", linewidths=0.8))
    if geometry.moving:
        axes.add_collection(
            lines(np.stack([geometry.tx[:, :2], tx], axis=1), colors="#BBBBBB", linestyles=":")
        )
    area = float(np.clip(6000 / scenario.size, 8, 55))
    power = to_db(
        (10 ** (run.series["weighted_power_dbm"][-1].reshape(scenario.size, -1) / 10)).sum(axis=1)
    )
    axes.scatter(
        *rx.T,
        s=area / 3,
        facecolors="white",
        edgecolors="#555555",
        linewidths=0.7,
        zorder=2,
        label="Receiver",
    )
    marks = axes.scatter(
        *tx.T,
        s=area,
        c=power,
        marker="^",
        edgecolors="black",
        linewidths=0.3,
        plotnonfinite=True,
        zorder=3,
    )
    axes.scatter([], [], marker="^", color="#777777", label="Transmitter")
    for index, link in enumerate(scenario.links if scenario.size <= _MOST_NAMED else ()):
        text = label_text(f"{index + 1} {link.name or (link.role or '')[:1].upper()}".strip(), 16)
        axes.annotate(text, tx[index], xytext=(5, 4), textcoords="offset points", fontsize=8)
    if (monitors := scenario.network.monitors) is not None and monitors.places:
        places = np.array([place[:2] for place in monitors.places.values()])
        axes.scatter(*places.T, s=area, marker="s", color=colour(1), zorder=2, label="Monitor")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    figure.colorbar(marks, label="Power (dBm), weighted average")
    legend(figure)
    return figure


def _mark_limits(axes: Axes, params: LinkParams, quantity: str, size: float) -> None:
    low, high = _limits(params, quantity)
    links = np.broadcast_to(np.arange(1, len(low) + 1)[:, None], low.shape)
    for limit, marker, label in ((low, 6, "Lower limit"), (high, 7, "Upper limit")):
        if (used := np.isfinite(limit)).any():
            axes.plot(
                links[used],
                limit[used],
                linestyle="none",
                marker=marker,
                markersize=1.3 * size,
                color="black",
                alpha=0.6,
                label=label,
            )


def final_levels(runs: list[SampledRun]) -> Figure:
    """The weighted average at the end, against the first run's limits."""
    shown = {
        run.label: {name: run.series[f"weighted_{name}"][-1] for name in _QUANTITIES}
        for run in runs
    }
    return levels(shown, runs[0].timeline.network_at(runs[0].slots[-1]).links)


def levels(shown: Mapping[str, Mapping[str, Array]], limits: LinkParams) -> Figure:
    """Each link's power, SINR and interference in some labelled allocations."""
    figure, grid = new_figure(3, 1, 6.0, sharex=True)
    size = float(np.clip(200 / max(len(own["power_dbm"]) for own in shown.values()), 2, 6))
    for axes, (quantity, label) in zip(grid[:, 0], _QUANTITIES.items(), strict=True):
        _mark_limits(axes, limits, quantity, size)
        for index, (name, own) in enumerate(shown.items()):
            values = own[quantity].reshape(len(own[quantity]), -1)
            links = np.repeat(np.arange(1, len(values) + 1), values.shape[1]) + 0.4 * (
                (index + 0.5) / len(shown) - 0.5
            )
            style = {
                "marker": MARKERS[index % len(MARKERS)],
                "markersize": size,
                "color": colour(index),
            }
            axes.plot(
                links,
                values.ravel(),
                linestyle="none",
                label=label_text(name),
                rasterized=values.size > 3000,
                **style,
            )
        axes.set_ylabel(label)
    grid[-1, 0].set_xlabel("Link")
    grid[-1, 0].xaxis.get_major_locator().set_params(integer=True)
    legend(figure)
    return figure


def link_history(run: SampledRun) -> Figure:
    """A line and dashed limits for each link; for many links, the spread over them."""
    scenario = run.scenario
    figure, grid = new_figure(3, 1, 6.4, sharex=True)
    ends = [*(epoch.first_slot for epoch in scenario.epochs[1:]), run.slots[-1]]
    for axes, (quantity, label) in zip(grid[:, 0], _QUANTITIES.items(), strict=True):
        values = np.atleast_3d(run.series[quantity])
        if scenario.size <= _MOST_LINES and scenario.channels <= 4:
            for link in range(scenario.size):
                axes.plot(run.slots, values[:, link], color=f"C{link}", linewidth=0.9)[0].set_label(
                    label_text(scenario.label(link), 22)
                )
                for epoch, end in zip(scenario.epochs, ends, strict=True):
                    levels = np.unique([limit[link] for limit in _limits(epoch.params, quantity)])
                    axes.hlines(
                        levels[np.isfinite(levels)],
                        epoch.first_slot,
                        end,
                        f"C{link}",
                        "--",
                        linewidth=0.6,
                    )
        else:
            with warnings.catch_warnings(action="ignore"):
                least, low, median, high, most = np.nanpercentile(
                    np.where(np.isfinite(values), values, np.nan), [0, 10, 50, 90, 100], axis=(1, 2)
                )
            axes.fill_between(
                run.slots, least, most, color=colour(0), alpha=0.15, linewidth=0, label="All links"
            )
            axes.fill_between(
                run.slots, low, high, color=colour(0), alpha=0.3, linewidth=0, label="Middle 80%"
            )
            axes.plot(run.slots, median, color=colour(0), label="Median")
        axes.set_ylabel(label)
    slot_axis(grid[-1, 0], [run])
    legend(figure, 5)
    return figure
