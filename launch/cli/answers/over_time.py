"""What the terminal says of a proportional-fair run.

Its links take turns, so it is judged by each link's rate averaged over the slots.
"""

from ....coordinator.reference.objectives.catalogue import OBJECTIVES
from ....coordinator.results.schema import OverTime, Summary
from ....coordinator.results.verdicts.over_time import NEAR_OPTIMUM
from ....coordinator.scenario.model import Scenario
from ...present.tables import format_number
from ...present.text import counted
from .links import mean_rate_listing
from .screen import Listing, Mark, percent


def headline(summary: Summary, figures: OverTime) -> tuple[Mark, str]:
    if figures.limits_broken or summary.on_air.limits_broken:
        return Mark.FAILED, "constraints violated"
    if "links_starved" in summary.warning_codes:
        return Mark.CHECK, "some links get no rate"
    if not summary.settled:
        return Mark.CHECK, "not converged"
    if figures.fraction_of_optimum is None or summary.reference is None:
        return Mark.OK, "converged"
    if figures.fraction_of_optimum < NEAR_OPTIMUM:
        return Mark.CHECK, "converged, not optimal"
    return Mark.OK, "converged, near the best"


def why_no_optimum(summary: Summary) -> str:
    """The line on the optimum, for any run that has none to be compared with."""
    if {"no_optimum", "infeasible"} & set(summary.warning_codes):
        return "none was found, so the gap is not known"
    return "not computed, so the gap is not known; --optimum computes it"


def _optimum_text(scenario: Scenario, summary: Summary, figures: OverTime) -> str:
    reference = summary.reference
    if reference is not None and figures.fraction_of_optimum is not None:
        objective = OBJECTIVES[reference.objective]
        aim = objective.describe_best(reference.certified)
        among = f", among {figures.optimum.patterns_of}" if figures.optimum else ""
        return f"{figures.fraction_of_optimum:.1%} of the {aim}{among}"
    if scenario.timeline.ever_changes:
        return "none is known for a network that changes"
    return why_no_optimum(summary)


def _constraints_text(scenario: Scenario, summary: Summary, figures: OverTime) -> str:
    clauses: list[str] = []
    if figures.limits_broken:
        clauses.append(f"mean_rate_min is missed by {counted(len(figures.limits_broken), 'link')}")
    elif scenario.network.links.mean_rate_min.any():
        clauses.append("every mean_rate_min is met")
    violated = summary.on_air.limits_broken
    if violated:
        worst = max(violated, key=lambda entry: entry.share_of_slots)
        clauses.append(
            f"{len(violated):,} violated, worst {worst.owner}'s {worst.limit} "
            f"in {percent(worst.share_of_slots)} of slots"
        )
    else:
        clauses.append("all others met in every slot" if clauses else "all met in every slot")
    return "; ".join(clauses)


def facts(scenario: Scenario, summary: Summary, figures: OverTime) -> dict[str, str]:
    convergence = "no: the mean rates are still moving"
    if figures.converged_at is not None:
        convergence = f"yes: the mean rates are steady from slot {figures.converged_at:,}"
    return {
        "Converged": convergence,
        "Optimum": _optimum_text(scenario, summary, figures),
        "Constraints": _constraints_text(scenario, summary, figures),
    }


def listing(scenario: Scenario, summary: Summary, figures: OverTime) -> Listing:
    assert summary.mean_rate is not None
    rates = {"Mean rate": summary.mean_rate}
    if figures.optimum is not None and summary.reference is not None:
        name = "Optimal" if summary.reference.certified else "Best known"
        rates[name] = figures.optimum.mean_rate
    total = sum(rate or 0.0 for rate in summary.mean_rate)
    geometric_mean = format_number(figures.mean_rate_geometric, ".4g")
    title = f"Rates over all slots, in bit/s/Hz: geometric mean {geometric_mean}, sum {total:.3f}"
    missed = {entry.link - 1 for entry in figures.limits_broken if entry.link}
    return mean_rate_listing(scenario, rates, title, missed, summary.last)
