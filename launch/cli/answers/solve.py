"""What `solve` prints: the optimum, whether it is proved, and each link's power and rate."""

from functools import partial

from ....coordinator.reference.objectives.catalogue import OBJECTIVES
from ....coordinator.results.parts.references import bound_text
from ....coordinator.results.schema import PointSummary, Reference, SolveSummary, TimeSharingSummary
from ....coordinator.scenario.model import Scenario
from ....nodes.rules.catalogue import METHOD_FOR_OBJECTIVE
from ....nodes.wire.addresses import format_links
from ...present.runs.mean_rates import time_sharing_claim, time_sharing_tables
from ...present.runs.result_tables import point_tables
from ...present.tables import format_number
from ...present.text import counted
from ..display import say, show
from .links import link_listing, mean_rate_listing, totals_text
from .run import constraints_text
from .screen import Answer, Mark, subject_of

_MOST_LINK_PROCESSES = 50
_MOST_ROWS = 50


def _optimum_text(reference: Reference) -> str:
    objective = OBJECTIVES[reference.objective]
    aim = objective.describe_best(reference.certified)
    text = f"the {aim} is {format_number(reference.value, '.6g')} {objective.unit}".strip()
    # Only a problem with local optima has a bound to quote.
    proof = bound_text(reference)
    if not reference.certified:
        text += ", not proved optimal"
    elif proof:
        text += ", certified to 0.1%"
    return f"{text}; {proof}" if proof else text


def _print_details(
    scenario: Scenario, result: SolveSummary, point: PointSummary, reference: Reference
) -> None:
    point_name = "optimum" if reference.certified else "best_known"
    for table in point_tables(scenario, {point_name: point}, slot=0):
        show(table)
    min_sinr = format_number(result.min_sinr_db)
    total_power = format_number(result.total_power_dbm)
    say(f"Smallest SINR {min_sinr} dB; total power {total_power} dBm.")
    if result.switched_off:
        say(f"Link(s) {format_links([link - 1 for link in result.switched_off])} are off.")


def _print_schedule(scenario: Scenario, schedule: TimeSharingSummary, certified: bool) -> None:
    for table in time_sharing_tables(scenario, schedule, _MOST_ROWS):
        show(table)
    say(time_sharing_claim(schedule, certified))


def _run_command(scenario: Scenario, result: SolveSummary, arguments: list[str]) -> list[str]:
    """The command that lets the links seek this optimum by themselves."""
    command = ["sinrlab", "run", *arguments]
    for objective, method in METHOD_FOR_OBJECTIVE.items():
        if objective == result.objective and objective != scenario.judged_by:
            command += ["--set", f"objective={objective}", "--method", method]
    if scenario.size > _MOST_LINK_PROCESSES:
        command += ["--engine", "inline"]
    return command


def solve_answer(scenario: Scenario, result: SolveSummary, arguments: list[str]) -> Answer:
    """`arguments` give the scenario on a command line."""
    answer = Answer(
        Mark.FAILED,
        "no solution",
        subject=subject_of(scenario.name, result.objective, counted(scenario.size, "link")),
        facts={"Optimum": "none: that of the relaxed problem violates a true constraint"},
        next_command=["sinrlab", "check", *arguments],
        read=scenario.read.line,
        warnings=result.notices,
    )
    point = result.optimum
    reference = result.reference
    schedule = result.time_sharing
    if reference is None:
        return answer
    answer.mark = Mark.OK if reference.certified else Mark.CHECK
    answer.headline = "optimal" if reference.certified else "best known"
    solver = f"solved centrally, by {result.solver}"
    if scenario.timeline.ever_changes:
        solver += ", for the network of slot 0"
    answer.facts = {"Converged": f"yes: {solver}", "Optimum": _optimum_text(reference)}
    answer.next_command = _run_command(scenario, result, arguments)
    title = "Optimum" if reference.certified else "Best known"
    if point is not None:
        answer.facts["Constraints"] = constraints_text(point)
        answer.listing = link_listing(scenario, point, f"{title}: {totals_text(point)}")
        answer.print_details = partial(_print_details, scenario, result, point, reference)
    elif schedule is not None:
        answer.facts["Optimum"] += f", among {schedule.patterns_of}"
        answer.facts["Constraints"] = "all met"
        patterns = counted(len(schedule.fractions), "pattern")
        title += f": links take turns, in {patterns}; rates in bit/s/Hz"
        answer.listing = mean_rate_listing(scenario, {"Mean rate": schedule.mean_rate}, title)
        answer.print_details = partial(_print_schedule, scenario, schedule, reference.certified)
    return answer
