"""A power allocation in the form that summaries give it."""

from typing import Any

import numpy as np

from ...nodes.base.numerics import Array, finite, to_db
from ..radio.timeline import Span
from ..scenario.model import Scenario
from .metrics.allocation import LIMIT_TOLERANCE_DB, Allocation
from .metrics.definitions import POINT_METRICS, InterferenceDbm, figures_of
from .schema import BrokenLimit, PointSummary


def _per_link(values: Array, members: list[int], size: int) -> list[Any]:
    listed: list[Any] = [None] * size
    for link, own in zip(members, values.T.tolist(), strict=True):
        listed[link] = finite(own[0]) if len(own) == 1 else [finite(value) for value in own]
    return listed


def describe_point(at: Allocation, span: Span, scenario: Scenario, **more: Any) -> PointSummary:
    """`at` holds the span's links and monitors; the others get None."""
    places = {
        "links": (span.members, scenario.size),
        "monitors": (
            [monitor - scenario.size for monitor in span.monitors],
            scenario.processes - scenario.size,
        ),
    }
    figures = {
        key: finite(value)
        if (along := POINT_METRICS[key].along) is None
        else _per_link(value, *places[along])
        for key, value in figures_of(at).items()
    }
    broken = [
        BrokenLimit(
            **scenario.limit_name(span.receivers[place], limit.key),
            by_db=finite(to_db(load[place])),
        )
        for limit, load in at.loads.items()
        for place in np.flatnonzero(to_db(load) > LIMIT_TOLERANCE_DB).tolist()
    ]
    return PointSummary.model_validate(figures | {"limits_broken": broken} | more)


def figure_of(point: PointSummary, key: str) -> Any:
    """A figure with its infinities back. One of each link is an array, `[link]` or `[link, channel]`, with NaN for a
    link that is not in the network."""
    metric = POINT_METRICS[key]
    if metric.along is None:
        return metric.unbounded if point.figure(key) is None else point.figure(key)
    width: Any = max(np.shape(value) for value in point.figure(InterferenceDbm.key))

    def array(values: list[Any]) -> Array:
        return np.array(
            [np.full(width, np.nan) if value is None else value for value in values],
            dtype=np.float64,
        )

    if metric.along == "monitors":
        return array(point.figure(key))
    if metric.summed:
        return np.array(point.figure(key), dtype=np.float64)
    levels, present = (
        array(point.figure(key)),
        np.isfinite(array(point.figure(InterferenceDbm.key))),
    )
    return np.where(present & np.isnan(levels), metric.unbounded, levels)
