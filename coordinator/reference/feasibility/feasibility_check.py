"""The test of feasibility that a run makes before it starts, and the error if it fails."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from ....nodes.base.errors import InfeasibleError
from ....nodes.base.notices import Notice
from ....nodes.wire.addresses import format_links
from ...radio.network import Network
from ...radio.timeline import Span
from ...scenario.checks.remedies import Remedy
from ...scenario.model import Scenario
from ..convex.newton import MOST_POWERS
from .mean_rates import require_mean_rates
from .phase_one import TRANSMIT_KEYS, Feasibility, feasibility, why_undecided
from .relaxations import relaxations_for

_Test: TypeAlias = Callable[[Network, int], Feasibility]
"""`feasibility`, or a cached form of it."""

_MOST_POWERS_AT_START = 400
"""Past this, the exact test on many channels would take longer than a run takes to start."""
_MOST_NAMED = 12
_NARROWER_MARGINS_DB = (10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)


def require_feasible(
    scenario: Scenario, at_start: bool = True, test: _Test = feasibility
) -> list[Notice]:
    """Raises InfeasibleError if the network of any epoch, without its fading, is infeasible.

    `at_start` of a run, a large network on many channels gets only the quick tests.

    Returns:
        Warnings about what was not decided, and about too wide a margin of protection.
    """
    timeline, margin_db = scenario.timeline, scenario.margin_db
    most_powers = _MOST_POWERS_AT_START if at_start else MOST_POWERS
    notes: list[Notice] = []
    for slot in timeline.epoch_starts:
        span = timeline.span_of(timeline.planned_at(slot), slot, slot + 1)
        if not span.members or slot > scenario.spec.algorithm.slots:
            continue
        verdict = test(span.network, most_powers)
        if verdict.feasible is None:
            text = f"feasibility is unknown: {why_undecided(span.network)}"
            notes.append(Notice("feasibility_unknown", text))
        elif not verdict.feasible:
            raise infeasible_error(scenario, span, verdict)
        elif margin_db and test(span.network.with_margin(margin_db), most_powers).feasible is False:
            notes.append(_margin_notice(span, margin_db, test, most_powers))
    notes += require_mean_rates(scenario)
    return list(dict.fromkeys(notes))


def _margin_notice(span: Span, margin_db: float, test: _Test, most_powers: int) -> Notice:
    """The warning for a network that is feasible only without the margin of protection."""
    advice = "even the narrowest margin is too wide"
    for narrower in _NARROWER_MARGINS_DB:
        if narrower < margin_db and test(span.network.with_margin(narrower), most_powers).feasible:
            advice = Remedy.NARROWER_MARGIN.text({"algorithm.protect_margin_db": narrower})
            break
    return Notice(
        "margin_infeasible",
        f"from slot {span.first} no powers meet the minimum SINRs within the margin of "
        f"protection; {advice}",
    )


def _listing(names: list[str]) -> str:
    text = ", ".join(names[:_MOST_NAMED])
    return f"{text} and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else text


def _opening(scenario: Scenario, span: Span) -> str:
    when = f" from slot {span.first}" if span.first else ""
    levels = " on these power_levels" if span.network.links.has_levels else ""
    return f"{scenario.source}: infeasible{when}{levels}"


def _details(span: Span, relax_db: float | None, conflicts: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "status": "infeasible",
        "slot": span.first,
        "relax_db": relax_db,
        "conflicts": conflicts,
    }


def infeasible_error(scenario: Scenario, span: Span, verdict: Feasibility) -> InfeasibleError:
    """The error for a span's infeasible network. It says what to relax, and by how much."""
    if math.isinf(verdict.relax_db):
        return _no_channel_error(scenario, span, verdict)

    def name(link: int, key: str) -> str:
        process = span.receivers[link]
        return f"{scenario.label(process)} {scenario.limit_name(process, key)['limit']}"

    relaxations, is_enough = relaxations_for(span.network, verdict)
    not_relaxed = [(link, key) for link, key, _ in verdict.conflicts if key in TRANSMIT_KEYS]
    message = _opening(scenario, span)
    if not_relaxed:
        message += " with " + _listing([name(link, key) for link, key in not_relaxed])
    amounts = [f"{name(link, key)} by {db:g} dB" for (link, key), db in relaxations.items()]
    message += f". {Remedy.RELAX_CONSTRAINTS.text(amounts=_listing(amounts))}"
    if len(amounts) > _MOST_NAMED:
        message += " (--json lists them all)"
    if verdict.at_least:
        cause = "levels" if span.network.links.has_levels else "minimum rates"
        message += f"; with {cause} that much is needed, and may not be enough"
    elif not is_enough:
        message += "; lesser conflicts may remain"

    conflicts: list[dict[str, Any]] = []
    for link, key in (*relaxations, *not_relaxed):
        constraint = scenario.limit_name(span.receivers[link], key)
        conflicts.append(constraint | {"relax_db": relaxations.get((link, key), 0.0)})
    return InfeasibleError(message, _details(span, verdict.relax_db, conflicts))


def _no_channel_error(scenario: Scenario, span: Span, verdict: Feasibility) -> InfeasibleError:
    """The error for minima of links that can use no channel, which no relaxation would meet."""
    links = format_links(sorted({span.members[conflict.link] for conflict in verdict.conflicts}))
    keys = " and ".join(sorted({conflict.key for conflict in verdict.conflicts}))
    message = (
        f"{_opening(scenario, span)}. No power meets the {keys} of link(s) {links}, "
        "which have no path, or a p_max or mask of zero, on every channel. "
        'Set that constraint to "none" for them, or set active = false'
    )
    conflicts = [
        scenario.limit_name(span.members[link], key) | {"relax_db": None}
        for link, key, _ in verdict.conflicts
    ]
    return InfeasibleError(message, _details(span, None, conflicts))
