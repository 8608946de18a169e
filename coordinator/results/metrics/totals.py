"""What a summary needs from the whole trace, kept in constant memory."""

import hashlib
from typing import Self

import numpy as np

from ....nodes.base.numerics import Array, Value, to_db
from ....nodes.problem.limits import Limit
from ...log.trace import Trace, TraceHeader
from ...radio.timeline import Span
from ...scenario.parsing.size_limits import MOST_SLOTS
from .allocation import LIMIT_TOLERANCE_DB, Allocation, Evaluator
from .definitions import SETTLE_WINDOW, SettledAt
from .meter import Meter
from .slot_sums import MeanRates, SlotSum, counted_end
from .stretches import Stretches

SETTLE_RESIDUAL = 5e-4
SETTLE_EXCESS_DB = 0.01
SETTLE_CHECK_SLOTS = 10


class KktTest:
    """The test for a settled run that needs no optimum: the optimality conditions, with every radio on."""

    def __init__(self, seeks_optimum: bool) -> None:
        self._seeks_optimum = seeks_optimum
        self.since = 0
        """The first slot from which the test has passed without a break."""

    def add(self, first: int, residual: Array, at: Allocation) -> None:
        """`at` is `[slot, 1, ...]`."""
        calm = (residual <= SETTLE_RESIDUAL) & at.on_air.all(axis=(1, 2))
        if self._seeks_optimum:
            calm &= at.worst_excess_db[:, 0] <= SETTLE_EXCESS_DB
        if not calm.all():
            self.since = first + int(np.flatnonzero(~calm)[-1]) + 1

    def holds(self, end: int) -> bool:
        return end - self.since >= SETTLE_WINDOW


class LimitHistory:
    """For each link and monitor, how often, how far and for how long at a stretch the air broke one kind of limit."""

    def __init__(self, size: int) -> None:
        self.slots = SlotSum(size)
        self.worst_db = np.zeros(size)
        self.stretches = Stretches((size,))

    def add(self, span: Span, load: Array) -> None:
        """`load` is `[slot, receiver]`."""
        broken, receivers = load > 10 ** (LIMIT_TOLERANCE_DB / 10), span.receivers
        self.slots.add(span, broken, receivers)
        self.worst_db[receivers] = np.maximum(self.worst_db[receivers], to_db(load.max(axis=0)))
        self.stretches.add(span, receivers, broken)


class Totals:
    """It measures from the powers on the air, and trusts no stored figure but those that need the rule."""

    def __init__(self, header: TraceHeader, evaluator: Evaluator) -> None:
        self.header = header
        self.evaluator = evaluator
        self._hash = hashlib.sha256()
        self.last: Value = None
        self.records = 0
        self.gradient_error = self.dual_gradient_error = 0.0
        self.meter = Meter(evaluator, 1, 0, MOST_SLOTS + 1)
        self.calm = KktTest(evaluator.objective is not None)
        self.histories: dict[Limit, LimitHistory] = {}
        self.slots_off_air = SlotSum(header.links)
        self.mean_rates = MeanRates(1, header.links)

    @classmethod
    def of(cls, trace: Trace, evaluator: Evaluator, end: int | None = None) -> Self:
        totals = cls(trace.header, evaluator)
        for records in trace.blocks(0, end):
            totals.add(records, totals.measure(records))
        return totals

    def measure(self, records: Value) -> list[tuple[Span, Allocation]]:
        return list(
            self.evaluator.on_air(
                int(records["slot"][0]), self.header.column(records, "power")[:, None]
            )
        )

    def add(self, records: Value, measured: list[tuple[Span, Allocation]]) -> None:
        self._hash.update(np.ascontiguousarray(self.header.iterates(records)).data)
        self.last = records[-1:].copy()[0]
        self.gradient_error = max(self.gradient_error, float(records["gradient_error"].max()))
        self.dual_gradient_error = max(
            self.dual_gradient_error, float(records["dual_gradient_error"].max())
        )
        self.meter.add_measured(measured)
        for span, at in measured:
            self.calm.add(
                span.first,
                records["residual"][span.first - self.records : span.end - self.records],
                at,
            )
            self.mean_rates.add(span, at)
            if not at.on_air.all():
                self.slots_off_air.add(span, ~at.on_air[:, 0], span.members)
            for limit, load in (
                at.loads.items() if at.worst_excess_db.max() > LIMIT_TOLERANCE_DB else ()
            ):
                if limit not in self.histories:
                    self.histories[limit] = LimitHistory(len(self.evaluator.timeline.active(0)))
                self.histories[limit].add(span, load[:, 0])
        self.records += len(records)

    @property
    def counted_records(self) -> int:
        """How many records means and counts are taken over."""
        return counted_end(0, self.records, self.meter.counts_final_record)

    @property
    def mean_rate(self) -> Array:
        """`[link]`: each link's rate averaged over the slots, in bit/s/Hz."""
        return self.mean_rates.before(self.counted_records)[0]

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()

    @property
    def at_rest_from(self) -> int | None:
        """For a run that settles by coming to rest."""
        slot = float(self.meter.value_of(SettledAt.key, self.records)[0])
        return None if np.isnan(slot) else int(slot)

    @property
    def settled(self) -> bool:
        calm = self.calm.holds(self.records)
        if self.evaluator.settling == "optimum":
            return calm
        # Where the network never stops changing, a method without an aim can still keep its powers.
        still = calm and self.evaluator.objective is None and self.evaluator.timeline.continuous
        return still or self.at_rest_from is not None

    @property
    def may_stop(self) -> bool:
        """A utility can pause and then climb again, so rest alone must have lasted for half of the slots."""
        if not self.settled:
            return False
        since = self.evaluator.timeline.span_at(self.records - 1).first
        return (
            self.calm.holds(self.records)
            or 2 * (self.at_rest_from or 0) <= since + self.records - SETTLE_WINDOW
        )
