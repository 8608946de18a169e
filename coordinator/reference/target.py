"""What a method should reach on one network, and how far given powers are from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...nodes.base.numerics import Array, Value, to_db
from ...nodes.rules.base import Goal
from ..radio.network import Network
from .convex.newton import SolverError
from .feasibility.phase_one import feasibility, why_undecided
from .nonconvex.search import QUICK
from .optimum import Optimum, quick_optimum, solve_network


@dataclass(frozen=True, eq=False)
class Target:
    network: Network
    objective: Goal
    optimum: Optimum

    @cached_property
    def sinr(self) -> Array:
        return self.network.sinr(self.optimum.power)

    @cached_property
    def utility(self) -> Value:
        """A number, or one for each trial of a stack."""
        return self.network.utility(self.sinr)

    def gap_db(self, power: Array, sinr: Array) -> Value:
        """Positive is worse than the optimum. Only a point that breaks a limit can be better."""
        if self.objective == "min-power":
            return to_db(power.sum(axis=(-2, -1)) / self.optimum.power.sum(axis=(-2, -1)))
        return self.network.gain_needed_db(sinr, self.utility)

    def sinr_distance_db(self, sinr: Array) -> Value:
        """Where the rate counts, 1 + SINR is compared, so that all ways of being off are the same."""
        links = self.network.links
        searched = self.optimum.bound is not None
        offset = searched & (links.may_switch_off | links.rate_floors | (self.sinr == 0))
        compared = links.counted if self.objective == "utility" else links.transmits
        ratio = np.where(compared, sinr + offset, 1.0) / np.where(compared, self.sinr + offset, 1.0)
        return np.abs(to_db(ratio)).max(axis=(-2, -1))

    def within(self, power: Array, sinr: Array, tolerance_db: float) -> Value:
        """Whether the size of `gap_db` is at most this, which takes no equation to be solved."""
        if self.objective == "min-power":
            return np.abs(self.gap_db(power, sinr)) <= tolerance_db
        utility, factor = self.network.utility, 10 ** (tolerance_db / 10)
        return (utility(sinr / factor) <= self.utility) & (self.utility <= utility(sinr * factor))


def target_of(network: Network, objective: Goal) -> Target | None:
    """None if the network has no valid optimum."""
    if not network.size:
        return None
    if (feasible := feasibility(network).feasible) is None and network.links.has_rate_floors:
        raise SolverError(why_undecided(network))
    if not feasible:
        return None
    optimum = (
        quick_optimum(network)
        if objective == "utility"
        else solve_network(network, objective, QUICK)
    )
    return Target(network, objective, optimum) if optimum.valid else None
