"""The best powers that can be found where the rate makes a problem non-convex, with a bound on what any could do."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.rules.base import Goal
from ....nodes.system.capacity import Need, require_memory
from ...radio.network import Network
from ..convex.least_power import feasible_power
from ..convex.newton import MOST_POWERS, SolverError, TooManyPowers, optimum
from ..convex.program import Program
from ..convex.rate_floors import without_rate_floors
from .branching import PRECISION, allowance, branch
from .duals import bound_without_interference, least_power_by_convexity
from .groups import bound_by_groups
from .polish import Candidate, best_of, candidate, polished
from .problem import NonconvexProblem
from .starts import Breadth, best_of_starts


class Effort(NamedTuple):
    """Counts and never seconds, so that an answer does not depend on the machine."""

    breadth: Breadth
    boxes: int
    """At 8 links. A larger network gets fewer, since each costs more."""
    most_links_branched: int


_LINKS_PROMISED = 8
THOROUGH = Effort(Breadth(starts=256, rounds=6, polished=8), boxes=400_000, most_links_branched=32)
QUICK = Effort(Breadth(starts=48, rounds=2, polished=2), boxes=4_000, most_links_branched=8)


class Searched(NamedTuple):
    power: Array
    bound: float
    """No powers that keep the limits have more utility, or less total power in mW."""
    certified: bool
    solver: str
    boxes: int = 0


@np.errstate(all="ignore")
def powers_within_floors(network: Network) -> Array | None:
    """On many channels, or None if none were found. Caps are left out, as in every test of feasibility."""
    land = NonconvexProblem(
        replace(network, links=network.links.changed(qos_max=np.inf)), "min-power"
    )
    found = best_of_starts(land, QUICK.breadth) or best_of_starts(land, THOROUGH.breadth)
    return None if found is None else found.power


def _start_within_floors(land: NonconvexProblem) -> Candidate | None:
    """For floors so tight that no start finds them: the least powers that meet them, and the optimum next to those."""
    network, floors = land.network, land.network.links.sinr_min
    power = (
        feasible_power(network, floors) if network.channels == 1 else powers_within_floors(network)
    )
    if power is None:
        return None
    power, multipliers = np.atleast_2d(power), np.zeros(land.rows)
    return best_of(
        candidate(land, power, multipliers), polished(land, np.log(power)[None], multipliers[None])
    )


def _bound(land: NonconvexProblem, best: Candidate, effort: Effort) -> float:
    network, total = land.network, float(best.power.sum())
    bounds = [bound_without_interference(land, np.zeros(land.rows))]
    if land.rows:
        bounds.append(bound_without_interference(land, best.multipliers, total))
    if land.rows and network.cross.any() and effort is THOROUGH:
        # The multipliers of the network without interference give the tightest bound of this kind.
        apart = NonconvexProblem(replace(network, cross=0.0 * network.cross), land.goal)
        if alone := best_of_starts(apart, Breadth(starts=8, rounds=0, polished=1)):
            bounds.append(
                bound_without_interference(apart, alone.multipliers, float(alone.power.sum()))
            )
    if land.goal == "utility" and not network.links.may_switch_off.any():
        with suppress(SolverError):
            # Only the rate floors are not convex. The margin is far above that solver's duality gap.
            program = Program(without_rate_floors(network))
            x = optimum(program)
            bounds.append(1e-6 * program.worth(x) - program.objective(x))
    if land.goal == "utility":
        return max(float(np.nanmin(bounds)), -best.loss)
    if not network.links.has_rate_floors:
        bounds.append(least_power_by_convexity(land, best.power, best.multipliers))
    return min(float(np.nanmax(bounds)), total)


@np.errstate(all="ignore")
def search(network: Network, goal: Goal, effort: Effort) -> Searched:
    powers = network.links.direct.size
    if powers > MOST_POWERS:
        raise TooManyPowers
    require_memory(Need(8 * 12 * powers**2, f"the central solver for {powers:,} powers"))
    land = NonconvexProblem(network, goal)
    best = best_of_starts(land, effort.breadth) or _start_within_floors(land)
    if best is None:
        raise SolverError(
            "no start led to powers that keep every limit, caps included; whether any do is undecided"
        )
    bound = _bound(land, best, effort)
    if goal == "min-power":
        return Searched(
            best.power, bound, bool(best.power.sum() <= bound * (1 + PRECISION)), "multi-start"
        )
    solver, boxes = "multi-start", 0
    small = network.channels == 1 and network.size <= effort.most_links_branched
    if small and bound + best.loss > allowance(land, best.power):
        best, reached, boxes = branch(
            land, best, int(effort.boxes * min(1.0, (_LINKS_PROMISED / network.size) ** 3))
        )
        solver, bound = "branch-and-bound", max(min(bound, reached), -best.loss)
    splits = network.channels > 1 or network.size > _LINKS_PROMISED
    if splits and effort is THOROUGH and bound + best.loss > allowance(land, best.power):
        bound = max(min(bound, bound_by_groups(land, effort.boxes // 10)), -best.loss)
    return Searched(
        best.power, bound, bound + best.loss <= allowance(land, best.power), solver, boxes
    )
