"""What `check` and `solve` report about a scenario, without running it."""

from typing import Any

import numpy as np

from ...nodes.base.errors import InfeasibleError, InputError, no_exit
from ...nodes.base.notices import Notice, notices_json
from ...nodes.base.numerics import finite, to_db
from ...nodes.wire.addresses import format_links
from ..radio.timeline import Span, Timeline
from ..reference.conditions import Finding, operating_conditions
from ..reference.convex.newton import MOST_POWERS, SolverError, TooManyPowers
from ..reference.feasibility.feasibility_check import infeasible_error, require_feasible
from ..reference.feasibility.mean_rates import require_time_sharing
from ..reference.feasibility.phase_one import feasibility, why_undecided
from ..reference.feasibility.slater import multiplier_bound, slater_point
from ..reference.objectives.base import Objective
from ..reference.objectives.catalogue import OBJECTIVES
from ..reference.objectives.max_min import least_sinr
from ..reference.objectives.over_time import ObjectiveOverTime
from ..reference.optimum import Optimum
from ..scenario.model import Scenario
from .metrics.allocation import Allocation
from .no_path import no_path_notices
from .parts.points import describe_point
from .parts.references import reference_of, unproved_notices
from .parts.schedules import describe_time_sharing, reference_over_time
from .schema import CheckSummary, Condition, SlaterSummary, SolveSummary

_NO_SLATER_POINT = Notice(
    "no_slater_point",
    "some constraints leave no room (there is no Slater point), so their multipliers may not "
    "converge",
)
_SILENT_LINKS = Notice(
    "silent_links", "links with no minimum SINR get no power, which is null in dB"
)


def _first_span(scenario: Scenario) -> Span:
    """The network of slot 0 without faults or fast fading, so a link that is to crash counts."""
    return Timeline(scenario.network, scenario.epochs).span_of(scenario.network, 0, 1)


@no_exit()
def check_report(scenario: Scenario) -> CheckSummary:
    """Whether the constraints can be met, and which of the paper's conditions hold."""
    span = _first_span(scenario)
    notices = scenario.notes + no_path_notices(scenario)
    report: dict[str, Any] = {
        "status": "feasible",
        "problem": scenario.network.problem,
        "links": scenario.size,
        "channels": scenario.channels,
        "conditions": [
            Condition(name=name, holds=holds, detail=detail)
            for name, (holds, detail) in _conditions(scenario, span).items()
        ],
        "slater": None,
        "read": scenario.read.to_json(),
    }
    try:
        feasibility_notices = require_feasible(scenario, at_start=False)
    except InfeasibleError as error:
        report |= error.details
        report["error"] = str(error)
    else:
        notices += feasibility_notices
        if any(notice.code == "feasibility_unknown" for notice in feasibility_notices):
            report["status"] = "unknown"
        elif not (span.network.links.has_levels or span.network.links.mean_rate_min.any()):
            # A Slater point is one choice of powers, and need not meet a minimum over time.
            report["slater"] = _slater_summary(scenario, span)
            if report["slater"] is None and not span.network.links.has_rate_floors:
                notices.append(_NO_SLATER_POINT)
    return CheckSummary.model_validate(report | notices_json(notices))


def _objective_is_nonconvex(scenario: Scenario) -> bool:
    """Whether the objective has local optima, although the links' utilities have none."""
    timeline = scenario.timeline
    objective = OBJECTIVES[scenario.judged_by]
    return objective.has_local_optima(timeline) and not timeline.has_local_optima


def _conditions(scenario: Scenario, span: Span) -> dict[str, Finding]:
    """The paper's conditions. The first, C1, is that the problem is convex."""
    conditions = operating_conditions(span)
    if _objective_is_nonconvex(scenario):
        text = f"the objective {scenario.judged_by} has local optima; solve says if it has proof"
        conditions[next(iter(conditions))] = (False, text)
    return conditions


def _solver_notices(scenario: Scenario) -> list[Notice]:
    """The solver enforces every constraint, whatever the scenario's method would ignore."""
    notes = [note for note in scenario.notes if note.code != "limit_ignored"]
    return notes + no_path_notices(scenario)


def _slater_summary(scenario: Scenario, span: Span) -> SlaterSummary | None:
    network = span.network
    slater = slater_point(network)
    if slater is None:
        return None
    power = network.transmitted(np.exp(slater.y))
    point = describe_point(Allocation(network, power), span, scenario)
    is_nonconvex = network.links.has_local_optima or _objective_is_nonconvex(scenario)
    bound = None if is_nonconvex else finite(multiplier_bound(network, slater))
    return SlaterSummary(
        power_dbm=point.figure("power_dbm"), margin=slater.margin, multiplier_bound=bound
    )


@no_exit()
def solve_report(scenario: Scenario, objective: Objective) -> SolveSummary:
    """The central optimum. A scenario that changes is solved at slot 0, without fast fading."""
    span = _first_span(scenario)
    network = span.network
    _require_feasible_span(scenario, span)
    if isinstance(objective, ObjectiveOverTime):
        return _time_sharing_report(scenario, span, objective)
    if network.links.mean_rate_min.any():
        raise InputError(
            f"mean_rate_min: the objective {objective.name!r} is one of fixed powers, and cannot "
            "take it; solve for 'proportional-fair'"
        )
    optimum = objective.solve(network)
    silent = ~optimum.power.any(axis=0)
    notices = _solver_notices(scenario) + _slack_notices(optimum, span)

    status = "slack"
    point = reference = min_sinr_db = total_power_dbm = None
    if optimum.valid:
        status = "optimal" if optimum.certified else "best_known"
        protected = scenario.protected[span.receivers]
        allocation = Allocation(network, optimum.power, protected=protected)
        point = describe_point(allocation, span, scenario)
        reference = reference_of(network, objective, optimum)
        min_sinr_db = finite(to_db(least_sinr(network, allocation.sinr)))
        total_power_dbm = finite(to_db(float(optimum.power.sum())))
        could_send = network.links.transmits.any(axis=0)
        if not objective.rewards_every_link and (silent & could_send).any():
            notices.append(_SILENT_LINKS)
        notices += unproved_notices(reference)

    warnings = notices_json(notices)
    return SolveSummary(
        status=status,
        objective=objective.name,
        solver=optimum.solver,
        relaxation="slack" if optimum.slack_links else "tight",
        optimum=point,
        min_sinr_db=min_sinr_db,
        total_power_dbm=total_power_dbm,
        reference=reference,
        switched_off=[span.members[link] + 1 for link in np.flatnonzero(silent).tolist()],
        read=scenario.read.to_json(),
        warnings=warnings["warnings"],
        warning_codes=warnings["warning_codes"],
    )


def _time_sharing_report(
    scenario: Scenario, span: Span, objective: ObjectiveOverTime
) -> SolveSummary:
    if span.network.links.mean_rate_min.any():
        require_time_sharing(scenario, span)
    best = objective.schedule(span.network)
    reference = reference_over_time(span, objective, best)
    never_on: list[int] = np.flatnonzero(~best.patterns.power.any(axis=0)).tolist()
    return SolveSummary(
        status="optimal" if best.certified else "best_known",
        objective=objective.name,
        solver="column-generation",
        relaxation="tight",
        optimum=None,
        min_sinr_db=None,
        total_power_dbm=None,
        reference=reference,
        switched_off=[span.members[link] + 1 for link in never_on],
        read=scenario.read.to_json(),
        time_sharing=describe_time_sharing(best, span, scenario.size),
        **notices_json(_solver_notices(scenario) + unproved_notices(reference)),
    )


def _require_feasible_span(scenario: Scenario, span: Span) -> None:
    """Raises an error unless the span's network is known to be feasible."""
    network = span.network
    verdict = feasibility(network)
    if verdict.feasible is None:
        if network.links.direct.size > MOST_POWERS:
            raise TooManyPowers
        raise SolverError(f"feasibility is unknown: {why_undecided(network)}")
    if not verdict.feasible:
        raise infeasible_error(scenario, span, verdict)


def _slack_notices(optimum: Optimum, span: Span) -> list[Notice]:
    """The warning that the relaxed problem's optimum is not one of the true problem, if so."""
    if not optimum.slack_links:
        return []
    links = format_links([span.members[link] for link in optimum.slack_links])
    if optimum.valid:
        text = (
            f"the relaxation is slack at link(s) {links}: its optimum can leave a true SINR above "
            "its maximum. These powers were lowered until every maximum holds, at no loss of "
            "utility; the paper's method may not find them"
        )
    else:
        text = (
            f"the relaxation is slack: p_min keeps link(s) {links} above the maximum SINR, so no "
            "solution is given"
        )
    return [Notice("slack_relaxation", text)]
