"""The greatest weighted sum of the links' utilities, which is the paper's objective."""

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ...radio.network import Network
from ...radio.timeline import Timeline
from ..convex import external_solvers, newton
from ..convex.one_channel import program_for
from ..convex.program import marginal_utilities
from ..nonconvex.search import QUICK, Effort
from ..optimum import (
    AGREEMENT_DB,
    SLACK_DB,
    Optimum,
    links_over_their_maximum,
    lowered_to,
    require_known_utilities,
    searched_optimum,
)
from .weighted import WeightedObjective

_MOST_CONIC_GAINS = 4000
_MOST_SLSQP_POWERS = 60


class SumUtility(WeightedObjective):
    """Its gap is the dB that every SINR would have to gain to reach the optimal utility."""

    name = "utility"
    axis_label = "Sum utility"
    best = "optimal utility"
    best_known = "best known utility"
    quantity = "utility"
    gap_meaning = (
        "The gap is the dB that every SINR would have to gain to reach the optimal utility."
    )
    rewards_every_link = True

    def value(self, network: Network, power: Array, sinr: Array) -> Array:
        return network.utility(sinr)

    def gap_db(self, network: Network, power: Array, sinr: Array, best_value: Array) -> Array:
        return network.gain_needed_db(sinr, best_value)

    def is_within(
        self, network: Network, power: Array, sinr: Array, best_value: Array, tolerance_db: float
    ) -> Mask:
        """Unlike the gap itself, this takes no equation to be solved."""
        lowest, highest = self.values_near(network, power, sinr, tolerance_db)
        return (lowest <= best_value) & (best_value <= highest)

    def values_near(
        self, network: Network, power: Array, sinr: Array, tolerance_db: float
    ) -> tuple[Array, Array]:
        factor = 10 ** (tolerance_db / 10)
        sinr = network.useful_sinr(sinr)
        return network.uncapped_utility(sinr / factor), network.uncapped_utility(sinr * factor)

    def has_local_optima(self, timeline: Timeline) -> bool:
        return timeline.has_local_optima

    def describe_bound(self, bound: float) -> str:
        return f"have a utility above {bound:.6g}"

    def solve_ordinary(self, network: Network, effort: Effort) -> Optimum:
        require_known_utilities(network.links)
        if network.links.has_local_optima:
            return searched_optimum(network, effort)
        optimum = _by_interior_point(network)
        if effort is QUICK:
            return optimum
        return _confirmed_by_library(network, optimum) or optimum


def quick_optimum(network: Network) -> Optimum:
    """The utility's optimum by the interior-point method alone, or by a short search."""
    return SumUtility().solve(network, QUICK)


def _within_budget(network: Network, power: Array) -> Array:
    return np.exp(network.local.project_y(np.log(power)))


def _by_interior_point(network: Network) -> Optimum:
    """It solves the paper's relaxation (4), whose optimum can leave an SINR above its maximum."""
    program = program_for(network)
    solution = newton.optimum(program)
    power = _within_budget(network, np.exp(program.split(solution)[0]))
    slack_links = links_over_their_maximum(network, power)
    if network.worst_excess_db(power) > AGREEMENT_DB:
        has_maximum = np.asarray(network.local.has_cap)[0] > 0
        power = lowered_to(network, power, program.sinr(solution), has_maximum)
    return Optimum(power, "interior-point", slack_links, network.worst_excess_db(power) <= SLACK_DB)


def _confirmed_by_library(network: Network, known: Optimum) -> Optimum | None:
    """The answer of Clarabel or SciPy, if it is as good. Either can stop early without a word."""
    is_conic = external_solvers.is_conic(network)
    if is_conic:
        is_small = network.cross.size <= _MOST_CONIC_GAINS
    else:
        is_small = network.links.direct.size <= _MOST_SLSQP_POWERS
    if known.slack_links or not is_small or not network.links.is_ordinary:
        return None
    known_sinr = network.sinr(known.power)
    solve = external_solvers.by_clarabel if is_conic else external_solvers.by_scipy
    try:
        power = solve(network, float(marginal_utilities(network, known_sinr).sum()))
    except newton.SolverError:
        return None
    if not (np.isfinite(power).all() and power.all()):
        return None
    power = _within_budget(network, power)
    gap_db = network.gain_needed_db(network.sinr(power), network.utility(known_sinr))
    if network.worst_excess_db(power) > AGREEMENT_DB or gap_db > AGREEMENT_DB:
        return None
    return Optimum(power, "clarabel" if is_conic else "scipy")
