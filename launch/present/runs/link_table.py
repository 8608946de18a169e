"""The table of each link's constraints and what was achieved, like the paper's Table III.

It has a row for each constrained quantity of each link or monitor, and a column for each point
(the last iterate, an average or the optimum). The last column is the first point's transmit power.
"""

import re
from functools import cache

import numpy as np

from ....coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ....coordinator.results.metrics.point_metrics import MonitorLevel
from ....coordinator.results.parts.points import figure_of
from ....coordinator.results.schema import (
    BrokenLimit,
    PointSummary,
)
from ....coordinator.scenario.model import Scenario
from ....nodes.base.numerics import Array, Mask
from ....nodes.problem.limits import LIMITS, Limit, Reception, SinrMin, TransmitLimit
from ....nodes.problem.params import LinkParams
from ..tables import MAX_CHANNELS_SHOWN, POINT_TITLES, VIOLATION_MARK, Table, format_number

_COLUMN_TITLES = POINT_TITLES | {"last": "Last", "mean": "Mean", "weighted": "Weighted"}
_TEXT_COLUMNS = 3


def _by_channel(point: PointSummary, key: str) -> Array:
    """One of the point's figures in dB, as `[channel, link]`."""
    return np.atleast_2d(figure_of(point, key).T)


def _linear(point: PointSummary, key: str) -> Array:
    return 10 ** (_by_channel(point, key) / 10)


def _reception(point: PointSummary, usable: Mask) -> Reception:
    power = _linear(point, "power_dbm")
    interference = _linear(point, "interference_dbm")
    signal = _linear(point, "sinr_db") * interference
    return Reception(power, signal, interference, usable)


def _cell(levels: Array, max_channels: int, is_violated: bool = False, form: str = ".3f") -> str:
    """The cell for one link's figure, from its value on each channel."""
    if np.isnan(levels).all():
        text = "-"
    elif np.isneginf(levels).all():
        text = "off"
    else:
        value = levels.tolist() if len(levels) > 1 else levels[0]
        text = format_number(value, form, max_channels).replace("-inf", "off")
    return VIOLATION_MARK + text if is_violated else text


def _constraint_groups(
    params: LinkParams, link: int, violated_keys: set[str]
) -> list[tuple[list[Limit], str]]:
    """The link's constraints, grouped by the quantity that they bound, each group with its text.

    A constraint on the transmit power is listed only if it is violated. A link without constraints
    gets one group for its SINR.
    """
    by_quantity: dict[tuple[object, ...], list[Limit]] = {}
    for limit, bound in params.limits():
        if not limit.is_set(bound)[..., link].any():
            continue
        if isinstance(limit, TransmitLimit) and limit.key not in violated_keys:
            continue
        measure = bound.measures[link] if bound.measures else None
        by_quantity.setdefault((limit.quantity, limit.per_channel, measure), []).append(limit)
    if not by_quantity:
        return [([LIMITS[SinrMin.key]], "none")]

    groups: list[tuple[list[Limit], str]] = []
    for limits in by_quantity.values():
        text = ", ".join(limit.describe(params.bounds[limit.key], link) for limit in limits)
        # ">= 0, <= 10" becomes "0 to 10".
        groups.append((limits, re.sub(r"^>= (\S+), <= ", r"\1 to ", text)))
    return groups


def _link_rows(
    scenario: Scenario,
    points: dict[str, PointSummary],
    slot: int,
    max_links: int,
    max_channels: int,
) -> list[list[str]]:
    """The rows of up to `max_links` links. Those that violate a constraint are chosen first."""
    params = [epoch.params for epoch in scenario.epochs if epoch.first_slot <= slot][-1]
    usable = scenario.timeline.network_at(slot).links.usable
    receptions = {name: _reception(point, usable) for name, point in points.items()}
    power_dbm = _by_channel(next(iter(points.values())), "power_dbm")

    @cache
    def achieved(name: str, limit: Limit) -> Array:
        """`[channel, link]`, in the unit of the constraint."""
        with np.errstate(all="ignore"):
            return limit.shown(params.bounds[limit.key], receptions[name])

    # The keys of the violated constraints, by link and then by point.
    violated: dict[int, dict[str, set[str]]] = {}
    for name, point in points.items():
        for entry in point.limits_broken:
            if entry.link:
                violated.setdefault(entry.link - 1, {}).setdefault(name, set()).add(entry.limit)
    # The running average remembers the start, so its violations alone make no link urgent.
    urgent = {link for link, by_point in violated.items() if by_point.keys() - {"mean"}}
    by_urgency = sorted(range(scenario.size), key=lambda link: link not in urgent)

    rows: list[list[str]] = []
    for link in sorted(by_urgency[:max_links]):
        by_point = violated.get(link, {})
        violated_keys = {key for keys in by_point.values() for key in keys}
        spec = scenario.links[link]
        label = f"{link + 1} {spec.name or spec.role or ''}".strip()
        power = _cell(power_dbm[:, link], max_channels, form=".2f")
        for limits, text in _constraint_groups(params, link, violated_keys):
            row = [label, limits[0].quantity, text]
            for name in points:
                is_violated = any(limit.key in by_point.get(name, ()) for limit in limits)
                row.append(_cell(achieved(name, limits[0])[:, link], max_channels, is_violated))
            rows.append([*row, power])
            # Only a link's first row shows these.
            label = power = ""
    return rows


def _monitor_rows(
    scenario: Scenario, points: dict[str, PointSummary], slot: int, max_channels: int
) -> list[list[str]]:
    """The rows of the monitors, and of the shared power budgets, which are monitors too."""
    monitors = scenario.timeline.planned_at(slot).monitors
    if monitors is None or not all(point.figure(MonitorLevel.key) for point in points.values()):
        return []
    receptions: dict[str, Reception] = {}
    for name, point in points.items():
        # A monitor's constraints read nothing but the interference.
        received = _linear(point, MonitorLevel.key)
        receptions[name] = Reception(received, received, received)

    rows: list[list[str]] = []
    # Among all receivers, the monitors are numbered after the links.
    for monitor, receiver in enumerate(range(scenario.size, scenario.processes)):
        for limit, bound in monitors.limits():
            if not limit.is_set(bound)[..., monitor].any():
                continue
            constraint = BrokenLimit(**scenario.limit_name(receiver, limit.key), by_db=None)
            quantity = "Total Tx dBm" if constraint.budget else limit.quantity
            row = [scenario.label(receiver), quantity, limit.describe(bound, monitor)]
            for name, point in points.items():
                is_violated = any(
                    entry.owner == constraint.owner and entry.limit == constraint.limit
                    for entry in point.limits_broken
                )
                row.append(
                    _cell(
                        limit.shown(bound, receptions[name])[:, monitor], max_channels, is_violated
                    )
                )
            rows.append([*row, ""])
    return rows


def link_table(
    scenario: Scenario,
    points: dict[str, PointSummary],
    slot: int,
    max_links: int,
    max_channels: int = MAX_CHANNELS_SHOWN,
) -> Table:
    """The points against the constraints that hold in `slot`, for up to `max_links` links."""
    rows = _link_rows(scenario, points, slot, max_links, max_channels)
    rows += _monitor_rows(scenario, points, slot, max_channels)[:max_links]
    notes: list[str] = []
    if any(cell.startswith(VIOLATION_MARK) for row in rows for cell in row[_TEXT_COLUMNS:]):
        notes.append(
            f"{VIOLATION_MARK} violates its constraint by more than {LIMIT_TOLERANCE_DB} dB."
        )
    if scenario.size > max_links:
        notes.append(f"{scenario.size - max_links} more links are in the JSON.")
    point_titles = [_COLUMN_TITLES[name] for name in points]
    heading = ["Link", "Quantity", "Constraint", *point_titles, "Tx dBm"]
    return Table("Constraints and what was achieved", heading, rows, _TEXT_COLUMNS, " ".join(notes))
