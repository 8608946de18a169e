"""On one channel, the lowest discrete powers that meet given SINR targets, exactly at any size.

A link's *levels* are the powers that it can send, which `Choices.table` lists in mW as
`[channel, link, level]`. All links start at their lowest level. Any that misses its target goes up
to the lowest level that would meet it. That only adds interference, so no link ever has to come
down again. Any levels that meet the targets are thus at least as high in every link, and if these
violate a maximum on received power, all do. Maxima on the SINR are left to the caller.

Each solver returns powers in mW, `[1, link]`, or None if no levels meet its targets.
"""

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.problem.levels import LEVEL_ROUNDING
from ...radio.network import Network
from ..convex.bisection import boundary
from ..convex.least_power import receiver_loads
from .choices import Choices

_SEARCHED_NEPERS = 250.0
"""Bisections go this far from 0. At over 1000 dB, it is beyond any real SINR or relaxation."""


def has_least_levels(network: Network, choices: Choices) -> bool:
    """Whether these solvers apply: there is one channel, and every link that sends has levels."""
    return network.channels == 1 and choices.is_complete


def least_levels(
    network: Network, choices: Choices, targets: Array, relax: float = 0.0
) -> Array | None:
    """The least levels for the linear SINRs `targets[link]`.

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
    # A load is a received power over its maximum.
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
    least_relax = boundary(
        lambda relax: levels_at(relax) is not None, good=_SEARCHED_NEPERS, bad=0.0, tolerance=1e-6
    )
    return levels_at(least_relax)


def max_min_levels(network: Network, choices: Choices) -> Array | None:
    """The least levels for the greatest SINR that all links with a weight can have at once."""
    links = network.links

    def levels_at(log_sinr: float) -> Array | None:
        common = np.where(links.counted[0], np.exp(log_sinr), 0.0)
        targets = np.maximum(links.sinr_min, common)
        return least_levels(network, choices, targets)

    if levels_at(-_SEARCHED_NEPERS) is None:
        # Some link must be off, so the smallest SINR is 0 and only the minima are left to meet.
        return levels_at(-np.inf)
    greatest_log_sinr = boundary(
        lambda log_sinr: levels_at(log_sinr) is not None,
        good=-_SEARCHED_NEPERS,
        bad=_SEARCHED_NEPERS,
        tolerance=1e-10,
    )
    return levels_at(greatest_log_sinr)
