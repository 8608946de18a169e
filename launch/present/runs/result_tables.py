"""The tables that show the result of a run, or an optimum."""

import numpy as np

from ....coordinator.reference.objectives.catalogue import OBJECTIVES
from ....coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ....coordinator.results.metrics.point_metrics import ProtectionCost, network_metrics
from ....coordinator.results.metrics.run_metrics import OUTAGE_DB, RUN_METRICS, ReceiverOutage
from ....coordinator.results.parts.points import figure_of
from ....coordinator.results.schema import (
    LimitOnAir,
    OnAir,
    PointSummary,
    Summary,
)
from ....coordinator.scenario.checks.protection import has_protected_receivers
from ....coordinator.scenario.model import Scenario
from ....nodes.problem.limits import LIMITS, ReceiverLimit
from ..tables import POINT_TITLES, Table, format_number
from .link_table import link_table
from .mean_rates import run_mean_rate_table

_MAX_VIOLATIONS_SHOWN = 10
_MAX_LINKS_SHOWN = 50
# A note for each point or metric, shown under a table that has it.
_EXPLANATIONS = {
    "mean": (
        "The running average is over all slots; "
        "the weighted average favours recent ones exponentially."
    ),
    "violation": "The violation is 0 when every constraint is met.",
}


def shown_points(summary: Summary) -> dict[str, PointSummary]:
    """The summary's points by name, with "optimum" as "best_known" unless it is proved optimal."""
    if summary.reference is None or summary.reference.certified:
        return dict(summary.points)
    return {
        "best_known" if name == "optimum" else name: point for name, point in summary.points.items()
    }


def metric_table(scenario: Scenario, points: dict[str, PointSummary]) -> Table:
    """A row for each point, with its metrics of the whole network."""
    measured = {key for point in points.values() for key in point.model_extra or ()}
    if not has_protected_receivers(scenario.timeline):
        measured.discard(ProtectionCost.key)
    title = "Sum utility"
    if scenario.spec.objective not in (None, "utility"):
        measured.discard("utility")
        quantity = OBJECTIVES[scenario.judged_by].quantity
        title = quantity[0].upper() + quantity[1:]
    metrics = [metric for metric in network_metrics() if metric.in_runs and metric.key in measured]

    rows: list[list[str]] = []
    for name, point in points.items():
        row = [POINT_TITLES[name]]
        for metric in metrics:
            has_metric = metric.key in (point.model_extra or ())
            value = figure_of(point, metric.key) if has_metric else None
            row.append(format_number(value, metric.form))
        rows.append([*row, str(len(point.limits_broken))])

    shown_keys = {*points, *(metric.key for metric in metrics)}
    explanations = {"gap_db": OBJECTIVES[scenario.judged_by].gap_meaning} | _EXPLANATIONS
    note = " ".join(text for key, text in explanations.items() if key in shown_keys)
    heading = ["Allocation", *(metric.title for metric in metrics), "Constraints violated"]
    return Table(title, heading, rows, note=note)


def _outage_table(transmitted: OnAir, max_rows: int) -> Table:
    """A row for each protected receiver, or for those with the highest outage."""
    metrics = [metric for metric in RUN_METRICS.values() if metric.per_receiver]
    by_outage = sorted(transmitted.receivers, key=lambda entry: -entry.figure(ReceiverOutage.key))
    worst = by_outage[:max_rows]
    rows: list[list[str]] = []
    for receiver in transmitted.receivers:
        if receiver in worst:
            cells = [format_number(receiver.figure(metric.key), metric.form) for metric in metrics]
            rows.append([receiver.owner, *cells])
    note = (
        "Of the transmitted powers. "
        f"Outage is the fraction of all slots over the limit, even by {OUTAGE_DB} dB."
    )
    heading = ["Receiver", *(metric.title for metric in metrics)]
    return Table("Protected receivers", heading, rows, note=note)


def _violation_table(violated: list[LimitOnAir], max_rows: int) -> Table:
    """A row for each violated constraint, from the one violated most often."""
    shown = sorted(violated, key=lambda entry: -entry.share_of_slots)[:max_rows]
    rows = [
        [
            f"{entry.owner}'s {entry.limit}",
            f"{entry.share_of_slots:.1%}",
            "inf" if entry.worst_db is None else f"{entry.worst_db:.2f}",
            str(entry.longest_slots),
        ]
        for entry in shown
    ]
    note = f"Of the transmitted powers, over all slots, by more than {LIMIT_TOLERANCE_DB} dB."
    if len(shown) < len(violated):
        note += f" {len(violated) - len(shown)} more are in the JSON."
    heading = ["Constraint", "Slots violated", "Worst dB", "Longest stretch, slots"]
    return Table("Violated constraints", heading, rows, note=note)


def violation_tables(scenario: Scenario, transmitted: OnAir, max_rows: int) -> list[Table]:
    """How often the transmitted powers violated each constraint. None is in more than one table.

    Protection promises no violation at all, so what it protects is judged by the outage. All else
    has the tolerance of the verdict.
    """
    tables: list[Table] = []
    violated = transmitted.limits_broken
    if scenario.spec.algorithm.protect and transmitted.receivers:
        tables.append(_outage_table(transmitted, max_rows))
        violated = [
            entry
            for entry in violated
            if entry.link and not isinstance(LIMITS[entry.limit], ReceiverLimit)
        ]
    if violated:
        tables.append(_violation_table(violated, min(max_rows, _MAX_VIOLATIONS_SHOWN)))
    return tables


def _mean_rate_table(scenario: Scenario, mean_rate: list[float | None], last_slot: int) -> Table:
    """Percentiles of the mean rates, among the links that were ever in the network."""
    timeline = scenario.timeline
    change_slots = [slot for slot in (0, *timeline.change_slots) if slot <= last_slot]
    links = sorted({link for slot in change_slots for link in timeline.members(slot)})
    rates = np.array(mean_rate, dtype=float)[links]
    figures = [*np.percentile(rates, [5, 50, 95]), rates.sum()]
    heading = ["Mean rate, bit/s/Hz", "5%", "Median", "95%", "Sum"]
    row = ["Among the links", *(format_number(figure, ".4f") for figure in figures)]
    note = "The channel varies, so each link's rate is also averaged over all slots."
    return Table("Rates over time", heading, [row], note=note)


def point_tables(scenario: Scenario, points: dict[str, PointSummary], slot: int) -> list[Table]:
    """The points link by link, and for the whole network."""
    return [link_table(scenario, points, slot, _MAX_LINKS_SHOWN), metric_table(scenario, points)]


def run_tables(scenario: Scenario, summary: Summary) -> list[Table]:
    """All tables that the terminal and a notebook show for a run; none if it has no result."""
    if summary.last is None:
        return []
    if summary.over_time is not None:
        tables = [run_mean_rate_table(scenario, summary, _MAX_LINKS_SHOWN)]
    else:
        tables = point_tables(scenario, shown_points(summary), summary.slots)
    # Where the channel varies, the last slot says little about what the links got.
    if scenario.timeline.gains_change and summary.mean_rate is not None:
        tables.append(_mean_rate_table(scenario, summary.mean_rate, summary.slots))
    return tables + violation_tables(scenario, summary.on_air, _MAX_LINKS_SHOWN)
