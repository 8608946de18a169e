"""Results as tables of plain text cells, shared by the terminal and the HTML report."""

import re
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np

from ...coordinator.results.bounds import Bounds
from ...coordinator.results.metrics.allocation import LIMIT_TOLERANCE_DB
from ...coordinator.results.metrics.point_metrics import (
    MonitorLevel,
    ProtectionCost,
    network_metrics,
)
from ...coordinator.results.metrics.run_metrics import OUTAGE_DB, RUN_METRICS, ReceiverOutage
from ...coordinator.results.points import figure_of
from ...coordinator.results.schema import (
    BrokenLimit,
    GradientErrors,
    LimitOnAir,
    OnAir,
    Period,
    PointSummary,
    Settling,
    Summary,
    Tracking,
)
from ...coordinator.scenario.checks.protection import has_protected_receivers
from ...coordinator.scenario.model import Scenario
from ...nodes.base.numerics import Array, Mask
from ...nodes.problem.limits import LIMITS, Limit, ReceiverLimit, Reception, SinrMin, TransmitLimit
from ...nodes.problem.params import LinkParams

_MOST_PERIODS = 20
_MOST_VIOLATIONS = 10
_MOST_LINKS_SHOWN = 50
# Gradients are of the order of the links' weights, so an error this large is no figure to quote.
_RUNAWAY_ERROR = 1e6
POINT_TITLES = {
    "last": "Last iterate",
    "mean": "Plain mean",
    "weighted": "Weighted average",
    "optimum": "Optimum",
}
POINT_TITLES["best_known"] = "Best known"
_SHORT_TITLES = POINT_TITLES | {"last": "Last", "mean": "Mean", "weighted": "Weighted"}
_EXPLAINED = {
    "mean": "The plain mean is over all slots; the weighted average favours recent ones.",
    "gap_db": "The gap is the dB that every SINR would have to gain to reach the optimal utility.",
    "violation": "The violation is 0 when every constraint is met.",
}
_CONSTANTS = {
    "alpha": "step size",
    "beta": "forgetting factor of the weighted average",
    "r": "largest error in the gradient of the powers",
    "epsilon": "largest error in the gradient of the multipliers",
    "B_L": "largest gradient",
    "B_d": "largest distance from the optimum",
    "|x(0) - x*|": "first distance from the optimum",
    "|zeta(0)|": "size of the first multipliers",
    "B_zeta*": "bound on the optimal multipliers",
    "rho": "room for multipliers beyond that bound",
    "B_zeta": "bound on all multipliers",
}


class Table(NamedTuple):
    title: str
    heading: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    """The columns after these hold numbers."""
    note: str = ""


def format_number(value: Any, form: str = ".3f") -> str:
    if isinstance(value, list):
        shown = [format_number(item, ".1f") for item in cast(list[Any], value)]
        return " ".join(shown if len(shown) <= 4 else [*shown[:3], "..."])
    return "-" if value is None else format(value, f"z{form}")


def _level(levels: Array, form: str = ".3f") -> str:
    """One link's figure on each channel."""
    if np.isnan(levels).all() or np.isneginf(levels).all():
        return "-" if np.isnan(levels).all() else "off"
    return format_number(levels.tolist() if len(levels) > 1 else levels[0], form).replace(
        "-inf", "off"
    )


def _reception(point: PointSummary, usable: Mask) -> Reception:
    power, sinr, interference = (
        10 ** (np.atleast_2d(figure_of(point, key).T) / 10)
        for key in ("power_dbm", "sinr_db", "interference_dbm")
    )
    return Reception(power, sinr * interference, interference, usable)


def _limit_rows(params: LinkParams, link: int, broken: set[str]) -> list[tuple[list[Limit], str]]:
    """The link's limits in words, a floor and a cap on one figure together. A budget shows only if it is broken."""
    rows: dict[tuple[str, object], list[Limit]] = {}
    for limit, bound in params.limits():
        if limit.is_set(bound)[..., link].any() and (
            limit.key in broken or not isinstance(limit, TransmitLimit)
        ):
            figure = limit.per_channel, bound.measures[link] if bound.measures else None
            rows.setdefault((limit.quantity, figure), []).append(limit)
    described = [
        (own, ", ".join(kind.describe(params.bounds[kind.key], link) for kind in own))
        for own in rows.values()
    ]
    return [(own, re.sub(r"^>= (\S+), <= ", r"\1 to ", text)) for own, text in described] or [
        ([LIMITS[SinrMin.key]], "none")
    ]


def _monitor_rows(
    scenario: Scenario, points: dict[str, PointSummary], slot: int
) -> list[list[str]]:
    monitors, rows = scenario.timeline.planned_at(slot).monitors, list[list[str]]()
    if monitors is None or not all(point.figure(MonitorLevel.key) for point in points.values()):
        return rows
    heard = {
        name: 10 ** (np.atleast_2d(figure_of(point, MonitorLevel.key).T) / 10)
        for name, point in points.items()
    }
    for monitor, index in enumerate(range(scenario.size, scenario.processes)):
        for limit, bound in (
            own for own in monitors.limits() if own[0].is_set(own[1])[..., monitor].any()
        ):
            entry = BrokenLimit(**scenario.limit_name(index, limit.key), by_db=None)
            cells = [
                scenario.label(index),
                "Total Tx dBm" if entry.budget else limit.quantity,
                limit.describe(bound, monitor),
            ]
            for name, point in points.items():
                mark = "*" * any(
                    (own.owner, own.limit) == (entry.owner, entry.limit)
                    for own in point.limits_broken
                )
                cells.append(
                    mark
                    + _level(
                        limit.shown(bound, Reception(heard[name], heard[name], heard[name]))[
                            :, monitor
                        ]
                    )
                )
            rows.append([*cells, ""])
    return rows


def _outage_table(on_air: OnAir, most: int) -> Table:
    metrics = [metric for metric in RUN_METRICS.values() if metric.per_receiver]
    shown = sorted(on_air.receivers, key=lambda entry: -entry.figure(ReceiverOutage.key))[:most]
    rows = [
        [
            receiver.owner,
            *(format_number(receiver.figure(metric.key), metric.form) for metric in metrics),
        ]
        for receiver in on_air.receivers
        if receiver in shown
    ]
    note = f"Of the transmitted powers. Outage is the fraction of all slots over the limit, even by {OUTAGE_DB} dB."
    heading = ["Receiver", *(metric.title for metric in metrics)]
    return Table("Protected receivers", heading, rows, 1, note)


def _violation_table(violated: list[LimitOnAir], most: int) -> Table:
    shown = sorted(violated, key=lambda entry: -entry.share_of_slots)[:most]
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
    return Table("Violated constraints", heading, rows, 1, note)


def violation_tables(scenario: Scenario, on_air: OnAir, most: int) -> list[Table]:
    """How often the transmitted powers violated each constraint. None is in more than one table.

    Protection promises no excess at all, so what it protects is judged by the outage. All else has
    the tolerance of the verdict.
    """
    found: list[Table] = []
    violated = on_air.limits_broken
    if scenario.spec.algorithm.protect and on_air.receivers:
        found.append(_outage_table(on_air, most))
        violated = [
            entry
            for entry in violated
            if entry.link and not isinstance(LIMITS[entry.limit], ReceiverLimit)
        ]
    if violated:
        found.append(_violation_table(violated, min(most, _MOST_VIOLATIONS)))
    return found


def link_table(
    scenario: Scenario, points: dict[str, PointSummary], slot: int, most_links: int
) -> Table:
    """The paper's Table III for a run's points or a solution. Links that break a limit are never left out first."""
    params = [epoch.params for epoch in scenario.epochs if epoch.first_slot <= slot][-1]
    broken = {
        name: {(b.link - 1, b.limit) for b in point.limits_broken if b.link}
        for name, point in points.items()
    }
    troubled = {link for name in points if name != "mean" for link, _ in broken[name]}
    shown = sorted(sorted(range(scenario.size), key=lambda link: link not in troubled)[:most_links])
    usable = scenario.timeline.network_at(slot).links.usable
    receptions = {name: _reception(point, usable) for name, point in points.items()}
    sent = np.atleast_2d(figure_of(next(iter(points.values())), "power_dbm").T)

    @cache
    def achieved(name: str, limit: Limit) -> Array:
        with np.errstate(all="ignore"):
            return limit.shown(params.bounds[limit.key], receptions[name])

    rows: list[list[str]] = []
    for link in shown:
        own, failing = (
            scenario.links[link],
            {key for pairs in broken.values() for at, key in pairs if at == link},
        )
        for index, (limits, text) in enumerate(_limit_rows(params, link, failing)):
            cells = [
                f"{link + 1} {own.name or own.role or ''}".strip() * (index == 0),
                limits[0].quantity,
                text,
            ]
            for name in points:
                mark = "*" * any((link, limit.key) in broken[name] for limit in limits)
                cells.append(mark + _level(achieved(name, limits[0])[:, link]))
            rows.append([*cells, _level(sent[:, link], ".2f") * (index == 0)])
    rows += _monitor_rows(scenario, points, slot)[:most_links]
    notes = ["* violates its constraint by more than 0.05 dB."] * any(
        cell[:1] == "*" for row in rows for cell in row[3:]
    )
    notes += [f"{scenario.size - len(shown)} more links are in the JSON."] * (
        len(shown) < scenario.size
    )
    heading = ["Link", "Quantity", "Limit", *(_SHORT_TITLES[name] for name in points), "Tx dBm"]
    return Table("Limits and what was achieved", heading, rows, 3, " ".join(notes))


def point_table(scenario: Scenario, points: dict[str, PointSummary]) -> Table:
    known = {key for point in points.values() for key in point.model_extra or ()}
    if not has_protected_receivers(scenario.timeline):
        known.discard(ProtectionCost.key)
    metrics = [metric for metric in network_metrics() if metric.in_runs and metric.key in known]
    rows = [
        [
            POINT_TITLES[name],
            *(
                format_number(
                    figure_of(point, m.key) if m.key in (point.model_extra or ()) else None, m.form
                )
                for m in metrics
            ),
            str(len(point.limits_broken)),
        ]
        for name, point in points.items()
    ]
    note = " ".join(
        text
        for key, text in _EXPLAINED.items()
        if key in points or any(m.key == key for m in metrics)
    )
    return Table(
        "Sum utility",
        ["Allocation", *(metric.title for metric in metrics), "Constraints violated"],
        rows,
        1,
        note,
    )


def _air_lines(on_air: OnAir) -> list[str]:
    lines = [
        f"Link {radio.link}'s radio was off in {radio.share_of_slots:.1%} of slots."
        for radio in on_air.radios_off[:_MOST_PERIODS]
    ]
    for key, metric in RUN_METRICS.items():
        if metric.in_runs and not metric.needs_optimum:
            lines.append(
                f"{metric.title}: {format_number(on_air.figure(metric.summary_key or key), metric.form)}."
            )
    return lines


def _rest_line(period: Period) -> str:
    took = (
        "did not plateau"
        if period.slots_to_settle is None
        else f"plateaued in {period.slots_to_settle} slots"
    )
    best = "optimum" if period.reference and period.reference.certified else "best known"
    return f"From slot {period.slot}: {took}; the gap to the {best} ended at {format_number(period.gap_db)} dB."


def _tracking_lines(tracking: Tracking, settling: Settling) -> list[str]:
    lines: list[str] = []
    for period in tracking.periods[:_MOST_PERIODS]:
        if period.feasible is None:
            lines.append(f"From slot {period.slot}: no optimum was found.")
        elif period.feasible and settling == "rest":
            lines.append(_rest_line(period))
        elif (took := period.slots_to_settle) is not None:
            ending = (
                f"SINRs ended within {format_number(period.sinr_distance_db)} dB of the optimum's"
            )
            lines.append(
                f"From slot {period.slot}: reached the optimal objective in {took} slots; {ending}."
            )
        elif len(tracking.periods) > 1:
            lines.append(
                f"From slot {period.slot}: {'did not stay at the optimum' if period.feasible else 'infeasible'}."
            )
    if tracking.samples is not None:
        gaps = f"mean {format_number(tracking.mean_gap_db)} dB, worst {format_number(tracking.worst_gap_db)} dB"
        counts = f"{len(tracking.samples.slot)} samples, {tracking.infeasible_samples} infeasible"
        counts += f", {tracking.undecided_samples} undecided" * bool(tracking.undecided_samples)
        counts += f", {tracking.best_known_samples} against the best known" * bool(
            tracking.best_known_samples
        )
        lines.append(f"Gap to the moving optimum: {gaps} ({counts}).")
    return lines


def shown_points(summary: Summary) -> dict[str, PointSummary]:
    """No table calls a point the optimum without proof."""
    unproved = summary.reference is not None and not summary.reference.certified
    return {
        "best_known" if unproved and name == "optimum" else name: own
        for name, own in summary.points.items()
    }


def run_tables(scenario: Scenario, summary: Summary) -> list[Table]:
    if summary.last is None:
        return []
    points = shown_points(summary)
    tables = point_tables(scenario, points, summary.slots)
    if scenario.timeline.gains_change and summary.mean_rate is not None:
        tables.append(_mean_rate_table(scenario, summary.mean_rate, summary.slots))
    return tables + violation_tables(scenario, summary.on_air, _MOST_LINKS_SHOWN)


def _mean_rate_table(scenario: Scenario, mean_rate: list[float | None], slots: int) -> Table:
    """Where the channel varies, the last slot says little about what the links got."""
    timeline = scenario.timeline
    starts = [slot for slot in (0, *timeline.change_slots) if slot <= slots]
    links = sorted({link for slot in starts for link in timeline.members(slot)})
    rates = np.array(mean_rate, dtype=float)[links]
    figures = [*np.percentile(rates, [5, 50, 95]), rates.sum()]
    heading = ["Mean rate, bit/s/Hz", "5%", "Median", "95%", "Sum"]
    row = ["Among the links", *(format_number(figure, ".4f") for figure in figures)]
    note = "The channel varies, so each link's rate is also averaged over all slots."
    return Table("Rates over time", heading, [row], 1, note)


def point_tables(scenario: Scenario, points: dict[str, PointSummary], slot: int) -> list[Table]:
    return [link_table(scenario, points, slot, _MOST_LINKS_SHOWN), point_table(scenario, points)]


def _gradient_error_lines(errors: GradientErrors) -> list[str]:
    if errors.r is None or errors.epsilon is None or max(errors.r, errors.epsilon) > _RUNAWAY_ERROR:
        return ["Links acted on values far from the true ones, so the gradient errors blew up."]
    if not (errors.r or errors.epsilon):
        return []
    return [
        f"Realised gradient errors: r = {errors.r:.3g} for the powers, "
        f"epsilon = {errors.epsilon:.3g} for the multipliers."
    ]


def detail_lines(summary: Summary) -> list[str]:
    """What the faults did, the traffic, and how the run followed the optimum."""
    lines = [
        f"Fault {index} ({fault.kind} on {fault.on}) acted {fault.count:,} times."
        for index, fault in enumerate(summary.faults, start=1)
        if fault.count is not None
    ]
    if counted := [
        f"{count:,} {name.replace('_', ' ')}" for name, count in summary.receiver.items() if count
    ]:
        lines.append(f"At the receivers: {', '.join(counted)}.")
    lines += _gradient_error_lines(summary.gradient_errors) + _air_lines(summary.on_air)
    tracking = summary.tracking or Tracking()
    lines += _tracking_lines(tracking, summary.settling)
    cost_db = tracking.mean_protection_cost_db
    if cost_db is not None and summary.on_air.receivers:
        lines.append(f"Cost of protection, over the same samples: {cost_db:.2f} dB.")
    if (messages := summary.messages).sent:
        dropped = sum(messages.dropped.values())
        lines.append(
            f"{messages.sent:,} messages, {messages.bytes:,} bytes{f', {dropped:,} dropped' * bool(dropped)}."
        )
    return lines


def bound_tables(bounds: Bounds) -> list[Table]:
    """The constants with their sources, and the six bounds at the last slot."""
    constants = [
        [name, _CONSTANTS[name], source, f"{value:.4g}"]
        for name, (value, source) in bounds.constants.items()
    ]
    end = {name: float(values[-1]) for name, values in bounds.series.items()}
    rows: list[list[str]] = []
    for average, equations in (("mean", (24, 25, 26)), ("weighted", (28, 29, 30))):
        for equation, claim, measured, bound in (
            (equations[0], "violation at most", "violation", "violation_bound"),
            (equations[1], "f - f* at most", "objective", "objective_upper"),
            (equations[2], "f - f* at least", "objective", "objective_lower"),
        ):
            figures = [f"{end[f'{average}_{name}']:.4g}" for name in (bound, measured)]
            rows.append([f"({equation})", POINT_TITLES[average], claim, *figures])
    factors = [
        end[f"{a}_violation_bound"] / end[f"{a}_violation"]
        for a in ("mean", "weighted")
        if end[f"{a}_violation"]
    ]
    looseness = (
        f"at least {min(factors):.2g} times the measured value"
        if factors
        else "positive, where none was measured"
    )
    note = f"The violation bounds are {looseness}. They show the form of the decay, and do not predict its size."
    note += " Equations are numbered as in the paper. f is minus the sum utility, and f* its optimal value."
    heading = ["Equation", "Average", f"At slot {bounds.slots[-1]:.0f}", "Bound", "Measured"]
    return [
        Table("Constants", ["Constant", "Meaning", "From", "Value"], constants, 3),
        Table("Bounds", heading, rows, 3, note),
    ]
