"""A sweep's results as text."""

import math

from ....coordinator.results.metrics.allocation import POINTS
from ....coordinator.results.metrics.point_metrics import ProtectionCost, network_metrics
from ....coordinator.results.metrics.run_metrics import RUN_METRICS, ReceiverOutage
from ....coordinator.scenario.settings import value_text
from ...present.tables import Table, format_number
from .estimates import estimate_key
from .statistics import Estimate
from .survey import SweepSurvey

_MOST_RECEIVERS_SHOWN = 8
_COUNTS = (
    "95% intervals. n counts the trials that have the figure; with several networks, the networks."
)
_POINTS = "The powers are the last slot's, their plain mean over all slots, or an average weighted to recent slots."
_AT_REST = (
    " With local optima, or a method that seeks none, settled means that the utility came to rest."
)
NOT_JUDGED = "Settling is judged by the optimum, and is blank without it; --optimum finds it."


def estimate_cell(estimate: Estimate, form: str, usual_count: int | None = None) -> str:
    samples, mean, low, high = estimate
    if mean is None:
        return "-"
    text = format_number(mean, form)
    if low is not None and high is not None:
        even = math.isclose(high - mean, mean - low, rel_tol=1e-6, abs_tol=1e-12)
        half_form = ".2g" if form.endswith("g") else form
        text += f" +- {high - mean:{half_form}}" if even else f" ({low:z{form}} to {high:z{form}})"
    return text + f", n={samples}" * (samples != usual_count)


def _allocations(result: SweepSurvey) -> Table:
    shown = [
        metric
        for metric in network_metrics()
        if metric.in_sweeps
        and any(own[estimate_key("last", metric)].samples for _, own in result.points)
    ]
    if not any(estimates[ReceiverOutage.key].samples for _, estimates in result.points):
        shown = [metric for metric in shown if metric.key != ProtectionCost.key]
    rows: list[list[str]] = []
    for point, estimates in result.points:
        for index, name in enumerate(POINTS):
            own = [estimates[estimate_key(name, metric)] for metric in shown]
            count = max((estimate.samples for estimate in own), default=0)
            cells = [
                estimate_cell(estimate, metric.form, count)
                for estimate, metric in zip(own, shown, strict=True)
            ]
            rows.append(
                [
                    *(value_text(value) * (index == 0) for value in point.values()),
                    name,
                    str(count),
                    *cells,
                ]
            )
    heading = [*result.keys, "Allocation", "n", *(metric.title for metric in shown)]
    searched, proved = (result.tally.counts[name] for name in ("searched", "proved"))
    note = f"Gaps are to a certified optimum in {proved:,} trials, and to the best known in {searched - proved:,}."
    note = f"{_POINTS} {note}" if searched else _POINTS
    return Table("Allocations", heading, rows, len(result.keys) + 1, note)


def _outcomes(result: SweepSurvey) -> Table:
    columns = {
        name: (name.title(), ".0%")
        for name in ("infeasible", "diverged")
        if any(own[name].mean for _, own in result.points)
    }
    columns["settled"] = "Settled", ".0%"
    columns |= {
        key: (metric.title, metric.form)
        for key, metric in RUN_METRICS.items()
        if metric.in_sweeps and not metric.per_receiver
    }
    rows = [
        [
            *map(value_text, point.values()),
            *(estimate_cell(estimates[key], form) for key, (_, form) in columns.items()),
        ]
        for point, estimates in result.points
    ]
    heading = [*result.keys, *(title for title, _ in columns.values())]
    counts = result.tally.counts
    note = f"{counts['trials']:,} trials; {_COUNTS}" + _AT_REST * bool(counts["resting"])
    # Only a point with finished trials has a share of slots in breach.
    if any(at["breach_share"].samples and not at["settled"].samples for _, at in result.points):
        note += f" {NOT_JUDGED}"
    return Table("Outcomes", heading, rows, len(result.keys), note)


def _receivers(result: SweepSurvey) -> list[Table]:
    metrics = [metric for metric in RUN_METRICS.values() if metric.per_receiver]
    rows: list[list[str]] = []
    for point, estimates in result.points:
        first = metrics[0].key
        own = [key.removeprefix(first) for key in estimates if key.startswith(f"{first}_")]
        for index, suffix in enumerate(
            own if 0 < len(own) <= _MOST_RECEIVERS_SHOWN else [""] * bool(estimates[first].samples)
        ):
            count = estimates[first + suffix].samples
            cells = [
                estimate_cell(estimates[metric.key + suffix], metric.form, count)
                for metric in metrics
            ]
            name = suffix.replace("_", " ").strip() or "the worst"
            rows.append(
                [
                    *(value_text(value) * (index == 0) for value in point.values()),
                    name,
                    str(count),
                    *cells,
                ]
            )
    heading = [*result.keys, "Receiver", "n", *(metric.title for metric in metrics)]
    return [Table("Receivers", heading, rows, len(result.keys) + 1)] * bool(rows)


def sweep_tables(result: SweepSurvey) -> list[Table]:
    return [_allocations(result), *_receivers(result), _outcomes(result)]
