"""Converts an allocation to a `PointSummary`, which JSON can hold, and its figures back again.

JSON has no infinity or NaN, so a summary has None both for an infinite figure, such as the dBm of a
radio that is off, and for a link that is not in the network.
"""

from typing import Any

import numpy as np

from ....nodes.base.numerics import Array, finite, to_db
from ...radio.timeline import Span
from ...scenario.model import Scenario
from ..metrics.allocation import LIMIT_TOLERANCE_DB, Allocation
from ..metrics.point_metrics import POINT_METRICS, InterferenceDbm, figures_of
from ..schema import BrokenLimit, PointSummary


def describe_point(
    allocation: Allocation, span: Span, scenario: Scenario, objective: str | None = None
) -> PointSummary:
    """The summary of an allocation of the span's links. An optimum also names its `objective`."""
    monitors = [monitor - scenario.size for monitor in span.monitors]
    fields: dict[str, Any] = {}
    for key, values in figures_of(allocation).items():
        along = POINT_METRICS[key].along
        if along is None:
            fields[key] = finite(values)
        elif along == "links":
            fields[key] = _json_list(values, span.members, scenario.size)
        else:
            fields[key] = _json_list(values, monitors, scenario.processes - scenario.size)
    fields["limits_broken"] = _violated_constraints(allocation, span, scenario)
    if objective is not None:
        fields["objective"] = objective
    return PointSummary.model_validate(fields)


def _json_list(values: Array, present: list[int], length: int) -> list[Any]:
    """One entry per link or monitor, from the values `[channel, link]` of those `present`.

    An entry is a number, a list of one number per channel, or None for one that is not present.
    """
    entries: list[Any] = [None] * length
    for index, on_channels in zip(present, values.T.tolist(), strict=True):
        numbers = [finite(value) for value in on_channels]
        entries[index] = numbers[0] if len(numbers) == 1 else numbers
    return entries


def _violated_constraints(
    allocation: Allocation, span: Span, scenario: Scenario
) -> list[BrokenLimit]:
    violated: list[BrokenLimit] = []
    for limit, load in allocation.loads.items():
        excess_db = to_db(load)
        for place in np.flatnonzero(excess_db > LIMIT_TOLERANCE_DB).tolist():
            name = scenario.limit_name(span.receivers[place], limit.key)
            violated.append(BrokenLimit(**name, by_db=finite(excess_db[place])))
    return violated


def figure_of(point: PointSummary, key: str) -> Any:
    """A figure of a summary, with its infinities restored.

    A figure of the whole network is a float. One of each link is an array, `[link]` or
    `[link, channel]`, with NaN for a link that is not in the network.
    """
    metric = POINT_METRICS[key]
    stored = point.figure(key)
    if metric.along is None:
        return metric.unbounded if stored is None else stored
    if metric.summed:
        return np.array(stored, dtype=np.float64)
    # Interference includes the noise, so it is finite for exactly the links in the network.
    interference = point.figure(InterferenceDbm.key)
    entry_shape: tuple[int, ...] = max(np.shape(entry) for entry in interference)
    levels = _array_of(stored, entry_shape)
    if metric.along == "monitors":
        return levels
    in_network = np.isfinite(_array_of(interference, entry_shape))
    return np.where(in_network & np.isnan(levels), metric.unbounded, levels)


def _array_of(entries: list[Any], entry_shape: tuple[int, ...]) -> Array:
    """The array of a list from `_json_list`, with NaN for every None."""
    missing = np.full(entry_shape, np.nan)
    return np.array([missing if entry is None else entry for entry in entries], dtype=np.float64)
