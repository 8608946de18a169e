"""A run's progress, as calls of a function of (done, total, text)."""

import time

from ...coordinator.log.trace import TraceHeader
from ...coordinator.results.metrics.allocation import Snapshot
from ...coordinator.results.metrics.evaluator import Evaluator
from ...coordinator.results.metrics.point_metrics import Violation
from ...coordinator.scenario.model import Scenario
from ...coordinator.session import Observer
from ...nodes.base.numerics import AnyArray
from ...nodes.wire.addresses import format_links
from ..present.notebook import Progress

_DRAW_SECONDS = 0.1


class ProgressObserver(Observer):
    """Shows on `bar` which links have yet to join, and then the slot and how the run is doing."""

    def __init__(self, bar: Progress | None) -> None:
        self._bar = bar
        self._next_draw = 0.0

    def waiting(self, missing: list[int], processes: int) -> None:
        if self._bar is not None:
            self._bar(processes - len(missing), processes, f"waiting for {format_links(missing)}")

    def progress(self, scenario: Scenario, header: TraceHeader, record: AnyArray) -> None:
        if self._bar is None:
            return
        slot = int(record["slot"])
        last_slot = scenario.spec.algorithm.slots
        if time.monotonic() < self._next_draw and slot < last_slot:
            return
        self._next_draw = time.monotonic() + _DRAW_SECONDS
        self._bar(slot, last_slot, _state_text(scenario, header, record))


def _state_text(scenario: Scenario, header: TraceHeader, record: AnyArray) -> str:
    """The objective and the violation of the weighted average, in one record of the trace."""
    span = scenario.timeline.span_at(int(record["slot"]))
    if not span.members:
        return "no link is transmitting"
    evaluator = Evaluator.of(scenario)
    objective = evaluator.solved_objective
    if not objective.axis_label:
        return ""
    weighted = evaluator.points(span, Snapshot.of(header, record))["weighted"]
    value = objective.value(weighted.network, weighted.power, weighted.sinr)
    return f"{objective.quantity} {value:.4f}  violation {Violation().of(weighted):.4f}"
