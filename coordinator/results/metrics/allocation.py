"""Powers set against a network. Runs, sweeps, reports and benchmarks measure nothing but these."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from ....nodes.base.errors import SinrlabError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import ARRAYS, Array, Mask, Value, to_db
from ....nodes.problem.limits import Limit, ReceiverLimit, Reception
from ....nodes.rules.base import Goal
from ...log.trace import AVERAGES, TraceHeader
from ...radio.batches import stacked_networks
from ...radio.network import Network
from ...radio.timeline import Span, Timeline
from ...reference.objectives.base import Objective
from ...reference.objectives.catalogue import OBJECTIVES
from ...reference.target import Target, target_of
from ...scenario.checks.consistency import MONITORS
from ...scenario.model import Scenario
from ..schema import Settling
from .plateau import PlateauCriteria

POINTS = {"last": "", "mean": "mean_", "weighted": "weighted_"}
"""The three allocations of a run, and the prefix of their columns in the trace."""
LIMIT_TOLERANCE_DB = 0.05
GAP_TOLERANCE_DB = 0.01
SINR_TOLERANCE_DB = 0.25
MOST_POWERS_UNASKED = 250
"""Links times channels up to which the optimum is solved for without being asked for."""
_OFF = 1e-4
Solver: TypeAlias = Callable[[Network, Objective], Target | None]


@dataclass(frozen=True, eq=False)
class Allocation:
    """`power` is in mW, `[..., channel, link]` over the network's links, and 0 for a radio that is off."""

    network: Network
    power: Array
    z: Array | None = None
    """The variable of the relaxed problem (4), for the paper's method alone."""
    target: Target | None = None
    protected: Value = True
    """Which of the links and monitors are primary users."""
    unprotected: Target | None = None
    """Under protection, where `target` keeps the margin, the optimum without it."""
    resting: PlateauCriteria | None = None
    """For the powers on the air of a run that settles by coming to rest."""

    @cached_property
    def reception(self) -> Reception:
        return self.network.reception(self.power)

    @cached_property
    def sinr(self) -> Array:
        return self.reception.sinr

    @cached_property
    def rate(self) -> Array:
        """`[..., link]`, in bit/s/Hz."""
        return ARRAYS.total(np.log1p(self.sinr))[..., 0, :] / np.log(2)

    @cached_property
    def on_air(self) -> Mask:
        """`[..., link]`: False where a radio is off though the link has something to send."""
        return (ARRAYS.total(self.power)[..., 0, :] > 0) | ~self.network.links.transmits.any(
            axis=-2
        )

    @cached_property
    def loads(self) -> dict[Limit, Array]:
        """`[..., link or monitor]` for each kind of limit in use: the factor by which its worst channel breaks it."""
        loads = self.network.loads(self.reception).items()
        return {
            limit: load[..., 0, :] if load.shape[-2] == 1 else load.max(axis=-2)
            for limit, load in loads
        }

    @cached_property
    def receiver_loads(self) -> Array | None:
        """`[..., link or monitor]`: the worst load at each receiver, and 0 at one with no limit. None if none has."""
        loads = [load for limit, load in self.loads.items() if isinstance(limit, ReceiverLimit)]
        return reduce(np.maximum, loads) if loads else None

    def link_excess_db(self, family: type[Limit] | tuple[type[Limit], ...] = Limit) -> Array:
        """`[..., link]`: each link's worst broken limit, and 0 if it breaks none."""
        return to_db(self._worst_load(family))

    def excess_db(
        self, family: type[Limit] | tuple[type[Limit], ...] = Limit, links: Value = True
    ) -> Value:
        """The worst of `link_excess_db` among these links."""
        worst = self._worst_load(family)
        return to_db((worst if links is True else np.where(links, worst, 1.0)).max(axis=-1))

    def _worst_load(self, family: type[Limit] | tuple[type[Limit], ...]) -> Array:
        worst: Array = np.ones(
            (*self.power.shape[:-2], self.network.size + self.network.monitor_count)
        )
        for limit, load in self.loads.items():
            if isinstance(limit, family):
                np.maximum(worst, load, out=worst)
        return worst

    @cached_property
    def worst_excess_db(self) -> Value:
        return self.excess_db()

    def keeps_limits(self, undefended: tuple[str, ...]) -> Value:
        """Whether every limit but these holds, within the tolerance."""
        kept: Value = np.ones(self.power.shape[:-2], dtype=bool)
        is_link = np.arange(self.network.size + self.network.monitor_count) < self.network.size
        for limit, load in self.loads.items():
            counted = np.where(is_link, limit.key not in undefended, MONITORS not in undefended)
            kept &= (load[..., counted] <= 10 ** (LIMIT_TOLERANCE_DB / 10)).all(axis=-1)
        return kept

    @cached_property
    def switched_off(self) -> Mask:
        """`[..., link]`: those that may choose to send nothing, or have to, and send next to nothing."""
        links = self.network.links
        faint = (self.sinr < _OFF) & (self.power < _OFF * links.ceiling) & (links.p_min == 0)
        silent = ~links.transmits & (self.power == 0)
        return ((links.may_switch_off & faint) | silent).all(axis=-2)

    @cached_property
    def at_optimum(self) -> Value:
        """Whether the objective is the optimal one and every limit holds, within the tolerances."""
        near = self.target is not None and self.target.within(
            self.power, self.sinr, GAP_TOLERANCE_DB
        )
        return near & (self.worst_excess_db <= LIMIT_TOLERANCE_DB)


class Snapshot(NamedTuple):
    """What is logged of all links, for some slots or for some trials of one slot; arrays are `[..., channel, link]`."""

    slots: Value
    on_air: Array
    averaged_y: dict[str, Array]
    z: dict[str, Array]
    """By point; empty unless z stands in the constraints."""

    @classmethod
    def of(cls, header: TraceHeader, records: Value) -> Self:
        z = {
            point: header.column(records, f"{prefix}z")
            for point, prefix in POINTS.items()
            if header.relaxed
        }
        averaged = {average: header.column(records, f"{average}_y") for average in AVERAGES}
        return cls(records["slot"].astype(np.int64), header.column(records, "power"), averaged, z)


class Evaluator:
    """What one scenario's powers are measured against: its network in each slot and, if asked for, its optimum."""

    def __init__(
        self,
        timeline: Timeline,
        objective: Goal | None,
        protected: Mask | None,
        solve: bool,
        margin_db: float | None = None,
        undefended: tuple[str, ...] = (),
        solver: Solver = target_of,
    ) -> None:
        self._solver = solver
        self.timeline = timeline
        self.margin_db = margin_db
        self.objective: Goal | None = objective
        self.solves = solve
        # A rule that seeks no optimum is still worth comparing with the best utility.
        self._judged_by = OBJECTIVES[objective or "utility"]
        self.has_local_optima = self._judged_by.has_local_optima(timeline)
        self.settling: Settling = (
            "rest" if objective is None or self.has_local_optima else "optimum"
        )
        self._undefended = undefended
        self.failure: Notice | None = None
        """Why the optimum that was last asked for is missing."""
        self.unsolvable = False
        """Whether the solver has failed, as opposed to finding a network infeasible."""
        self.undecided = False
        """Whether it failed on the network that was last asked for."""
        self._protected = protected
        self._solved: tuple[Network, Target | None, Target | None] | None = None

    @classmethod
    def of(cls, scenario: Scenario, solve: bool | None = False, solver: Solver = target_of) -> Self:
        """With None, the size of the scenario decides whether to solve."""
        solve = scenario.size * scenario.channels <= MOST_POWERS_UNASKED if solve is None else solve
        return cls(
            scenario.timeline,
            scenario.objective,
            scenario.protected,
            solve,
            scenario.margin_db,
            scenario.undefended,
            solver,
        )

    def target(self, span: Span) -> Target | None:
        """What the method should reach: under protection, the optimum that keeps the margin."""
        return self._targets(span)[0]

    def final_targets(self, slot: int) -> tuple[Target | None, Target | None]:
        """With the margin of protection, and without."""
        return self._targets(self.timeline.span_at(slot)) if self.solves else (None, None)

    def kind(self, last: int) -> Hashable:
        """What the yardsticks of a stack have in common."""
        targets = [own and own.optimum.bound is None for own in self.final_targets(last)]
        protected = None if self._protected is None else self._protected.tobytes()
        return (
            self.objective,
            self.margin_db,
            self.solves,
            self.settling,
            self._undefended,
            protected,
            *targets,
        )

    def _targets(self, span: Span) -> tuple[Target | None, Target | None]:
        if not self.solves or not span.members:
            return None, None
        if self._solved is None or self._solved[0] is not span.network:
            target, unprotected, reason = (
                None,
                None,
                "no powers meet every limit of the final network",
            )
            self.undecided = False
            try:
                with np.errstate(all="ignore"):
                    target = self._solver(span.network, self._judged_by)
                    if self.margin_db is not None and target is not None:
                        unprotected, target = (
                            target,
                            self._solver(span.network.aimed(self.margin_db), target.objective),
                        )
            except SinrlabError as error:
                reason, self.unsolvable, self.undecided = str(error), True, True
            self._solved = span.network, target, unprotected
            self.failure = (
                None if target else Notice("no_optimum", f"no gap to the optimum: {reason}")
            )
        return self._solved[1:]

    def allocation(
        self, span: Span, power: Array, z: Array | None = None, judged: bool = True
    ) -> Allocation:
        """From the values of all links, members or not. Only a `judged` one is set against the optimum."""

        def of_members(values: Array) -> Array:
            # Indexing would put the links' axis first in memory, which makes a sum's order depend on the trials.
            return (
                values
                if len(span.members) == values.shape[-1]
                else values.take(span.members, axis=-1)
            )

        protected: Value = True if self._protected is None else self._protected[span.receivers]
        own_z = None if z is None else of_members(z)
        target, unprotected = self._targets(span) if judged else (None, None)
        return Allocation(span.network, of_members(power), own_z, target, protected, unprotected)

    def on_air(
        self, first: int, power: Array, judged_from: int | None = None
    ) -> Iterator[tuple[Span, Allocation]]:
        """The powers sent in the slots from `first` on, which is their first axis, cut where the network changes."""
        for span in self.timeline.spans(first, first + len(power)):
            if span.members:
                judged = judged_from is not None and span.first >= judged_from
                at = self.allocation(
                    span, power[span.first - first : span.end - first], judged=judged
                )
                if self.settling == "rest" and not self.timeline.continuous:
                    at = replace(
                        at,
                        resting=PlateauCriteria(
                            self._undefended, self.timeline.span_at(span.first).first
                        ),
                    )
                yield span, at

    def points(self, span: Span, logged: Snapshot) -> dict[str, Allocation]:
        """The three allocations. A radio that is off is off in the averages too, unless only chance turned it off."""
        on_air = ARRAYS.total(logged.on_air) > 0
        counted = (
            on_air
            if on_air.all()
            else on_air | self.timeline.asleep_by_chance(logged.slots)[..., None, :]
        )
        powers = {"last": logged.on_air}
        for name, y in logged.averaged_y.items():
            powers[name] = self.timeline.network_at(span.first).transmitted(counted * np.exp(y))
        return {
            point: self.allocation(span, power, logged.z.get(point))
            for point, power in powers.items()
        }


class BatchEvaluator(Evaluator):
    """For trials side by side, each with a yardstick of one `kind`. Only the last span can be judged."""

    def __init__(self, timeline: Timeline, trials: Sequence[Evaluator], last: int) -> None:
        vars(self).update(vars(trials[0]), timeline=timeline)
        with_margin, without = zip(*(own.final_targets(last) for own in trials), strict=True)
        self._final = _stacked_target(with_margin), _stacked_target(without)

    def _targets(self, span: Span) -> tuple[Target | None, Target | None]:
        return self._final


def _stacked_target(targets: Sequence[Target | None]) -> Target | None:
    if not (found := [own for own in targets if own is not None]):
        return None
    optimum = replace(found[0].optimum, power=np.array([own.optimum.power for own in found]))
    return Target(stacked_networks([own.network for own in found]), found[0].objective, optimum)
