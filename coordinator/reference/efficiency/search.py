"""The most efficient powers that can be found, and a bound on the efficiency of all others.

Dinkelbach's method solves the subproblem (`subproblem.py`) at the ratio of the best powers so far.
Any powers with a positive value there have a higher ratio. Many starts propose such powers. Branch
and bound then tries to show that the subproblem has no positive value at a slightly higher ratio,
which proves them optimal. A ratio is the weighted sum rate in nats over the consumed power in mW.
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.problem.energy import consumed_power
from ....nodes.problem.rates import rate_of
from ...radio.network import Network
from ..convex.newton import require_solvable_size
from ..nonconvex.branching import PRECISION, branch
from ..nonconvex.polish import Candidate, candidate, polished
from ..nonconvex.search import Effort, Searched, best_found, boxes_for
from ..nonconvex.starts import best_of_starts
from .isolated import IsolatedLinks
from .subproblem import subproblem, with_added_link, without_added_link

_MOST_ITERATIONS = 30
_MOST_SEARCHES = 5
# An iteration, and a search, that raises the ratio by less than this fraction is the last.
_CONVERGED = 1e-6
_NO_NEW_OPTIMUM = 1e-4
_PROVED_FACTOR = 1 + 0.98 * PRECISION
"""Branch and bound tries to prove that no ratio is more than this many times the best known."""
_BRANCHING_PRECISION = 0.45 * PRECISION
"""It applies to the sum of the subproblem's two terms, so it must be under half of the margin."""


class _Point(NamedTuple):
    """Feasible powers in mW, `[channel, link]`, and their ratio."""

    power: Array
    ratio: float


def weighted_sum_rate(network: Network, sinr: Array) -> Array:
    """The weighted sum rate `[...]` in bit/s/Hz, from linear SINRs `[..., channel, link]`."""
    links = network.links
    rates = rate_of(sinr, links.snr_gap, links.sinr_cap)
    return (links.weight * links.counted * rates).sum(axis=(-2, -1))


def _point_of(network: Network, solution: Candidate) -> _Point:
    power = without_added_link(solution.power)
    nats = np.log(2) * weighted_sum_rate(network, network.sinr(power))
    return _Point(power, float(nats / consumed_power(network.links, power)))


def _local_optimum(network: Network, solution: Candidate) -> _Point:
    """Dinkelbach's iteration from a subproblem's solution, with each next one solved locally."""
    point = _point_of(network, solution)
    for _ in range(_MOST_ITERATIONS):
        if not point.ratio:
            break
        problem = subproblem(network, point.ratio)
        start = np.log(with_added_link(point.power))[None]
        # The masks depend on the ratio, and with them the constraints that can bind.
        multipliers = solution.multipliers
        if len(multipliers) != problem.row_count:
            multipliers = np.zeros(problem.row_count)
        nearby = polished(problem, start, multipliers[None])
        if nearby is None:
            break
        solution = nearby
        last_ratio = point.ratio
        point = max(point, _point_of(network, solution), key=lambda each: each.ratio)
        if point.ratio <= last_ratio * (1 + _CONVERGED):
            break
    return point


def _best_of_searches(network: Network, first_ratio: float, effort: Effort) -> _Point:
    """Searches from many starts at ever higher ratios, until one search finds nothing new."""
    best = _local_optimum(network, best_found(subproblem(network, first_ratio), effort))
    for _ in range(_MOST_SEARCHES):
        solution = best_of_starts(subproblem(network, best.ratio or first_ratio), effort.breadth)
        if solution is None or _point_of(network, solution).ratio <= best.ratio:
            break
        last_ratio = best.ratio
        best = _local_optimum(network, solution)
        if best.ratio <= last_ratio * (1 + _NO_NEW_OPTIMUM):
            break
    return best


def _branched(
    network: Network, best: _Point, least_consumed: float, most_boxes: int
) -> tuple[_Point, float, int]:
    """The best point after branch and bound, a bound on the ratio, and the boxes examined."""
    bound = np.inf
    boxes = 0
    for _ in range(_MOST_SEARCHES):
        ratio = best.ratio * _PROVED_FACTOR
        problem = subproblem(network, ratio)
        start = candidate(problem, with_added_link(best.power), np.zeros(problem.row_count))
        if start is None:
            break
        solution, surplus, examined = branch(
            problem, start, most_boxes - boxes, _BRANCHING_PRECISION
        )
        boxes += examined
        bound = min(bound, ratio + max(surplus, 0.0) / least_consumed)
        if _point_of(network, solution).ratio <= best.ratio * (1 + _CONVERGED):
            break
        best = _local_optimum(network, solution)
        if _proves_optimal(bound, best) or boxes >= most_boxes:
            break
    return best, bound, boxes


def _proves_optimal(bound: float, best: _Point) -> bool:
    return bound <= best.ratio * (1 + PRECISION)


@np.errstate(all="ignore")
def most_efficient(network: Network, effort: Effort) -> Searched:
    """The best powers, with a bound in nats per mW. SolverError if none are feasible."""
    powers = network.links.direct.size
    require_solvable_size(powers, variables=powers)
    isolated = IsolatedLinks(network)
    first_ratio = isolated.best_lone_ratio()
    best = _best_of_searches(network, first_ratio, effort)
    bound = isolated.bound(best.ratio or first_ratio)
    solver = "multi-start"
    boxes = 0

    most_boxes = boxes_for(network, effort)
    if most_boxes and best.ratio and not _proves_optimal(bound, best):
        best, branched_bound, boxes = _branched(network, best, isolated.least_consumed, most_boxes)
        bound = min(bound, branched_bound)
        solver = "branch-and-bound"
    return Searched(best.power, max(bound, best.ratio), _proves_optimal(bound, best), solver, boxes)
