"""The test of feasibility that a run makes before it starts, and the words for a scenario that fails it."""

import math
from collections.abc import Callable

from ....nodes.base.errors import InfeasibleError
from ....nodes.base.notices import Notice
from ....nodes.wire.addresses import format_links
from ...radio.network import Network
from ...radio.timeline import Span, Timeline
from ...scenario.checks.remedies import Remedy
from ...scenario.model import Scenario
from ..convex.newton import MOST_POWERS
from .phase_one import BUDGETS, Feasibility, feasibility, remedy, why_undecided

# Past this many powers, the exact test for many channels would take longer than a run takes to start.
_MOST_POWERS_AT_START = 400
_MOST_NAMED = 12
_NARROWER_MARGINS_DB = (10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)


def planned_span(timeline: Timeline, slot: int) -> Span:
    return timeline.span_of(timeline.planned_at(slot), slot, slot + 1)


def _no_channel_error(scenario: Scenario, span: Span, verdict: Feasibility) -> InfeasibleError:
    """For floors on links that can use no channel, which no relaxation in dB would meet."""
    links = format_links(sorted({span.members[conflict.link] for conflict in verdict.conflicts}))
    keys = " and ".join(sorted({conflict.key for conflict in verdict.conflicts}))
    when = f" from slot {span.first}" if span.first else ""
    message = (
        f"{scenario.source}: infeasible{when}. No power meets the {keys} of link(s) {links}, "
        "which have no path, or a p_max or mask of zero, on every channel. "
        'Set that limit to "none" for them, or set active = false'
    )
    conflicts = [
        {**scenario.limit_name(span.members[link], key), "relax_db": None}
        for link, key, _ in verdict.conflicts
    ]
    details = {"status": "infeasible", "slot": span.first, "relax_db": None, "conflicts": conflicts}
    return InfeasibleError(message, details)


def infeasible_error(scenario: Scenario, span: Span, verdict: Feasibility) -> InfeasibleError:
    def listing(names: list[str]) -> str:
        return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (
            len(names) > _MOST_NAMED
        )

    def name(link: int, key: str) -> str:
        return f"{scenario.label(span.receivers[link])} {scenario.limit_name(span.receivers[link], key)['limit']}"

    if math.isinf(verdict.relax_db):
        return _no_channel_error(scenario, span, verdict)
    amounts, enough = remedy(span.network, verdict)
    budgets = [(link, key) for link, key, _ in verdict.conflicts if key in BUDGETS]
    message = f"{scenario.source}: infeasible" + f" from slot {span.first}" * bool(span.first)
    message += f" with {listing([name(*budget) for budget in budgets])}" * bool(budgets)
    relaxations = listing([f"{name(*key)} by {db:g} dB" for key, db in amounts.items()])
    message += f". {Remedy.RELAX_CONSTRAINTS.text(amounts=relaxations)}"
    if len(amounts) > _MOST_NAMED:
        message += " (--json lists them all)"
    if verdict.at_least:
        message += "; with rate floors that much is needed, and may not be enough"
    elif not enough:
        message += "; lesser conflicts may remain"
    conflicts = [
        {
            **scenario.limit_name(span.receivers[link], key),
            "relax_db": amounts.get((link, key), 0.0),
        }
        for link, key in (*amounts, *budgets)
    ]
    details = {
        "status": "infeasible",
        "slot": span.first,
        "relax_db": verdict.relax_db,
        "conflicts": conflicts,
    }
    return InfeasibleError(message, details)


def _margin_notice(span: Span, margin_db: float, test: Callable[[Network], Feasibility]) -> Notice:
    """For a network that is feasible only without the margin of protection."""
    advice = "even the narrowest margin is too wide"
    for narrower in _NARROWER_MARGINS_DB:
        if narrower < margin_db and test(span.network.with_margin(narrower)).feasible:
            advice = Remedy.NARROWER_MARGIN.text({"algorithm.protect_margin_db": narrower})
            break
    text = (
        f"from slot {span.first} no powers meet the minimum SINRs within the margin of protection"
    )
    return Notice("margin_infeasible", f"{text}; {advice}")


def require_feasible(
    scenario: Scenario,
    at_start: bool = True,
    test: Callable[[Network, int], Feasibility] = feasibility,
) -> list[Notice]:
    """Test slot 0 and each planned change, fading aside. Returns notes on what could not be decided."""
    notes: list[Notice] = []
    most = _MOST_POWERS_AT_START if at_start else MOST_POWERS
    for epoch in scenario.epochs:
        span = planned_span(scenario.timeline, epoch.first_slot)
        if span.members and epoch.first_slot <= scenario.spec.algorithm.slots:
            verdict = test(span.network, most)
            if verdict.feasible is None:
                notes += [
                    Notice(
                        "feasibility_unknown",
                        f"feasibility is unknown: {why_undecided(span.network)}",
                    )
                ]
            elif not verdict.feasible:
                raise infeasible_error(scenario, span, verdict)
            elif (
                scenario.margin_db
                and test(span.network.with_margin(scenario.margin_db), most).feasible is False
            ):
                notes.append(
                    _margin_notice(span, scenario.margin_db, lambda network: test(network, most))
                )
    return list(dict.fromkeys(notes))
