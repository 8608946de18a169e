"""Floors on a rate summed over many channels. They are not convex, so only some networks can be decided."""

from dataclasses import replace

import numpy as np

from ....nodes.base.numerics import DB_PER_NEPER, Array, Mask
from ....nodes.base.roots import rising_root
from ....nodes.problem.limits import QosMin
from ....nodes.problem.utilities import UtilitySpec
from ...radio.network import Network


@np.errstate(all="ignore")
def shortfall_alone_db(network: Network) -> Array:
    """`[link]`: the dB that its SINRs lack for its floor if it water-fills while the others send their least."""
    links = network.links
    gain: Array = links.direct / network.interference(links.p_min)

    def filled(level: Array) -> Array:
        return np.minimum(np.maximum(np.exp(level) - 1 / gain, links.p_min), links.ceiling)

    low: Array = np.log(1 / gain.max(axis=0)) - 1.0
    high: Array = np.log(links.p_max + 1 / gain.min(axis=0)) + 1.0
    for _ in range(70):
        middle: Array = (low + high) / 2
        spare: Mask = filled(middle).sum(axis=0) <= links.p_max
        low, high = np.where(spare, middle, low), np.where(spare, high, middle)
    # From the top of the bracket, so that rounding never makes a proof.
    sinr = gain * filled(high + 1e-14)
    floors = np.where(links.rate_floors, links.bounds[QosMin.key].values, 1.0)

    def surplus(shift: Array) -> tuple[Array, Array]:
        moved = sinr * np.exp(shift)
        return np.log1p(moved).sum(axis=0) - floors, (moved / (1 + moved)).sum(axis=0)

    return np.where(
        links.rate_floors, DB_PER_NEPER * rising_root(surplus, (network.size,)), -np.inf
    )


def without_rate_floors(network: Network) -> Network:
    links = network.links
    floors = np.where(links.rate_floors, QosMin.absent, links.bounds[QosMin.key].values)
    measures = [
        UtilitySpec() if own.name == "rate" else own for own in links.bounds[QosMin.key].measures
    ]
    return replace(network, links=links.changed(qos_min=floors, qos_min_utility=measures))
