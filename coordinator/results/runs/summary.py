"""A run's summary: what it reached, and how far that can be trusted."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....nodes.base.notices import Notice, notices_json
from ....nodes.base.numerics import Array, finite
from ....nodes.base.registry import PLUGIN_PREFIX
from ...log.folder import FORMAT
from ...log.trace import Trace
from ...radio.timeline import Span
from ...scenario.model import Scenario
from ..metrics.allocation import POINTS, Allocation, Snapshot
from ..metrics.evaluator import Evaluator
from ..metrics.over_time import MeanRateGap
from ..metrics.run_metrics import RUN_METRICS, ReceiverOutage
from ..metrics.totals import Totals
from ..parts.points import describe_point
from ..parts.references import reference_of, unproved_notices
from ..parts.schedules import describe_time_sharing, reference_over_time
from ..schema import (
    GradientErrors,
    LimitOnAir,
    OnAir,
    OverTime,
    PointSummary,
    RadioOff,
    RunOutcome,
    Summary,
    Tracking,
)
from ..verdicts.over_time import FinalMeanRates, missed_minima
from ..verdicts.verdict import RESULT_CODES, FinalState
from .tracking import track

# The advice on a run that has not converged looks at about one block of the trace, within these.
_FEWEST_RECENT_SLOTS = 30
_MOST_RECENT_SLOTS = 200
# The warnings that `summarise` gives itself. It drops those of an earlier summary.
_MEASURED_CODES = RESULT_CODES | {"no_links", "no_optimum", "best_known", "missed_rounds"}


def summarise(
    outcome: RunOutcome, scenario: Scenario, trace: Trace | None, totals: Totals, solve: bool | None
) -> Summary:
    """The summary of a run. One that diverged, or has no record or no link left, has no points.

    Args:
        outcome: How the run went. It may be an earlier summary, whose figures are then replaced.
        solve: Whether to compare the run with the central optimum. With None, its size decides.
    """
    last_slot = max(totals.records - 1, 0)
    diverged = outcome.status == "diverged"
    on_air = _on_air(scenario, totals)
    fields: dict[str, Any] = dict.fromkeys((*POINTS, "optimum", "verdict", "tracking", "reference"))
    fields["settled"] = False
    notices: list[Notice] = []
    if not scenario.timeline.members(last_slot):
        notices.append(Notice("no_links", "every link has crashed, so there is no result"))
    elif trace is not None and totals.records and not diverged:
        with np.errstate(all="ignore"):
            evaluator = Evaluator.of(scenario, solve)
            forced = "infeasible" in outcome.warning_codes
            result = _result if evaluator.over_time is None else _result_over_time
            fields, notices = result(scenario, trace, totals, on_air, evaluator, forced)
    if not diverged:
        fields["mean_rate"] = [finite(rate) for rate in totals.mean_rate]
    if outcome.missed_rounds:
        text = (
            f"links missed {outcome.missed_rounds} round(s) in real time, so this digest will not "
            "repeat"
        )
        notices.append(Notice("missed_rounds", text))
    notices += [notice for notice in outcome.notices if notice.code not in _MEASURED_CODES]
    fields |= {name: getattr(outcome, name) for name in RunOutcome.model_fields}
    fields |= notices_json(notices)
    return Summary(
        **fields,
        format=FORMAT,
        name=scenario.name,
        method=scenario.method.name.removeprefix(PLUGIN_PREFIX),
        seed=scenario.spec.seed,
        slots=last_slot,
        digest=totals.digest,
        on_air=on_air,
        gradient_errors=GradientErrors(
            r=finite(totals.gradient_error), epsilon=finite(totals.dual_gradient_error)
        ),
    )


def _on_air(scenario: Scenario, totals: Totals) -> OnAir:
    """The figures of the transmitted powers over all slots."""
    fields: dict[str, Any] = {}
    per_receiver: dict[str, Array] = {}
    for key, of_trials in totals.meter.values(totals.records).items():
        metric = RUN_METRICS[key]
        if metric.needs_optimum:
            continue
        # A run is a single trial. Of a figure per receiver, the largest stands for the run.
        fields[metric.summary_key or key] = finite(np.fmax.reduce(np.ravel(of_trials[0])))
        if metric.per_receiver:
            per_receiver[key] = of_trials[0]
    fields["receivers"] = _constrained_receivers(scenario, per_receiver)
    fields["limits_broken"] = _violated_constraints(scenario, totals)
    fields["radios_off"] = _radios_off(totals)
    return OnAir.model_validate(fields)


def _constrained_receivers(scenario: Scenario, figures: dict[str, Array]) -> list[dict[str, Any]]:
    """The fields of a `ReceiverOnAir` for each receiver that has figures `[receiver]`."""
    receivers: list[dict[str, Any]] = []
    for index in np.flatnonzero(np.isfinite(figures[ReceiverOutage.key])).tolist():
        kind, number = scenario.party(index)
        of_receiver = {key: finite(values[index]) for key, values in figures.items()}
        receivers.append({kind: number} | of_receiver)
    return receivers


def _violated_constraints(scenario: Scenario, totals: Totals) -> list[LimitOnAir]:
    """Each constraint that was violated in any slot: the links', the monitors', the budgets'."""
    slots = totals.counted_records
    violated: list[LimitOnAir] = []
    for limit, history in totals.violations.items():
        counts = history.slots.before(slots)
        longest = history.streaks.longest_before(slots)
        for receiver in np.flatnonzero(counts).tolist():
            entry = LimitOnAir(
                **scenario.limit_name(receiver, limit.key),
                share_of_slots=int(counts[receiver]) / slots,
                worst_db=finite(history.worst_db[receiver]),
                longest_slots=int(longest[receiver]),
            )
            violated.append(entry)
    violated.sort(
        key=lambda entry: (entry.budget or 0, entry.monitor or 0, entry.link or 0, entry.limit)
    )
    return violated


def _radios_off(totals: Totals) -> list[RadioOff]:
    slots = totals.counted_records
    counts = totals.radio_off_slots.before(slots).tolist()
    return [
        RadioOff(link=link + 1, share_of_slots=count / slots)
        for link, count in enumerate(counts)
        if count
    ]


def _last_points(
    scenario: Scenario, span: Span, totals: Totals, evaluator: Evaluator
) -> tuple[dict[str, Allocation], dict[str, PointSummary]]:
    """The last iterate and both averages, by name: as powers, and as a summary holds them."""
    allocations = evaluator.points(span, Snapshot.of(totals.header, totals.last_record))
    points = {
        name: describe_point(allocation, span, scenario) for name, allocation in allocations.items()
    }
    return allocations, points


def _result(
    scenario: Scenario,
    trace: Trace,
    totals: Totals,
    on_air: OnAir,
    evaluator: Evaluator,
    forced: bool,
) -> tuple[dict[str, Any], list[Notice]]:
    """The fields of a summary that describe the run's last slot, and the warnings about them.

    `forced` says that the run went on although its constraints were known to be infeasible.
    """
    slot = totals.records - 1
    span = scenario.timeline.span_at(slot)
    allocations, points = _last_points(scenario, span, totals, evaluator)
    last = allocations["last"]
    target = last.target
    # Tracking solves other networks, which overwrites this.
    failure = evaluator.failure

    reference = optimum = tracking = None
    if target is not None:
        reference = reference_of(target.network, target.objective, target.optimum)
        best = replace(last, power=target.optimum.power, z=None, target=None)
        optimum = describe_point(best, span, scenario, target.objective.name)
    if evaluator.solves and not evaluator.solver_failed:
        tracking = track(trace, evaluator, slot + 1)
    converged = _has_converged(totals, evaluator, last, tracking)
    is_off = last.switched_off(evaluator.solved_objective)
    chose_silence = np.flatnonzero(is_off & last.radio_on).tolist()
    switched_off = [span.members[link] for link in chose_silence]
    found_infeasible = failure is not None and not evaluator.undecided

    final_state = FinalState(
        scenario=scenario,
        slot=slot,
        points=points,
        reference=reference,
        converged=converged,
        on_air=on_air,
        recent_y=_recent_y(scenario, trace, span, slot),
        has_local_optima=evaluator.has_local_optima,
        switched_off=switched_off,
        # A forced run may have been infeasible only for a while, which an optimum at its end shows.
        infeasible=target is None and (forced or found_infeasible),
        solver_failed=evaluator.solver_failed,
    )
    fields = points | {
        "optimum": optimum,
        "settled": converged,
        "verdict": final_state.verdict,
        "tracking": tracking,
        "reference": reference,
        "settling": evaluator.settling,
        "switched_off": [link + 1 for link in switched_off],
    }
    notices = final_state.notices() + unproved_notices(reference)
    if failure is not None:
        notices.append(failure)
    return fields, notices


def _result_over_time(
    scenario: Scenario,
    trace: Trace,
    totals: Totals,
    on_air: OnAir,
    evaluator: Evaluator,
    forced: bool,
) -> tuple[dict[str, Any], list[Notice]]:
    """As `_result`, for a run that is judged by its mean rates."""
    meter = totals.meter.over_time
    assert meter is not None and evaluator.over_time is not None
    slot = totals.records - 1
    span = scenario.timeline.span_at(slot)
    _, points = _last_points(scenario, span, totals, evaluator)
    figures = meter.figures(totals.records, evaluator.best_over_time())
    converged_at = finite(meter.converged_at(totals.records)[0])
    reference = optimum = None
    if evaluator.time_sharing is not None:
        reference = reference_over_time(span, evaluator.over_time, evaluator.time_sharing)
        optimum = describe_time_sharing(evaluator.time_sharing, span, scenario.size)
    over_time = OverTime(
        **{key: finite(of_trials[0]) for key, of_trials in figures.items()},
        fraction_of_optimum=finite(10 ** (-figures[MeanRateGap.key][0] / 10)),
        converged_at=None if converged_at is None else int(converged_at),
        limits_broken=missed_minima(scenario, totals.mean_rate, slot),
        optimum=optimum,
    )
    final_state = FinalMeanRates(
        scenario, slot, totals.mean_rate, over_time, reference, on_air, points, infeasible=forced
    )
    fields = points | {
        "optimum": None,
        "settled": converged_at is not None,
        "verdict": final_state.verdict,
        "tracking": None,
        "reference": reference,
        "settling": evaluator.settling,
        "over_time": over_time,
    }
    notices = final_state.notices() + unproved_notices(reference)
    if evaluator.failure is not None:
        notices.append(evaluator.failure)
    return fields, notices


def _has_converged(
    totals: Totals, evaluator: Evaluator, last: Allocation, tracking: Tracking | None
) -> bool:
    """Whether the run converged. A known optimum is a better test than the one that needs none."""
    if last.target is None or evaluator.settling != "optimum":
        return totals.converged
    if tracking is None or not tracking.periods:
        return totals.converged
    stayed_at_optimum = tracking.periods[-1].slots_to_settle is not None
    return stayed_at_optimum or (totals.converged and bool(last.at_optimum))


def _recent_y(scenario: Scenario, trace: Trace, span: Span, slot: int) -> Array:
    """y = ln(power in mW) of the span's links, `[slot, channel, link]`, in the run's last slots."""
    length = min(_MOST_RECENT_SLOTS, max(trace.block_length, _FEWEST_RECENT_SLOTS))
    first = max(span.first, slot - length)
    # What a fault did before it ended is no sign of how the method is doing now.
    for fault in scenario.faults:
        if fault.last_slot is not None and fault.last_slot < slot:
            first = max(first, fault.last_slot + 1)
    return trace.header.column(trace.read(first, slot + 1), "y")[..., span.members]
