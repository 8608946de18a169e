"""The base of all objectives."""

from dataclasses import replace

import numpy as np

from ....nodes.base.numerics import Array, Mask, to_db
from ....nodes.problem.params import LinkParams
from ...radio.network import Network
from ...radio.timeline import Timeline
from ..discrete.optimum import optimum_on_levels
from ..nonconvex.search import THOROUGH, Effort
from ..optimum import Optimum
from ..reduced import ReducedNetwork


class Objective:
    """Powers are in mW and SINRs are linear, both `[..., channel, link]`.

    A subclass gives `value` and `solve_ordinary`. The other methods suit a positive value that is
    to be maximised, on a problem with one optimum.

    Attributes:
        name: As scenarios and `solve` spell it.
        best: The optimal value in words, such as "optimal utility".
        best_known: The same where it is not proved optimal.
        quantity: The value in words, such as "utility".
        unit: That of the value, as it is printed after a number.
        gap_meaning: A sentence that says what a dB of the gap is.
        axis_label: Of `on_axis` in a figure. Empty if the objective has no value in one slot.
        is_minimised: Whether a lower value is better.
        rewards_every_link: Whether each link's SINR adds to the value, so that a link without
            power needs no explanation.
    """

    name: str
    best: str
    best_known: str
    quantity = "objective"
    unit = ""
    gap_meaning = "The gap is the ratio of the objective to its optimal value, in dB."
    axis_label = ""
    is_minimised: bool = False
    rewards_every_link = False

    def value(self, network: Network, power: Array, sinr: Array) -> Array:
        """One number for each allocation, `[...]`."""
        raise NotImplementedError

    def on_axis(self, value: Array) -> Array:
        """The value as a figure draws it."""
        return value

    def gap_db(self, network: Network, power: Array, sinr: Array, best_value: Array) -> Array:
        """How far each allocation is from the best value. Positive is worse."""
        value = self.value(network, power, sinr)
        # Where no link can have a rate, both values are 0.
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(value == best_value, 0.0, to_db(best_value / value))

    def is_within(
        self, network: Network, power: Array, sinr: Array, best_value: Array, tolerance_db: float
    ) -> Mask:
        """Whether the size of the gap is at most the tolerance."""
        return np.abs(self.gap_db(network, power, sinr, best_value)) <= tolerance_db

    def values_near(
        self, network: Network, power: Array, sinr: Array, tolerance_db: float
    ) -> tuple[Array, Array]:
        """The lowest and the highest value that are within a tolerance of this allocation's."""
        factor = 10 ** (tolerance_db / 10)
        value = self.value(network, power, sinr)
        return value / factor, value * factor

    def may_switch_off(self, links: LinkParams) -> Mask:
        """`[link]`: whether the link may send nothing at an optimum."""
        return links.may_switch_off | links.has_off_level

    def links_that_matter(self, links: LinkParams) -> Mask:
        """`[channel, link]`: the SINRs that are compared with those at the optimum."""
        return links.counted

    def has_local_optima(self, timeline: Timeline) -> bool:
        """Whether a method may converge to other powers than the best, in any slot."""
        return False

    def describe_best(self, certified: bool) -> str:
        """The reference value in words: `best` if it is proved optimal, and else `best_known`."""
        return self.best if certified else self.best_known

    def describe_bound(self, bound: float) -> str:
        """What a bound proves, as the end of "no powers within the constraints ..."."""
        return f"have a {self.quantity} above {bound:.6g}"

    def check(self, network: Network) -> None:
        """Raises InputError if the objective is not defined on this network."""

    def solve_ordinary(self, network: Network, effort: Effort) -> Optimum:
        """The optimum of a feasible network in which no direct gain or budget is zero."""
        raise NotImplementedError

    def solve_reduced(self, network: Network, effort: Effort) -> Optimum:
        """The same for a `ReducedNetwork`, in which some weights may still be zero."""
        return self.solve_ordinary(network, effort)

    def solve_on_levels(self, network: Network, effort: Effort) -> Optimum:
        """The same for any feasible network with `power_levels`. It needs only `value`."""
        return optimum_on_levels(self, network, effort)

    def solve(self, network: Network, effort: Effort = THOROUGH) -> Optimum:
        """The best powers of a feasible network. They are 0 wherever a link sends nothing."""
        self.check(network)
        if network.links.has_levels:
            return self.solve_on_levels(network, effort)
        if network.links.is_ordinary:
            return self.solve_ordinary(network, effort)
        reduced = ReducedNetwork(network)
        optimum = self.solve_reduced(reduced.network, effort)
        slack_links = [reduced.links[link] for link in optimum.slack_links]
        return replace(optimum, power=reduced.whole_power(optimum.power), slack_links=slack_links)
