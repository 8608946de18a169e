"""What `check` and `solve` say about a scenario, and the test that a run makes before it starts."""

from typing import Any

import numpy as np

from ...nodes.base.errors import InfeasibleError
from ...nodes.wire.addresses import format_links
from ..radio.timeline import Span, Timeline
from ..reference.conditions import operating_conditions
from ..reference.feasibility import BUDGETS, Feasibility, feasibility, remedy, slater_point
from ..reference.newton import MOST_POWERS, SolverError
from ..reference.optimum import Objective, solve_network
from ..scenario.model import Scenario
from ..scenario.units import to_db
from .bounds import multiplier_bound
from .points import describe_point, finite

# Past this many powers, the exact test for many channels would take longer than a run takes to start.
_MOST_POWERS_AT_START = 400
_MOST_NAMED = 12


def _planned_span(timeline: Timeline, slot: int) -> Span:
    members, network = timeline.members(slot), timeline.planned_at(slot)
    return Span(slot, slot + 1, members, network.select(members))


def _infeasible(scenario: Scenario, span: Span, verdict: Feasibility) -> InfeasibleError:
    def listing(names: list[str]) -> str:
        return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)

    def name(link: int, key: str) -> str:
        return f"{scenario.label(span.members[link])} {key}"

    amounts, enough = remedy(span.network, verdict)
    budgets = [(link, key) for link, key, _ in verdict.conflicts if key in BUDGETS]
    message = f"{scenario.source}: infeasible" + f" from slot {span.first}" * bool(span.first)
    message += f" with {listing([name(*budget) for budget in budgets])}" * bool(budgets)
    message += (
        f". Relax the limits in conflict: {listing([f'{name(*key)} by {db:g} dB' for key, db in amounts.items()])}"
    )
    message += "; lesser conflicts may remain" * (not enough)
    conflicts = [
        {"link": span.members[link] + 1, "limit": key, "relax_db": amounts.get((link, key), 0.0)}
        for link, key in (*amounts, *budgets)
    ]
    details = {"status": "infeasible", "slot": span.first, "relax_db": verdict.relax_db, "conflicts": conflicts}
    return InfeasibleError(message, details)


def require_feasible(timeline: Timeline, at_start: bool = True) -> list[str]:
    """Test slot 0 and each planned change, fading aside. Returns notes on what could not be decided."""
    scenario = timeline.scenario
    notes: list[str] = []
    for epoch in scenario.epochs:
        span = _planned_span(timeline, epoch.first_slot)
        if span.members and epoch.first_slot <= scenario.spec.algorithm.slots:
            verdict = feasibility(span.network, _MOST_POWERS_AT_START if at_start else MOST_POWERS)
            if verdict.feasible is None:
                notes = ["feasibility is unknown: this network is too large for the exact test on many channels"]
            elif not verdict.feasible:
                raise _infeasible(scenario, span, verdict)
    return notes


def _first_span(scenario: Scenario) -> Span:
    members = np.flatnonzero(scenario.epochs[0].active).tolist()
    return Span(0, 1, members, scenario.network.select(members))


def check_report(scenario: Scenario) -> dict[str, Any]:
    span = _first_span(scenario)
    report: dict[str, Any] = {
        "status": "feasible",
        "problem": scenario.network.problem,
        "links": scenario.size,
        "channels": scenario.channels,
        "conditions": operating_conditions(span),
        "slater": None,
        "warnings": list(scenario.notes),
    }
    try:
        undecided = require_feasible(Timeline(scenario), at_start=False)
    except InfeasibleError as error:
        return report | error.details | {"error": str(error)}
    if undecided:
        return report | {"status": "unknown", "warnings": report["warnings"] + undecided}
    if (slater := slater_point(span.network)) is None:
        report["warnings"].append("no Slater point was found: some limits leave no room, so multipliers may not settle")
    else:
        point = describe_point(span, scenario.size, slater.y, slater.z)
        bound = multiplier_bound(span.network, slater)
        report["slater"] = {"power_dbm": point["power_dbm"], "margin": slater.margin, "multiplier_bound": finite(bound)}
    return report


def solve_report(scenario: Scenario, objective: Objective) -> dict[str, Any]:
    """For a scenario that changes, at slot 0 and without fast fading."""
    span = _first_span(scenario)
    network = span.network
    if (verdict := feasibility(network)).feasible is None:
        raise SolverError(f"the central solver is limited to {MOST_POWERS:,} powers (links times channels)")
    if not verdict.feasible:
        raise _infeasible(scenario, span, verdict)
    optimum = solve_network(network, objective)
    warnings = list(scenario.notes)
    links = format_links([span.members[link] for link in optimum.slack_links])
    if optimum.slack_links and optimum.valid:
        warnings.append(
            f"the relaxation is slack at link(s) {links}: its optimum can leave a true SINR above the cap. These "
            'powers were lowered until every cap holds, at no loss of utility; "gradient" may not find them'
        )
    elif optimum.slack_links:
        warnings.append(f"the relaxation is slack: p_min keeps link(s) {links} above the cap, so no solution is given")
    if not optimum.power.all():
        warnings.append("links with no minimum SINR get no power; their figures are null")
    with np.errstate(divide="ignore"):
        point = describe_point(span, scenario.size, np.log(optimum.power))
    return {
        "status": "optimal" if optimum.valid else "slack",
        "objective": objective,
        "solver": optimum.solver,
        "relaxation": "slack" if optimum.slack_links else "tight",
        "optimum": point if optimum.valid else None,
        "min_sinr_db": finite(to_db(network.sinr(optimum.power).min())) if optimum.valid else None,
        "total_power_dbm": finite(to_db(optimum.power.sum())) if optimum.valid else None,
        "warnings": warnings,
    }
