"""The central optimum of a feasible network, and the field's two baselines."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array, to_db
from ...nodes.problem.limits import QualityLimit
from ...nodes.problem.params import LinkParams
from ...nodes.problem.utilities import UtilitySpec
from ...nodes.rules.base import Goal
from ..radio.network import Network
from . import libraries, newton
from .least_power import boundary, feasible_power, fixed_point
from .one_channel import program_for
from .search import QUICK, THOROUGH, Effort, search

Objective: TypeAlias = Literal["utility", "min-power", "max-min"]

_MOST_CONIC_GAINS = 4000
_MOST_SLSQP_POWERS = 60
_AGREEMENT_DB = 1e-5
_SLACK_DB = 0.01


@dataclass(frozen=True, eq=False)
class Optimum:
    power: Array
    solver: str
    slack_links: list[int] = field(default_factory=list[int])
    """Links whose true quality may stand above its cap at an optimum of the relaxed problem."""
    valid: bool = True
    """False if `power` breaks a cap, so that it solves only the relaxation."""
    certified: bool = True
    """False for the best of several starts."""
    bound: float | None = None
    """Where there are local optima: the most utility, or the least total power, that any powers could have."""


def over_cap_db(network: Network, power: Array) -> Array:
    """By how much each link's quality stands above its cap; -inf without one."""
    loads = network.loads(network.reception(power), QualityLimit).items()
    return to_db(
        np.max(
            [np.zeros(network.size), *(load[0, : network.size] for limit, load in loads if not limit.is_floor)], axis=0
        )
    )


def _tightened(network: Network, power: Array, relaxed_sinr: Array) -> Array:
    """Lower the powers until each true SINR is the relaxed one. That keeps the utility and harms no link."""
    links = network.links
    lowered = power.copy()
    for channel in range(network.channels):
        need = np.minimum(relaxed_sinr, network.sinr(power))[channel] / links.direct[channel]
        free = network.local.has_cap[0] > 0
        while free.any():
            scale = power[channel, free]
            others = links.noise[channel] + np.where(free, 0.0, lowered[channel]) @ network.cross[channel]
            coupling = network.cross[channel][np.ix_(free, free)].T * scale * (need[free] / scale)[:, None]
            shrink = fixed_point(coupling, (need * others)[free] / scale)
            lowered[channel, free] = scale * np.minimum(shrink, 1.0)
            pinned = free & (lowered[channel] < links.p_min[channel])
            if not pinned.any():
                break
            lowered[channel, pinned] = links.p_min[channel, pinned]
            free = free & ~pinned
    return lowered


def _within_budget(network: Network, power: Array) -> Array:
    return np.exp(network.local.project_y(np.log(power)))


def _searched(network: Network, goal: Goal, effort: Effort) -> Optimum:
    found = search(network, goal, effort)
    return Optimum(found.power, found.solver, certified=found.certified, bound=found.bound)


def _refuse_unknown_shapes(links: LinkParams) -> None:
    if wrong := [name for name in links.nonconvex_utilities() if name != "rate"]:
        raise InputError(f"the utility {wrong[0]!r} breaks condition C1 (concave in ln SINR), so no optimum is certain")


def quick_optimum(network: Network) -> Optimum:
    """The utility's optimum by the interior-point method alone; with local optima, by a short search."""
    _refuse_unknown_shapes(network.links)
    if network.links.has_local_optima:
        return _searched(network, "utility", QUICK)
    program = program_for(network)
    x = newton.optimum(program)
    power = _within_budget(network, np.exp(program.split(x)[0]))
    slack_links = np.flatnonzero(over_cap_db(network, power) > _SLACK_DB).tolist()
    if network.worst_excess_db(power) > _AGREEMENT_DB:
        power = _tightened(network, power, program.sinr(x))
    return Optimum(power, "interior-point", slack_links, bool(network.worst_excess_db(power) <= _SLACK_DB))


def _best_utility(network: Network) -> Optimum:
    """A library's answer stands only if an independent method confirms it: both can stop early without a word."""
    own = quick_optimum(network)
    conic = libraries.is_conic(network)
    small = network.cross.size <= _MOST_CONIC_GAINS if conic else network.links.direct.size <= _MOST_SLSQP_POWERS
    if own.slack_links or not small:
        return own
    worth = float(network.local.marginal(network.sinr(own.power)).sum())
    try:
        power = (libraries.by_clarabel if conic else libraries.by_scipy)(network, worth)
    except newton.SolverError:
        return own
    if not (np.isfinite(power).all() and power.all()):
        return own
    power = _within_budget(network, power)
    gap = network.gain_needed_db(network.sinr(power), network.utility(network.sinr(own.power)))
    if network.worst_excess_db(power) <= _AGREEMENT_DB and gap <= _AGREEMENT_DB:
        return Optimum(power, "clarabel" if conic else "scipy")
    return own


def _baseline(network: Network, objective: Objective) -> Optimum:
    links = network.links
    if network.channels > 1:
        raise InputError(f"the objective {objective} is defined for one channel only")
    targets = links.sinr_min
    if objective == "max-min":

        def reachable(log_sinr: float) -> bool:
            return feasible_power(network, np.maximum(links.sinr_min, np.exp(log_sinr))) is not None

        most = float(np.log(min(links.sinr_max.min(), (links.direct * links.p_max / links.noise).min())))
        targets = np.maximum(targets, np.exp(most if reachable(most) else boundary(reachable, -200.0, most, 1e-13)))
    elif not targets.any():
        raise InputError("the objective min-power needs sinr_min on at least one link")
    power = feasible_power(network, targets)
    if power is None:
        raise newton.SolverError("the limits leave no power for the links without a minimum SINR")
    over = np.flatnonzero(over_cap_db(network, power[None]) > _SLACK_DB).tolist()
    return Optimum(power[None], "linear-system", over, not over)


def _least_power_on_channels(network: Network, effort: Effort) -> Optimum:
    links = network.links
    if not network.local.in_use("qos_min"):
        raise InputError("on many channels the objective min-power needs qos_min on at least one link")
    _refuse_unknown_shapes(links.changed(utility=[UtilitySpec()] * network.size))
    return _searched(network, "min-power", effort)


def solve_network(network: Network, objective: Objective = "utility", effort: Effort = THOROUGH) -> Optimum:
    if objective == "min-power" and network.channels > 1:
        return _least_power_on_channels(network, effort)
    if objective == "utility" and network.links.has_local_optima:
        _refuse_unknown_shapes(network.links)
        return _searched(network, objective, effort)
    return _best_utility(network) if objective == "utility" else _baseline(network, objective)
