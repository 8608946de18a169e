"""A central optimum, and the steps that the solvers of several objectives share."""

from dataclasses import dataclass, field

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array, Mask, to_db
from ...nodes.problem.limits import QualityLimit
from ...nodes.problem.params import LinkParams
from ..radio.network import Network
from .convex.least_power import feasible_power, fixed_point
from .convex.newton import SolverError
from .nonconvex.search import Effort, search

AGREEMENT_DB = 1e-5
"""Within this, two solvers agree and a constraint is met."""
SLACK_DB = 0.01
"""An SINR further than this above its maximum shows that the relaxation is slack."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """What a central solver has found.

    Attributes:
        power: In mW, `[channel, link]`.
        slack_links: Those whose quality may exceed its maximum at an optimum of the relaxation.
        valid: False if `power` violates such a maximum, so that it solves only the relaxation.
        certified: False for the best of several starts.
        bound: Where there are local optima, a value that no powers can beat.
    """

    power: Array
    solver: str
    slack_links: list[int] = field(default_factory=list[int])
    valid: bool = True
    certified: bool = True
    bound: float | None = None


def over_cap_db(network: Network, power: Array) -> Array:
    """`[link]`: by how much each link's quality exceeds its maximum; -inf without one."""
    worst = np.zeros(network.size)
    for limit, load in network.loads(network.reception(power), QualityLimit).items():
        if not limit.is_floor:
            worst = np.maximum(worst, load[0, : network.size])
    return to_db(worst)


def links_over_their_maximum(network: Network, power: Array) -> list[int]:
    return np.flatnonzero(over_cap_db(network, power) > SLACK_DB).tolist()


def lowered_to(network: Network, power: Array, wanted_sinr: Array, adjusted: Mask) -> Array:
    """The powers, with those of the `adjusted` links lowered until they have the wanted SINRs.

    This harms no other link. A link that reaches its `p_min` stays there.
    """
    links = network.links
    lowered = power.copy()
    power_per_interference = np.minimum(wanted_sinr, network.sinr(power)) / links.direct
    for channel, gains in enumerate(network.coupling):
        need = power_per_interference[channel]
        free = adjusted & (power[channel] > 0)
        while free.any():
            # The unknowns are fractions of the present powers, which keeps the system well scaled.
            scale = power[channel, free]
            fixed_interference = (
                links.noise[channel] + np.where(free, 0.0, lowered[channel]) @ gains
            )
            matrix = gains[np.ix_(free, free)].T * scale * (need[free] / scale)[:, None]
            fraction = fixed_point(matrix, (need * fixed_interference)[free] / scale)
            lowered[channel, free] = scale * np.minimum(fraction, 1.0)
            too_low = free & (lowered[channel] < links.p_min[channel])
            if not too_low.any():
                break
            lowered[channel, too_low] = links.p_min[channel, too_low]
            free = free & ~too_low
    return lowered


def least_powers_for(network: Network, sinr_targets: Array) -> Optimum:
    """On one channel, the least powers that give each link its linear target, `[link]`."""
    power = feasible_power(network, sinr_targets)
    if power is None:
        raise SolverError("the constraints leave no power for the links without a minimum SINR")
    over = links_over_their_maximum(network, power[None])
    return Optimum(power[None], "linear-system", over, valid=not over)


def searched_optimum(network: Network, effort: Effort, *, minimises_power: bool = False) -> Optimum:
    found = search(network, effort, minimises_power=minimises_power)
    return Optimum(found.power, found.solver, certified=found.certified, bound=found.bound)


def require_known_utilities(links: LinkParams) -> None:
    """The rate is the only utility that the solvers take although it is not concave."""
    for name in links.nonconvex_utilities():
        if name != "rate":
            raise InputError(
                f"the utility {name!r} breaks condition C1 (concave in ln SINR), so no optimum "
                "is certain"
            )
