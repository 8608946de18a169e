"""One link's step towards a local optimum of the network's energy efficiency.

As in Dinkelbach's method, the network's ratio of rate to consumption is the price of one consumed
mW. A link scales its power by a power of its benefit over its cost:

    benefit = weight * d rate / d ln SINR
    cost    = power * (price sum + ratio / amplifier_efficiency)

Two multipliers on its weight keep its SINR within its range. Rates are in nats and powers in mW.
A *row* is one link of a batch. Arrays are `[row, channel]`, or `[row, 1]` for a whole link.
"""

from collections.abc import Callable

import numpy as np

from ...base.numerics import Array, Mask, Value
from ...base.roots import bisect_each
from ...policies.observation import Observation
from ...problem.rates import rate_of

TINY = 1e-100
HUGE = 1e100
_OFF_SNR = 1e-6
"""A link that is off holds a power of at most this SNR, from which it can grow again."""
_INTEGRAL_GAIN = 0.4
_PROPORTIONAL_GAIN = 2.0
_HIGHEST_SINR = 1e30
"""It stands for no maximum, and keeps products finite."""
_BISECTIONS = 40
# The places on the second axis of `multipliers`.
_FOR_MINIMUM, _FOR_MAXIMUM, _FOR_PRICE = range(3)
# The rest are in nepers.
_LONGEST_STEP = 3.0
_MOST_VIOLATION = 2.0
_MOST_MULTIPLIER = 30.0
_BUDGET_PRICE_RANGE = 30.0


class EfficiencyLink:
    """One slot's observations, with a channel axis whatever the number of channels.

    Its methods take `multipliers[row, 3, channel]`. These are the logs of the factor by which the
    minimum SINR raises the weight, of that by which the maximum lowers it, and of the factor that
    the link's price has.

    Attributes:
        lowest_sinr, highest_sinr: The range that the link keeps to. More is of no use, or banned.
        least_power: `p_min`, or a power that is sent as 0.
    """

    def __init__(self, obs: Observation) -> None:
        rows = len(obs.index)

        def columns(values: Value) -> Array:
            return np.reshape(values, (rows, -1))

        self.power = columns(obs.power)
        self.channels: int = self.power.shape[1]
        self.gains_out: Array = obs.gains_out.reshape(rows, self.channels, -1)
        self._sinr = columns(obs.sinr)
        self._interference = np.clip(columns(obs.interference), TINY, HUGE)
        self._direct = np.maximum(columns(obs.direct_gain), TINY)
        self._self_interference = columns(obs.self_interference)
        self._noise = columns(obs.noise)
        self._snr_gap = columns(obs.snr_gap)
        self._sinr_cap = columns(obs.sinr_cap)
        self._weight = columns(obs.weight)
        self._p_min = columns(obs.p_min)
        self._p_max = columns(obs.p_max)
        self._mask = columns(obs.mask)
        self._circuit_power = columns(obs.circuit_power)
        self._efficiency = columns(obs.amplifier_efficiency)

        self.lowest_sinr = columns(obs.limits["sinr_min"])
        useful_sinr = np.minimum(self._sinr_cap, columns(obs.limits["sinr_max"]))
        useful_sinr = np.where(self._weight > 0, useful_sinr, 0.0)
        self.highest_sinr = np.clip(useful_sinr, self.lowest_sinr, _HIGHEST_SINR)
        off_power = _OFF_SNR * np.minimum(self.power_for(self._snr_gap), self._mask)
        self.least_power = np.maximum(self._p_min, off_power)

    @property
    def rate(self) -> Array:
        """The link's weighted rate in nats, summed over its channels."""
        return self._weighted_rate(self._sinr).sum(axis=1, keepdims=True)

    @property
    def consumed(self) -> Array:
        return self.power.sum(axis=1, keepdims=True) / self._efficiency + self._circuit_power

    @property
    def shortfall(self) -> Array:
        """The nepers by which the link is below its minimum SINR, or 0."""
        factor = np.maximum(self.lowest_sinr / (self._sinr + TINY), 1.0)
        return np.log(factor).sum(axis=1, keepdims=True)

    def price(self, multipliers: Array) -> Array:
        """What one more mW of interference costs this link."""
        return self._benefit(self._sinr, multipliers[:, _FOR_PRICE]) / self._interference

    def power_for(self, snr: Value) -> Array:
        """The power that gives this SNR."""
        return snr * self._noise / self._direct

    def best_alone(self, ratio: Array) -> tuple[Array, Array]:
        """Its water-filling power at this ratio, and its rate there minus that power's cost."""
        cost_per_mw = ratio / self._efficiency + TINY
        wanted = self._weight / cost_per_mw - self.power_for(self._snr_gap)
        power = np.clip(np.minimum(wanted, self.power_for(self.highest_sinr)), 0.0, self._mask)
        snr = self._direct * power / (self._noise + self._self_interference * power)
        return power, np.maximum(self._weighted_rate(snr) - cost_per_mw * power, 0.0)

    def within_limits(self, wanted: Array) -> Array:
        """A start near these powers, with at least what the minimum SINR needs against noise."""
        power = np.minimum(np.maximum(wanted, self.power_for(self.lowest_sinr)), self._mask)

        def shrunk(budget_price: Value) -> Array:
            return np.maximum(power / (1 + budget_price), self.least_power)

        return self._within_budget(shrunk, price_scale=np.ones_like(self._p_max))

    def sent(self, power: Array) -> Array:
        """What is transmitted of the powers that the link holds. Its limits may have changed."""
        return np.where(power > self.least_power, np.minimum(power, self._mask), self._p_min)

    def step(
        self, power: Array, multipliers: Array, prices: Array, ratio: Array, damping: float
    ) -> tuple[Array, Array]:
        """The next powers and multipliers, from the other links' `prices[row, channel, link]`."""
        power = np.clip(power, self.least_power, self._mask)
        sinr = self._sinr_at(power)
        price_sum = (self.gains_out * prices).sum(axis=2)
        price_sum += self._self_interference * self.price(multipliers)
        cost_per_mw = price_sum + ratio / self._efficiency
        power_per_sinr = power / (sinr + TINY)
        multipliers, raised = self._stepped_multipliers(
            multipliers, sinr, power_per_sinr, cost_per_mw, damping
        )
        benefit = self._benefit(sinr, raised)
        lowest = np.clip(self.lowest_sinr * power_per_sinr, self.least_power, self._mask)
        highest = np.clip(self.highest_sinr * power_per_sinr, lowest, self._mask)
        # At a low SINR the benefit grows with the power, so a plain step would fall far short.
        is_free = (self.lowest_sinr == 0) & (sinr < self.highest_sinr)
        exponent = damping * np.where(is_free, 2 - np.minimum(sinr / self._snr_gap, 1.0), 1.0)

        def stepped(budget_price: Value) -> Array:
            cost = power * (cost_per_mw + budget_price)
            nepers = exponent * (np.log(benefit + TINY) - np.log(cost + TINY))
            wanted = power * np.exp(np.minimum(nepers, _LONGEST_STEP))
            return np.clip(wanted, lowest, highest)

        return self._within_budget(stepped, self._weight / (self._p_max + TINY)), multipliers

    def _weighted_rate(self, sinr: Array) -> Array:
        return self._weight * np.log(2) * rate_of(sinr, self._snr_gap, self._sinr_cap)

    def _benefit(self, sinr: Array, log_factor: Value) -> Array:
        """What one neper of SINR is worth. Outside its range, the SINR counts as at the edge."""
        in_range = np.clip(sinr, self.lowest_sinr, self.highest_sinr)
        # A link of weight 0 needs some weight for its multipliers to scale.
        weight = np.where(self._weight > 0, self._weight, 1.0)
        return weight * np.exp(log_factor) * in_range / (self._snr_gap + in_range)

    def _sinr_at(self, power: Array) -> Array:
        """The SINR that another power would give against the same interference from the others."""
        from_outside = np.maximum(self._interference - self._self_interference * self.power, TINY)
        return self._direct * power / (from_outside + self._self_interference * power)

    def _stepped_multipliers(
        self,
        multipliers: Array,
        sinr: Array,
        power_per_sinr: Array,
        cost_per_mw: Array,
        damping: float,
    ) -> tuple[Array, Array]:
        """The next multipliers, and the log of the factor on the weight in the link's own step.

        A link at an end of its range follows the interference, so its price passes on its own
        cost. That converges as the Foschini-Miljanic method does. A link whose mask keeps it from
        its minimum raises its price further, until the others make room.
        """

        def at_edge(edge_sinr: Array, benefit: Array) -> tuple[Array, Array]:
            """At this SINR, the logs of its cost over a benefit, and of its power over its mask."""
            power = edge_sinr * power_per_sinr
            cost = np.minimum(power, self._mask) * cost_per_mw
            net_cost = np.log(cost + TINY) - np.log(benefit + TINY)
            over_mask = np.log(power + TINY) - np.log(self._mask + TINY)
            return net_cost, np.clip(over_mask, -_MOST_VIOLATION, _MOST_VIOLATION)

        def moved(multiplier: Array, error: Array, low: Value, high: Value) -> tuple[Array, Array]:
            """The next multiplier, and one that runs ahead of it so that it does not swing."""
            stepped = np.clip(multiplier + damping * _INTEGRAL_GAIN * error, low, high)
            return stepped, np.clip(stepped + _PROPORTIONAL_GAIN * error, low, high)

        net_cost, over_mask = at_edge(self.lowest_sinr, self._benefit(sinr, 0.0))
        least = np.clip(net_cost, 0.0, _MOST_MULTIPLIER)
        raised, raised_ahead = moved(
            multipliers[:, _FOR_MINIMUM], over_mask, least, _MOST_MULTIPLIER
        )

        net_cost, over_mask = at_edge(self.highest_sinr, self._benefit(self.highest_sinr, 0.0))
        most = np.clip(-net_cost, 0.0, _MOST_MULTIPLIER)
        lowered, lowered_ahead = moved(multipliers[:, _FOR_MAXIMUM], -over_mask, 0.0, most)
        # Interference costs nothing to a link that `p_min` holds above its range.
        is_held_above = self._p_min > self.highest_sinr * power_per_sinr
        lowered_ahead = np.where(is_held_above, _MOST_MULTIPLIER, lowered_ahead)
        return np.stack([raised, lowered, raised_ahead - lowered_ahead], axis=1), raised_ahead

    def _within_budget(self, power_at: Callable[[Value], Array], price_scale: Array) -> Array:
        """The powers at the lowest price of the budget at which they keep to it, by bisection."""
        unpriced = power_at(0.0)
        is_over = unpriced.sum(axis=1, keepdims=True) > self._p_max
        if not is_over.any():
            return unpriced
        low = np.log(price_scale + TINY) - _BUDGET_PRICE_RANGE
        high = low + 2 * _BUDGET_PRICE_RANGE

        def is_too_low(log_price: Array) -> Mask:
            return power_at(np.exp(log_price)).sum(axis=1, keepdims=True) > self._p_max

        _, high = bisect_each(is_too_low, low, high, _BISECTIONS)
        return np.where(is_over, power_at(np.exp(high)), unpriced)
