"""Distributed power control for the network's energy efficiency.

Each link publishes an interference price, its weighted rate and the power that it consumes. From
these, each forms the network's ratio of rate to consumption. As in Dinkelbach's method, that ratio
is the price of one consumed mW. A link then scales its power by its benefit over its cost:

    benefit = weight * d rate / d ln power
    cost    = power * (price sum + ratio / amplifier_efficiency)

This reaches a local optimum, and the start decides which. So the first slots are an election. The
link that is the most efficient alone starts on, and the others come in from off if that pays.

Rates are in nats and powers in mW. Arrays are `[row, channel]`, or `[row, 1]` for a whole link.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ...base.numerics import Array, Condition, Value
from ...policies.base import Policy, PolicyMemory
from ...policies.observation import Inbox, Observation
from ...problem.rates import rate_of

# The places in a message. In the election they hold the efficiency alone, 0, and the circuit power.
_PRICE, _RATE, _CONSUMED = range(3)
_ELECTION_SLOTS = 6
_ELECTION_SLOTS_PER_CHANNEL = 4
_FRACTIONS_TRIED = np.logspace(-10, 0, 41)
"""Of its mask: the powers at which a link works out its efficiency alone."""
_SILENT_SLOTS = 50
"""A link from which nothing new has come for this long is taken to have left."""
_OFF_SNR = 1e-6
"""A link that is off holds a power of at most this SNR, from which it can grow again."""

# These three are in nepers.
_LONGEST_STEP = 3.0
_MOST_VIOLATION = 2.0
_MOST_MULTIPLIER = 30.0
_INTEGRAL_GAIN = 0.4
_PROPORTIONAL_GAIN = 0.7
_BISECTIONS = 40
_NEPERS_SEARCHED = 60.0
_TINY = 1e-100
_HUGE = 1e100


class _Link:
    """One slot's observations, with a channel axis whatever the number of channels.

    Attributes:
        weight: A link of weight 0 with a minimum SINR has 1, which its multipliers then scale.
        lowest_sinr, highest_sinr: The range that the link keeps to. More is of no use, or banned.
        least_power: `p_min`, or a power that is sent as 0.
    """

    def __init__(self, obs: Observation) -> None:
        rows = len(obs.index)

        def columns(values: Value) -> Array:
            return np.reshape(values, (rows, -1))

        self.power = columns(obs.power)
        self.sinr = columns(obs.sinr)
        self.interference = np.clip(columns(obs.interference), _TINY, _HUGE)
        self.direct = np.maximum(columns(obs.direct_gain), _TINY)
        self.self_interference = columns(obs.self_interference)
        self.noise = columns(obs.noise)
        self.snr_gap = columns(obs.snr_gap)
        self.p_min = columns(obs.p_min)
        self.p_max = columns(obs.p_max)
        self.mask = columns(obs.mask)
        self.circuit_power = columns(obs.circuit_power)
        self.efficiency = columns(obs.amplifier_efficiency)
        self.channels = self.power.shape[1]
        self.gains_out: Array = obs.gains_out.reshape(rows, self.channels, -1)

        self._sinr_cap = columns(obs.sinr_cap)
        self._rate_weight = columns(obs.weight)
        self.lowest_sinr = columns(obs.limits["sinr_min"])
        useful_sinr = np.minimum(self._sinr_cap, columns(obs.limits["sinr_max"]))
        self.highest_sinr = np.maximum(useful_sinr * (self._rate_weight > 0), self.lowest_sinr)
        self.weight = np.where(
            self._rate_weight > 0, self._rate_weight, 1.0 * (self.lowest_sinr > 0)
        )
        off_power = _OFF_SNR * np.minimum(self.snr_gap * self.noise / self.direct, self.mask)
        self.least_power = np.maximum(self.p_min, off_power)

    def weighted_rate(self, sinr: Array) -> Array:
        return self._rate_weight * np.log(2) * rate_of(sinr, self.snr_gap, self._sinr_cap)

    def benefit(self, sinr: Array, log_multiplier: Array) -> Array:
        """What one neper of SINR is worth. Outside its range, the SINR counts as at the edge."""
        in_range = np.clip(sinr, self.lowest_sinr, self.highest_sinr)
        return self.weight * np.exp(log_multiplier) * in_range / (self.snr_gap + in_range)

    def sinr_at(self, power: Array) -> Array:
        """The SINR that another power would give against the same interference from others."""
        change = self.self_interference * (power - self.power)
        return self.direct * power / np.maximum(self.interference + change, _TINY + change.clip(0))

    @property
    def rate(self) -> Array:
        return self.weighted_rate(self.sinr).sum(axis=1, keepdims=True)

    @property
    def consumed(self) -> Array:
        return self.power.sum(axis=1, keepdims=True) / self.efficiency + self.circuit_power

    def best_alone(self, circuit_total: Array) -> tuple[Array, Array]:
        """Its greatest efficiency on each channel if no other link sent there, and that power."""
        power = self.mask * _FRACTIONS_TRIED[:, None, None]
        snr = self.direct * power / (self.noise + self.self_interference * power)
        consumed = power / self.efficiency + circuit_total / self.channels
        efficiency = self.weighted_rate(np.minimum(snr, self.highest_sinr)) / (consumed + _TINY)
        return efficiency.max(axis=0), self.mask * _FRACTIONS_TRIED[efficiency.argmax(axis=0)]

    def is_in_election(self, slot: Value) -> Condition:
        return np.less(slot, _ELECTION_SLOTS + _ELECTION_SLOTS_PER_CHANNEL * self.channels)


@dataclass
class Dinkelbach(Policy):
    """The greatest weighted sum rate per watt that the network consumes.

    A message has room for one price, so on many channels they take turns, by the slot's number.

    Attributes:
        damping: The fraction of the full step that a link takes, above 0 and at most 1.
    """

    damping: float = 0.5

    message_size = 3
    batched = True
    needs_continuous_powers = True
    objective = "energy-efficiency"
    defends = ("sinr_min", "sinr_max")

    def __post_init__(self) -> None:
        if not 0 < self.damping <= 1:
            raise InputError(f"damping: it must be above 0 and at most 1, not {self.damping:g}")

    def start(self, obs: Observation) -> PolicyMemory:
        link = _Link(obs)
        rows = len(link.power)
        return {
            # The power that the link wants. Less is sent if it is off, or under protection.
            "power": link.least_power,
            # The logs of the factors on its weight that keep its SINR within its range.
            "raised": np.zeros_like(link.power),
            "lowered": np.zeros_like(link.power),
            "circuit_total": link.circuit_power,
            # Each other link's newest price by channel. In the election, its efficiency alone.
            "prices": np.zeros_like(link.gains_out),
            "in_election": np.ones(rows, dtype=bool),
            # When each other link's newest message was sent, and when it came.
            "sent_at": np.full((rows, obs.links), -np.inf),
            "came_at": np.full((rows, obs.links), -np.inf),
        }

    def send(self, obs: Observation, memory: PolicyMemory, inbox: Inbox | None) -> Array:
        link = _Link(obs)
        channel = [obs.slot % link.channels]
        if link.is_in_election(obs.slot):
            efficiency, _ = link.best_alone(memory["circuit_total"])
            message = [efficiency[:, channel], np.zeros_like(link.p_max), link.circuit_power]
        else:
            benefit = link.benefit(link.sinr, memory["raised"] - memory["lowered"])
            message = [(benefit / link.interference)[:, channel], link.rate, link.consumed]
        return np.minimum(np.hstack(message), _HUGE)

    def act(self, obs: Observation, memory: PolicyMemory, inbox: Inbox) -> Array:
        link = _Link(obs)
        totals = _take_in(link, obs.slot, memory, inbox)
        consumed_by_others = totals[:, [_CONSUMED]]
        if link.is_in_election(obs.slot):
            power = _elected_power(link, memory)
            memory["circuit_total"] = link.circuit_power + consumed_by_others
        else:
            ratio = (link.rate + totals[:, [_RATE]]) / (link.consumed + consumed_by_others + _TINY)
            power = self._next_power(link, memory, ratio)
        memory["power"] = power
        return np.where(power > link.least_power, power, link.p_min)

    def _next_power(self, link: _Link, memory: PolicyMemory, ratio: Array) -> Array:
        power = np.clip(memory["power"], link.least_power, link.mask)
        sinr = link.sinr_at(power)
        benefit = link.benefit(sinr, self._stepped_multipliers(link, memory, sinr))
        price_sum = (link.gains_out * memory["prices"]).sum(axis=2)
        price_sum += link.self_interference * benefit / link.interference
        cost_per_mw = price_sum + ratio / link.efficiency

        # At a low SINR the benefit grows with the power, so a plain step would fall far short.
        is_in_range = (link.lowest_sinr == 0) & (sinr < link.highest_sinr)
        shortfall = np.maximum(1 - sinr / link.snr_gap, 0.0)
        exponent = self.damping * (1 + np.where(is_in_range, shortfall, 0.0))

        def power_at(budget_price: Value) -> Array:
            cost = power * (cost_per_mw + budget_price)
            step = exponent * (np.log(benefit + _TINY) - np.log(cost + _TINY))
            return np.clip(
                power * np.exp(np.minimum(step, _LONGEST_STEP)), link.least_power, link.mask
            )

        return _within_budget(link, power_at, link.weight / (link.p_max + _TINY))

    def _stepped_multipliers(self, link: _Link, memory: PolicyMemory, sinr: Array) -> Array:
        """Moves both multipliers by their violations. Returns the log of the factor on the weight.

        The factor runs ahead of the multipliers, which keeps them from swinging.
        """
        log_sinr = np.log(sinr + _TINY)
        too_low = np.where(
            link.lowest_sinr > 0, np.log(link.lowest_sinr + _TINY) - log_sinr, -np.inf
        )
        too_high = log_sinr - np.log(link.highest_sinr + _TINY)
        ahead: dict[str, Array] = {}
        for name, violation in (("raised", too_low), ("lowered", too_high)):
            violation = np.clip(violation, -_MOST_VIOLATION, _MOST_VIOLATION)
            moved = memory[name] + self.damping * _INTEGRAL_GAIN * violation
            memory[name] = np.clip(moved, 0.0, _MOST_MULTIPLIER)
            ahead[name] = np.maximum(memory[name] + _PROPORTIONAL_GAIN * violation, 0.0)
        return ahead["raised"] - ahead["lowered"]


def _take_in(link: _Link, slot: int, memory: PolicyMemory, inbox: Inbox) -> Array:
    """Stores the others' prices. Returns the sums of their messages, `[row, message_size]`."""
    sent_at = slot - inbox.age
    memory["came_at"] = np.where(sent_at > memory["sent_at"], slot, memory["came_at"])
    memory["sent_at"] = sent_at
    is_present = slot - memory["came_at"] < _SILENT_SLOTS

    # The numbers of the election mean nothing after it.
    in_election = link.is_in_election(slot)
    memory["prices"][memory["in_election"] != in_election] = 0.0
    memory["in_election"][:] = in_election
    counts = is_present & (link.is_in_election(sent_at) == in_election)
    values = np.where(counts[..., None], np.clip(inbox.values, 0.0, _HUGE), 0.0)

    channel = np.where(np.isfinite(sent_at), sent_at, 0.0) % link.channels
    is_of_channel = channel[:, None] == np.arange(link.channels)[:, None]
    prices = np.where(is_of_channel, values[:, None, :, _PRICE], memory["prices"])
    memory["prices"] = np.where(is_present[:, None], prices, 0.0)
    return values.sum(axis=1)


def _elected_power(link: _Link, memory: PolicyMemory) -> Array:
    """Its best power alone where no link is more efficient, and elsewhere the least it needs."""
    efficiency, best_power = link.best_alone(memory["circuit_total"])
    leads = efficiency >= memory["prices"].max(axis=2)
    needed = link.lowest_sinr * link.noise / link.direct
    power = np.clip(
        np.maximum(np.where(leads, best_power, 0.0), needed), link.least_power, link.mask
    )

    def power_at(budget_price: Value) -> Array:
        return np.maximum(power / (1 + budget_price), link.least_power)

    return _within_budget(link, power_at, np.ones_like(link.p_max))


def _within_budget(link: _Link, power_at: Callable[[Value], Array], price_scale: Array) -> Array:
    """The powers at the lowest price of the budget at which they keep to it, by bisection."""
    unpriced = power_at(0.0)
    is_over = unpriced.sum(axis=1, keepdims=True) > link.p_max
    if not is_over.any():
        return unpriced
    low = np.log(price_scale + _TINY) - _NEPERS_SEARCHED / 2
    high = low + _NEPERS_SEARCHED
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_too_low = power_at(np.exp(middle)).sum(axis=1, keepdims=True) > link.p_max
        low = np.where(is_too_low, middle, low)
        high = np.where(is_too_low, high, middle)
    return np.where(is_over, power_at(np.exp(high)), unpriced)
