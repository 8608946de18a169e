"""Powers on a network, with the SINRs, rates and constraint violations that follow from them.

Runs, sweeps, reports and benchmarks compute all their figures from an `Allocation`. A constraint
is measured by its load, a factor that is at most 1 where the constraint holds. The excess is the
load in dB. The receivers of a network are its links followed by its monitors.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from ....nodes.base.numerics import AnyArray, Array, Condition, Mask, to_db
from ....nodes.problem.limits import Limit, ReceiverLimit, Reception
from ....nodes.problem.rates import rate_of
from ...log.trace import AVERAGES, TraceHeader
from ...radio.network import Network
from ...reference.objectives.base import Objective
from ...reference.target import Target
from ...scenario.checks.consistency import MONITORS
from .plateau import PlateauCriteria

POINTS = {"last": "", "mean": "mean_", "weighted": "weighted_"}
"""A run's three allocations, each with the prefix of its columns in the trace.

They are the last iterate, the running average and the exponentially weighted average.
"""
LIMIT_TOLERANCE_DB = 0.05
"""A constraint counts as violated if its excess is larger."""
MOST_TOLERATED_LOAD = 10 ** (LIMIT_TOLERANCE_DB / 10)
GAP_TOLERANCE_DB = 0.01
SINR_TOLERANCE_DB = 0.25
# Below this, an SINR or a fraction of the maximum power counts as zero.
_NEGLIGIBLE = 1e-4

LimitKinds: TypeAlias = type[Limit] | tuple[type[Limit], ...]


def _sum_over_channels(values: Array) -> Array:
    """`[..., link]` from `[..., channel, link]`. A single channel needs no copy."""
    return values[..., 0, :] if values.shape[-2] == 1 else values.sum(axis=-2)


def _max_over_channels(values: Array) -> Array:
    return values[..., 0, :] if values.shape[-2] == 1 else values.max(axis=-2)


@dataclass(frozen=True, eq=False)
class Allocation:
    """The powers of a network's links, for one slot or for several slots and trials at once.

    Attributes:
        power: In mW, `[..., channel, link]`, and 0 for a radio that is off.
        z: The auxiliary variable of the paper's relaxed problem (4). Only its method has one.
        target: The optimum that these powers are compared with, if one is known.
        protected: `[receiver]`: which are primary users. True stands for all.
        unprotected: Where `target` keeps a margin of protection, the optimum without that margin.
        plateau: Set for the transmitted powers of a run that converges by reaching a plateau.
    """

    network: Network
    power: Array
    z: Array | None = None
    target: Target | None = None
    protected: Condition = True
    unprotected: Target | None = None
    plateau: PlateauCriteria | None = None

    @cached_property
    def reception(self) -> Reception:
        return self.network.reception(self.power)

    @cached_property
    def sinr(self) -> Array:
        """Linear, `[..., channel, link]`."""
        return self.reception.sinr

    @cached_property
    def rate(self) -> Array:
        """`[..., link]`: in bit/s/Hz, summed over the channels."""
        links = self.network.links
        return _sum_over_channels(rate_of(self.sinr, links.snr_gap, links.sinr_cap))

    @cached_property
    def radio_on(self) -> Mask:
        """`[..., link]`: False where a link sends nothing although it has a channel to send on."""
        has_channel = self.network.links.transmits.any(axis=-2)
        return (_sum_over_channels(self.power) > 0) | ~has_channel

    @cached_property
    def loads(self) -> dict[Limit, Array]:
        """For each kind of constraint in use, its load on the worst channel, `[..., receiver]`."""
        loads = self.network.loads(self.reception)
        return {limit: _max_over_channels(load) for limit, load in loads.items()}

    @cached_property
    def receiver_loads(self) -> Array | None:
        """`[..., receiver]`: the worst load among the constraints on received power.

        It is 0 at a receiver with no such constraint, and None if no receiver has one.
        """
        loads = [load for limit, load in self.loads.items() if isinstance(limit, ReceiverLimit)]
        return reduce(np.maximum, loads) if loads else None

    @property
    def _receiver_count(self) -> int:
        return self.network.size + self.network.monitor_count

    def _worst_load(self, kinds: LimitKinds) -> Array:
        """`[..., receiver]`: the largest load among constraints of these kinds, and at least 1."""
        worst = np.ones((*self.power.shape[:-2], self._receiver_count))
        for limit, load in self.loads.items():
            if isinstance(limit, kinds):
                np.maximum(worst, load, out=worst)
        return worst

    def link_excess_db(self, kinds: LimitKinds = Limit) -> Array:
        """`[..., receiver]`: the worst violation of each, and 0 where there is none."""
        return to_db(self._worst_load(kinds))

    def excess_db(self, kinds: LimitKinds = Limit, receivers: Condition = True) -> Array:
        """`[...]`: the worst violation among these receivers, and 0 if there is none."""
        load = self._worst_load(kinds)
        if receivers is not True:
            load = np.where(receivers, load, 1.0)
        worst: Array = load.max(axis=-1)
        return to_db(worst)

    @cached_property
    def worst_excess_db(self) -> Array:
        """`[...]`: the worst violation of any constraint."""
        return self.excess_db()

    def meets_constraints(self, ignored: tuple[str, ...]) -> Mask:
        """`[...]`: whether all constraints hold within the tolerance.

        `ignored` holds the keys of the links' constraints to leave out, and `MONITORS` to leave
        out all those of the monitors.
        """
        met = np.ones(self.power.shape[:-2], dtype=bool)
        is_link = np.arange(self._receiver_count) < self.network.size
        for limit, load in self.loads.items():
            counted = np.where(is_link, limit.key not in ignored, MONITORS not in ignored)
            met &= (load[..., counted] <= MOST_TOLERATED_LOAD).all(axis=-1)
        return met

    def switched_off(self, objective: Objective) -> Mask:
        """`[..., link]`: the links that send next to nothing, by choice or for lack of a path."""
        links = self.network.links
        faint = (self.sinr < _NEGLIGIBLE) & (self.power < _NEGLIGIBLE * links.ceiling)
        by_choice = objective.may_switch_off(links) & (links.p_min == 0) & faint
        cannot_send = ~links.transmits & (self.power == 0)
        return (by_choice | cannot_send).all(axis=-2)

    @cached_property
    def at_optimum(self) -> Mask:
        """`[...]`: whether the objective is optimal and all constraints hold, within tolerance."""
        if self.target is None:
            return np.zeros(self.power.shape[:-2], dtype=bool)
        optimal = self.target.within(self.power, self.sinr, GAP_TOLERANCE_DB)
        return optimal & (self.worst_excess_db <= LIMIT_TOLERANCE_DB)


class Snapshot(NamedTuple):
    """The logged values from which a run's three allocations are made.

    It covers several slots, or several trials of one slot. Its arrays are `[..., channel, link]`
    over all links, whether or not they are in the network.

    Attributes:
        slots: The slot numbers.
        power: The transmitted powers in mW.
        averaged_y: The averages of y = ln(power in mW), under "mean" and "weighted".
        z: The relaxed problem's z under each key of `POINTS`. It is empty for other problems.
    """

    slots: AnyArray
    power: Array
    averaged_y: dict[str, Array]
    z: dict[str, Array]

    @classmethod
    def of(cls, header: TraceHeader, records: AnyArray) -> Self:
        """The snapshot that these records of a trace hold."""
        z: dict[str, Array] = {}
        if header.relaxed:
            z = {point: header.column(records, f"{prefix}z") for point, prefix in POINTS.items()}
        return cls(
            slots=records["slot"].astype(np.int64),
            power=header.column(records, "power"),
            averaged_y={average: header.column(records, f"{average}_y") for average in AVERAGES},
            z=z,
        )
