"""The central optimum of a feasible network, and the field's two baselines."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from ...nodes.base.errors import InputError
from ...nodes.base.numerics import Array, Mask, to_db
from ...nodes.problem.limits import QualityLimit
from ...nodes.problem.params import LinkParams
from ...nodes.problem.utilities import UtilitySpec
from ...nodes.rules.base import Goal
from ..radio.network import Network
from .convex import external_solvers, newton
from .convex.least_power import boundary, feasible_power, fixed_point
from .convex.one_channel import program_for
from .nonconvex.search import QUICK, THOROUGH, Effort, search
from .reduced import ReducedNetwork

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
            [
                np.zeros(network.size),
                *(load[0, : network.size] for limit, load in loads if not limit.is_floor),
            ],
            axis=0,
        )
    )


def _tightened(network: Network, power: Array, wanted_sinr: Array, adjusted: Mask) -> Array:
    """Lower the powers of the `adjusted` links until their SINRs are the wanted ones. It harms no other link."""
    links = network.links
    lowered = power.copy()
    for channel in range(network.channels):
        need = np.minimum(wanted_sinr, network.sinr(power))[channel] / links.direct[channel]
        free = adjusted & (power[channel] > 0)
        while free.any():
            scale = power[channel, free]
            others = (
                links.noise[channel]
                + np.where(free, 0.0, lowered[channel]) @ network.cross[channel]
            )
            coupling = (
                network.cross[channel][np.ix_(free, free)].T * scale * (need[free] / scale)[:, None]
            )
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
        raise InputError(
            f"the utility {wrong[0]!r} breaks condition C1 (concave in ln SINR), so no optimum is certain"
        )


def _quick_utility(network: Network) -> Optimum:
    _refuse_unknown_shapes(network.links)
    if network.links.has_local_optima:
        return _searched(network, "utility", QUICK)
    program = program_for(network)
    x = newton.optimum(program)
    power = _within_budget(network, np.exp(program.split(x)[0]))
    slack_links = np.flatnonzero(over_cap_db(network, power) > _SLACK_DB).tolist()
    if network.worst_excess_db(power) > _AGREEMENT_DB:
        power = _tightened(network, power, program.sinr(x), network.local.has_cap[0] > 0)
    return Optimum(
        power, "interior-point", slack_links, bool(network.worst_excess_db(power) <= _SLACK_DB)
    )


def _best_utility(network: Network) -> Optimum:
    """A library's answer stands only if an independent method confirms it: both can stop early without a word."""
    own = _quick_utility(network)
    conic = external_solvers.is_conic(network)
    small = (
        network.cross.size <= _MOST_CONIC_GAINS
        if conic
        else network.links.direct.size <= _MOST_SLSQP_POWERS
    )
    if own.slack_links or not small or not network.links.is_ordinary:
        return own
    worth = float(network.local.marginal(network.sinr(own.power)).sum())
    try:
        power = (external_solvers.by_clarabel if conic else external_solvers.by_scipy)(
            network, worth
        )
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
    targets = links.sinr_min
    if objective == "max-min":
        counted = links.counted[0]

        def targets_at(log_sinr: float) -> Array:
            return np.maximum(links.sinr_min, np.exp(log_sinr) * counted)

        def reachable(log_sinr: float) -> bool:
            return feasible_power(network, targets_at(log_sinr)) is not None

        highest = np.minimum(links.sinr_max, links.direct[0] * links.p_max / links.noise[0])
        most = float(np.log(highest[counted].min()))
        targets = targets_at(most if reachable(most) else boundary(reachable, -200.0, most, 1e-13))
    power = feasible_power(network, targets)
    if power is None:
        raise newton.SolverError("the limits leave no power for the links without a minimum SINR")
    over = np.flatnonzero(over_cap_db(network, power[None]) > _SLACK_DB).tolist()
    return Optimum(power[None], "linear-system", over, not over)


def _least_power_on_channels(network: Network, effort: Effort) -> Optimum:
    links = network.links
    _refuse_unknown_shapes(links.changed(utility=[UtilitySpec()] * network.size))
    return _searched(network, "min-power", effort)


def _solved(network: Network, objective: Objective, effort: Effort) -> Optimum:
    if objective == "min-power" and network.channels > 1:
        return _least_power_on_channels(network, effort)
    if objective == "utility" and network.links.has_local_optima:
        _refuse_unknown_shapes(network.links)
        return _searched(network, objective, effort)
    return _best_utility(network) if objective == "utility" else _baseline(network, objective)


def _weightless_at_their_floors(network: Network, optimum: Optimum) -> Optimum:
    """A link of weight zero that harms nobody is optimal at any power. This picks its least."""
    weightless = network.links.weight == 0
    if not (optimum.valid and weightless.any()):
        return optimum
    floor_load = np.zeros(network.size)
    for limit, load in network.loads(network.reception(optimum.power), QualityLimit).items():
        if limit.is_floor:
            floor_load = np.maximum(floor_load, load[0, : network.size])
    wanted_sinr = network.sinr(optimum.power) * np.where(weightless, floor_load, 1.0)
    # Links with a cap follow them down, or their SINRs would rise above it.
    power = _tightened(
        network, optimum.power, wanted_sinr, weightless | (network.local.has_cap[0] > 0)
    )
    return (
        replace(optimum, power=power)
        if network.worst_excess_db(power) <= _AGREEMENT_DB
        else optimum
    )


def _solved_without_zeros(
    network: Network, objective: Objective, solve: Callable[[Network], Optimum]
) -> Optimum:
    """`solve` is given the links that send, and its answer is laid out for all of them."""
    if network.links.is_ordinary:
        return solve(network)
    reduced = ReducedNetwork(network)
    links = reduced.network.links
    if objective == "min-power":
        optimum = solve(reduced.network)
    elif links.counted.any():
        optimum = _weightless_at_their_floors(reduced.network, solve(reduced.network))
    elif links.has_quality_floor.any():
        # With no utility to gain, all powers within the limits are optimal.
        optimum = replace(_solved(reduced.network, "min-power", QUICK), certified=True, bound=None)
    else:
        optimum = Optimum(links.p_min, "linear-system")
    slack_links = [reduced.links[link] for link in optimum.slack_links]
    return replace(optimum, power=reduced.whole_power(optimum.power), slack_links=slack_links)


def quick_optimum(network: Network) -> Optimum:
    """The utility's optimum by the interior-point method alone; with local optima, by a short search."""
    return _solved_without_zeros(network, "utility", _quick_utility)


def solve_network(
    network: Network, objective: Objective = "utility", effort: Effort = THOROUGH
) -> Optimum:
    """The best powers of a feasible network. They are 0 wherever a link sends nothing."""
    if objective == "max-min" and network.channels > 1:
        raise InputError(f"the objective {objective} is defined for one channel only")
    if objective == "min-power" and not network.links.has_quality_floor.any():
        if network.channels > 1:
            raise InputError(
                "on many channels the objective min-power needs qos_min on at least one link"
            )
        raise InputError("the objective min-power needs sinr_min on at least one link")
    return _solved_without_zeros(network, objective, lambda part: _solved(part, objective, effort))
