"""The greatest SINR that all links can have at once."""

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array, to_db
from ...radio.network import Network
from ..convex.bisection import boundary
from ..convex.least_power import feasible_power
from ..discrete.least_levels import max_min_levels
from ..discrete.optimum import by_least_levels
from ..nonconvex.search import Effort
from ..optimum import Optimum, least_powers_for
from .weighted import WeightedObjective

_LOWEST_LOG_SINR = -200.0


def least_sinr(network: Network, sinr: Array) -> Array:
    """Among the links and channels that count in the utility, and 0 if none does."""
    least = np.where(network.links.counted, sinr, np.inf).min(axis=(-2, -1), initial=np.inf)
    return np.where(np.isinf(least), 0.0, least)


class MaxMin(WeightedObjective):
    """Its value is the least linear SINR."""

    name = "max-min"
    axis_label = "Least SINR (dB)"
    unit = "(linear)"
    quantity = "smallest SINR"
    gap_meaning = "The gap is the dB by which the smallest SINR is below its optimal value."
    best = "max-min SINR"
    best_known = "best known max-min SINR"

    def value(self, network: Network, power: Array, sinr: Array) -> Array:
        return least_sinr(network, sinr)

    def on_axis(self, value: Array) -> Array:
        return to_db(value)

    def check(self, network: Network) -> None:
        if network.channels > 1:
            raise InputError("the objective max-min is defined for one channel only")

    def solve_on_levels(self, network: Network, effort: Effort) -> Optimum:
        least = by_least_levels(self, network, max_min_levels)
        return least or super().solve_on_levels(network, effort)

    def solve_ordinary(self, network: Network, effort: Effort) -> Optimum:
        """By bisection on a common SINR target."""
        links = network.links
        counted = links.counted[0]

        def targets_at(log_sinr: float) -> Array:
            return np.maximum(links.sinr_min, np.exp(log_sinr) * counted)

        def is_reachable(log_sinr: float) -> bool:
            return feasible_power(network, targets_at(log_sinr)) is not None

        highest = np.minimum(links.sinr_max, links.direct[0] * links.p_max / links.noise[0])
        log_sinr = float(np.log(highest[counted].min()))
        if not is_reachable(log_sinr):
            log_sinr = boundary(is_reachable, _LOWEST_LOG_SINR, log_sinr, 1e-13)
        return least_powers_for(network, targets_at(log_sinr))
