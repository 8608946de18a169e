"""A Slater point, which meets every constraint strictly, and the bound on multipliers from it.

If g(x) <= -margin at such a point, the optimal multipliers sum to at most

    (the optimal utility - the utility at x) / margin,

which is the paper's (22). A point is y = ln power and, in a relaxed problem, z = ln of a bound on
interference plus noise. Both are `[channel, link]`.
"""

from typing import NamedTuple

import numpy as np

from ....nodes.base.numerics import Array
from ...radio.network import Network
from ..convex.bisection import boundary
from ..convex.least_power import feasible_power
from ..convex.newton import MOST_POWERS, solve_phase_one
from ..convex.program import Program

_LEAST_MULTIPLIER_BOUND = 1e-6


class SlaterPoint(NamedTuple):
    y: Array
    z: Array | None
    margin: float
    """The least of -g(x), and at most 1."""


def slater_point(network: Network) -> SlaterPoint | None:
    """A Slater point of the paper's (2), (4) or the relaxed (7), if one is found.

    It is a point of `network.for_rules`, so its y is finite on a muted channel too.
    """
    network = network.for_rules
    return _on_one_channel(network) if network.channels == 1 else _on_many_channels(network)


def _if_strictly_feasible(network: Network, y: Array, z: Array | None) -> SlaterPoint | None:
    if not np.allclose(network.local.project_y(y), y, rtol=0, atol=1e-8):
        return None
    if z is not None and not np.allclose(network.local.project_z(z), z, rtol=0, atol=1e-12):
        return None
    margin = 1.0
    for values, is_set in network.constraints(network.reception(np.exp(y)), z):
        margin = min(margin, float(np.where(is_set, -values, 1.0).min()))
    return SlaterPoint(y, z, margin) if margin > 0 else None


def _on_many_channels(network: Network) -> SlaterPoint | None:
    if network.links.direct.size > MOST_POWERS or network.links.has_rate_floors:
        return None
    program = Program(network)
    x = solve_phase_one(program, margin=0.3).x
    spare_nepers = -x[-1]
    if not spare_nepers > 0:
        return None
    y, z = program.split(x)
    # Half of what is spare goes to the constraint that z is above the interference.
    return _if_strictly_feasible(network, y, z + spare_nepers / 2)


def _on_one_channel(network: Network) -> SlaterPoint | None:
    """The least powers for tightened constraints."""
    links = network.links

    def is_feasible(tightening: float) -> bool:
        return feasible_power(network, links.sinr_min, -tightening) is not None

    # Both are in nepers.
    room = 0.8 * boundary(is_feasible, 0.0, 2.0, 1e-3)
    if room == 0:
        room = 1e-6
    with np.errstate(divide="ignore"):
        sinr_range = np.log(links.sinr_max / links.sinr_min)
    # The minimum SINRs are tightened by the room, but not past the maxima, and the constraints on
    # received power by half of it. `feasible_power` applies that half to both.
    targets = links.sinr_min * np.exp(np.minimum(0.0, sinr_range - room)) * np.exp(room / 2)

    # Links without a minimum SINR need some power too, and get less until it fits.
    for fraction in 10.0 ** -np.arange(1, 30):
        some_power = np.where(links.sinr_min > 0, 0.0, fraction * links.ceiling[0])
        power = feasible_power(network, targets, -room / 2, np.maximum(links.p_min[0], some_power))
        if power is None:
            continue
        z = None
        if network.problem == "sharing":
            z = _z_inside(network, power[None], spare=np.minimum(room / 2, sinr_range / 2))
        point = _if_strictly_feasible(network, np.log(power)[None], z)
        if point is not None:
            return point
    return None


def _z_inside(network: Network, power: Array, spare: Array) -> Array:
    """A z whose SINRs are about `spare` nepers below both the true SINRs and their maxima."""
    below_true = network.sinr(power) * np.exp(-0.99 * spare)
    below_maximum = network.links.sinr_max * np.exp(-spare)
    return np.log(power) + np.log(network.links.direct / np.minimum(below_true, below_maximum))


def relaxed_utility(network: Network, y: Array, z: Array | None) -> Array:
    """The paper's -f(x): the utility, with exp(z) for the interference if there is a z."""
    if z is None:
        return network.utility(network.sinr(np.exp(y)))
    return network.utility(network.links.direct * np.exp(y - z))


def multiplier_bound(network: Network, slater: SlaterPoint) -> float:
    """The bound (22). As in (37), the utility of full power over noise stands for the optimum."""
    network = network.for_rules
    links = network.links
    best_possible = network.utility(links.direct * links.ceiling / links.noise)
    gap = float(best_possible - relaxed_utility(network, slater.y, slater.z))
    return max(gap / slater.margin, _LEAST_MULTIPLIER_BOUND)
