"""The greatest weighted sum rate per watt consumed."""

from dataclasses import replace

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.numerics import Array, Mask
from ....nodes.problem.energy import MW_PER_W, consumed_power, require_circuit_power
from ....nodes.problem.params import LinkParams
from ....nodes.problem.utilities import UtilitySpec
from ...radio.network import Network
from ...radio.timeline import Timeline
from ..efficiency.search import most_efficient, weighted_sum_rate
from ..nonconvex.search import THOROUGH, Effort
from ..optimum import Optimum, require_known_utilities
from .weighted import WeightedObjective


class EnergyEfficiency(WeightedObjective):
    """Its value is in bit/s/Hz per W, and its gap is the best value over this one, in dB.

    Weights multiply the rates, and not the consumed powers. The links' utilities play no part.
    """

    name = "energy-efficiency"
    axis_label = "Efficiency (bit/s/Hz per W)"
    unit = "bit/s/Hz per W"
    best = "optimal energy efficiency"
    best_known = "best known energy efficiency"
    quantity = "energy efficiency"
    gap_meaning = "The gap is the optimal energy efficiency over this one: 0.1 dB is 2.3%."
    rewards_every_link = True

    def value(self, network: Network, power: Array, sinr: Array) -> Array:
        return MW_PER_W * weighted_sum_rate(network, sinr) / consumed_power(network.links, power)

    def has_local_optima(self, timeline: Timeline) -> bool:
        return True

    def may_switch_off(self, links: LinkParams) -> Mask:
        return np.ones(links.count, dtype=bool)

    def describe_bound(self, bound: float) -> str:
        return f"give more than {bound:.6g} bit/s/Hz per W"

    def check(self, network: Network) -> None:
        links = network.links
        require_circuit_power(links)
        for key, values in (("snr_gap", links.snr_gap), ("sinr_cap", links.sinr_cap)):
            if (values != values[0]).any():
                raise InputError(
                    f"{key}: the solver of energy-efficiency needs one value for all of a link's "
                    "channels"
                )
        # Only the measures of quality matter here, not the links' utilities.
        require_known_utilities(links.changed(utility=[UtilitySpec()] * network.size))

    def solve(self, network: Network, effort: Effort = THOROUGH) -> Optimum:
        """The search leaves out links that cannot send, so their circuit power goes to the rest."""
        links = network.links
        sends = links.transmits.any(axis=0)
        if sends.any() and not sends.all():
            circuit_power = sends * links.circuit_power.sum() / sends.sum()
            network = replace(network, links=links.changed(circuit_power=circuit_power))
        return super().solve(network, effort)

    def solve_ordinary(self, network: Network, effort: Effort) -> Optimum:
        searched = most_efficient(network, effort)
        bound = MW_PER_W * searched.bound / float(np.log(2))
        return Optimum(searched.power, searched.solver, certified=searched.certified, bound=bound)
