"""A run's summary: what it reached, how far that can be trusted, and what the faults did."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...nodes.base.notices import Notice, notices_json
from ...nodes.base.numerics import finite
from ...nodes.base.registry import PLUGIN_PREFIX
from ...nodes.faults.receiver import RECEIVER_COUNTS
from ...nodes.plugins.code_in_use import other_values_notice
from ...nodes.wire.messages import DROP_REASONS
from ..log.checkpoint import Checkpoint
from ..log.folder import FORMAT, RunFolder
from ..log.trace import Trace
from ..scenario.model import Scenario
from .metrics.allocation import POINTS, Evaluator, Snapshot
from .metrics.definitions import RUN_METRICS, ReceiverOutage
from .metrics.totals import Totals
from .points import describe_point
from .references import reference_of, unproved_notices
from .schema import (
    FaultCount,
    GradientErrors,
    LimitOnAir,
    OnAir,
    RadioOff,
    RunOutcome,
    Status,
    Summary,
    Traffic,
)
from .tracking import track
from .verdicts.verdict import RESULT_CODES, FinalState

_TRAFFIC = ("to_links", "from_links", "direct_prices")
_RECENT_SLOTS = 200
_MEASURED_CODES = RESULT_CODES | {"no_links", "no_optimum", "best_known", "missed_rounds"}


def outcome_of(
    folder: RunFolder,
    scenario: Scenario,
    status: Status,
    error: str | None = None,
    slots_per_second: float | None = None,
    checkpoint: Checkpoint | None = None,
    notices: list[Notice] | None = None,
) -> RunOutcome:
    """The counts come from the links' last state, and are None without it."""
    faults = scenario.faults
    length = len(faults) + len(RECEIVER_COUNTS)
    counts: list[int | None] = [None] * length
    if checkpoint is not None:
        own = [np.frombuffer(report[-8 * length :], "<f8") for report, _ in checkpoint.groups]
        counts = [int(count) for count in np.sum(own, axis=0)]
    traffic = checkpoint.traffic if checkpoint else {}
    messages = Traffic(
        sent=sum(traffic.get(key, 0) for key in _TRAFFIC),
        bytes=sum(
            traffic.get(key, 0)
            for key in ("to_links_bytes", "from_links_bytes", "direct_price_bytes")
        ),
        dropped={reason: traffic.get(reason, 0) for reason in DROP_REASONS},
        **{key: traffic.get(key, 0) for key in _TRAFFIC},
    )
    return RunOutcome(
        status=status,
        error=error,
        slots_per_second=slots_per_second,
        faults=[
            FaultCount(kind=f.kind, on=f.on, count=count)
            for f, count in zip(faults, counts, strict=False)
        ],
        receiver=dict(zip(RECEIVER_COUNTS, counts[len(faults) :], strict=True)),
        messages=messages,
        missed_rounds=traffic.get("missed_rounds", 0),
        engine=folder.about["engine"],
        folder=str(folder.path.absolute()),
        **notices_json(list(dict.fromkeys([*(notices or []), *_other_code_notices(folder)]))),
    )


def _other_code_notices(folder: RunFolder) -> list[Notice]:
    return [
        other_values_notice(event["plugin"], f"the node of link {event['link']}")
        for event in folder.events()
        if event["event"] == "code_differs"
    ]


def _on_air(scenario: Scenario, totals: Totals) -> OnAir:
    slots = totals.counted_records
    measured = {
        key: own[0]
        for key, own in totals.meter.values(totals.records).items()
        if not RUN_METRICS[key].needs_optimum
    }
    figures = {
        RUN_METRICS[key].summary_key or key: finite(np.fmax.reduce(np.ravel(own)))
        for key, own in measured.items()
    }
    each = {key: own for key, own in measured.items() if RUN_METRICS[key].per_receiver}
    receivers = [
        dict([scenario.party(index)]) | {key: finite(own[index]) for key, own in each.items()}
        for index in np.flatnonzero(np.isfinite(each[ReceiverOutage.key])).tolist()
    ]
    broken = [
        LimitOnAir(
            **scenario.limit_name(link, limit.key),
            share_of_slots=int(history.slots.before(slots)[link]) / slots,
            worst_db=finite(history.worst_db[link]),
            longest_slots=int(history.stretches.longest_before(slots)[link]),
        )
        for limit, history in totals.histories.items()
        for link in np.flatnonzero(history.slots.before(slots)).tolist()
    ]
    off = [
        RadioOff(link=link + 1, share_of_slots=count / slots)
        for link, count in enumerate(totals.slots_off_air.before(slots).tolist())
        if count
    ]
    broken.sort(
        key=lambda entry: (entry.budget or 0, entry.monitor or 0, entry.link or 0, entry.limit)
    )
    return OnAir.model_validate(
        figures | {"receivers": receivers, "limits_broken": broken, "radios_off": off}
    )


def _result(
    scenario: Scenario,
    trace: Trace,
    totals: Totals,
    on_air: OnAir,
    evaluator: Evaluator,
    forced: bool,
) -> tuple[dict[str, Any], list[Notice]]:
    """The fields of a summary that has a result, and their warnings.

    `forced` says that the run went on although its constraints were known to be infeasible.
    """
    slot, settled, tracking, optimum = totals.records - 1, totals.settled, None, None
    span = scenario.timeline.span_at(slot)
    allocations = evaluator.points(span, Snapshot.of(totals.header, totals.last))
    points = {name: describe_point(at, span, scenario) for name, at in allocations.items()}
    failure, target = evaluator.failure, allocations["last"].target
    reference = target and reference_of(target.network, target.objective, target.optimum)
    if target is not None:
        best = replace(allocations["last"], power=target.optimum.power, z=None, target=None)
        optimum = describe_point(best, span, scenario, objective=target.objective.name)
    if evaluator.solves and not evaluator.unsolvable:
        tracking = track(trace, evaluator, slot + 1)
    if (
        target is not None
        and tracking is not None
        and tracking.periods
        and evaluator.settling == "optimum"
    ):
        # With the optimum in hand, the distance to it is a better judge than the test that must do without.
        held = tracking.periods[-1].slots_to_settle is not None
        settled = held or (settled and bool(allocations["last"].at_optimum))
    # What a fault did before it ended is no sign of how the method is doing now.
    ends = [
        fault.last_slot + 1
        for fault in scenario.faults
        if fault.last_slot is not None and fault.last_slot < slot
    ]
    recent = trace.read(
        max(span.first, *ends, slot - min(_RECENT_SLOTS, max(trace.block_length, 30))), slot + 1
    )
    recent_y = trace.header.column(recent, "y")[..., span.members]
    last = allocations["last"]
    off = [span.members[link] for link in np.flatnonzero(last.switched_off & last.on_air).tolist()]
    # A forced run may have been infeasible only for a while, which an optimum at its end shows.
    infeasible = target is None and (forced or (failure is not None and not evaluator.undecided))
    ending = FinalState(
        scenario,
        slot,
        points,
        reference,
        settled,
        on_air,
        recent_y,
        evaluator.has_local_optima,
        off,
        infeasible=infeasible,
        solver_failed=evaluator.unsolvable,
    )
    fields = points | {
        "optimum": optimum,
        "settled": settled,
        "verdict": ending.verdict,
        "tracking": tracking,
    }
    fields |= {
        "reference": reference,
        "settling": evaluator.settling,
        "switched_off": [link + 1 for link in off],
    }
    return fields, ending.notices() + unproved_notices(reference) + ([failure] if failure else [])


def summarise(
    conduct: RunOutcome, scenario: Scenario, trace: Trace | None, totals: Totals, solve: bool | None
) -> Summary:
    """A diverged run has no points. With `solve`, they are set against the central optimum.

    `conduct` may be an earlier summary, whose measured part is then replaced.
    """
    slot, on_air = max(totals.records - 1, 0), _on_air(scenario, totals)
    fields: dict[str, Any] = dict.fromkeys(
        (*POINTS, "optimum", "verdict", "tracking", "reference")
    ) | {"settled": False}
    notices: list[Notice] = []
    if not scenario.timeline.members(slot):
        notices.append(Notice("no_links", "every link has crashed, so there is no result"))
    elif trace is not None and totals.records and conduct.status != "diverged":
        with np.errstate(all="ignore"):
            evaluator = Evaluator.of(scenario, solve)
            forced = "infeasible" in conduct.warning_codes
            fields, notices = _result(scenario, trace, totals, on_air, evaluator, forced)
    if conduct.status != "diverged":
        fields["mean_rate"] = [finite(rate) for rate in totals.mean_rate]
    if conduct.missed_rounds:
        text = f"links missed {conduct.missed_rounds} round(s) in real time, so this digest will not repeat"
        notices.append(Notice("missed_rounds", text))
    notices += [notice for notice in conduct.notices if notice.code not in _MEASURED_CODES]
    fields |= {name: getattr(conduct, name) for name in RunOutcome.model_fields} | notices_json(
        notices
    )
    return Summary(
        **fields,
        format=FORMAT,
        name=scenario.name,
        method=scenario.method.name.removeprefix(PLUGIN_PREFIX),
        seed=scenario.spec.seed,
        slots=slot,
        digest=totals.digest,
        on_air=on_air,
        gradient_errors=GradientErrors(
            r=finite(totals.gradient_error), epsilon=finite(totals.dual_gradient_error)
        ),
    )
