"""The exact projection onto a budget shared by a link's channels, in the logarithms of the powers.

Scaling the powers down to the budget is a different map, and a gradient method that uses it settles at a point
that is not optimal.
"""

import numpy as np

from ..base.numerics import Array, Value

_MOST_ITERATIONS = 200


def _wright_omega(x: Array) -> Array:
    """W(e^x) for the Lambert function W, without forming e^x. Link processes do not import SciPy."""
    x = np.maximum(x, -700.0)
    softplus = np.logaddexp(0.0, x)
    omega = softplus * (1.0 - np.log1p(softplus) / (2.0 + softplus))  # Within 2%.
    for _ in range(3):
        omega = omega + omega * (x - omega - np.log(omega)) / (1.0 + omega)
    return omega


def project_onto_budget(
    point: Array, low: Value, high: Value, budget: Value, metric: Value = 1.0
) -> Array:
    """The nearest x with `low <= x <= high` and `sum_f e^x <= budget`; channels are the axis before the last.

    Distance is `sum_f (x - point)^2 / metric`: a rule whose step differs between channels passes that step.
    The answer is `clip(point - W(theta metric e^point))`, and Newton's method, kept in a bracket, finds ln theta.
    """
    boxed: Array = np.minimum(np.maximum(point, low), high)
    used = np.exp(boxed).sum(axis=-2, keepdims=True)
    over = used > budget * (1.0 + 1e-15)
    if not over.any():
        return boxed
    log_budget: Array = np.log(np.minimum(budget, used))
    shifted: Array = point + np.log(metric)
    surplus = np.maximum(np.log(used) - log_budget, 1e-300) + (point - boxed).max(
        axis=-2, keepdims=True
    ).clip(0.0)
    log_theta: Array = np.log(surplus) + surplus - shifted.max(axis=-2, keepdims=True)
    below, above = np.full_like(used, -np.inf), np.full_like(used, np.inf)
    projected = boxed
    for iteration in range(_MOST_ITERATIONS):
        omega = _wright_omega(log_theta + shifted)
        free = point - omega
        projected: Array = np.minimum(np.maximum(free, low), high)
        power = np.exp(projected)
        used = power.sum(axis=-2, keepdims=True)
        excess: Array = np.log(used) - log_budget
        unfinished = (
            over & (np.abs(excess) > 2e-14) & (above - below > 1e-14 * (1.0 + np.abs(log_theta)))
        )
        if not unfinished.any():
            break
        below, above = (
            np.where(excess > 0, log_theta, below),
            np.where(excess > 0, above, log_theta),
        )
        decline = (power * (free == projected) * omega / (1.0 + omega)).sum(
            axis=-2, keepdims=True
        ) / used
        reach = 2.0 ** (iteration + 1)
        newton = log_theta + np.clip(excess / np.maximum(decline, 1e-200), -reach, reach)
        inside = (newton > below) & (newton < above)
        middle = 0.5 * (np.maximum(below, log_theta - reach) + np.minimum(above, log_theta + reach))
        log_theta = np.where(unfinished, np.where(inside, newton, middle), log_theta)
    return np.where(over, projected, boxed)
