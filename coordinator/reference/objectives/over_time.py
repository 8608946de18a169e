"""Objectives of the links' mean rates over time, which no single choice of powers reaches."""

import numpy as np

from ....nodes.base.numerics import Array
from ...radio.network import Network
from ..time_sharing.column_generation import TimeSharing, proportionally_fair
from .base import Objective


class ObjectiveOverTime(Objective):
    """It has `value_of_rates` and `schedule` in place of `value` and `solve`.

    A run is then judged by its mean rates, and its powers are compared with no optimum.
    """

    def value_of_rates(self, network: Network, mean_rate: Array) -> Array:
        """A positive value `[...]` to be maximised, from mean rates `[..., link]` in bit/s/Hz."""
        raise NotImplementedError

    def schedule(self, network: Network) -> TimeSharing:
        """The best time sharing on a network that does not change."""
        raise NotImplementedError


def geometric_mean_rate(network: Network, mean_rate: Array) -> Array:
    """`exp(sum_i w_i ln(mean rate_i) / sum_i w_i)`, over the links with a weight and a path."""
    weights = (network.links.weight * network.links.counted).max(axis=-2)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(weights > 0, np.log(mean_rate), 0.0)
        return np.exp((weights * logs).sum(axis=-1) / weights.sum(axis=-1))


class ProportionalFair(ObjectiveOverTime):
    """The weighted sum of ln(mean rate). Its value is the weighted geometric mean rate."""

    name = "proportional-fair"
    unit = "bit/s/Hz"
    best = "optimal geometric mean rate"
    best_known = "best known geometric mean rate"
    quantity = "geometric mean rate"

    def value_of_rates(self, network: Network, mean_rate: Array) -> Array:
        return geometric_mean_rate(network, mean_rate)

    def schedule(self, network: Network) -> TimeSharing:
        return proportionally_fair(network)
