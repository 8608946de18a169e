"""On one channel, the lowest levels that meet given SINR targets. It is exact at any size.

All links start at their lowest level. Any that misses its target goes up to the lowest level that
would meet it. That only adds interference, so no link ever has to come down again. Any levels that
meet the targets are thus at least as high in every link, and if these violate a maximum on received
power, all do. Maxima on the SINR are left to the caller.
"""

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.problem.levels import LEVEL_ROUNDING
from ...radio.network import Network
from ..convex.bisection import boundary
from ..convex.least_power import receiver_loads
from .choices import Choices

WIDEST_NEPERS = 250.0


def has_least_levels(network: Network, choices: Choices) -> bool:
    """Whether the functions here apply."""
    return network.channels == 1 and choices.is_complete


def least_levels(
    network: Network, choices: Choices, targets: Array, relax: float = 0.0
) -> Array | None:
    """The powers in mW, `[1, link]`, for linear `targets[link]`. None if there are none.

    The targets and the maxima on received power are first relaxed by `relax` nepers.
    """
    signals = network.links.direct[..., None] * choices.table
    targets = targets * np.exp(-relax) / (1 + LEVEL_ROUNDING)
    power = choices.lowest
    while True:
        suffices = signals >= (targets * network.interference(power))[..., None]
        if not suffices.any(axis=-1).all():
            return None
        raised = np.where(suffices, choices.table, np.inf).min(axis=-1)
        if (raised <= power).all():
            break
        power = np.maximum(power, raised)
    highest_load = np.exp(relax) * (1 + LEVEL_ROUNDING)
    if any(load.max() > highest_load for load in receiver_loads(network, power[0]).values()):
        return None
    return power


def min_power_levels(network: Network, choices: Choices) -> Array | None:
    """The least levels for the minimum SINRs."""
    return least_levels(network, choices, network.links.sinr_min)


def least_relaxed_levels(network: Network, choices: Choices) -> Array | None:
    """The least levels for the minimum SINRs, with the constraints relaxed as little as will do."""

    def levels_at(relax: float) -> Array | None:
        return least_levels(network, choices, network.links.sinr_min, relax)

    power = levels_at(0.0)
    if power is not None:
        return power
    return levels_at(boundary(lambda relax: levels_at(relax) is not None, WIDEST_NEPERS, 0.0, 1e-6))


def max_min_levels(network: Network, choices: Choices) -> Array | None:
    """The least levels for the greatest SINR that all links with a weight can have at once."""
    links = network.links

    def levels_at(log_sinr: float) -> Array | None:
        targets = np.maximum(links.sinr_min, np.exp(log_sinr) * links.counted[0])
        return least_levels(network, choices, targets)

    if levels_at(-WIDEST_NEPERS) is None:
        return levels_at(-np.inf)
    reached = boundary(lambda t: levels_at(t) is not None, -WIDEST_NEPERS, WIDEST_NEPERS, 1e-10)
    return levels_at(reached)
