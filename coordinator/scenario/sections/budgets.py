"""What `[[budgets]]` mean for their links, and the budgets of a downlink's stations."""

from typing import Any, cast

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.problem.params import LinkParams
from ...radio.cells import Cells
from ..parsing.units import milliwatts
from ..schema import Budget, Document, Link
from .faults import indices

_FIRST_SHARE = 0.01


def with_station_budgets(spec: Document, cells: Cells | None) -> Document:
    """`channel.station_p_max` as one more budget for each station that serves a user."""
    written = spec.channel.station_p_max
    if written is None or cells is None:
        return spec
    if cells.uplink:
        raise InputError(
            "channel.station_p_max: this is an uplink, on which the stations send nothing"
        )
    limits = cast(list[Any], written) if isinstance(written, list) else [written] * cells.stations
    if len(limits) != cells.stations:
        raise InputError(
            f"channel.station_p_max: it lists {len(limits)} values for {cells.stations} stations"
        )
    budgets = [
        Budget(
            name=f"station {station + 1}",
            links=(np.flatnonzero(cells.serving == station) + 1).tolist(),
            p_max=limit,
        )
        for station, limit in enumerate(limits)
        if station in cells.serving
    ]
    return spec.model_copy(update={"budgets": [*spec.budgets, *budgets]})


def members_of(spec: Document, links: int) -> list[list[int]]:
    """Each budget's links, from 0."""
    members: list[list[int]] = []
    for number, budget in enumerate(spec.budgets, start=1):
        members.append(indices(f"budgets.{number}.links", budget.links, links) or [])
        if len(set(budget.links)) < len(budget.links):
            raise InputError(f"budgets.{number}.links: it names a link twice")
    return members


def with_default_p_max(spec: Document, links: list[Link]) -> list[Link]:
    """A link that has no `p_max` may use all of its smallest budget."""
    links = list(links)
    budgets = zip(spec.budgets, members_of(spec, len(links)), strict=True)
    for budget, members in sorted(budgets, key=lambda pair: milliwatts(pair[0].p_max)):
        for link in (link for link in members if getattr(links[link], "p_max", None) is None):
            links[link] = links[link].model_copy(update={"p_max": budget.p_max})
    return links


def started_within_budgets(spec: Document, links: list[Link], params: LinkParams) -> LinkParams:
    """Links without `p_init` start at 1% of an even share of what floors and given first powers leave of a budget."""
    if not spec.budgets:
        return params
    free = np.array([link.p_init is None for link in links])
    fixed, first = np.where(free, params.p_min, params.p_init), params.p_init.copy()
    for budget, members in zip(spec.budgets, members_of(spec, len(links)), strict=True):
        limit = milliwatts(budget.p_max)
        # A power must stay above 0, even where nothing is left.
        left = max(limit - fixed[:, members].sum(), 1e-9 * limit)
        share = _FIRST_SHARE * left / (len(members) * params.channels)
        first[:, members] = np.minimum(first[:, members], np.maximum(share, fixed[:, members]))
    return params.changed(p_init=first)
