"""What `check` and `solve` say about a scenario."""

from typing import Any

import numpy as np

from ...nodes.base.errors import InfeasibleError, no_exit
from ...nodes.base.notices import Notice, notices_json
from ...nodes.base.numerics import finite, to_db
from ...nodes.wire.addresses import format_links
from ..radio.timeline import Span, Timeline
from ..reference.conditions import operating_conditions
from ..reference.convex.newton import MOST_POWERS, SolverError, TooManyPowers
from ..reference.feasibility.feasibility_check import infeasible_error, require_feasible
from ..reference.feasibility.phase_one import (
    feasibility,
    multiplier_bound,
    slater_point,
    why_undecided,
)
from ..reference.objectives.base import Objective
from ..reference.objectives.max_min import least_sinr
from ..scenario.model import Scenario
from .metrics.allocation import Allocation
from .no_path import no_path_notices
from .points import describe_point
from .references import reference_of, unproved_notices
from .schema import CheckSummary, Condition, SlaterSummary, SolveSummary


def _first_span(scenario: Scenario) -> Span:
    """As planned: a link that is to crash at once still counts."""
    return Timeline(scenario.network, scenario.epochs).span_of(scenario.network, 0, 1)


def _slater(scenario: Scenario, span: Span) -> SlaterSummary | None:
    if (slater := slater_point(span.network)) is None:
        return None
    power = span.network.transmitted(np.exp(slater.y))
    point = describe_point(Allocation(span.network, power), span, scenario)
    bound = (
        None
        if span.network.links.has_local_optima
        else finite(multiplier_bound(span.network, slater))
    )
    return SlaterSummary(
        power_dbm=point.figure("power_dbm"), margin=slater.margin, multiplier_bound=bound
    )


@no_exit()
def check_report(scenario: Scenario) -> CheckSummary:
    span, notes = _first_span(scenario), scenario.notes + no_path_notices(scenario)
    report: dict[str, Any] = {
        "status": "feasible",
        "problem": scenario.network.problem,
        "links": scenario.size,
        "channels": scenario.channels,
        "conditions": [
            Condition(name=name, holds=holds, detail=detail)
            for name, (holds, detail) in operating_conditions(span).items()
        ],
        "slater": None,
        "read": scenario.read.to_json(),
    }
    try:
        found = require_feasible(scenario, at_start=False)
    except InfeasibleError as error:
        report |= error.details | {"error": str(error)}
    else:
        notes += found
        undecided = any(note.code == "feasibility_unknown" for note in found)
        report |= {"status": "unknown"} if undecided else {"slater": _slater(scenario, span)}
        if not undecided and report["slater"] is None and not span.network.links.has_rate_floors:
            text = "some constraints leave no room (there is no Slater point), so their multipliers may not converge"
            notes.append(Notice("no_slater_point", text))
    return CheckSummary.model_validate(report | notices_json(notes))


@no_exit()
def solve_report(scenario: Scenario, objective: Objective) -> SolveSummary:
    """For a scenario that changes, at slot 0 and without fast fading."""
    span = _first_span(scenario)
    network = span.network
    if (verdict := feasibility(network)).feasible is None:
        if network.links.direct.size <= MOST_POWERS:
            raise SolverError(f"feasibility is unknown: {why_undecided(network)}")
        raise TooManyPowers
    if not verdict.feasible:
        raise infeasible_error(scenario, span, verdict)
    optimum = objective.solve(network)
    notes = scenario.notes + no_path_notices(scenario)
    if optimum.slack_links:
        links = format_links([span.members[link] for link in optimum.slack_links])
        lowered = (
            f"the relaxation is slack at link(s) {links}: its optimum can leave a true SINR above the cap. These "
            "powers were lowered until every cap holds, at no loss of utility; the paper's method may not find them"
        )
        stuck = f"the relaxation is slack: p_min keeps link(s) {links} above the cap, so no solution is given"
        notes.append(Notice("slack_relaxation", lowered if optimum.valid else stuck))
    silent = ~optimum.power.any(axis=0)
    if (
        optimum.valid
        and not objective.rewards_every_link
        and (silent & network.links.transmits.any(axis=0)).any()
    ):
        notes.append(
            Notice("silent_links", "links with no minimum SINR get no power, which is null in dB")
        )
    at = Allocation(network, optimum.power, protected=scenario.protected[span.receivers])
    reference = reference_of(network, objective, optimum) if optimum.valid else None
    notes += unproved_notices(reference)
    return SolveSummary(
        status="slack" if not optimum.valid else "optimal" if optimum.certified else "best_known",
        objective=objective.name,
        solver=optimum.solver,
        relaxation="slack" if optimum.slack_links else "tight",
        optimum=describe_point(at, span, scenario) if optimum.valid else None,
        min_sinr_db=finite(to_db(least_sinr(network, at.sinr))) if optimum.valid else None,
        total_power_dbm=finite(to_db(optimum.power.sum())) if optimum.valid else None,
        reference=reference,
        switched_off=[span.members[link] + 1 for link in np.flatnonzero(silent).tolist()],
        read=scenario.read.to_json(),
        **notices_json(notes),
    )
