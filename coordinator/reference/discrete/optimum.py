"""The best levels for any objective: all are tried if they are few, and else they are searched.

A search comes with a bound. No levels can beat the optimum over all powers from the lowest level to
the highest, which is the *continuous relaxation*.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ....nodes.base.errors import SinrlabError
from ....nodes.base.numerics import Array
from ...radio.network import Network
from ..convex.newton import SolverError, require_solvable_size
from ..nonconvex.search import Effort
from ..optimum import Optimum
from .choices import Choices, Pattern, continuous_relaxation, no_merit, scores_of
from .enumeration import best_of_all, link_options
from .least_levels import has_least_levels, min_power_levels
from .local_search import best_of_climbs

_SOLVER_ERROR = 1e-6
"""The fraction by which a convex optimum is widened to be a bound. Its error is far smaller."""
_PROVED = 1e-5
"""Levels that come within this fraction of the bound count as optimal."""


class Solvable(Protocol):
    """What is needed here of an `Objective`."""

    is_minimised: bool

    def value(self, network: Network, power: Array, sinr: Array) -> Array: ...

    def solve(self, network: Network, effort: Effort) -> Optimum: ...


def _value(objective: Solvable, network: Network, power: Array) -> float:
    with np.errstate(all="ignore"):
        return float(objective.value(network, power, network.sinr(power)))


def by_least_levels(
    objective: Solvable, network: Network, find: Callable[[Network, Choices], Array | None]
) -> Optimum | None:
    """The optimum by a function of `least_levels.py`, if that applies and meets all constraints."""
    choices = Choices(network)
    power = find(network, choices) if has_least_levels(network, choices) else None
    if power is None or scores_of(network, no_merit, power[None]).violation[0]:
        return None
    return Optimum(power, "least-levels", bound=_value(objective, network, power))


def _require_result(best: Pattern) -> None:
    if best.violation:
        raise SolverError("no power_levels were found that meet every constraint")
    if best.merit == -np.inf:
        raise SolverError(
            "all the power_levels that were found to meet the constraints switch off a link whose "
            'utility is then minus infinity; use utility = "rate", or add a low level'
        )


def _relaxed_optimum(
    objective: Solvable, network: Network, choices: Choices, effort: Effort
) -> tuple[list[Array], float]:
    """The continuous relaxation's powers, if it was solved, and the bound that it gives."""
    sign = -1.0 if objective.is_minimised else 1.0
    relaxed = continuous_relaxation(network, choices)
    try:
        optimum = objective.solve(relaxed, effort)
    except SinrlabError:
        return [], sign * np.inf
    if optimum.bound is not None:
        return [optimum.power], optimum.bound
    value = _value(objective, relaxed, optimum.power)
    return [optimum.power], value + sign * _SOLVER_ERROR * abs(value)


def optimum_on_levels(objective: Solvable, network: Network, effort: Effort) -> Optimum:
    """The best powers of a feasible network that has levels."""
    sign = -1.0 if objective.is_minimised else 1.0

    def merit(power: Array, sinr: Array) -> Array:
        return sign * objective.value(network, power, sinr)

    choices = Choices(network)
    options = link_options(network, choices, effort)
    if options is not None:
        best = best_of_all(network, merit, options)
        _require_result(best)
        return Optimum(best.power, "enumeration", bound=_value(objective, network, best.power))

    powers = network.links.direct.size
    require_solvable_size(powers, variables=powers)
    starts, bound = _relaxed_optimum(objective, network, choices, effort)
    least = None
    if has_least_levels(network, choices):
        least = min_power_levels(network, choices)
    starts += [choices.highest, choices.lowest if least is None else least]
    best = best_of_climbs(network, merit, choices, effort, starts)
    _require_result(best)
    shortfall = max(sign * bound - best.merit, 0.0)
    is_proved = shortfall <= _PROVED * abs(best.merit)
    return Optimum(
        best.power, "local-search", certified=is_proved, bound=sign * (best.merit + shortfall)
    )
