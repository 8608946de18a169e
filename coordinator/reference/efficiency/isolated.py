"""The links as if each heard only the others' `p_min`, which bounds the efficiency of any network.

Dinkelbach's subproblem is then concave, and water-filling solves it. A *ratio* is the weighted
sum rate over the consumed power, in nats per mW.
"""

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ....nodes.base.roots import bisect_each
from ....nodes.problem.energy import consumed_power
from ....nodes.problem.rates import rate_of
from ...radio.network import Network
from ..nonconvex.problem import NonconvexProblem

_MOST_ITERATIONS = 40
_TOLERANCE = 1e-9
_BISECTIONS = 50
_NEPERS_SEARCHED = 60.0


class IsolatedLinks:
    """It keeps each link's limits on power and SINR, and leaves out constraints that join links."""

    def __init__(self, network: Network) -> None:
        links = self._links = network.links
        self._weight = links.weight * links.counted
        self._sinr_per_mw = links.direct / network.interference(links.p_min)
        self._sinr_cap = np.minimum(links.sinr_cap, links.sinr_max)
        self._lowest = np.maximum(links.p_min, links.sinr_min / self._sinr_per_mw)
        ceiling = NonconvexProblem(network, minimises_power=True).ceiling
        useful = np.minimum(ceiling, self._sinr_cap / self._sinr_per_mw)
        self._highest = np.maximum(useful, self._lowest)

    @property
    def least_consumed(self) -> float:
        """No feasible powers consume fewer mW."""
        return float(consumed_power(self._links, self._lowest))

    def _rates(self, power: Array) -> Array:
        """The weighted rate in nats on each channel of each link."""
        bits = rate_of(self._sinr_per_mw * power, self._links.snr_gap, self._sinr_cap)
        return self._weight * bits * np.log(2)

    def _water_filling(self, price: Array) -> Array:
        """The best powers `[channel, link]` at each link's price in nats per mW."""
        wanted = self._weight / price - self._links.snr_gap / self._sinr_per_mw
        return np.clip(wanted, self._lowest, self._highest)

    def _budget_price(self, price: Array) -> Array:
        """`[link]`: what must be added to the price for each link to keep within its `p_max`."""

        def is_over_budget(log_added: Array) -> Mask:
            return self._water_filling(price + np.exp(log_added)).sum(axis=0) > self._links.p_max

        is_binding = self._water_filling(price).sum(axis=0) > self._links.p_max
        if not is_binding.any():
            return np.zeros_like(price)
        low, high = np.log(price) - _NEPERS_SEARCHED, np.log(price) + _NEPERS_SEARCHED
        _, high = bisect_each(is_over_budget, low, high, _BISECTIONS)
        return np.where(is_binding, np.exp(high), 0.0)

    def best_lone_ratio(self) -> float:
        """Roughly the greatest ratio that one link reaches on one channel, with the others off."""
        links = self._links
        power = self._highest * np.logspace(-12, 0, 49)[:, None, None]
        consumed = self.least_consumed + power / links.amplifier_efficiency
        return float((self._rates(power) / consumed).max())

    def bound(self, ratio: float) -> float:
        """A ratio that no feasible powers exceed. The iteration starts at any positive `ratio`."""
        links = self._links
        bound = np.inf
        for _ in range(_MOST_ITERATIONS):
            price = ratio / links.amplifier_efficiency
            budget_price = self._budget_price(price)
            power = self._water_filling(price + budget_price)
            rate = float(self._rates(power).sum())
            consumed = float(consumed_power(links, power))
            # By weak duality, the subproblem's optimum is at most this, at any budget price.
            surplus = rate - ratio * consumed + budget_price @ (links.p_max - power.sum(axis=0))
            bound = min(bound, ratio + max(float(surplus), 0.0) / self.least_consumed)
            if bound <= ratio * (1 + _TOLERANCE):
                break
            ratio = rate / consumed
        return bound
