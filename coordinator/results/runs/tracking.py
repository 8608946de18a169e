"""How closely a run followed the central optimum, which moves when the network changes."""

import numpy as np

from ....nodes.base.numerics import Array, finite
from ...log.trace import Trace
from ...radio.timeline import Span
from ..metrics.allocation import LIMIT_TOLERANCE_DB, Allocation
from ..metrics.evaluator import Evaluator
from ..metrics.meter import Meter
from ..metrics.point_metrics import Excess, Gap, ProtectionCost, SinrDistance, figures_of
from ..metrics.run_metrics import SettledAt
from ..parts.references import reference_of
from ..schema import GapSamples, Period, Tracking

# Each sample takes one solve of the network.
_SAMPLES = 40


def track(trace: Trace, evaluator: Evaluator, end: int) -> Tracking:
    """Compare the slots before `end` with the optimum.

    A network that changes in steps gives the convergence after each step. One that changes all the
    time gives the optimality gap at evenly spaced slots.
    """
    if evaluator.timeline.continuous:
        return _sampled_tracking(trace, evaluator, end)
    spans = evaluator.timeline.spans(0, end)
    return Tracking(periods=[_period(trace, evaluator, span) for span in spans])


def _transmitted(trace: Trace, evaluator: Evaluator, slot: int) -> Allocation:
    power = trace.header.column(trace.at([slot]), "power")[0]
    return evaluator.allocation(evaluator.timeline.span_at(slot), power)


def _period(trace: Trace, evaluator: Evaluator, span: Span) -> Period:
    target = evaluator.target(span)
    if target is None:
        return Period(
            slot=span.first,
            feasible=None if evaluator.undecided else False,
            optimal_utility=None,
            gap_db=None,
            sinr_distance_db=None,
            slots_to_settle=None,
        )
    meter = Meter.over(trace, evaluator, span.first, span.end)
    converged_at = finite(meter.values()[SettledAt.key][0])
    last = _transmitted(trace, evaluator, span.end - 1)
    return Period(
        slot=span.first,
        feasible=True,
        optimal_utility=finite(target.network.utility(target.sinr)),
        gap_db=finite(Gap().of(last)),
        sinr_distance_db=finite(SinrDistance().of(last)),
        slots_to_settle=None if converged_at is None else int(converged_at) - span.first,
        reference=reference_of(target.network, target.objective, target.optimum),
    )


def _sampled_tracking(trace: Trace, evaluator: Evaluator, end: int) -> Tracking:
    evenly_spaced = np.linspace(0, end - 1, _SAMPLES + 1)[1:]
    slots: list[int] = np.unique(evenly_spaced.round().astype(int)).tolist()
    samples: list[dict[str, Array]] = []
    undecided = 0
    unproved = 0
    for slot in slots:
        allocation = _transmitted(trace, evaluator, slot)
        samples.append(figures_of(allocation, per_link=False))
        if evaluator.undecided:
            undecided += 1
        if allocation.target is not None and not allocation.target.optimum.certified:
            unproved += 1

    gaps = [finite(sample[Gap.key]) if Gap.key in sample else None for sample in samples]
    solved = [sample for sample in samples if Gap.key in sample]
    distances = [_distance_db(sample, may_be_beaten=unproved > 0) for sample in solved]
    costs = [sample[ProtectionCost.key] for sample in samples if ProtectionCost.key in sample]
    return Tracking(
        samples=GapSamples(slot=slots, gap_db=gaps),
        mean_gap_db=finite(sum(distances) / len(distances)) if distances else None,
        worst_gap_db=finite(max(distances)) if distances else None,
        infeasible_samples=len(samples) - len(solved) - undecided,
        undecided_samples=undecided,
        best_known_samples=unproved,
        mean_protection_cost_db=finite(float(np.mean(costs))) if costs else None,
    )


def _distance_db(sample: dict[str, Array], may_be_beaten: bool) -> float:
    """The size of a sample's gap. It is 0 for feasible powers that beat an unproved reference."""
    gap = float(sample[Gap.key])
    if may_be_beaten and sample[Excess.key] <= LIMIT_TOLERANCE_DB:
        return max(gap, 0.0)
    return abs(gap)
