"""A run's objective against the slot, which is the main curve of a report and of the watch page."""

from itertools import groupby

import numpy as np

from ...coordinator.log.trace import Trace
from ...coordinator.results.metrics.allocation import POINTS, Allocation, Snapshot
from ...coordinator.results.metrics.evaluator import Evaluator
from ...nodes.base.numerics import AnyArray, Array


class ObjectiveCurve:
    """An objective of rates over time has no value in one slot, so the sum rate stands in for it.

    Attributes:
        label: For the y axis.
        has_optimum: Whether the optimal value belongs on the same axis.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._objective = evaluator.solved_objective
        self.has_optimum = bool(self._objective.axis_label)
        self.label = self._objective.axis_label or "Sum rate (bit/s/Hz)"

    def in_axis_unit(self, value: Array) -> Array:
        """Values of the objective, as they are drawn."""
        return self._objective.on_axis(value)

    def _of(self, allocation: Allocation) -> Array:
        if not self.has_optimum:
            return allocation.rate.sum(axis=-1)
        value = self._objective.value(allocation.network, allocation.power, allocation.sinr)
        return self.in_axis_unit(value)

    def values(self, trace: Trace, records: AnyArray) -> dict[str, Array]:
        """`[record]` for each of the `POINTS`. It is NaN while no link is in the network."""
        values = {point: np.full(len(records), np.nan) for point in POINTS}
        timeline = self._evaluator.timeline
        slots: list[int] = records["slot"].astype(int).tolist()
        start = 0
        for first_slot, group in groupby(slots, lambda slot: timeline.span_at(slot).first):
            rows = slice(start, start + len(list(group)))
            start = rows.stop
            span = timeline.span_at(first_slot)
            if span.members:
                snapshot = Snapshot.of(trace.header, records[rows])
                for point, allocation in self._evaluator.points(span, snapshot).items():
                    values[point][rows] = self._of(allocation)
        return values
