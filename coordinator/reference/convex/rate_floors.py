"""Rate floors: minima on a link's rate, ln(1 + SINR), summed over many channels.

They are not convex, so only some networks that have them can be decided. Here are two relaxations.
If either is infeasible, so is the network.
"""

from dataclasses import replace

import numpy as np

from ....nodes.base.numerics import DB_PER_NEPER, Array, Mask
from ....nodes.base.roots import bisect_each, rising_root
from ....nodes.problem.limits import QosMin
from ....nodes.problem.params import LinkParams
from ....nodes.problem.utilities import UtilitySpec
from ...radio.network import Network

_BISECTIONS = 70


def _water_filled(links: LinkParams, sinr_per_mw: Array) -> Array:
    """The powers `[channel, link]` that give each link its highest rate, rounded up."""

    def powers_at(log_level: Array) -> Array:
        depth = np.exp(log_level) - 1 / sinr_per_mw
        return np.minimum(np.maximum(depth, links.p_min), links.ceiling)

    def fits_budget(log_level: Array) -> Mask:
        return powers_at(log_level).sum(axis=0) <= links.p_max

    low = np.log(1 / sinr_per_mw.max(axis=0)) - 1.0
    high = np.log(links.p_max + 1 / sinr_per_mw.min(axis=0)) + 1.0
    _, high = bisect_each(fits_budget, low, high, _BISECTIONS)
    # From above the bracket, so that rounding never makes a proof of infeasibility.
    return powers_at(high + 1e-14)


@np.errstate(all="ignore")
def shortfall_alone_db(network: Network) -> Array:
    """`[link]`: the dB that a link's SINRs lack for its rate floor at best; -inf without a floor.

    At best, it water-fills while all others send their p_min. That leaves out self-interference,
    which is counted in a second bound, with the highest power on every channel at once.
    """
    links = network.links
    interference = network.interference(links.p_min)
    # A gap acts like a weaker gain. Leaving out any cap can only make the shortfall smaller.
    gain = links.direct / links.snr_gap
    sinr_per_mw = gain / interference
    shortfall = _shortfall_db(network, sinr_per_mw * _water_filled(links, sinr_per_mw))
    if not links.has_self_interference:
        return shortfall
    interference = interference + links.self_interference * (links.ceiling - links.p_min)
    return np.fmax(shortfall, _shortfall_db(network, gain * links.ceiling / interference))


def _shortfall_db(network: Network, sinr: Array) -> Array:
    links = network.links
    floors = np.where(links.rate_floors, links.bounds[QosMin.key].values, 1.0)

    def surplus_and_slope(log_gain: Array) -> tuple[Array, Array]:
        raised = sinr * np.exp(log_gain)
        return np.log1p(raised).sum(axis=0) - floors, (raised / (1 + raised)).sum(axis=0)

    shortfall = DB_PER_NEPER * rising_root(surplus_and_slope, (network.size,))
    return np.where(links.rate_floors, shortfall, -np.inf)


def without_rate_floors(network: Network) -> Network:
    links = network.links
    bound = links.bounds[QosMin.key]
    values = np.where(links.rate_floors, QosMin.absent, bound.values)
    measures = [UtilitySpec() if spec.name == "rate" else spec for spec in bound.measures]
    return replace(network, links=links.changed(qos_min=values, qos_min_utility=measures))
