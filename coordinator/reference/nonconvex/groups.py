"""A bound on a large network's utility: each channel's links in small groups that do not hear each other."""

import numpy as np

from ....nodes.base.numerics import Array
from ...radio.network import Network
from .branching import branch
from .problem import NonconvexProblem
from .starts import Breadth, best_of_starts

_GROUP = 8
_MOST_GROUPS = 40
_LEAST_BOXES = 300


def _grouped(harm: Array, links: list[int]) -> list[list[int]]:
    """Greedily, those of these links that harm each other most."""
    left = list(links)
    groups: list[list[int]] = []
    while left:
        group = [left.pop(int(harm[np.ix_(left, left)].max(axis=1).argmax()))]
        while left and len(group) < _GROUP:
            group.append(left.pop(int(harm[np.ix_(left, group)].sum(axis=1).argmax())))
        groups.append(sorted(group))
    return groups


def bound_by_groups(land: NonconvexProblem, boxes: int) -> float:
    """Infinite if there would be too many groups. A group keeps only the limits on each link's own power and SINR."""
    network, links, total = land.network, land.network.links, 0.0
    if (count := network.channels * -(-network.size // _GROUP)) > _MOST_GROUPS:
        return np.inf
    for channel, gains in enumerate(network.gains()):
        ceiling, noise = land.ceiling[channel], links.noise[channel]
        harm = np.log1p(network.cross[channel] * ceiling[:, None] / noise)
        for group in _grouped(harm + harm.T, np.flatnonzero(links.counted[channel]).tolist()):
            keys = {"noise": noise, "p_max": ceiling, "weight": links.weight}
            keys |= {"sinr_min": links.sinr_min, "sinr_max": links.sinr_max}
            own = Network.from_gains(
                "sharing",
                gains[np.ix_(group, group)][None],
                utility=[links.utility[link] for link in group],
                **{key: values[group] for key, values in keys.items()},
            )
            part = NonconvexProblem(own, "utility")
            if (best := best_of_starts(part, Breadth(starts=16, rounds=0, polished=1))) is None:
                return np.inf
            total += branch(part, best, max(_LEAST_BOXES, boxes // count)).bound
    return total
