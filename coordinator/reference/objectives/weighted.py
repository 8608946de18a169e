"""Objectives to which a link of weight zero adds nothing."""

from dataclasses import replace

import numpy as np

from ....nodes.problem.limits import QualityLimit
from ...radio.network import Network
from ..nonconvex.search import QUICK, Effort
from ..optimum import AGREEMENT_DB, Optimum, lowered_to
from .base import Objective
from .min_power import MinPower


class WeightedObjective(Objective):
    """A link of weight zero gets the least power that meets its own constraints."""

    def solve_reduced(self, network: Network, effort: Effort) -> Optimum:
        links = network.links
        if links.counted.any():
            return _with_weightless_links_lowered(network, self.solve_ordinary(network, effort))
        if not links.has_quality_floor.any():
            return Optimum(links.p_min, "linear-system")
        # With nothing to gain, all powers within the constraints are optimal.
        return replace(MinPower().solve_ordinary(network, QUICK), certified=True, bound=None)


def _with_weightless_links_lowered(network: Network, optimum: Optimum) -> Optimum:
    """A link of weight zero that harms nobody is optimal at any power. This picks its least."""
    weightless = network.links.weight == 0
    if not (optimum.valid and weightless.any()):
        return optimum
    floor_load = np.zeros(network.size)
    for limit, load in network.loads(network.reception(optimum.power), QualityLimit).items():
        if limit.is_floor:
            floor_load = np.maximum(floor_load, load[0, : network.size])
    wanted_sinr = network.sinr(optimum.power) * np.where(weightless, floor_load, 1.0)
    # Links with a maximum SINR follow them down, or their SINRs would rise above it.
    lowered = weightless | (np.asarray(network.local.has_cap)[0] > 0)
    power = lowered_to(network, optimum.power, wanted_sinr, lowered)
    if network.worst_excess_db(power) > AGREEMENT_DB:
        return optimum
    return replace(optimum, power=power)
