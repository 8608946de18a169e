"""What a summary needs from the whole trace, gathered block by block in constant memory."""

import hashlib
from typing import Self

import numpy as np

from ....nodes.base.numerics import AnyArray, Array, to_db
from ....nodes.problem.limits import Limit
from ...log.trace import Trace, TraceHeader
from ...radio.timeline import Span
from ...scenario.parsing.size_limits import MOST_SLOTS
from .allocation import LIMIT_TOLERANCE_DB, MOST_TOLERATED_LOAD, Allocation
from .evaluator import Evaluator
from .meter import Meter
from .over_time import shortfalls
from .run_metrics import SETTLE_WINDOW, SettledAt
from .slot_sums import MeanRates, SlotSum, counted_end
from .streaks import Streaks

SETTLE_CHECK_SLOTS = 10
"""A run that stops once it has converged is tested every this many slots."""
_KKT_MOST_RESIDUAL = 5e-4
_KKT_MOST_EXCESS_DB = 0.01


class KktTest:
    """A test of convergence that needs no optimum: the optimality (KKT) conditions nearly hold.

    A slot passes if the residual of those conditions is small and every radio is on. For a method
    that seeks an optimum, the constraints must hold too.

    Attributes:
        since: The slot from which every slot has passed.
    """

    def __init__(self, seeks_optimum: bool) -> None:
        self._seeks_optimum = seeks_optimum
        self.since = 0

    def add(self, first: int, residual: Array, allocation: Allocation) -> None:
        """Test the slots from `first` on. `residual` is `[slot]`, `allocation` `[slot, 1, ...]`."""
        passed = (residual <= _KKT_MOST_RESIDUAL) & allocation.radio_on.all(axis=(1, 2))
        if self._seeks_optimum:
            passed &= allocation.worst_excess_db[:, 0] <= _KKT_MOST_EXCESS_DB
        if not passed.all():
            last_failure = first + int(np.flatnonzero(~passed)[-1])
            self.since = last_failure + 1

    def holds(self, end: int) -> bool:
        """Whether enough slots in a row have passed, up to the slot before `end`."""
        return end - self.since >= SETTLE_WINDOW


class ViolationHistory:
    """How the transmitted powers violated one kind of constraint, at each link and monitor.

    Attributes:
        slots: The number of slots with a violation.
        worst_db: The worst violation.
        streaks: The most slots in a row with a violation.
    """

    def __init__(self, receivers: int) -> None:
        self.slots = SlotSum(receivers)
        self.worst_db = np.zeros(receivers)
        self.streaks = Streaks((receivers,))

    def add(self, span: Span, load: Array) -> None:
        """Take in the constraint's load, `[slot, receiver]`, over the span's slots."""
        receivers = span.receivers
        violated = load > MOST_TOLERATED_LOAD
        self.slots.add(span, violated, receivers)
        worst_load: Array = load.max(axis=0)
        self.worst_db[receivers] = np.maximum(self.worst_db[receivers], to_db(worst_load))
        self.streaks.add(span, receivers, violated)


class Totals:
    """The totals of one run, over the records added so far.

    Figures are computed from the transmitted powers. Of the figures stored in the trace, only those
    that need the rule are used: the residual and the gradient errors.

    Attributes:
        records: How many have been added.
        last_record: The newest of them.
        gradient_error, dual_gradient_error: The largest of any slot.
        violations: The history of each kind of constraint, from the first violation of any on.
        radio_off_slots: For each link, the number of slots in which its radio was off.
    """

    def __init__(self, header: TraceHeader, evaluator: Evaluator) -> None:
        self.header = header
        self.evaluator = evaluator
        self.records = 0
        self.last_record: AnyArray = np.zeros((), header.dtype)
        self.gradient_error = 0.0
        self.dual_gradient_error = 0.0
        self.meter = Meter(evaluator, trials=1, first=0, end=MOST_SLOTS + 1)
        self.violations: dict[Limit, ViolationHistory] = {}
        self.radio_off_slots = SlotSum(header.links)
        self._mean_rates = MeanRates(trials=1, links=header.links)
        self._kkt_test = KktTest(seeks_optimum=evaluator.objective is not None)
        self._hash = hashlib.sha256()

    @classmethod
    def of(cls, trace: Trace, evaluator: Evaluator, end: int | None = None) -> Self:
        """The totals of a trace's records before `end`, by default of all."""
        totals = cls(trace.header, evaluator)
        for records in trace.blocks(0, end):
            totals.add(records, totals.measure(records))
        return totals

    def measure(self, records: AnyArray) -> list[tuple[Span, Allocation]]:
        """The transmitted powers of these records, as one `[slot, 1, ...]` allocation per span."""
        power = self.header.column(records, "power")
        return list(self.evaluator.on_air(int(records["slot"][0]), power[:, None]))

    def add(self, records: AnyArray, allocations: list[tuple[Span, Allocation]]) -> None:
        """Take in the next records, with what `measure` gave for them."""
        self._hash.update(np.ascontiguousarray(self.header.iterates(records)).data)
        # A copy, so that the whole block need not stay in memory.
        self.last_record = records[-1:].copy()[0]
        self.gradient_error = max(self.gradient_error, float(records["gradient_error"].max()))
        self.dual_gradient_error = max(
            self.dual_gradient_error, float(records["dual_gradient_error"].max())
        )
        self.meter.add_allocations(allocations)
        for span, allocation in allocations:
            residual = records["residual"][span.first - self.records : span.end - self.records]
            self._kkt_test.add(span.first, residual, allocation)
            self._mean_rates.add(span, allocation)
            if not allocation.radio_on.all():
                self.radio_off_slots.add(span, ~allocation.radio_on[:, 0], span.members)
            if allocation.worst_excess_db.max() > LIMIT_TOLERANCE_DB:
                self._add_violations(span, allocation)
        self.records += len(records)

    def _add_violations(self, span: Span, allocation: Allocation) -> None:
        for limit, load in allocation.loads.items():
            if limit not in self.violations:
                receivers = len(self.evaluator.timeline.active(0))
                self.violations[limit] = ViolationHistory(receivers)
            self.violations[limit].add(span, load[:, 0])

    @property
    def counted_records(self) -> int:
        """How many records means and counts are taken over."""
        return counted_end(0, self.records, self.meter.counts_final_record)

    @property
    def mean_rate(self) -> Array:
        """`[link]`: each link's rate averaged over the slots, in bit/s/Hz."""
        return self._mean_rates.before(self.counted_records)[0]

    @property
    def digest(self) -> str:
        """A hash of all iterates. Two runs with the same digest agree bit for bit."""
        return self._hash.hexdigest()

    @property
    def _plateau_start(self) -> int | None:
        """The slot from which the utility has stayed on a plateau, if it has."""
        slot = float(self.meter.value_of(SettledAt.key, self.records)[0])
        return None if np.isnan(slot) else int(slot)

    @property
    def converged(self) -> bool:
        """Whether the run has converged, as far as can be told without the optimum."""
        if self.evaluator.over_time is not None:
            return self._plateau_start is not None
        passes_kkt_test = self._kkt_test.holds(self.records)
        if self.evaluator.settling == "optimum":
            return passes_kkt_test
        # A network that never stops changing has no plateau, but a method that seeks no optimum
        # can still hold its powers there.
        seeks_optimum = self.evaluator.objective is not None
        if passes_kkt_test and self.evaluator.timeline.continuous and not seeks_optimum:
            return True
        return self._plateau_start is not None

    @property
    def may_stop(self) -> bool:
        """Whether a run that is to stop once it has converged may stop now."""
        if not self.converged:
            return False
        if self.evaluator.over_time is not None:
            if shortfalls(self.evaluator.timeline.base, self.mean_rate).any():
                return False
        elif self._kkt_test.holds(self.records):
            return True
        # A utility can pause and then climb again. So a plateau alone must have lasted longer than
        # it took to reach, by `SETTLE_WINDOW` slots.
        last_change = self.evaluator.timeline.span_at(self.records - 1).first
        plateau_start = self._plateau_start or 0
        return self.records - plateau_start >= plateau_start - last_change + SETTLE_WINDOW
