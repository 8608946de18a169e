"""A run's summary: what it reached, how far that can be trusted, and what the faults did."""

from typing import Any

import numpy as np

from ...nodes.base.errors import SinrlabError
from ...nodes.base.numerics import Array, Value
from ...nodes.faults.inbox import RECEIVER_COUNTS
from ..engines.cluster import DROP_REASONS
from ..log.checkpoint import Checkpoint
from ..log.folder import FORMAT, RunFolder
from ..log.trace import Trace, TraceHeader
from ..radio.timeline import Span, Timeline
from .points import describe_point, finite
from .totals import SETTLE_WINDOW, Totals
from .tracking import target_of, track

POINTS = {"last": "", "mean": "mean_", "weighted": "weighted_"}
"""The three allocations of a run, and the prefix of their columns in the trace."""
_POINT_NAMES = {"last": "last iterate", "weighted": "weighted average"}
_TRAFFIC = ("to_links", "from_links", "direct_prices")


def point_of(header: TraceHeader, records: Value, point: str, span: Span) -> tuple[Array, Array | None]:
    """y and z of the span's members. Only the paper's method has a z that stands in the constraints."""
    y = header.column(records, f"{POINTS[point]}y")[..., span.members]
    return y, header.column(records, f"{POINTS[point]}z")[..., span.members] if header.relaxed else None


def _counts(timeline: Timeline, checkpoint: Checkpoint | None) -> dict[str, Any]:
    faults = timeline.scenario.faults
    length = len(faults) + len(RECEIVER_COUNTS)
    counts: list[Any] = [None] * length
    if checkpoint is not None:
        own = [np.frombuffer(report[-8 * length :], "<f8") for report, _ in checkpoint.groups]
        counts = [int(count) for count in np.sum(own, axis=0)]
    traffic = checkpoint.traffic if checkpoint else {}
    sizes = ("to_links_bytes", "from_links_bytes", "direct_price_bytes")
    return {
        "faults": [{"kind": f.kind, "on": f.on, "count": count} for f, count in zip(faults, counts, strict=False)],
        "receiver": dict(zip(RECEIVER_COUNTS, counts[len(faults) :], strict=True)),
        "messages": {
            "sent": sum(traffic.get(key, 0) for key in _TRAFFIC),
            "bytes": sum(traffic.get(key, 0) for key in sizes),
            **{key: traffic.get(key, 0) for key in _TRAFFIC},
            "dropped": {reason: traffic.get(reason, 0) for reason in DROP_REASONS},
        },
        "missed_rounds": traffic.get("missed_rounds", 0),
    }


def _unsettled(timeline: Timeline, test: str) -> str:
    disturbed = timeline.scenario.faults or timeline.continuous
    cause = "faults or changes can keep the iterate moving" if disturbed else "run more slots"
    return f"not settled: the iterates have not {test}; {cause}"


def _warnings(summary: dict[str, Any], timeline: Timeline) -> list[str]:
    warnings = ["every link has crashed, so there is no result"] * (not timeline.members(summary["slots"]))
    if summary["last"] is not None and not summary["settled"]:
        warnings.append(_unsettled(timeline, f"met the optimality test for {SETTLE_WINDOW} slots"))
    for point, name in _POINT_NAMES.items():
        if summary[point] is not None and (broken := summary[point]["limits_broken"]):
            worst = max(broken, key=lambda entry: entry["by_db"] or np.inf)
            amount = "" if worst["by_db"] is None else f" by {worst['by_db']:.2f} dB"
            warnings.append(
                f"the {name} breaks {len(broken)} limit(s), most of all link {worst['link']}'s {worst['limit']}{amount}"
            )
    last: dict[str, Any] = summary["last"] or {"limits_broken": []}
    over_cap = any(entry["limit"] in ("sinr_max", "qos_max") for entry in last["limits_broken"])
    if over_cap and last["violation"] is not None and last["violation"] < 1e-3:
        warnings.append("the relaxation is slack: its constraints hold, yet a true SINR stands above its cap")
    if summary["missed_rounds"]:
        warnings.append(
            f"links missed {summary['missed_rounds']} round(s) in real time, so this digest will not repeat"
        )
    return warnings


def summarise(
    folder: RunFolder,
    timeline: Timeline,
    header: TraceHeader,
    totals: Totals,
    outcome: dict[str, Any],
    checkpoint: Checkpoint | None,
) -> dict[str, Any]:
    """`outcome` gives status, error and slots_per_second. A diverged run has no points."""
    scenario = timeline.scenario
    slots = max(totals.records - 1, 0)
    span = timeline.span_at(slots)
    has_points = totals.records and span.members and outcome["status"] != "diverged"
    summary: dict[str, Any] = {"format": FORMAT, **outcome, "slots": slots, "digest": totals.digest}
    for point in POINTS:
        summary[point] = None
        if has_points:
            summary[point] = describe_point(span, scenario.size, *point_of(header, totals.last, point, span))
    summary |= {
        "settled": bool(has_points) and totals.settled,
        "optimum": None,
        "tracking": None,
        "on_air": {
            "share_of_slots_in_breach": totals.slots_in_breach / max(totals.records, 1),
            "worst_excess_db": finite(totals.worst_excess_db),
        },
        "gradient_errors": {"r": finite(totals.gradient_error), "epsilon": finite(totals.dual_gradient_error)},
        **_counts(timeline, checkpoint),
        "name": scenario.name,
        "method": scenario.spec.algorithm.method,
        "seed": scenario.spec.seed,
        "engine": folder.about["engine"],
        "folder": str(folder.path.absolute()),
    }
    summary["warnings"] = _warnings(summary, timeline)
    return summary


def with_optimum(summary: dict[str, Any], timeline: Timeline, trace: Trace) -> dict[str, Any]:
    """The summary with each point's gap to the central optimum, and the time taken to get there."""
    if summary["last"] is None:
        return summary
    scenario, slots = timeline.scenario, summary["slots"]
    span = timeline.span_at(slots)
    summary = summary | {"warnings": list(summary["warnings"])}
    try:
        with np.errstate(all="ignore"):
            target = target_of(span.network, scenario.spec.algorithm.method)
            summary["tracking"] = track(timeline, trace, slots + 1, target)
    except SinrlabError as error:
        summary["warnings"].append(f"no gap to the optimum: {error}")
        return summary
    if target is None:
        summary["warnings"].append("no gap to the optimum: no powers meet every limit of the final network")
        return summary
    summary["optimum"] = describe_point(span, scenario.size, np.log(target.optimum.power)) | {
        "objective": target.objective
    }
    record = trace.at([slots])[0]
    for point in POINTS:
        with np.errstate(all="ignore"):
            gap = finite(target.gap_db(point_of(trace.header, record, point, span)[0]))
        summary[point] = summary[point] | {"gap_db": gap}
    if periods := summary["tracking"].get("periods"):
        # With the optimum in hand, the distance to it is a better judge than the test that must do without.
        held = periods[-1]["slots_to_settle"] is not None
        summary["settled"] = held or (
            summary["settled"] and bool(target.reached(point_of(trace.header, record, "last", span)[0]))
        )
        summary["warnings"] = [warning for warning in summary["warnings"] if not warning.startswith("not settled")]
        if not summary["settled"]:
            summary["warnings"].insert(0, _unsettled(timeline, "stayed at the optimum within the limits"))
    return summary
