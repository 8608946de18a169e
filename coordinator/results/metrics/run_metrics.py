"""The figures over all slots of a run. Outputs list them in the order in which they are defined.

They are measured on the transmitted powers, one block of slots at a time, so that memory does not
grow with the length of the run.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from ....nodes.base.numerics import Array, Mask, to_db
from ....nodes.problem.limits import QualityLimit
from ...radio.network import Network
from ...radio.timeline import Span
from ...reference.objectives.base import Objective
from .allocation import GAP_TOLERANCE_DB, LIMIT_TOLERANCE_DB, MOST_TOLERATED_LOAD, Allocation
from .base import RunMetric
from .plateau import PlateauCriteria, PlateauDetector
from .point_metrics import Protection
from .slot_sums import Columns, SlotSum
from .streaks import Streaks

SETTLE_WINDOW = 20
"""The fewest slots in a row for which a test of convergence must pass."""
OUTAGE_DB = 0.001
"""A receiver is in outage above this violation, which is well inside any margin of protection."""
_OUTAGE_LOAD = 10 ** (OUTAGE_DB / 10)

RUN_METRICS: dict[str, type[RunMetric]] = {}
_Metric = TypeVar("_Metric", bound=RunMetric)


def run_metric(metric_class: type[_Metric]) -> type[_Metric]:
    """A decorator that adds a class to `RUN_METRICS`, and so to every output."""
    RUN_METRICS[metric_class.key] = metric_class
    return metric_class


class _PlateauSoFar(NamedTuple):
    """A plateau's detector, with the powers and the SINRs `[trial, ...]` of slot `end` - 1."""

    detector: PlateauDetector
    objective: Objective
    network: Network
    power: Array
    sinr: Array
    end: int


@run_metric
class SettledAt(RunMetric):
    """The slot from which the powers stay at the optimum until the end.

    Where no single optimum is to be expected, the run's own last value takes its place. So that
    a lucky spell of a noisy run does not count, the powers must stay for `SETTLE_WINDOW` slots, and
    for a tenth of the slots since the network last changed.
    """

    key = "settled_at"
    title = "Slot of convergence"
    form = ".0f"
    needs_optimum = True

    def start(self) -> None:
        self._judged_since: int | None = None
        self._at_optimum_from: Array = np.zeros(self.trials)
        self._plateau: _PlateauSoFar | None = None

    def add(self, span: Span, allocation: Allocation) -> None:
        if allocation.plateau is not None:
            self._follow_plateau(span, allocation, allocation.plateau)
        elif allocation.target is not None:
            self._follow_optimum(span, allocation)

    def _follow_optimum(self, span: Span, allocation: Allocation) -> None:
        if self._judged_since is None:
            self._judged_since = span.first
        next_slots = np.arange(span.first, span.end)[:, None] + 1
        earliest = np.where(allocation.at_optimum, self._judged_since, next_slots).max(axis=0)
        self._at_optimum_from = np.maximum(self._at_optimum_from, earliest)

    def _follow_plateau(
        self, span: Span, allocation: Allocation, criteria: PlateauCriteria
    ) -> None:
        self._judged_since = max(criteria.since, self.first)
        if self._plateau is not None and self._plateau.detector.since == self._judged_since:
            detector = self._plateau.detector
        else:
            detector = PlateauDetector(self._judged_since, self.trials)
        feasible = allocation.meets_constraints(criteria.ignored_constraints)
        all_radios_on = allocation.radio_on.all(axis=-1)
        network = allocation.network
        value = criteria.objective.value(network, allocation.power, allocation.sinr)
        detector.add(span.first, value, feasible & all_radios_on)
        self._plateau = _PlateauSoFar(
            detector,
            criteria.objective,
            network,
            allocation.power[-1],
            allocation.sinr[-1],
            span.end,
        )

    def value(self, end: int) -> Array:
        if self._judged_since is None:
            return np.full(self.trials, np.nan)
        converged_at = self._at_optimum_from
        if self._plateau is not None:
            converged_at = self._start_of_plateau(self._plateau, end)
        slots_needed = max(SETTLE_WINDOW, (end - self._judged_since) // 10)
        return np.where(end - converged_at >= slots_needed, converged_at, np.nan)

    def _start_of_plateau(self, plateau: _PlateauSoFar, end: int) -> Array:
        """`[trial]`: the slot from which the value is within the tolerance of the last one."""
        if plateau.end != end:
            # Every link has left the network, and the slots without links are no plateau.
            return np.full(self.trials, float(end))
        with np.errstate(all="ignore"):
            low, high = plateau.objective.values_near(
                plateau.network, plateau.power, plateau.sinr, GAP_TOLERANCE_DB
            )
            return plateau.detector.began(low, high)


class _MeanOverSlots(RunMetric):
    def start(self) -> None:
        self._sum = SlotSum(self.trials)

    def in_each_slot(self, allocation: Allocation) -> Array | Mask:
        """`[slot, trial]`: the quantity that is averaged."""
        raise NotImplementedError

    def add(self, span: Span, allocation: Allocation) -> None:
        self._sum.add(span, self.in_each_slot(allocation))

    def value(self, end: int) -> Array:
        end = self.counted_end(end)
        return self._sum.before(end) / (end - self.first)


class _FractionOfSlots(_MeanOverSlots):
    form = ".2%"
    most = 1.0


@run_metric
class ViolationFraction(_FractionOfSlots):
    """The fraction of slots in which any constraint is violated."""

    key = "breach_share"
    title = "Slots with a constraint violated"
    summary_key = "share_of_slots_in_breach"
    in_runs = False

    def in_each_slot(self, allocation: Allocation) -> Mask:
        return allocation.worst_excess_db > LIMIT_TOLERANCE_DB


@run_metric
class WorstExcess(RunMetric):
    """The worst violation of any constraint in any slot."""

    key = "worst_excess_db"
    title = "Worst violation in any slot dB"
    in_runs = False
    in_sweeps = False

    def start(self) -> None:
        self._worst_db: Array = np.zeros(self.trials)

    def add(self, span: Span, allocation: Allocation) -> None:
        self._worst_db = np.maximum(self._worst_db, allocation.worst_excess_db.max(axis=0))

    def value(self, end: int) -> Array:
        return self._worst_db


@run_metric
class MeanSumRate(_MeanOverSlots):
    """The sum rate in bit/s/Hz, averaged over all slots, the first ones included."""

    key = "air_sum_rate"
    title = "Sum rate over all slots"
    in_runs = False
    in_sweeps = False

    def in_each_slot(self, allocation: Allocation) -> Array:
        return allocation.rate.sum(axis=-1)


@run_metric
class ProtectionOutage(_FractionOfSlots):
    """The fraction of slots in which a primary user's violation exceeds `tolerance_db`."""

    key = "protection_outage"
    title = "Slots with a primary user's constraint violated"
    in_runs = False
    in_sweeps = False

    def in_each_slot(self, allocation: Allocation) -> Mask:
        violated_anywhere = allocation.worst_excess_db > self.tolerance_db
        if not violated_anywhere.any():
            # The usual case, which saves looking at the primary users.
            return violated_anywhere
        return Protection().of(allocation) > self.tolerance_db


@run_metric
class MinimumMissedFraction(_FractionOfSlots):
    """The fraction of slots in which a link misses its minimum SINR, rate or other quality."""

    key = "floor_breach_share"
    title = "Slots below a minimum SINR"
    in_runs = False

    def in_each_slot(self, allocation: Allocation) -> Mask:
        missed = np.zeros(allocation.power.shape[:2], dtype=bool)
        for limit, load in allocation.loads.items():
            if isinstance(limit, QualityLimit) and limit.is_floor:
                missed |= (load > MOST_TOLERATED_LOAD).any(axis=-1)
        return missed


class _PerReceiver(RunMetric):
    """A figure of each link or monitor that has a constraint on the power that it receives."""

    per_receiver = True
    in_runs = False

    def start(self) -> None:
        self._constrained_slots = SlotSum(self.receivers)

    def add_loads(self, span: Span, receivers: Columns, load: Array) -> None:
        """Take in the loads `[slot, trial, receiver]` of the receivers in the network."""
        raise NotImplementedError

    def add(self, span: Span, allocation: Allocation) -> None:
        load = allocation.receiver_loads
        if load is None:
            return
        slots, _, present = load.shape
        receivers = slice(None) if present == self.receivers else span.receivers
        # A load of 0 means that no constraint is set, and that holds for a whole span.
        is_constrained = (load[0] > 0).any(axis=0)
        in_each_slot = np.broadcast_to(is_constrained, (slots, present))
        self._constrained_slots.add(span, in_each_slot, receivers)
        self.add_loads(span, receivers, load)

    def where_constrained(self, values: Array, end: int) -> Array:
        """The values `[trial, receiver]`, with NaN for a receiver that never had a constraint."""
        return np.where(self._constrained_slots.before(end) > 0, values, np.nan)


@run_metric
class ReceiverOutage(_PerReceiver):
    """The slots in which a receiver's constraint is violated, as a fraction of those with one."""

    key = "outage"
    title = "Outage"
    form = ".2%"
    most = 1.0

    def start(self) -> None:
        super().start()
        self._outage_slots = SlotSum((self.trials, self.receivers))

    def add_loads(self, span: Span, receivers: Columns, load: Array) -> None:
        self._outage_slots.add(span, load > _OUTAGE_LOAD, receivers)

    def value(self, end: int) -> Array:
        counted_end = self.counted_end(end)
        slots = np.maximum(self._constrained_slots.before(counted_end), 1)
        return self.where_constrained(self._outage_slots.before(counted_end) / slots, end)


@run_metric
class PeakExcess(_PerReceiver):
    """A receiver's worst violation. If it is negative, it is the smallest margin that was left."""

    key = "peak_excess_db"
    title = "Peak violation dB"
    least = -math.inf

    def start(self) -> None:
        super().start()
        self._peak_load: Array = np.zeros((self.trials, self.receivers))

    def add_loads(self, span: Span, receivers: Columns, load: Array) -> None:
        self._peak_load[:, receivers] = np.maximum(self._peak_load[:, receivers], load.max(axis=0))

    def value(self, end: int) -> Array:
        return to_db(self.where_constrained(self._peak_load, end))


@run_metric
class LongestOutage(_PerReceiver):
    """The most slots in a row in which a receiver's constraint is violated."""

    key = "longest_breach"
    title = "Longest outage, slots"
    form = ".0f"

    def start(self) -> None:
        super().start()
        self._outages = Streaks((self.trials, self.receivers))

    def add_loads(self, span: Span, receivers: Columns, load: Array) -> None:
        self._outages.add(span, receivers, load > _OUTAGE_LOAD)

    def value(self, end: int) -> Array:
        return self.where_constrained(self._outages.longest_before(self.counted_end(end)), end)
