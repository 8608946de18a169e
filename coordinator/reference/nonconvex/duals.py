"""Bounds on the best that any powers can do, by weak duality.

For any multipliers that are not negative, the least value of the Lagrangian is at most the least
loss. So these bounds hold whether the multipliers `[row]` are optimal or not. Each makes that least
value easy to bound: one by leaving out interference, and one by convexity.
"""

from collections.abc import Callable

import numpy as np

from ....nodes.base.numerics import Array, Mask
from ....nodes.base.roots import bisect_each
from ....nodes.problem.utilities import Utility
from ..convex.program import first_derivative, utility_values
from .problem import NonconvexProblem

_BISECTIONS = 45


def bound_without_interference(
    problem: NonconvexProblem, multipliers: Array, total_power: float = 1.0
) -> float:
    """The most utility, or the least total mW, if each link heard only the others' `p_min`.

    Each power then has a concave problem of its own: to maximise `benefit(power) - price * power`.
    `total_power` is that of the point whose multipliers these are.
    """
    network, links = problem.network, problem.network.links
    sinr_per_mw = links.direct / network.interference(links.p_min)
    if problem.minimises_power:
        # They belong to the log of the total power, and this bound is on the total itself.
        multipliers = multipliers * total_power
    linear_multipliers = multipliers[: len(problem.matrix)]
    price = (linear_multipliers @ problem.matrix).reshape(sinr_per_mw.shape)
    if problem.minimises_power:
        price += 1.0
    minima = [
        (quality, multipliers[quality.rows] * quality.steepness(quality.level, network.channels))
        for quality in problem.qualities
        if quality.is_minimum
    ]

    def benefit(power: Array, of_utility: Callable[[Utility, Array], Array]) -> Array:
        """The weighted sum of each power's utility and its measures, or of their derivatives."""
        sinr = np.minimum(sinr_per_mw * power, problem.sinr_max)
        total = np.zeros_like(sinr)
        if not problem.minimises_power:
            total += links.weight * of_utility(network.local.utility, sinr)
        for quality, weight in minima:
            total[:, quality.links] += weight * of_utility(quality.measure, sinr[:, quality.links])
        return total

    def is_below_best(y: Array) -> Mask:
        return benefit(np.exp(y), first_derivative) > price * np.exp(y)

    low = problem.y_low
    high = np.maximum(np.minimum(problem.y_high, np.log(problem.sinr_max / sinr_per_mw)), low)
    if price.any():
        low, high = bisect_each(is_below_best, low, high, _BISECTIONS)
    # The best y is in the bracket, so the benefit at its top minus the cost at its foot is a bound.
    cost = price * np.where(low > problem.y_low, np.exp(low), links.p_min)
    bound = (benefit(np.exp(high), utility_values) - cost).sum() + linear_multipliers.sum()
    bound -= sum(weight @ quality.level for quality, weight in minima)
    return float(-bound if problem.minimises_power else bound)


def least_power_by_convexity(problem: NonconvexProblem, power: Array, multipliers: Array) -> float:
    """A lower bound on the total mW, if every minimum on quality is concave in ln SINR.

    Without the maxima the Lagrangian is then convex, so it lies above its tangent at `power`.
    """
    multipliers = multipliers.copy()
    for quality in problem.qualities:
        if not quality.is_minimum:
            multipliers[quality.rows] = 0.0
    y = np.maximum(np.log(power), problem.y_low)
    point = problem.evaluate(y[None])
    benefit, cost = problem.benefit_and_cost(point, multipliers[None])
    gradient = cost - benefit
    to_lowest_corner = np.minimum(gradient * (problem.y_low - y), gradient * (problem.y_high - y))
    lagrangian = point.loss[0] + multipliers @ point.constraints[0]
    return float(np.exp(lagrangian + to_lowest_corner.sum()))
