"""The line that marks the optimum in the watch page's plot. It steps when the network changes.

It is solved for in a thread, so that the page and its controls never wait for a solver.
"""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ...coordinator.radio.timeline import Span
from ...coordinator.results.metrics.evaluator import MOST_POWERS_UNASKED, Evaluator
from ...coordinator.scenario.model import Scenario
from ...nodes.base.numerics import finite
from ..present.objective_curve import ObjectiveCurve

_MAX_SPANS = 16


class _Optimum(NamedTuple):
    value: float | None
    is_proved: bool


def _solve(scenario: Scenario, span: Span) -> _Optimum:
    evaluator = Evaluator.of(scenario, solve=True)
    target = evaluator.target(span)
    if target is None:
        return _Optimum(None, True)
    with np.errstate(all="ignore"):
        value = ObjectiveCurve(evaluator).in_axis_unit(target.value)
    return _Optimum(finite(value), target.optimum.certified)


class Optima:
    """The optima of one version of a scenario. Only a small network is solved."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._solver = ThreadPoolExecutor(max_workers=1)
        # By the first slot of a span in which nothing changes: its end, and its optimum.
        self._spans: dict[int, tuple[int, Future[_Optimum]]] = {}

    def close(self) -> None:
        self._solver.shutdown(wait=False, cancel_futures=True)

    def _slots_to_solve(self, last_slot: int) -> list[int]:
        timeline = self._scenario.timeline
        if not timeline.continuous:
            starts = [slot for slot in (0, *timeline.change_slots) if slot <= last_slot]
            return sorted(set(starts))[-_MAX_SPANS:]
        # The stride doubles as the run grows, so that the slots solved so far stay of use.
        stride = 2 ** max(0, math.ceil(math.log2((last_slot + 1) / _MAX_SPANS)))
        return list(range(0, last_slot + 1, stride))

    def _reason_for_none(self) -> str:
        scenario = self._scenario
        if not ObjectiveCurve(Evaluator.of(scenario)).has_optimum:
            return "No optimum is drawn, since the objective is of rates over time."
        if scenario.size * scenario.channels > MOST_POWERS_UNASKED:
            return "No optimum is drawn for so large a network; sinrlab solve finds it."
        return ""

    def up_to(self, last_slot: int) -> dict[str, Any]:
        """What is solved so far, as JSON. Each of the "steps" is [first slot, last slot, value]."""
        note = self._reason_for_none()
        slots = [] if note or last_slot < 0 else self._slots_to_solve(last_slot)
        for slot in self._spans.keys() - set(slots):
            self._spans.pop(slot)[1].cancel()
        steps: list[list[float]] = []
        is_proved = True
        is_pending = False
        # The newest comes first, since it matters most.
        for slot in reversed(slots):
            if slot not in self._spans:
                span = self._scenario.timeline.span_at(slot)
                self._spans[slot] = span.end, self._solver.submit(_solve, self._scenario, span)
            end, solution = self._spans[slot]
            if not solution.done():
                is_pending = True
                continue
            optimum = solution.result()
            if optimum.value is None:
                note = "Where no optimum is drawn, none was found; sinrlab solve says why."
            else:
                steps.insert(0, [slot, min(end, last_slot), optimum.value])
                is_proved = is_proved and optimum.is_proved
        return {
            "name": "optimum" if is_proved else "best known",
            "steps": steps,
            "sampled": self._scenario.timeline.continuous,
            "pending": is_pending,
            "note": note,
        }
