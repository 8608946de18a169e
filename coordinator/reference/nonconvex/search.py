"""The best powers that can be found where the rate makes a problem non-convex, with a bound.

Many starts give the powers (`starts.py`). Ever more costly bounds are then tried, until one is
close enough to prove them optimal: by duality (`duals.py`), by branch and bound on a small network
(`branching.py`), and by groups of links on a large one (`groups.py`).
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from ...radio.network import Network
from ..convex.least_power import feasible_power
from ..convex.newton import SolverError, optimum, require_solvable_size
from ..convex.program import Program
from ..convex.rate_floors import without_rate_floors
from .branching import PRECISION, allowance, branch
from .duals import bound_without_interference, least_power_by_convexity
from .groups import bound_by_groups
from .polish import Candidate, candidate, polished
from .problem import NonconvexProblem
from .starts import Breadth, best_of_starts

_LINKS_WITH_ALL_BOXES = 8


class Effort(NamedTuple):
    """How hard to search. It is counted and never timed, so no answer depends on the machine."""

    breadth: Breadth
    boxes: int
    """For up to 8 links. A larger network gets fewer, since each costs more."""
    most_links_branched: int


THOROUGH = Effort(Breadth(starts=256, rounds=6, polished=8), boxes=400_000, most_links_branched=32)
QUICK = Effort(Breadth(starts=48, rounds=2, polished=2), boxes=4_000, most_links_branched=8)


class Searched(NamedTuple):
    """The outcome of a search.

    Attributes:
        power: In mW, `[channel, link]`.
        bound: No feasible powers have more utility, or less total power in mW.
        certified: Whether the bound proves the powers optimal, to within `PRECISION`.
        boxes: How many branch and bound has examined.
    """

    power: Array
    bound: float
    certified: bool
    solver: str
    boxes: int = 0


@np.errstate(all="ignore")
def search(network: Network, effort: Effort, *, minimises_power: bool = False) -> Searched:
    """The powers of the greatest utility, or the least total. SolverError if none are feasible."""
    powers = network.links.direct.size
    require_solvable_size(powers, variables=powers)
    problem = NonconvexProblem(network, minimises_power=minimises_power)
    best = best_found(problem, effort)
    if minimises_power:
        return _with_power_bound(problem, best, effort)
    return _with_utility_bound(problem, best, effort)


def best_found(problem: NonconvexProblem, effort: Effort) -> Candidate:
    """The best of many starts. SolverError if none leads to feasible powers."""
    best = best_of_starts(problem, effort.breadth) or _from_least_powers(problem)
    if best is None:
        raise SolverError(
            "no start led to powers that meet every constraint, maxima included; "
            "whether any do is undecided"
        )
    return best


def boxes_for(network: Network, effort: Effort) -> int:
    """How many boxes branch and bound may examine on this network. It is 0 if it cannot be used."""
    if network.channels > 1 or network.size > effort.most_links_branched:
        return 0
    return int(effort.boxes * min(1.0, (_LINKS_WITH_ALL_BOXES / network.size) ** 3))


@np.errstate(all="ignore")
def powers_within_floors(network: Network) -> Array | None:
    """Powers that meet the minima on quality on many channels, or None if none were found.

    Maxima on quality are left out, as in every test of feasibility.
    """
    without_maxima = replace(network, links=network.links.changed(qos_max=np.inf))
    problem = NonconvexProblem(without_maxima, minimises_power=True)
    best = best_of_starts(problem, QUICK.breadth) or best_of_starts(problem, THOROUGH.breadth)
    return None if best is None else best.power


def _from_least_powers(problem: NonconvexProblem) -> Candidate | None:
    """For minima so tight that no start meets them: the least powers, or an optimum nearby."""
    network = problem.network
    if network.channels == 1:
        power = feasible_power(network, network.links.sinr_min)
    else:
        power = powers_within_floors(network)
    if power is None:
        return None
    power = np.atleast_2d(power)
    multipliers = np.zeros(problem.row_count)
    least = candidate(problem, power, multipliers)
    nearby = polished(problem, np.log(power)[None], multipliers[None])
    feasible = [point for point in (least, nearby) if point is not None]
    return min(feasible, key=lambda point: point.loss, default=None)


def _bounds_without_interference(
    problem: NonconvexProblem, best: Candidate, effort: Effort
) -> list[float]:
    """The bounds of this kind at several sets of multipliers."""
    network = problem.network
    bounds = [bound_without_interference(problem, np.zeros(problem.row_count))]
    if not problem.row_count:
        return bounds
    bounds.append(bound_without_interference(problem, best.multipliers, float(best.power.sum())))
    if network.cross.any() and effort is THOROUGH:
        # The multipliers of the network without interference give the tightest bound of this kind.
        isolated = replace(problem.stated, cross=np.zeros_like(network.cross))
        isolated_problem = NonconvexProblem(isolated, minimises_power=problem.minimises_power)
        point = best_of_starts(isolated_problem, Breadth(starts=8, rounds=0, polished=1))
        if point is not None:
            total = float(point.power.sum())
            bounds.append(bound_without_interference(isolated_problem, point.multipliers, total))
    return bounds


def _with_power_bound(problem: NonconvexProblem, best: Candidate, effort: Effort) -> Searched:
    bounds = _bounds_without_interference(problem, best, effort)
    if not problem.network.links.has_rate_floors:
        bounds.append(least_power_by_convexity(problem, best.power, best.multipliers))
    total = float(best.power.sum())
    bound = min(float(np.nanmax(bounds)), total)
    return Searched(best.power, bound, total <= bound * (1 + PRECISION), "multi-start")


def _cheap_utility_bound(problem: NonconvexProblem, best: Candidate, effort: Effort) -> float:
    bounds = _bounds_without_interference(problem, best, effort)
    if not problem.network.links.may_switch_off.any():
        # Only the rate floors are not convex. The margin is far above that solver's duality gap.
        with suppress(SolverError):
            program = Program(without_rate_floors(problem.stated))
            x = optimum(program)
            bounds.append(1e-6 * program.objective_scale(x) - program.objective(x))
    return float(np.nanmin(bounds))


def _proves_optimal(problem: NonconvexProblem, bound: float, best: Candidate) -> bool:
    return bound + best.loss <= allowance(problem, best.power)


def _with_utility_bound(problem: NonconvexProblem, best: Candidate, effort: Effort) -> Searched:
    """A bound is never reported below the utility that was reached, as rounding could put it."""
    network = problem.network
    bound = max(_cheap_utility_bound(problem, best, effort), -best.loss)
    solver = "multi-start"
    boxes = 0

    most_boxes = boxes_for(network, effort)
    if most_boxes and not _proves_optimal(problem, bound, best):
        best, branched_bound, boxes = branch(problem, best, most_boxes)
        bound = max(min(bound, branched_bound), -best.loss)
        solver = "branch-and-bound"

    has_several_groups = network.channels > 1 or network.size > _LINKS_WITH_ALL_BOXES
    if has_several_groups and effort is THOROUGH and not _proves_optimal(problem, bound, best):
        bound = max(min(bound, bound_by_groups(problem, effort.boxes // 10)), -best.loss)
    return Searched(best.power, bound, _proves_optimal(problem, bound, best), solver, boxes)
