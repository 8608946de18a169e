"""How a run stands against the central optimum, also when that moves."""

import numpy as np

from ...nodes.base.numerics import Value, finite
from ..log.trace import Trace
from ..radio.timeline import Span
from .metrics.allocation import LIMIT_TOLERANCE_DB, Allocation, Evaluator
from .metrics.definitions import Excess, Gap, ProtectionCost, SettledAt, SinrDistance, figures_of
from .metrics.meter import Meter
from .references import reference_of
from .schema import GapSamples, Period, Tracking

_SAMPLES = 40


def _sent(trace: Trace, evaluator: Evaluator, slot: int) -> Allocation:
    return evaluator.allocation(
        evaluator.timeline.span_at(slot), trace.header.column(trace.at([slot]), "power")[0]
    )


def _period(trace: Trace, evaluator: Evaluator, span: Span) -> Period:
    if (target := evaluator.target(span)) is None:
        unknown = dict.fromkeys(
            ("optimal_utility", "gap_db", "sinr_distance_db", "slots_to_settle")
        )
        return Period.model_validate(
            {"slot": span.first, "feasible": None if evaluator.undecided else False} | unknown
        )
    settled_at = finite(
        Meter.over(trace, evaluator, span.first, span.end).values()[SettledAt.key][0]
    )
    last = _sent(trace, evaluator, span.end - 1)
    return Period(
        slot=span.first,
        feasible=True,
        optimal_utility=finite(target.network.utility(target.sinr)),
        gap_db=finite(Gap().of(last)),
        sinr_distance_db=finite(SinrDistance().of(last)),
        slots_to_settle=None if settled_at is None else int(settled_at) - span.first,
        reference=reference_of(target.network, target.objective, target.optimum),
    )


def track(trace: Trace, evaluator: Evaluator, end: int) -> Tracking:
    """For a network that changes in steps, the recovery after each; for one that changes all the time, sampled gaps."""
    if not evaluator.timeline.continuous:
        return Tracking(
            periods=[_period(trace, evaluator, span) for span in evaluator.timeline.spans(0, end)]
        )
    slots = np.unique(np.linspace(0, end - 1, _SAMPLES + 1)[1:].round().astype(int)).tolist()
    sampled: list[dict[str, Value]] = []
    undecided = unproved = 0
    for slot in slots:
        sampled.append(figures_of(at := _sent(trace, evaluator, slot), per_link=False))
        undecided += evaluator.undecided
        unproved += at.target is not None and not at.target.optimum.certified
    gaps = [float(own[Gap.key]) if Gap.key in own else None for own in sampled]
    within = [own[Excess.key] <= LIMIT_TOLERANCE_DB for own in sampled]
    costs = [own[ProtectionCost.key] for own in sampled if ProtectionCost.key in own]
    # To beat a point that is not proved optimal is no shortfall.
    known = [
        max(gap, 0.0) if unproved and kept else abs(gap)
        for gap, kept in zip(gaps, within, strict=True)
        if gap is not None
    ]
    return Tracking(
        samples=GapSamples(slot=slots, gap_db=[gap and finite(gap) for gap in gaps]),
        mean_gap_db=finite(sum(known) / len(known)) if known else None,
        worst_gap_db=finite(max(known)) if known else None,
        infeasible_samples=len(gaps) - len(known) - undecided,
        undecided_samples=undecided,
        best_known_samples=unproved,
        mean_protection_cost_db=finite(np.mean(costs)) if costs else None,
    )
