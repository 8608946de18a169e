"""The levels that come closest to meeting all constraints, for the test of feasibility."""

from ....nodes.base.numerics import Array
from ...radio.network import Network
from ..nonconvex.search import QUICK, THOROUGH
from .choices import Choices, no_merit, scores_of
from .enumeration import best_of_all, link_options
from .least_levels import has_least_levels, least_relaxed_levels
from .local_search import best_of_climbs


def closest_levels(network: Network, choices: Choices) -> tuple[Array, bool | None]:
    """The powers in mW, `[channel, link]`, and whether any levels are feasible, if known."""

    def is_feasible(power: Array) -> bool:
        return not scores_of(network, no_merit, power[None]).violation[0]

    start = choices.lowest
    if has_least_levels(network, choices):
        least = least_relaxed_levels(network, choices)
        if least is None:
            return choices.highest, False
        # Higher levels can mend nothing but a maximum SINR.
        if is_feasible(least) or not network.local.in_use("sinr_max"):
            return least, is_feasible(least)
        start = least
    if is_feasible(start):
        return start, True
    # Try all patterns if they are few. Otherwise search, and try all only if that finds none.
    # `link_options` is None if there are too many patterns for that effort.
    options = link_options(network, choices, QUICK)
    if options is None:
        best = best_of_climbs(network, no_merit, choices, QUICK, [start, choices.highest])
        if not best.violation:
            return best.power, True
        options = link_options(network, choices, THOROUGH)
        if options is None:
            return best.power, None
    best = best_of_all(network, no_merit, options)
    return best.power, not best.violation
