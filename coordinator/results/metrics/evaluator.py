"""Turns a run's powers into `Allocation`s, each on the network and with the optimum of its slot."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from ....nodes.base.errors import SinrlabError
from ....nodes.base.notices import Notice
from ....nodes.base.numerics import Array, Mask
from ....nodes.problem.levels import nearest_to_average
from ....nodes.rules.base import Goal
from ...radio.batches import stacked_networks
from ...radio.network import Network
from ...radio.timeline import Span, Timeline
from ...reference.objectives.base import Objective
from ...reference.objectives.catalogue import OBJECTIVES
from ...reference.objectives.over_time import ObjectiveOverTime
from ...reference.target import Target, target_of
from ...reference.time_sharing.column_generation import TimeSharing
from ...scenario.model import Scenario
from ..schema import Settling
from .allocation import Allocation, Snapshot
from .plateau import PlateauCriteria

MOST_POWERS_UNASKED = 250
"""Links times channels up to which the optimum is solved for without being asked for."""
Solver: TypeAlias = Callable[[Network, Objective], Target | None]


class Targets(NamedTuple):
    """The optima of one network. Each is None if it was not sought or not found.

    Attributes:
        target: What the method should reach. Under protection, it keeps the margin.
        unprotected: Under protection, the optimum without the margin.
    """

    target: Target | None = None
    unprotected: Target | None = None


class Evaluator:
    """Knows a scenario's network in each slot and, if asked to, solves for its optimum.

    Attributes:
        objective: What the method optimises. None if it seeks no optimum.
        solves: Whether powers are compared with the optimum.
        seeks_reference: Whether powers or mean rates are.
        margin_db: The margin of protection, if there is one.
        settling: How a run counts as converged: by staying at the "optimum", or by reaching a
            plateau of the objective's value ("rest").
        over_time: The objective, if it is one of mean rates. Powers are then compared with no
            optimum, and a run converges by a plateau of its "mean_rates".
        failure: Why the optimum of the network that was solved last is missing.
        undecided: Whether the solver failed on that network, rather than find it infeasible.
        solver_failed: Whether it has failed on any network so far.
    """

    def __init__(
        self,
        timeline: Timeline,
        objective: Goal | None,
        protected: Mask | None,
        solve: bool,
        margin_db: float | None = None,
        ignored_constraints: tuple[str, ...] = (),
        solver: Solver = target_of,
        judged_by: Goal | None = None,
    ) -> None:
        """`protected` marks the primary users among the links and monitors. None stands for all.

        `judged_by` is the objective to compare with, where that is not the method's.
        """
        self.timeline = timeline
        self.objective: Goal | None = objective
        self.solves = solve
        self.margin_db = margin_db
        self._protected = protected
        self._ignored_constraints = ignored_constraints
        self._solver = solver
        # A rule that seeks no optimum is still worth comparing with the best utility.
        self.solved_objective = OBJECTIVES[judged_by or objective or "utility"]
        self.has_local_optima = (
            timeline.base.links.has_levels or self.solved_objective.has_local_optima(timeline)
        )
        has_one_optimum = objective is not None and not self.has_local_optima
        self.settling: Settling = "optimum" if has_one_optimum else "rest"
        self.over_time: ObjectiveOverTime | None = None
        self.seeks_reference = solve
        if isinstance(self.solved_objective, ObjectiveOverTime):
            self.over_time = self.solved_objective
            self.solves = False
            self.seeks_reference = solve and not timeline.ever_changes
            self.settling = "mean_rates"
        self.failure: Notice | None = None
        self.undecided = False
        self.solver_failed = False
        self._solved_network: Network | None = None
        self._solved_targets = Targets()

    @classmethod
    def of(cls, scenario: Scenario, solve: bool | None = False, solver: Solver = target_of) -> Self:
        """The evaluator of a scenario. If `solve` is None, only a small scenario is solved."""
        if solve is None:
            solve = scenario.size * scenario.channels <= MOST_POWERS_UNASKED
        return cls(
            scenario.timeline,
            scenario.objective,
            scenario.protected,
            solve,
            scenario.margin_db,
            scenario.undefended,
            solver,
            scenario.judged_by,
        )

    def target(self, span: Span) -> Target | None:
        """What the method should reach: under protection, the optimum that keeps the margin."""
        return self._targets(span).target

    @cached_property
    def time_sharing(self) -> TimeSharing | None:
        """The optimum over time, if that is asked for and the network never changes."""
        span = self.timeline.span_at(0)
        if self.over_time is None or not self.seeks_reference or not span.members:
            return None
        try:
            return self.over_time.schedule(span.network)
        except SinrlabError as error:
            self.failure = Notice("no_optimum", f"no gap to the optimum: {error}")
            return None

    def best_over_time(self) -> Array | float:
        """The value of `time_sharing`, or NaN. A batch has one for each trial."""
        if self.over_time is None or self.time_sharing is None:
            return np.nan
        network = self.timeline.span_at(0).network
        return self.over_time.value_of_rates(network, self.time_sharing.mean_rate)

    def targets_at(self, slot: int) -> Targets:
        return self._targets(self.timeline.span_at(slot)) if self.solves else Targets()

    def kind(self, last_slot: int) -> Hashable:
        """A key that is equal for evaluators that can be joined into one `BatchEvaluator`."""
        is_convex = [
            None if target is None else target.optimum.bound is None
            for target in self.targets_at(last_slot)
        ]
        protected = None if self._protected is None else self._protected.tobytes()
        return (
            self.objective,
            self.solved_objective.name,
            self.margin_db,
            self.solves,
            self.settling,
            self._ignored_constraints,
            protected,
            *is_convex,
        )

    def _targets(self, span: Span) -> Targets:
        if not self.solves or not span.members:
            return Targets()
        if span.network is not self._solved_network:
            self._solved_targets = self._solve(span.network)
            self._solved_network = span.network
        return self._solved_targets

    def _solve(self, network: Network) -> Targets:
        """Solve for the optima, and record why the target is missing if it is."""
        targets = Targets()
        reason = "no powers meet every constraint of the final network"
        self.undecided = False
        try:
            with np.errstate(all="ignore"):
                optimum = self._solver(network, self.solved_objective)
                if self.margin_db is None or optimum is None:
                    targets = Targets(optimum)
                else:
                    with_margin = self._solver(
                        network.with_margin(self.margin_db), optimum.objective
                    )
                    targets = Targets(with_margin, unprotected=optimum)
        except SinrlabError as error:
            reason = str(error)
            self.undecided = True
            self.solver_failed = True
        self.failure = None
        if targets.target is None:
            self.failure = Notice("no_optimum", f"no gap to the optimum: {reason}")
        return targets

    def allocation(
        self, span: Span, power: Array, z: Array | None = None, with_target: bool = True
    ) -> Allocation:
        """The allocation of the span's members, from `[..., channel, link]` over all links."""
        targets = self._targets(span) if with_target else Targets()
        return Allocation(
            span.network,
            power=_of_members(power, span),
            z=None if z is None else _of_members(z, span),
            target=targets.target,
            protected=True if self._protected is None else self._protected[span.receivers],
            unprotected=targets.unprotected,
        )

    def on_air(
        self, first: int, power: Array, target_from: int | None = None
    ) -> Iterator[tuple[Span, Allocation]]:
        """Cut transmitted powers into one allocation for each span in which the network is fixed.

        `power` is in mW, `[slot, ..., channel, link]`, from slot `first` on. Only the spans from
        slot `target_from` on are compared with the optimum. Spans without any link are left out.
        """
        for span in self.timeline.spans(first, first + len(power)):
            if not span.members:
                continue
            slots = slice(span.first - first, span.end - first)
            with_target = target_from is not None and span.first >= target_from
            allocation = self.allocation(span, power[slots], with_target=with_target)
            if self.settling == "rest" and not self.timeline.continuous:
                last_change = self.timeline.span_at(span.first).first
                criteria = PlateauCriteria(
                    self._ignored_constraints, last_change, self.solved_objective
                )
                allocation = replace(allocation, plateau=criteria)
            yield span, allocation

    def points(self, span: Span, snapshot: Snapshot) -> dict[str, Allocation]:
        """The last iterate and both averages, under the keys of `POINTS`.

        A radio that is off is off in the averages too, unless a random fault turned it off. With
        `power_levels` the averages are rounded to them, so that they could be transmitted.
        """
        is_on: Mask = snapshot.power.sum(axis=-2, keepdims=True) > 0
        if not is_on.all():
            is_on = is_on | self.timeline.asleep_by_chance(snapshot.slots)[..., None, :]
        powers = {"last": snapshot.power}
        for average, y in snapshot.averaged_y.items():
            # Multiplied, so that an average that is not finite stays so where the radio is off.
            network = self.timeline.network_at(span.first)
            power = nearest_to_average(network.links, np.exp(y)) * is_on
            powers[average] = network.transmitted(power)
        return {
            point: self.allocation(span, power, snapshot.z.get(point))
            for point, power in powers.items()
        }


def _of_members(values: Array, span: Span) -> Array:
    """The columns of `[..., link]` that belong to the links in the network."""
    if len(span.members) == values.shape[-1]:
        return values
    # Indexing would put the links' axis first in memory. The order of a sum, and so its rounding,
    # would then depend on the number of trials.
    return values.take(span.members, axis=-1)


class BatchEvaluator(Evaluator):
    """Evaluates a batch of trials at once. It knows the optima of the last slot only."""

    def __init__(self, timeline: Timeline, trials: Sequence[Evaluator], last_slot: int) -> None:
        # The trials' evaluators are of one `kind`, so the first has the settings of all.
        vars(self).update(vars(trials[0]))
        self.timeline = timeline
        of_trials = [evaluator.targets_at(last_slot) for evaluator in trials]
        self._last_targets = Targets(
            _batch_target([targets.target for targets in of_trials]),
            _batch_target([targets.unprotected for targets in of_trials]),
        )
        self._best_over_time = np.array([evaluator.best_over_time() for evaluator in trials])

    def best_over_time(self) -> Array:
        return self._best_over_time

    def _targets(self, span: Span) -> Targets:
        return self._last_targets


def _batch_target(of_trials: Sequence[Target | None]) -> Target | None:
    """One target with a leading axis of trials. Either all trials have a target, or none has."""
    targets = [target for target in of_trials if target is not None]
    if not targets:
        return None
    network = stacked_networks([target.network for target in targets])
    power = np.array([target.optimum.power for target in targets])
    return Target(network, targets[0].objective, replace(targets[0].optimum, power=power))
