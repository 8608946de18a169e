"""A run's progress, as calls of a function of (done, total, text)."""

import time

from ...coordinator.log.trace import TraceHeader
from ...coordinator.results.metrics.allocation import Snapshot
from ...coordinator.results.metrics.evaluator import Evaluator
from ...coordinator.results.metrics.point_metrics import SumUtility, Violation
from ...coordinator.scenario.model import Scenario
from ...coordinator.session import Observer
from ...nodes.base.numerics import Value
from ...nodes.wire.addresses import format_links
from ..present.notebook import Progress

_DRAW_SECONDS = 0.1


class ProgressObserver(Observer):
    def __init__(self, bar: Progress | None) -> None:
        self._bar = bar
        self._next_draw = 0.0

    def waiting(self, missing: list[int], processes: int) -> None:
        if self._bar is not None:
            self._bar(processes - len(missing), processes, f"waiting for {format_links(missing)}")

    def progress(self, scenario: Scenario, header: TraceHeader, record: Value) -> None:
        slot, last = int(record["slot"]), scenario.spec.algorithm.slots
        if self._bar is None or (time.monotonic() < self._next_draw and slot < last):
            return
        self._next_draw = time.monotonic() + _DRAW_SECONDS
        span, text = scenario.timeline.span_at(slot), "no link is on the air"
        if span.members:
            weighted = Evaluator.of(scenario).points(span, Snapshot.of(header, record))["weighted"]
            text = (
                f"utility {SumUtility().of(weighted):.4f}  violation {Violation().of(weighted):.4f}"
            )
        self._bar(slot, last, text)
