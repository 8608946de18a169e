"""A whole network at one moment, and what given powers truly produce in it.

Powers are in mW, with the shape `[..., channel, link]`. Gains and SINRs are linear. Links count
from 0. In a batch (see `batches.py`), gains have a leading trial axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...nodes.base.numerics import (
    ARRAYS,
    DB_PER_NEPER,
    Array,
    Condition,
    Mask,
    matmul_by_channel,
    to_db,
)
from ...nodes.base.roots import rising_root
from ...nodes.problem.limits import Bound, Limit, Problem, QualityLimit, ReceiverLimit, Reception
from ...nodes.problem.local import LocalProblem
from ...nodes.problem.muting import placeholder_power, placeholder_signal, with_placeholders
from ...nodes.problem.params import LinkParams
from ...nodes.problem.price_sum import price_sum

_CHANNELS_AND_LINKS = (-2, -1)


def _submatrix(gains: Array, transmitters: Sequence[int], receivers: Sequence[int]) -> Array:
    selected = gains[..., transmitters, :][..., receivers]
    # A batch is laid out trial by trial, since the layout decides how a product is rounded.
    return np.ascontiguousarray(selected) if selected.ndim == 4 else selected


@dataclass(frozen=True, eq=False)
class Monitors:
    """Receivers that send nothing, but have a constraint on what they receive.

    A shared power budget is a monitor too, with a gain of 1 from each of its links. In an array
    over both links and monitors, the monitors come last.
    """

    params: LinkParams
    gains: Array
    """`[channel, link, monitor]`."""
    on_air: Mask
    """`[monitor]`: True for a real receiver, and False for a budget."""
    places: dict[int, list[float]] = field(default_factory=dict[int, list[float]])
    """The position in metres of each monitor that has one."""
    modelled: Sequence[int] = ()
    """The monitors whose gains come from the channel model and their positions."""

    def select(self, links: Sequence[int], monitors: Sequence[int]) -> Self | None:
        """Only these monitors, with the gains from only these links. None if no monitor is left."""
        if not monitors:
            return None
        gains = _submatrix(self.gains, links, monitors)
        return type(self)(self.params.select(monitors), gains, self.on_air[monitors])

    def reception(self, power: Array) -> Reception:
        """What the monitors receive from the links' powers. All of it counts as interference."""
        received = self.params.noise + matmul_by_channel(power, self.gains)
        return Reception(np.zeros_like(received), np.zeros_like(received), received)

    def price_sums(self, prices: Array) -> Array:
        """What each link pays for one more mW, from prices `[..., channel, monitor]`."""
        return np.asarray(price_sum(self.gains, prices))

    def limits(self) -> list[tuple[ReceiverLimit, Bound]]:
        """The kinds of constraint that some monitor has."""
        return self.params.limits(ReceiverLimit)


@dataclass(frozen=True, eq=False)
class Network:
    """The gains and constraints of all links and monitors."""

    problem: Problem
    links: LinkParams
    """The direct gains, and all else that belongs to one link."""
    cross: Array
    """The gains `[channel, transmitter, receiver]`, with zeros on the diagonal."""
    monitors: Monitors | None = None
    bandwidth: float | None = None
    """Of one channel, in Hz."""

    @classmethod
    def from_gains(cls, problem: Problem, gains: Array, **params: Any) -> Self:
        """A network from gains `[channel, transmitter, receiver]` and fields of `LinkParams`."""
        direct, cross = cls.split(gains)
        return cls(problem, LinkParams.build(direct, **params), cross)

    @staticmethod
    def split(gains: Array) -> tuple[Array, Array]:
        """The direct gains `[channel, link]` and the cross gains, both as new arrays."""
        cross = np.array(gains, dtype=np.float64, order="C")
        diagonal = np.arange(int(cross.shape[-1]))
        direct = np.ascontiguousarray(cross[..., diagonal, diagonal])
        cross[..., diagonal, diagonal] = 0.0
        return direct, cross

    @property
    def size(self) -> int:
        """The number of links."""
        return self.links.count

    @property
    def channels(self) -> int:
        return self.links.channels

    @property
    def monitor_count(self) -> int:
        return 0 if self.monitors is None else self.monitors.params.count

    @cached_property
    def local(self) -> LocalProblem:
        """The part of the problem that needs no cross gains."""
        return LocalProblem(self.links, self.problem)

    @cached_property
    def coupling(self) -> Array:
        """All gains that add to interference: `cross`, with self-interference on its diagonal."""
        if not self.links.has_self_interference:
            return self.cross
        return self.cross + self.links.self_interference[..., None] * np.eye(self.size)

    def gains(self) -> Array:
        """The direct and cross gains, `[channel, transmitter, receiver]`: no self-interference."""
        gains = self.cross.copy()
        diagonal = np.arange(self.size)
        gains[:, diagonal, diagonal] = self.links.direct
        return gains

    # Other views of the network.

    def select(self, links: Sequence[int], monitors: Sequence[int] | None = None) -> Self:
        """The network of only these links and monitors (by default, all), both in rising order."""
        all_monitors = list(range(self.monitor_count))
        if monitors is None:
            monitors = all_monitors
        if len(links) == self.size and monitors == all_monitors:
            return self
        return replace(
            self,
            links=self.links.select(links),
            cross=_submatrix(self.cross, links, links),
            monitors=None if self.monitors is None else self.monitors.select(links, monitors),
        )

    @cached_property
    def medium(self) -> "Network":
        """The network as its processes see it.

        Each monitor is one more link, whose transmitter reaches no receiver but its own.
        """
        if self.monitors is None:
            return self
        links = self.size
        processes = links + self.monitor_count
        leading = np.broadcast_shapes(self.cross.shape[:-2], self.monitors.gains.shape[:-2])
        cross = np.zeros((*leading, processes, processes))
        cross[..., :links, :links] = self.cross
        cross[..., :links, links:] = self.monitors.gains
        return Network(self.problem, self.links.joined(self.monitors.params), cross)

    def with_placeholders(self, power: Array, signal: Array) -> Self:
        """A copy with a placeholder, which reaches no other receiver, wherever a link is muted.

        `power` and `signal` are the placeholders' in mW, `[channel, link]`. See `muting.py`.
        """
        transmits = self.links.transmits[..., None]
        # A muted receiver without a constraint is out of every price sum, whatever it publishes.
        listens = self.links.transmits | self.links.has_limit(ReceiverLimit)
        cross = self.cross * transmits * listens[..., None, :]
        monitors = self.monitors
        if monitors is not None:
            monitors = replace(monitors, gains=monitors.gains * transmits)
        links = with_placeholders(self.links, power, signal)
        return replace(self, links=links, cross=cross, monitors=monitors)

    @property
    def for_rules(self) -> "Network":
        """The network as the links' rules are shown it: this one, unless a channel is muted."""
        return self if self.links.is_ordinary else self._with_rule_placeholders

    @cached_property
    def _with_rule_placeholders(self) -> "Network":
        return self.with_placeholders(placeholder_power(self.links), placeholder_signal(self.links))

    def with_margin(self, margin_db: float) -> Self:
        """A copy with the constraints at its receivers tightened by the margin of protection."""
        monitors = self.monitors
        if monitors is not None:
            monitors = replace(monitors, params=monitors.params.with_margin(margin_db))
        return replace(self, links=self.links.with_margin(margin_db), monitors=monitors)

    # What powers and prices produce.

    def transmitted(self, power: Array) -> Array:
        """What is transmitted of the powers that the rules hold: nothing on a muted channel."""
        return power if self.links.is_ordinary else np.where(self.links.transmits, power, 0.0)

    def interference(self, power: Array) -> Array:
        """Interference plus noise at each receiver, in mW."""
        return self.links.noise + matmul_by_channel(power, self.coupling)

    def sinr(self, power: Array) -> Array:
        return self.links.direct * power / self.interference(power)

    def reception(self, power: Array) -> Reception:
        usable = None if self.links.is_ordinary else self.links.usable
        return Reception(power, self.links.direct * power, self.interference(power), usable)

    def feedback(self, power: Array) -> tuple[Array, Array]:
        """The SINR and the signal in mW of each link and then each monitor.

        A monitor's signal is taken as 1 mW. `power` is what the rules hold, so a muted channel
        gets the SINR of its placeholder.
        """
        network = self.for_rules
        signal = network.links.direct * power
        interference = network.interference(power)
        if network.monitors is not None:
            at_monitors = network.monitors.reception(power).interference
            signal = np.concatenate([signal, np.ones_like(at_monitors)], axis=-1)
            interference = np.concatenate([interference, at_monitors], axis=-1)
        return signal / interference, signal

    def price_sums(self, prices: Array) -> Array:
        """What each link i pays for one more mW: `sum_j coupling[i, j] * prices[j]`."""
        return np.asarray(price_sum(self.coupling, prices))

    def reversed_power(self, prices: Array) -> Array:
        """What each transmitter measures when every receiver sends its price as a power.

        A price of NaN sends nothing.
        """
        prices = np.fmax(prices, 0.0)
        network = self.for_rules
        return price_sum(network.cross, prices) + network.links.direct * prices

    # How good an allocation is.

    def utility(self, sinr: Array) -> Array:
        """The weighted sum `[...]` of the utilities, over the links and their usable channels."""
        weighted = self.links.weight * self.local.utility.value(sinr, ARRAYS)
        return weighted.sum(axis=_CHANNELS_AND_LINKS)

    def useful_sinr(self, sinr: Array) -> Array:
        """The SINRs, but at most the `sinr_cap` where the utility is the rate."""
        return np.minimum(sinr, self.local.utility_cap) if self.local.has_utility_cap else sinr

    def uncapped_utility(self, sinr: Array) -> Array:
        """`utility`, as if there were no `sinr_cap`. At the `useful_sinr` the two agree."""
        weighted = self.links.weight * self.local.uncapped_utility.value(sinr, ARRAYS)
        return weighted.sum(axis=_CHANNELS_AND_LINKS)

    def gain_needed_db(self, sinr: Array, utility: Array | float) -> Array:
        """The dB `[...]` that every SINR must gain to give this utility; infinite if none will.

        The gain comes after any `sinr_cap`, so that a link at its cap counts like any other.
        """
        sinr = self.useful_sinr(sinr)

        def surplus_and_slope(log_gain: Array) -> tuple[Array, Array]:
            raised = sinr * np.exp(log_gain)[..., None, None]
            slopes = self.local.marginal(raised) + np.zeros_like(raised)
            return self.uncapped_utility(raised) - utility, slopes.sum(axis=_CHANNELS_AND_LINKS)

        return DB_PER_NEPER * rising_root(surplus_and_slope, sinr.shape[:-2])

    def loads(self, reception: Reception, family: type[Limit] = Limit) -> dict[Limit, Array]:
        """For each kind of constraint in use, the factor by which it is violated.

        Each array is `[..., channel or 1, link and then monitor]`. A load is at most 1 where the
        constraint holds, and 0 where there is none.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            of_links = {
                limit: limit.load(bound, reception) for limit, bound in self.links.limits(family)
            }
        if self.monitors is None:
            return of_links
        at_monitors = self.monitors.reception(reception.power)
        of_monitors: dict[Limit, Array] = {
            limit: limit.load(bound, at_monitors)
            for limit, bound in self.monitors.limits()
            if isinstance(limit, family)
        }
        loads: dict[Limit, Array] = {}
        for limit, load in (of_links | of_monitors).items():
            loads[limit] = np.zeros((*load.shape[:-1], self.size + self.monitor_count))
            loads[limit][..., : self.size] = of_links.get(limit, 0.0)
            loads[limit][..., self.size :] = of_monitors.get(limit, 0.0)
        return loads

    def worst_excess_db(self, power: Array) -> float:
        """The largest violation of a constraint by one allocation, and 0 if there is none."""
        loads = self.loads(self.reception(power)).values()
        return float(to_db(max(1.0, *(load.max() for load in loads))))

    def constraints(self, reception: Reception, z: Array | None) -> list[tuple[Array, Condition]]:
        """The paper's g(x), which must not be positive, in parts. Each comes with where it is set.

        `z` is the relaxed problem's variable, a bound on the log of the interference. With None,
        the constraints are those on the true interference.
        """
        limits: list[tuple[Limit, Bound]] = list(self.links.limits(QualityLimit))
        if z is None:
            limits += self.links.limits(ReceiverLimit)
            assumed = reception
        else:
            assumed = reception._replace(interference=np.exp(z))
        parts: list[tuple[Array, Condition]] = []
        with np.errstate(divide="ignore", invalid="ignore"):
            for limit, bound in limits:
                parts.append((limit.constraint(bound, assumed), limit.is_set(bound)))
        if self.monitors is not None:
            at_monitors = self.monitors.reception(reception.power)
            for limit, bound in self.monitors.limits():
                parts.append((limit.constraint(bound, at_monitors), limit.is_set(bound)))
        if z is not None:
            parts.append((reception.interference / assumed.interference - 1.0, True))
        return parts

    def violation(self, reception: Reception, z: Array | None) -> Array:
        """The norm `[...]` of the positive part of g(x), as in the paper's Fig. 1."""
        squares = np.zeros(reception.power.shape[:-2])
        for values, _ in self.constraints(reception, z):
            squares = squares + (np.maximum(values, 0.0) ** 2).sum(axis=_CHANNELS_AND_LINKS)
        return np.sqrt(squares)
