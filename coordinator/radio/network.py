"""A whole network at one moment, and the radio medium: what given powers truly produce in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from ...nodes.base.numerics import ARRAYS, DB_PER_NEPER, Array, Mask, Value, through, to_db
from ...nodes.base.roots import rising_root
from ...nodes.problem.limits import Bound, Limit, Problem, QualityLimit, ReceiverLimit, Reception
from ...nodes.problem.local import LocalProblem
from ...nodes.problem.muting import placeholder_power, placeholder_signal, with_placeholders
from ...nodes.problem.params import LinkParams
from ...nodes.problem.price_sum import price_sum


def _picked(gains: Array, transmitters: Sequence[int], receivers: Sequence[int]) -> Array:
    """A stack is laid out trial by trial, since the layout decides how a product is rounded."""
    picked = gains[..., transmitters, :][..., receivers]
    return np.ascontiguousarray(picked) if picked.ndim == 4 else picked


@dataclass(frozen=True, eq=False)
class Monitors:
    """Receivers that send nothing. Wherever they stand beside the links, they come after them."""

    params: LinkParams
    gains: Array
    """`[channel, link, monitor]`."""
    on_air: Mask
    """False for a budget, which adds up its links' powers on paper."""
    places: dict[int, list[float]] = field(default_factory=dict[int, list[float]])
    modelled: Sequence[int] = ()
    """Those whose gains come from the channel model and their places."""

    def select(self, links: Sequence[int], monitors: Sequence[int]) -> Self | None:
        gains = _picked(self.gains, links, monitors)
        return (
            type(self)(self.params.select(monitors), gains, self.on_air[monitors])
            if monitors
            else None
        )

    def reception(self, power: Array) -> Reception:
        received = self.params.noise + through(power, self.gains)
        return Reception(np.zeros_like(received), np.zeros_like(received), received)

    def price_sums(self, prices: Array) -> Array:
        """What each link pays the monitors for one more mW, from prices `[..., channel, monitor]`."""
        return price_sum(self.gains, prices)

    def limits(self) -> list[tuple[ReceiverLimit, Bound]]:
        return self.params.limits(ReceiverLimit)


@dataclass(frozen=True, eq=False)
class Network:
    """Gains and limits. Powers are in mW, with shape (..., channels, links); links count from 0 in code."""

    problem: Problem
    links: LinkParams
    cross: Array
    """`cross[f, i, j]` is the gain from transmitter i to receiver j on channel f, with zeros on the diagonal."""
    monitors: Monitors | None = None
    bandwidth: float | None = None
    """Of one channel, in Hz."""

    @classmethod
    def from_gains(cls, problem: Problem, gains: Array, **params: Any) -> Self:
        """From `gains[f, transmitter, receiver]` and the fields of `LinkParams`."""
        direct, cross = cls.split(gains)
        return cls(problem, LinkParams.build(direct, **params), cross)

    @staticmethod
    def split(gains: Array) -> tuple[Array, Array]:
        """The direct gains and the cross gains."""
        cross = np.array(gains, dtype=np.float64, order="C")
        diagonal = np.arange(len(cross[0]))
        direct = np.ascontiguousarray(cross[:, diagonal, diagonal])
        cross[:, diagonal, diagonal] = 0.0
        return direct, cross

    @property
    def size(self) -> int:
        return self.links.count

    @property
    def channels(self) -> int:
        return self.links.channels

    @cached_property
    def local(self) -> LocalProblem:
        return LocalProblem(self.links, self.problem)

    @cached_property
    def coupling(self) -> Array:
        """`cross`, with the self-interference on its diagonal: all that adds to interference."""
        if not self.links.has_self_interference:
            return self.cross
        return self.cross + self.links.self_interference[..., None] * np.eye(self.size)

    def gains(self) -> Array:
        """The full matrices, `[channel, transmitter, receiver]`."""
        gains = self.cross.copy()
        diagonal = np.arange(self.size)
        gains[:, diagonal, diagonal] = self.links.direct
        return gains

    def select(self, links: Sequence[int], monitors: Sequence[int] | None = None) -> Self:
        """The network of these links and monitors alone, which are in rising order. None means every monitor."""
        everyone = [*range(self.monitor_count)]
        if len(links) == self.size and monitors in (None, everyone):
            return self
        watching = self.monitors and self.monitors.select(
            links, everyone if monitors is None else monitors
        )
        cross = _picked(self.cross, links, links)
        return replace(self, links=self.links.select(links), cross=cross, monitors=watching)

    @property
    def monitor_count(self) -> int:
        return 0 if self.monitors is None else self.monitors.params.count

    @cached_property
    def medium(self) -> "Network":
        """As the processes see it: each monitor is one more link, which reaches no receiver but its own."""
        if self.monitors is None:
            return self
        leading = np.broadcast_shapes(self.cross.shape[:-2], self.monitors.gains.shape[:-2])
        cross, size = np.zeros((*leading, *[self.size + self.monitor_count] * 2)), self.size
        cross[..., :size, :size], cross[..., :size, size:] = self.cross, self.monitors.gains
        return Network(self.problem, self.links.joined(self.monitors.params), cross)

    def with_placeholders(self, power: Array, signal: Array) -> Self:
        """With a placeholder that reaches no other receiver wherever a link sends nothing.

        `power` and `signal` are the placeholders' in mW, `[channel, link]`. See `muting.py`.
        """
        transmits = self.links.transmits[..., None]
        # Without a limit to keep, a muted receiver is out of everyone's price sum, whatever it publishes.
        listens = self.links.transmits | self.links.has_limit(ReceiverLimit)
        cross = self.cross * transmits * listens[..., None, :]
        monitors = self.monitors and replace(self.monitors, gains=self.monitors.gains * transmits)
        links = with_placeholders(self.links, power, signal)
        return replace(self, links=links, cross=cross, monitors=monitors)

    @property
    def for_rules(self) -> "Network":
        """The network as the links' rules are shown it: this one, unless a channel is muted."""
        return self if self.links.is_ordinary else self._with_rule_placeholders

    @cached_property
    def _with_rule_placeholders(self) -> "Network":
        return self.with_placeholders(placeholder_power(self.links), placeholder_signal(self.links))

    def transmitted(self, power: Array) -> Array:
        """What goes on the air of the powers that the rules hold: nothing on a muted channel."""
        return power if self.links.is_ordinary else np.where(self.links.transmits, power, 0.0)

    def aimed(self, margin_db: float) -> Self:
        """With the limits at its receivers as protection shows them to the rule."""
        monitors = self.monitors and replace(
            self.monitors, params=self.monitors.params.aimed(margin_db)
        )
        return replace(self, links=self.links.aimed(margin_db), monitors=monitors)

    def interference(self, power: Array) -> Array:
        """Interference plus noise at each receiver."""
        return self.links.noise + through(power, self.coupling)

    def sinr(self, power: Array) -> Array:
        return self.links.direct * power / self.interference(power)

    def feedback(self, power: Array) -> tuple[Array, Array]:
        """The SINR and the signal of each link and then each monitor, whose signal is taken as 1 mW.

        `power` is what the rules hold, so a muted channel gets the SINR of its placeholder.
        """
        network = self.for_rules
        signal = network.links.direct * power
        interference = network.interference(power)
        if network.monitors is not None:
            heard = network.monitors.reception(power).interference
            signal, interference = (
                np.concatenate(both, axis=-1)
                for both in ((signal, np.ones_like(heard)), (interference, heard))
            )
        return signal / interference, signal

    def price_sums(self, prices: Array) -> Array:
        """`sum_j coupling[i,j] price_j` for each link i."""
        return price_sum(self.coupling, prices)

    def reversed_power(self, prices: Array) -> Array:
        """What each transmitter measures when every receiver sends its price as a power; NaN sends nothing."""
        prices = np.fmax(prices, 0.0)
        network = self.for_rules
        return price_sum(network.cross, prices) + network.links.direct * prices

    def utility(self, sinr: Array) -> Value:
        """The weighted sum over the links, and over the channels that each can use."""
        return (self.links.weight * self.local.utility.value(sinr, ARRAYS)).sum(axis=(-2, -1))

    def gain_needed_db(self, sinr: Array, utility: Value) -> Value:
        """The dB that every SINR would have to gain for the network to have this utility; infinite if none will do."""

        def surplus(shift: Array) -> tuple[Value, Value]:
            moved = sinr * np.exp(shift)[..., None, None]
            return self.utility(moved) - utility, (
                self.local.marginal(moved) + np.zeros_like(moved)
            ).sum(axis=(-2, -1))

        return DB_PER_NEPER * rising_root(surplus, sinr.shape[:-2])

    def reception(self, power: Array) -> Reception:
        usable = None if self.links.is_ordinary else self.links.usable
        return Reception(power, self.links.direct * power, self.interference(power), usable)

    def loads(self, at: Reception, family: type[Limit] = Limit) -> dict[Limit, Array]:
        """For each kind of limit in use, the factor by which it is broken, `[..., channel or 1, link or monitor]`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            loads = {limit: limit.load(bound, at) for limit, bound in self.links.limits(family)}
        if self.monitors is None:
            return loads
        there = self.monitors.reception(at.power)
        theirs: dict[Limit, Array] = {
            limit: limit.load(bound, there)
            for limit, bound in self.monitors.limits()
            if isinstance(limit, family)
        }
        both = {
            limit: np.zeros((*load.shape[:-1], self.size + self.monitor_count))
            for limit, load in (loads | theirs).items()
        }
        for part, place in ((loads, slice(self.size)), (theirs, slice(self.size, None))):
            for limit, load in part.items():
                both[limit][..., place] = load
        return both

    def worst_excess_db(self, power: Array) -> float:
        """The worst limit that one allocation breaks, and 0 if it breaks none."""
        return float(
            to_db(max(1.0, *(load.max() for load in self.loads(self.reception(power)).values())))
        )

    def constraints(self, at: Reception, z: Array | None) -> list[tuple[Array, Value]]:
        """The paper's g(x), each part with where it is set. Without z, they are the limits on the true values."""
        kinds = [
            *self.links.limits(QualityLimit),
            *(self.links.limits(ReceiverLimit) if z is None else ()),
        ]
        seen = at if z is None else at._replace(interference=np.exp(z))
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = [(limit.constraint(bound, seen), limit.is_set(bound)) for limit, bound in kinds]
        for limit, bound in self.monitors.limits() if self.monitors else ():
            parts.append(
                (
                    limit.constraint(bound, cast(Monitors, self.monitors).reception(at.power)),
                    limit.is_set(bound),
                )
            )
        return parts if z is None else [*parts, (at.interference / seen.interference - 1.0, True)]

    def violation(self, at: Reception, z: Array | None) -> Value:
        """The norm of the positive part of g(x), as in the paper's Fig. 1."""
        squares = (
            (np.maximum(part, 0.0) ** 2).sum(axis=(-2, -1)) for part, _ in self.constraints(at, z)
        )
        return np.sqrt(sum(squares, np.zeros(at.power.shape[:-2])))
