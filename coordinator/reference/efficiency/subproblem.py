"""Dinkelbach's subproblem, written as a sum of utilities so that `nonconvex/` can solve it.

With the weighted sum rate R in nats and the consumed power C in mW, the subproblem is

    maximise  R(power) - ratio * C(power).

Its optimum is at most 0 exactly if no powers have an R / C above `ratio`.

The second term becomes the utility of one added link, which sends a fixed power and interferes with
nobody. Its noise is the circuit power, and each transmitter reaches it with a gain of
1 / amplifier_efficiency. So its interference is C, and its utility -1 / SINR is proportional to -C.
"""

from dataclasses import replace

import numpy as np

from ....nodes.base.numerics import Array
from ....nodes.problem.limits import QualityLimit
from ....nodes.problem.params import LinkParams
from ....nodes.problem.utilities import UtilitySpec
from ...radio.network import Network
from ..nonconvex.problem import NonconvexProblem

_ADDED_POWER_MW = 1.0
_LEAST_MASK = 1e-3
"""As a fraction of the water level. The solvers take logarithms, so a mask must be positive."""


def subproblem(network: Network, ratio: float) -> NonconvexProblem:
    """The subproblem at `ratio`, in nats per mW. The added link is its last."""
    links = network.links.changed(
        utility=[UtilitySpec("rate")] * network.size, mask=_most_useful_power(network.links, ratio)
    )
    circuit_per_channel = float(links.circuit_power.sum()) / network.channels
    added_link = LinkParams.build(
        np.full((network.channels, 1), circuit_per_channel / _ADDED_POWER_MW),
        noise=circuit_per_channel,
        weight=ratio * circuit_per_channel,
        utility=[UtilitySpec("alpha", -1.0)],
        p_min=_ADDED_POWER_MW,
        mask=_ADDED_POWER_MW,
        p_max=2 * network.channels * _ADDED_POWER_MW,
    )
    cross = np.pad(network.cross, ((0, 0), (0, 1), (0, 1)))
    cross[:, :-1, -1] = 1 / links.amplifier_efficiency
    monitors = network.monitors
    if monitors is not None:
        monitors = replace(monitors, gains=np.pad(monitors.gains, ((0, 0), (0, 1), (0, 0))))
    extended = replace(network, links=links.joined(added_link), cross=cross, monitors=monitors)
    return NonconvexProblem(extended)


def with_added_link(power: Array) -> Array:
    """The subproblem's powers in mW, from the network's `[channel, link]`."""
    return np.pad(power, ((0, 0), (0, 1)), constant_values=_ADDED_POWER_MW)


def without_added_link(power: Array) -> Array:
    """The network's powers in mW, from the subproblem's `[channel, link]`."""
    return power[:, :-1].copy()


def _most_useful_power(links: LinkParams, ratio: float) -> Array:
    """`[channel, link]`: the mW that no optimum of the subproblem exceeds.

    Above its water-filling power a link pays more than it gains, even without interference. Only a
    minimum on its own quality, or a maximum on another link's, can ask for more.
    """
    if any(not limit.is_floor for limit, _ in links.limits(QualityLimit)):
        return links.ceiling
    water_level = links.weight * links.amplifier_efficiency / ratio
    water_filling = water_level - links.snr_gap * links.noise / links.direct
    useful = np.maximum(np.maximum(water_filling, _LEAST_MASK * water_level), links.p_min)
    return np.where(links.has_quality_floor, links.ceiling, np.minimum(useful, links.ceiling))
