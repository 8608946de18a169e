"""The least total power that meets every constraint."""

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array, Mask, to_db
from ....nodes.problem.params import LinkParams
from ....nodes.problem.utilities import UtilitySpec
from ...radio.network import Network
from ...radio.timeline import Timeline
from ..discrete.least_levels import min_power_levels
from ..discrete.optimum import by_least_levels
from ..nonconvex.search import Effort
from ..optimum import Optimum, least_powers_for, require_known_utilities, searched_optimum
from .base import Objective


class MinPower(Objective):
    """Its value is in mW."""

    name = "min-power"
    axis_label = "Total power (mW)"
    unit = "mW"
    quantity = "total power"
    gap_meaning = "The gap is the total power over the least, in dB."
    best = "least total power"
    best_known = "least total power known"
    is_minimised = True

    def value(self, network: Network, power: Array, sinr: Array) -> Array:
        return power.sum(axis=(-2, -1))

    def gap_db(self, network: Network, power: Array, sinr: Array, best_value: Array) -> Array:
        return to_db(self.value(network, power, sinr) / best_value)

    def links_that_matter(self, links: LinkParams) -> Mask:
        return links.transmits

    def has_local_optima(self, timeline: Timeline) -> bool:
        # On one channel the least powers are unique, whatever the utility.
        return timeline.has_local_optima and timeline.base.channels > 1

    def describe_bound(self, bound: float) -> str:
        return f"total less than {bound:.6g} mW"

    def check(self, network: Network) -> None:
        if network.links.has_quality_floor.any():
            return
        if network.channels > 1:
            raise InputError(
                "on many channels the objective min-power needs qos_min on at least one link"
            )
        raise InputError("the objective min-power needs sinr_min on at least one link")

    def solve_on_levels(self, network: Network, effort: Effort) -> Optimum:
        least = by_least_levels(self, network, min_power_levels)
        return least or super().solve_on_levels(network, effort)

    def solve_ordinary(self, network: Network, effort: Effort) -> Optimum:
        if network.channels == 1:
            return least_powers_for(network, network.links.sinr_min)
        # Only the measures of quality matter here, not the links' utilities.
        require_known_utilities(network.links.changed(utility=[UtilitySpec()] * network.size))
        return searched_optimum(network, effort, minimises_power=True)
