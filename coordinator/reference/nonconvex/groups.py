"""An upper bound on the utility of a network that is too large for branch and bound.

Each channel's links are put into small groups. Leaving out the interference between groups, and
every constraint that joins links or channels, can only raise the optimum. So the sum of the
groups' bounds is a bound on the whole.
"""

import math

import numpy as np

from ....nodes.base.numerics import Array
from ...radio.network import Network
from .branching import branch
from .problem import NonconvexProblem
from .starts import Breadth, best_of_starts

_LINKS_PER_GROUP = 8
_MOST_GROUPS = 40
_LEAST_BOXES_PER_GROUP = 300
_BREADTH = Breadth(starts=16, rounds=0, polished=1)


def _grouped(harm: Array, links: list[int]) -> list[list[int]]:
    """Greedy groups of those links that harm each other most, by `harm[link, link]`."""
    ungrouped = list(links)
    groups: list[list[int]] = []
    while ungrouped:
        worst_harm = harm[np.ix_(ungrouped, ungrouped)].max(axis=1)
        group = [ungrouped.pop(int(worst_harm.argmax()))]
        while ungrouped and len(group) < _LINKS_PER_GROUP:
            harm_to_group = harm[np.ix_(ungrouped, group)].sum(axis=1)
            group.append(ungrouped.pop(int(harm_to_group.argmax())))
        groups.append(sorted(group))
    return groups


def _group_alone(
    problem: NonconvexProblem, channel: int, gains: Array, group: list[int]
) -> NonconvexProblem:
    """The problem of some links on one channel, whose `gains` are `[transmitter, receiver]`."""
    links = problem.stated.links
    network = Network.from_gains(
        "sharing",
        gains[np.ix_(group, group)][None],
        utility=[links.utility[link] for link in group],
        weight=links.weight[group],
        noise=links.noise[channel, group],
        self_interference=links.self_interference[channel, group],
        p_max=problem.ceiling[channel, group],
        snr_gap=links.snr_gap[channel, group],
        sinr_cap=links.sinr_cap[channel, group],
        sinr_min=links.sinr_min[group],
        sinr_max=links.sinr_max[group],
    )
    return NonconvexProblem(network)


def bound_by_groups(problem: NonconvexProblem, boxes: int) -> float:
    """The bound from about so many boxes in all. It is infinite if there are too many groups."""
    network, links = problem.network, problem.network.links
    group_count = network.channels * math.ceil(network.size / _LINKS_PER_GROUP)
    if group_count > _MOST_GROUPS:
        return math.inf
    boxes_per_group = max(_LEAST_BOXES_PER_GROUP, boxes // group_count)
    bound = 0.0
    for channel, gains in enumerate(network.gains()):
        interference = network.cross[channel] * problem.ceiling[channel][:, None]
        harm = np.log1p(interference / links.noise[channel])
        for group in _grouped(harm + harm.T, np.flatnonzero(links.counted[channel]).tolist()):
            part = _group_alone(problem, channel, gains, group)
            best = best_of_starts(part, _BREADTH)
            if best is None:
                return math.inf
            bound += branch(part, best, boxes_per_group).bound
    return bound
