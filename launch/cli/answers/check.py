"""What `check` prints: whether the constraints can be met, and the paper's conditions."""

from functools import partial

from ....coordinator.results.schema import CheckSummary, SlaterSummary
from ....coordinator.scenario.model import Scenario
from ...present.tables import format_number
from ...present.text import counted
from ..display import say
from .next_command import remedy_flags
from .screen import Answer, Mark

_VERDICTS = {
    "feasible": (Mark.OK, "feasible", "they can all be met"),
    "infeasible": (Mark.FAILED, "infeasible", "they cannot all be met"),
    "unknown": (Mark.CHECK, "feasibility unknown", "it is not known whether they can all be met"),
}
# The conditions of the paper's theory.
_CONDITIONS = {
    "C1": "convex problem",
    "C2": "connected network",
    "C3": "maximum SINRs not all reached",
}
_CONDITION_RESULTS = {True: "holds", False: "fails", None: "unknown"}
_MOST_POWERS_PRINTED = 20


def _slater_text(slater: SlaterSummary) -> str:
    text = f"some powers meet every constraint with a margin of {slater.margin:.3g}"
    if slater.multiplier_bound is None:
        return f"{text}; that gives no bound on the multipliers here"
    bound = format_number(slater.multiplier_bound, ".4g")
    return f"{text}, so the optimal multipliers have a norm of at most {bound}"


def _print_details(result: CheckSummary) -> None:
    say(f"The form of the problem is {result.problem}.")
    if result.slater is None:
        return
    power_dbm = result.slater.power_dbm
    powers = [format_number(power, ".2f") for power in power_dbm[:_MOST_POWERS_PRINTED]]
    if len(power_dbm) > _MOST_POWERS_PRINTED:
        powers.append("... (see --json)")
    say(f"The Slater point's powers in dBm: {', '.join(powers)}")


def _next_command(result: CheckSummary, arguments: list[str]) -> list[str]:
    """There is none if only the user can choose which constraint to relax."""
    if result.status != "infeasible":
        return ["sinrlab", "solve", *arguments]
    flags = remedy_flags([result.error or ""])
    return ["sinrlab", "check", *arguments, *flags] if flags else []


def check_answer(scenario: Scenario, result: CheckSummary, arguments: list[str]) -> Answer:
    """`arguments` give the scenario on a command line."""
    mark, headline, constraints = _VERDICTS[result.status]
    facts = {"Constraints": constraints}
    for condition in result.conditions:
        number = condition.name[:2]
        outcome = _CONDITION_RESULTS[condition.holds]
        facts[f"Condition {number}"] = f"{_CONDITIONS[number]}: {outcome}; {condition.detail}"
    if result.slater is not None:
        facts["Slater point"] = _slater_text(result.slater)
    size = f"{counted(scenario.size, 'link')}, {counted(scenario.channels, 'channel')}"
    return Answer(
        mark,
        headline,
        subject=f"{scenario.name}, {size}",
        facts=facts,
        next_command=_next_command(result, arguments),
        read=scenario.read.line,
        error=result.error,
        warnings=result.notices,
        print_details=partial(_print_details, result),
    )
