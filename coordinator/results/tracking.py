"""How a run stands against the central optimum, also when that moves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...nodes.base.numerics import Array, Value
from ..log.trace import Trace
from ..radio.network import LIMIT_TOLERANCE_DB, Network
from ..radio.timeline import Span, Timeline
from ..reference.feasibility import feasibility
from ..reference.optimum import Objective, Optimum, quick_optimum, solve_network
from ..scenario.units import to_db
from .points import finite
from .totals import SETTLE_WINDOW

GAP_TOLERANCE_DB = 0.01
MOST_POWERS_UNASKED = 250
"""Links times channels up to which a summary solves for the optimum without being asked to."""
_SAMPLES = 40


@dataclass(frozen=True, eq=False)
class Target:
    """What a method should reach on one network."""

    network: Network
    objective: Objective
    optimum: Optimum

    def gap_db(self, y: Array) -> Value:
        """Positive is worse than the optimum. Only a point that breaks a limit can be better."""
        power, network = np.exp(y), self.network
        if self.objective == "min-power":
            return to_db(power.sum(axis=(-2, -1)) / self.optimum.power.sum())
        return network.gap_db(network.utility(network.sinr(power)), self.optimum.power)

    def reached(self, y: Array) -> Value:
        near = np.abs(self.gap_db(y)) <= GAP_TOLERANCE_DB
        return near & (self.network.worst_excess_db(np.exp(y)) <= LIMIT_TOLERANCE_DB)


def stayed(settled_at: Value, first: int, end: int) -> Value:
    """Whether the optimum was held long enough, in slots [first, end), not to be a lucky spell of a noisy run."""
    return end - settled_at >= max(SETTLE_WINDOW, (end - first) // 10)


def target_of(network: Network, method: str) -> Target | None:
    """None if the network has no valid optimum."""
    if not network.size or not feasibility(network).feasible:
        return None
    objective: Objective = "min-power" if method == "foschini-miljanic" else "utility"
    optimum = quick_optimum(network) if objective == "utility" else solve_network(network, objective)
    return Target(network, objective, optimum) if optimum.valid else None


def _recovery(trace: Trace, span: Span, target: Target | None) -> dict[str, Any]:
    entry: dict[str, Any] = {"slot": span.first, "feasible": target is not None}
    if target is None:
        return entry | {"optimal_utility": None, "gap_db": None, "slots_to_settle": None}
    settled_at, y = span.first, np.zeros(0)
    for records in trace.blocks(span.first, span.end):
        y = trace.header.column(records, "y")[..., span.members]
        if not (reached := target.reached(y)).all():
            settled_at = int(records["slot"][~reached][-1]) + 1
    return entry | {
        "optimal_utility": finite(span.network.utility(span.network.sinr(target.optimum.power))),
        "gap_db": finite(target.gap_db(y[-1])),
        "slots_to_settle": settled_at - span.first if stayed(settled_at, span.first, span.end) else None,
    }


def track(timeline: Timeline, trace: Trace, end: int, final: Target | None) -> dict[str, Any]:
    """For a network that changes in steps, the recovery after each; for one that changes all the time, sampled gaps.

    `final` is the target at slot `end - 1`.
    """
    method = timeline.scenario.spec.algorithm.method

    def target(span: Span) -> Target | None:
        return final if span.end >= end else target_of(span.network, method)

    if not timeline.continuous:
        return {"periods": [_recovery(trace, span, target(span)) for span in timeline.spans(0, end)]}
    slots = np.unique(np.linspace(0, end - 1, _SAMPLES + 1)[1:].round().astype(int)).tolist()
    gaps: list[float | None] = []
    for slot in slots:
        span = timeline.span_at(slot)
        y = trace.header.column(trace.at([slot]), "y")[0][:, span.members]
        gaps.append(None if (found := target(span)) is None else finite(found.gap_db(y)))
    known = [abs(gap) for gap in gaps if gap is not None]
    return {
        "samples": {"slot": slots, "gap_db": gaps},
        "mean_gap_db": sum(known) / len(known) if known else None,
        "worst_gap_db": max(known, default=None),
        "infeasible_samples": len(gaps) - len(known),
    }
