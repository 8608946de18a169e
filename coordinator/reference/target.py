"""The optimum that a method should reach on one network, and how far given powers are from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...nodes.base.numerics import Array, Mask, to_db
from ..radio.network import Network
from .convex.newton import SolverError
from .feasibility.phase_one import feasibility, why_undecided
from .nonconvex.search import QUICK
from .objectives.base import Objective
from .optimum import Optimum


@dataclass(frozen=True, eq=False)
class Target:
    """Powers are in mW and SINRs are linear, `[..., channel, link]`. Results are `[...]`."""

    network: Network
    objective: Objective
    optimum: Optimum

    @cached_property
    def sinr(self) -> Array:
        return self.network.sinr(self.optimum.power)

    @cached_property
    def value(self) -> Array:
        """Of the objective: a number, or one for each trial of a batch."""
        return self.objective.value(self.network, self.optimum.power, self.sinr)

    def gap_db(self, power: Array, sinr: Array) -> Array:
        """Positive is worse than the optimum. Only powers that violate a constraint can beat it."""
        return self.objective.gap_db(self.network, power, sinr, self.value)

    def within(self, power: Array, sinr: Array, tolerance_db: float) -> Mask:
        """Whether the size of `gap_db` is at most the tolerance."""
        return self.objective.is_within(self.network, power, sinr, self.value, tolerance_db)

    def sinr_distance_db(self, sinr: Array) -> Array:
        """The largest SINR error.

        Where links may switch off, 1 + SINR is compared, so that all ways of being off are alike.
        """
        links = self.network.links
        was_searched = self.optimum.bound is not None
        may_switch_off = self.objective.may_switch_off(links)
        offset = was_searched & (may_switch_off | links.rate_floors | (self.sinr == 0))
        compared = self.objective.links_that_matter(links)
        best = self.sinr
        if was_searched:
            # All ways of being at or above a cap are alike too.
            sinr = self.network.useful_sinr(sinr)
            best = self.network.useful_sinr(best)
        ratio = np.where(compared, sinr + offset, 1.0) / np.where(compared, best + offset, 1.0)
        return np.abs(to_db(ratio)).max(axis=(-2, -1))


def target_of(network: Network, objective: Objective) -> Target | None:
    """None if the network has no valid optimum."""
    if not network.size:
        return None
    feasible = feasibility(network).feasible
    if feasible is None and (network.links.has_rate_floors or network.links.has_levels):
        raise SolverError(why_undecided(network))
    if not feasible:
        return None
    optimum = objective.solve(network, QUICK)
    return Target(network, objective, optimum) if optimum.valid else None
