"""What `[[budgets]]` mean for their links, and the budgets of a downlink's stations."""

from typing import Any, cast

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.problem.params import LinkParams
from ...radio.cells import Cells
from ..parsing.units import milliwatts
from ..schema import Budget, Document, Link
from .faults import indices

_FIRST_FRACTION = 0.01
"""A link starts at this fraction of its even share of a budget."""
_LEAST_FRACTION_LEFT = 1e-9
"""A power must stay above 0, even where nothing is left of a budget."""


def with_station_budgets(spec: Document, cells: Cells | None) -> Document:
    """The document with `channel.station_p_max` as a budget for each station that has a user."""
    written = spec.channel.station_p_max
    if written is None or cells is None:
        return spec
    if cells.uplink:
        raise InputError(
            "channel.station_p_max: this is an uplink, on which the stations send nothing"
        )
    maxima = cast(list[Any], written) if isinstance(written, list) else [written] * cells.stations
    if len(maxima) != cells.stations:
        raise InputError(
            f"channel.station_p_max: it lists {len(maxima)} values for {cells.stations} stations"
        )
    budgets = list(spec.budgets)
    for station, p_max in enumerate(maxima):
        users: list[int] = (np.flatnonzero(cells.serving == station) + 1).tolist()
        if users:
            budgets.append(Budget(name=f"station {station + 1}", links=users, p_max=p_max))
    return spec.model_copy(update={"budgets": budgets})


def members_of(spec: Document, links: int) -> list[list[int]]:
    """Each budget's links, from 0, in a network of so many links."""
    members: list[list[int]] = []
    for number, budget in enumerate(spec.budgets, start=1):
        members.append(indices(f"budgets.{number}.links", budget.links, links) or [])
        if len(set(budget.links)) < len(budget.links):
            raise InputError(f"budgets.{number}.links: it names a link twice")
    return members


def with_default_p_max(spec: Document, links: list[Link]) -> list[Link]:
    """The links, of which one without a `p_max` may use all of its smallest budget."""
    links = list(links)
    budgets = zip(spec.budgets, members_of(spec, len(links)), strict=True)
    smallest_first = sorted(budgets, key=lambda pair: milliwatts(pair[0].p_max))
    for budget, members in smallest_first:
        for link in members:
            if getattr(links[link], "p_max", None) is None:
                links[link] = links[link].model_copy(update={"p_max": budget.p_max})
    return links


def started_within_budgets(spec: Document, links: list[Link], params: LinkParams) -> LinkParams:
    """The parameters, with the default first powers lowered to fit the budgets.

    A link without `p_init` starts at no more than 1% of an even share of what is left of a budget
    after the minimum powers and the given first powers.
    """
    if not spec.budgets:
        return params
    has_no_p_init = np.array([link.p_init is None for link in links])
    committed = np.where(has_no_p_init, params.p_min, params.p_init)
    p_init = params.p_init.copy()
    for budget, members in zip(spec.budgets, members_of(spec, len(links)), strict=True):
        total = milliwatts(budget.p_max)
        left = max(total - committed[:, members].sum(), _LEAST_FRACTION_LEFT * total)
        share = _FIRST_FRACTION * left / (len(members) * params.channels)
        highest = np.maximum(share, committed[:, members])
        p_init[:, members] = np.minimum(p_init[:, members], highest)
    return params.changed(p_init=p_init)
