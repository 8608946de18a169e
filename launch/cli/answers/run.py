"""What `run` prints at its end: convergence, the optimality gap and any violated constraints.

The verdict is on one *point*, which `verdict.judged` names: the last iterate, or under faults an
average of the powers. The *reference* is the optimum, or the best powers known.
"""

import math
from functools import partial

from ....coordinator.reference.objectives.catalogue import OBJECTIVES
from ....coordinator.results.metrics.allocation import GAP_TOLERANCE_DB, LIMIT_TOLERANCE_DB
from ....coordinator.results.metrics.point_metrics import Excess, Gap, SinrDistance
from ....coordinator.results.metrics.run_metrics import ReceiverOutage, ViolationFraction
from ....coordinator.results.parts.points import figure_of
from ....coordinator.results.schema import PointSummary, PointVerdict, Summary, Verdict
from ....coordinator.results.verdicts.point_verdict import POINT_NAMES, db_text
from ....coordinator.scenario.checks.protection import has_protected_receivers
from ....coordinator.scenario.model import Scenario
from ...present.runs.details import detail_lines
from ...present.runs.result_tables import run_tables
from ...present.tables import POINT_TITLES, Table, format_number
from ...present.text import counted
from ..display import say, show
from . import over_time
from .links import link_listing, totals_text
from .next_command import after_run
from .screen import Answer, Mark, percent, short_path, subject_of

_ENDED_EARLY = {
    "diverged": (Mark.FAILED, "diverged"),
    "failed": (Mark.FAILED, "the run broke off"),
    "interrupted": (Mark.CHECK, "interrupted"),
    "unfinished": (Mark.CHECK, "not finished"),
}


def _headline(scenario: Scenario, summary: Summary) -> tuple[Mark, str]:
    if summary.status != "finished":
        return _ENDED_EARLY[summary.status]
    verdict = summary.verdict
    if verdict is None:
        return Mark.FAILED, "no result"
    if summary.over_time is not None:
        return over_time.headline(summary, summary.over_time)
    judged: PointVerdict = getattr(verdict, verdict.judged)
    is_proved = summary.reference is not None and summary.reference.certified
    # `limits` says that the point meets the constraints, and `utility` that its gap is small.
    if not judged.limits:
        return Mark.FAILED, "constraints violated"
    if not summary.settled:
        if verdict.judged == "last" or not judged.utility:
            return Mark.CHECK, "not converged"
        if verdict.holds and is_proved:
            return Mark.OK, "optimal on average"
        return Mark.CHECK, "near the best on average"
    if scenario.objective is None or summary.reference is None:
        return Mark.OK, "converged"
    if not judged.utility:
        return Mark.CHECK, "converged, not optimal"
    if verdict.holds is False:
        return Mark.CHECK, "converged, SINRs differ"
    return Mark.OK, "converged, optimal" if is_proved else "converged, best known"


def _beats_last_iterate(summary: Summary, name: str) -> bool:
    """Whether this average is nearer to the optimum, and violates no constraint by more."""
    average = summary.points[name]
    last = summary.points["last"]
    is_nearer = abs(figure_of(average, Gap.key)) < abs(figure_of(last, Gap.key))
    return is_nearer and figure_of(average, Excess.key) <= figure_of(last, Excess.key)


def _convergence_text(scenario: Scenario, summary: Summary, verdict: Verdict) -> str:
    if summary.settled:
        text = "yes," if summary.settling == "optimum" else "yes, it plateaued"
        periods = summary.tracking.periods if summary.tracking else []
        period = periods[-1] if periods else None
        if period is None or period.slots_to_settle is None:
            return text.removesuffix(",")
        slots = counted(period.slots_to_settle, "slot")
        if period.slot:
            return f"{text} {slots} after the change at slot {period.slot:,}"
        return f"{text} in {slots}" if period.slots_to_settle else f"{text} from the start"
    if verdict.judged != "last":
        average = POINT_NAMES[verdict.judged]
        if verdict.holds and summary.reference and _beats_last_iterate(summary, verdict.judged):
            return f"on average: with faults the {average} beats the last iterate"
        return f"no, not in {counted(summary.slots, 'slot')}; under faults the {average} is judged"
    if scenario.timeline.continuous:
        return "no: the network keeps changing, so the last slot is judged"
    return f"no, not in {counted(summary.slots, 'slot')}"


def _optimum_text(scenario: Scenario, summary: Summary, point: PointSummary) -> str:
    reference = summary.reference
    if reference is None:
        return over_time.why_no_optimum(summary)
    objective = OBJECTIVES[reference.objective]
    aim = objective.describe_best(reference.certified)
    gap_db: float | None = point.figure(Gap.key)
    if gap_db is None:
        return f"infinitely far from the {aim}, since a radio is off"
    side = "from"
    if abs(gap_db) > GAP_TOLERANCE_DB:
        side = "short of" if gap_db > 0 else "beyond"
    text = f"{db_text(gap_db)} {side} the {aim}"
    if scenario.margin_db is not None and has_protected_receivers(scenario.timeline):
        text += " within the margin of protection"
    if side == "beyond" and point.limits_broken:
        return f"{text}, by violating constraints"
    if scenario.objective is None:
        return f"{text}; this method seeks none"
    if summary.tracking and summary.tracking.mean_gap_db is not None:
        return f"{text}; {db_text(summary.tracking.mean_gap_db)} on average over time"
    sinr_error_db = point.figure(SinrDistance.key)
    # Where there are local optima, other SINRs may be as good.
    if reference.bound is None and sinr_error_db is not None:
        text += f"; largest SINR error {db_text(sinr_error_db)}"
    return text


def constraints_text(point: PointSummary) -> str:
    """Whether the point meets its constraints, and else which it violates most."""
    if not point.limits_broken:
        return f"all met, within {LIMIT_TOLERANCE_DB} dB"
    worst = max(point.limits_broken, key=lambda entry: entry.by_db or math.inf)
    text = f"{worst.owner}'s {worst.limit}"
    if worst.by_db is not None:
        text += f" by {worst.by_db:.2f} dB"
    count = len(point.limits_broken)
    return f"1 violated: {text}" if count == 1 else f"{count:,} violated, worst {text}"


def _constraints_with_history(scenario: Scenario, summary: Summary, point: PointSummary) -> str:
    text = constraints_text(point)
    if scenario.spec.algorithm.protect and summary.on_air.receivers:
        outage = percent(summary.on_air.figure(ReceiverOutage.key))
        return f"{text}; outage of protected receivers {outage}"
    fraction = summary.on_air.figure(ViolationFraction.summary_key or ViolationFraction.key)
    if fraction and not point.limits_broken:
        text += f"; on the way, violated in {percent(fraction)} of slots"
    return text


def _averages_table(summary: Summary) -> Table:
    """The last iterate beside both averages, which is the paper's comparison under errors."""
    points = {name: summary.points[name] for name in ("last", "weighted", "mean")}
    titles = {Gap.key: "Optimality gap, dB", Excess.key: "Worst violation, dB"}
    if summary.reference is None:
        del titles[Gap.key]
    rows: list[list[str]] = []
    for key, title in titles.items():
        sizes = [abs(figure_of(point, key)) for point in points.values()]
        rows.append([f"  {title}", *(format_number(size, ".4f") for size in sizes)])
    return Table("", ["Under faults", *(POINT_TITLES[name] for name in points)], rows)


def _print_details(scenario: Scenario, summary: Summary) -> None:
    if summary.last is not None:
        for table in run_tables(scenario, summary):
            show(table)
        for line in detail_lines(summary):
            say(line)
    if summary.bits_per_link_slot:
        say(f"Each link broadcast {summary.bits_per_link_slot:.4g} bits per slot.")
    ending = f"{scenario.name}: {summary.status} after {summary.slots:,} slots"
    if summary.slots_per_second:
        ending += f" at {summary.slots_per_second:,.0f} a second"
    say(f"{ending}, converged." if summary.settled else f"{ending}.")
    if summary.verdict is not None:
        say(summary.verdict.text)


def run_answer(scenario: Scenario, summary: Summary, optimum: bool | None = None) -> Answer:
    """`optimum` is the flag of that name, for the next command."""
    mark, headline = _headline(scenario, summary)
    answer = Answer(
        mark,
        headline,
        subject=subject_of(scenario.name, summary.method, counted(summary.slots, "slot")),
        facts={"Converged": f"no: it ended at slot {summary.slots:,} without a result"},
        next_command=after_run(scenario, summary, optimum),
        read=scenario.read.line,
        places={"Digest": summary.digest, "Folder": short_path(summary.folder)},
        error=summary.error,
        warnings=summary.notices,
        print_details=partial(_print_details, scenario, summary),
    )
    verdict = summary.verdict
    if summary.over_time is not None:
        answer.facts = over_time.facts(scenario, summary, summary.over_time)
        answer.listing = over_time.listing(scenario, summary, summary.over_time)
    elif verdict is not None:
        point = summary.points[verdict.judged]
        answer.facts = {
            "Converged": _convergence_text(scenario, summary, verdict),
            "Optimum": _optimum_text(scenario, summary, point),
            "Constraints": _constraints_with_history(scenario, summary, point),
        }
        if verdict.judged != "last":
            answer.evidence = _averages_table(summary)
        title = f"{POINT_TITLES[verdict.judged]}: {totals_text(point)}"
        # Where the channel varies, the last slot says little about what the links got.
        mean_rate = summary.mean_rate if scenario.timeline.gains_change else None
        answer.listing = link_listing(scenario, point, title, mean_rate)
    if verdict is not None and scenario.method.is_policy and summary.bits_per_link_slot:
        answer.facts["Signalling"] = f"{summary.bits_per_link_slot:,.6g} bits per link per slot"
    return answer
